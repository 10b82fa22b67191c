"""The Kalman filter under bounds, faulty readings and loose scales."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.stats
from estimation_models import FEED, NOISY_REACTOR, REACTOR, RESTATED, SAMPLE, ode, reactor, system

import pccopt

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")


@pytest.fixture(scope="module")
def tank():
    """Steady at a level of 1 under a feed of 1."""
    m = ode({"h": 1}, {"k": 1}, lambda m, t: [m.u[t] - m.k * m.h[t] ** 0.5], feed=(0.3, 2))
    m.h.setlb(0), m.h.setub(10)
    return system(m)


@pytest.fixture(scope="module")
def integrator():
    return system(ode({"h": 1}, {}, lambda m, t: [m.u[t] - 1], feed=(0, 2)))


def levels(model, readings, **options):
    estimator = pccopt.KalmanFilter(model, {"h": 0.01}, **options)
    estimator.reset(model.start)
    return np.array([estimator.step([1], [each])[0] for each in readings]), estimator


@pytest.mark.parametrize("spike", [-999, 1e6, 1e300, 9])
@pytest.mark.parametrize("before", [0, 20])
def test_a_spike_is_rejected_and_counted(tank, spike, before):
    found, estimator = levels(tank, [1] * before + [spike] + [1] * 3, adapt=["k"])
    assert found == pytest.approx(1, abs=1e-6)
    assert estimator.rejected == {"h": 1} and estimator.parameters["k"] == pytest.approx(1)


def test_a_spike_does_not_stop_the_ships_filter(exact, state):
    estimator, row = pccopt.KalmanFilter(exact, pccopt.Sensors(dropout=0)), [0.03, 0.2, 0.03, 0.55]
    estimator.reset(state)
    true = [state[exact.index(name)] for name in estimator.sensor_names]
    for readings in (true, [1e6, *true[1:]], true):
        assert estimator.step(row, readings) == pytest.approx(state, rel=1e-4, abs=1e-9)
    assert sum(estimator.rejected.values()) == 1


def test_a_true_step_is_followed_from_its_fourth_reading(integrator):
    found, _ = levels(integrator, [1] * 20 + [4] * 6)
    assert found == pytest.approx([1] * 23 + [4] * 3, abs=0.01)


def test_without_a_gate_every_reading_is_used(integrator):
    tuning = {"doubt": {"h": 0.01}, "drift": {"h": 0}}
    found, estimator = levels(integrator, [1, 1, 41], gate=math.inf, **tuning)
    assert found[-1] == pytest.approx(np.mean([1, 1, 1, 41])) and estimator.rejected == {"h": 0}


def test_a_poor_initial_estimate_is_corrected_at_once(integrator):
    found, _ = levels(integrator, [2], doubt={"h": 0.02}, drift={"h": 0})
    assert found[0] == pytest.approx(2, abs=1e-3)


def test_a_spike_that_passes_for_a_poor_initial_estimate_is_undone(tank):
    found, estimator = levels(tank, [3] + [1] * 20, adapt=["k"])
    assert found[4:] == pytest.approx(1, abs=0.01)
    assert estimator.parameters["k"] == pytest.approx(1, abs=0.01)


def test_a_sensor_that_reads_the_impossible_is_named_and_left_out(tank):
    with pytest.warns(pccopt.DataWarning, match="without the sensor h"):
        found, _ = levels(tank, [1] * 5 + [-999] * 20 + [1])
    assert found == pytest.approx(1, abs=1e-6)


def test_a_frozen_sensor_is_named_once():
    estimator = pccopt.KalmanFilter(system(reactor()).with_parameters(k=0.8, c=0.5), {"a": 0.01})
    estimator.reset(REACTOR[0])
    readings = NOISY_REACTOR[np.minimum(np.arange(1, len(FEED)), 30), 0]
    with pytest.warns(pccopt.DataWarning, match="a keeps reading exactly") as caught:
        for u, reading in zip(FEED, readings, strict=False):
            estimator.step([u], [reading])
    assert len(caught) == 1


def test_estimates_keep_to_the_bounds_and_reach_the_truth():
    """The batch reaction 2 A -> B, seen by its pressure, on which an unconstrained EKF fails."""
    m = ode(
        {"a": 0.1, "b": 4.5},
        {},
        lambda m, t: [-0.32 * m.a[t] ** 2, 0.16 * m.a[t] ** 2],
        bounds=(0, None),
    )
    m.pressure = pyo.Expression(m.t, rule=lambda m, t: m.a[t] + m.b[t])
    estimator = pccopt.KalmanFilter(system(m), {m.pressure: 0.1}, doubt={m.a: 6, m.b: 6})
    estimator.reset([0.1, 4.5])
    a = 3 / (1 + 0.32 * 3 * SAMPLE * np.arange(1, 81))
    b = 1 + (3 - a) / 2
    found = np.array([estimator.step([], [each]) for each in a + b])
    assert found.min() >= 0 and found[-1] == pytest.approx([a[-1], b[-1]], abs=0.1)


def test_an_estimate_beyond_a_bound_becomes_the_truncated_mean():
    m = ode({"h": 1e-6}, {}, lambda m, t: [0], bounds=(0, None))
    estimator = pccopt.KalmanFilter(system(m), {"h": 1}, doubt={"h": 1}, drift={"h": 0})
    estimator.reset([1e-6])
    deviation = np.sqrt(0.5)
    posterior = scipy.stats.truncnorm(1 / deviation, np.inf, loc=-1, scale=deviation)
    assert estimator.step([], [-2]) == pytest.approx([posterior.mean()], rel=1e-4)


@pytest.mark.parametrize("restated", [{}, *RESTATED], ids=str)
def test_the_default_tuning_filters_and_adapts_at_any_scale(restated):
    unit = restated.get("unit", 1)
    model = system(reactor(**restated)).with_parameters(k=0.8 / unit)
    estimator = pccopt.KalmanFilter(model, {"b": 0.01 * unit}, adapt=["c"])
    estimator.reset(unit * np.array([1.9, 0.32]))
    readings = unit * NOISY_REACTOR[1:, 1]
    found = [estimator.step([u], [y]) / unit for u, y in zip(FEED, readings, strict=False)]
    assert estimator.parameters["c"] == pytest.approx(0.5, abs=0.01)
    assert np.sqrt(np.mean((found - REACTOR[1:])[20:] ** 2, axis=0)).max() < 0.007


def test_a_disturbance_that_starts_at_zero_is_estimated():
    m = ode({"h": 1, "leak": 0}, {}, lambda m, t: [m.u[t] - m.h[t] - m.leak[t], 0], feed=(0, 2))
    times = SAMPLE * np.arange(1, 151)
    _, estimator = levels(system(m), 1 - 0.05 * (1 - np.exp(-np.maximum(times - 10, 0))))
    assert estimator.state[1] == pytest.approx(0.05, abs=2e-3)


def test_rows_are_matched_by_name():
    m = reactor()
    model = system(m)
    by_order = pccopt.KalmanFilter(model, {"a": 0.1, "b": 0.02}, drift={"a": 0.1, "b": 0.01})
    by_name = pccopt.KalmanFilter(
        model, pd.Series({"a": 0.1, "b": 0.02}), drift=pd.Series({"b": 0.01, "a": 0.1})
    )
    by_order.reset([1, 0.5])
    expected, frame = by_order.step([1], [1.1, 0.6]), pd.DataFrame({"b": [0.6], "a": [1.1]})
    for readings in (frame, frame.iloc[0], frame.to_records(index=False), {m.b: 0.6, m.a: 1.1}):
        by_name.reset(pd.Series({"b": 0.5, "a": 1}))
        assert by_name.step(pd.Series({"u": 1}), readings) == pytest.approx(expected, rel=1e-12)


def test_a_memory_of_release_2_goes_on(tank):
    found, estimator = levels(tank, [1.01, 1.02, 0.99])
    _, resumed = levels(tank, [1.01, 1.02])
    resumed.memory = {key: resumed.memory[key] for key in ("state", "parameters", "covariance")}
    assert resumed.step([1], [0.99]) == pytest.approx(found[-1], rel=1e-12)
    assert resumed.rejected == estimator.rejected == {"h": 0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": reactor()}, "model must be a pccopt.System"),
        ({"sensors": ["h"]}, "sensors must be a mapping"),
        ({"sensors": None}, "sensors must be a mapping"),
        ({"sensors": {"h": [1, 2]}}, "sensors: the noise of h"),
        ({"adapt": ["h"]}, "adapt: no parameter 'h'"),
        ({"drift": 0.1}, "drift must be a mapping"),
        ({"doubt": {"k": 1}}, "doubt: 'k' is not estimated"),
        ({"gate": 0}, "gate must be"),
    ],
)
def test_a_mistake_is_refused_by_its_argument(tank, change, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.KalmanFilter(**{"model": tank, "sensors": {"h": 0.1}} | change)


@pytest.mark.parametrize(
    ("conditions", "readings", "message"),
    [
        ([[1], [1]], [1], "conditions must be one row"),
        ([1], [1, 1], "expected 1 readings"),
        ([1], None, "readings must be"),
        ([1], {"H": 1}, "readings has 'H'"),
    ],
)
def test_a_mistaken_step_is_refused(tank, conditions, readings, message):
    with pytest.raises(pccopt.InputError, match=message):
        levels(tank, [])[1].step(conditions, readings)
