"""The least-squares engine, against dense linear algebra and SciPy."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.optimize

from pccopt.estimation.least_squares import Subproblem, levenberg_marquardt, step_limits
from pccopt.estimation.normal_equations import NormalEquations


def random_problem(segments, states, parameters, *, linked):
    """The structured equations of a random problem, and its dense [J r]."""
    random, width = np.random.default_rng(0), parameters + segments * states
    own = random.normal(size=(segments, 8, states + parameters + 1))
    # Each segment's residuals may depend on the next segment's states too.
    following = linked * random.normal(size=(segments, 8, states))
    following[-1] = 0
    dense = np.zeros((segments, 8, width + states + 1))
    dense[..., :parameters], dense[..., -1] = own[..., states:-1], own[..., -1]
    for s in range(segments):
        first = parameters + s * states
        dense[s, :, first : first + 2 * states] = np.hstack([own[s, :, :states], following[s]])
    products, mixed = own.mT @ own, following.mT @ own
    products[1:, :states, :states] += (following.mT @ following)[:-1]
    products[1:, :states, states:] += mixed[:-1, :, states:]
    products[1:, states:, :states] += mixed[:-1, :, states:].mT
    free = np.ones((segments, states), dtype=bool)
    free[0, :1] = linked
    kept = np.concatenate([np.ones(parameters, bool), free.ravel(), np.zeros(states, bool), [True]])
    dense = dense.reshape(8 * segments, -1)[:, kept]
    if not linked:
        products[0, : min(states, 1)] = products[0, :, : min(states, 1)] = 0
    return NormalEquations(products, mixed[..., :states], free), dense


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("shape", [(4, 3, 2), (1, 3, 2), (3, 0, 2), (3, 2, 0)], ids=str)
def test_the_structured_step_and_covariance_are_the_dense_ones(shape, linked):
    equations, dense = random_problem(*shape, linked=linked)
    jacobian, residuals, size = dense[:, :-1], dense[:, -1], dense.shape[1] - 1
    precision, offsets = np.linspace(0.5, 2, size), np.linspace(-1, 1, size)
    limits = np.outer([-np.inf, np.inf], np.ones(size))
    subproblem = Subproblem(equations, precision, offsets, 1.0, limits)
    hessian = jacobian.T @ jacobian + np.diag(precision)
    step, predicted = subproblem.step(0.3)
    gradient = jacobian.T @ residuals + precision * offsets
    assert step == pytest.approx(-np.linalg.solve(hessian + 0.3 * np.eye(size), gradient))
    before, after = (
        ((residuals + jacobian @ s) ** 2).sum() + precision @ (offsets + s) ** 2
        for s in (0 * step, step)
    )
    assert predicted == pytest.approx(before - after)
    count = shape[2]
    assert subproblem.covariance() == pytest.approx(np.linalg.inv(hessian)[:count, :count])


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


class Rosenbrock(NamedTuple):
    """One parameter, and one segment with one state."""

    x: np.ndarray
    bounds: np.ndarray

    @property
    def subproblem(self):
        both = np.column_stack([[10, 0], [-20 * self.x[0], -1], rosenbrock(self.x)])
        equations = NormalEquations((both.T @ both)[None], np.zeros((1, 1, 1)), np.array([[True]]))
        return Subproblem(equations, 0 * self.x, self.x, 1.0, step_limits(self.x, self.bounds))

    def moved(self, step):
        before, after = (np.sum(rosenbrock(x) ** 2) for x in (self.x, self.x + step))
        return self._replace(x=self.x + step), before - after


@pytest.mark.parametrize("upper", [[9, 9], [0.5, 9], [9, 0.5]])
def test_it_finds_scipys_minimum_within_bounds(upper):
    start, bounds = np.array([-1.2, 0.4]), np.array([[-9, -9], upper])
    outcome = levenberg_marquardt(Rosenbrock(start, bounds), 1.0, 100, tolerance=1e-14)
    assert outcome.converged
    expected = scipy.optimize.least_squares(rosenbrock, start, bounds=bounds, xtol=1e-12).x
    assert outcome.best.x == pytest.approx(expected, abs=1e-5)
