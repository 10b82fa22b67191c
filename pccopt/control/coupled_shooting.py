"""Shooting on a coupled problem: the sum of its scenarios' problems, with shared inputs."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.condensing import Condensing
from pccopt.control.coupled import CoupledInstance, changed
from pccopt.control.horizon import MAX_TREE_INPUTS
from pccopt.control.instance import Instance
from pccopt.control.plan import Plan
from pccopt.control.shooting import Shooting, unfinished
from pccopt.errors import InputError
from pccopt.optimize.dense_sqp import SqpResult
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.l1_problem import Point
from pccopt.optimize.nlp import NlpResult
from pccopt.optimize.stopwatch import Stopwatch

Part = TypeVar("Part", bound=Shooting)


class CoupledShooting(Generic[Part]):
    """The variables are the distinct inputs, and then all the other variables of each part.

    Attributes:
        parts: A shooting problem for each scenario, whose objective includes its probability.
        places: For each part, where its variables are among these.
    """

    def __init__(
        self,
        problem: CoupledInstance,
        states: Array | None,
        new_part: Callable[[Instance, Array | None], Part],
    ) -> None:
        self.problem, self._has_states, tree = problem, states is not None, problem.tree
        self._moves = np.arange(len(tree.holds)) if states is None else tree.move_of_interval
        self._shared, shared_of = np.unique(tree.variable_of, return_inverse=True)
        guesses = [None] * tree.scenarios if states is None else problem.by_scenario(states)
        self.parts = [*map(new_part, self._part_problems(), guesses)]
        self.places: list[Indices] = []
        self.count = len(self._shared)
        for part, shared in zip(self.parts, shared_of.reshape(tree.variable_of.shape), strict=True):
            places = np.full(part.count, -1)
            places[part.input_places] = shared[self._moves]
            own = np.flatnonzero(places < 0)
            places[own], self.count = self.count + np.arange(len(own)), self.count + len(own)
            self.places.append(places)
        self._all_places = np.concatenate(self.places)
        self.stopwatch = self.parts[0].stopwatch

    def _part_problems(self) -> Iterator[Instance]:
        """A limit on a shared move is stated once, and none is needed on a constant input."""
        problem, tree = self.problem, self.problem.tree
        for scenario, part in enumerate(problem.split_parts if self._has_states else problem.parts):
            is_own = tree.nodes.scenario[tree.nodes.of[scenario, self._moves]] == scenario
            is_stated = np.outer(is_own, np.logical_not(tree.is_constant))
            is_stated[0] = True  # which is a bound
            steps = np.where(is_stated, part.largest_moves, np.inf)
            yield changed(part, largest_moves=steps, time_budget_s=math.inf)

    @property
    def stopwatch(self) -> Stopwatch:
        return self.parts[0].stopwatch

    @stopwatch.setter
    def stopwatch(self, shared: Stopwatch) -> None:
        for part in self.parts:
            part.stopwatch = shared

    def _each(self, x: Array) -> Iterator[tuple[Part, Array]]:
        return zip(self.parts, (x[places] for places in self.places), strict=True)

    def _part_moves(self, moves: Array) -> Iterator[tuple[Part, Array]]:
        return zip(self.parts, moves[self.problem.tree.nodes.of[:, self._moves]], strict=True)

    def _merged(self, points: list[Array]) -> Array:
        x = np.empty(self.count)
        x[self._all_places] = np.concatenate(points)
        return x

    def _summed(self, gradients: list[Array]) -> Array:
        return np.bincount(self._all_places, np.concatenate(gradients), self.count).astype(float)

    def _tightest(self, lowers: list[Array], uppers: list[Array]) -> Array:
        bounds = np.outer([-np.inf, np.inf], np.ones(self.count))
        np.maximum.at(bounds[0], self._all_places, np.concatenate(lowers))
        np.minimum.at(bounds[1], self._all_places, np.concatenate(uppers))
        return bounds

    def moves(self, x: Array) -> Array:
        """The plan that x stands for."""
        moves = np.empty_like(self.problem.guess)
        for (part, own), nodes in zip(self._each(x), self.problem.tree.nodes.of, strict=True):
            moves[nodes[self._moves]] = part.moves(own)
        return self.problem.clip(moves)

    def plan(self, result: NlpResult | SqpResult, method: str) -> Plan:
        problem, about = self.problem, (result.iterations, result.message)
        plan = Plan(problem.guess, "failed", *about, method=method)
        if result.converged:
            ends = [part.ends(own) for part, own in self._each(result.x) if self._has_states]
            plan = Plan(
                self.moves(result.x), "solved", *about, np.vstack(ends) if ends else None, method
            )
        elif result.message == OUT_OF_TIME:
            plan = unfinished(problem, self.moves(result.x), result.iterations, method)
        return dataclasses.replace(plan, phases_s=dict(self.stopwatch.seconds))


class CoupledCondensing(CoupledShooting[Condensing]):
    """What `Condensing` is to the SQP method. A part is differentiated in its own moves."""

    def __init__(self, problem: CoupledInstance) -> None:
        if problem.guess.size > MAX_TREE_INPUTS:
            raise InputError(
                f"condensing takes at most {MAX_TREE_INPUTS} inputs in all the nodes of a "
                f"tree, not {problem.guess.size}; use the backend 'riccati', or fewer scenarios"
            )
        super().__init__(problem, None, lambda part, _: Condensing(part))
        self.bounds = self._tightest(*([part.bounds[i] for part in self.parts] for i in (0, 1)))
        self.prices = np.concatenate([part.prices for part in self.parts])
        self._firsts = np.cumsum([0, *(len(part.prices) for part in self.parts)])
        self.neighbours: Indices = np.argsort(
            self._shared % len(problem.previous_inputs), kind="stable"
        )[None]
        self.lanes = self.parts[0].lanes
        # For each part, the derivative of its directions in those of the whole problem.
        self._variables = [np.eye(self.count)[places] for places in self.places]
        self._directions = self._variables

    def _by_part(self, rows: Array) -> list[Array]:
        return np.split(rows, self._firsts[1:-1])

    def point(self, moves: Array) -> Array:
        return self._merged([part.point(own) for part, own in self._part_moves(moves)])

    def evaluate(self, x: Array, _near: Point | None = None) -> Point:
        points = [part.evaluate(own) for part, own in self._each(x)]

        def differentiate() -> tuple[Array, Array]:
            gradients, jacobians = zip(*(each.derivatives for each in points), strict=True)
            return self._summed([*gradients]), np.vstack(
                [*map(np.matmul, jacobians, self._variables)]
            )

        inequalities = np.concatenate([each.inequalities for each in points])
        return Point(x, sum(each.cost for each in points), inequalities, differentiate)

    def first_multipliers(self, inequalities: Array) -> Array:
        return np.concatenate(
            [*map(Condensing.first_multipliers, self.parts, self._by_part(inequalities))]
        )

    def lagrangian_gradient(self, x: Array, multipliers: Array) -> Array:
        pairs = zip(self._each(x), self._by_part(multipliers), strict=True)
        return self._summed([part.lagrangian_gradient(own, each) for (part, own), each in pairs])

    def restrict(self, x: Array, basis: Array) -> Array:
        jacobians, self._directions = [], []
        for (part, own), places in zip(self._each(x), self.places, strict=True):
            used = np.count_nonzero(basis[places], axis=0) > 0
            if used.any():
                own_basis, directions = basis[places][:, used], np.eye(len(used))[used]
            else:  # a part needs one direction
                own_basis, directions = np.eye(len(places), 1), np.zeros((1, len(used)))
            self._directions.append(directions)
            jacobians.append(part.restrict(own, own_basis) @ directions)
        return np.vstack(jacobians)

    def _hessian(self, of_part: Callable[..., Array], x: Array, multipliers: Array) -> Array:
        each = zip(self._each(x), self._by_part(multipliers), self._directions, strict=True)
        total: Array = np.sum(
            [d.T @ of_part(part, own, m) @ d for (part, own), m, d in each], axis=0
        )
        return total

    def exact_hessian(self, x: Array, multipliers: Array) -> Array:
        return self._hessian(Condensing.exact_hessian, x, multipliers)

    def gauss_newton_hessian(self, x: Array, multipliers: Array) -> Array:
        return self._hessian(Condensing.gauss_newton_hessian, x, multipliers)
