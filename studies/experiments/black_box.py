"""The paper's purely data-driven baselines: one network from this state to the next."""

from typing import TypeAlias

import numpy as np
import torch

import pccopt

Array: TypeAlias = np.ndarray

UNITS = {"NN1": 500, "NN2": 150}
_NOISE = 0.03  # standard deviations


class BlackBox:
    """Trained by the hybrid model's own routine, on the same split and for as many epochs.

    Under the paper's recipe it predicts the next state, as there. Under ours it predicts the change
    from a noisy state, which had the best open-loop error of the eleven variants that we tried.
    """

    def __init__(
        self, data: pccopt.Dataset, typical: Array, units: int, recipe: pccopt.Recipe, seed: int
    ) -> None:
        split, size = data.split(seed), data.states.shape[1]
        values = np.hstack([data.states, data.conditions])
        self._mean = values[split[0]].mean(axis=0)
        self._scale = values[split[0]].std(axis=0)
        self._scale[self._scale <= 1e-7 * np.append(typical, np.ones(4))] = 0  # rounding alone
        scaled = self._scaled(values)
        targets = np.roll(scaled[:, :size], -1, axis=0)
        self._carried, self._gain = 0.0, np.ones(size)
        if recipe.schedule != "constant":
            noise = np.random.default_rng(seed).normal(0, _NOISE, targets.shape)
            scaled[:, :size] += noise * (self._scale[:size] > 0)
            targets -= scaled[:, :size]
            self._carried, self._gain = 1.0, targets[split[0]].std(axis=0)
        targets /= np.where(self._gain > 0, self._gain, np.inf)
        squared = recipe.replace(loss="squared")
        self._network, _ = pccopt.fit_network(scaled, targets, split, units, squared, seed=seed)

    def _scaled(self, values: Array) -> Array:
        return (values - self._mean) / np.where(self._scale > 0, self._scale, np.inf)

    def predict(self, data: pccopt.Dataset) -> Array:
        predicted, size = data.states.copy(), data.states.shape[1]
        rows = np.array(data.episode_rows())
        with torch.no_grad():
            for now, following in zip(rows.T[:-1], rows.T[1:], strict=True):
                given = self._scaled(np.hstack([predicted[now], data.conditions[now]]))
                scaled = self._gain * self._network(torch.tensor(given)).numpy()
                scaled += self._carried * given[:, :size]
                predicted[following] = self._mean[:size] + self._scale[:size] * scaled
        return predicted
