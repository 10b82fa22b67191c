"""Time a controller's steps through recorded situations. It uses only what release 2 offers."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import pccopt


class Situation(NamedTuple):
    """What a controller is given at one step. A run of the closed loop begins at sample 0."""

    state: Any
    forecast: Any
    sample: int
    inputs_in_force: Any


class Outcome(NamedTuple):
    """One solve. `functions_s` is the part of a rival's time spent on the model's functions."""

    moves: Any
    solved: bool
    iterations: int
    solve_s: float
    functions_s: float = 0.0


def replay(
    controller: pccopt.Controller, situations: Sequence[Situation], start: str
) -> list[Outcome]:
    """The processor time of each whole step, except the first of each run, which has no plan.

    `start` is "warm", "cold" (reset before each step) or "real-time" (preparation and feedback).
    """
    outcomes = []
    for state, forecast, sample, inputs in situations:
        if start == "cold" or not sample:
            controller.reset(inputs)
        began = time.process_time()
        try:
            if start == "real-time":
                plan = controller.prepare_step(state, forecast, sample).feedback(state).plan
            else:
                plan = controller.step(state, forecast, sample).plan
            step_s = time.process_time() - began
            found = Outcome(np.array(plan.moves), plan.status == "solved", plan.iterations, step_s)
        except pccopt.SolveError:
            found = Outcome(None, False, 0, time.process_time() - began)
        if sample:
            outcomes.append(found)
    return outcomes


def quickest(turns: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Each step's quickest outcome over several replays."""
    return [min(same, key=lambda each: each.solve_s) for same in zip(*turns, strict=True)]
