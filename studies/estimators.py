"""The Kalman filter against moving-horizon estimation."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments import estimators
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table
from studies.wording import RANGES, VESSEL_PLANT, bullets

POOR = [0.1, 4.5]
RECOVERED = 0.2
LABELS = {
    "clipped EKF": "clipped EKF",
    "filter": "EKF",
    "filter, no gate": "EKF, no outlier rejection",
    "filter, no gate, more noise": "EKF, no outlier rejection, more process noise",
    "MHE": "MHE",
}
LOSSES: dict[str, dict[str, Any]] = {
    "20 %": {"left": 0.8, "loads": [0.7, 0.7], "avoid": 0.15},
    "20 %, as the load rises": {"left": 0.8, "loads": [0.55, 0.75], "avoid": 0.3},
    "10 %": {"left": 0.9, "loads": [0.55, 0.55], "avoid": 0.3},
}


def _reactor(runner: Runner, size: str) -> list[str]:
    many, few = {"smoke": (3, 1), "standard": (200, 25), "full": (1000, 200)}[size]
    cases = [(name, 10, POOR, many) for name in ("clipped EKF", "filter", "MHE")]
    cases += [("MHE", window, POOR, 2 * few) for window in (1, 3, 30)]
    cases += [("MHE", 10, prior, few) for prior in ([0.0, 0.0], [0.0, 10.0], [12.0, 0.0])]
    jobs = {
        str(case): job(estimators.poor_prior, estimator=a, window=b, prior=c, seeds=d)
        for case in cases
        for a, b, c, d in [case]
    }
    results, rows = runner(jobs), []
    for name, window, prior, seeds in cases:
        found = results[str((name, window, prior, seeds))]
        errors = np.array(found["errors"])
        rows.append([
            LABELS[name], window if name == "MHE" else None, f"{prior[0]:g}, {prior[1]:g}",
            f"{(errors < RECOVERED).sum()} of {seeds}", float(np.median(errors)),
            float(errors.max()), found["failed"], f"{1e3 * found['step_s']:.1f}",
        ])  # fmt: skip
    heads = ["Estimator", "Window, samples", "Initial estimate", "Runs that recovered"]
    heads += ["Median error", "Largest error", "Failed solves", "Time per step, ms"]
    return [
        "## A poor initial estimate in a gas-phase reactor",
        "The reaction 2A → B runs in a batch reactor, and only the total pressure is measured. "
        "The two partial pressures start at 3 and 1. Each run has different measurement noise.",
        bullets(
            "The error is the larger of the errors in the two partial pressures after "
            f"{estimators.REACTOR_SAMPLES} samples. A run has recovered if its error is below "
            f"{RECOVERED}.",
            "The clipped EKF is the textbook filter, with negative pressures set to zero.",
            "The EKF is pccopt's `KalmanFilter`, which truncates its probability density at the "
            "bounds. MHE is `MovingHorizonEstimator`.",
        ),
        table(heads, rows),
    ]


def _ship(runner: Runner, size: str) -> list[str]:
    seeds, hours = {"smoke": (1, 0.5), "standard": (3, 2), "full": (10, 6)}[size]
    losses = dict(list(LOSSES.items())[: 1 if size == "smoke" else None])
    pairs = [(loss, name) for loss in losses for name in estimators.TUNINGS]
    found = runner({
        (loss, name, seed): job(
            estimators.amine_loss, estimator=name, hours=hours, seed=seed, **losses[loss]
        )
        for loss, name in pairs
        for seed in range(seeds)
    })  # fmt: skip
    rows = []
    for loss, name in pairs:
        runs = [each for seed in range(seeds) if not (each := found[loss, name, seed])["stopped"]]
        row: list[Any] = [loss, LABELS[name], f"{len(runs)} of {seeds}"]
        if runs:
            column = {key: [each[key] for each in runs] for key in runs[0]}
            row += [mean_and_range(column["minutes"], ".0f")]
            row += [f"{np.mean(column[key]):.4f}" for key in ("rms_before", "rms_after")]
            row += [f"{np.mean(column['points_from_target']):+.2f}", sum(column["failed"])]
            row += [f"{np.median(column['median_s']):.3f}", f"{max(column['worst_s']):.1f}"]
        rows.append(row + [None] * (10 - len(row)))
    heads = ["Amine lost", "Estimator", "Voyages finished", "Settling time, min"]
    heads += ["RMS error before", "RMS error after", "Deviation from target, percentage points"]
    heads += ["Failed solves", "Median step, s", "Slowest step, s"]
    return [
        "## A sudden loss of amine",
        f"{VESSEL_PLANT} Economic MPC controls it from noisy measurements for {1 + hours:g} h, "
        "with a sample time of 5 minutes. After 1 h, part of the amine is lost. Each estimator "
        "estimates the parameters `active_amine_fraction` and `wetted_area_factor` along with the "
        f"state. {RANGES}",
        bullets(
            "The settling time runs from the loss until the estimate of `active_amine_fraction` "
            f"stays within {estimators.FOLLOWED} of the truth. The RMS errors are those of the "
            "same estimate, before and after the loss.",
            "The deviation is the percentage of CO₂ avoided, minus the voyage's target.",
            "More process noise means 0.03 on the amine fraction, which is five times the default.",
            "A voyage that stops with a `SolveError` is not finished, and is left out of the "
            "later columns. The failed solves and the step times are the estimator's.",
        ),
        table(heads, rows),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    times = f"{machine()} They are CPU times, and include any compilation at the first step."
    return [times, *_reactor(runner, size), *_ship(runner, size)]
