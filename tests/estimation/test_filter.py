"""The Kalman filter under bounds, faulty readings and loose scales."""

import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.stats

import pccopt
from tests.estimation.models import (
    FEED,
    NOISY_REACTOR,
    REACTOR,
    RESTATED,
    SAMPLE,
    TIMES,
    integrated,
    ode,
    reactor,
    system,
)

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")
NOISE = np.random.default_rng(0).normal(0, 0.01, 300)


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


def test_the_ships_filter_recovers_from_a_burst(exact, state):
    estimator = pccopt.KalmanFilter(exact, adapt=["active_amine_fraction"])
    estimator.reset(state)
    true = np.array([state[exact.index(name)] for name in estimator.sensor_names])
    burst, nominal = true + 20 * (np.arange(len(true)) == 0), estimator.parameters
    with pytest.warns(pccopt.DataWarning, match="true change"):
        for readings in [true] * 2 + [burst] * 6 + [true]:
            estimator.step([0.03, 0.2, 0.03, 0.55], readings)
    assert estimator.state == pytest.approx(state, rel=1e-4, abs=1e-9)
    assert estimator.parameters == pytest.approx(nominal, rel=1e-4)


def test_a_true_step_is_followed_from_its_fourth_reading(integrator):
    with pytest.warns(pccopt.DataWarning, match="takes 4 for a true change") as caught:
        found, _ = levels(integrator, [1] * 20 + [4] * 6)
    assert len(caught) == 1
    assert found == pytest.approx([1] * 23 + [4] * 3, abs=0.01)


def test_without_a_gate_every_reading_is_used(integrator):
    tuning = {"initial_std": {"h": 0.01}, "process_noise": {"h": 0}}
    found, estimator = levels(integrator, [1, 1, 41], gate=math.inf, **tuning)
    assert found[-1] == pytest.approx(np.mean([1, 1, 1, 41])) and estimator.rejected == {"h": 0}


def test_a_poor_initial_estimate_is_corrected_at_once(integrator):
    found, _ = levels(integrator, [2], initial_std={"h": 0.02}, process_noise={"h": 0})
    assert found[0] == pytest.approx(2, abs=1e-3)


def test_a_spike_that_passes_for_a_poor_initial_estimate_is_undone(tank):
    with pytest.warns(pccopt.DataWarning, match="takes 1 for a true change"):
        found, estimator = levels(tank, [3] + [1] * 20, adapt=["k"])
    assert found[4:] == pytest.approx(1, abs=0.01)
    assert estimator.parameters["k"] == pytest.approx(1, abs=0.01)


def test_a_sensor_that_reads_the_impossible_is_named_and_left_out(tank):
    with pytest.warns(pccopt.DataWarning, match="without the sensor h"):
        found, _ = levels(tank, [1] * 5 + [-999] * 20 + [1])
    assert found == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("length", [4, 40])
@pytest.mark.parametrize("burst", [0.1, 3, 9999, 1e30])
def test_a_burst_leaves_no_more_trace_than_missing_readings(burst, length):
    def run(value):
        model = system(reactor()).with_parameters(k=0.8)
        estimator = pccopt.KalmanFilter(model, {"b": 0.01}, adapt=["c"])
        estimator.reset(REACTOR[0])
        readings = NOISY_REACTOR[1:, 1].copy()
        readings[30 : 30 + length] = value
        rows = zip(FEED, readings, strict=False)
        return np.array([[*estimator.step([u], [y]), estimator.parameters["c"]] for u, y in rows])

    with pytest.warns(pccopt.DataWarning):
        found = run(burst)
    missing = run(np.nan)
    assert found[30 + length :] == pytest.approx(missing[30 + length :], rel=1e-6)
    assert found[:40, 2] == pytest.approx(missing[:40, 2], rel=1e-6)
    assert found[:, 1].max() < 10  # the absurd values are never followed


def test_a_step_in_a_state_is_not_taken_into_a_parameter():
    m = ode({"h": 1}, {"k": 1}, lambda m, t: [m.u[t] - m.k * m.h[t]], feed=(0, 2))
    with pytest.warns(pccopt.DataWarning, match="true change"):
        true = np.append(np.ones(20), 1 + 3 * np.exp(-TIMES))
        found, estimator = levels(system(m), true, adapt=["k"])
    assert found[23:] == pytest.approx(true[23:], abs=1e-3)
    assert estimator.parameters["k"] == pytest.approx(1, abs=1e-3)


def test_a_large_step_in_a_parameter_is_still_adapted():
    m = ode({"h": 1}, {"k": 1}, lambda m, t: [m.u[t] - m.k * m.h[t]], feed=(0, 2))
    true = np.append(np.ones(20), (1 + 2 * np.exp(-3 * SAMPLE * np.arange(1, 251))) / 3)
    with pytest.warns(pccopt.DataWarning, match="true change"):
        found, estimator = levels(system(m), true + NOISE[: len(true)], adapt=["k"])
    assert found[-1] == pytest.approx(1 / 3, abs=0.02)
    assert estimator.parameters["k"] == pytest.approx(3, rel=0.1)


def test_an_implausible_step_is_followed_once_it_lasts(integrator):
    with pytest.warns(pccopt.DataWarning):
        found, _ = levels(integrator, np.repeat([1, 500], [10, 25]) + NOISE[:35])
    assert found == pytest.approx(np.repeat([1, 500], [30, 5]), abs=0.05)


def test_a_memory_stored_during_a_burst_recovers(tank, tmp_path):
    with pytest.warns(pccopt.DataWarning, match="true change"):
        _, estimator = levels(tank, [1] * 10 + [4] * 5)
    np.savez(tmp_path / "memory.npz", **estimator.memory)
    _, resumed = levels(tank, [])
    with np.load(tmp_path / "memory.npz") as stored:
        resumed.memory = dict(stored)
    assert resumed.step([1], [1]) == pytest.approx([1], abs=1e-6)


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
    estimator = pccopt.KalmanFilter(system(m), {m.pressure: 0.1}, initial_std={m.a: 6, m.b: 6})
    estimator.reset([0.1, 4.5])
    a = 3 / (1 + 0.32 * 3 * SAMPLE * np.arange(1, 81))
    b = 1 + (3 - a) / 2
    found = np.array([estimator.step([], [each]) for each in a + b])
    assert found.min() >= 0 and found[-1] == pytest.approx([a[-1], b[-1]], abs=0.1)


def test_an_estimate_beyond_a_bound_becomes_the_truncated_mean():
    m = ode({"h": 1e-6}, {}, lambda m, t: [0], bounds=(0, None))
    estimator = pccopt.KalmanFilter(
        system(m), {"h": 1}, initial_std={"h": 1}, process_noise={"h": 0}
    )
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


def with_algebraic_state(start, of_h, lower=0):
    m = ode({"h": start}, {}, lambda m, t: [0])
    m.h[0].fix(start)
    m.y = pyo.Var(m.t, bounds=(lower, None))
    m.output = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == of_h(m.h[t]))
    model = system(m)
    estimator = pccopt.KalmanFilter(model, {"h": 1}, initial_std={"h": 1}, process_noise={"h": 0})
    estimator.reset(model.start)
    return estimator


@pytest.mark.parametrize("start", [0, 1e-6])
@pytest.mark.parametrize("gain", [2, 1e-6, 1e6])
def test_a_bound_of_an_algebraic_state_restricts_the_differential_one(start, gain):
    deviation = np.sqrt(0.5)
    h = scipy.stats.truncnorm(1 / deviation, np.inf, loc=-1, scale=deviation).mean()
    found = with_algebraic_state(start, lambda h: gain * h).step([], [-2])
    assert found == pytest.approx([h, gain * h], rel=1e-4)


@pytest.mark.parametrize("of_h", [pyo.exp, lambda h: h**2], ids=["exp", "square"])
def test_a_bound_that_only_the_linearisation_crosses_restricts_nothing(of_h):
    found = with_algebraic_state(1, of_h).step([], [-5])
    assert found == pytest.approx([-2, of_h(-2)], rel=1e-6)


def test_a_nonlinear_algebraic_state_keeps_to_its_bound_and_its_equation():
    estimator = with_algebraic_state(1, pyo.exp, lower=1)
    h, y = np.transpose([estimator.step([], [-1]) for _ in range(20)])
    assert 0 <= h.min() < 0.1 and y == pytest.approx(np.exp(h), rel=1e-6)


BIASES = {
    "load": (lambda b, h, u: u - h + b, lambda b, h: h),
    "nonlinear load": (lambda b, h, u: u - h + np.e**b - 1, lambda b, h: h),
    "rate": (lambda b, h, u: u - h - b * h, lambda b, h: h),
    "gain": (lambda b, h, u: u - h + b * u, lambda b, h: h),
    "sensor": (lambda b, h, u: u - h, lambda b, h: h + b),
}


@pytest.mark.parametrize("rest", [0, 1e-6])
@pytest.mark.parametrize("kind", BIASES)
def test_a_parameter_of_zero_is_adapted_and_fitted_in_any_unit(kind, rest):
    """The plant is at rest at first, where a parameter may have no effect."""
    rate, read = BIASES[kind]
    feed = np.append(np.full(10, rest), FEED[:45])
    true = integrated(lambda _, h, u: [rate(0.1, h[0], u)], [0], feed)[:, 0]
    readings, adapted, fitted = read(0.1, true) + NOISE[: len(feed)], [], []
    for unit in (1, 1e-9, 1e9):
        # The unit is a parameter, so that all three share one compiled kernel.
        parameters = {"b": 0, "unit": unit}
        m = ode(
            {"h": 0}, parameters, lambda m, t: [rate(m.unit * m.b, m.h[t], m.u[t])], feed=(0, 2)
        )
        m.y = pyo.Expression(m.t, rule=lambda m, t: read(m.unit * m.b, m.h[t]))
        estimator = pccopt.KalmanFilter(model := system(m), {"y": 0.01}, adapt=["b"])
        estimator.reset([0])
        for u, y in zip(feed, readings[1:], strict=False):
            estimator.step([u], [y])
        adapted.append(unit * estimator.parameters["b"])
        fit = pccopt.fit_parameters(model, {"u": feed, "y": readings}, ["b"])
        fitted.append(unit * np.array(fit.intervals["b"]))
    assert adapted[0] == pytest.approx(0.1, abs=0.02)
    assert adapted == pytest.approx([adapted[0]] * 3, rel=1e-3)
    assert fitted[0] == pytest.approx(0.1, abs=0.01) and np.ptp(fitted, axis=0).max() < 1e-4


def test_rows_are_matched_by_name():
    m = reactor()
    model = system(m)
    by_order = pccopt.KalmanFilter(
        model, {"a": 0.1, "b": 0.02}, process_noise={"a": 0.1, "b": 0.01}
    )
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
        ({"process_noise": 0.1}, "process_noise must be a mapping"),
        ({"initial_std": {}, "doubt": {}}, "initial_std and doubt are the same"),
        ({"process_noise": {}, "drift": {}}, "process_noise and drift are the same"),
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


def test_sensors_are_read_by_name_on_a_plant_of_another_structure(tank):
    m = ode({"lag": 2, "h": 3}, {"k": 4}, lambda m, t: [-m.lag[t], m.u[t] - m.k], feed=(0, 2))
    plant, random = system(m), np.random.default_rng(0)
    estimator = pccopt.KalmanFilter(tank, {"h": 1e-9, lambda m, t: m.k * m.h[t] + m.u[t]: 1e-9})
    assert estimator.sensor_names == ("h", "sensor 2")
    assert estimator.measure(plant, {"lag": 2, "h": 3}, [1], random) == pytest.approx([3, 13])
    assert json.loads(json.dumps(estimator.settings())) == estimator.settings()
    with pytest.raises(pccopt.InputError, match="no quantity for the sensor 'lag'"):
        pccopt.KalmanFilter(plant, {"lag": 0.1}).measure(tank, tank.start, [1], random)


def test_the_older_names_of_the_tuning_mean_the_same(integrator):
    new = levels(integrator, [1.01], process_noise={"h": 0.01}, initial_std={"h": 0.02})
    old = levels(integrator, [1.01], drift={"h": 0.01}, doubt={"h": 0.02})
    # The predicted variance is five times the sensor's, so the gain is 5/6.
    assert new[0] == old[0] == pytest.approx(1 + 0.01 * 5 / 6)
    assert new[1].settings() == old[1].settings()
