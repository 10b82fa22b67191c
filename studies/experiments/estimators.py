"""The Kalman filter against moving-horizon estimation: after a poor prior, and a loss of amine."""

import math
import time
import warnings
from typing import Any

import numpy as np

import pccopt
from pccopt.examples import gas_phase_reactor as reactor

AMINE = "active_amine_fraction"
ADAPTED = (AMINE, "wetted_area_factor")
TUNINGS: dict[str, dict[str, Any]] = {
    "filter": {},
    "filter, no gate": {"gate": math.inf},
    "filter, no gate, more noise": {"gate": math.inf, "process_noise": {AMINE: 0.03}},
    "MHE": {},
}
REACTOR_SAMPLES = 30
FOLLOWED = 0.02  # the error within which the estimate of the amine must stay


def _clipped_ekf(prior: list[float], readings: np.ndarray) -> np.ndarray:
    """The textbook filter on the exact solution, with negative pressures set to zero."""
    state, covariance = np.array(prior), 36 * np.eye(2)
    for reading in readings:
        left = 1 / (1 + 0.32 * reactor.SAMPLE * state[0])
        transition = np.array([[left**2, 0], [(1 - left**2) / 2, 1]])
        state = state + state[0] * (1 - left) * np.array([-1, 0.5])
        covariance = transition @ covariance @ transition.T + 1e-6 * np.eye(2)
        gain = covariance.sum(axis=1) / (covariance.sum() + reactor.NOISE**2)
        state = np.maximum(state + gain * (reading - state.sum()), 0)
        covariance = covariance - np.outer(gain, covariance.sum(axis=0))
    return state


def poor_prior(estimator: str, window: int, prior: list[float], seeds: int) -> dict[str, Any]:
    """The larger error of the two pressures after 30 samples, for each seed of the noise."""
    m = reactor.model()
    system, sensors = pccopt.System(m, m.time, sample=reactor.SAMPLE), {"pressure": reactor.NOISE}
    own: Any = pccopt.KalmanFilter(system, sensors, **reactor.TUNING)
    if estimator == "MHE":
        own = pccopt.MovingHorizonEstimator(system, sensors, window=window, **reactor.TUNING)
    a = 3 / (1 + 0.96 * reactor.SAMPLE * np.arange(1, REACTOR_SAMPLES + 1))
    true, errors, failed = np.column_stack([a, 2.5 - a / 2]), [], 0
    began = time.process_time()
    for seed in range(seeds):
        readings = true.sum(axis=1) + np.random.default_rng(seed).normal(0, reactor.NOISE, len(a))
        own.reset(prior)
        if estimator == "clipped EKF":
            last = _clipped_ekf(prior, readings)
        else:
            last = [own.step([], [reading]) for reading in readings][-1]
        errors.append(float(np.abs(last - true[-1]).max()))
        failed += getattr(own, "failed_solves", 0)
    step_s = (time.process_time() - began) / (seeds * len(a))
    return {"errors": errors, "failed": failed, "step_s": step_s}


class _Recorded:
    """An estimator that notes its estimate of the amine, and its time, at each step."""

    def __init__(self, estimator: Any) -> None:
        self._estimator, self.amine, self.seconds = estimator, list[float](), list[float]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._estimator, name)

    def step(self, conditions: np.ndarray, readings: np.ndarray) -> None:
        began = time.process_time()
        self._estimator.step(conditions, readings)
        self.seconds.append(time.process_time() - began)
        self.amine.append(self._estimator.parameters[AMINE])


def amine_loss(
    estimator: str, left: float, loads: list[float], avoid: float, hours: float, seed: int
) -> dict[str, Any]:
    """EMPC sails an hour at the first load. Amine is then lost, for `hours` at the second."""
    vessel = pccopt.Scenario.load("vessel")
    scenario = vessel.replace(changes=[{"at_hours": 1, "plant": {AMINE: left}}])
    legs = [{"hours": h, "load": load} for h, load in zip((1, hours), loads, strict=True)]
    plan = pccopt.plan_voyage(scenario, pccopt.Route.model_validate({"legs": legs}), avoid=avoid)
    kind = pccopt.MovingHorizonEstimator if estimator == "MHE" else pccopt.KalmanFilter
    own = _Recorded(kind(pccopt.PhysicalModel.exact(vessel), adapt=ADAPTED, **TUNINGS[estimator]))
    try:
        with warnings.catch_warnings(action="ignore", category=pccopt.DataWarning):
            summary = pccopt.sail(plan, estimator=own, seed=seed).summary()
    except pccopt.SolveError:
        return {"stopped": True}
    before, after = np.split(np.array(own.amine), [round(3600 / scenario.sample_s)])
    errors = np.abs(after - left)
    samples = 1 + np.flatnonzero(np.append(np.inf, errors) > FOLLOWED)[-1]
    return {
        "stopped": False,
        "minutes": float(samples * scenario.sample_s / 60),
        "rms_before": float(np.sqrt(np.mean((before - 1) ** 2))),
        "rms_after": float(np.sqrt(np.mean(errors**2))),
        "points_from_target": 100 * (summary["avoided_share"] - avoid),
        "failed": getattr(own, "failed_solves", 0),
        "median_s": float(np.median(own.seconds)),
        "worst_s": max(own.seconds),
    }
