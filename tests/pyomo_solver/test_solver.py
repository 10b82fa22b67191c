import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

Condition = pyo.TerminationCondition


def hs71(sense=pyo.minimize):
    """Problem 71 of Hock and Schittkowski, whose minimum is 17.0140173."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.least = pyo.Param(initialize=25, mutable=True)
    m.inner = pyo.Block()
    m.inner.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= m.least)
    m.radius = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.term = pyo.Expression(expr=x[2])
    m.goal = pyo.Objective(
        expr=int(sense) * (x[0] * x[3] * (x[0] + x[1] + x[2]) + m.term), sense=sense
    )
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("scaled", [False, True])
def test_duals_are_the_objectives_derivatives(solver, sense, scaled):
    m = hs71(sense)
    if scaled:
        for block, factors in ((m, [(m.goal, 7)]), (m.inner, [(m.inner.product, 0.01)])):
            block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            block.scaling_factor.update(factors)
        m.scaling_factor[m.x] = 3
    solver.options["tol"] = 1e-11
    pyo.assert_optimal_termination(solver.solve(m))
    assert abs(pyo.value(m.goal)) == pytest.approx(17.0140173)
    for dual, nudge in (
        (m.dual[m.inner.product], lambda: m.least.set_value(25.0001)),
        (m.ipopt_zL_out[m.x[0]], lambda: m.x[0].setlb(1.0001)),
    ):
        before = pyo.value(m.goal)
        nudge()
        solver.solve(m)
        assert (pyo.value(m.goal) - before) / 1e-4 == pytest.approx(dual, rel=2e-3)


def test_duals_have_an_ampl_solvers_sign(solver, pounce, tmp_path):
    m = hs71()
    m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    rows = [m.find_component(name) for name in (tmp_path / "m.row").read_text().split()[:2]]
    solver.solve(m)
    assert [m.dual[row] for row in rows] == pytest.approx(pounce(tmp_path / "m.nl").duals, rel=1e-5)


def test_a_nested_scaling_suffix_is_used(solver):
    m = pyo.ConcreteModel()
    m.a = pyo.Block()
    m.a.b = pyo.Block()
    m.a.b.x = pyo.Var(initialize=3e-9)
    m.a.b.tiny = pyo.Constraint(expr=m.a.b.x**2 == 4e-18)
    m.a.b.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.a.b.scaling_factor[m.a.b.x], m.a.b.scaling_factor[m.a.b.tiny] = 1e9, 1e18
    solver.solve(m, options={"nlp_scaling_method": "user-scaling"})
    assert m.a.b.x.value == pytest.approx(2e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "least, settings, expected",
    [
        (900, {}, Condition.infeasible),
        (25, {"options": {"max_iter": 1}}, Condition.maxIterations),
        (25, {"timelimit": 0}, Condition.maxTimeLimit),
    ],
)
def test_a_failed_solve_changes_nothing(solver, least, settings, expected):
    m = hs71()
    m.least = least
    results = solver.solve(m, **settings)
    assert results.solver.termination_condition == expected
    assert not pyo.check_optimal_termination(results)
    assert [v.value for v in m.x.values()] == [1, 5, 5, 1] and len(m.dual) == 0


def test_solutions_can_be_loaded_later(solver):
    m = hs71()
    results = solver.solve(m, load_solutions=False)
    assert m.x[1].value == 5
    m.solutions.load_from(results)
    assert pyo.value(m.goal) == pytest.approx(17.0140173) and m.dual[m.inner.product] > 0


def test_tee_and_bad_options(solver, capfd):
    solver.solve(hs71())
    assert capfd.readouterr().out == ""
    solver.solve(hs71(), tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    with pytest.raises(pccopt.InputError, match="max_itr"):
        solver.solve(hs71(), options={"max_itr": 3})


def test_changes_of_structure_are_noticed(solver):
    m = hs71()
    for change in (
        lambda: None,
        lambda: m.x[0].fix(1.2),
        m.radius.deactivate,
        lambda: m.term.set_value(9 * m.x[1]),
    ):
        change()
        solver.solve(m)
        fresh = m.clone()
        pyo.SolverFactory("pccopt.ipopt").solve(fresh)
        assert pyo.value(m.goal) == pytest.approx(pyo.value(fresh.goal))


def with_derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.time)
    m.culprit = DerivativeVar(m.y)


def with_integer(m):
    m.culprit = pyo.Var(domain=pyo.Integers)
    m.link = pyo.Constraint(expr=m.culprit == m.x[0])


def with_external(m):
    m.function = pyo.ExternalFunction(lambda x: x)
    m.culprit = pyo.Constraint(expr=m.function(m.x[0]) <= 3)


@pytest.mark.parametrize(
    "spoil",
    [
        with_derivative,
        with_integer,
        with_external,
        lambda m: m.add_component("culprit", pyo.SOSConstraint(var=m.x, sos=1)),
        lambda m: m.add_component("culprit", pyo.Objective(expr=m.x[0])),
    ],
)
def test_what_cannot_be_translated_is_refused_by_name(spoil):
    m = hs71()
    spoil(m)
    with pytest.raises(pccopt.InputError, match="culprit"):
        pyo.SolverFactory("pccopt.ipopt").solve(m)


@pytest.mark.parametrize("copied", [False, True])
def test_constraints_hold_at_the_bound_of_a_small_variable(solver, caplog, copied):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=2e-7, bounds=(1e-7, 3e-7)), pyo.Var()
    m.copy = pyo.Var(initialize=2e-7)
    m.same = pyo.Constraint(expr=m.copy == m.x if copied else m.copy == 0)
    m.scaled = pyo.Constraint(expr=m.y == ((m.copy if copied else m.x) - 2e-7) / 1e-7)
    m.cost = pyo.Objective(expr=m.y)
    solver.solve(m)
    assert (1e7 * m.x.value, m.y.value) == pytest.approx((1, -1), abs=1e-6)
    assert not caplog.text
    solver.solve(m, options={"bound_relax_factor": 1e-8})
    assert "bounds that IPOPT relaxed" in caplog.text
