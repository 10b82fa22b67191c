"""One self-contained HTML page about one run, or about several side by side."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.adapters import adapter_for
from pccopt.arguments import described, require_type
from pccopt.drawing.page import image, items, table, tag, write_page
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_file
from pccopt.simulation.figures import solver_figure
from pccopt.simulation.history import History
from pccopt.simulation.text import SOLVER_ROWS, Row, shortened, summary_rows

_MOST_SENTENCES = 20
_ROWS = (("samples", "Samples", "{}"), ("mean_cost", "Mean stage cost", "{:.6g}"))
# Runs that differ in one of these settings do not compare directly.
_CONDITIONS = {
    "samples": "lengths",
    "disturbances_sha256": "disturbances",
    "start_sha256": "initial states",
    "plant": "plants",
    "cost_sha256": "stage costs",
    "checked_limits": "constraints to check",
}


def write_report(
    runs: Mapping[str, History],
    path: PathLike,
    *,
    plan: Any = None,
    overwrite: bool = False,
) -> None:
    """Write a self-contained HTML report on one closed-loop run, or a comparison of several.

    Args:
        runs: The results of `control_loop`, or simulated voyages, by name. The first is the subject
            of the report. The others are compared with it in one table and one figure.
        path: The HTML file to write.
        plan: The `VoyagePlan` that the voyages followed. With it, the page is a report for the
            ship's owner, and `runs` may be empty.
        overwrite: Whether to replace an existing file.

    Raises:
        InputError: The file exists, there is nothing to report, or `runs` mixes voyages with
            results of `control_loop`.
        OSError: Writing failed. Any earlier report is unchanged.
    """
    path = as_path(path, "path")
    require_type(runs, Mapping, "runs", 'a dict of runs by name, such as {"EMPC": run}')
    for name, run in runs.items():
        require_type(run, History, f"runs[{name!r}]", "a History or a Run")
    if len({run.time_column for run in runs.values()}) > 1:
        raise InputError(
            "a voyage cannot be compared with a result of control_loop; give each its own report"
        )
    if plan is not None and (isinstance(plan, History) or not adapter_for(plan, "report")):
        raise InputError(f"plan must be the plan that plan_voyage gives, not {described(plan)}")
    if not runs and plan is None:
        raise InputError("a report needs at least one run")
    check_file(path, overwrite)
    if write := adapter_for(plan or next(iter(runs.values())), "report"):
        write(runs, path, plan)
    else:
        Report(runs).write(path)


class Report:
    """The first run is the page's subject. An application overrides the parts that it knows."""

    rows: Sequence[Row] = _ROWS
    conditions: Mapping[str, str] = _CONDITIONS
    hidden_settings: Sequence[str] = ("plant", "cost_and_limits")

    def __init__(self, runs: Mapping[str, Any]) -> None:
        self.runs = {str(name): run for name, run in runs.items()}
        self.first = next(iter(runs.values()))

    def title(self) -> str:
        return f"Closed loop: {', '.join(self.runs)}"

    def introduction(self) -> list[str]:
        return [tag("h2", "Summary")]

    def details(self, run: Any) -> list[str]:
        """More about one run."""
        return []

    def notes(self) -> list[str]:
        return []

    def solver_figure(self, run: Any) -> Any:
        return solver_figure(run.solves, run.solves["time"], "Time")

    def warnings(self, run: Any) -> Iterable[str]:
        failed = np.flatnonzero(np.asarray(run.solves.get("status", [])) == "failed")
        yield from shortened(run.unmet, _MOST_SENTENCES)
        for i in failed[:_MOST_SENTENCES]:
            yield f"at {self.time_text(run.solves[run.time_column][i])} {run.solves['message'][i]}"

    def time_text(self, time: float) -> str:
        return f"time {time:g}"

    def troubles(self, run: Any) -> str:
        if found := list(self.warnings(run)):
            return items(found, "warnings")
        return tag(
            "p",
            "Every constraint was satisfied and no solve failed." if run.is_checked else _UNCHECKED,
        )

    def _settings(self) -> str:
        all_settings = [run.settings for run in self.runs.values()]
        keys = dict.fromkeys(key for settings in all_settings for key in settings)
        shown = [k for k in keys if not k.endswith("_sha256") and k not in self.hidden_settings]
        rows = [[key, *(settings.get(key) for settings in all_settings)] for key in shown]
        cells = [["" if cell is None else cell for cell in row] for row in rows if any(row[1:])]
        return table(["", *self.runs], cells)

    def write(self, path: Path) -> None:
        runs, summaries = self.runs, [run.summary() for run in self.runs.values()]
        parts = self.introduction()
        parts.append(table(["", *runs], summary_rows(summaries, (*self.rows, *SOLVER_ROWS))))
        for key, noun in self.conditions.items():
            if len({run.settings.get(key) for run in runs.values()} - {None}) > 1:
                text = f"These runs had different {noun}, so they cannot be compared directly."
                parts.append(tag("p", text, "warnings"))
        parts += [
            tag("h2", "Trajectories"),
            tag("p", "Dashed lines are the first run's bounds and constraints."),
        ]
        parts.append(image(self.first.figure(runs), "States, cost and inputs over time"))
        for (name, run), summary in zip(runs.items(), summaries, strict=True):
            parts += [tag("h2", name), self.troubles(run), *self.details(run)]
            if summary["solves"]:
                figure = image(self.solver_figure(run), "Solve times and iterations")
                parts += [tag("h3", "Solver health"), figure]
        write_page(
            path, self.title(), [*parts, *self.notes(), tag("h2", "Settings"), self._settings()]
        )


_UNCHECKED = (
    "No constraints were checked: the run is unfinished, was loaded from a CSV file, or has no "
    "model."
)
