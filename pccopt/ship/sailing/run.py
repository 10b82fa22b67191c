"""The result of a voyage: a closed loop's history, with the ship's accounts."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pccopt.errors import InputError
from pccopt.files import PathLike
from pccopt.ship.accounts import (
    constraint_violations,
    misses_target,
    ratio,
    target_text,
    voyage_totals,
    worst_temperature_violation,
)
from pccopt.ship.choices import BASELINES
from pccopt.ship.scenario import Scenario, scenario_from
from pccopt.simulation.history import History
from pccopt.simulation.store import Columns, RunFolder, run_kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The setting that says how the log was read.
LOAD_NOTES = "load_notes"
_VOYAGE = run_kind(("plan.json", "legs.csv"))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Run(History):
    """The result of a simulated voyage: a `History` with the plant's CO2 flows and costs.

    `closed_loop` and `sail` return a run, and `Run.load` opens a saved run. The constructor raises
    no error.

    Attributes:
        scenario: The plant, its constraints and the prices.
        settings: The settings of the controller, the estimator and the loop.
        trajectory: The inputs, disturbances, outputs, costs and constraint violations at the end of
            each sample, as arrays by name. It is the same as `table`.
        solves: A row for each solve of the controller, as in any `History`, with its time in
            `time_s`.
        states: Every true state at each solve, as arrays by name.
    """

    stored_tables = ("trajectory", "solves", "states")
    result_kind = _VOYAGE
    time_column = "time_s"
    adapters = {"report": "pccopt.ship.reports.runs:write_voyages"}

    scenario: Scenario
    settings: dict[str, Any]
    trajectory: Columns
    solves: Columns
    states: Columns

    def __post_init__(self) -> None:
        vars(self).update(table=self.trajectory, instances=[], is_checked=True)

    @functools.cached_property
    def unmet(self) -> list[str]:  # type: ignore[override]
        """A sentence for each violated constraint or missed target, with its time and size."""
        found = constraint_violations(
            self.trajectory, self.scenario.sample_s, limits=self.scenario.limits
        )
        texts = [each.text() for each in found]
        if target := self.settings.get("avoid"):
            share = voyage_totals(self.trajectory, self.scenario.sample_s)["avoided_share"]
            if misses_target(target, share):
                texts.append(target_text(target, share))
        return texts

    def summary(self) -> dict[str, Any]:
        """Summarise the voyage's capture, costs, constraint violations and solves.

        Returns:
            The figures by name, such as `capture_rate`, `net_co2_avoided_t` and
            `mean_cost_usd_per_s`. A name ends in its unit. An undefined figure, such as the capture
            rate in port, is None.
        """
        table, sample_s = self.trajectory, self.scenario.sample_s
        total = {name: float(column.sum()) * sample_s for name, column in table.items()}
        duration_s = len(table["time_s"]) * sample_s
        captured_kg = total["co2_produced_kg_per_s"] - total["co2_released_kg_per_s"]
        avoided_t = (captured_kg - total["auxiliary_co2_kg_per_s"]) / 1000
        above_floor = total["cost_usd_per_s"] - total["fuel_floor_usd_per_s"]
        return {
            "hours": duration_s / 3600,
            "mean_load": total["load"] / duration_s,
            "mean_cost_usd_per_s": total["cost_usd_per_s"] / duration_s,
            "cost_above_floor_usd_per_s": above_floor / duration_s,
            "no_capture_cost_usd_per_s": total["no_capture_cost_usd_per_s"] / duration_s,
            "capture_rate": ratio(captured_kg, total["co2_produced_kg_per_s"]),
            "co2_captured_t": captured_kg / 1000,
            "net_co2_avoided_t": avoided_t,
            "usd_per_t_avoided": ratio(total["auxiliary_fuel_usd_per_s"], avoided_t),
            **(voyage_totals(table, sample_s) if self.scenario.capture_plant.has_tank else {}),
            **worst_temperature_violation(table, self.scenario.limits),
            **self._health(),
        }

    def figure(self, runs: Mapping[str, Any], names: Sequence[str] | None = None) -> "Figure":
        from pccopt.drawing.trajectories import loop_figure  # Matplotlib is slow to import
        from pccopt.ship.figures import voyage_figure

        if names is None:
            return voyage_figure(runs)
        tables = {name: run.table for name, run in runs.items()}
        return loop_figure(tables, self.time_column, {name: [] for name in names}, ())

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Save the run as a folder, which `Run.load` opens. It is the same as `save_run`.

        Args:
            folder: The folder to write. Your own files in it are left alone.
            overwrite: Whether to replace an earlier run, once this run is written.

        Raises:
            InputError: The folder is not empty and `overwrite` is False, or it cannot be written
                to.
            OSError: Writing failed. Any earlier run is unchanged.
        """
        self.save_run(folder, overwrite=overwrite)

    def _tables(self) -> dict[str, Columns]:
        return {name: getattr(self, name) for name in self.stored_tables}

    def complete(self, folder: RunFolder) -> None:
        record = {"scenario": self.scenario.model_dump(), "settings": self.settings}
        folder.finish(record | {"summary": self.summary()})

    @classmethod
    def check_record(cls, record: Mapping[str, Any], folder: Path) -> None:
        if record.get("kind") == "system":
            raise InputError(
                f"{folder} holds a closed-loop run of a System, which pccopt.History.load opens"
            )

    @classmethod
    def _from_folder(cls, folder: RunFolder, record: dict[str, Any]) -> Self:
        tables = map(folder.read, cls.stored_tables)
        return cls(scenario_from(record["scenario"]), record["settings"], *tables)


def _voyage_in(folder: Path) -> tuple[Any, Any] | None:
    try:
        record = RunFolder(folder).read_record()
        return record["scenario"], record["settings"]["loads_sha256"]
    except (InputError, KeyError, TypeError):
        return None


def _run_and_baseline_files(folder: Path, staging: Path) -> list[str]:
    """A run in a subfolder is a baseline only if it sailed the same scenario and loads."""
    names, voyage = list(_VOYAGE.old_files(folder, staging)), _voyage_in(folder)
    for baseline in BASELINES:
        if (staging / baseline).is_dir() or (voyage and _voyage_in(folder / baseline) == voyage):
            names += [f"{baseline}/{n}" for n in _VOYAGE.old_files(folder / baseline, staging)]
    return names


RUN_WITH_BASELINES = dataclasses.replace(_VOYAGE, old_files=_run_and_baseline_files)
