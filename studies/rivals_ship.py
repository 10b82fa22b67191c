"""`Controller.step` against fatrop and do-mpc on the ship's plants, where the rivals are slow."""

from pathlib import Path

from studies.experiments.rival_benchmark import race
from studies.jobs import Runner, job
from studies.rival_tables import RIVALS, tables
from studies.tables import machine

# For each plant: moves, hold, instances, those that a rival is tuned on, and its limit in seconds.
SIZES = {
    "smoke": {"paper": (2, 1, 1, 1, 60)},
    "standard": {"paper": (4, 3, 20, 1, 30), "vessel": (2, 2, 2, 1, 15)},
    "full": {"paper": (10, 5, 20, 3, 120), "vessel": (8, 3, 20, 3, 600)},
}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    jobs = {
        (f"{plant}, {moves} intervals of {hold}", rival): job(
            race, example=plant, options={"moves": moves, "hold": hold}, rival=rival, count=count,
            tuned_on=tuned_on, repeats=1, limit_s=limit_s, compiled=False,
        )
        for plant, (moves, hold, count, tuned_on, limit_s) in SIZES[size].items()
        for rival in RIVALS
    }  # fmt: skip
    limits = " and ".join(f"{own[-1]} s on `{plant}`" for plant, own in SIZES[size].items())
    tuned_on = SIZES[size]["paper"][3]
    return [
        f"{machine()} The method is that of the study `rivals`, with these differences. The "
        "rivals' functions run to hundreds of thousands of operations or more, and are interpreted "
        "rather than compiled, so **only the column `functions free` is a fair claim**. The "
        "horizons are shorter than the plants' defaults. Each rival's setting is chosen on "
        f"{tuned_on} of the instances, and it is stopped after {limits}.",
        *tables(runner(jobs, timed=True)),
    ]
