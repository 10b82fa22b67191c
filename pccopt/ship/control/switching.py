"""On/off logic for the capture plant. It is a discrete decision, so it is made outside the NLP."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pccopt.control.problem import Problem
from pccopt.control.steady import SteadyOptimum
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Period
from pccopt.ship.sensors import TANK

# The share of the objective that another guess must gain to be worth a cold solve.
_CLEAR_GAIN = 0.02


def _is_full(problem: Problem, model: PhysicalModel, period: Period, best: SteadyOptimum) -> bool:
    """Whether the tank lacks the room for one more move at the steady optimum."""
    limits = period.limits
    found = model.quantities(best.state, [*best.inputs, *problem.forecast[0]])
    move_s = model.sample_s * (problem.move_of == 0).sum()
    after_t = problem.start[model.index(TANK)] + found["co2_stored_kg_per_s"][0] * move_s / 1e3
    return bool(limits.tank_penalty_usd_per_t_s > 0 and after_t > limits.tank_t)


def switched(
    problem: Problem,
    model: PhysicalModel,
    period: Period,
    optima: Sequence[Sequence[SteadyOptimum | None]],
) -> Problem:
    """Warm-start from the steady optima, or from the plant at rest, if that beats the last plan.

    `optima` has one for each scenario and control interval. A tank that is full in any scenario
    holds the plant at rest. The optimum would hold it on the very edge of boiling, where solves
    fail.
    """
    steady = problem.guess.copy()
    rows = problem.scenario_moves(np.indices(steady.shape)[0])[..., 0].astype(int)
    for own_rows, own in zip(rows, optima, strict=True):
        for row, best in zip(own_rows, own, strict=True):
            if best:
                steady[row] = best.inputs
    plans = problem.clip(np.array([problem.guess, steady, problem.lower]))
    firsts = zip(problem.scenarios, (own[0] for own in optima), strict=True)
    if any(best and _is_full(scenario, model, period, best) for scenario, best in firsts):
        rest = plans[-1]
        return dataclasses.replace(problem, guess=rest, lower=rest, upper=rest, guess_states=None)
    objectives = problem.evaluate(plans).objective
    if objectives[0] <= objectives.min() + _CLEAR_GAIN * abs(objectives.min()):
        return problem
    guess = plans[objectives.argmin()]
    return dataclasses.replace(problem, guess=guess, warm=False, guess_states=None)
