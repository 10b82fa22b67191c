"""The Kalman filter against moving-horizon estimation."""

from pathlib import Path
from typing import Any

import numpy as np

from studies.experiments import estimators
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table

POOR = [0.1, 4.5]
RECOVERED = 0.2
LOSSES: dict[str, dict[str, Any]] = {
    "a fifth": {"left": 0.8, "loads": [0.7, 0.7], "avoid": 0.15},
    "a fifth, as the load rises": {"left": 0.8, "loads": [0.55, 0.75], "avoid": 0.3},
    "a tenth": {"left": 0.9, "loads": [0.55, 0.55], "avoid": 0.3},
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
            name, window if name == "MHE" else None, f"{prior[0]:g}, {prior[1]:g}",
            f"{(errors < RECOVERED).sum()} of {seeds}", float(np.median(errors)),
            float(errors.max()), found["failed"], f"{1e3 * found['step_s']:.1f}",
        ])  # fmt: skip
    heads = ["estimator", "window", "prior", "recovered", "median error", "worst error"]
    return [
        "## A poor prior in the gas-phase reactor",
        "The true start is 3, 1. The error is the larger of the two pressures' after "
        f"{estimators.REACTOR_SAMPLES} samples, and a seed has recovered if it is below "
        f"{RECOVERED}. The clipped EKF is the textbook's, with negative pressures set to zero. "
        "The filter is `KalmanFilter`, which truncates its density at the bounds.",
        table([*heads, "failed solves", "ms a step"], rows),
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
        row: list[Any] = [loss, name, f"{len(runs)} of {seeds}"]
        if runs:
            column = {key: [each[key] for each in runs] for key in runs[0]}
            row += [mean_and_range(column["minutes"], ".0f")]
            row += [f"{np.mean(column[key]):.4f}" for key in ("rms_before", "rms_after")]
            row += [f"{np.mean(column['points_from_target']):+.2f}", sum(column["failed"])]
            row += [f"{np.median(column['median_s']):.3f}", f"{max(column['worst_s']):.1f}"]
        rows.append(row + [None] * (10 - len(row)))
    heads = ["loss", "estimator", "voyages finished", "minutes to follow", "RMS before"]
    heads += ["RMS after", "points from the target", "failed solves", "median step, s"]
    return [
        "## A sudden loss of amine",
        f"EMPC sails `vessel` from its sensors for {1 + hours:g} h, and amine is lost after 1 h. "
        "Each estimator adapts `active_amine_fraction` and `wetted_area_factor`. It has followed "
        f"once its estimate of the first stays within {estimators.FOLLOWED}. The RMS errors are "
        "that estimate's. A sample lasts 5 minutes. More noise is a process noise of 0.03 on the "
        "amine, five times the default. The failed solves are the estimator's.",
        table([*heads, "worst step, s"], rows),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    times = f"{machine()} Times are CPU times, and include what is compiled at a first step."
    return [times, *_reactor(runner, size), *_ship(runner, size)]
