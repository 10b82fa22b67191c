"""Times one task for each line that it reads, with whichever pccopt is first on its path.

It uses only what release 1 offers.
"""

import inspect
import sys
import time
from collections.abc import Callable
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
    if kind in ("voyage", "filtered"):
        return lambda: pccopt.closed_loop(
            SCENARIO, pccopt.EconomicMPC(SCENARIO, model, **options), hours=2,
            estimator=pccopt.KalmanFilter(model) if kind == "filtered" else None,
            forecast=pccopt.Forecast(knows_end=False),
        )  # fmt: skip
    state = pccopt.PhysicalModel.exact(SCENARIO).steady_state([0.03, 0.2, 0.03, 0.55])
    kinds: Any = pccopt.TrackingMPC if objective == "tracking" else pccopt.EconomicMPC
    controller = kinds(SCENARIO, model, solver=SOLVERS[kind](), **options)

    def cold_then_warm() -> None:
        controller.reset([0.03, 0.2, 0.03])
        controller.step(state, [0.55] * 50 + [0.7])
        controller.step(state, [0.55] * 40 + [0.7], 10)

    return cold_then_warm


if __name__ == "__main__":
    tasks: dict[str, Callable[[], Any]] = {}
    for line in sys.stdin:
        if line not in tasks:
            tasks[line] = _task(*line.split())
            tasks[line]()  # leaves compiling out
        began = time.perf_counter()
        tasks[line]()
        print(time.perf_counter() - began, flush=True)
