"""`pccopt.ipopt` under `pyomo.contrib.solver`."""

import io
import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer

import pccopt

try:
    from pyomo.contrib.solver.common import factory, results
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
except ImportError:  # Pyomo 6.9.1
    from pyomo.contrib.solver import factory, results

    NoOptimalSolutionError = NoSolutionError = pccopt.SolveError

Condition, Status = results.TerminationCondition, results.SolutionStatus
LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def new_solver(**settings):
    return factory.SolverFactory("pccopt.ipopt", **settings)


def model(sense=pyo.minimize):
    """The optimum is x = 1.5, y = 1. The cost's derivatives in those two bounds are -1 and 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=3, bounds=(1, None))
    m.cost = pyo.Objective(expr=int(sense) * ((m.x - 2) ** 2 + m.y**2), sense=sense)
    m.most = pyo.Constraint(expr=m.x <= 1.5)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_results_hold_the_solution_and_its_duals(sense):
    m, sign = model(sense), int(sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 10
    with new_solver(load_solutions=False) as solver:
        found = solver.solve(m, time_limit=20)
    assert solver.available() and not solver.is_persistent() and solver.config.time_limit is None
    assert isinstance(found, results.Results) and found.solution_status == Status.optimal
    assert found.termination_condition == Condition.convergenceCriteriaSatisfied
    assert (found.solver_name, found.solver_version) == ("pccopt.ipopt", solver.version())
    assert found.incumbent_objective == pytest.approx(sign * 1.25)
    assert found.solution_loader.get_duals()[m.most] == pytest.approx(-sign)
    assert found.solution_loader.get_reduced_costs([m.y])[m.y] == pytest.approx(2 * sign)
    found.solution_loader.load_vars([m.y])
    assert (m.x.value, m.y.value) == (0, pytest.approx(1)) and not m.dual
    solver.solve(m, load_solutions=True)
    assert [m.x.value, m.dual[m.most], m.rc[m.y]] == pytest.approx([1.5, -sign, 2 * sign])
    found.display(ostream=io.StringIO())


@pytest.mark.parametrize(
    ("settings", "condition"),
    [
        ({"solver_options": {"max_iter": 1}}, Condition.iterationLimit),
        ({"time_limit": 0}, Condition.maxTimeLimit),
    ],
)
def test_a_failed_solve_is_never_loaded_silently(settings, condition, caplog):
    m = model()
    with pytest.raises(NoOptimalSolutionError, match=r"iteration limit|out of time"):
        new_solver().solve(m, **settings)
    found = new_solver().solve(m, **settings, **LENIENT)
    assert found.termination_condition == condition and found.incumbent_objective is None
    assert found.solution_status != Status.optimal and (m.x.value, m.y.value) == (0, 3)
    new_solver().solve(m, **settings, raise_exception_on_nonoptimal_result=False)
    assert "last iterate of a failed solve" in caplog.text


def test_infeasible_models():
    m = model()
    m.far = pyo.Constraint(expr=pyo.exp(m.x) >= 9)
    found = new_solver().solve(m, **LENIENT)
    assert found.termination_condition == Condition.locallyInfeasible
    m.y.setub(0)
    found = new_solver().solve(m, **LENIENT)
    assert found.termination_condition == Condition.provenInfeasible
    with pytest.raises(NoSolutionError, match="y must lie from 1 to 0"):
        found.solution_loader.load_vars()


def test_options_of_the_solver_and_of_one_solve_are_merged():
    solver = new_solver(**LENIENT)
    solver.config.solver_options["max_iter"] = 2
    assert solver.solve(model(), solver_options={"tol": 1e-9}).extra_info.iteration_count == 2
    assert solver.solve(model(), solver_options={"max_iter": 1}).extra_info.iteration_count == 1
    assert solver.config.solver_options.value() == {"max_iter": 2}
    with pytest.raises(pccopt.InputError, match="did you mean 'time_limit'"):
        solver.solve(model(), timelimit=3)
    with pytest.raises(pccopt.InputError, match="time_limit"):
        solver.solve(model(), time_limit=-1)


def test_the_log_reaches_streams_loggers_and_the_working_folder(tmp_path, caplog, capfd):
    stream, timer = io.StringIO(), HierarchicalTimer()
    with caplog.at_level(logging.INFO, "mine"):
        tee = [stream, logging.getLogger("mine")]
        found = new_solver().solve(
            model(), tee=tee, working_dir=tmp_path / "a", timer=timer, threads=2
        )
    assert stream.getvalue() == found.solver_log == (tmp_path / "a/ipopt.log").read_text()
    assert "EXIT: Optimal" in found.solver_log and "EXIT: Optimal" in caplog.text
    assert "runs on one thread" in caplog.text and capfd.readouterr().out == ""
    assert timer.get_num_calls("solve") == 1


@pytest.mark.parametrize("pyomo_first", [True, False])
def test_it_is_registered_in_either_order_of_imports(pyomo_first):
    ours = f"import sys, pccopt; assert {factory.__name__!r} not in sys.modules"
    code = f"""
{"import pyomo.environ, pccopt" if pyomo_first else ours}
from {factory.__name__} import SolverFactory
import pyomo.opt
assert SolverFactory("pccopt.ipopt").available()
assert type(pyomo.opt.SolverFactory("pccopt.ipopt")).__name__ == "PyomoIpopt"
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=100)
