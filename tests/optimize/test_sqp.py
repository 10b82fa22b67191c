"""The SQP and its QPs, against a linear program, the conditions of optimality, and IPOPT."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.optimize.dense_sqp import STALLED, solve_sqp
from pccopt.optimize.hessians import Bfgs, ExactHessian
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.optimize.l1_qp import L1Qp


def random_qp(seed, curvature):
    """Constraints come in nearly parallel families, as one limit does over many samples."""
    random = np.random.default_rng(seed)
    count, families = random.integers(1, 12, size=2)
    jacobian = random.normal(size=(families, count)).repeat(8, axis=0)
    jacobian += random.choice([0, 0.05]) * random.normal(size=jacobian.shape)
    inequalities = random.normal(size=len(jacobian)) - 0.5
    penalties = random.choice([0.1, 1, 1e3, np.inf], families).repeat(8)
    inequalities = np.where(np.isinf(penalties), -np.abs(inequalities), inequalities)
    root = random.normal(size=(count, count))
    hessian = {"none": 0 * root, "convex": root @ root.T, "any": root + root.T}[curvature]
    lower, upper = -random.choice([0.0, 1.0], count), random.choice([0.0, 0.5, 1.0], count)
    return L1Qp(
        3 * random.normal(size=count), hessian, inequalities, jacobian, penalties, lower, upper
    )


def value(qp, step):
    paid = np.nan_to_num(qp.penalties, posinf=0) @ np.maximum(
        qp.inequalities + qp.jacobian @ step, 0
    )
    return qp.gradient @ step + step @ qp.hessian @ step / 2 + paid


@given(st.integers(0, 10**6), st.sampled_from(["none", "convex", "any"]))
def test_no_linear_step_improves_on_a_qps_answer(seed, curvature):
    qp = random_qp(seed, curvature)
    step, _ = qp.solve(np.zeros(len(qp.penalties)), 1e-9)
    hard, rows = np.isinf(qp.penalties), len(qp.penalties)
    assert (qp.inequalities + qp.jacobian @ step)[hard].max(initial=0) < 1e-7
    assert value(qp, step) <= value(qp, 0 * step) + 1e-7
    gradient = qp.gradient + qp.hessian @ step
    best = scipy.optimize.linprog(
        np.append(gradient, np.where(hard, 0, qp.penalties)),
        np.hstack([qp.jacobian, -np.eye(rows)]),
        -qp.inequalities,
        bounds=[*zip(qp.lower, qp.upper, strict=True), *((0, 0 if h else None) for h in hard)],
    )
    linear = value(qp, step) + step @ qp.hessian @ step / 2
    assert linear == pytest.approx(best.fun, abs=1e-4, rel=1e-6)


HESSIANS = {
    "exact": lambda: ExactHessian(lambda x, multipliers: 2 * multipliers[0] * np.eye(2)),
    "bfgs": lambda: Bfgs(np.eye(2)),
}


def on_a_disc(hessian, start, gradient=(-1.0, 0.0), penalty=1e4, fails_above=np.inf, **stopping):
    """Maratos's example: along the circle, each Newton step raises the cost and the violation."""

    def evaluate(x, _near=None):
        cost = np.nan if x[0] > fails_above else gradient @ x
        return Point(x, cost, np.array([x @ x - 1]), lambda: (np.array(gradient), 2 * x[None]))

    problem = L1Problem(evaluate, np.outer([-2, 2], [1.0, 1.0]), np.array([penalty]))
    stopping = {"tolerance": 1e-8, "max_iterations": 100} | stopping
    return solve_sqp(problem, evaluate(np.array(start, float)), HESSIANS[hessian](), **stopping)


@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("fails_above", [np.inf, 1.01])
@pytest.mark.parametrize("start", [(-0.6, 0.8), (0.0, 0.1), (-2.0, -2.0)])
def test_it_follows_a_curved_constraint_past_points_that_fail(hessian, start, fails_above):
    limit = 40 if hessian == "exact" else 100
    result = on_a_disc(hessian, start, fails_above=fails_above, max_iterations=limit)
    assert result.converged and [*result.x, *result.multipliers] == pytest.approx(
        [1, 0, 0.5], abs=1e-7
    )


@pytest.mark.parametrize("hessian", HESSIANS)
def test_a_constraint_whose_penalty_is_too_low_is_violated(hessian):
    result = on_a_disc(hessian, (0, 0), gradient=(-1.0, -1.0), penalty=0.4)
    assert result.converged and result.x == pytest.approx([1.25, 1.25], rel=1e-6)


def test_a_cost_tolerance_stops_it_sooner_and_that_near_the_least_cost():
    tight, loose = (on_a_disc("bfgs", (0, 0.5), cost_tolerance=each) for each in (0, 1e-4))
    assert loose.converged and loose.iterations < tight.iterations
    assert loose.point.cost == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("hessian", HESSIANS)
def test_a_start_without_a_value_too_few_steps_or_a_stall_is_no_success(hessian):
    assert "NaN" in on_a_disc(hessian, (0, 0), fails_above=-1).message
    result = on_a_disc(hessian, (-0.6, 0.8), max_iterations=1)
    assert not result.converged and result.message == "iteration limit"
    stalled = on_a_disc(hessian, (0, 0), fails_above=0.3)
    assert not stalled.converged and stalled.message == STALLED
    assert stalled.x[0] == pytest.approx(0.3, abs=1e-4)


def test_the_default_solver_needs_no_ipopt_and_is_no_worse(paper, small):
    assert isinstance(pccopt.EconomicMPC(paper, small).solver, pccopt.Sqp)
    for pair in pccopt.record_instances(paper, small, moves=6, hold=10, count=2):
        for problem in pair:
            ours, theirs = pccopt.Sqp().solve(problem), pccopt.Ipopt().solve(problem)
            assert ours.message == "optimal"
            objectives = problem.evaluate([ours.moves, theirs.moves]).objective
            assert objectives[0] <= objectives[1] + 1e-9
