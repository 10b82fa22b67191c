"""A black-box ARX model of the pilot absorber, either linear or with tanh features.

It predicts the mean of each pair of thermometers, as the first-principles model does.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Run = tuple[Array, Array]  # the inputs and the thermometers, with a row for each sample


class Settings(NamedTuple):
    inputs: tuple[str, ...]  # the names of the inputs that the model uses
    order: int  # the number of past samples of the temperatures and the inputs
    ridge: float  # the penalty on the squared weights
    units: int  # the number of random tanh features, added to the linear features
    output_error: bool  # refine the one-step fit on whole open-loop runs


# Three runs say little about most inputs, so some candidates use only a few of them.
INPUTS = (
    ("lean_temperature", "lean_flow", "co2_flow"),
    ("lean_temperature",),
    (
        "lean_temperature", "lean_flow", "co2_flow", "nitrogen_flow", "gas_temperature",
        "absorber.pressure",
    ),
)  # fmt: skip
RIDGES = (1e-2, 1e-4, 1e-3, 1e-1, 1.0)
CANDIDATES = [
    Settings(*each) for each in itertools.product(INPUTS, (1, 2), RIDGES, (0, 10), (True, False))
]
REFINEMENT_STEPS = 8
DIFFERENCE_STEP = 1e-6


class BlackBox:
    """y(k+1) = y(k) + W f(past y, past u), in scaled variables."""

    def __init__(self, runs: list[Run], settings: Settings, seed: int = 0) -> None:
        self.settings = settings
        inputs, measured = (np.vstack(each) for each in zip(*runs, strict=True))
        self.input_mean, self.input_std = inputs.mean(axis=0), inputs.std(axis=0) + 1e-9
        self.input_range = inputs.min(axis=0), inputs.max(axis=0)
        self.mean_K, self.std_K = np.nanmean(measured), np.nanstd(measured)
        runs = [self.scaled(*run) for run in runs]
        width = settings.order * (inputs.shape[1] + 4)
        self.hidden = np.random.default_rng(seed).normal(size=(width, settings.units)) / width**0.5

        x = np.array([self.features(u, list(y), k) for u, y in runs for k in range(len(y) - 1)])
        change = np.vstack([np.diff(y, axis=0) for _, y in runs])
        known = np.isfinite(x).all(axis=1) & np.isfinite(change).all(axis=1)
        x, change = x[known], change[known]
        gram = x.T @ x / len(x) + settings.ridge * np.eye(x.shape[1])
        self.weights = np.linalg.solve(gram, x.T @ change / len(x))
        if settings.output_error:
            self.refine(runs)

    def scaled(self, inputs: Array, measured: Array) -> Run:
        """Standardise a run. Inputs are clipped to the training range, to avoid extrapolation."""
        inputs = np.clip(inputs, *self.input_range)
        pairs = np.ma.masked_invalid(measured).reshape(-1, 4, 2).mean(axis=2).filled(np.nan)
        return (inputs - self.input_mean) / self.input_std, (pairs - self.mean_K) / self.std_K

    def features(self, u: Array, y: list[Array], k: int) -> Array:
        """The regressors at sample k. Values before the first row equal those in the first row."""
        lags = [max(k - lag, 0) for lag in range(self.settings.order)]
        batch = y[0].shape[:-1]
        past_u = np.broadcast_to(u[lags].ravel(), (*batch, u[lags].size))
        x = np.concatenate([*(y[i] for i in lags), past_u], axis=-1)
        return np.concatenate([x, np.tanh(x @ self.hidden), np.ones((*batch, 1))], axis=-1)

    def simulate(self, weights: Array, u: Array, first: Array) -> Array:
        """Simulate a batch of weights in open loop, clipped to 20 standard deviations."""
        y = [np.tile(first, (len(weights), 1))]
        for k in range(len(u) - 1):
            change = np.einsum("bf,bfo->bo", self.features(u, y, k), weights)
            y.append(np.clip(y[k] + change, -20, 20))
        return np.stack(y, axis=1)

    def residuals(self, batch: Array, runs: list[Run]) -> Array:
        weights = batch.reshape(-1, *self.weights.shape)
        errors = np.concatenate([self.simulate(weights, u, y[0]) - y for u, y in runs], axis=1)
        errors = np.nan_to_num(errors).reshape(len(batch), -1) / errors.shape[1] ** 0.5
        return np.hstack([errors, self.settings.ridge**0.5 * batch])

    def refine(self, runs: list[Run]) -> None:
        """Levenberg-Marquardt on the output error, trying several dampings in each step."""
        best, identity = self.weights.ravel(), np.eye(self.weights.size)
        for _ in range(REFINEMENT_STEPS):
            near = self.residuals(np.vstack([best, best + DIFFERENCE_STEP * identity]), runs)
            jacobian = (near[1:] - near[0]) / DIFFERENCE_STEP
            hessian, gradient = jacobian @ jacobian.T, jacobian @ near[0]
            dampings = np.trace(hessian) * np.logspace(-9, 0, 7)
            steps = [np.linalg.solve(hessian + each * identity, gradient) for each in dampings]
            tried = np.vstack([best, best - np.array(steps)])
            best = tried[(self.residuals(tried, runs) ** 2).sum(axis=1).argmin()]
        self.weights = best.reshape(self.weights.shape)

    def predict(self, inputs: Array, first_measured: Array) -> Array:
        """Predict the eight temperatures in K, with a row for each row of the inputs."""
        u, y = self.scaled(inputs, first_measured)
        pairs = self.simulate(self.weights[None], u, y[0])[0]
        return self.mean_K + self.std_K * pairs.repeat(2, axis=1)
