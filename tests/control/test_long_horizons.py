"""Horizons of up to 2000 control intervals are solved, or refused with the limit stated."""

import numpy as np
import pytest
import scipy.optimize

import pccopt
from pccopt.control.solvers import cross_entropy
from tests.small_models import first_order, system_of


def regulator(moves, **options):
    """x' = u - x, to be brought from 0 to 1."""
    system = system_of(first_order((0, 1.5)), sample=0.5)

    def cost(m, t):
        return (m.x[t] - 1) ** 2 + 0.01 * (m.u[t] - 1) ** 2

    return pccopt.Controller(system, cost=cost, moves=moves, **options)


def first_moves(hold, count=30):
    """By bounded least squares on the exact solution. Later moves only hold the set-point."""
    lags = np.subtract.outer(*[np.arange(count * hold)] * 2)
    held = np.eye(count).repeat(hold, axis=0)
    response = np.where(lags >= 0, (1 - np.exp(-0.5)) * np.exp(-0.5 * lags), 0) @ held
    targets = np.repeat([1, 0.1], count * hold)
    return scipy.optimize.lsq_linear(np.vstack([response, 0.1 * held]), targets, (0, 1.5)).x[:5]


@pytest.mark.parametrize(("moves", "hold"), [(2000, 1), (600, 5)])
def test_ipopt_turns_to_multiple_shooting(moves, hold):
    plan = regulator(moves, hold=hold, solver=pccopt.Ipopt()).step([0]).plan
    assert plan.states.shape == (moves, 1)
    assert plan.moves[:5, 0] == pytest.approx(first_moves(hold), abs=2e-3)


def test_dense_derivatives_are_refused_when_they_are_asked_for():
    problem = regulator(2000, hold=5).problem([0])
    prediction = problem.predict(np.ones((2000, 1)))
    assert prediction.states[-1] == pytest.approx(1)
    for ask in (
        problem.nlp,
        lambda: prediction.jacobian,
        lambda: prediction.gradients,
        lambda: prediction.hessian(0, 1),
    ):
        with pytest.raises(pccopt.InputError, match="limited to 300000 in single shooting"):
            ask()


def test_what_no_solver_can_take_is_refused_at_once(paper):
    for moves, hold in ((2001, 1), (2000, 6)):
        with pytest.raises(
            pccopt.InputError, match=r"1 to 2000 control intervals .* up to 10000 samples"
        ):
            regulator(moves, hold=hold)
    fine = pccopt.PhysicalModel.exact(paper, elements=1000)
    with pytest.raises(pccopt.InputError, match="GB, and the limit is 8"):
        pccopt.EconomicMPC(paper, fine, moves=100, hold=10)


@pytest.mark.parametrize("sampler", [pccopt.CrossEntropy, pccopt.PaperCrossEntropy])
def test_a_sampler_scores_in_batches_and_refuses_draws_that_cannot_fit(sampler, monkeypatch):
    problem, solver = regulator(10).problem([0]), sampler(iterations=3, samples=50)
    whole = solver.solve(problem)
    sizes, evaluate = [], pccopt.Problem.evaluate
    monkeypatch.setattr(cross_entropy, "_NUMBERS_IN_BATCH", 1)
    monkeypatch.setattr(
        pccopt.Problem,
        "evaluate",
        lambda self, plans, **how: sizes.append(len(plans)) or evaluate(self, plans, **how),
    )
    assert np.array_equal(solver.solve(problem).moves, whole.moves) and max(sizes) == 8
    with pytest.raises(pccopt.InputError, match="limit is 8; draw fewer samples"):
        sampler(samples=100_000).solve(regulator(2000).problem([0]))
