"""One self-contained HTML page about one run, or several side by side."""

import statistics
from collections.abc import Mapping
from typing import Any

from pccopt.arguments import require_type
from pccopt.drawing.page import image, items, table, tag, write_page
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_file
from pccopt.ship.figures import profile_figure, solver_figure, voyage_figure
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.reports.owner import load_notes, owners_parts
from pccopt.ship.reports.run_text import shortened, summary_rows
from pccopt.ship.sailing.run import LOAD_NOTES, Run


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


def _troubles(run: Run, summary: Mapping[str, Any]) -> str:
    solves = zip(run.solves["time_s"], run.solves["status"], run.solves["message"], strict=True)
    failures = [
        f"at {time_s / 3600:.2f} h {text}" for time_s, status, text in solves if status == "failed"
    ]
    found = shortened(summary["unmet"], 20) + failures[:20]
    for column in run.scenario.plant.columns:
        if (worst := run.trajectory[f"{column}_flooding"].max()) > 1:
            found.append(f"the {column}'s gas reaches {worst:.0%} of the flooding velocity")
    if not found:
        return tag("p", "Every limit was met and no solve failed.")
    return items(found, "warnings")


def _health(run: Run) -> list[str]:
    summary = run.summary()
    parts = [tag("h2", "Solver health"), _troubles(run, summary)]
    if not summary["solves"]:
        return parts
    solve_s = run.solves["solve_s"][run.solves["status"] != "fixed"]
    text = (
        f"Of {summary['solves']} solves, {summary['failed_solves']} failed and "
        f"{summary['solves_out_of_time']} stopped early with a usable plan. The median took "
        f"{statistics.median(solve_s):.3f} s, and the longest {solve_s.max():.2f} s."
    )
    return [*parts, tag("p", text)]


def write_report(
    runs: Mapping[str, Run],
    path: PathLike,
    *,
    plan: VoyagePlan | None = None,
    overwrite: bool = False,
) -> None:
    """Write a report on runs as one HTML page.

    Args:
        runs: By name. The first is the page's subject, and the rest are compared with it.
        path: The HTML file.
        plan: The plan that they sailed. With it, this is the owner's report, and `runs` may be
            empty.
        overwrite: Replace a file that is there.

    Raises:
        InputError: The file exists, or the runs do not compare.
        OSError: The disk failed. Any earlier report is unchanged.
    """
    path, expected = as_path(path, "path"), 'a dict of runs by name, such as {"EMPC": run}'
    require_type(runs, Mapping, "runs", expected)
    for name, run in runs.items():
        require_type(run, Run, f"runs[{name!r}]", "a Run")
    require_type(plan, VoyagePlan | None, "plan", "the plan that plan_voyage gives")
    if not runs and plan is None:
        raise InputError("a report needs at least one run")
    subjects: list[Run | VoyagePlan] = [*runs.values(), *([plan] if plan else [])]
    if len({each.scenario.conditions for each in subjects}) > 1:
        raise InputError("these runs are of different flowsheets; give each its own report")
    check_file(path, overwrite)
    if plan is not None:
        if any(len(run.trajectory["load"]) != len(plan.loads) for run in runs.values()):
            raise InputError("a run and the plan differ in length, so they do not compare")
        health = _health(next(iter(runs.values()))) if runs else []
        parts = [*owners_parts(plan, runs), *health]
        write_page(path, f"Carbon capture: {plan._passage.name}", parts)
        return
    names, summaries = list(runs), [run.summary() for run in runs.values()]
    title = f"Carbon capture voyage: {runs[names[0]].scenario.name}"
    parts = [tag("p", _headline(summaries[0])), tag("h2", "Costs and capture")]
    parts.append(table(["", *names], summary_rows(list(summaries))))
    if len({run.settings["loads_sha256"] for run in runs.values()}) > 1:
        parts.append(
            tag("p", "These runs sailed different loads, so their costs do not compare directly.")
        )
    parts += [tag("h2", "The voyage"), tag("p", "Dashed lines are limits.")]
    parts.append(image(voyage_figure(runs), "Load, cost, capture and inputs over time"))
    for (name, run), summary in zip(runs.items(), summaries, strict=True):
        parts += [tag("h2", name), _troubles(run, summary), tag("h3", "Column profiles")]
        parts.append(image(profile_figure(run), "Temperature and loading along both columns"))
        if summary["solves"]:
            parts += [
                tag("h3", "Solver health"),
                image(solver_figure(run), "Solve times and errors"),
            ]
    parts += load_notes(runs)
    keys = dict.fromkeys(key for run in runs.values() for key in run.settings)
    keys = {key: None for key in keys if key not in ("loads_sha256", LOAD_NOTES)}
    settings = [[key, *(run.settings.get(key) for run in runs.values())] for key in keys]
    shown = [["" if cell is None else cell for cell in row] for row in settings if any(row[1:])]
    parts += [tag("h2", "Settings"), table(["", *names], shown)]
    write_page(path, title, parts)
