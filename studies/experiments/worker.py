"""Times one task for each line that it reads, with whichever pccopt is first on its path.

It uses only what release 1 offers. A task that returns a number has timed itself. The line
`reboiler` prints a steady temperature instead, to show that two releases have the same plant.
"""

import functools
import inspect
import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pccopt

SCENARIO = pccopt.Scenario.load("paper")
SOLVERS: dict[str, Callable[[], pccopt.Solver]] = {
    "ipopt": pccopt.Ipopt,
    "ipopt-full": lambda: pccopt.Ipopt("full"),
    "sqp": pccopt.Sqp,
    "ce": pccopt.CrossEntropy,
    "ce-paper": pccopt.PaperCrossEntropy,
}


def _command(*words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log.csv").write_text("time_s,power_kW\n0,9000\n600,12000\n1200,11000\n")
        began, command = time.perf_counter(), [sys.executable, "-m", "pccopt", *words]
        # Release 1's help ends in an error, once it has imported everything.
        subprocess.run(command, cwd=folder, capture_output=True, check=words != ("--help",))
        return time.perf_counter() - began


def _task(kind: str, bundle: str, moves: str, hold: str, objective: str) -> Callable[[], Any]:
    model = (
        pccopt.PhysicalModel.exact(SCENARIO)
        if bundle == "exact"
        else pccopt.HybridModel.load(bundle)
    )
    options: dict[str, Any] = {"moves": int(moves), "hold": int(hold)}
    if (
        objective == "same"
        and "price_final_state" in inspect.signature(pccopt.EconomicMPC).parameters
    ):
        options["price_final_state"] = False
    seeds = itertools.count()

    def voyage() -> float | None:
        run = pccopt.closed_loop(
            SCENARIO, pccopt.EconomicMPC(SCENARIO, model, **options), hours=2, seed=next(seeds),
            estimator=pccopt.KalmanFilter(model) if kind == "filtered" else None,
            forecast=pccopt.Forecast(knows_end=False),
        )  # fmt: skip
        return float(statistics.median(run.solves["solve_s"])) if kind == "median" else None

    if kind in ("median", "filtered"):
        return voyage
    state = pccopt.PhysicalModel.exact(SCENARIO).steady_state([0.03, 0.2, 0.03, 0.55])
    kinds: Any = pccopt.TrackingMPC if objective == "tracking" else pccopt.EconomicMPC
    if kind == "afresh":
        controller = kinds(SCENARIO, model, **options)
        controller.step(state, 0.55)
        problem = controller.problem(state, [0.55, 0.55, 0.7], 10)

        def build_and_solve() -> None:
            if pccopt.Ipopt("full").solve(problem).status != "solved":
                raise RuntimeError("the full NLP failed")

        return build_and_solve
    controller = kinds(SCENARIO, model, solver=SOLVERS[kind](), **options)

    def cold_then_warm() -> None:
        controller.reset([0.03, 0.2, 0.03])
        controller.step(state, [0.55] * 50 + [0.7])
        controller.step(state, [0.55] * 40 + [0.7], 10)

    return cold_then_warm


if __name__ == "__main__":
    tasks: dict[str, Callable[[], Any]] = {}
    for line in sys.stdin:
        kind, *words = line.split()
        if kind == "reboiler":
            steady = pccopt.steady_state(SCENARIO, 0.55, [0.03, 0.194, 0.04])
            print(float(steady.values["reboiler_temperature_K"]), flush=True)
            continue
        if kind == "command":
            tasks[line] = functools.partial(_command, *words)
        elif line not in tasks:
            tasks[line] = _task(kind, *words)
            if kind != "afresh":
                tasks[line]()  # leaves compiling out
        began = time.perf_counter()
        print(tasks[line]() or time.perf_counter() - began, flush=True)
