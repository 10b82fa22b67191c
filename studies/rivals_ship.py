"""`Controller.step` against fatrop and do-mpc on the ship's plants, where the rivals are slow."""

from pathlib import Path

from studies.experiments.rival_benchmark import race
from studies.jobs import Runner, job
from studies.rival_tables import RIVALS, tables
from studies.tables import machine
from studies.wording import PAPER_PLANT, VESSEL_PLANT, bullets, horizon

# For each plant: moves, hold, instances, those that a rival is tuned on, and its limit in seconds.
SIZES = {
    "smoke": {"paper": (2, 1, 1, 1, 60)},
    "standard": {"paper": (4, 3, 20, 1, 30), "vessel": (2, 2, 2, 1, 15)},
    "full": {"paper": (10, 5, 20, 3, 120), "vessel": (8, 3, 20, 3, 600)},
}


def run(runner: Runner, size: str, out: Path) -> list[str]:
    jobs = {
        (f"{plant}, {horizon(moves, hold)}", rival): job(
            race, example=plant, options={"moves": moves, "hold": hold}, rival=rival, count=count,
            tuned_on=tuned_on, repeats=1, limit_s=limit_s, compiled=False,
        )
        for plant, (moves, hold, count, tuned_on, limit_s) in SIZES[size].items()
        for rival in RIVALS
    }  # fmt: skip
    limits = " and ".join(f"{own[-1]} s on `{plant}`" for plant, own in SIZES[size].items())
    tuned_on = SIZES[size]["paper"][3]
    return [
        f"{PAPER_PLANT} {VESSEL_PLANT} {machine()}",
        "## Method",
        "All solvers get the same problems from a closed loop, with a cold and a warm start. "
        "pccopt's time is the whole of `Controller.step`, and the other solver's time is that of "
        "the solver alone. The study `rivals` gives the method in full. This study differs from "
        "it in three ways:",
        bullets(
            "The other solvers' functions have hundreds of thousands of operations or more, and "
            "are interpreted rather than compiled. Therefore **only the speed-up with free "
            "evaluations is a fair comparison**.",
            "The prediction horizons are shorter than the plants' defaults.",
            f"Each other solver is tuned on {tuned_on} of the problems, and is stopped after "
            f"{limits}.",
        ),
        *tables(runner(jobs, timed=True)),
    ]
