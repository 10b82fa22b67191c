"""Gauss-Newton SQP on a moving-horizon estimator's window, and the next arrival cost."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.estimation.losses import Loss
from pccopt.estimation.smoother import Inequalities, Smoothed, Smoother, constrained
from pccopt.estimation.window import Jacobians, Trajectory, Window, WindowModel

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 12
_SUFFICIENT_DECREASE = 0.1
# A predicted decrease of 0.5 is a step of one standard deviation of the estimate.
_CONVERGED = 1e-6  # for each entry of a node, and relative to the cost
_ACCEPTABLE = 1e-2
# Of an entry's standard deviation after a reset. On a bound, a square root has no derivative.
_BOUND_MARGIN = 1e-8
# Of an entry's size: how far a bound may be missed, and the least spread that scales a penalty.
_INFEASIBLE = 1e-6
_LEAST_SPREAD = 1e-4
_PENALTY_FLOOR = 0.1
_JITTER = 1e-12
_PROBED_DIRECTIONS = 2
# A second start must lower the cost by this much, or it has found the same minimum.
_BETTER = 1e-3


class Solution(NamedTuple):
    """The optimum, with the last QP, which was posed at `linearised`.

    Attributes:
        trajectory: The estimates.
        cost: The objective there.
        linearised: The iterate before, which differs by less than the tolerance.
        jacobians: At that iterate, like the loss's `weights`.
        smoother: The factorisation of the QP.
        forces: What the bounds that leave with the first sample exert on its two nodes.
    """

    trajectory: Trajectory
    cost: float
    linearised: Trajectory
    jacobians: Jacobians
    weights: Array
    smoother: Smoother
    forces: Array

    @property
    def evidence(self) -> float:
        """The log likelihood of the readings, in Laplace's approximation, but for a constant."""
        return -self.cost - self.smoother.log_determinant() / 2


class Probe(NamedTuple):
    """The model one standard deviation from the optimum, and its departure from the linear one."""

    trajectory: Trajectory
    end_errors: Array
    reading_errors: Array


class WindowSolver:
    """Minimises the arrival cost, the process noise and the loss of the readings, within bounds.

    Args:
        model: The model along the window.
        window: The data, with an initial guess.
        loss: That of the readings.
        bounds: The lower and the upper ones of a node, and then of the algebraic states.
        sizes: The size of each entry of a node, and then of the algebraic states.
        spreads: The standard deviation of each entry of a node after a reset.
    """

    def __init__(
        self,
        model: WindowModel,
        window: Window,
        loss: Loss,
        bounds: Array,
        sizes: Array,
        spreads: Array,
    ) -> None:
        self._model, self.window, self._loss = model, window, loss
        self._size = size = len(spreads)
        self._sizes, self._spreads = np.where(sizes > 0, sizes, 1.0), spreads
        margin = np.minimum(_BOUND_MARGIN * spreads, (bounds[1] - bounds[0])[:size] / 2)
        self._bounds = bounds.copy()
        self._bounds[:, :size] += np.outer([1, -1], margin)
        deviations = np.sqrt(np.maximum(window.covariance.diagonal(), 0))
        self._held = deviations == 0
        divisors = np.where(self._held, np.inf, deviations)
        correlation = window.covariance / np.outer(divisors, divisors)
        np.fill_diagonal(correlation, 1 + _JITTER)
        try:
            factor = np.linalg.cholesky(correlation)
            self._whitening = scipy.linalg.solve_triangular(
                factor, np.diag(1 / divisors), lower=True
            )
        except np.linalg.LinAlgError:  # rounding has made a singular covariance indefinite
            values, vectors = np.linalg.eigh(correlation)
            factor = vectors * np.sqrt(np.maximum(values, _JITTER))
            self._whitening = vectors.T / np.sqrt(np.maximum(values, _JITTER))[:, None] / divisors
        self._initial = factor @ factor.T * np.outer(deviations, deviations)
        # Each bound at each node, but for those of the first node that nothing can move.
        finite = np.tile(np.isfinite(bounds), (len(window.nodes), 1, 1))
        finite[0, :, size:], finite[0, :, :size] = False, finite[0, :, :size] & ~self._held
        self._nodes, sides, self._entries = np.nonzero(finite)
        self._signs, self._limits = 1 - 2 * sides, self._bounds[sides, self._entries]

    def best(self) -> tuple[Solution, list[Probe]]:
        """The best of the warm start and, where the model is far from linear, of other starts.

        Raises:
            SolveError: The warm start has led to no solution.
        """
        solution = self.solve()
        probes = self._probes(solution)
        found = solution
        for probe in probes:
            passed_on = solution.jacobians.readings @ probe.end_errors[..., None]
            errors = solution.weights * (np.abs(probe.reading_errors) + np.abs(passed_on[..., 0]))
            if (errors**2).sum() > 1:
                with contextlib.suppress(SolveError):
                    other = self.solve(probe.trajectory)
                    found = other if other.cost < found.cost - _BETTER else found
        return found, probes if found is solution else self._probes(found)

    def solve(self, start: Trajectory | None = None) -> Solution:
        """The local minimum, by default from the window's own guess."""
        at, jacobians = self._linearised(start)
        try:
            with np.errstate(over="raise", invalid="raise"):
                return self._iterate(at, jacobians)
        except (np.linalg.LinAlgError, FloatingPointError, ValueError) as error:
            raise SolveError(f"its QP could not be solved ({error})") from None

    def linear_evidence(self) -> float:
        """What `Solution.evidence` would be without bounds, if the model were linear."""
        at, jacobians = self._linearised(None)
        weights = self._loss.weights(at.residuals)
        readings = weights[..., None] * jacobians.readings
        noise = self.window.process_noise
        smoother = Smoother(self._initial, jacobians.transitions, noise, readings)
        free = smoother.solve(*self._data(at, weights), np.zeros((*at.nodes.shape, 1)))
        return -self._modelled(at, weights, readings, free) - smoother.log_determinant() / 2

    def _linearised(self, start: Trajectory | None) -> tuple[Trajectory, Jacobians]:
        if (at := start or self._evaluate(self.window.nodes, None)) is None:
            raise SolveError("the model has no solution along the window")
        if (jacobians := self._model.linearise(self.window, at)) is None:
            raise SolveError("the model has no derivatives along the window")
        return at, jacobians

    def _evaluate(self, nodes: Array, near: Trajectory | None) -> Trajectory | None:
        nodes = nodes.clip(*self._bounds[:, : self._size])
        nodes[0, self._held] = self.window.mean[self._held]
        return self._model.evaluate(self.window, nodes, near)

    def _modelled(self, at: Trajectory, weights: Array, readings: Array, solved: Smoothed) -> float:
        """The cost that the QP predicts after its step."""
        step, now = solved.nodes, weights * at.residuals
        left = now - (readings @ step[1:])[..., 0]
        noise = (self.window.process_noise * solved.costates[..., 0] ** 2).sum()
        cost = self._arrival_cost(at.nodes[0] + step[0, :, 0]) + self._loss.total(at.residuals)
        return float(cost + (noise + (left**2 - now**2).sum()) / 2)

    def _iterate(self, at: Trajectory, jacobians: Jacobians) -> Solution:
        window = self.window
        penalties, bound_penalties = np.zeros(self._size), np.zeros(len(self._sizes))
        for iteration in range(1, _MOST_ITERATIONS + 1):
            # A robust loss is minimised by iteratively reweighted least squares.
            weights = self._loss.weights(at.residuals)
            readings = weights[..., None] * jacobians.readings
            smoother = Smoother(
                self._initial, jacobians.transitions, window.process_noise, readings
            )
            bounds = self._inequalities(at, jacobians)
            solved, multipliers = self._qp(at, weights, smoother, bounds)
            step, costates = solved.nodes[..., 0], solved.costates[..., 0]

            # Powell's update keeps each penalty above its multiplier.
            spreads = np.sqrt(np.maximum(smoother.predicted_variances.max(axis=0), 0))
            floor = _PENALTY_FLOOR / np.maximum(spreads, _LEAST_SPREAD * self._sizes[: self._size])
            needed = 2 * np.abs(costates).max(axis=0) + floor
            penalties = np.maximum(needed, (penalties + needed) / 2)
            bound_penalties /= 2
            np.maximum.at(bound_penalties, self._entries, 2 * multipliers)
            merit = self._merit(at, penalties, bound_penalties)
            decrease = merit - self._modelled(at, weights, readings, solved)

            converged = decrease <= min(_CONVERGED * self._size * max(merit, 1), _ACCEPTABLE)
            reached, following = None, None
            for halving in range(1 if converged else _MOST_HALVINGS):
                trial = self._evaluate(at.nodes + step / 2**halving, at)
                gain = -_CONVERGED if converged else _SUFFICIENT_DECREASE * decrease / 2**halving
                if trial is None:
                    continue
                if (value := self._merit(trial, penalties, bound_penalties)) <= merit - gain:
                    following = None if converged else self._model.linearise(window, trial)
                    if converged or following:
                        reached, merit = trial, value
                        break
            if reached is None or following is None or iteration == _MOST_ITERATIONS:
                break
            at, jacobians = reached, following
        if not (converged or decrease <= _ACCEPTABLE):
            raise SolveError(f"it had not converged after {iteration} iterations")
        forces = np.zeros((2, self._size))
        leaving = self._nodes <= (self._entries >= self._size)
        np.add.at(forces, self._nodes[leaving], (multipliers[:, None] * bounds.rows)[leaving])
        return Solution(reached or at, merit, at, jacobians, weights, smoother, forces)

    def _qp(
        self, at: Trajectory, weights: Array, smoother: Smoother, bounds: Inequalities
    ) -> tuple[Smoothed, Array]:
        free = smoother.solve(*self._data(at, weights), np.zeros((*at.nodes.shape, 1)))
        if not len(self._nodes):
            return free, np.empty(0)
        solved, multipliers = constrained(smoother, free, bounds)
        shortfalls = bounds.shortfalls(solved.nodes[..., 0])
        if (shortfalls > _INFEASIBLE * self._sizes[self._entries]).any():
            raise SolveError("no trajectory satisfies the bounds with this process noise")
        return solved, multipliers

    def _data(self, at: Trajectory, weights: Array) -> tuple[Array, Array, Array]:
        """The QP's initial mean, offsets and readings, relative to an iterate."""
        first = self.window.mean - at.nodes[0]
        return first[:, None], -at.noise[..., None], (weights * at.residuals)[..., None]

    def _shortfalls(self, at: Trajectory) -> Array:
        values = np.hstack([at.nodes, at.algebraic])[self._nodes, self._entries]
        found: Array = self._signs * (self._limits - values)
        return found

    def _inequalities(self, at: Trajectory, jacobians: Jacobians) -> Inequalities:
        size, nodes, entries = self._size, self._nodes, self._entries
        rows, own = np.zeros((len(nodes), size)), entries < size
        rows[own, entries[own]] = 1
        rows[~own] = jacobians.algebraic[nodes[~own] - 1, entries[~own] - size]
        tolerance = _JITTER * self._sizes[entries]
        return Inequalities(nodes, self._signs[:, None] * rows, self._shortfalls(at), tolerance)

    def _arrival_cost(self, first: Array) -> float:
        return float(((self._whitening @ (first - self.window.mean)) ** 2).sum() / 2)

    @np.errstate(over="ignore")
    def _merit(self, at: Trajectory, penalties: Array, bound_penalties: Array) -> float:
        """The l1 merit function, with the process noise that minimises it for these nodes.

        The rest of each jump between samples is a continuity residual. This is smooth near a
        solution wherever there is process noise, and so it accepts full steps.
        """
        jumps, variances = np.abs(at.noise), self.window.process_noise
        noise = np.minimum(jumps, penalties * variances)
        cost = (noise**2 / np.where(variances > 0, variances, 1)).sum() / 2
        cost += (penalties * (jumps - noise)).sum() + self._arrival_cost(at.nodes[0])
        if bound_penalties.any():
            cost += bound_penalties[self._entries] @ np.maximum(self._shortfalls(at), 0)
        return float(cost + self._loss.total(at.residuals))

    def _probes(self, solution: Solution) -> list[Probe]:
        """To both sides of the optimum, in the directions that the first node is least sure of."""
        at, jacobians, size = solution.linearised, solution.jacobians, self._size
        forces = np.zeros((len(at.nodes), size, size))
        forces[0] = np.diag(1 / np.where(self._spreads > 0, self._spreads, np.inf))
        covariances = solution.smoother.response(forces).nodes
        widest = (max(size - _PROBED_DIRECTIONS, 0), size - 1)
        values, vectors = scipy.linalg.eigh(forces[0] @ covariances[0], subset_by_index=widest)
        steps = covariances @ (vectors[:, values > 0] / np.sqrt(values[values > 0]))
        found = []
        for step in np.moveaxis(np.concatenate([steps, -steps], axis=2), 2, 0):
            if (there := self._evaluate(at.nodes + step, at)) is not None:
                moved = (there.nodes - at.nodes)[..., None]
                ends = there.ends - at.ends - (jacobians.transitions @ moved[:-1])[..., 0]
                read = at.residuals - there.residuals - (jacobians.readings @ moved[1:])[..., 0]
                found.append(Probe(there, ends, read))
        return found

    def next_arrival(self, solution: Solution, probes: list[Probe]) -> tuple[Array, Array]:
        """The mean and the covariance of the second node, given the first sample alone.

        It is a Kalman filter's step, linearised at the smoothed estimates. The error of that
        linearisation counts as noise, so that a poor estimate does not make it confident.
        """
        at, jacobians, weights = solution.linearised, solution.jacobians, solution.weights[:1]
        errors = np.array([probe.end_errors[0] for probe in probes]).reshape(-1, self._size)
        misread = sum(probe.reading_errors[:1] ** 2 for probe in probes)
        weights = weights / np.sqrt(1 + weights**2 * misread)
        noise = self.window.process_noise[:1] + (errors**2).sum(axis=0)
        readings = weights[..., None] * jacobians.readings[:1]
        smoother = Smoother(self._initial, jacobians.transitions[:1], noise, readings)
        first, offsets, _ = self._data(at, solution.weights)
        residuals = (weights * at.residuals[:1])[..., None]
        means = smoother.filtered(first, offsets, residuals, solution.forces[..., None])[0]
        return at.nodes[1] + means[1, :, 0], smoother.covariances[1]
