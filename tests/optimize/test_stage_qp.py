"""The stage-wise QP, run as Python, against the same QP as one dense problem under IPOPT."""

import casadi
import numpy as np
import pytest

from pccopt.optimize.riccati import Riccati
from pccopt.optimize.stage_qp import StageQp

CHAIN, TREE = [-1, 0, 1, 2, 3, 4], [-1, 0, 0, 0, 1, 2, 3, 6]


def random_qp(seed, parent, *, free_start=False, curvature=1.0):
    """Each stage has bounds on its inputs, two soft rows, and one row that is switched off."""
    random = np.random.default_rng(seed)
    inputs, states, stages = int(random.integers(1, 4)), int(random.integers(1, 6)), len(parent)
    size, rows = inputs + states, 2 * inputs + 3
    riccati = Riccati(inputs, states, np.array(parent), np.full(stages, rows), free_start)
    roots = random.normal(size=(stages, size, size))
    riccati.hessian[:, :size, :size] = curvature * roots @ roots.mT
    riccati.gradient[:, :size] = 5 * random.normal(size=(stages, size))
    riccati.transition[..., :size] = 0.7 * random.normal(size=(stages, states, size))
    riccati.residuals[:, :states] = random.normal(size=(stages, states))
    jacobian, qp = riccati.jacobian.reshape(stages, rows, -1), StageQp(riccati)
    jacobian[:, : 2 * inputs, :inputs] = np.vstack([np.eye(inputs), -np.eye(inputs)])
    jacobian[:, 2 * inputs :, :size] = random.normal(size=(stages, 3, size))
    values, penalties = (each.reshape(stages, rows) for each in (qp.inequalities, qp.penalties))
    values[:, : 2 * inputs] = -random.choice([0, 0.3, 1], (stages, 2 * inputs))
    values[:, 2 * inputs :] = random.normal(size=(stages, 3))
    penalties[:] = [*[np.inf] * 2 * inputs, 2.0, 1e3, 0.0]
    return qp


def objective(qp, z):
    riccati, total = qp.riccati, 0
    for k, row in enumerate(z):
        total += riccati.gradient[k] @ row + row @ riccati.hessian[k] @ row / 2
        for r in range(*riccati.first_row[k : k + 2]):
            if np.isfinite(qp.penalties[r]):
                total += qp.penalties[r] * max(qp.inequalities[r] + riccati.jacobian[r] @ row, 0)
    return total


def by_ipopt(qp):
    riccati, opti, total = qp.riccati, casadi.Opti(), 0
    z, size = opti.variable(*riccati.step.shape), riccati.inputs + riccati.states
    for k, parent in enumerate(riccati.parent.tolist()):
        row, states = z[k, :].T, z[k, riccati.inputs : size].T
        total += casadi.dot(riccati.gradient[k], row) + casadi.bilin(riccati.hessian[k], row) / 2
        total += casadi.sumsqr(row[size:, 0])
        if k or not riccati.has_free_start:
            carried = riccati.transition[k] @ z[parent, :].T if k else 0
            opti.subject_to(states == carried + riccati.residuals[k, : riccati.states])
        for r in range(*riccati.first_row[k : k + 2]):
            value = qp.inequalities[r] + casadi.dot(riccati.jacobian[r], row)
            if np.isinf(qp.penalties[r]):
                opti.subject_to(value <= 0)
            elif qp.penalties[r]:
                slack = opti.variable()
                opti.subject_to([slack >= 0, value <= slack])
                total += qp.penalties[r] * slack
    opti.minimize(total)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 1e-12}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    return opti.solve().value(z).reshape(z.shape)


def solved(qp):
    qp.damping = 1e-10
    qp.guess_active_set(0.0)
    assert qp.solve(1e-7)
    return qp.riccati.step


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("parent", "free_start"), [(CHAIN, False), (TREE, False), (CHAIN, True), ([-1], False)], ids=str
)
def test_chains_trees_and_free_starts_match_ipopt(seed, parent, free_start):
    qp = random_qp(seed, parent, free_start=free_start)
    assert solved(qp) == pytest.approx(by_ipopt(qp), abs=1e-5)
    assert qp.shift == 0


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_program_reaches_ipopts_objective(seed):
    qp = random_qp(seed, CHAIN, curvature=0.0)
    assert objective(qp, solved(qp)) == pytest.approx(objective(qp, by_ipopt(qp)), rel=1e-6)


def test_its_own_solution_is_confirmed_by_one_factorisation():
    qp = random_qp(0, TREE)
    first = solved(qp).copy()
    qp.inequalities[:] = np.where(qp.multipliers > 0, qp.inequalities, qp.inequalities - 10)
    qp.riccati.factorisations = 0
    assert solved(qp) == pytest.approx(first, abs=1e-7)
    assert qp.riccati.factorisations == 1


@pytest.mark.parametrize("seed", range(6))
def test_an_indefinite_hessian_is_shifted_until_the_step_is_a_stationary_point(seed):
    qp = random_qp(seed, CHAIN)
    riccati, size = qp.riccati, qp.riccati.inputs + qp.riccati.states
    riccati.hessian[:, range(size), range(size)] -= 30
    z, owner = solved(qp), np.arange(len(CHAIN)).repeat(np.diff(riccati.first_row))
    gradient = riccati.gradient + (riccati.hessian @ z[..., None])[..., 0] + qp.shift * z
    np.add.at(gradient, owner, qp.multipliers[:, None] * riccati.jacobian)
    costates = riccati.costates[:, : riccati.states]
    gradient[:, riccati.inputs : size] -= costates
    gradient[:-1] += (costates[1:, None] @ riccati.transition[1:])[:, 0]
    assert np.abs(gradient).max() < 1e-6 * np.abs(costates).max()
    assert (qp.inequalities + riccati.rises)[np.isinf(qp.penalties)].max() < 1e-7
