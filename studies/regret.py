"""Where the default controller settles, and what it loses to perfect foresight on long voyages."""

from pathlib import Path
from typing import Any

from studies.experiments.sailing import sail, settling
from studies.jobs import Runner, job
from studies.sailings import ABOVE_FLOOR, percent_over
from studies.tables import mean_and_range, table
from studies.wording import EXCESS_COST, PAPER_PLANT, RANGES, SHIP_PLANT

# Hours at a constant load, hours of a voyage, and its seeds.
SIZES = {"smoke": (1 / 9, 2 / 9, 1), "standard": (16, 48, 2), "full": (24, 96, 5)}
CONSTANT = (
    ("paper", "exact", 0.55),
    ("paper", "paper-small", 0.48),
    ("paper", "paper-small", 0.63),
    ("paper", "paper-small", 0.78),
    ("ship", "ship", 0.72),
)
BOUND = "perfect foresight"
CASES: dict[str, dict[str, Any]] = {
    BOUND: {"controller": "foresight", "window_hours": 12.0},
    "default EMPC": {},
    "EMPC without terminal cost": {"horizon": {"price_final_state": False}},
    "best constant inputs": {"controller": "constant"},
}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    settle_hours, hours, seeds = SIZES[size]
    constant = CONSTANT[:1] if size == "smoke" else CONSTANT
    jobs: dict[Any, Any] = {
        (name, seed): job(sail, scenario="paper", hours=hours, seed=seed, **case)
        for name, case in CASES.items()
        for seed in range(seeds)
    }
    for scenario, model, load in constant:
        for priced in (True, False):
            settings = {"scenario": scenario, "model": model, "load": load, "priced": priced}
            jobs[scenario, model, load, priced] = job(settling, hours=settle_hours, **settings)
    found = runner(jobs)
    voyages = {name: [found[name, seed] for seed in range(seeds)] for name in CASES}
    rows = [
        [
            name,
            mean_and_range((1e3 * each[ABOVE_FLOOR] for each in runs), ".3f"),
            mean_and_range(percent_over(runs, voyages[BOUND], ABOVE_FLOOR), ".2f"),
            sum(each["failed_solves"] for each in runs),
        ]
        for name, runs in voyages.items()
    ]
    return [
        f"{PAPER_PLANT} {SHIP_PLANT} The default EMPC has a linear terminal cost. {EXCESS_COST}",
        "## A constant engine load",
        f"Each closed loop starts at the highest solvent flow and runs for {settle_hours:g} h. "
        "The table gives the percentage by which the excess cost in the last hour exceeds that of "
        "the optimal steady state. The controller's model is either the plant's own (`exact`) or "
        "a hybrid model supplied with pccopt.",
        table(
            [
                "Plant",
                "Controller's model",
                "Engine load",
                "Default EMPC, %",
                "Without terminal cost, %",
            ],
            [
                [*case, *(f"{found[*case, priced]:.2f}" for priced in (True, False))]
                for case in constant
            ],
        ),
        f"## Voyages of {hours:g} h",
        f"Each controller runs `paper` on {seeds} voyages with random engine loads. The regret is "
        f"the percentage by which its excess cost exceeds that of perfect foresight. {RANGES}",
        "Perfect foresight is a local optimum on the exact model, found by SQP with the loads "
        "known in advance and control intervals of ten samples. It is optimised 12 h at a time, "
        "of which the first 6 h are kept, so the true optimum may be slightly lower.",
        table(["Controller", "Excess cost, 0.001 $/s", "Regret, %", "Failed solves"], rows),
    ]
