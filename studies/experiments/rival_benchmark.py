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
        yield f"{steps} RK4", FatropRk4(problems[-1], steps, compiled=compiled)


def _rank(outcomes: list[Outcome]) -> tuple[int, float]:
    return sum(not each.solved for each in outcomes), float(
        np.median([e.solve_s for e in outcomes])
    )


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
    """For each start, our solves and the rival's under its best formulation and setting.

    The best has the fewest failures, and then the least median, on `tuned_on` instances. If
    it fails only on other instances, the next best are tried too.
    """
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of CasADi
    loaded = pccopt.examples.load(example, **options)
    met = situations.record(loaded, count)
    problems = {start: situations.problems(loaded, met, start) for start in STARTS}
    rivals = dict(_formulations(rival, problems["warm"], compiled))
    controller, result = loaded.controller(), {}
    for start, own in problems.items():

        def solves(choice: tuple[str, str], chosen: list[pccopt.Problem]) -> list[Outcome]:
            solver, setting = rivals[choice[0]], choice[1]
            return [_within_limit(solver, each, setting, repeats, limit_s) for each in chosen]

        tried = {
            (form, setting): solves((form, setting), own[:: count // tuned_on][:tuned_on])
            for form, solver in rivals.items()
            for setting in solver.settings
            if start == "warm" or "optimum" not in setting
        }
        finals = {}
        for choice in sorted(tried, key=lambda choice: _rank(tried[choice]))[:_FINALISTS]:
            finals[choice] = tried[choice] if tuned_on == count else solves(choice, own)
            if all(each.solved for each in finals[choice]) or _rank(tried[choice])[0]:
                break
        best = min(finals, key=lambda choice: _rank(finals[choice]))
        ours = quickest([replay(controller, met, start) for _ in range(max(repeats, 2))])
        result[start] = {"setting": ", ".join(best)} | {
            side: [
                situations.scored(problem, each)
                for problem, each in zip(own, outcomes, strict=True)
            ]
            for side, outcomes in (("ours", ours), ("theirs", finals[best]))
        }
    return result
