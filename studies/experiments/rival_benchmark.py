"""Benchmark pccopt's solvers against fatrop and do-mpc, interleaved on the same problems."""

import multiprocessing
import time
import warnings
from typing import Any

import numpy as np

import pccopt
from studies.experiments import reactor
from studies.experiments.choices import solver_named
from studies.experiments.rivals import DoMpc, Fatrop, Outcome, Rival

RIVALS = {"fatrop": Fatrop, "do-mpc": DoMpc}
STARTS = ("cold", "warm")
VESSEL_LIMIT_S = 60.0


def _instances(plant: str, moves: int, hold: int, count: int) -> Any:
    if plant == "Klatt-Engell":
        controller, samples = reactor.our_controller(pccopt.Sqp())[1], 7 * count
        return pccopt.control_loop(
            controller, samples, reactor.set_points(samples, True),
            start_inputs=reactor.FIRST_INPUTS, record=count,
        ).instances  # fmt: skip
    scenario = pccopt.Scenario.load(plant)
    model = pccopt.PhysicalModel.exact(scenario)
    return pccopt.record_instances(scenario, model, moves=moves, hold=hold, count=count)


def _ours(name: str, problem: pccopt.Problem) -> Outcome:
    solver, began = solver_named(name, fallback=False), time.perf_counter()
    plan = solver.solve(problem)
    return Outcome(
        plan.moves, plan.status == "solved", plan.iterations, time.perf_counter() - began, 0
    )


def _within_limit(rival: Rival, problem: pccopt.Problem, setting: str) -> Outcome:
    """Solve with a time limit, in a fork, as fatrop never returns from a Hessian with a NaN."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(rival.solve(problem, setting)))
    child.start()
    # This setting first solves once, untimed, for its multipliers.
    arrived = receiver.poll(VESSEL_LIMIT_S * (1 + ("optimum" in setting)))
    found = receiver.recv() if arrived else Outcome(problem.guess, False, 0, VESSEL_LIMIT_S, 0)
    child.kill()
    child.join()
    return found


def race(
    plant: str, moves: int, hold: int, count: int, tuned_on: int, compiled: bool
) -> list[dict[str, Any]]:
    """A record for each solve. Each rival is tuned on the first `tuned_on` instances."""
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of CasADi
    instances, records = _instances(plant, moves, hold, count), []

    def record(solver: str, setting: str, start: str, number: int, found: Outcome) -> Any:
        objective = float(getattr(instances[number], start).evaluate(found.moves).objective)
        about = {"solver": solver, "setting": setting, "start": start, "instance": number}
        return about | found._replace(moves=None)._asdict() | {"objective": objective}

    def slowness(own: list[Any]) -> tuple[int, float]:
        return sum(not r["solved"] for r in own), float(np.median([r["solve_s"] for r in own]))

    solve = _within_limit if plant == "vessel" else Rival.solve
    for name, kind in RIVALS.items():
        rival = kind(instances[0].warm, compiled=compiled)
        for start in STARTS:
            tried: dict[str, list[Any]] = {
                setting: []
                for setting in kind.settings
                if start == "warm" or "optimum" not in setting
            }
            for number, pair in enumerate(instances):
                problem = getattr(pair, start)
                if number == tuned_on:
                    best = min(tried, key=lambda setting: slowness(tried[setting]))
                    tried = {best: tried[best]}
                for setting, own in tried.items():
                    own.append(record(name, setting, start, number, solve(rival, problem, setting)))
                records += [
                    record(s, "", start, number, _ours(s, problem)) for s in ("sqp", "ipopt")
                ]
            records += min(tried.values(), key=slowness)
        del rival  # it holds gigabytes
    return records
