"""Figures of voyages."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure

from pccopt.drawing import LIMIT_STYLE, grid, legend, line
from pccopt.numerics.arrays import Array
from pccopt.voyage.scenario import Scenario
from pccopt.voyage.store import Columns


class Voyage(Protocol):
    """What is drawn of a run."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def trajectory(self) -> Columns: ...

    @property
    def solves(self) -> Columns: ...

    @property
    def states(self) -> Columns: ...


def _capture_percent(table: Mapping[str, Array]) -> Array:
    produced = np.where(table["co2_produced_kg_per_s"] > 0, table["co2_produced_kg_per_s"], np.nan)
    return 100 * (1 - table["co2_released_kg_per_s"] / produced)


def voyage_figure(runs: Mapping[str, Voyage]) -> Figure:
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
            line(
                panel, table["time_s"] / 3600, column(table) if callable(column) else table[column]
            )
        if isinstance(column, str) and column in type(first.scenario.limits).model_fields:
            for limit in np.array([getattr(period.limits, column) for period in periods]).T:
                if column != "reboiler_temperature_K" or limit.min() > 300:
                    line(panel, hours, limit, **LIMIT_STYLE)
    line(panels[2], hours, first.trajectory["fuel_floor_usd_per_s"], **LIMIT_STYLE)
    targets = np.array([100 * period.limits.capture_target or np.nan for period in periods])
    line(panels[4], hours, targets, **LIMIT_STYLE)
    for panel in panels[-2:]:
        panel.set_xlabel("Time, h")
    legend(figure, panels[0], list(runs))
    return figure


def profile_figure(run: Voyage) -> Figure:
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
    legend(figure, panels[0], [f"{run.states['time_s'][row] / 3600:.1f} h" for row in rows])
    return figure


def solver_figure(run: Voyage) -> Figure:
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
            line(panel, hours, run.solves[name], label=name.removeprefix("estimated_"))
        panel.set_title(title, loc="left", fontsize=10)
        panel.set_xlabel("Time, h")
    if troubled.any():
        marks = panels[0].plot(hours[troubled], run.solves["solve_s"][troubled], "x", color="C3")
        panels[0].legend(marks, ["failed or out of time"], frameon=False, fontsize=8)
    if adapted:
        panels[-1].legend(frameon=False, fontsize=8)
    return figure
