"""Steady states, and the cheapest one at a load."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pccopt.control.costs import StageCosts
from pccopt.control.problem import Problem
from pccopt.control.shooting import ShootingNlp
from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array
from pccopt.numerics.slsqp import solve_slsqp
from pccopt.numerics.threads import serial_blas
from pccopt.system.rollout import Rollout
from pccopt.voyage.accounts import account, unmet_demands
from pccopt.voyage.models import PhysicalModel, checked_conditions
from pccopt.voyage.scenario import Scenario


@dataclass(frozen=True)
class SteadyState:
    """`values` holds named results, and `unmet` a sentence for each limit that is not met."""

    inputs: Array
    state: Array
    values: dict[str, float]
    unmet: list[str]


class _SteadyPrediction:
    """A steady state in the place of a rollout, differentiated as a fixed point of the step."""

    def __init__(self, problem: Problem, moves: Array, near: Array) -> None:
        self._problem, self._moves = problem, moves
        try:
            self.state = problem.model.steady_state(problem.conditions(moves)[0], near=near)
        except SolveError:
            self.state = np.full(len(near), np.nan)
        self.outputs = self.state[problem.model.equations.output_states] * problem.gains

    @functools.cached_property
    def jacobian(self) -> Array:
        problem, equations = self._problem, self._problem.model.equations
        count = equations.dae.differential
        step = Rollout(problem.model, self.state, problem.rows(self._moves), problem.move_of)
        slopes = step.transition(0)[:count]
        moved = np.linalg.solve((1 + 1e-9) * np.eye(count) - slopes[:, :count], slopes[:, count:])
        return moved[equations.output_states] * problem.gains[..., None]


def _cheapest(scenario: Scenario, model: PhysicalModel, load: float) -> Array:
    period = scenario.periods_at(0, 1)
    lower, upper = period[0].limits.input_bounds()[:, None]
    middle = (lower + upper) / 2
    near = model.steady_state([*middle[0], load])
    costs = StageCosts.economic(period, model.co2_produced(np.array([load])))
    free = np.full((1, 3), np.inf)
    problem = Problem(
        model,
        near,
        np.array([load]),
        np.zeros(1, dtype=int),
        costs,
        lower,
        upper,
        free,
        middle[0],
        middle,
    )
    predict = functools.partial(_SteadyPrediction, problem, near=near)
    shares = itertools.product((0.1, 0.5, 0.9), (0.0, 0.5), (0.5,))
    starts = [lower + np.array(share) * (upper - lower) for share in shares]
    starts.sort(key=lambda moves: float(problem.score(moves, predict(moves).outputs).objective))
    for start in starts:
        nlp = ShootingNlp(problem, predict)
        plan = nlp.plan(solve_slsqp(nlp, nlp.start(start), 1e-8, 100))
        if plan.status == "solved":
            return np.array(plan.moves[0])
    raise SolveError(f"no steady optimum was found at load {load:g}: {plan.message}")


def steady_state(
    scenario: Scenario,
    load: float,
    inputs: ArrayLike | None = None,
    *,
    model: PhysicalModel | None = None,
) -> SteadyState:
    """The steady state at these inputs or else the cheapest, by default on the exact model."""
    model = model or PhysicalModel.exact(scenario)
    model.check_fits(scenario)
    if inputs is None:
        checked_conditions([1, 0, 0, load])
        with serial_blas():
            inputs = _cheapest(scenario, model, load)
    if np.shape(inputs) != (3,):
        raise InputError("inputs are three numbers: solvent flow, turbine fuel and seawater flow")
    conditions = checked_conditions([np.append(inputs, load)])
    state = model.steady_state(conditions[0])
    periods = scenario.periods_at(0, 1)
    columns = account(model, periods, state[None], conditions)
    values = {name: float(column[0]) for name, column in columns.items()}
    produced = values["co2_produced_kg_per_s"]
    values["capture_rate"] = 1 - values["co2_released_kg_per_s"] / produced if produced else np.nan
    return SteadyState(conditions[0, :3], state, values, [d.text() for d in unmet_demands(columns)])
