"""MPC of discrete-time models, against the Riccati recursion, SciPy and do-mpc."""

import warnings

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
import scipy.optimize

import pccopt
from tests.system.sampled_models import over, steps

A, B = np.array([[1.1, 0.4], [-0.2, 0.9]]), np.array([[0.1], [0.7]])
START, R = np.array([1.0, -0.5]), 0.3
SOLVERS = {
    "riccati": pccopt.Sqp(backend="riccati", fallback=False),
    "condensing": pccopt.Sqp(backend="condensing", fallback=False),
    "ipopt": pccopt.Ipopt(),
    "full": pccopt.Ipopt("full"),
}


def linear():
    m = pyo.ConcreteModel()
    m.k, m.i = pyo.RangeSet(0, 2), pyo.RangeSet(0, 1)
    m.x, m.u = pyo.Var(m.i, m.k, initialize=lambda m, i, k: START[i]), pyo.Var(m.k)

    @m.Constraint(m.i, m.k)
    def step(m, i, k):
        if k == m.k.last():
            return pyo.Constraint.Skip
        return m.x[i, k + 1] == sum(A[i, j] * m.x[j, k] for j in m.i) + B[i, 0] * m.u[k]

    return m


def regulator(m, solver=None, delays=None):
    """With the Riccati matrix as its terminal cost. Returns the LQR gain too."""
    riccati = scipy.linalg.solve_discrete_are(A, B, np.eye(2), R)
    rest = riccati - np.eye(2)  # the last stage cost has counted the final state already
    return pccopt.Controller(
        pccopt.System(m, m.k, inputs=[m.u], delays=delays),
        cost=lambda m, k: m.x[0, k] ** 2 + m.x[1, k] ** 2 + R * m.u[k] ** 2,
        terminal_cost=lambda m, k: sum(rest[i, j] * m.x[i, k] * m.x[j, k] for i, j in m.i * m.i),
        moves=40 if delays else 5,
        solver=solver,
    ), np.linalg.solve(R + B.T @ riccati @ B, B.T @ riccati @ A)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_plan_is_that_of_the_lqr(solver):
    controller, gain = regulator(linear(), SOLVERS[solver])
    expected = [-gain @ np.linalg.matrix_power(A - B @ gain, k) @ START for k in range(5)]
    np.testing.assert_allclose(controller.step(START).plan.moves, expected, atol=1e-5)


def test_with_a_delay_the_lqr_acts_on_the_predicted_state():
    controller, gain = regulator(linear(), delays={"u": 2})
    history = pccopt.control_loop(controller, 6)
    states, inputs = np.c_[history["x.0"], history["x.1"]], history["u"]
    np.testing.assert_allclose(inputs[:4], -states[2:6] @ gain[0], atol=1e-4)


@pytest.mark.parametrize("delays", [None, {"u": 1}], ids=["plain", "delayed"])
def test_an_export_has_the_same_optimum(delays, tmp_path, pounce):
    controller, _ = regulator(linear(), delays=delays)
    start = controller.model.start
    controller.problem(start).write_nl(path := tmp_path / "lqr.nl")
    names = path.with_suffix(".col").read_text().split()
    values = dict(zip(names, pounce(path).primals, strict=True))
    found = [values[f"move[{k},0]"] for k in range(5)]
    np.testing.assert_allclose(found, controller.step(start).plan.moves[:5, 0], atol=1e-5)


def integrator():
    m = steps(start=0)
    m.y = pyo.Var(m.k)
    m.step = over(m, lambda k: m.x[k + 1] == 0.9 * m.x[k] + m.u[k])
    m.output = over(m, lambda k: m.y[k] == m.x[k] + 2 * m.u[k], last=0)
    return m


# Each gives what must not be positive, for Pyomo's variables or for arrays that start at k = 0.
INEQUALITIES = {
    "state": lambda x, u, y, k: x[k + 1] - 1.2,
    "state and the input before": lambda x, u, y, k: x[k + 1] + u[k] - 2,
    "state and the input after": lambda x, u, y, k: x[k] + u[k] - 1.5,
    "change of state": lambda x, u, y, k: x[k + 1] - x[k] - 0.4,
    "feedthrough": lambda x, u, y, k: y[k] - 2,
    "change of input": lambda x, u, y, k: u[k] - (u[k - 1] if k else 0) - 0.3,
}


@pytest.mark.parametrize("name", INEQUALITIES)
def test_the_model_s_inequalities_hold_as_written(name):
    m, excess = integrator(), INEQUALITIES[name]
    m.limit = over(m, lambda k: excess(m.x, m.u, m.y, k) <= 0, name == "change of input")
    system = pccopt.System(m, m.k, inputs=[m.u])
    controller = pccopt.Controller(
        system, cost=lambda m, k: (m.x[k + 1] - 2) ** 2 + 0.1 * m.u[k] ** 2, moves=5
    )

    def states(u):
        return np.append(0, np.convolve(u, 0.9 ** np.arange(5))[:5])

    def margins(u):
        return [-excess(states(u), u, states(u)[:-1] + 2 * u, k) for k in range(5)]

    best = scipy.optimize.minimize(
        lambda u: ((states(u)[1:] - 2) ** 2).sum() + 0.1 * u @ u,
        np.zeros(5),
        constraints={"type": "ineq", "fun": margins},
        tol=1e-12,
    )
    assert min(margins(best.x)) < 1e-8
    np.testing.assert_allclose(controller.step(system.start).plan.moves[:, 0], best.x, atol=1e-4)


def test_a_constraint_of_the_last_step_is_terminal():
    m = integrator()
    m.target = pyo.Constraint(expr=m.x[4] == 1)
    system = pccopt.System(m, m.k, inputs=[m.u])
    plan = pccopt.Controller(system, cost=m.u[0] ** 2, moves=3).step(system.start).plan
    gains = 0.9 ** np.arange(3)[::-1]
    np.testing.assert_allclose(plan.moves[:, 0], gains / (gains @ gains), atol=1e-5)


def test_what_varies_or_ties_steps_is_refused():
    m = integrator()
    system = pccopt.System(m, m.k, inputs=[m.u])
    for cost, message in [
        (lambda m, k: (m.x[k] - (k == 2)) ** 2, "depends on time"),
        (lambda m, k: (m.u[k] - m.u[k - 1]) ** 2, "relates different steps"),
        (lambda m, k: m.x[k - 1] ** 2, "relates different steps"),
    ]:
        with pytest.raises(pccopt.InputError, match=message):
            pccopt.Controller(system, cost=cost)
    m.window = over(m, lambda k: m.x[k] <= 1, 3, 0)
    with pytest.raises(pccopt.InputError, match="window holds at some steps"):
        pccopt.Controller(pccopt.System(m, m.k, inputs=[m.u]), cost=m.x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_nonlinear_closed_loop_is_that_of_do_mpc():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        do_mpc = pytest.importorskip("do_mpc")

    def step(a, b, u, sin):
        return a + 0.3 * b, b + 0.3 * (u - 2 * sin(a) - 0.1 * b)

    theirs = do_mpc.model.Model("discrete")
    a, b, u = (theirs.set_variable(*each) for each in (("_x", "a"), ("_x", "b"), ("_u", "u")))
    for name, following in zip("ab", step(a, b, u, casadi.sin), strict=True):
        theirs.set_rhs(name, following)
    theirs.setup()
    mpc = do_mpc.controller.MPC(theirs)
    mpc.settings.n_horizon, mpc.settings.t_step = 12, 1
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=a**2 + 0.5 * b**2 + 0.1 * u**2, mterm=a**2 + 0.5 * b**2)
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -1, 1
    mpc.setup()
    mpc.x0 = state = np.array([1.5, 0.0])
    mpc.set_initial_guess()
    expected = []
    for _ in range(15):
        expected.append(mpc.make_step(state).item())
        state = np.array(step(*state, expected[-1], np.sin))

    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 2)
    m.a, m.b = pyo.Var(m.k, initialize=1.5), pyo.Var(m.k, initialize=0)
    m.u, m.step = pyo.Var(m.k, bounds=(-1, 1)), pyo.ConstraintList()
    for k in (0, 1):
        for x, following in zip((m.a, m.b), step(m.a[k], m.b[k], m.u[k], pyo.sin), strict=True):
            m.step.add(x[k + 1] == following)
    controller = pccopt.Controller(
        pccopt.System(m, m.k, inputs=[m.u]),
        cost=lambda m, k: m.a[k] ** 2 + 0.5 * m.b[k] ** 2 + 0.1 * m.u[k] ** 2,
        moves=12,
    )
    np.testing.assert_allclose(pccopt.control_loop(controller, 15)["u"][:15], expected, atol=1e-3)
