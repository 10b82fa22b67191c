"""Plants of another structure than the controller's model, and plants written in Python."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg

import pccopt
from tests.simulation.plants import ExactLag, Integrator, exact_step, lag_system, two_lags
from tests.small_models import first_order, model_of, system_of


def error(m, t):
    return (m.x[t] - 2) ** 2


@pytest.fixture(scope="module")
def mpc():
    limits = [pccopt.Limit("x", upper=2.01, penalty=10)]
    return pccopt.Controller(lag_system(), cost=error, limits=limits, moves=4, move_penalties=0.1)


@pytest.fixture(scope="module")
def plant():
    return two_lags()


def test_a_plant_of_another_structure_is_matched_by_name(mpc, plant):
    history = pccopt.control_loop(mpc, 8, {"drain": 0.2}, plant=plant)
    step = scipy.linalg.expm(0.5 * np.array([[-5, 0, 5, 0], [1, -0.5, 0, -1], [0] * 4, [0] * 4]))
    mpc.reset()
    state = np.zeros(2)
    for k in range(8):
        (u,) = mpc.step([state[1] / 2]).inputs
        state = (step @ [*state, u, 0.2])[:2]
        assert [history["valve"][k + 1], history["content"][k + 1]] == pytest.approx(state, 1e-4)
    assert history["stage_cost"] == pytest.approx((history["content"] / 2 - 2) ** 2)
    assert history["x"] == pytest.approx(history["content"] / 2)


def test_limits_may_name_what_only_the_plant_has(mpc, plant):
    limits = [pccopt.Limit("valve", upper=1)]
    history = pccopt.control_loop(mpc, 3, {"drain": 0}, plant=plant, cost="valve", limits=limits)
    assert history["stage_cost"] == pytest.approx(history["valve"])
    assert "valve <= 1 is violated" in history.unmet[0]


def test_an_algebraic_state_that_the_plant_lacks_follows_from_the_model(plant):
    m = first_order()
    m.y = pyo.Var(m.time, initialize=1)
    m.output = pyo.Constraint(m.time, rule=lambda m, t: m.y[t] ** 3 == 1 + m.x[t])
    pid = pccopt.PID(system_of(m, sample=0.5), {"u": "y"}, set_point=1.2, gain=3, integral_time=2)
    history = pccopt.control_loop(pid, 60, {"drain": 0}, plant=plant)
    assert history["content"][-1] / 2 == pytest.approx(1.2**3 - 1, 1e-3)


def test_a_state_that_the_plant_lacks_needs_an_estimator(plant):
    m = model_of(
        lambda m, t: [(m.u[t] - m.bias[t] - m.x[t]) / 2, 0], {"x": 0.0, "bias": 0.0}, (0, 5)
    )
    system = system_of(m, sample=0.5)
    controller = pccopt.Controller(system, cost=error, moves=5, move_penalties=0.1)
    with pytest.raises(pccopt.InputError, match="needs the state bias, which the plant does not"):
        pccopt.control_loop(controller, 2, {"drain": 0.5}, plant=plant)
    estimator = pccopt.KalmanFilter(system, {"x": 1e-3}, drift={"bias": 0.05})
    history = pccopt.control_loop(controller, 40, {"drain": 0.5}, plant=plant, estimator=estimator)
    assert history["estimated_bias"][-5:].mean() == pytest.approx(0.5, abs=0.02)
    assert history["stage_cost"][-1] < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "disturbances must hold drain"),
        ({"disturbances": {"drain": 0, "rain": 1}}, "has no 'rain'"),
        ({"plant": lambda: system_of(first_order(), sample=0.1)}, "different sampling times"),
        ({"plant": lambda: "tank"}, "the plant must be"),
        ({"plant": ExactLag, "start": [1]}, "leave `start` out"),
    ],
)
def test_what_cannot_be_matched_is_refused(mpc, plant, options, message):
    options = options | {"plant": options.get("plant", lambda: plant)()}
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.control_loop(mpc, 2, **options)


@pytest.mark.parametrize(
    "process", [ExactLag(), lambda state, given: {"x": exact_step(state["x"], given["u"])}]
)
def test_a_process_in_python_gives_what_the_system_gives(mpc, process):
    own, expected = pccopt.control_loop(mpc, 6, plant=process), pccopt.control_loop(mpc, 6)
    for name, column in expected.table.items():
        assert own[name] == pytest.approx(column, abs=1e-5), name


def test_a_loop_needs_no_model_at_all():
    process = ExactLag()
    process.input_names, process.sample = ("u",), 0.5
    history = pccopt.control_loop(Integrator(), 80, plant=process)
    assert (history["time"][-1], history["x"][-1]) == pytest.approx((40, 2), abs=1e-3)


class Flaky(ExactLag):
    def __init__(self):
        super().__init__()
        self.applied = []

    def read(self):
        return {"x": np.nan} if len(self.applied) == 2 else self.memory

    def step(self, conditions):
        self.applied.append(conditions["u"])
        super().step(conditions)


def test_a_missing_reading_stops_a_loop_unless_an_estimator_bridges_it(mpc):
    with pytest.raises(pccopt.SolveError, match="x is not finite at time 1"):
        pccopt.control_loop(mpc, 5, plant=(process := Flaky()))
    assert len(process.applied) == 2
    estimator = pccopt.KalmanFilter(mpc.model, {"x": 0.01})
    history = pccopt.control_loop(mpc, 5, plant=Flaky(), estimator=estimator)
    assert history["u"] == pytest.approx(pccopt.control_loop(mpc, 5)["u"], abs=1e-3)


def test_a_users_estimator_is_what_the_policy_sees(mpc):
    class Biased:
        sensor_names = ("x",)

        def reset(self, state):
            self.state = state

        def step(self, conditions, readings):
            self.state = readings + 0.5

    pid = pccopt.PID(mpc.model, {"u": "x"}, set_point=2, gain=1, integral_time=1)
    assert pccopt.control_loop(pid, 30, estimator=Biased())["x"][-1] == pytest.approx(1.5, 1e-3)
    Biased.sensor_names = ("y",)
    with pytest.raises(pccopt.InputError, match="the estimator needs y"):
        pccopt.control_loop(pid, 2, estimator=Biased())


def test_an_estimator_that_is_used_again_starts_again(mpc):
    class Average:
        sensor_names = ("x",)
        state = property(lambda self: self.memory["x"])

        def reset(self, state):
            self.memory = {"x": state}

        def step(self, conditions, readings):
            self.memory = {"x": (self.state + readings) / 2}

    estimator = Average()
    first, second = (pccopt.control_loop(mpc, 3, estimator=estimator)["u"] for _ in range(2))
    assert np.array_equal(first, second)


def test_what_is_not_measured_is_not_scored():
    m = model_of(lambda m, t: [m.u[t] - m.x[t], m.x[t]], {"x": 0.0, "total": 0.0}, (0, 5))
    m.y = pyo.Var(m.time, initialize=0)
    m.output = pyo.Constraint(m.time, rule=lambda m, t: m.y[t] == 2 * m.total[t])
    pid = pccopt.PID(system_of(m, sample=0.5), {"u": "x"}, set_point=2, gain=1)
    limits = [pccopt.Limit(m.y, upper=0.1)]
    history = pccopt.control_loop(pid, 3, plant=ExactLag(), cost=m.y, limits=limits)
    assert history.summary()["mean_cost"] is None
    assert history.unmet == ["the constraint y <= 0.1 cannot be checked in 3 sample(s)"]


def test_the_cost_and_the_limits_each_default_to_the_controllers(plant):
    m = first_order()
    limits = [pccopt.Limit(m.x, upper=0.1, penalty=1e-6)]
    controller = pccopt.Controller(system_of(m, sample=0.5), cost=error, limits=limits, moves=2)
    history = pccopt.control_loop(controller, 2, {"drain": 0}, plant=plant, cost=m.u)
    assert history["stage_cost"][1:] == pytest.approx(history["u"][:-1])
    assert "x <= 0.1 is violated" in history.unmet[0]
    history = pccopt.control_loop(controller, 2, limits=[])
    assert history["stage_cost"] == pytest.approx((history["x"] - 2) ** 2) and not history.unmet
