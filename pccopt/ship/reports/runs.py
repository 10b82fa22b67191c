"""The HTML report of runs: the general one, with a voyage's accounts and a plan's."""

import statistics
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pccopt.drawing.page import image, tag, write_page
from pccopt.errors import InputError
from pccopt.ship.figures import profile_figure
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.owner import load_notes, owners_parts
from pccopt.ship.reports.run_text import voyage_rows
from pccopt.ship.sailing.run import LOAD_NOTES, Run
from pccopt.simulation.figures import solver_figure
from pccopt.simulation.report import Report


def _headline(summary: Mapping[str, Any]) -> str:
    avoided_t, price = summary["net_co2_avoided_t"], summary["usd_per_t_avoided"]
    spent = "fuel, solvent and disposal" if "running_cost_usd" in summary else "fuel"
    outcome = (
        f"avoided {avoided_t:.1f} t net, at {price:.1f} $ of {spent} for each tonne"
        if price is not None
        else f"avoided none net: its own fuel emitted {-avoided_t:.1f} t more than that"
    )
    hours, captured_t = summary["hours"], summary["co2_captured_t"]
    return f"In {hours:.1f} h the plant captured {captured_t:.1f} t of CO2 and {outcome}."


class _VoyageReport(Report):
    conditions = {"loads_sha256": "loads"}
    hidden_settings = (LOAD_NOTES,)

    def __init__(self, runs: Mapping[str, Any]) -> None:
        super().__init__(runs)
        self.rows = voyage_rows(self.first.summary())

    def title(self) -> str:
        return f"Carbon capture voyage: {self.first.scenario.name}"

    def introduction(self) -> list[str]:
        return [tag("p", _headline(self.first.summary())), tag("h2", "Costs and capture")]

    def details(self, run: Run) -> list[str]:
        if not run.scenario.plant.columns:
            return []
        figure = image(profile_figure(run), "Temperature and loading along both columns")
        return [tag("h3", "Column profiles"), figure]

    def notes(self) -> list[str]:
        return load_notes(self.runs)

    def solver_figure(self, run: Run) -> Any:
        error = {"Error in predicted CO₂ release, kg/s": "co2_prediction_error_kg_per_s"}
        return solver_figure(run.solves, run.solves["time_s"] / 3600, "Time, h", error)

    def time_text(self, time: float) -> str:
        return f"{time / 3600:.2f} h"

    def warnings(self, run: Run) -> Iterable[str]:
        yield from super().warnings(run)
        for column in run.scenario.plant.columns:
            if (worst := run.trajectory[f"{column}_flooding"].max()) > 1:
                yield f"the {column}'s gas reaches {worst:.0%} of the flooding velocity"

    def health(self) -> list[str]:
        """Of the first run, for the owner's report."""
        solves, summary = self.first.solves, self.first.summary()
        parts = [tag("h2", "Solver health"), self.troubles(self.first)]
        if not summary["solves"]:
            return parts
        solve_s = solves["solve_s"][solves["status"] != "fixed"]
        text = (
            f"Of {summary['solves']} solves, {summary['failed_solves']} failed and "
            f"{summary['solves_out_of_time']} stopped early with a usable solution. The median "
            f"took {statistics.median(solve_s):.3f} s, and the longest {solve_s.max():.2f} s."
        )
        return [*parts, tag("p", text)]


def write_voyages(runs: Mapping[str, Run], path: Path, plan: VoyagePlan | None) -> None:
    """`write_report` on voyages. With their plan, it is the owner's report."""
    if not all(isinstance(run, Run) for run in runs.values()):
        raise InputError(
            "only runs of voyages can be compared with a voyage plan; leave out `plan`"
        )
    subjects: list[Run | VoyagePlan] = [*runs.values(), *([plan] if plan else [])]
    if len({each.scenario.conditions for each in subjects}) > 1:
        raise InputError("these runs are of different flowsheets; give each its own report")
    if plan is None:
        _VoyageReport(runs).write(path)
        return
    if any(len(run["load"]) != len(plan.loads) for run in runs.values()):
        raise InputError("a run and the plan differ in length, so they cannot be compared")
    parts = [*owners_parts(plan, runs), *(_VoyageReport(runs).health() if runs else [])]
    write_page(path, f"Carbon capture: {plan._passage.name}", parts)
