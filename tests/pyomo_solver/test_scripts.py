"""`pccopt.ipopt` in the place of `ipopt`, in scripts that were written for that."""

import contextlib
import io
import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import ScalarBlock

import pccopt
from pccopt.optimize.dependent_constraints import dependent_constraint
from pccopt.optimize.nlp import Multipliers, NlpResult
from pccopt.symbolic.hooks import ValidatedBlock
from tests.pyomo_solver.test_solver import hs71

Condition = pyo.TerminationCondition


def optimal(results):
    assert pyo.check_optimal_termination(results), results.solver.message
    return results


@pytest.mark.parametrize(
    "keywords",
    [
        {"options": {"max_iter": 2.0}},
        {"options": {"max_iter": "2e0", "tol": 1, "mu_init": np.float32(0.5)}},
        {"options": {"maxit": np.int64(2), "wantsol": 1, "halt_on_ampl_error": "yes"}},
        {"options": {"OF_max_iter": 2}, "suffixes": ["dual"], "export_defined_variables": False},
        {"options": {"max_iter": 50}, "options_string": "max_iter=2 tol=1d-6 mu_strategy=monotone"},
        {"solver_options": {"max_iter": 2}},
    ],
)
def test_options_take_effect_however_they_are_written(solver, keywords, capfd):
    results = solver.solve(hs71(), **keywords)
    assert results.solver.termination_condition == Condition.maxIterations
    assert results.solver.iterations == 2 and capfd.readouterr().out == ""


def test_an_options_file_and_a_missing_linear_solver(solver, tmp_path, caplog):
    (tmp_path / "1.opt").write_text("max_iter 3\n")
    options = {"option_file_name": tmp_path / "1.opt", "linear_solver": "ma27"}
    assert solver.solve(hs71(), options=options).solver.iterations == 3
    assert "MUMPS" in caplog.text and solver.version() >= (3, 11)
    with pytest.raises(pccopt.InputError, match="did you mean 'logfile'"):
        solver.solve(hs71(), log_file="log")


def test_the_log_reaches_python_streams_and_files(solver, tmp_path, capfd):
    with contextlib.redirect_stdout(io.StringIO()) as shown:
        results = solver.solve(hs71(), tee=True, logfile=tmp_path / "log")
    text = shown.getvalue()
    assert f"Number of Iterations....: {results.solver.iterations}\n" in text and "EXIT" in text
    assert (tmp_path / "log").read_text() == text and capfd.readouterr().out == ""
    solver.solve(hs71(), tee=True, options={"output_file": tmp_path / "2026.out"})
    assert capfd.readouterr().out == (tmp_path / "2026.out").read_text() != ""


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_warm_start_from_the_duals_is_at_the_solution(solver, sense):
    m = hs71(sense)
    m.x[1].setub(4.5)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    m.scaling_factor, m.ipopt_zL_in, m.ipopt_zU_in = (
        pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(3)
    )
    m.scaling_factor.update([(m.goal, 7), (m.radius, 0.1), (m.x, 3)])
    cold = solver.solve(m).solver.iterations
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    solver.set_options("warm_start_init_point=yes mu_init=1e-9 warm_start_bound_push=1e-12")
    solver.options.warm_start_mult_bound_push = solver.options.warm_start_slack_bound_push = 1e-12
    log = io.StringIO()
    assert optimal(solver.solve(m, tee=log)).solver.iterations <= 2 < cold
    first = next(line for line in log.getvalue().splitlines() if line.startswith("   0 "))
    assert float(first.split()[3]) < 1e-4  # the dual infeasibility


def square():
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(initialize=1), pyo.Var([0, 1], initialize=4)
    m.u.fix()
    m.root = pyo.Constraint(expr=m.x**2 == m.u[1])
    m.held = pyo.Constraint(expr=pyo.sqrt(m.u[0]) == m.u[1] / 2)
    return m


def test_constraints_among_fixed_variables_are_checked_and_set_aside(solver):
    m = square()
    optimal(solver.solve(m))
    assert m.x.value == pytest.approx(2)
    m.x.fix()
    optimal(solver.solve(m))
    m.u[0].fix(9)
    results = solver.solve(m)
    assert results.solver.termination_condition == Condition.infeasible
    assert "held by 1" in results.solver.message


def test_an_equation_that_a_zero_switches_off(solver):
    m = square()
    m.open = pyo.Param(initialize=0, mutable=True)
    m.valve = pyo.Constraint(expr=m.open * (m.x - 7) == 0)
    optimal(solver.solve(m))
    assert m.x.value == pytest.approx(2)
    m.open = 1
    assert "2 equations constrain only 1 free variables" in solver.solve(m).solver.message


def test_values_keep_to_their_bounds(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=1e5, bounds=(0, 1e6))
    m.goal = pyo.Objective(expr=m.x[0] - m.x[1])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1e-6
    optimal(solver.solve(m))
    assert 0 <= m.x[0].value < 1e-3 and 1e6 - 1e-3 < m.x[1].value <= 1e6
    m.x[1].setlb(2e6)
    assert "x[1] must lie from" in solver.solve(m).solver.message


def test_a_failure_names_the_worst_constraints_and_keeps_its_iterate(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=0, bounds=(0, 1))
    m.near = pyo.Constraint(expr=m.x[1] == 1.5)
    m.far = pyo.Constraint(expr=pyo.exp(m.x[0]) >= 9)
    m.met = pyo.Constraint(expr=m.x[0] + m.x[1] <= 5)
    results = solver.solve(m)
    assert results.solver.message.endswith(f"violates far by {9 - math.e:.4g}, near by 0.5")
    for load in (solver.load_vars, lambda: m.solutions.load_from(results)):
        assert m.x[0].value == 0
        load()
        assert m.x[0].value == pytest.approx(1, abs=1e-6)
        m.x[0] = 0


@pytest.mark.parametrize(
    "term, said",
    [
        (lambda m: pyo.sqrt(m.x), "in root, sqrt(0) has no finite derivative at x = 0 within part"),
        (lambda m: pyo.log(m.x - 2), "log(-2) has no finite value at x = 0"),
        (lambda m: m.y / m.x, "0 / 0 has no finite value at y = 0, x = 0"),
        (lambda m: m.x**1.5, "0 ** 1.5 has no finite second derivative"),
    ],
)
def test_a_failure_names_what_could_not_be_evaluated(solver, term, said):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.part = pyo.Expression(expr=term(m))
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    m.root = pyo.Constraint(expr=m.part + m.y == 1)
    assert said in solver.solve(m).solver.message


def test_halting_on_an_error_that_ipopt_would_step_back_from(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=10)
    m.goal = pyo.Objective(expr=m.x - pyo.log(m.x))
    halted = solver.solve(m, options={"halt_on_ampl_error": "yes"})
    assert "in goal, log(-" in halted.solver.message
    optimal(solver.solve(m))
    assert m.x.value == pytest.approx(1)


def nested(x, step, depth):
    for _ in range(depth):
        x = step(x)
    return x


def cubic(arguments, order, _fixed):
    a, word, b = arguments
    assert word == "cubic"
    return a**3 * b, [3 * a**2 * b, 0, a**3], [6 * a * b, 0, 0, 3 * a**2, 0, 0]


# Each is added to (x - 2) ** 2, from x = 1. The number is the least x.
TERMS = {
    "a fixed zero under a root": (lambda m: (m.zero * m.x) ** 0.6, 2),
    "a fixed zero times no value": (lambda m: m.zero * pyo.log(-m.x), 2),
    "a mutable power": (lambda m: (m.x - 1) ** m.one, 1.5),
    "a deep sum": (lambda m: nested(m.x, lambda x: 0.999 * (x + 1e-3), 5000), 2 - 0.999**5000 / 2),
    "deep functions": (lambda m: nested(m.x, lambda x: pyo.log(pyo.exp(x)), 2500), 1.5),
    "a range as a condition": (lambda m: pyo.Expr_if(pyo.inequality(0, m.x, 3), m.x, 5), 1.5),
    "a fixed condition": (lambda m: pyo.Expr_if(m.one >= 2, pyo.sqrt(-m.x), -m.x), 2.5),
    "no value on the other branch": (lambda m: pyo.Expr_if(m.x >= 9, pyo.sqrt(m.x - 9), m.x), 1.5),
    "steps": (lambda m: m.x * pyo.ceil(m.x / 9) + pyo.floor(m.x / 7), 1.5),
    "units": (lambda m: pyo.units.convert(m.x * pyo.units.mm, pyo.units.m), 1.9995),
    "an external function": (lambda m: m.cubic(m.x, "cubic", m.x / 4 + m.zero), 1.17950902),
    "an external constant": (lambda m: m.x * m.cubic(m.one, "cubic", 3), 0.5),
}


@pytest.mark.parametrize("name", TERMS)
def test_whatever_is_smooth_where_it_is_evaluated(name):
    m, (term, expected) = pyo.ConcreteModel(), TERMS[name]
    m.x, m.zero = pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.zero.fix()
    m.one, m.cubic = pyo.Param(initialize=1, mutable=True), pyo.ExternalFunction(fgh=cubic)
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + term(m))
    results = optimal(pyo.SolverFactory("pccopt.ipopt").solve(m))
    assert m.x.value == pytest.approx(expected) and results.solver.iterations < 8


def convex():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=1.0, bounds=(-4, 4))
    m.low, m.p = pyo.Var(initialize=0.5), pyo.Param(range(3), initialize=1.0, mutable=True)
    m.low.fix()
    m.part = pyo.Expression(expr=m.x[0] * m.p[0])
    m.goal = pyo.Objective(expr=sum((v - i) ** 2 for i, v in m.x.items()) + m.part)
    m.ranged = pyo.Constraint(expr=pyo.inequality(m.low, m.x[0], 3))
    m.inner = pyo.Block()
    m.inner.disc = pyo.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 <= 3 + m.p[1])
    m.plane = pyo.Constraint(expr=m.p[2] * m.x[3] + m.x[1] == 2)
    m.more = pyo.ConstraintList()
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "ab")
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


def edit(m, random):
    i, size = int(random.integers(4)), float(random.uniform(0.2, 1.2))
    switched = (m.ranged, m.inner, m.plane, m.more)[i]
    edits = [
        lambda: m.x[i].fix(size),
        m.x.unfix,
        lambda: m.low.unfix() if m.low.fixed and i == 0 else m.low.fix(size),
        lambda: m.p[i % 3].set_value(size * (i < 3)),
        lambda: m.x[i].setlb(size - 0.5),
        lambda: switched.deactivate() if switched.active else switched.activate(),
        lambda: m.part.set_value(size * m.x[i] ** 2),
        lambda: m.plane.set_value(size * m.x[3] + m.x[i % 3] == 2),
        lambda: m.more.add(m.x[i] <= 1 + size),
        m.more.clear,
        lambda: m.goal.set_value(m.goal.expr + size * m.x[i]),
        lambda: m.scaling_factor.set_value(m.x[i], 10 * size),
    ]
    edits[random.integers(len(edits))]()


def outcome(solver, m):
    try:
        condition = solver.solve(m).solver.termination_condition
    except pccopt.InputError as error:
        return str(error), {}
    if condition != Condition.optimal:
        return condition, {}
    active = {row.name for row in m.component_data_objects(pyo.Constraint, active=True)}
    assert {row.name for row in m.dual} == active and not any(v.fixed for v in m.ipopt_zL_out)
    assert all(v.fixed or v.lb <= v.value <= v.ub for v in m.x.values())
    duals = {row.name: number for row, number in m.dual.items()}
    return condition, duals | {v.name: v.value for v in m.x.values()}


@pytest.mark.parametrize("seed", range(8))
def test_after_any_edits_a_used_solver_and_a_fresh_one_agree(seed):
    m, random, used = convex(), np.random.default_rng(seed), pyo.SolverFactory("pccopt.ipopt")
    solved = 0
    for _ in range(25):
        edit(m, random)
        expected = outcome(pyo.SolverFactory("pccopt.ipopt"), m.clone())
        condition, values = outcome(used, m)
        assert condition == expected[0] and values == pytest.approx(expected[1], abs=1e-7)
        solved += bool(values)
    assert solved >= 3


def test_a_freed_end_of_a_range_is_refused():
    m, used = convex(), pyo.SolverFactory("pccopt.ipopt")
    optimal(used.solve(m))
    m.low.unfix()
    with pytest.raises(pccopt.InputError, match="range in ranged is free"):
        used.solve(m)


def least_effort_transfer(gain, steps=12):
    """The cheapest way to raise x by one is the constant input 1 / (gain * steps)."""
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(range(steps + 1), initialize=290), pyo.Var(range(steps), initialize=0)
    m.x[0].fix(290)
    m.x[steps].fix(291)
    m.step = pyo.Constraint(range(steps), rule=lambda m, k: m.x[k + 1] == m.x[k] + gain * m.u[k])
    m.effort = pyo.Objective(expr=sum(u**2 for u in m.u.values()))
    return m


@pytest.mark.parametrize("gain", [1e3, 1.0, 1e-5, 1e-8, 1e-9])
def test_large_multipliers_take_as_few_iterations_as_with_ipopts_defaults(solver, gain):
    m = least_effort_transfer(gain)
    assert optimal(solver.solve(m)).solver.iterations < 50
    assert [12 * gain * u.value for u in m.u.values()] == pytest.approx([1] * 12, rel=1e-4)


def test_ipopts_defaults_follow_when_those_for_our_blocks_fail(solver):
    m = least_effort_transfer(1e-9)
    m.guest = type("Guest", (ScalarBlock, ValidatedBlock), {})(concrete=True)
    log = io.StringIO()
    optimal(solver.solve(m, tee=log))
    assert log.getvalue().count("EXIT") == 2
    assert m.u[0].value == pytest.approx(1e9 / 12, rel=1e-4)


@pytest.mark.parametrize("gain", [10.0, 0.1, 1e-3, 1e-5])
@pytest.mark.parametrize("steps", [4, 9, 19])
def test_a_redundant_constraint_does_not_change_the_optimum(solver, caplog, gain, steps):
    m = least_effort_transfer(gain, steps)
    m.again = pyo.Constraint(expr=2 * m.x[1] == 2 * (m.x[0] + gain * m.u[0]))
    optimal(solver.solve(m))
    assert [steps * gain * u.value for u in m.u.values()] == pytest.approx([1] * steps, rel=1e-4)
    assert not caplog.text


def test_only_multipliers_that_cancel_each_other_mark_a_dependent_constraint():
    """min 1e20 x0 subject to x0 = 1e-20 x1, x1 = x2 and 2 x1 = 2 x2, with a bound on x2."""
    nlp = SimpleNamespace(
        gradient=lambda x: np.array([1e20, 0, 0]),
        jacobian=lambda x: np.array([1, -1e-20, 1, -1, 2, -2]),
        jacobian_pattern=(np.array([0, 0, 1, 1, 2, 2]), np.array([0, 1, 1, 2, 1, 2])),
    )

    def found(null_share):
        of_rows = np.array([-1e20, -1, 0]) + null_share * np.array([0, 2, -1])
        duals = Multipliers(of_rows, np.array([0, 0, 1.0]), np.zeros(3))
        return dependent_constraint(nlp, NlpResult(np.zeros(3), True, "optimal", 1, duals))

    assert found(0) is None and found(100) is None and found(1e12) in (1, 2)
