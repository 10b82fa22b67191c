"""`Controller.step` against fatrop and do-mpc on the small examples, to the same optimum."""

from pathlib import Path

from studies.experiments.rival_benchmark import race
from studies.experiments.rivals import blasfeo
from studies.experiments.situations import small_examples
from studies.jobs import Runner, job
from studies.rival_tables import RIVALS, tables
from studies.tables import machine
from studies.wording import bullets

# Instances, those that a rival tries every setting on, and repeats of each solve.
SIZES = {"smoke": (2, 1, 1), "standard": (24, 6, 2), "full": (100, 100, 5)}
LIMIT_S = 2.0


def run(runner: Runner, size: str, out: Path) -> list[str]:
    count, tuned_on, repeats = SIZES[size]
    examples = small_examples(only="klatt-engell-economic" if size == "smoke" else None)
    jobs = {
        (f"{name} ({example.kind})", rival): job(
            race, example=name, options={"moves": 20}, rival=rival, count=count, tuned_on=tuned_on,
            repeats=repeats, limit_s=LIMIT_S, compiled=size != "smoke",
        )
        for name, example in examples.items()
        for rival in RIVALS
    }  # fmt: skip
    evaluated = "interpreted at this size" if size == "smoke" else "compiled by `gcc -O1`"
    return [
        f"{machine()} Each is the CPU time on one core, and the shortest of {max(repeats, 2)} "
        "repeats.",
        "## Method",
        bullets(
            f"**The problems** are {count} consecutive closed-loop steps of every model in "
            "`pccopt.examples` with up to 10 states, at 20 control intervals. A warm start is the "
            "previous solution, shifted. A cold start holds the current inputs over the horizon, "
            "as after `reset`.",
            "**pccopt's time** is the whole call of `Controller.step` with the default solver, "
            "including its checks.",
            "**The other solver's time** is that of the solver alone, without any Python or the "
            "simulation of its initial guess. It gets pccopt's equations, scaling, tolerance, "
            f"initial guess and slack variables, and is stopped after {LIMIT_S:g} s. Its "
            f"functions are scalar code, {evaluated}.",
            f"**The other solver is tuned** on {tuned_on} of the problems, separately for each "
            "example and kind of start.",
            "**Fatrop** tries four initial barrier parameters. It tries both pccopt's collocation "
            "and multiple shooting with the fewest RK4 steps that are about as accurate (and with "
            "two steps, if one is enough). It runs through CasADi, which passes it no "
            f"multipliers, with {blasfeo()}.",
            "**do-mpc** tries two initial barrier parameters, and a warm start with the "
            "multipliers of the optimum itself.",
        ),
        *tables(runner(jobs, timed=True)),
    ]
