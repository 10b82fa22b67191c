"""Solvers compared on the same recorded states, with every plan scored by one simulator."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from pccopt.control.problem import Plan, Problem, Solver
from pccopt.control.solvers.cross_entropy import CrossEntropy, PaperCrossEntropy
from pccopt.control.solvers.gradient import Ipopt, Sqp
from pccopt.errors import InputError, SolveError
from pccopt.voyage.controllers import EconomicMPC
from pccopt.voyage.models import PhysicalModel, Simulator
from pccopt.voyage.scenario import Scenario
from pccopt.voyage.steady import steady_state

_INTERVALS_BETWEEN_RECORDS = 3


class Instance(NamedTuple):
    """One problem twice: from the middle of the input box, and from the previous solve's plan."""

    cold: Problem
    warm: Problem


def record_instances(
    scenario: Scenario,
    model: PhysicalModel,
    *,
    moves: int,
    hold: int = 1,
    count: int = 5,
    seed: int = 0,
) -> list[Instance]:
    """Instances along a voyage whose load jumps between 0.3 and 0.9 every 7 to 30 samples.

    The voyage depends on the seed alone, so every horizon and model meets the same states.
    """
    if not 1 <= count <= 10_000 or seed < 0:
        raise InputError("record 1 to 10000 instances, with a seed that is not negative")
    random, every = np.random.default_rng(seed), scenario.samples_per_solve
    pilot = EconomicMPC(scenario, PhysicalModel.exact(scenario), moves=5, hold=every)
    controller, simulator = (
        EconomicMPC(scenario, model, moves=moves, hold=hold),
        Simulator(scenario),
    )
    intervals = count * _INTERVALS_BETWEEN_RECORDS
    loads: list[float] = []
    while len(loads) < (intervals + 5) * every + controller.horizon_samples:
        loads += [random.uniform(0.3, 0.9)] * int(random.integers(7, 31))
    steady = steady_state(scenario, loads[0])
    state, instances = steady.state, []
    pilot.reset(steady.inputs)
    for interval in range(1, intervals + 1):
        sample, recording = (interval - 1) * every, interval % _INTERVALS_BETWEEN_RECORDS == 0
        if recording:
            controller.reset(pilot.memory["inputs"])
            controller.step(state, loads[sample:], sample)
        inputs = pilot.step(state, loads[sample:], sample).inputs
        state = simulator.rollout(
            state, [[*inputs, load] for load in loads[sample : sample + every]]
        )[-1]
        if recording:
            warm = controller.problem(state, loads[sample + every :], sample + every)
            middle = warm.clip((warm.lower + warm.upper) / 2)
            instances.append(Instance(dataclasses.replace(warm, guess=middle, warm=False), warm))
    return instances


def benchmark(
    scenario: Scenario,
    instances: Sequence[Instance],
    solvers: Mapping[str, Solver | Sequence[Solver]],
    *,
    starts: Sequence[str] = ("cold", "warm"),
    progress: bool = False,
) -> list[dict[str, Any]]:
    """One record for each solve. A sequence of solvers under one name stands for several seeds.

    `build_s` is the time of the solver's `prepare`, if it has one, on the first instance.
    """
    simulator, records = Simulator(scenario), []
    for name, given in tqdm(solvers.items(), desc="solvers", disable=not progress, leave=False):
        for repeat, solver in enumerate(given if isinstance(given, Sequence) else [given]):
            first = instances[0].cold
            began = time.perf_counter()
            getattr(solver, "prepare", lambda _: None)(first)
            first.evaluate(first.guess)
            label = {"solver": name, "repeat": repeat, "horizon": len(first.loads)}
            label["build_s"] = time.perf_counter() - began
            for number, instance in enumerate(instances):
                for start in starts:
                    measured = _measure(solver, getattr(instance, start), simulator)
                    records.append({**label, "instance": number, "start": start, **measured})
    return records


def _measure(solver: Solver, problem: Problem, simulator: Simulator) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        plan = solver.solve(problem)
    except SolveError as error:
        plan = Plan(problem.guess, "failed", 0, str(error))
    record: dict[str, Any] = {"solve_s": time.perf_counter() - began, "iterations": plan.iterations}
    record["failed"] = plan.status != "solved" or not problem.allows(plan.moves)
    record |= dict.fromkeys(("model_objective", "objective", "cost", "violation_K"))
    if not record["failed"]:
        record["model_objective"] = float(problem.evaluate(plan.moves).objective)
        record |= {
            key: float(value)
            for key, value in problem.simulate(plan.moves, simulator)._asdict().items()
        }
    return record


def summarise(records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One row for each horizon, solver and start. `gap` is the most over the best plan."""
    best: dict[Any, float] = {}
    groups: dict[Any, list[Mapping[str, Any]]] = {}
    for record in records:
        groups.setdefault((record["horizon"], record["solver"], record["start"]), []).append(record)
        if not record["failed"]:
            case = (record["horizon"], record["instance"])
            best[case] = min(best.get(case, np.inf), record["model_objective"])
    rows = []
    for (horizon, solver, start), group in groups.items():
        good = [each for each in group if not each["failed"]]
        times_s = [each["solve_s"] for each in group]
        gaps = [each["model_objective"] - best[horizon, each["instance"]] for each in good]
        rows.append(
            {
                "horizon": horizon,
                "solver": solver,
                "start": start,
                "solves": len(group),
                "failures": len(group) - len(good),
                "build_s": max(each["build_s"] for each in group),
                "median_s": float(np.median(times_s)),
                "worst_s": max(times_s),
                "iterations": float(np.median([each["iterations"] for each in group])),
                "cost_usd_per_s": float(np.mean([each["cost"] for each in good])) if good else None,
                "violation_K": max((each["violation_K"] for each in good), default=None),
                "gap_usd_per_s": max(gaps, default=None),
            }
        )
    return rows


def standard_solvers(seeds: int) -> dict[str, list[Solver]]:
    if not 1 <= seeds <= 1000:
        raise InputError(f"the samplers need 1 to 1000 seeds, not {seeds}")
    return {
        "ipopt": [Ipopt()],
        "ipopt-full": [Ipopt("full")],
        "sqp": [Sqp()],
        "ce": [CrossEntropy(seed=seed) for seed in range(seeds)],
        "ce-paper": [PaperCrossEntropy(seed=seed) for seed in range(seeds)],
    }
