"""`Controller.step` against fatrop and do-mpc on the small examples, to the same optimum."""

from pathlib import Path

from studies.experiments.rival_benchmark import race
from studies.experiments.rivals import blasfeo
from studies.experiments.situations import small_examples
from studies.jobs import Runner, job
from studies.rival_tables import RIVALS, tables
from studies.tables import machine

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
    return [
        f"{machine()} Times are processor times on one core, the least of {max(repeats, 2)} "
        "repeats.",
        "- **Problems.** Every example of up to 10 states, at 20 control "
        f"intervals, on {count} consecutive steps of its closed loop. A warm start is the last "
        "plan, shifted. A cold start holds the inputs in force, as after `reset`.\n"
        "- **Our time** is the whole call of `Controller.step` with the default solver, checks "
        "included.\n"
        "- **A rival's time** is its solver's alone, without any Python or the simulation of its "
        "initial guess. It gets our equations, scaling, tolerance, initial guess and slack "
        f"variables, and is stopped after {LIMIT_S:g} s. Its functions are scalar code, "
        f"{'interpreted at this size' if size == 'smoke' else 'compiled by `gcc -O1`'}.\n"
        f"- **A rival's setting** is the best on {tuned_on} of the instances, for each example and "
        "start. Fatrop tries four first barrier parameters, with our collocation and with multiple "
        "shooting by the fewest RK4 steps that are about as accurate (and two, if that is "
        "one). It runs through CasADi, "
        f"which passes it no multipliers, with {blasfeo()}. do-mpc tries two barrier parameters, "
        "and a warm start with the optimum's own multipliers.",
        *tables(runner(jobs, timed=True)),
    ]
