"""One self-contained HTML page about one run, or several side by side."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pccopt.errors import InputError
from pccopt.files import PathLike, refuse_existing, replacing
from pccopt.io.wording import shortened, summary_rows
from pccopt.voyage.figures import profile_figure, solver_figure, voyage_figure

if TYPE_CHECKING:
    from pccopt.voyage.run import Run

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: .2rem } h2 { margin-top: 2rem; border-bottom: 1px solid #d5dbe1 }
img { width: 100% } div { overflow-x: auto } table { border-collapse: collapse }
th, td { padding: .25rem 1.4rem .25rem 0; text-align: right; border-bottom: 1px solid #e8ecef;
         font-variant-numeric: tabular-nums; overflow-wrap: break-word }
th:first-child, td:first-child { text-align: left } li { color: #9a3412 }
"""


def _tag(name: str, text: Any) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(heads: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = ["".join(_tag("th", head) for head in heads)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<div><table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _image(figure: Any, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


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


def _troubles(run: "Run", summary: Mapping[str, Any]) -> str:
    solves = zip(run.solves["time_s"], run.solves["status"], run.solves["message"], strict=True)
    failures = [
        f"at {time_s / 3600:.2f} h {text}" for time_s, status, text in solves if status == "failed"
    ]
    items = shortened(summary["unmet"], 20) + failures[:20]
    for column in run.scenario.plant.columns:
        if (worst := run.trajectory[f"{column}_flooding"].max()) > 1:
            items.append(f"the {column}'s gas reaches {worst:.0%} of the flooding velocity")
    if not items:
        return _tag("p", "Every limit was met and no solve failed.")
    return "<ul>" + "".join(_tag("li", item) for item in items) + "</ul>"


def write_report(runs: Mapping[str, "Run"], path: PathLike, *, overwrite: bool = False) -> None:
    """Write the page for runs by name. The first is its subject, and the rest compare."""
    if not runs:
        raise InputError("a report needs at least one run")
    if len({run.scenario.conditions for run in runs.values()}) > 1:
        raise InputError("these runs are of different flowsheets; give each its own report")
    refuse_existing(Path(path), overwrite)
    names, summaries = list(runs), [run.summary() for run in runs.values()]
    title = f"Carbon capture voyage: {runs[names[0]].scenario.name}"
    parts = [_tag("h1", title), _tag("p", _headline(summaries[0])), _tag("h2", "Costs and capture")]
    parts.append(_table(["", *names], summary_rows(list(summaries))))
    if len({run.settings["loads_sha256"] for run in runs.values()}) > 1:
        parts.append(
            _tag("p", "These runs sailed different loads, so their costs do not compare directly.")
        )
    parts += [_tag("h2", "The voyage"), _tag("p", "Dashed lines are limits.")]
    parts.append(_image(voyage_figure(runs), "Load, cost, capture and inputs over time"))
    for (name, run), summary in zip(runs.items(), summaries, strict=True):
        parts += [_tag("h2", name), _troubles(run, summary), _tag("h3", "Column profiles")]
        parts.append(_image(profile_figure(run), "Temperature and loading along both columns"))
        if summary["solves"]:
            parts += [
                _tag("h3", "Solver health"),
                _image(solver_figure(run), "Solve times and errors"),
            ]
    keys = dict.fromkeys(
        key for run in runs.values() for key in run.settings if key != "loads_sha256"
    )
    settings = [[key, *(run.settings.get(key) for run in runs.values())] for key in keys]
    shown = [["" if cell is None else cell for cell in row] for row in settings if any(row[1:])]
    parts += [_tag("h2", "Settings"), _table(["", *names], shown)]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    head += f"{_tag('title', title)}<style>{_STYLE}</style>"
    page = f'<!doctype html><html lang="en"><head>{head}</head>'
    with replacing(Path(path)) as partial:
        partial.write_text(
            page + "<body>" + "\n".join(parts) + "</body></html>\n", encoding="utf-8"
        )
