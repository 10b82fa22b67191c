"""The normal equations of shared parameters and an initial state for each segment of a log."""

import numpy as np
import scipy.linalg

from pccopt.arrays import Array, Mask

# Relative to the diagonal. It keeps the Cholesky factor finite where the data leave a state open.
_REGULARISATION = 1e-12


class NormalEquations:
    """The Gauss-Newton Hessian J'J and the gradient J'r, which have an arrowhead structure.

    The unknowns are the parameters, and then each segment's initial state. A state is coupled only
    to the parameters and to the neighbouring segments. A banded Cholesky factorisation eliminates
    the states, so the work is linear in the number of segments.

    Args:
        products: [J r]'[J r] for each segment. J has the segment's states, then the parameters.
        links: The blocks of J'J between the next segment's states (rows) and each segment's own.
        free: Which states are unknowns, with shape (segments, states).
    """

    def __init__(self, products: Array, links: Array, free: Mask) -> None:
        self._free, (segments, size) = free.ravel(), free.shape
        self._products, self._links, self.count = products, links, products.shape[1] - size - 1
        # LAPACK's band storage holds each column from its diagonal downwards.
        columns = np.concatenate([products[:, :size, :size], links], axis=1)
        self._band = np.zeros((max(2 * size, 1), free.size))
        for state in range(size):
            self._band[: 2 * size - state, state::size] = columns[:, state:, state].T
        coupling = products[:, :size, size:].reshape(segments * size, self.count + 1)
        corner = products[:, size:-1, size:].sum(axis=0)
        self._coupling, self._corner = coupling[:, :-1], corner[:, :-1]
        self.diagonal = np.append(np.diag(self._corner), self._band[0, self._free])
        self.gradient = np.append(corner[:, -1], coupling[self._free, -1])

    def _all_states(self, values: Array, otherwise: float = 0.0) -> Array:
        """The states' part of a vector of unknowns, with entries for those that are not free."""
        found = np.full(len(self._free), otherwise)
        found[self._free] = values[self.count :]
        return found

    def curvature(self, step: Array) -> float:
        """The squared norm of J times the step."""
        states = self._all_states(step).reshape(self._links.shape[:2])
        own = np.hstack([states, np.tile(step[: self.count], (len(states), 1))])
        within = own[:, None] @ self._products[:, :-1, :-1] @ own[..., None]
        between = states[1:, None] @ self._links[:-1] @ states[:-1, :, None]
        return float(within.sum() + 2 * between.sum())

    def eliminate(self, added: Array, *right: Array) -> tuple[Array, Array, Array]:
        """Eliminate the states from J'J + diag(added).

        Returns:
            The inverse of the states' block times its coupling to the parameters, the same times
            the columns `right`, and the Schur complement, which is the parameters' information.
        """
        diagonal = self.diagonal * (1 + _REGULARISATION) + added
        band, solved = self._band[: len(self._free)].copy(), np.hstack([self._coupling, *right])
        if len(band):
            band[0] = self._all_states(diagonal, 1.0)
            factor = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
            solved = scipy.linalg.cho_solve_banded((factor, True), solved, check_finite=False)
        corner = self._corner.copy()
        np.fill_diagonal(corner, diagonal[: self.count])
        response, rest = solved[:, : self.count], solved[:, self.count :]
        return response, rest, corner - self._coupling.T @ response

    def solve(self, added: Array, gradient: Array) -> Array:
        """The step that solves (J'J + diag(added)) step = -gradient."""
        response, states, information = self.eliminate(added, self._all_states(gradient)[:, None])
        scale = np.sqrt(self.diagonal + added)[: self.count]
        reduced = self._coupling.T @ states[:, 0] - gradient[: self.count]
        step = np.linalg.solve(information / np.outer(scale, scale), reduced / scale) / scale
        return np.append(step, -(states[:, 0] + response @ step)[self._free])
