"""The QP of a moving-horizon estimator, solved by a Kalman smoother and a dual active set.

The smoother is the Riccati recursion in covariance form (Bryson-Frazier). It inverts no covariance
of the states, so a process noise may be zero, and its work is linear in the window.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from pccopt.arrays import Array, Indices
from pccopt.errors import SolveError

# Added to the dual's unit diagonal, as bounds at neighbouring times can be linearly dependent.
_DUAL_REGULARISATION = 1e-11
_MOST_ACTIVE_SET_ROUNDS = 50


class Smoothed(NamedTuple):
    """The last axis of each runs over the right-hand sides.

    Attributes:
        nodes: The smoothed means, with shape (samples + 1, size, sides).
        costates: For each sample, the process noise over its variance.
    """

    nodes: Array
    costates: Array


class Smoother:
    """For z[k+1] = transitions[k] z[k] + noise, with readings jacobians[k] z[k+1] of unit noise.

    Attributes:
        covariances: The filtered one of each node, from the `initial` one on.
        predicted_variances: Of each later node, before its readings.
    """

    def __init__(
        self, initial: Array, transitions: Array, process_noise: Array, jacobians: Array
    ) -> None:
        self._transitions, self._jacobians = transitions, jacobians
        self.covariances, self.predicted_variances = [initial], np.empty_like(process_noise)
        self._gains: list[Array] = []
        self._inverses: list[Array] = []
        identity, unit_noise = np.eye(len(initial)), np.eye(jacobians.shape[1])
        for k, (transition, jacobian) in enumerate(zip(transitions, jacobians, strict=True)):
            predicted = transition @ self.covariances[-1] @ transition.T
            predicted += identity * process_noise[k]
            shared = predicted @ jacobian.T
            inverse = np.linalg.inv(jacobian @ shared + unit_noise)
            gain = shared @ inverse
            # Joseph's form, with the products ordered to suit few sensors and many states.
            kept = predicted - gain @ shared.T
            filtered = kept - (kept @ jacobian.T - gain) @ gain.T
            self.covariances.append((filtered + filtered.T) / 2)
            self.predicted_variances[k] = predicted.diagonal()
            self._gains.append(gain)
            self._inverses.append(inverse)

    def log_determinant(self) -> float:
        """Of the covariance of all the readings."""
        return -float(np.linalg.slogdet(np.array(self._inverses))[1].sum())

    def filtered(
        self, first: Array, offsets: Array, readings: Array, forces: Array
    ) -> tuple[Array, Array]:
        """The filtered means and the innovations, with the arguments of `solve`."""
        means, innovations = np.empty_like(forces), np.empty((*readings.shape[:2], forces.shape[2]))
        means[0] = first + self.covariances[0] @ forces[0]
        for k, gain in enumerate(self._gains[: len(readings)]):
            predicted = self._transitions[k] @ means[k] + offsets[k]
            innovations[k] = readings[k] - self._jacobians[k] @ predicted
            means[k + 1] = predicted + gain @ innovations[k]
            means[k + 1] += self.covariances[k + 1] @ forces[k + 1]
        return means, innovations

    def solve(self, first: Array, offsets: Array, readings: Array, forces: Array) -> Smoothed:
        """Minimise the negative log density, less `forces` times the nodes.

        `first` is the initial mean, and `offsets` are added to the dynamics.
        """
        nodes, innovations = self.filtered(first, offsets, readings, forces)
        costates, later = np.empty_like(forces[1:]), np.zeros_like(forces[0])
        for k in reversed(range(len(self._gains))):
            pull = forces[k + 1] + later
            weighted = self._inverses[k] @ innovations[k] - self._gains[k].T @ pull
            costates[k] = pull + self._jacobians[k].T @ weighted
            later = self._transitions[k].T @ costates[k]
            nodes[k] += self.covariances[k] @ later
        return Smoothed(nodes, costates)

    def response(self, forces: Array) -> Smoothed:
        """The smoothed covariance of all nodes, times `forces`."""
        samples, sensors, size = self._jacobians.shape
        zeros = np.zeros((samples, size, 1))
        return self.solve(zeros[0], zeros, np.zeros((samples, sensors, 1)), forces)


class Inequalities(NamedTuple):
    """Each of the `rows` times its one of the `nodes` is at least `least`, within a `tolerance`."""

    nodes: Indices
    rows: Array
    least: Array
    tolerance: Array

    def shortfalls(self, nodes: Array) -> Array:
        found: Array = self.least - (self.rows * nodes[self.nodes]).sum(axis=1)
        return found


def constrained(smoother: Smoother, free: Smoothed, bounds: Inequalities) -> tuple[Smoothed, Array]:
    """The solution within the bounds, from that without them, and the bounds' multipliers.

    Violated bounds join a working set, whose dual is a non-negative least-squares problem.
    """
    shortfalls, multipliers = bounds.shortfalls(free.nodes[..., 0]), np.zeros(len(bounds.nodes))
    found, working = free, np.empty(0, dtype=int)
    for _ in range(_MOST_ACTIVE_SET_ROUNDS):
        violated = np.flatnonzero(bounds.shortfalls(found.nodes[..., 0]) > bounds.tolerance)
        if not len(new := np.setdiff1d(violated, working)):
            return found, multipliers
        working = np.append(working, new)
        nodes, rows, sides = bounds.nodes[working], bounds.rows[working], np.arange(len(working))
        forces = np.zeros((*free.nodes.shape[:2], len(working)))
        forces[nodes, :, sides] = rows
        response = smoother.response(forces)
        dual = np.array([row @ response.nodes[k] for k, row in zip(nodes, rows, strict=True)])
        # A quantity without any variance cannot be moved. The caller sees what it violates.
        deviations = np.sqrt(np.where(dual.diagonal() > 0, dual.diagonal(), np.inf))
        values, vectors = scipy.linalg.eigh(dual / np.outer(deviations, deviations))
        roots = np.sqrt(np.maximum(values, 0) + _DUAL_REGULARISATION)
        target = vectors.T @ (shortfalls[working] / deviations) / roots
        try:
            solved = scipy.optimize.nnls(roots[:, None] * vectors.T, target)[0] / deviations
        except RuntimeError:
            break
        multipliers[working] = solved
        found = Smoothed(*(a + b @ solved[:, None] for a, b in zip(free, response, strict=True)))
    raise SolveError("the active set of the bounds did not converge")
