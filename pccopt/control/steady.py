"""The cheapest steady state, and what it says that a final state is worth."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pccopt.control.costs import FinalPrice
from pccopt.control.instance import Instance, Plan
from pccopt.control.shooting import ShootingNlp
from pccopt.errors import SolveError
from pccopt.numerics.arrays import Array
from pccopt.numerics.slsqp import solve_slsqp
from pccopt.numerics.threads import serial_blas
from pccopt.system.rollout import one_step

# What is left of a change shrinks by this share in each sample, so idle states stay determined.
_LEAK = 1e-9


class SteadyOptimum(NamedTuple):
    """The steady state that costs least, penalties included.

    Attributes:
        inputs: What holds it.
        state: The state.
        cost: The cost of each sample there.
        prices: What a unit more of each state would add to the costs of all later samples.
    """

    inputs: Array
    state: Array
    cost: float
    prices: Array

    @property
    def final_price(self) -> FinalPrice:
        return FinalPrice(self.prices, self.state)


class _SteadyCourse:
    """A steady state in the place of a rollout, differentiated as a fixed point of the step."""

    def __init__(self, problem: Instance, moves: Array, _states: Array | None = None) -> None:
        self._problem, self._rows, self._stage = (
            problem,
            problem.rows(moves),
            problem.costs.terms.stage,
        )
        try:
            state = problem.model.steady_state(problem.conditions(moves)[0], near=problem.start)
        except SolveError:
            state = np.full(len(problem.start), np.nan)
        self.ends = state[None]
        self._points = problem.points(self.ends[:, self._stage.states], self._rows)
        self.values = self._stage.values.each(self._points)

    @functools.cached_property
    def _step(self) -> tuple[Array, Array, Array]:
        """One step's derivatives in its start and in the inputs, and I less the first."""
        count = len(self._problem.model.differential_names)
        by_start, by_inputs = np.split(
            one_step(self._problem.model, self.ends[0], self._rows)[1], [count], axis=1
        )
        return by_start, by_inputs, (1 + _LEAK) * np.eye(count) - by_start[:count]

    @property
    def end_slopes(self) -> Array:
        by_start, by_inputs, settling = self._step
        slopes: Array = by_start @ np.linalg.solve(settling, by_inputs[: len(settling)]) + by_inputs
        return slopes[None]

    @functools.cached_property
    def slopes(self) -> Array:
        moved = self.end_slopes[0]
        tangents = np.vstack([moved[self._stage.states], np.eye(moved.shape[1])])
        return self._stage.dense_slopes(self._points) @ tangents

    def hessians(self, weights: Array, end_weights: Array) -> Array:
        raise NotImplementedError("SLSQP builds its own")

    def prices(self, weights: Array) -> Array:
        """The costate: the change in the sum of `weights` times all later values."""
        by_start, _, settling = self._step
        used, prices = self._stage.states, np.zeros(self.ends.shape[1])
        gradient = self._stage.gradients(self._points, weights)[0, : len(used)]
        prices[: len(settling)] = np.linalg.solve(settling.T, gradient @ by_start[used])
        return prices


def _following(problem: Instance, near: Array) -> Callable[..., _SteadyCourse]:
    """Finds each steady state from the one before."""

    def course(moves: Array, _states: Array | None = None) -> _SteadyCourse:
        nonlocal near
        found = _SteadyCourse(dataclasses.replace(problem, start=near), moves)
        near = found.ends[0] if np.isfinite(found.ends).all() else near
        return found

    return course


def cheapest(problem: Instance, starts: Sequence[Array], *, follow: bool = False) -> SteadyOptimum:
    """For a problem of one sample, whose `start` is near the steady states that are meant.

    To `follow` the search is quicker, but may lead to another branch of steady states.
    """
    with serial_blas():
        courses = [_SteadyCourse(problem, inputs[None]) for inputs in starts]
        objectives = [
            problem.score(inputs[None], course.values, course.ends[0]).objective
            for inputs, course in zip(starts, courses, strict=True)
        ]
        for i in np.argsort(objectives, kind="stable"):
            predict: Callable[..., _SteadyCourse] = functools.partial(_SteadyCourse, problem)
            if follow and np.isfinite(courses[i].ends).all():
                predict = _following(problem, courses[i].ends[0])
            nlp = ShootingNlp(problem, predict=predict)
            result = solve_slsqp(nlp, nlp.start(starts[i][None]), 1e-8, 100)
            reason: str | None = result.message
            if not result.converged or result.multipliers is None:
                continue
            moves = nlp.moves(result.x)
            course = predict(moves)
            reason = dataclasses.replace(problem, start=course.ends[0]).breach(Plan(moves))
            if reason is None:
                weights = nlp.output_weights(result.multipliers.constraints, 1.0)
                cost = float(problem.score(moves, course.values, course.ends[0]).cost)
                return SteadyOptimum(
                    moves[0], course.ends[0], cost, course.prices(weights / weights[0, -1])
                )
    where = ", ".join(
        f"{n} {v:g}"
        for n, v in zip(problem.model.disturbance_names, problem.forecast[0], strict=True)
    )
    raise SolveError(f"no steady optimum was found{f' at {where}' if where else ''}: {reason}")
