"""The result of a voyage."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pccopt.errors import InputError
from pccopt.files import PathLike, as_path
from pccopt.ship.accounts import owners_figures, ratio, unmet_demands
from pccopt.ship.scenario import Scenario, scenario_from
from pccopt.ship.store import RUN, TABLES, Columns, RunFolder
from pccopt.simulation.history import fallbacks
from pccopt.transactions import saving

# The setting that says how the log was read.
LOAD_NOTES = "load_notes"


@dataclass(frozen=True, eq=False)
class Run:
    """Three tables of named columns: a row for each sample, and twice a row for each solve."""

    scenario: Scenario
    settings: dict[str, Any]
    trajectory: Columns
    solves: Columns
    states: Columns

    def summary(self) -> dict[str, Any]:
        """Headline figures. One that is undefined, such as capture in port, is None."""
        table, status, sample_s = self.trajectory, self.solves["status"], self.scenario.sample_s
        total = {name: float(column.sum()) * sample_s for name, column in table.items()}
        duration_s = len(table["time_s"]) * sample_s
        captured_kg = total["co2_produced_kg_per_s"] - total["co2_released_kg_per_s"]
        avoided_t = (captured_kg - total["auxiliary_co2_kg_per_s"]) / 1000
        above_floor = total["cost_usd_per_s"] - total["fuel_floor_usd_per_s"]
        solved = status != "fixed"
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
            **(owners_figures(table, sample_s) if "tank_t" in table else {}),
            "max_violation_K": float(np.maximum(table["too_hot_K"], table["too_cold_K"]).max()),
            "solves": int(solved.sum()),
            "failed_solves": int((status == "failed").sum()),
            "solves_out_of_time": int((status == "budget").sum()),
            **fallbacks(self.solves),
            "median_solve_s": float(np.median(self.solves["solve_s"])),
            "worst_solve_s": float(self.solves["solve_s"].max()),
            "unmet": [unmet.text() for unmet in unmet_demands(table, sample_s)],
        }

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the voyage.

        Args:
            path: Where to save it, as .png, .svg or .pdf. Any file there is replaced.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The path is not that of an image.
        """
        from pccopt.drawing import save  # Matplotlib is slow to import
        from pccopt.ship.figures import voyage_figure

        figure = voyage_figure({"": self})
        if path is not None:
            save(figure, path)
        return figure

    def record(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.model_dump(),
            "settings": self.settings,
            "summary": self.summary(),
        }

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the run's folder.

        Args:
            folder: Where to write it. The user's own files there are left alone.
            overwrite: Replace an earlier run, with its figure and report, once this is written.

        Raises:
            InputError: The folder holds something, or cannot be written to.
            OSError: The disk failed. Any earlier run is unchanged.
        """
        with saving(as_path(folder, "folder"), RUN, overwrite) as staging:
            store = RunFolder(staging)
            for table in TABLES:
                store.append(table, getattr(self, table))
            store.write_record(self.record())

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open a saved run, or as much of an interrupted one as was done.

        Args:
            folder: The run's folder.

        Returns:
            The run.

        Raises:
            InputError: The folder holds no run, or a damaged one.
        """
        store = RunFolder.to_read(as_path(folder, "folder"))
        record = store.read_record()
        try:
            run = cls(
                scenario_from(record["scenario"]), record["settings"], *map(store.read, TABLES)
            )
            run.summary()
        except (KeyError, TypeError) as error:
            raise InputError(f"the run in {folder} is damaged: it lacks {error}") from None
        return run
