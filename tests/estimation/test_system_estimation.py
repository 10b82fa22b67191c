"""The filter and the fit on any System."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.examples import klatt_engell
from tests.small_models import tank, tank_system


@pytest.fixture(scope="module")
def reactor_system():
    m = klatt_engell.model()
    return m, pccopt.System(m, m.time, inputs=[m.flow, m.heat], sample=0.005)


def test_the_filter_is_the_textbook_one_on_a_linear_plant():
    m = tank()
    m.twice = pyo.Var(m.time)
    m.doubled = pyo.Constraint(m.time, rule=lambda m, t: m.twice[t] == 2 * m.x[t])
    estimator = pccopt.KalmanFilter(
        tank_system(m), {m.twice: 0.3}, process_noise={"x": 0.1}, initial_std={"x": 1}
    )
    estimator.reset([0, 0])
    x, variance, kept = 0.0, 1.0, np.exp(-0.5)
    for reading in (1.0, np.nan, 0.4, 2.0):
        x, variance = 1 + (x - 1) * kept, variance * kept**2 + 0.01
        if not np.isnan(reading):
            gain = 2 * variance / (4 * variance + 0.09)
            x, variance = x + gain * (reading - 2 * x), (1 - 2 * gain) * variance
        assert estimator.step([1, 0, 0], [reading]) == pytest.approx([x, 2 * x], rel=1e-5)


def test_the_filter_learns_a_parameter_in_closed_loop(reactor_system):
    m, system = reactor_system
    controller = pccopt.Controller(system, cost=m.cost, move_penalties=(1e-5, 2.5e-10), moves=10)
    estimator = pccopt.KalmanFilter(
        system, {m.b: 0.003, "reactor": 0.05, m.exchanged: 50}, adapt=["feed"]
    )
    history = pccopt.control_loop(
        controller, 60, plant=system.with_parameters(feed=4.4), estimator=estimator
    )
    assert history.solves["estimated_feed"][-1] == pytest.approx(4.4, abs=0.1)
    assert history["b"][-10:] == pytest.approx(0.6, abs=0.01) and controller.model is system


def test_a_fit_finds_a_systems_parameter(reactor_system):
    _, system = reactor_system
    random = np.random.default_rng(0)
    rows = random.uniform([10, -5000], [60, 0], (12, 2)).repeat(5, axis=0)
    states = np.vstack(
        [system.start, system.with_parameters(feed=4.4).simulate(system.start, rows[:-1])]
    )
    data = {"time": 0.005 * np.arange(60), "flow": rows[:, 0], "heat": rows[:, 1]}
    data["k1"] = system.value("k1", states, rows) + random.normal(0, 0.05, 60)
    data["b"] = np.where(np.arange(60) % 3, states[:, 1] + random.normal(0, 0.01, 60), np.nan)
    fit = pccopt.fit_parameters(system, data, ["feed"])
    lowest, highest = fit.intervals["feed"]
    assert abs(fit.values["feed"] - 4.4) < highest - lowest < 0.1
    for change, message in (
        ({"bb": data["b"]}, "did you mean 'b'"),
        ({"time": np.arange(60)}, "advance by"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            pccopt.fit_parameters(system, data | change, ["feed"])
