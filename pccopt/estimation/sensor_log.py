"""The episodes of a log as one table of conditions and readings."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from pccopt.arrays import Array, Indices
from pccopt.estimation.records import Episode
from pccopt.system.model import DiscreteModel


class Span(NamedTuple):
    """The first and the last row of a part of the log without a gap."""

    first: int
    last: int


def rows_of(spans: Sequence[Span]) -> Indices:
    """The rows that a prediction reaches, which are all but each span's first."""
    return np.concatenate([np.empty(0, int), *(np.arange(a + 1, b + 1) for a, b in spans)])


def logged_names(model: DiscreteModel, episodes: Sequence[Episode]) -> list[str]:
    """The measured quantities of all episodes. One that the model lacks is rejected."""
    names = list(dict.fromkeys(name for episode in episodes for name in episode.readings))
    for name in names:
        model.equations.quantity(name, "a column of the data")
    return names


class SensorLog:
    """Row k holds the readings at one time, and the conditions that then last for one sample.

    Attributes:
        readings: Those of the sensors `names`, with shape (rows, sensors) and NaN where missing.
        dae_rows: The conditions of each row, followed by the model's parameters.
        spans: The rows of each episode, which `slices` and `firsts` give as well.
    """

    def __init__(self, model: DiscreteModel, episodes: Sequence[Episode], names: list[str]) -> None:
        self.model, self.episodes, self.names = model, episodes, names
        self.conditions = np.concatenate([episode.conditions for episode in episodes])
        self.readings = np.concatenate([each.columns(names) for each in episodes])
        self.dae_rows = model.dae_parameters(self.conditions)
        self.lengths = np.array([len(episode.conditions) for episode in episodes])
        edges = np.cumsum([0, *self.lengths])
        self.spans = [Span(a, b - 1) for a, b in itertools.pairwise(edges.tolist())]
        self.slices, self.firsts = [slice(a, b + 1) for a, b in self.spans], edges[:-1]
        self.row_in_episode = np.arange(edges[-1]) - np.repeat(self.firsts, self.lengths)

    def samples_read(self, spans: Sequence[Span]) -> int:
        return int(np.isfinite(self.readings[rows_of(spans)]).any(axis=1).sum())

    def measured_states(self) -> Array:
        """The states in each row, median-filtered and interpolated. NaN if never measured."""
        states = np.full((len(self.readings), len(self.model.state_names)), np.nan)
        for name, values in zip(self.names, self.readings.T, strict=True):
            for rows in self.slices if name in self.model.state_names else ():
                own = values[rows]
                if len(seen := np.flatnonzero(np.isfinite(own))):
                    smooth = scipy.ndimage.median_filter(own[seen], 5, mode="mirror")
                    states[rows, self.model.index(name)] = np.interp(range(len(own)), seen, smooth)
        return states

    def split(self, share: float) -> tuple[list[Span], list[Span]]:
        """What is fitted and what is held out: whole episodes if there are enough, or ends."""
        spans = [each for each in self.spans if each.last > each.first]
        lengths = np.array([last - first for first, last in spans])
        held = np.diff(np.floor(share * np.arange(len(spans) + 1) + 1e-9)) > 0
        if not share or 0.5 < lengths[held].sum() / max(share * lengths.sum(), 1) < 1.5:
            return list(itertools.compress(spans, ~held)), list(itertools.compress(spans, held))
        cuts = [(first, last - int(share * (last - first)), last) for first, last in spans]
        return [Span(a, b) for a, b, _ in cuts], [Span(b, c) for _, b, c in cuts if b < c]
