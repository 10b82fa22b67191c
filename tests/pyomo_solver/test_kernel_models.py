"""`pccopt.ipopt` on models from `pyomo.kernel`."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.dae import ContinuousSet

import pccopt


def nearest():
    """The point nearest to (2, 2) with x + y <= most. Its cost is (4 - most)² / 2."""
    m = pmo.block()
    m.x, m.most = pmo.variable_list(pmo.variable(value=1) for _ in range(2)), pmo.parameter(2)
    m.inner = pmo.block()
    m.inner.total = pmo.constraint(m.x[0] + m.x[1] <= m.most)
    m.distance = pmo.expression(sum((each - 2) ** 2 for each in m.x))
    m.cost = pmo.objective(m.distance)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    return m


def solved(m, solver=None):
    pyo.assert_optimal_termination((solver or pyo.SolverFactory("pccopt.ipopt")).solve(m))
    return pytest.approx([each.value for each in m.x], abs=1e-6)


def test_values_and_duals_follow_edits(solver):
    m = nearest()
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor.update([(m.x, 3), (m.inner.total, 0.1), (m.cost, 7)])
    assert solved(m, solver) == [1, 1] and m.dual[m.inner.total] == pytest.approx(-2)
    m.most.value = 1
    assert solved(m, solver) == [0.5, 0.5]
    m.inner.total.ub = 3
    assert solved(m, solver) == [1.5, 1.5]
    m.x[0].ub = m.most
    m.x[1].fix(0)
    assert solved(m, solver) == [1, 0]
    m.x[0].ub = None
    m.inner.total.ub = 1
    m.inner.deactivate()
    assert solved(m, solver) == [2, 0]


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: pmo.linear_constraint(variables=list(x), coefficients=[1, 1], rhs=1),
        lambda x: pmo.matrix_constraint(np.ones((1, 2)), lb=0, ub=1, x=list(x)),
        lambda x: pmo.constraint_dict({"a": pmo.constraint((0, pmo.noclone(x[0] + x[1]), 1))}),
        lambda x: pmo.constraint(x[0] + x[1] <= pmo.functional_value(lambda: 1.0)),
        lambda x: pmo.constraint(pmo.data_expression(pmo.parameter(2)) * (x[0] + x[1]) <= 2),
        lambda x: pmo.conic.quadratic(pmo.variable(lb=0, value=0.5**0.5, fixed=True), list(x)),
    ],
)
def test_each_kind_of_constraint(constraint):
    m = nearest()
    m.more = constraint(m.x)
    assert solved(m) == [0.5, 0.5]


def test_a_solution_can_be_loaded_later():
    m = nearest()
    m.most.value = 1
    m.cost.expr, m.cost.sense = -m.distance, pmo.maximize
    results = pyo.SolverFactory("pccopt.ipopt").solve(m, load_solutions=False)
    assert m.x[0].value == 1
    m.load_solution(results.solution(0))
    assert m.x[0].value == pytest.approx(0.5) and m.dual[m.inner.total] == pytest.approx(3)


def test_a_failure_names_its_cause():
    m, solver = nearest(), pyo.SolverFactory("pccopt.ipopt")
    m.far = pmo.constraint(pmo.exp(m.x[0] + m.x[1]) >= 20)
    assert "locally infeasible; the last iterate violates" in solver.solve(m).solver.message
    m.distance.expr = pmo.log(m.x[0] - 1)
    assert "log(0) has no finite value at x[0] = 1" in solver.solve(m).solver.message


def test_what_is_not_smooth_is_refused():
    m = nearest()
    m.one = pmo.sos1(list(m.x))
    with pytest.raises(pccopt.InputError, match="one is an active sos"):
        solved(m)
    m.one.deactivate()
    m.x[0].domain_type = pmo.IntegerSet
    with pytest.raises(pccopt.InputError, match=r"x\[0\] is discrete"):
        solved(m)
    with pytest.raises(pccopt.InputError, match=r"pyomo\.kernel"):
        pccopt.System(m, ContinuousSet(bounds=(0, 1)), sample=1)
