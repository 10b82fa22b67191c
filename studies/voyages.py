"""Few sensors, poor forecasts, a solvent that degrades, and long voyages."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments.sailing import long_voyage
from studies.figures import grid
from studies.jobs import Runner, job
from studies.sailings import ABOVE_FLOOR, HOURS_AND_SEEDS, percent_over, sail_all
from studies.tables import mean_and_range, table
from studies.wording import EXCESS_COST, PAPER_PLANT, RANGES, SHIP_PLANT, bullets

SHIP = {
    "scenario": "ship",
    "model": "ship",
    "solver": "ipopt",
    "horizon": {"moves": 6, "hold": 15, "price_final_state": False},
}
CASES: dict[str, dict[str, Any]] = {
    "ship: full state": SHIP,
    "ship: Kalman filter": SHIP | {"adapt": []},
    "ship: load forecast error of 0.1": SHIP | {"forecast": {"error": 0.1}},
    "ship: no forecast": SHIP | {"forecast": {"hours": 0}},
    "ship: best constant inputs": {"scenario": "ship", "controller": "constant"},
    "paper: full state": SHIP | {"scenario": "paper", "model": "paper-small"},
    "paper: Kalman filter": SHIP | {"scenario": "paper", "model": "paper-small", "adapt": []},
}
DAYS = {"smoke": (0.01, 0.02), "standard": (3, 30), "full": (3, 10, 30)}
_ERROR = "co2_prediction_error_kg_per_s"


def _drift(runner: Runner, size: str, out: Path) -> list[str]:
    hours = HOURS_AND_SEEDS[size][0]
    changes = {
        "limits": {"capture_target": 0.62},
        "changes": [{"at_hours": hours * 3 / 8, "plant": {"active_amine_fraction": 0.85}}],
    }
    adapted = {
        "state only": [],
        "state and parameters": ["active_amine_fraction", "wetted_area_factor"],
    }
    results = sail_all(
        runner, size, {k: SHIP | {"changes": changes, "adapt": v} for k, v in adapted.items()}
    )

    def error(run: Any, quarter: int) -> float:
        errors = np.array(run["by_solve"][_ERROR])
        first = quarter * len(errors) // 4
        return 1e3 * float(np.sqrt(np.mean(errors[first : first + max(1, len(errors) // 4)] ** 2)))

    figure, panels = grid(1, 3, height=2.6)
    for name, runs in results.items():
        solves, trace = runs[0]["by_solve"], runs[0]["trace"]
        panels[0].plot(np.array(solves["time_s"]) / 3600, solves[_ERROR], label=name)
        captured = 1 - np.divide(trace["co2_released_kg_per_s"], trace["co2_produced_kg_per_s"])
        panels[1].plot(np.array(trace["time_s"]) / 3600, 100 * captured)
    panels[1].axhline(62, color="0.3", linestyle="--", linewidth=0.8)
    for key, colour in zip(adapted["state and parameters"], ("C2", "C4"), strict=True):
        panels[2].plot(
            np.array(solves["time_s"]) / 3600, solves[f"estimated_{key}"], colour, label=key
        )
    for panel, title in zip(
        panels,
        ("Error in predicted CO₂ release, kg/s", "Capture rate, %", "Parameter estimates"),
        strict=True,
    ):
        panel.set(title=title, xlabel="Time, h")
    for panel in panels[::2]:
        panel.legend(frameon=False, fontsize=8)
    figure.savefig(out / "voyages-drift.png")
    rows = [
        [
            name,
            *(mean_and_range((error(run, quarter) for run in runs), ".1f") for quarter in (0, 3)),
            mean_and_range((100 * run["mean_shortfall"] for run in runs), ".2f"),
            mean_and_range((run["mean_cost_usd_per_s"] for run in runs), ".4f"),
            sum(run["failed_solves"] for run in runs),
        ]
        for name, runs in results.items()
    ]
    heads = [
        "The filter estimates",
        "Prediction error, first quarter, g/s",
        "Prediction error, last quarter, g/s",
        "Mean shortfall, percentage points",
    ]
    return [
        "## Solvent degradation",
        f"After {hours * 3 / 8:g} h, 15 % of the amine in the `ship` plant becomes inactive. The "
        "Kalman filter estimates either the state alone, or also the active amine fraction and "
        "the wetted area.",
        "The prediction error is the RMS error in the CO₂ release predicted ten samples ahead, "
        "over a quarter of the voyage. The shortfall is how far the capture rate falls below its "
        "target of 62 %.",
        table([*heads, "Cost, $/s", "Failed solves"], rows),
        "![Prediction error, capture rate and parameter estimates as the solvent "
        "degrades](voyages-drift.png)",
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    lengths = runner(
        {days: job(long_voyage, days=days) for days in DAYS[size]}, fresh_processes=True
    )
    results = sail_all(runner, size, CASES)
    rows = [
        [
            name,
            mean_and_range((1e3 * run[ABOVE_FLOOR] for run in runs), ".2f"),
            mean_and_range(
                percent_over(runs, results[f"{name.partition(':')[0]}: full state"], ABOVE_FLOOR),
                ".2f",
            ),
            mean_and_range((run["net_co2_avoided_t"] for run in runs), ".1f"),
            mean_and_range((run["usd_per_t_avoided"] or np.nan for run in runs), ".2f"),
            sum(run["failed_solves"] for run in runs),
        ]
        for name, runs in results.items()
    ]
    heads = ["Plant and case", "Excess cost, 0.001 $/s", "Increase over full state, %"]
    heads += ["Net CO₂ avoided, t", "Cost, $/t avoided"]
    hours, seeds = HOURS_AND_SEEDS[size]
    keys = ("seconds", "peak_mb", "solves", "failed_solves")
    return [
        "## State estimation and forecast errors",
        f"{PAPER_PLANT} {SHIP_PLANT} Each case runs {seeds} voyages of {hours:g} h with random "
        "engine loads. The EMPC has a hybrid model, 6 control intervals of 15 samples, and no "
        f"terminal cost. {RANGES}",
        bullets(
            "With the full state, the controller knows the true state and the future load. Each "
            "other EMPC case removes one of these: a Kalman filter estimates the state from a few "
            "sensors, or the load forecast is wrong or missing.",
            f"{EXCESS_COST} Its increase is relative to the full-state case on the same plant.",
        ),
        table([*heads, "Failed solves"], rows),
        *_drift(runner, size, out),
        "## Long voyages",
        "The table gives the time and memory to simulate the `ship` plant under EMPC on one core. "
        "Every fifth day is in port. The horizon is 2 control intervals of 10 samples.",
        table(
            ["Days", "Time, s", "Peak memory, MB", "Solves", "Solves that failed"],
            [[d, *(round(r[k]) for k in keys)] for d, r in lengths.items()],
        ),
    ]
