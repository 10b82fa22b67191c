"""The paper's control comparisons, the controllers that it lacks, and a model wrong in kind."""

from pathlib import Path
from typing import Any

from studies.jobs import Runner
from studies.sailings import ABOVE_FLOOR, HOURS_AND_SEEDS, compare, percent_over, sail_all
from studies.tables import mean_and_range, table

SHORT = {"horizon": {"moves": 5, "hold": 1}}
LONG: dict[str, Any] = {"horizon": {"price_final_state": False}}
AS_PUBLISHED = {"model": "paper", "solver": "ce-paper", **SHORT}
BOUND = "perfect foresight"
PAPER_CASES: dict[str, dict[str, Any]] = {
    "EMPC, hybrid, CE": AS_PUBLISHED,
    "MPC, hybrid, CE": AS_PUBLISHED | {"controller": "mpc"},
    "EMPC, imperfect, CE": AS_PUBLISHED | {"model": "imperfect"},
    "EMPC, hybrid, IPOPT": AS_PUBLISHED | {"solver": "ipopt"},
    "EMPC, hybrid, SQP": AS_PUBLISHED | {"solver": "sqp"},
    "EMPC, exact, IPOPT": AS_PUBLISHED | {"model": "exact", "solver": "ipopt"},
    "MPC following the load, hybrid, IPOPT": AS_PUBLISHED
    | {"controller": "following", "solver": "ipopt"},
    "best constant inputs": {"controller": "constant"},
    "EMPC over 2.2 h": LONG,
    "EMPC over 2.2 h, blind to the voyage's end": LONG | {"forecast": {"knows_end": False}},
    BOUND: {"controller": "foresight"},
}
# The plant has three faults that the controller's physics knows nothing of.
WORN = {
    "plant": {
        "active_amine_fraction": 0.85,
        "wetted_area_factor": 0.7,
        "reboiler_heat_loss_kW_per_K": 10.0,
    },
    "imperfect": {
        "active_amine_fraction": 1.0,
        "wetted_area_factor": 1.0,
        "reboiler_heat_loss_kW_per_K": 0.0,
    },
    "limits": {"capture_target": 0.6},
}


def _rows(results: dict[str, list[Any]], bound: list[Any]) -> list[list[Any]]:
    return [
        [
            name,
            mean_and_range((run["mean_cost_usd_per_s"] for run in runs), ".4f"),
            mean_and_range((1e3 * run[ABOVE_FLOOR] for run in runs), ".2f"),
            mean_and_range(percent_over(runs, bound, ABOVE_FLOOR), ".1f"),
            mean_and_range((100 * run["capture_rate"] for run in runs), ".1f"),
            f"{max(run['max_violation_K'] for run in runs):.2f}",
            sum(run["failed_solves"] for run in runs),
        ]
        for name, runs in results.items()
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    training = (  # as for the shipped bundles
        {"samples": 3000, "epochs": 2} if size == "smoke" else {"samples": 50_000, "epochs": 300}
    )
    worn_cases = {
        f"worn: {label}": {
            "scenario": "ship",
            "changes": WORN,
            "model": model,
            "horizon": {"moves": 5, "hold": 10, "price_final_state": False},
        }
        | ({"training": training} if model == "trained" else {})
        for label, model in (("imperfect", "imperfect"), ("hybrid", "trained"), ("exact", "exact"))
    }
    results = sail_all(
        runner, size, {name: {"scenario": "paper", **case} for name, case in PAPER_CASES.items()}
    )
    worn = sail_all(runner, size, worn_cases)
    names = list(results)
    compare(out / "control-schemes.png", results, names[:3])
    compare(out / "control-solvers.png", results, [names[0], *names[3:5]])
    compare(out / "control-horizon.png", results, [names[3], "EMPC over 2.2 h", BOUND])
    compare(out / "control-worn.png", worn, list(worn))
    gains = [
        [
            other,
            *(
                mean_and_range(percent_over(results[names[0]], results[other], key), ".2f")
                for key in ("mean_cost_usd_per_s", ABOVE_FLOOR, "capture_rate")
            ),
        ]
        for other in names[1:3]
    ]
    worn_rows = [
        [
            name,
            mean_and_range((run["mean_cost_usd_per_s"] for run in runs), ".4f"),
            mean_and_range((100 * run["capture_rate"] for run in runs), ".1f"),
            mean_and_range((100 * run["mean_shortfall"] for run in runs), ".2f"),
            sum(run["failed_solves"] for run in runs),
        ]
        for name, runs in worn.items()
    ]
    hours, seeds = HOURS_AND_SEEDS[size]
    heads = [
        "controller",
        "cost, $/s",
        "above the floor, 0.001 $/s",
        "over the bound, %",
        "capture, %",
    ]
    return [
        f"Voyages of {hours:g} h under {seeds} random loads; ranges are over these. "
        "Rows that name a "
        "solver use the paper's horizon of five samples and its networks. Every row has "
        "the paper's objective, with no price on the final state.",
        table([*heads, "worst violation, K", "failed solves"], _rows(results, results[BOUND])),
        f"## {names[0]} against the others, % difference",
        table(["against", "cost", "cost above the floor", "capture"], gains),
        "![](control-schemes.png)\n![](control-solvers.png)\n![](control-horizon.png)",
        "## A model that is wrong in kind",
        "The `ship` plant has lost 15 % of its amine and 30 % of its wetted area, and its reboiler "
        "leaks 10 kW/K. It must capture 60 % at all times. The horizon is 5 moves of 10 samples.",
        table(
            ["model", "cost, $/s", "capture, %", "mean shortfall, points", "failed solves"],
            worn_rows,
        ),
        "![](control-worn.png)",
    ]
