"""Dead time, against the exact response of a delayed first-order lag."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pyomo.common.collections import ComponentMap

import pccopt
from tests.system.sampled_models import check_derivatives, first_order, reactor

DECAY = np.exp(-1 / 4)


def delayed(m=None, delays=None, **options):
    m = first_order() if m is None else m
    delays = {"u": 3} if delays is None else delays
    return pccopt.System(
        m, m.time, inputs=[m.u], disturbances=[m.d], delays=delays, **{"sample": 1} | options
    )


def exact(inputs, loads=0.0, past=(0, 0, 0)):
    """The state after each sample. `past` are the inputs that are still on their way."""
    x, path = 0.0, []
    for forcing in 2 * np.append(past, inputs)[: len(inputs)] + loads:
        path.append(x := DECAY * x + (1 - DECAY) * forcing)
    return np.array(path)


def test_the_step_response_is_exact_between_samples():
    system = delayed()
    assert system.state_names == ("x", "u.lag.1", "u.lag.2", "u.lag.3", "u.delayed")
    assert system.features == {"dead_time"}
    times = np.arange(8)[:, None] + np.linspace(0, 1, 5)
    found = system.simulate_densely(system.start, [[1, 0]] * 8, 4)
    np.testing.assert_allclose(found[..., 0], 2 - 2 * np.exp(-(times - 3).clip(0) / 4), atol=1e-7)
    assert (found[..., -1] == (times[:, :1] >= 3)).all()


@pytest.mark.parametrize(
    "options", [{}, {"elements": 3, "points": 3}, {"split_steps": True}], ids=str
)
def test_inputs_and_disturbances_have_their_own_delays(options):
    m = first_order(held=0.5)
    system = delayed(m, ComponentMap([(m.d, 1), (m.u[0], 3)]), **options)
    inputs, loads = np.random.default_rng(0).uniform(-1, 1, (2, 12))
    expected = exact(inputs, np.append(0, loads[:-1]), past=[0.5] * 3)
    rows = {"u": inputs, "d": loads}
    np.testing.assert_allclose(system.simulate(system.start, rows)[:, 0], expected, atol=1e-7)
    np.testing.assert_allclose(system.rollout(system.start, rows)[:, 0], expected, atol=1e-4)
    np.testing.assert_allclose(system.steady_state([1, 0.5]), [2.5, 1, 1, 1, 1, 0.5, 0.5])


def test_a_delay_is_in_the_unit_of_time_and_zero_is_none():
    assert delayed(delays={"u": 0.3}, sample=0.1).state_names[-2] == "u.lag.3"
    plain = delayed(delays={"u": 0})
    assert (plain.state_names, plain.features) == (("x",), frozenset())


def test_sensitivities_are_the_delayed_impulse_response():
    system = pickle.loads(pickle.dumps(delayed()))
    found = system.sensitivities(system.start, [[1, 0]] * 7, parameters=["gain"])
    np.testing.assert_allclose(found.to_conditions[:, 0, 0, 0], exact(np.eye(7)[0]), atol=1e-4)
    np.testing.assert_allclose(found.to_start[:, 0, 3], exact([0] * 7, past=[1, 0, 0]), atol=1e-4)
    np.testing.assert_allclose(found.to_parameters["gain"][:, 0], exact([0.5] * 7), atol=1e-4)


def test_derivatives_agree_with_finite_differences():
    m = reactor()
    check_derivatives(
        pccopt.System(m, m.time, inputs=[m.u, m.v], sample=0.5, delays={m.u: 1, "v": 0.5})
    )


def test_a_retry_by_substeps_shifts_the_line_once():
    m = reactor()
    system = pccopt.System(m, m.time, inputs=[m.u, m.v], sample=0.5, delays={"u": 1})
    start, rows = system.state({"u.lag.1": 1.1, "u.lag.2": 1.7})[None], np.array([[[0.2, 0.3]]])
    radau, expected = system.radau, system.radau.advance(start, rows)
    np.testing.assert_allclose(radau._retry(start, rows, 1e-10), expected, atol=1e-9)
    np.testing.assert_allclose(radau._by_continuation(start, rows, 1e-10)[0], expected, atol=1e-9)


def test_only_equations_and_their_expressions_see_the_delayed_input():
    m = first_order()
    m.flow = pyo.Expression(m.time, rule=lambda m, t: 2 * m.u[t])
    m.effort = pyo.Expression(m.time, rule=lambda m, t: m.u[t] ** 2)
    m.lag.deactivate()
    m.fed = pyo.Constraint(m.time, rule=lambda m, t: 4 * m.dx[t] == m.flow[t] - m.x[t])
    system, state = delayed(m), {"x": 1, "u.delayed": 2.5}
    found = [system.value(each, state, [3, 0]) for each in (m.u, m.effort, m.flow, m.dx)]
    assert found == [3, 9, 5, 1]


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        (pccopt.Sqp(backend="riccati", fallback=False), 1e-3),
        pytest.param(
            pccopt.Sqp(backend="condensing", fallback=False), 1e-3, marks=pytest.mark.slow
        ),
        pytest.param(pccopt.Ipopt(), 1e-3, marks=pytest.mark.slow),
        pytest.param(pccopt.Ipopt("full"), 1e-3, marks=pytest.mark.slow),
        pytest.param(pccopt.CrossEntropy(seed=0), 0.1, marks=pytest.mark.slow),
    ],
    ids=["riccati", "condensing", "ipopt", "full", "cross-entropy"],
)
def test_solvers_find_the_least_squares_plan(solver, tolerance):
    system, past = delayed(), [1, -1, 0.5]
    start = system.state({"u.lag.3": 1, "u.lag.2": -1, "u.lag.1": 0.5})
    controller = pccopt.Controller(
        system, cost=lambda m, t: (m.x[t] - 1) ** 2 + 0.25 * m.u[t] ** 2, moves=7, solver=solver
    )
    best = scipy.optimize.least_squares(
        lambda u: np.append(exact(u, past=past) - 1, 0.5 * u), np.zeros(7)
    )
    plan = controller.step(start, {"d": 0}).plan
    np.testing.assert_allclose(plan.moves[:, 0], best.x, atol=tolerance)


def test_a_closed_loop_follows_the_exact_plant():
    controller = pccopt.Controller(delayed(), cost=lambda m, t: (m.x[t] - 1) ** 2, moves=8)
    history = pccopt.control_loop(controller, 10, {"d": 0})
    np.testing.assert_allclose(history["x"][-10:], exact(history["u"][:10]), atol=1e-6)
    np.testing.assert_allclose(history["x"][-7:], 1, atol=1e-3)


def test_a_horizon_within_the_dead_time_gives_a_warning():
    system = delayed()
    with pytest.warns(pccopt.RangeWarning, match="u is delayed by 3 samples"):
        pccopt.Controller(system, cost="x", moves=3).step(system.start, {"d": 0})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"split_steps": True}], ids=str)
def test_a_fit_and_a_learnt_term_find_the_gain_in_a_log_that_starts_midway(options):
    system, inputs = delayed(**options), np.random.default_rng(0).uniform(-1, 1, 30).repeat(3)
    log = {"u": inputs[8:], "d": 0 * inputs[8:], "x": 1.25 * exact(inputs)[7:-1]}
    assert pccopt.fit_parameters(system, log, ["gain"]).values["gain"] == pytest.approx(2.5, 1e-3)
    log = {"u": inputs[1:], "d": 0 * inputs[1:], "x": np.append(0, 1.25 * exact(inputs[1:-1]))}
    learnt = pccopt.learn_terms(system, log, {"gain": ["u"]}, units=2)
    found = learnt.simulate(learnt.start, {"u": inputs, "d": 0})[:, 0]
    np.testing.assert_allclose(found, 1.25 * exact(inputs), atol=2e-3)


def test_an_environment_and_a_stored_run_hold_the_delay_line(tmp_path):
    controller = pccopt.Controller(delayed(), cost="x", moves=5)
    environment = pccopt.envs.SystemEnv(controller, 6, {"d": 0})
    environment.reset(seed=0)
    rewards = [environment.step(np.array([1 / 3]))[1] for _ in range(6)]
    np.testing.assert_allclose(rewards, -exact([1] * 6), atol=1e-4)
    pccopt.control_loop(controller, 3, {"d": 0}, out=tmp_path / "run")
    assert pccopt.History.load(tmp_path / "run")["u.lag.3"] == pytest.approx([0, 0, 0, -3])


@pytest.mark.parametrize("kind", ["KalmanFilter", "MovingHorizonEstimator"])
def test_an_estimator_corrects_the_state_and_keeps_the_known_inputs(kind):
    system, inputs = delayed(), np.sin(np.arange(30))
    estimator = getattr(pccopt, kind)(system, {"x": 0.001})
    estimator.reset(system.state({"x": 0.3}))
    for u, x in zip(inputs, exact(inputs), strict=True):
        state = estimator.step([u, 0], [x])
    np.testing.assert_allclose(state[1:], inputs[:-5:-1], atol=1e-9)
    assert state[0] == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        ({"u": 2.5}, r"not a whole number of samples of 1; give 2 or 3, .*sample=0.5 and hold=2"),
        ({"u": 1e-12}, "not a whole number"),
        ({"u": 1e300}, "at most 500"),
        ({"u": -1}, "at least 0"),
        ({"u": np.nan}, "delay of u"),
        ({"x": 1}, "x is not an input or a disturbance"),
        ({"uu": 1}, "uu is not an input"),
        ([3], "must map"),
    ],
    ids=str,
)
def test_refusals(delays, message):
    with pytest.raises(pccopt.InputError, match=message):
        delayed(delays=delays)


def test_a_delay_that_would_do_nothing_and_an_export_without_it_are_refused():
    m = first_order()
    m.price = pyo.Var(m.time)
    with pytest.raises(pccopt.InputError, match="price is in no equation"):
        pccopt.System(m, m.time, inputs=[m.u, m.d, m.price], sample=1, delays={"price": 1})
    with pytest.raises(pccopt.InputError, match="cannot export dead time"):
        delayed().to_casadi()
