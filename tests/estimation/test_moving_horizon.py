"""The moving-horizon estimator against the Kalman filter, a full NLP and do-mpc."""

import math
import warnings

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.examples import gas_phase_reactor as reactor
from tests.estimation.models import FEED, ode, system

MHE = pccopt.MovingHorizonEstimator


def pressures(samples):
    a = 3 / (1 + 0.096 * np.arange(1, samples + 1))
    return np.column_stack([a, 2.5 - a / 2])


def total_pressure(samples, seed):
    return pressures(samples).sum(axis=1) + np.random.default_rng(seed).normal(0, 0.1, samples)


def reacted(a, b, k=0.16):
    """The exact solution over one sample."""
    left = a / (1 + 0.2 * k * a)
    return casadi.vertcat(left, b + (a - left) / 2)


@pytest.fixture(scope="module")
def gas():
    m = reactor.model()
    return pccopt.System(m, m.time, sample=reactor.SAMPLE, points=3)


@pytest.fixture(scope="module")
def linear():
    """An unstable oscillator with a bias, whose second sensor reads an algebraic state."""
    m = ode(
        {"x": 1.0, "v": 0.5},
        {"bias": 0.3},
        lambda m, t: [m.v[t], -m.x[t] + 0.3 * m.v[t] + m.u[t] + m.bias],
        feed=(0, 2),
    )
    m.y = pyo.Var(m.t)
    m.output = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.v[t] - m.u[t] + 2 * m.bias)
    return system(m)


@pytest.mark.parametrize("window", [1, 4, 50])
@pytest.mark.parametrize("seed", range(3))
def test_on_a_linear_model_it_is_the_kalman_filter(linear, window, seed):
    random = np.random.default_rng(seed)
    sensors = {"x": 0.05, "y": 0.2}
    tunings = [
        {},
        {"process_noise": {"x": 0, "v": 0.05, "bias": 0}, "initial_std": {"x": 100, "v": 0}},
        {"process_noise": {"x": 0.1, "bias": 0.02}, "initial_std": {"bias": 1}},
    ]
    options = {"adapt": ["bias"], "gate": math.inf, **tunings[seed]}
    both = (
        pccopt.KalmanFilter(linear, sensors, **options),
        MHE(linear, sensors, window=window, **options),
    )
    path = linear.with_parameters(bias=0.4).rollout(linear.start, FEED[:20, None])
    readings = path[:, [0, 2]] + [0.05, 0.2] * random.normal(size=(20, 2))
    readings[random.random(readings.shape) < 0.3] = np.nan
    for each in both:
        each.reset(linear.start)
    for u, values in zip(FEED, readings, strict=False):
        expected, found = (each.step([u], values) for each in both)
        assert found[:2] == pytest.approx(expected[:2], abs=1e-6)
        assert both[1].parameters == pytest.approx(both[0].parameters, abs=1e-6)
        assert found[2] == pytest.approx(found[1] - u + 2 * both[1].parameters["bias"])
    assert both[1].failed_solves == 0


@pytest.mark.parametrize("loss", ["quadratic", "huber", "cauchy"])
def test_it_finds_the_optimum_of_a_full_nlp(gas, loss):
    """With an active bound on a state and on the parameter, a gap and an outlier."""
    readings = total_pressure(12, seed=1)
    readings[3], readings[7] = np.nan, readings[7] + 0.8
    estimator = MHE(
        gas, {"pressure": 0.1}, window=12, loss=loss, adapt=["k"], gate=math.inf,
        bounds={"b": (None, 1.6), "k": (0.155, 1)},
        initial_std={"a": 1, "b": 1, "k": 0.05}, process_noise={"a": 0.02, "b": 0.01, "k": 0},
    )  # fmt: skip
    estimator.reset([2.5, 1.2])
    for reading in readings:
        estimator.step([], [reading])

    nlp = casadi.Opti()
    x, k = nlp.variable(2, 13), nlp.variable()
    cost = casadi.sumsqr(x[:, 0] - [2.5, 1.2]) / 2 + ((k - 0.16) / 0.05) ** 2 / 2
    for i, reading in enumerate(readings):
        cost += casadi.sumsqr((x[:, i + 1] - reacted(x[0, i], x[1, i], k)) / [0.02, 0.01]) / 2
        if np.isnan(reading):
            continue
        error = (reading - x[0, i + 1] - x[1, i + 1]) / 0.1
        if loss == "huber":
            above, below = nlp.variable(), nlp.variable()
            nlp.subject_to([above >= 0, below >= 0])
            cost += (error - above + below) ** 2 / 2 + 1.345 * (above + below)
        else:
            cauchy = 2.385**2 * casadi.log(1 + (error / 2.385) ** 2)
            cost += (cauchy if loss == "cauchy" else error**2) / 2
    nlp.minimize(cost)
    nlp.subject_to([casadi.vec(x) >= 0, x[1, :] <= 1.6, k >= 0.155])
    nlp.set_initial(x, 1.5)
    nlp.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    optimum = nlp.solve()
    assert optimum.value(x[1, -1]) == pytest.approx(1.6, abs=1e-6)
    assert estimator.state == pytest.approx(optimum.value(x[:, -1]), abs=3e-4)
    assert estimator.parameters["k"] == pytest.approx(optimum.value(k), abs=1e-4)


@pytest.mark.slow
def test_it_agrees_with_do_mpc(gas):
    """On the first full window, as do-mpc's later arrival costs have a fixed weight."""
    with warnings.catch_warnings(action="ignore"):
        do_mpc = pytest.importorskip("do_mpc")
        readings, model = total_pressure(10, seed=2), do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (2, 1))
        model.set_meas("pressure", x[0] + x[1], meas_noise=True)
        model.set_rhs("x", reacted(x[0], x[1]), process_noise=True)
        model.setup()
        theirs = do_mpc.estimator.MHE(model)
        theirs.set_param(n_horizon=10, t_step=0.1, meas_from_data=False)
        theirs.settings.supress_ipopt_output()
        theirs.set_default_objective(np.eye(2) / 36, np.eye(1) / 0.1**2, P_w=np.eye(2) / 0.001**2)
        theirs.bounds["lower", "_x", "x"] = 0
        template = theirs.get_y_template()
        for k, reading in enumerate(readings):
            template["y_meas", k] = reading
        theirs.set_y_fun(lambda _: template)
        theirs.setup()
        theirs.x0 = np.array([3.0, 1.0])
        theirs.set_initial_guess()
        theirs.opt_x_num["_x", 1, -1] = [0.1, 4.5]  # where it takes the prior from
        expected = theirs.make_step(readings[-1:, None]).ravel()
    ours = MHE(gas, {"pressure": 0.1}, **reactor.TUNING)
    ours.reset(reactor.POOR_PRIOR)
    assert [ours.step([], [each]) for each in readings][-1] == pytest.approx(expected, abs=1e-3)


def worst_error(gas, prior, window, seeds):
    estimator, errors = MHE(gas, {"pressure": 0.1}, window=window, **reactor.TUNING), []
    for seed in seeds:
        estimator.reset(prior)
        path = np.array([estimator.step([], [each]) for each in total_pressure(30, seed)])
        assert path.min() >= 0 and estimator.failed_solves == 0
        errors.append(np.abs(path[-1] - pressures(30)[-1]).max())
    return max(errors)


def test_it_recovers_from_a_poor_prior(gas):
    assert worst_error(gas, reactor.POOR_PRIOR, 10, range(5)) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("window", [1, 3, 10])
@pytest.mark.parametrize("prior", [(0.1, 4.5), (0, 0), (0, 10), (12, 0)])
def test_it_recovers_from_any_prior_with_any_window(gas, prior, window):
    assert worst_error(gas, prior, window, range(1000, 1006)) < 0.2


def test_a_bound_of_an_algebraic_state_holds(linear):
    estimator = MHE(linear, {"x": 0.1}, bounds={"y": (None, -0.2)}, initial_std={"x": 1, "v": 1})
    estimator.reset(linear.start)
    x, v, y = estimator.step([1.0], [1.3])
    assert y == pytest.approx(-0.2, abs=1e-6) and y == pytest.approx(v - 1 + 0.6, abs=1e-6)
    assert x == pytest.approx(1.3, abs=0.02)


def test_an_edited_parameter_does_not_change_the_past():
    m = ode({"x": 1.0}, {"k": 0.4}, lambda m, t: [-m.k * m.x[t]])
    model, sensors = system(m), {"x": 0.05}
    both = pccopt.KalmanFilter(model, sensors), MHE(model, sensors)
    for each in both:
        each.reset([1.0])
    for rate, reading in [(0.4, 0.9), (0.4, 0.87), (2.0, 0.6), (0.1, 0.55)]:
        m.k = rate
        expected, found = (each.step([], [reading]) for each in both)
        assert found == pytest.approx(expected, abs=1e-8)


def test_a_discrete_time_model_with_dead_time_gives_the_filters_estimates():
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 3)
    m.x, m.u = pyo.Var(m.k, initialize=1), pyo.Var(m.k, bounds=(0, 2), initialize=0)
    m.next = pyo.Constraint(range(3), rule=lambda m, k: m.x[k + 1] == 0.9 * m.x[k] + m.u[k])
    model = pccopt.System(m, m.k, inputs=[m.u], delays={"u": 2})
    both = pccopt.KalmanFilter(model, {"x": 0.1}), MHE(model, {"x": 0.1}, window=3)
    inputs = np.array([0, 2, 2, 0, 1, 0, 0, 2.0])
    readings = model.rollout(model.start, inputs[:, None])[:, 0] + 0.1 * np.sin(np.arange(8))
    for each in both:
        each.reset(model.start)
    for u, reading in zip(inputs, readings, strict=True):
        expected, found = (each.step([u], [reading]) for each in both)
        assert found == pytest.approx(expected, abs=1e-6)
    assert both[1].failed_solves == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 10**9}, "window must be a whole number from 1 to 1000"),
        ({"window": 0}, "window must be"),
        ({"loss": "hubert"}, "did you mean 'huber'"),
        ({"loss_scale": 2}, "needs a robust loss"),
        ({"loss": "huber", "loss_scale": 0}, "loss_scale"),
        ({"bounds": [0, 1]}, "bounds must be a mapping"),
        ({"bounds": {"a": 1}}, r"are \(lower, upper\)"),
        ({"bounds": {"a": (0, [1, 2])}}, "a bound of a"),
        ({"bounds": {"a": (math.nan, 1)}}, "a bound of a"),
        ({"bounds": {"a": (-2, -1)}}, "leave it no range"),
        ({"bounds": {"k": (0, 1)}}, "'k' is not estimated"),
    ],
)
def test_a_bad_option_is_refused(gas, options, words):
    with pytest.raises(pccopt.InputError, match=words):
        MHE(gas, {"pressure": 0.1}, **options)
