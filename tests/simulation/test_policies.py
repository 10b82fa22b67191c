"""PID, schedules and users' policies in closed loop, against exact solutions."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.signal

import pccopt
from tests.simulation.plants import Integrator, Returns, exact_step, lag_system
from tests.small_models import model_of, system_of, tank, tank_system


@pytest.fixture(scope="module")
def lag():
    return lag_system()


def test_any_object_with_step_is_a_policy(lag):
    history = pccopt.control_loop(Integrator(), 12, plant=lag, cost=lambda m, t: m.x[t] ** 2)
    x, u, expected = 0.0, 0.0, [0.0]
    for _ in range(12):
        u += 0.3 * (2 - x)
        expected.append(x := exact_step(x, u))
    assert history["x"] == pytest.approx(expected, abs=1e-6)
    assert history.summary()["mean_cost"] == pytest.approx(np.mean(np.square(expected[1:])), 1e-6)
    assert history.summary()["solves"] == 0


def test_a_policy_without_a_cost_has_none_and_its_bounds_are_checked(lag):
    history = pccopt.control_loop(Returns({"u": 6}), 2, plant=lag)
    assert history.summary()["mean_cost"] is None
    assert history.unmet == ["a bound of u is violated from time 0, by up to 1"]
    assert len(history.plot().axes) == 2


def test_a_policy_is_shown_its_horizon_and_held_for_its_hold():
    class Watcher:
        hold, horizon_samples, seen = 2, 3, []

        def step(self, state, forecast, sample):
            self.seen.append((sample, forecast[:, 0].tolist()))
            state[:] = forecast[:] = 99  # which must reach nothing
            return sample / 10

    system, given = tank_system(tank()), {"target": [0, 1, 2, 3], "price": 0}
    history = pccopt.control_loop(Watcher(), 5, given, plant=system)
    assert Watcher.seen == [(0, [0, 1, 2]), (2, [2, 3, 3]), (4, [3, 3, 3])]
    assert history["u"] == pytest.approx([0, 0, 0.2, 0.2, 0.4, 0.4])
    assert history["x"].max() < 1 and history["target"].max() == 3


@pytest.mark.parametrize("inputs", [[1, 3], [[1], [3]], {"u": [1, 3]}])
def test_a_schedule_holds_its_last_row(lag, inputs):
    history = pccopt.control_loop(pccopt.OpenLoop(inputs), 3, plant=lag)
    assert history["x"][-1] == pytest.approx(exact_step(exact_step(exact_step(0, 1), 3), 3))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Returns([1, 2]), "inputs at time 0 must be one number for each of u"),
        (Returns(np.nan), "u must be finite in the policy's inputs at time 0"),
        (Returns(None), "must be one number for each of u, not None"),
        (Returns({"v": 1}), "has no 'v'"),
        (pccopt.OpenLoop({"v": 1}), "has no 'v'"),
        (SimpleNamespace(step=lambda state: 1), r"called with \(state, forecast, sample\)"),
        (Integrator, "another object with a method step"),
    ],
)
def test_unusable_inputs_are_refused(lag, policy, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.control_loop(policy, 2, plant=lag)


def test_a_policy_without_a_model_needs_a_plant():
    with pytest.raises(pccopt.InputError, match="needs a `plant`"):
        pccopt.control_loop(Integrator(), 2)


def test_pid_approaches_the_continuous_law():
    gain, integral_time, derivative_time, ratio = 2.0, 0.8, 0.3, 4.0
    m = model_of(lambda m, t: [m.v[t], m.u[t] - m.v[t] - m.x[t]], {"x": 0.0, "v": 0.0})
    pid = pccopt.PID(
        system_of(m, sample=0.01), {m.u: m.x}, set_point=1, gain=gain,
        integral_time=integral_time, derivative_time=derivative_time, derivative_filter=ratio,
    )  # fmt: skip
    history = pccopt.control_loop(pid, 400)
    s = np.polynomial.Polynomial([0, 1])
    lag, pi = 1 + s * derivative_time / ratio, gain * (1 + integral_time * s)
    loop = (s**2 + s + 1) * integral_time * s * lag + pi * lag
    loop += gain * derivative_time * integral_time * s**2
    response = scipy.signal.step(((pi * lag).coef[::-1], loop.coef[::-1]), T=history["time"])[1]
    assert response.max() > 1.3
    assert history["x"] == pytest.approx(response, abs=0.02)


def test_pid_leaves_saturation_as_soon_as_the_error_changes_sign():
    system = tank_system(tank())
    pid = pccopt.PID(system, {"u": "x"}, set_point="target", gain=1, integral_time=1)
    history = pccopt.control_loop(pid, 80, {"target": [10] * 50 + [1], "price": 0})
    # Without anti-windup the integral would reach 200, and hold u at 2 for 400 samples.
    assert (history["u"][:50] == 2).all() and history["u"][50] == pytest.approx(1, abs=1e-3)
    assert history["x"][-1] == pytest.approx(1, abs=1e-4) and not history.unmet


def test_pid_starts_without_a_bump_and_keeps_to_the_largest_moves():
    system = lag_system(start=3.0)
    pid = pccopt.PID(system, {"u": "x"}, set_point=3, gain=5, integral_time=1, derivative_time=1)
    assert pccopt.control_loop(pid, 4, start_inputs=[3])["u"] == pytest.approx(3)
    slow = pccopt.PID(system, {"u": "x"}, set_point=0, gain=5, largest_moves=0.1)
    assert pccopt.control_loop(slow, 3, start_inputs=[3])["u"][:3] == pytest.approx([2.9, 2.8, 2.7])


def test_pid_loops_are_matched_by_name():
    m = model_of(lambda m, t: [0, 0], {"a": 0.0, "b": 0.0}, held=0.7)
    m.v, m.w = pyo.Var(m.time, initialize=0), pyo.Var(m.time, initialize=0)
    m.del_component(m.ode)
    m.first = pyo.Constraint(m.time, rule=lambda m, t: m.da[t] == m.v[t] + m.u[t] - m.a[t])
    m.second = pyo.Constraint(m.time, rule=lambda m, t: m.db[t] == m.a[t] - m.w[t] - m.b[t])
    pid = pccopt.PID(
        system_of(m, inputs=[m.u, m.v, m.w], sample=0.5), {"w": "b", "v": "a"},
        set_point={"v": 1, "w": 3}, gain={"v": 1, "w": -1}, integral_time=1.5,
    )  # fmt: skip
    history = pccopt.control_loop(pid, 60)
    assert [history[name][-1] for name in "uvw"] == pytest.approx([0.7, 0.3, -2], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loops": {"x": "x"}}, "x is not an input"),
        ({"loops": {"u": "y"}}, "no quantity 'y'"),
        ({"loops": {}}, "at least one input"),
        ({"gain": {}}, "gain needs a value for the loop of u"),
        ({"gain": np.nan}, "gain must be"),
        ({"integral_time": 0}, "integral_time must be"),
        ({"derivative_time": {"v": 1}}, "v has no loop"),
    ],
)
def test_pid_names_a_wrong_argument(lag, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.PID(lag, **{"loops": {"u": "x"}, "set_point": 1, "gain": 1} | options)


def test_a_general_policy_sails_the_ships_plant(paper, exact):
    pid = pccopt.PID(
        exact, {"fuel_flow": "reboiler_temperature_K"}, set_point=391, gain=0.004, integral_time=900
    )
    run = pccopt.closed_loop(paper, pid, load=0.55, hours=0.2, start_inputs=[0.03, 0.2, 0.03])
    first, second = 391 - run.states["reboiler.temperature"]
    expected = 0.2 + 0.004 * np.array([first, second + first * 400 / 900])
    assert isinstance(run, pccopt.History) and run["fuel_flow_kg_per_s"][::10] == pytest.approx(
        expected
    )
