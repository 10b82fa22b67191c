"""Timed experiments. Each compares things within one process, on an otherwise idle machine."""

import dataclasses
import functools
import os
import resource
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from threadpoolctl import threadpool_limits

import pccopt
from studies.experiments.choices import model_named, solver_named
from studies.experiments.command import time_and_memory
from studies.experiments.slsqp import Slsqp

SCENARIO = pccopt.Scenario.load("paper")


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
    known: dict[str, Any] = {"slsqp": Slsqp()}
    for name in set(names) - set(known):
        known[name] = [
            solver_named(name, seed, fallback=False)
            for seed in range(seeds if name.startswith("ce") else 1)
        ]
    instances = pccopt.record_instances(
        SCENARIO, model_named(model, SCENARIO), moves=horizon // hold, hold=hold, count=count
    )
    records = pccopt.benchmark(
        SCENARIO, instances, {name: known[name] for name in names}, starts=starts
    )
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [each | {"peak_mb": peak_mb} for each in records]


def _recording(problem: pccopt.Problem, tried: list[Any]) -> pccopt.Problem:
    class Recording(pccopt.Problem):
        def evaluate(self, moves: Any, *, rough: bool = False) -> Any:
            tried.extend(moves)
            return super().evaluate(moves, rough=rough)

    return Recording(
        **{field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    )


def _idas_step_s(problem: pccopt.Problem, plans: Any, tolerance: float) -> float:
    """Seconds per model step with one IDAS call for each, as in the paper, without networks."""
    model, count = problem.model, len(problem.model.differential_names)
    state, row = casadi.SX.sym("state", len(problem.start)), casadi.SX.sym("row", 4)
    residuals = model.to_casadi()(state, row)
    dae = {
        "x": state[:count],
        "z": state[count:],
        "p": row,
        "ode": residuals[:count],
        "alg": residuals[count:],
    }
    options = {
        "reltol": tolerance,
        "abstolv": list(tolerance * model.state_scale),
        "linear_solver": "csparse",
    }
    integrator = casadi.integrator("idas", "idas", dae, 0, model.sample, options)
    conditions = problem.conditions(plans)
    starts = np.insert(model.rollout(problem.start, conditions)[:, :-1], 0, problem.start, axis=1)
    pairs = list(zip(np.concatenate(starts), np.concatenate(conditions), strict=True))
    return _seconds(lambda: [integrator(x0=s[:count], z0=s[count:], p=p) for s, p in pairs]) / len(
        pairs
    )


def sampler(subset: int, repeats: int) -> dict[str, float]:
    """Time a cross-entropy solve at the paper's settings, and IDAS on a subset of its samples."""
    model, solver = pccopt.HybridModel.load("paper"), pccopt.PaperCrossEntropy()
    problem = pccopt.record_instances(SCENARIO, model, moves=5, count=1)[0].warm
    tried: list[Any] = []
    solver.solve(_recording(problem, tried))
    steps = len(tried) * len(problem.loads)
    result = {"steps": float(steps), "kernel_s": _seconds(lambda: solver.solve(problem), repeats)}
    result["sqp_s"] = _seconds(lambda: pccopt.Sqp(fallback=False).solve(problem), repeats)
    os.environ["PCCOPT_THREADS"] = "1"
    with threadpool_limits(1, "blas"):
        result["kernel_one_core_s"] = _seconds(lambda: solver.solve(problem), repeats)
        batch = np.array(tried[:: max(1, len(tried) // 400)])
        for name, each in (("step_us", model), ("physics_us", model.physics)):
            evaluate = functools.partial(
                dataclasses.replace(problem, model=each).evaluate, batch, rough=True
            )
            result[name] = 1e6 * _seconds(evaluate, 2 * repeats) / batch[..., 0].size
    plans = np.array(tried[:: len(tried) // subset])
    for name, tolerance in (("idas_s", 1e-6), ("idas_loose_s", 1e-4)):
        result[name] = steps * _idas_step_s(problem, plans, tolerance)
    return result


def horizon(moves: int, hold: int, count: int) -> dict[str, float]:
    """Warm solves of the default solver, and the parts of one iteration."""
    model, solver = pccopt.HybridModel.load(SCENARIO.bundle), pccopt.Sqp(fallback=False)
    problems = [
        each.warm
        for each in pccopt.record_instances(SCENARIO, model, moves=moves, hold=hold, count=count)
    ]
    plans: list[pccopt.Plan] = []
    solver.solve(problems[0])
    result = {"solve_s": _seconds(lambda: plans.extend(map(solver.solve, problems))) / count}
    if any(plan.status != "solved" for plan in plans):
        raise RuntimeError(f"a solve with a hold of {hold} failed")
    tracemalloc.start()
    solver.solve(problems[0])
    result["peak_mb"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    result["iterations"] = float(np.mean([plan.iterations for plan in plans]))
    nlp, points = problems[0].nlp(), []
    with threadpool_limits(1, "blas"):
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
            words = ["run", "--hours", str(length), "--out", name]
            result[f"{name}_s"], result[f"{name}_mb"] = time_and_memory(words, folder)
    return result
