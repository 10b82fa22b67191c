"""Both estimators after spikes, true changes and failures, and in offset-free control."""

import numpy as np
import pytest

import pccopt
from pccopt.examples import offset_free as tank
from tests.estimation.models import FEED, NOISY_REACTOR, REACTOR, RESTATED, ode, reactor, system

MHE = pccopt.MovingHorizonEstimator
BOTH = pytest.mark.parametrize("kind", [pccopt.KalmanFilter, MHE])


@pytest.fixture(scope="module")
def leaking():
    m = tank.model()
    return pccopt.System(m, m.time, inputs=[m.pump], disturbances=[m.leak], sample=tank.SAMPLE)


def controlled(leaking, estimator, samples=70, **options):
    controller = pccopt.Controller(leaking, cost="cost", moves=10, move_penalties=0.1)
    plant, leak = leaking.with_parameters(valve=0.55), {"leak": [0] * 20 + [0.2]}
    return pccopt.control_loop(
        controller, samples, leak, plant=plant, estimator=estimator, **options
    )


@BOTH
@pytest.mark.filterwarnings("ignore::pccopt.DataWarning")
def test_an_estimated_disturbance_removes_the_offset(leaking, kind):
    run = controlled(leaking, kind(leaking, {"level": tank.NOISE}, **tank.TUNING))
    assert run["level"][-20:].mean() == pytest.approx(1.2, abs=0.005)
    estimates = run.solves["estimated_leak"]
    assert estimates[-20:].mean() == pytest.approx(0.2 + 0.05 * 1.2**0.5, abs=0.005)
    assert estimates[20] < 0.1 and run["pump"][19] == pytest.approx(run["pump"][20], abs=0.05)
    assert abs(controlled(leaking, None)["level"][-1] - 1.2) > 0.02


@BOTH
def test_an_adapted_disturbance_need_not_be_given(leaking, kind):
    estimator, found = kind(leaking, {"level": 0.01}, adapt=["leak"]), []
    for conditions in ([0.5], [0.5, np.nan], [0.5, 7], {"pump": 0.5}, {"pump": 0.5, "leak": 7}):
        estimator.reset([1.0])
        estimator.step(conditions, [0.98])
        found.append(estimator.disturbances["leak"])
    assert found[0] > 0 and found == [found[0]] * 5 and estimator.parameters == {}
    with pytest.raises(pccopt.InputError, match="no parameter 'pump'"):
        kind(leaking, {"level": 0.01}, adapt=["pump"])


@pytest.mark.filterwarnings("ignore::pccopt.DataWarning")
def test_a_resumed_loop_is_the_uninterrupted_one(leaking, tmp_path):
    class Interrupted(MHE):
        left = 22

        def step(self, conditions, readings):
            if (left := self.left) == 0:
                raise KeyboardInterrupt
            self.left = left - 1
            return super().step(conditions, readings)

    def loop(kind, window=5, **options):
        estimator = kind(leaking, {"level": tank.NOISE}, window=window, **tank.TUNING)
        return controlled(leaking, estimator, 30, **options)

    with pytest.raises(KeyboardInterrupt):
        loop(Interrupted, out=tmp_path)
    with pytest.raises(pccopt.InputError, match="had another window"):
        loop(MHE, 6, out=tmp_path, resume=True)
    assert np.array_equal(loop(MHE, out=tmp_path, resume=True)["level"], loop(MHE)["level"])


@pytest.mark.parametrize("restated", RESTATED)
def test_units_and_loose_bounds_do_not_matter(restated):
    unit = restated.get("unit", 1.0)
    model = system(reactor(**restated)).with_parameters(k=0.8 / unit)
    errors, readings = [], unit * NOISY_REACTOR[1:40, 1]
    for kind in (pccopt.KalmanFilter, MHE):
        estimator = kind(model, {"b": 0.01 * unit}, adapt=["c"])
        estimator.reset(unit * np.array([1.9, 0.32]))
        found = [estimator.step([u], [y]) / unit for u, y in zip(FEED, readings, strict=False)]
        errors.append(np.sqrt(np.mean((found - REACTOR[1:40])[20:] ** 2)))
    assert estimator.parameters["c"] == pytest.approx(0.5, abs=0.015)
    assert errors[1] < min(1.2 * errors[0], 0.01) and not estimator.failed_solves


def level(**options):
    estimator = MHE(system(ode({"h": 1.0}, {}, lambda m, t: [0])), {"h": 0.01}, **options)
    estimator.reset([1.0])
    return estimator


def test_a_spike_is_rejected_and_a_lasting_step_is_followed():
    estimator, noise = level(), np.random.default_rng(0).normal(0, 0.01, 20)
    readings = np.repeat([1, 1e6, 1, 2], [5, 1, 6, 8]) + noise
    with pytest.warns(pccopt.DataWarning, match="true change"):
        found = np.array([estimator.step([], [each])[0] for each in readings])
    assert np.abs(found[:15] - 1).max() < 0.02 and estimator.rejected == {"h": 1}
    assert found[15] == pytest.approx(readings[12:16].mean(), abs=1e-3)


def test_a_state_that_is_set_from_outside_is_kept():
    estimator = level()
    estimator.step([], [1.0])
    estimator.memory["state"] = np.zeros(1)
    assert estimator.step([], [0.0]) == pytest.approx([0], abs=1e-6)


def test_a_failed_solve_is_reported_and_the_filter_stands_in():
    rising = system(ode({"h": 1.0}, {}, lambda m, t: [1]))
    exact = {"initial_std": {"h": 0}, "process_noise": {"h": 0}}
    estimator = MHE(rising, {"h": 0.1}, bounds={"h": (0, 1.1)}, **exact)
    estimator.reset([1.0])
    with pytest.warns(pccopt.DataWarning, match="no trajectory satisfies the bounds"):
        assert estimator.step([], [1.2]) == [1.1]
    assert estimator.failed_solves == 1 and "failed solves: 1" in repr(estimator)


def test_a_step_in_a_parameter_that_two_sensors_show_is_followed_at_once():
    m = ode({"x": 1.0, "y": 2.0}, {"k": 1.0}, lambda m, t: [m.k - m.x[t], 2 * m.k - m.y[t]])
    model = system(m)
    estimator = MHE(model, {"x": 1e-3, "y": 1e-3}, adapt=["k"])
    estimator.reset(model.start)
    for _ in range(5):
        estimator.step([], [1, 2])
    estimator.step([], [1.5, 1.5])  # no step in k does that
    assert estimator.parameters["k"] == pytest.approx(1) and estimator.rejected == {"x": 1, "y": 1}
    estimator.step([], [1, 2])
    estimator.step([], model.with_parameters(k=0.7).rollout(model.start, np.empty((1, 0)))[0])
    assert estimator.parameters["k"] == pytest.approx(0.7, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ship", "vessel"])
def test_it_follows_a_sudden_loss_of_amine(name):
    key, scenario = "active_amine_fraction", pccopt.Scenario.load(name)
    worn = scenario.replace(changes=[{"at_hours": 0.25, "plant": {key: 0.8}}])
    is_vessel = name == "vessel"
    model = pccopt.PhysicalModel.exact(worn) if is_vessel else pccopt.HybridModel.load("ship")
    estimator = MHE(model, adapt=[key], window=4)
    inputs = [30, 0.1, 0.9, 1] if is_vessel else pccopt.steady_state(scenario, 0.7).inputs
    pccopt.closed_loop(worn, pccopt.OpenLoop(inputs), load=0.7, estimator=estimator, hours=0.75)
    assert estimator.parameters[key] == pytest.approx(0.8, abs=0.03)
    assert estimator.failed_solves == 0
