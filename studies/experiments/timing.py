"""Timed experiments. Each compares things within one process, on an otherwise idle machine."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import pccopt
from pccopt.control.benchmark import standard_solvers
from pccopt.control.shooting import ShootingNlp
from pccopt.numerics.idas import Idas
from pccopt.numerics.threads import serial_blas
from pccopt.voyage.hybrid_model import load_model
from studies.experiments.do_mpc_solver import DoMpc
from studies.experiments.slsqp import Slsqp

SCENARIO = pccopt.Scenario.load("paper")
_NEAR = {"mu_init": 1e-4, "bound_push": 1e-6, "bound_frac": 1e-6}
# do-mpc gets each of these, and its best is the baseline.
DO_MPC_OPTIONS: dict[str, dict[str, Any]] = {
    "do-mpc, perturbed": {"perturb_always_cd": "yes", **_NEAR},
    "do-mpc, pivoting": {"mumps_pivtol": 1e-2, **_NEAR},
    "do-mpc, adaptive": {
        "perturb_always_cd": "yes",
        "mu_strategy": "adaptive",
        "mumps_scaling": 0,
        **_NEAR,
    },
}


def _seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    times_s = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began)
    return float(np.median(times_s))


def solvers(
    model: str,
    horizon: int,
    names: list[str],
    count: int,
    seeds: int,
    starts: list[str],
    hold: int = 1,
) -> list[dict[str, Any]]:
    known: dict[str, Any] = {**standard_solvers(seeds), "slsqp": Slsqp()}
    known |= {name: DoMpc(options) for name, options in DO_MPC_OPTIONS.items()}
    instances = pccopt.record_instances(
        SCENARIO, load_model(model, SCENARIO), moves=horizon // hold, hold=hold, count=count
    )
    return pccopt.benchmark(
        SCENARIO, instances, {name: known[name] for name in names}, starts=starts
    )


def _recording(problem: pccopt.Problem, tried: list[Any]) -> pccopt.Problem:
    class Recording(pccopt.Problem):
        def evaluate(self, moves: Any, *, rough: bool = False) -> Any:
            tried.extend(moves)
            return super().evaluate(moves, rough=rough)

    return Recording(
        **{field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    )


def _torch_correction(model: pccopt.HybridModel) -> Any:
    import torch

    from pccopt.hybrid.training import TorchCorrection

    networks = []
    for layers in (model.correction.inference, model.correction.residual):
        first, last = (torch.nn.Linear(*layer.weights.shape).double() for layer in layers)
        for module, layer in zip((first, last), layers, strict=True):
            module.load_state_dict(
                {"weight": torch.tensor(layer.weights.T), "bias": torch.tensor(layer.biases)}
            )
        networks.append(torch.nn.Sequential(first, torch.nn.Tanh(), last).requires_grad_(False))
    correction = TorchCorrection(networks[0], networks[1], model.card.scaling)
    return lambda states, rows: correction(torch.tensor(states), torch.tensor(rows[:, :4])).numpy()


def _papers_way(problem: pccopt.Problem, plans: Any, tolerance: float, correction: Any) -> float:
    """Seconds for each model step: one IDAS call for each, and the networks in batches."""
    model, count = problem.model, problem.model.equations.dae.differential
    integrator = Idas(model.equations.dae, model.sample_s, tolerance).integrator(1)
    states, began = np.tile(problem.start, (len(plans), 1)), time.perf_counter()
    for rows in problem.rows(plans).transpose(1, 0, 2):
        ends = [
            integrator(x0=s[:count], z0=s[count:], p=p) for s, p in zip(states, rows, strict=True)
        ]
        states = correction(states, rows) + [
            np.vstack([end["xf"], end["zf"]]).ravel() for end in ends
        ]
    return (time.perf_counter() - began) / plans[..., 0].size


def sampler(subset: int, repeats: int) -> dict[str, float]:
    """One solve at the paper's settings, against its way on a subset of the very same samples."""
    model, solver = pccopt.HybridModel.load("paper"), pccopt.PaperCrossEntropy()
    problem = pccopt.record_instances(SCENARIO, model, moves=5, count=1)[0].warm
    tried: list[Any] = []
    solver.solve(_recording(problem, tried))
    steps = len(tried) * len(problem.loads)
    result = {"steps": float(steps), "kernel_s": _seconds(lambda: solver.solve(problem), repeats)}
    result["ipopt_s"] = _seconds(lambda: pccopt.Ipopt().solve(problem), repeats)
    os.environ["PCCOPT_THREADS"] = "1"
    with serial_blas():
        result["kernel_one_core_s"] = _seconds(lambda: solver.solve(problem), repeats)
        result |= _kernel_parts(problem, np.array(tried))
    plans, correction = np.array(tried[:: len(tried) // subset]), _torch_correction(model)
    for name, tolerance in (("idas_s", 1e-6), ("idas_loose_s", 1e-4)):
        result[name] = steps * _papers_way(problem, plans, tolerance, correction)
    return result


def _kernel_parts(problem: pccopt.Problem, plans: Any) -> dict[str, float]:
    """Where a step's time goes on one core, and the arithmetic rates beside a dense product's."""
    model: Any = problem.model
    rows = problem.rows(plans[:: max(1, len(plans) // 400)])
    starts = model.advance(np.tile(problem.start, (len(rows), 1)), rows[:, 0])[0]
    rows = np.ascontiguousarray(rows[:, 1])
    ends, stages = model.advance(starts, rows)
    step_s = _seconds(lambda: model.advance(starts, rows, rough=True), 21) / len(rows)
    networks_s = _seconds(lambda: model.correction.apply(ends, starts, rows, rough=True), 21) / len(
        rows
    )
    factor_s = _seconds(lambda: model.radau.linearise(stages[:32], rows[:32]), 101) / (
        32 * model.elements
    )
    weights = sum(
        layer.weights.size for layer in model.correction.inference + model.correction.residual
    )
    result = {"step_us": 1e6 * step_s, "networks_us": 1e6 * networks_s, "factor_us": 1e6 * factor_s}
    result["networks_gflops"] = 2e-9 * weights / networks_s
    result["factor_gflops"] = 1e-9 * model.radau.operations_to_factor() / factor_s
    for name, kind in (("peak_gflops", np.float64), ("peak_single_gflops", np.float32)):
        matrix = np.ones((1000, 1000), kind)
        result[name] = 2 / _seconds(lambda matrix=matrix: matrix @ matrix, 5)  # type: ignore[misc]
    return result


def horizon(hold: int, count: int) -> dict[str, float]:
    """Warm solves of the default solver with ten moves, and the parts of one iteration."""
    model, solver = pccopt.HybridModel.load(SCENARIO.bundle), pccopt.Ipopt()
    problems = [
        each.warm
        for each in pccopt.record_instances(SCENARIO, model, moves=10, hold=hold, count=count)
    ]
    plans: list[pccopt.Plan] = []
    result = {"solve_s": _seconds(lambda: plans.extend(map(solver.solve, problems))) / count}
    if any(plan.status != "solved" for plan in plans):
        raise RuntimeError(f"a solve with a hold of {hold} failed")
    tracemalloc.start()
    solver.solve(problems[0])
    result["peak_mb"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    result["iterations"] = float(np.mean([plan.iterations for plan in plans]))
    nlp, points = ShootingNlp(problems[0]), []
    with serial_blas():
        result["rollout_s"] = _seconds(lambda: points.append(nlp.start(problems[0].guess)))
        result["jacobian_s"] = _seconds(lambda: nlp.jacobian(points[0]))
        result["hessian_s"] = _seconds(
            lambda: nlp.hessian(points[0], -np.ones(len(nlp.constraint_lower)), 1)
        )
    return result


def main_job(hours: float) -> dict[str, float]:
    """`pccopt run` from an empty cache, then a second start through its first solve."""
    with tempfile.TemporaryDirectory() as folder:
        result: dict[str, float] = {}
        for name, length in (("first", hours), ("second", 0.01)):
            command = [sys.executable, "-m", "pccopt", "run", "--json", "--hours", str(length)]
            began = time.perf_counter()
            child = subprocess.Popen(
                [*command, "--out", f"{folder}/{name}"],
                env=os.environ | {"PCCOPT_CACHE": folder},
                stdout=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise RuntimeError(f"pccopt run ended with status {status}")
            result |= {
                f"{name}_s": time.perf_counter() - began,
                f"{name}_mb": usage.ru_maxrss / 1024,
            }
    return result
