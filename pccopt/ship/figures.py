"""Figures of voyages."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure

from pccopt.arrays import Array
from pccopt.drawing import LIMIT_STYLE, VERBATIM, grid, legend, line
from pccopt.ship.scenario import Scenario
from pccopt.simulation.store import Columns

# A limit beyond this multiple of the data would flatten their curve, and is not drawn.
_FAR = 3.0


class Voyage(Protocol):
    """What is drawn of a run."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def trajectory(self) -> Columns: ...

    @property
    def states(self) -> Columns: ...


def _column(table: Mapping[str, Array], name: str) -> Array:
    if name != "capture_percent":
        return table[name]
    produced = np.where(table["co2_produced_kg_per_s"] > 0, table["co2_produced_kg_per_s"], np.nan)
    return 100 * (1 - table["co2_released_kg_per_s"] / produced)


def _dashed_lines(run: Voyage, column: str) -> list[Array]:
    """The limits on a column in each sample, or what it is compared with."""
    scenario, table = run.scenario, run.trajectory
    limits = [period.limits for period in scenario.periods_at(0, len(table["time_s"]))]
    if column == "cost_usd_per_s":
        has_tank = scenario.capture_plant.has_tank
        return [table["no_capture_cost_usd_per_s" if has_tank else "fuel_floor_usd_per_s"]]
    if column == "capture_percent":
        return [np.array([100 * each.capture_target or np.nan for each in limits])]
    if column in scenario.limits.input_keys:
        return list(np.transpose([getattr(each, column) for each in limits]))
    lines = []
    for limit in (each for each in scenario.limits.outputs if each.output == column):
        bounds = np.array([each.bound_of(limit) for each in limits])
        far = np.abs(bounds).min() > _FAR * np.abs(table[column]).max()
        lines += [bounds] * bool(bounds.max() > limit.inactive_at and not far)
    return lines


def voyage_figure(runs: Mapping[str, Voyage]) -> Figure:
    """Loads, costs, outputs and inputs, with the first run's limits."""
    first = next(iter(runs.values()))
    shown = first.scenario.capture_plant.panels
    figure, panels = grid(-(-len(shown) // 2), 2, sharex=True)
    for panel, (title, column) in zip(panels, shown, strict=False):
        panel.set_title(title, loc="left", fontsize=10, **VERBATIM)
        for run in runs.values():
            line(panel, run.trajectory["time_s"] / 3600, _column(run.trajectory, column))
        for values in _dashed_lines(first, column):
            line(panel, first.trajectory["time_s"] / 3600, values, **LIMIT_STYLE)
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    for panel in panels[len(shown) - 2 : len(shown)]:
        panel.set_xlabel("Time, h")
        panel.tick_params(labelbottom=True)
    legend(figure, panels[0], list(runs))
    return figure


def profile_figure(run: Voyage) -> Figure:
    """Both columns from top to bottom, at five times."""
    figure, panels = grid(1, 4, height=3.2, sharey=True)
    species, position = run.scenario.capture_plant.profile_names
    rows = np.unique(np.linspace(0, len(run.states["time_s"]) - 1, 5).astype(int))

    def profile(state: str) -> Array:
        return np.array([v[rows] for name, v in run.states.items() if name.startswith(f"{state}.")])

    for column, (warm, loaded) in zip(
        run.scenario.plant.columns, (panels[:2], panels[2:]), strict=True
    ):
        liquid = f"{column}.{species}"
        temperatures = profile(f"{column}.liquid_temperature")
        layers = np.arange(1, len(temperatures) + 1)
        warm.plot(temperatures, layers, marker="o", markersize=3)
        loaded.plot(
            profile(f"{liquid}.CO2") / profile(f"{liquid}.MEA"), layers, marker="o", markersize=3
        )
        warm.set_title(f"{column.title()} liquid, K", loc="left", fontsize=10)
        loaded.set_title(f"{column.title()} loading, mol/mol", loc="left", fontsize=10)
    panels[0].invert_yaxis()
    panels[0].set_ylabel(f"{position}, from the top")
    panels[0].yaxis.get_major_locator().set_params(integer=True)
    legend(figure, panels[0], [f"{run.states['time_s'][row] / 3600:.1f} h" for row in rows])
    return figure
