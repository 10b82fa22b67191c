"""The paper's control comparisons, the controllers that it lacks, and structural model mismatch."""

from pathlib import Path
from typing import Any

from studies.jobs import Runner
from studies.sailings import ABOVE_FLOOR, HOURS_AND_SEEDS, compare, percent_over, sail_all
from studies.tables import mean_and_range, table
from studies.wording import EXCESS_COST, MODELS, PAPER_PLANT, RANGES, bullets

SHORT = {"horizon": {"moves": 5, "hold": 1}}
LONG: dict[str, Any] = {"horizon": {"price_final_state": False}}
AS_PUBLISHED = {"model": "paper", "solver": "ce-paper", **SHORT}
BOUND = "perfect foresight"
PAPER_CASES: dict[str, dict[str, Any]] = {
    "EMPC, hybrid, CEM": AS_PUBLISHED,
    "tracking MPC, hybrid, CEM": AS_PUBLISHED | {"controller": "mpc"},
    "EMPC, imperfect, CEM": AS_PUBLISHED | {"model": "imperfect"},
    "EMPC, hybrid, IPOPT": AS_PUBLISHED | {"solver": "ipopt"},
    "EMPC, hybrid, SQP": AS_PUBLISHED | {"solver": "sqp"},
    "EMPC, exact, IPOPT": AS_PUBLISHED | {"model": "exact", "solver": "ipopt"},
    "load-following MPC, hybrid, IPOPT": AS_PUBLISHED
    | {"controller": "following", "solver": "ipopt"},
    "best constant inputs": {"controller": "constant"},
    "EMPC, 2.2 h horizon": LONG,
    "EMPC, 2.2 h horizon, end of voyage unknown": LONG | {"forecast": {"knows_end": False}},
    BOUND: {"controller": "foresight"},
}
# The plant has three faults that the first-principles model does not include.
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
        f"{label} model": {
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
    compare(out / "control-horizon.png", results, [names[3], "EMPC, 2.2 h horizon", BOUND])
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
    heads = ["Controller", "Cost, $/s", "Excess cost, 0.001 $/s", "Regret, %", "Capture rate, %"]
    return [
        "## The paper's comparison",
        f"{PAPER_PLANT} Each controller runs it on {seeds} voyages of {hours:g} h with random "
        "engine loads. The cost is the paper's stage cost, and no controller has a terminal cost. "
        f"{RANGES}",
        bullets(
            "A label with a solver names the controller, its model and its solver. These rows use "
            "the paper's prediction horizon of five samples, and its network sizes. CEM is the "
            "paper's cross-entropy method.",
            MODELS,
            "The tracking MPC has fixed set-points. The load-following MPC is a tracking MPC "
            "whose set-points follow the engine load.",
            "The rows with a 2.2 h horizon use a smaller hybrid model and the SQP solver.",
            "Perfect foresight is the open-loop optimum on the exact model, with the loads known "
            "in advance.",
            f"{EXCESS_COST} The regret is the percentage by which it exceeds that of perfect "
            "foresight.",
            "The violation is that of the temperature constraints.",
        ),
        table([*heads, "Largest violation, K", "Failed solves"], _rows(results, results[BOUND])),
        "## The paper's EMPC against tracking MPC and the imperfect model",
        f'Each cell is the relative difference of "{names[0]}" from the controller in that row. A '
        "negative number means that the EMPC with the hybrid model has the lower value.",
        table(["Compared with", "Cost, %", "Excess cost, %", "Capture rate, %"], gains),
        "The figures show the first voyage. They compare the controllers, the solvers and the "
        "horizons, in that order.",
        "![Closed-loop trajectories of EMPC with two models and of tracking "
        "MPC](control-schemes.png)",
        "![Closed-loop trajectories of EMPC solved by CEM, IPOPT and SQP](control-solvers.png)",
        "![Closed-loop trajectories with two horizons and with perfect "
        "foresight](control-horizon.png)",
        "## Structural model mismatch",
        "Here EMPC controls the `ship` plant, a variant of `paper`, with three faults that the "
        "imperfect model lacks. The plant has lost 15 % of its amine and 30 % of its wetted area, "
        "and its reboiler loses 10 kW/K of heat. It must capture 60 % of the CO₂ at all times, "
        "and the shortfall is how far the capture rate falls below that. The horizon is 5 control "
        "intervals of 10 samples.",
        table(
            [
                "Controller's model",
                "Cost, $/s",
                "Capture rate, %",
                "Mean shortfall, percentage points",
                "Failed solves",
            ],
            worn_rows,
        ),
        "![Closed-loop trajectories of the faulty plant under each model](control-worn.png)",
    ]
