"""Groups of voyages over several seeds, and the figure that compares them."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.sailing import sail
from studies.figures import grid
from studies.jobs import Runner, job

HOURS_AND_SEEDS = {"smoke": (1 / 9, 1), "standard": (8.0, 2), "full": (24.0, 5)}
ABOVE_FLOOR = "cost_above_floor_usd_per_s"


def sail_all(runner: Runner, size: str, cases: dict[str, dict[str, Any]]) -> dict[str, list[Any]]:
    """For each case, a result for each seed. A seed fixes the load, so cases compare in pairs."""
    hours, seeds = HOURS_AND_SEEDS[size]
    results = runner(
        {
            (name, s): job(sail, hours=hours, seed=s, **case)
            for name, case in cases.items()
            for s in range(seeds)
        }
    )
    return {name: [results[name, seed] for seed in range(seeds)] for name in cases}


def percent_over(runs: list[Any], others: list[Any], key: str) -> list[float]:
    return [100 * (run[key] / other[key] - 1) for run, other in zip(runs, others, strict=True)]


def compare(path: Path, results: dict[str, list[Any]], names: list[str]) -> None:
    """The first seed's voyage under each of these cases."""
    figure, panels = grid(2, 4, sharex=True)
    titles = {
        "load": "Engine load, fraction of MCR",
        "cost_usd_per_s": "Cost, \\$/s",
        "capture": "Capture rate, %",
        "reboiler_temperature_K": "Reboiler temperature, K",
        "solvent_flow_m3_per_s": "Solvent flow, m³/s",
        "fuel_flow_kg_per_s": "Fuel flow, kg/s",
        "seawater_flow_m3_per_s": "Seawater flow, m³/s",
        "co2_released_kg_per_s": "CO₂ released, kg/s",
    }
    for name, style in zip(names, ("-", "--", "-.", ":"), strict=False):
        trace = {key: np.array(values) for key, values in results[name][0]["trace"].items()}
        trace["capture"] = 100 * (
            1 - trace["co2_released_kg_per_s"] / trace["co2_produced_kg_per_s"]
        )
        for panel, (key, title) in zip(panels, titles.items(), strict=True):
            panel.plot(
                trace["time_s"] / 3600, trace[key].round(5), style, label=name, linewidth=1.2
            )
            panel.set_title(title, loc="left", fontsize=10)
    for panel in panels[4:]:
        panel.set_xlabel("Time, h")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path)
