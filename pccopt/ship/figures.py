"""Figures of voyages."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, legend, line
from pccopt.ship.scenario import Scenario, VesselScenario
from pccopt.simulation.store import Columns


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


_Shown: TypeAlias = list[tuple[str, str | Callable[[Any], Array]]]
_SHIP_PANELS: _Shown = [
    ("Engine load", "load"),
    ("Solvent flow, m³/s", "solvent_flow_m3_per_s"),
    ("Cost, $/s, and its fuel floor", "cost_usd_per_s"),
    ("Turbine fuel, kg/s", "fuel_flow_kg_per_s"),
    ("Capture, %", _capture_percent),
    ("Seawater flow, m³/s", "seawater_flow_m3_per_s"),
    ("CO₂ released, kg/s", "co2_released_kg_per_s"),
    ("Reboiler temperature, K", "reboiler_temperature_K"),
]
_VESSEL_PANELS: _Shown = [
    ("Engine load", "load"),
    ("Solvent flow, kg/s", "solvent_flow_kg_per_s"),
    ("Cost, $/s, and that with no capture", "cost_usd_per_s"),
    ("Boiler fuel, kg/s", "boiler_fuel_kg_per_s"),
    ("Capture, % of the engine's CO₂", _capture_percent),
    ("Share of the exhaust treated", "treated_share"),
    ("Net CO₂ avoided, kg/s", "net_co2_avoided_kg_per_s"),
    ("Share of the waste heat used", "waste_heat_share"),
    ("CO₂ in the tank, t", "tank_t"),
    ("Reboiler temperature, K", "reboiler_temperature_K"),
    ("Lean loading", "lean_loading"),
    ("Gas in the absorber, kmol/s", "absorber_gas_kmol_per_s"),
]


def voyage_figure(runs: Mapping[str, Voyage]) -> Figure:
    """Loads, costs, outputs and inputs, with the first run's limits."""
    first = next(iter(runs.values()))
    vessel = isinstance(first.scenario, VesselScenario)
    shown = _VESSEL_PANELS if vessel else _SHIP_PANELS
    figure, panels = grid(len(shown) // 2, 2, sharex=True)
    periods = first.scenario.periods_at(0, len(first.trajectory["time_s"]))
    hours = first.trajectory["time_s"] / 3600
    for panel, (title, column) in zip(panels, shown, strict=True):
        panel.set_title(title, loc="left", fontsize=10, **VERBATIM)
        for run in runs.values():
            table = run.trajectory
            line(
                panel, table["time_s"] / 3600, column(table) if callable(column) else table[column]
            )
        if isinstance(column, str) and column in type(first.scenario.limits).model_fields:
            limits = np.array([getattr(period.limits, column) for period in periods])
            for limit in np.atleast_2d(limits.T):
                idle = column == "reboiler_temperature_K" and limit.min() <= 300
                far = column == "tank_t" and limit.min() > 3 * first.trajectory[column].max()
                if not (idle or far):
                    line(panel, hours, limit, **LIMIT_STYLE)
    reference = "no_capture_cost_usd_per_s" if vessel else "fuel_floor_usd_per_s"
    line(panels[2], hours, first.trajectory[reference], **LIMIT_STYLE)
    targets = np.array([100 * period.limits.capture_target or np.nan for period in periods])
    line(panels[4], hours, targets, **LIMIT_STYLE)
    for panel in panels[-2:]:
        panel.set_xlabel("Time, h")
    legend(figure, panels[0], list(runs))
    return figure


def profile_figure(run: Voyage) -> Figure:
    """Both columns from top to bottom, at five times."""
    figure, panels = grid(1, 4, height=3.2, sharey=True)
    vessel = isinstance(run.scenario, VesselScenario)
    rows = np.unique(np.linspace(0, len(run.states["time_s"]) - 1, 5).astype(int))

    def profile(state: str) -> Array:
        return np.array([v[rows] for name, v in run.states.items() if name.startswith(f"{state}.")])

    for column, (warm, loaded) in zip(
        run.scenario.plant.columns, (panels[:2], panels[2:]), strict=True
    ):
        liquid = f"{column}.{'solute' if vessel else 'liquid_concentration'}"
        temperatures = profile(f"{column}.liquid_temperature")
        layers = np.arange(1, len(temperatures) + 1)
        warm.plot(temperatures, layers, marker="o", markersize=3)
        loaded.plot(
            profile(f"{liquid}.CO2") / profile(f"{liquid}.MEA"), layers, marker="o", markersize=3
        )
        warm.set_title(f"{column.title()} liquid, K", loc="left", fontsize=10)
        loaded.set_title(f"{column.title()} loading, mol/mol", loc="left", fontsize=10)
    panels[0].invert_yaxis()
    panels[0].set_ylabel(f"{'Node' if vessel else 'Layer'}, from the top")
    panels[0].yaxis.get_major_locator().set_params(integer=True)
    legend(figure, panels[0], [f"{run.states['time_s'][row] / 3600:.1f} h" for row in rows])
    return figure
