"""Options with which IPOPT would end the process, and its options files."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.optimize import ipopt_trial
from tests.pyomo_solver.test_solver import hs71
from tests.symbolic.test_feasible_constraints import system_of, tank

MAXIMISE = "obj_scaling_factor -1\n"


@pytest.fixture(scope="module")
def system():
    return system_of(tank())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def controller_of(system, solver):
    return pccopt.Controller(system, cost=lambda m, t: (m.level[t] - 1.2) ** 2, solver=solver)


def first_move(system, solver):
    return controller_of(system, solver).step(system.start, []).inputs[0]


# From 1, the level after one sample of 0.5 is pump + (1 - pump) exp(-0.5).
MOVE = pytest.approx((1.2 - math.exp(-0.5)) / (1 - math.exp(-0.5)), rel=1e-3)


def test_a_linear_solver_that_cannot_load_gives_way_to_mumps(solver, system, caplog):
    if ipopt_trial.is_available("linear_solver", "ma97", ()):
        pytest.skip("this IPOPT has HSL")
    m = hs71()
    pyo.assert_optimal_termination(solver.solve(m, options={"linear_solver": "MA97"}))
    assert pyo.value(m.goal) == pytest.approx(17.0140173)
    assert "no MA97, so it uses MUMPS" in caplog.text
    ipopt = pccopt.Ipopt(options={"linear_solver": "ma97"})
    assert first_move(system, ipopt) == MOVE and first_move(system, ipopt) == MOVE
    assert caplog.text.count("no ma97, so it uses MUMPS") == 1
    assert pickle.loads(pickle.dumps(ipopt)).options == {"linear_solver": "ma97"}


def test_the_trial_passes_a_library_that_is_there(solver):
    assert ipopt_trial.is_available("linear_solver", "mumps", ())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", math.nan),
        ("obj_scaling_factor", math.inf),
        ("max_iter", "many"),
        ("mu_init", 0),
        ("mu_strategy", "adaptive\0"),
        ("mu_strategy", "%s%s%s%s%n"),
        ("warm_start_same_structure", True),
        ("mu_strategy", ["adaptive"]),
        ("warm_start_target_mu", 1e-3),
        ("limited_memory_max_history", 0),
        ("resto.hessian_approximation", "limited-memory"),
        ("resto.mehrotra_algorithm", "yes"),
        ("output_file", "missing/log"),
        ("option_file_name", "missing.opt"),
    ],
)
def test_an_unusable_option_is_refused_by_name(system, folder, name, value):
    named = name if name != "option_file_name" else "missing.opt"
    with pytest.raises(pccopt.InputError, match=named):
        pyo.SolverFactory("pccopt.ipopt").solve(hs71(), options={name: value})
    with pytest.raises(pccopt.InputError, match=named):
        first_move(system, pccopt.Ipopt(options={name: value}))


def test_mehrotras_method_survives_the_restoration_phase(solver):
    m = hs71()
    m.least = 900  # the product is at most 100 on this sphere
    options = {"mehrotra_algorithm": "yes", "expect_infeasible_problem": "yes", "max_iter": 60}
    assert "violates inner.product" in solver.solve(m, options=options).solver.message


@pytest.mark.parametrize(
    "cause", ["least_square_init_primal", "least_square_init_duals", "mehrotra_algorithm"]
)
def test_scaling_by_slacks_is_refused_where_there_are_none_yet(solver, cause):
    options = {"linear_system_scaling": "slack-based", "linear_scaling_on_demand": "no"}
    pyo.assert_optimal_termination(solver.solve(hs71(), options=options))
    with pytest.raises(pccopt.InputError, match=f"slack-based.* {cause} = yes"):
        solver.solve(hs71(), options=options | {cause: "yes"})


def test_a_check_for_nan_names_the_derivative(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=1)
    m.root, m.cost = pyo.Constraint(expr=pyo.sqrt(m.x) == m.y), pyo.Objective(expr=m.y**2)
    results = solver.solve(m, options={"check_derivatives_for_naninf": "yes"})
    assert "in root, sqrt(0) has no finite" in results.solver.message


def test_other_missing_libraries_are_refused_in_an_options_file_too(folder, monkeypatch):
    monkeypatch.setattr("pccopt.optimize.ipopt_checks.is_available", lambda *_: False)
    (folder / "ipopt.opt").write_text("linear_system_scaling mc19")
    with pytest.raises(pccopt.InputError, match=r"mc19.* needs a library"):
        pyo.SolverFactory("pccopt.ipopt").solve(hs71())


@pytest.mark.parametrize("formulation", ["shooting", "multiple", "full"])
def test_a_controller_ignores_a_stray_options_file(solver, system, folder, formulation):
    (folder / "ipopt.opt").write_text(MAXIMISE)
    assert first_move(system, pccopt.Ipopt(formulation)) == MOVE


def test_a_steady_optimum_ignores_a_stray_options_file(solver, system, folder):
    (folder / "ipopt.opt").write_text(MAXIMISE)
    optimum = controller_of(system, pccopt.Sqp()).steady_optimum(np.empty(0))
    assert optimum.inputs[0] == pytest.approx(1.2, rel=1e-3)


def test_a_controller_reads_the_options_file_that_it_is_given(system, folder):
    (folder / "mine.opt").write_text(MAXIMISE)
    move = first_move(system, pccopt.Ipopt(options={"option_file_name": "mine.opt"}))
    assert min(move, 3 - move) < 1e-3


def test_the_pyomo_solver_reads_ipopt_opt_as_the_executable_does(solver, folder, caplog):
    def iterations(**options):
        return solver.solve(hs71(), options=options).solver.iterations

    usual = iterations()
    (folder / "ipopt.opt").write_text('# a test\nMAX_ITER 2 # the first holds\nmax_iter "3"\n')
    assert iterations() == iterations(max_iter=4) == 2 < usual
    assert "ipopt.opt sets max_iter to 2, in place of 4" in caplog.text
    assert iterations(option_file_name="") == usual
    assert iterations(OF_max_iter=4) == 4 and "ipopt.opt is ignored" in caplog.text
    (folder / "ipopt.opt").write_text("max_iter\n")
    with pytest.raises(pccopt.InputError, match="a name and a value"):
        iterations()
