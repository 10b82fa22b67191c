"""Figures of runs. They use no global Matplotlib state, so they need no display."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pccopt.files import replacing
from pccopt.numerics.arrays import Array

if TYPE_CHECKING:
    from pccopt.control.run import Run

_LIMIT_STYLE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 0.8}
_MOST_POINTS = 4000


def grid(rows: int, columns: int, height: float = 2.0, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(11, rows * height + 0.5), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.ticklabel_format(useOffset=False)
    return figure, panels


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)


def _legend(figure: Figure, panel: Any, names: list[str]) -> None:
    if len(names) > 1:
        legend = figure.legend(
            panel.lines[: len(names)], names, loc="outside upper center", ncols=5, frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def _line(panel: Any, hours: Array, values: Array, **style: Any) -> None:
    """A long voyage is drawn by the extremes of each stretch, so that no spike is lost."""
    width = len(values) // _MOST_POINTS
    if width > 1:
        firsts = np.arange(0, len(values), width)
        extremes = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
        hours, values = hours[firsts].repeat(2), np.column_stack(extremes).ravel()
    panel.plot(hours, values, drawstyle="steps-pre", **{"linewidth": 1.1, **style})


def _capture_percent(table: Mapping[str, Array]) -> Array:
    produced = np.where(table["co2_produced_kg_per_s"] > 0, table["co2_produced_kg_per_s"], np.nan)
    return 100 * (1 - table["co2_released_kg_per_s"] / produced)


def voyage_figure(runs: Mapping[str, "Run"]) -> Figure:
    """Loads, costs, outputs and inputs, with the first run's limits."""
    figure, panels = grid(4, 2, sharex=True)
    first = next(iter(runs.values()))
    periods = first.scenario.periods_at(0, len(first.trajectory["time_s"]))
    shown: list[tuple[str, str | Callable[[Any], Array]]] = [
        ("Engine load", "load"),
        ("Solvent flow, m³/s", "solvent_flow_m3_per_s"),
        ("Cost, \\$/s, and its fuel floor", "cost_usd_per_s"),
        ("Turbine fuel, kg/s", "fuel_flow_kg_per_s"),
        ("Capture, %", _capture_percent),
        ("Seawater flow, m³/s", "seawater_flow_m3_per_s"),
        ("CO₂ released, kg/s", "co2_released_kg_per_s"),
        ("Reboiler temperature, K", "reboiler_temperature_K"),
    ]
    hours = first.trajectory["time_s"] / 3600
    for panel, (title, column) in zip(panels, shown, strict=True):
        panel.set_title(title, loc="left", fontsize=10)
        for run in runs.values():
            table = run.trajectory
            _line(
                panel, table["time_s"] / 3600, column(table) if callable(column) else table[column]
            )
        if isinstance(column, str) and column in type(first.scenario.limits).model_fields:
            for limit in np.array([getattr(period.limits, column) for period in periods]).T:
                if column != "reboiler_temperature_K" or limit.min() > 300:
                    _line(panel, hours, limit, **_LIMIT_STYLE)
    _line(panels[2], hours, first.trajectory["fuel_floor_usd_per_s"], **_LIMIT_STYLE)
    targets = np.array([100 * period.limits.capture_target or np.nan for period in periods])
    _line(panels[4], hours, targets, **_LIMIT_STYLE)
    for panel in panels[-2:]:
        panel.set_xlabel("Time, h")
    _legend(figure, panels[0], list(runs))
    return figure


def profile_figure(run: "Run") -> Figure:
    """Both columns from top to bottom, at five times."""
    figure, panels = grid(1, 4, height=3.2, sharey=True)
    layers = np.arange(1, run.scenario.plant.layers + 1)
    rows = np.unique(np.linspace(0, len(run.states["time_s"]) - 1, 5).astype(int))

    def profile(state: str) -> Array:
        return np.array([run.states[f"{state}.{layer}"][rows] for layer in layers])

    for column, (warm, loaded) in zip(
        ("absorber", "desorber"), (panels[:2], panels[2:]), strict=True
    ):
        liquid = f"{column}.liquid_concentration"
        warm.plot(profile(f"{column}.liquid_temperature"), layers, marker="o", markersize=3)
        loaded.plot(
            profile(f"{liquid}.CO2") / profile(f"{liquid}.MEA"), layers, marker="o", markersize=3
        )
        warm.set_title(f"{column.title()} liquid, K", loc="left", fontsize=10)
        loaded.set_title(f"{column.title()} loading, mol/mol", loc="left", fontsize=10)
    panels[0].invert_yaxis()
    panels[0].set_ylabel("Layer, from the top")
    panels[0].yaxis.get_major_locator().set_params(integer=True)
    _legend(figure, panels[0], [f"{run.states['time_s'][row] / 3600:.1f} h" for row in rows])
    return figure


def solver_figure(run: "Run") -> Figure:
    """Each solve's time and iterations, the model's error, and any adapted parameters."""
    adapted = [name for name in run.solves if name.startswith("estimated_")]
    shown = {
        "Solve time, s": ["solve_s"],
        "Iterations": ["iterations"],
        "Error in predicted CO₂ release, kg/s": ["co2_prediction_error_kg_per_s"],
    } | ({"Adapted parameters": adapted} if adapted else {})
    figure, panels = grid(1, len(shown), height=2.4)
    hours, troubled = (
        run.solves["time_s"] / 3600,
        np.isin(run.solves["status"], ("failed", "budget")),
    )
    for panel, (title, names) in zip(panels, shown.items(), strict=True):
        for name in names:
            _line(panel, hours, run.solves[name], label=name.removeprefix("estimated_"))
        panel.set_title(title, loc="left", fontsize=10)
        panel.set_xlabel("Time, h")
    if troubled.any():
        marks = panels[0].plot(hours[troubled], run.solves["solve_s"][troubled], "x", color="C3")
        panels[0].legend(marks, ["failed or out of time"], frameon=False, fontsize=8)
    if adapted:
        panels[-1].legend(frameon=False, fontsize=8)
    return figure


def parity_figure(results: Mapping[str, Any]) -> Figure:
    """Model against measurement, with a panel for each quantity of each file."""
    series = [(name, each) for name, result in results.items() for each in result.series]
    figure, panels = grid(1, len(series), height=3.2)
    figure.set_figwidth(3.6 * len(series))
    for panel, (name, each) in zip(panels, series, strict=True):
        for group in dict.fromkeys(each.groups):
            chosen = np.array(each.groups) == group
            panel.plot(
                each.measured[chosen], each.modelled[chosen], "o", markersize=3.5, label=group[:24]
            )
        ends = [
            min(each.measured.min(), each.modelled.min()),
            max(each.measured.max(), each.modelled.max()),
        ]
        panel.plot(ends, ends, **_LIMIT_STYLE)
        panel.set(xlabel=f"Measured {each.quantity}", ylabel="Model")
        panel.set_title(Path(name).name, loc="left", fontsize=10, parse_math=False)
        if each.logarithmic:
            panel.set(xscale="log", yscale="log")
        for text in panel.legend(frameon=False, fontsize=8).get_texts():
            text.set_parse_math(False)
    return figure


def performance_profile(
    records: Sequence[Mapping[str, Any]], tolerance_usd_per_s: float = 1e-4
) -> Figure:
    """Dolan and Moré's profile. A solve counts if its plan is within the tolerance of the best."""
    figure, panels = grid(1, 2, height=3.2, sharey=True)
    names = list(dict.fromkeys(record["solver"] for record in records))
    for panel, start in zip(panels, ("cold", "warm"), strict=True):
        cases: dict[Any, list[Mapping[str, Any]]] = {}
        for record in records:
            if record["start"] == start:
                cases.setdefault((record["horizon"], record["instance"]), []).append(record)
        ratios: dict[str, list[float]] = {name: [] for name in names}
        for case in cases.values():
            objectives = np.array(
                [np.inf if each["failed"] else each["model_objective"] for each in case]
            )
            good = np.isfinite(objectives) & (objectives <= objectives.min() + tolerance_usd_per_s)
            times_s = np.where(good, [each["solve_s"] for each in case], np.inf)
            for each, time_s in zip(case, times_s, strict=True):
                ratios[each["solver"]].append(time_s / times_s.min() if good.any() else np.inf)
        slowest = max((r for each in ratios.values() for r in each if np.isfinite(r)), default=1)
        factors = np.geomspace(1, 2 * slowest, 300)
        for each_ratios in ratios.values():
            share = (np.array(each_ratios or [np.inf]) <= factors[:, None]).mean(axis=1)
            panel.plot(factors, share, drawstyle="steps-post")
        panel.set(xscale="log", xlabel="Time over the fastest solver's", ylim=(0, 1.02))
        panel.set_title(f"{start.title()} start", loc="left", fontsize=10)
    panels[0].set_ylabel("Share of instances solved")
    _legend(figure, panels[0], names)
    return figure
