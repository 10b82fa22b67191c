"""Benchmark `Controller.step` against fatrop and do-mpc, on the same problems."""

import multiprocessing
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import pccopt
from studies.experiments import situations
from studies.experiments.replay import Outcome, quickest, replay
from studies.experiments.rival_do_mpc import DoMpc
from studies.experiments.rival_fatrop import Fatrop
from studies.experiments.rival_fatrop_rk4 import FatropRk4, explicit_steps
from studies.experiments.rivals import Rival

STARTS = ("cold", "warm")
# As a share of an example's largest objective. It allows for RK4's difference from collocation.
SAME_OPTIMUM = 1e-3
_FINALISTS = 3


def _within_limit(
    rival: Rival, problem: pccopt.Problem, setting: str, repeats: int, limit_s: float
) -> Outcome:
    """Solve in a fork that ends at the limit, as fatrop never returns from a Hessian with a NaN."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(rival.solve(problem, setting, repeats)))
    child.start()
    sender.close()
    # One setting first solves once, untimed, for its multipliers.
    allowed_s, process = limit_s * (repeats + ("optimum" in setting)), psutil.Process(child.pid)
    while not receiver.poll(0.2) and sum(process.cpu_times()[:2]) < allowed_s:
        pass
    found: Outcome = receiver.recv() if receiver.poll() else Outcome(None, False, 0, limit_s)
    child.kill()
    child.join()
    return found


def _formulations(
    name: str, problems: list[pccopt.Problem], compiled: bool
) -> Iterator[tuple[str, Rival]]:
    kind = {"fatrop": Fatrop, "do-mpc": DoMpc}[name]
    yield "collocation", kind(problems[-1], compiled=compiled)
    if name == "fatrop" and (steps := explicit_steps(problems)):
        for each in (1, 2) if steps == 1 else (steps,):  # one step may miss the optimum
            yield f"{each} RK4", FatropRk4(problems[-1], each, compiled=compiled)


def objective_gaps(ours: list[Any], theirs: list[Any]) -> Any:
    """The rival's objectives less ours, as shares of our largest. NaN where either failed."""

    def column(solves: list[Any], key: str) -> Any:
        return np.array([each[key] for each in solves], dtype=float)

    whole, penalties = (column(theirs, key) - column(ours, key) for key in ("objective", "penalty"))
    # On our model, a plan from RK4 misses an active limit by a little, which the penalty magnifies.
    without, size = whole - penalties, np.nanmax(np.abs(column(ours, "objective")))
    is_excused = np.abs(without) < np.minimum(np.abs(whole), SAME_OPTIMUM * size)
    return np.where(is_excused, without, whole) / size


def _best(
    rivals: dict[str, Rival], start: str, solve: Any, ours: list[Any], tuned_on: int
) -> tuple[str, list[Any]]:
    """The setting that misses our optimum least often, and then has the least median time.

    If it misses only on instances that it was not tuned on, the next best are tried too.
    """

    def rank(solves: dict[int, Any]) -> tuple[int, float]:
        gaps = objective_gaps(ours, [solves.get(k, each) for k, each in enumerate(ours)])
        missed = sum(not gaps[k] <= SAME_OPTIMUM for k in solves)
        return missed, float(np.median([each["solve_s"] for each in solves.values()]))

    numbers = range(len(ours))
    tried = {
        f"{form}, {setting}": (rival, setting, dict[int, Any]())
        for form, rival in rivals.items()
        for setting in rival.settings
        if start == "warm" or "optimum" not in setting
    }
    for k in numbers[:: len(ours) // tuned_on]:  # in turns, so that a busy spell slows them all
        for rival, setting, solves in tried.values():
            solves[k] = solve(rival, setting, k)
    finals = {}
    for name in sorted(tried, key=lambda name: rank(tried[name][2]))[:_FINALISTS]:
        rival, setting, solves = tried[name]
        finals[name] = {k: solves.get(k) or solve(rival, setting, k) for k in numbers}
        if rank(solves)[0] or not rank(finals[name])[0]:
            break
    best = min(finals, key=lambda name: rank(finals[name]))
    return best, list(finals[best].values())


def race(
    example: str,
    options: dict[str, int],
    rival: str,
    count: int,
    tuned_on: int,
    repeats: int,
    limit_s: float,
    compiled: bool,
) -> dict[str, Any]:
    """For each start, our solves and the rival's under its best formulation and setting."""
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of CasADi
    loaded = pccopt.examples.load(example, **options)
    met = situations.record(loaded, count)
    problems = {start: situations.problems(loaded, met, start) for start in STARTS}
    rivals = dict(_formulations(rival, problems["warm"], compiled))
    controller, result = loaded.controller(), {}
    for start, own in problems.items():

        def solve(solver: Rival, setting: str, number: int, own: Any = own) -> dict[str, Any]:
            outcome = _within_limit(solver, own[number], setting, repeats, limit_s)
            return situations.scored(own[number], outcome)

        steps = quickest([replay(controller, met, start) for _ in range(max(repeats, 2))])
        ours = list(map(situations.scored, own, steps))
        setting, theirs = _best(rivals, start, solve, ours, tuned_on)
        result[start] = {"setting": setting, "ours": ours, "theirs": theirs}
    return result
