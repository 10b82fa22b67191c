"""No NaN or infinity may reach a solver's library, where it can corrupt memory."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pccopt.optimize.ipopt import solve_ipopt

FUNCTIONS = ("objective", "gradient", "constraints", "jacobian", "hessian")


class Bowl:
    """Minimises (x - 3)^4 with x^2 <= 4. One function is spoilt from some call on."""

    lower, upper = np.array([-np.inf]), np.array([np.inf])
    constraint_lower, constraint_upper = np.array([-np.inf]), np.array([4.0])
    jacobian_pattern = hessian_pattern = (np.array([0]), np.array([0]))

    def __init__(self, spoilt="", value=np.nan, good_calls=0):
        self.spoilt, self.value, self.good_calls = spoilt, value, good_calls

    def _give(self, name, values):
        self.good_calls -= name == self.spoilt
        return (
            np.full_like(values, self.value)
            if name == self.spoilt and self.good_calls < 0
            else values
        )

    def objective(self, x):
        return float(self._give("objective", (x - 3) ** 4)[0])

    def gradient(self, x):
        return self._give("gradient", 4 * (x - 3) ** 3)

    def constraints(self, x):
        return self._give("constraints", x**2)

    def jacobian(self, x):
        return self._give("jacobian", 2 * x)

    def hessian(self, x, multipliers, factor):
        return self._give("hessian", 12 * factor * (x - 3) ** 2 + 2 * multipliers)


@pytest.fixture(params=["casadi", "cyipopt"])
def driver(request, monkeypatch):
    if request.param == "cyipopt":
        pytest.importorskip("cyipopt")
    monkeypatch.setenv("PCCOPT_IPOPT", request.param)


def solve(nlp, start):
    return solve_ipopt(nlp, np.array([start]), {"max_iter": 50})


def test_a_spoilt_function_fails_the_solve(driver):
    assert solve(Bowl(), -9.0).x == pytest.approx([2], abs=1e-6)
    for name in FUNCTIONS:
        for value in (np.nan, np.inf, -np.inf):
            for good_calls in (0, 2):
                assert not solve(Bowl(name, value, good_calls), -9.0).converged, (name, value)


def test_a_spoilt_start_or_bound_is_refused():
    unbounded = Bowl()
    unbounded.upper = np.array([np.nan])
    for result in (solve(Bowl(), np.nan), solve(Bowl(), np.inf), solve(unbounded, 0.0)):
        assert not result.converged and "NaN or infinity" in result.message


@pytest.mark.parametrize(
    "function, named", [(pyo.sqrt, "derivative"), (lambda x: x**1.5, "second derivative")]
)
def test_an_infinite_derivative_is_named(driver, function, named):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    m.root = pyo.Constraint(expr=function(m.x) + m.y == 1)
    results = pyo.SolverFactory("pccopt.ipopt").solve(m)
    assert not pyo.check_optimal_termination(results) and m.x.value is None
    assert "in root" in results.solver.message and f"no finite {named}" in results.solver.message
