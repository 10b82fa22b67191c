"""The paper's purely data-driven baselines: one network from this state to the next."""

import numpy as np
import torch

import pccopt
from pccopt.hybrid.evaluation import spread
from pccopt.hybrid.learning import fit_network
from pccopt.numerics.arrays import Array

UNITS = {"NN1": 500, "NN2": 150}


class BlackBox:
    """Trained by the hybrid model's own routine, on the same split and with the same recipe."""

    def __init__(
        self, data: pccopt.Dataset, typical: Array, units: int, recipe: pccopt.Recipe, seed: int
    ) -> None:
        split, size = data.split(seed), data.states.shape[1]
        values = np.hstack([data.states, data.conditions])
        self._mean = values[split[0]].mean(axis=0)
        self._scale = spread(values[split[0]], np.append(typical, np.ones(4)))
        scaled = self._scaled(values)
        following = np.roll(scaled[:, :size], -1, axis=0)
        self._network, self.losses = fit_network(scaled, following, split, units, recipe, seed=seed)

    def _scaled(self, values: Array) -> Array:
        return (values - self._mean) / np.where(self._scale > 0, self._scale, np.inf)

    def predict(self, data: pccopt.Dataset) -> Array:
        predicted, size = data.states.copy(), data.states.shape[1]
        rows = np.array(data.episode_rows())
        with torch.no_grad():
            for now, following in zip(rows.T[:-1], rows.T[1:], strict=True):
                given = self._scaled(np.hstack([predicted[now], data.conditions[now]]))
                scaled = self._network(torch.tensor(given)).numpy()
                predicted[following] = self._mean[:size] + self._scale[:size] * scaled
        return predicted
