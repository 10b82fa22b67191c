"""Fitted parameters and initial states, against exact solutions and SciPy."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
import scipy.stats

import pccopt
from tests.estimation.models import (
    FEED,
    NOISY_REACTOR,
    REACTOR,
    RESTATED,
    SAMPLE,
    TIMES,
    decay,
    ode,
    reactor,
    system,
)

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")
LOG = {"u": FEED, "a": NOISY_REACTOR[:, 0], "b": NOISY_REACTOR[:, 1]}
ROWS = np.arange(len(FEED))


@pytest.fixture(scope="module")
def plant():
    return system(reactor())


def noisy(random, values, deviation):
    return values + deviation * random.normal(size=np.shape(values))


def correlated(random, count, factor):
    noise = random.normal(size=count)
    for k in range(1, count):
        noise[k] = factor * noise[k - 1] + np.sqrt(1 - factor**2) * noise[k]
    return noise


DECAY = np.exp(-0.5 * TIMES)
EXPERIMENTS = {
    "white noise": (decay, {"k": 0.5}, lambda r: {"x": noisy(r, DECAY, 0.02)}),
    "six readings": (decay, {"k": 2}, lambda r: {"x": noisy(r, DECAY[:6] ** 4, 0.02)}),
    "an unmeasured state": (
        reactor,
        {"k": 0.8, "c": 0.5},
        lambda r: {"u": FEED, "b": noisy(r, REACTOR[:, 1], 0.01)},
    ),
    "correlated noise": (
        reactor,
        {"k": 0.8, "c": 0.5},
        lambda r: {"u": FEED, "b": REACTOR[:, 1] + 0.01 * correlated(r, len(FEED), 0.7)},
    ),
}


def coverage(model, truth, experiment, runs):
    fitted, random, hits = system(model()), np.random.default_rng(1), np.zeros(len(truth))
    for _ in range(runs):
        intervals = pccopt.fit_parameters(fitted, experiment(random), list(truth)).intervals
        hits += [intervals[key][0] <= value <= intervals[key][1] for key, value in truth.items()]
    return hits / runs


@pytest.mark.parametrize(
    "name",
    ["white noise", *(pytest.param(each, marks=pytest.mark.slow) for each in [*EXPERIMENTS][1:])],
)
def test_intervals_cover_the_truth_95_times_in_100(name):
    # Over 200 runs, three binomial standard deviations are 0.046.
    assert coverage(*EXPERIMENTS[name], runs=200) == pytest.approx(0.95, abs=0.046)


@pytest.mark.slow
def test_intervals_allow_for_noise_that_grows_with_the_signal():
    """Those of ordinary least squares cover about 80 % here."""
    found = coverage(decay, {"k": 0.5}, lambda r: {"x": noisy(r, DECAY, 0.03 * DECAY)}, runs=300)
    assert found > 0.87


def test_a_fit_is_scipys_with_a_free_initial_state():
    readings = noisy(np.random.default_rng(0), DECAY, 0.02)
    best, covariance = scipy.optimize.curve_fit(
        lambda t, k, start: start * np.exp(-k * t), TIMES, readings
    )
    fit = pccopt.fit_parameters(system(decay()), {"x": readings}, ["k"])
    assert fit.values["k"] == pytest.approx(best[0], rel=1e-4)
    # The residuals' correlation widens an interval by a little.
    width = 2 * scipy.stats.t.ppf(0.975, len(TIMES) - 2) * np.sqrt(covariance[0, 0])
    assert 0.99 * width < np.ptp(fit.intervals["k"]) < 1.6 * width


@pytest.mark.parametrize("restated", RESTATED, ids=str)
def test_fits_do_not_depend_on_units_or_loose_bounds(plant, restated):
    unit, other = restated.get("unit", 1), system(reactor(**restated))
    log = LOG | {name: unit * LOG[name] for name in "ab"}
    usual, fit = (pccopt.fit_parameters(*each, ["k", "c"]) for each in ((plant, LOG), (other, log)))
    assert usual.values == pytest.approx({"k": 0.8, "c": 0.5}, rel=5e-3)
    assert unit * np.array(fit.intervals["k"]) == pytest.approx(usual.intervals["k"], rel=2e-5)
    start = pccopt.fit_start(other.with_parameters(k=0.8 / unit, c=0.5), log)
    assert start / unit == pytest.approx([2, 0.3], abs=0.01)


def test_learning_does_not_depend_on_a_scale_far_above_the_readings():
    physics = system(reactor(unit=1e-6, guess=1e6))
    log = LOG | {name: 1e-6 * LOG[name] for name in "ab"}
    learnt = pccopt.learn_terms(physics, log, {"k": [], "c": []})
    assert 1e6 * learnt.rollout(1e-6 * REACTOR[0], FEED[:-1]) == pytest.approx(
        REACTOR[1:], abs=5e-3
    )


def batch():
    return ode({"a": 1, "b": 0}, {"k": 1, "charge": 1}, lambda m, t: [-m.k * m.a[t], m.k * m.a[t]])


@pytest.mark.parametrize("measured", ["a", "b"])
def test_a_parameter_in_an_initial_condition_is_fitted(measured):
    m = batch()
    m.charged = pyo.Constraint(expr=m.a[0] == 2 * m.charge)
    left = 3 * np.exp(-0.9 * TIMES)
    log = {measured: left if measured == "a" else 3 - left}
    fit = pccopt.fit_parameters(system(m), log, [m.k, m.charge])
    assert fit.values == pytest.approx({"k": 0.9, "charge": 1.5}, rel=1e-4)


def test_a_stated_initial_state_that_the_data_contradict_is_reported():
    m = batch()
    m.a[0].fix(1)
    with pytest.warns(pccopt.DataWarning, match="contradict the model's initial value of a"):
        fit = pccopt.fit_parameters(system(m), {"b": 3 - 3 * np.exp(-0.9 * TIMES)}, ["k"])
    assert fit.values["k"] == pytest.approx(0.9, rel=1e-4)


def test_a_first_reading_below_zero_does_not_mislead_a_fit_of_growth():
    m = ode({"x": 0.1}, {"k": 0.5, "most": 3}, lambda m, t: [m.k * m.x[t] * (1 - m.x[t] / m.most)])
    readings = noisy(np.random.default_rng(0), 2 / (1 + 99 * np.exp(-1.2 * TIMES)), 0.03)
    readings[:2] = -0.05
    fit = pccopt.fit_parameters(system(m), {"x": readings}, ["k", "most"])
    assert fit.values == pytest.approx({"k": 1.2, "most": 2}, rel=0.05)


@pytest.mark.parametrize("guess", [0, 1e-3, 1e3])
def test_an_unmeasured_initial_state_is_found_from_any_guess(guess):
    m = ode({"x": guess, "v": 0}, {}, lambda m, t: [m.v[t], -4 * m.x[t]])
    log = {"x": -np.cos(2 * TIMES) + 1.5 * np.sin(2 * TIMES)}
    assert pccopt.fit_start(system(m), log) == pytest.approx([-1, 3], rel=1e-3)


@pytest.mark.parametrize("rate", [0.1, 10, 25])
def test_the_start_of_a_fast_state_is_found(rate):
    log = {"x": 7 * np.exp(-rate * SAMPLE * np.arange(12))}
    assert pccopt.fit_start(system(decay(rate)), log) == pytest.approx([7], rel=1e-3)


def test_a_start_is_found_despite_an_outlier(plant):
    log = LOG | {"a": np.where(ROWS == 2, 50, LOG["a"])}
    start = pccopt.fit_start(plant.with_parameters(k=0.8, c=0.5), log)
    assert start == pytest.approx([2, 0.3], abs=0.02)


def test_an_unobservable_initial_state_is_named():
    with pytest.warns(pccopt.DataWarning, match="cannot determine the initial b"):
        start = pccopt.fit_start(system(batch()), {"a": 3 * np.exp(-TIMES)})
    assert start[0] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    "readings",
    [np.where(ROWS > 40, 0, LOG["a"]), np.where(ROWS > 40, LOG["a"][40], LOG["a"]), 0 * ROWS],
    ids=["dies", "freezes", "dead throughout"],
)
def test_a_stuck_sensor_is_named_and_left_out(plant, readings):
    with pytest.warns(pccopt.DataWarning, match="a reads exactly .* left out"):
        fit = pccopt.fit_parameters(plant, LOG | {"a": readings}, ["k", "c"])
    sound = np.where(readings == readings[-1], np.nan, readings)
    log = LOG | {"a": sound} if np.isfinite(sound).any() else {"u": FEED, "b": LOG["b"]}
    assert fit.values == pytest.approx(
        pccopt.fit_parameters(plant, log, ["k", "c"]).values, rel=1e-4
    )
    with pytest.warns(pccopt.DataWarning, match="a reads exactly"):
        start = pccopt.fit_start(plant.with_parameters(k=0.8, c=0.5), LOG | {"a": readings})
    assert start == pytest.approx([2, 0.3], abs=0.05)


def test_learning_names_a_stuck_sensor(plant):
    with pytest.warns(pccopt.DataWarning, match="a reads exactly 0 from row 71"):
        learnt = pccopt.learn_terms(plant, LOG | {"a": LOG["a"] * (ROWS <= 70)}, {"c": []})
    assert "faulty sensor" in learnt.report()


def test_a_lone_dead_sensor_gives_no_interval(plant):
    with pytest.warns(pccopt.DataWarning) as caught:
        fit = pccopt.fit_parameters(plant, {"u": FEED, "a": 2.0 * (ROWS == 0)}, ["k"])
    assert any("dead or stuck" in str(each.message) for each in caught)
    assert fit.intervals["k"] == (-np.inf, np.inf)


def test_a_constant_that_the_model_expects_is_not_taken_for_stuck():
    m = ode({"x": 1, "inert": 2}, {"k": 1}, lambda m, t: [-m.k * m.x[t], 0])
    fit = pccopt.fit_parameters(system(m), {"x": DECAY, "inert": 0 * DECAY + 2}, ["k"])
    assert fit.values["k"] == pytest.approx(0.5, rel=1e-4)


def test_a_coarse_sensor_is_not_taken_for_stuck():
    fit = pccopt.fit_parameters(system(decay()), {"x": np.round(DECAY, 2)}, ["k"])
    assert fit.values["k"] == pytest.approx(0.5, rel=0.01)


def test_a_gross_outlier_is_named(plant):
    with pytest.warns(pccopt.DataWarning, match="b reads 9 in row 30"):
        pccopt.fit_parameters(plant, LOG | {"b": np.where(ROWS == 30, 9, LOG["b"])}, ["k", "c"])


@pytest.mark.parametrize("row", [0, 17])
def test_an_infinite_reading_is_a_missing_one(plant, row):
    fits = [
        pccopt.fit_parameters(plant, LOG | {"a": np.where(row == ROWS, each, LOG["a"])}, ["k", "c"])
        for each in (np.nan, np.inf, -np.inf)
    ]
    assert fits[0] == fits[1] == fits[2]
    assert fits[0].values["k"] == pytest.approx(0.8, rel=5e-3)


def test_a_given_noise_sets_the_interval_unless_the_data_contradict_it():
    fitted, derivatives = system(decay()), np.column_stack([-TIMES * DECAY, DECAY])
    deviation = 0.02 * np.sqrt(np.linalg.inv(derivatives.T @ derivatives)[0, 0])
    readings = DECAY + 1e-4 * (-1) ** np.arange(len(TIMES))
    fit = pccopt.fit_parameters(fitted, {"x": readings}, ["k"], noise={"x": 0.02})
    assert np.ptp(fit.intervals["k"]) == pytest.approx(2 * 1.96 * deviation, rel=0.01)
    with pytest.warns(pccopt.DataWarning, match="exceed the noise that was given"):
        pccopt.fit_parameters(fitted, {"x": readings}, ["k"], noise={"x": 1e-5})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": decay()}, "model must be a pccopt.System"),
        ({"data": None}, "data must be"),
        ({"data": NOISY_REACTOR}, "data must be"),
        ({"data": LOG | {"a": [1, 2]}}, "one length"),
        ({"data": LOG | {"a": ["high"] * len(FEED)}}, "column a"),
        ({"keys": None}, "keys must be"),
        ({"keys": []}, "keys must name"),
        ({"keys": ["a"]}, "keys: no parameter 'a'"),
        ({"keys": ["k", "k"]}, "keys must name each parameter once"),
        ({"skip_samples": 1.5}, "skip_samples"),
        ({"skip_hours": "1"}, "skip_hours"),
        ({"noise": 0.1}, "noise must be a mapping"),
        ({"noise": {"a": 0}}, "noise of a"),
    ],
)
def test_a_mistake_is_refused_by_its_argument(plant, change, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.fit_parameters(**{"model": plant, "data": LOG, "keys": ["k"]} | change)
