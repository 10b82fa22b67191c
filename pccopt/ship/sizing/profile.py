"""The operating profile: a route or a log, clustered into a few operating points."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices, Mask
from pccopt.ship.planning.passage import Passage

# Differences that count as much as one of 1 in the load: in the sea's temperature in K, in the
# priced share, and in a tank cycle's CO2 over that of the largest cycle.
_SEA_SCALE_K = 100.0
_PRICE_SCALE = 3.0
_CYCLE_SCALE = 4.0
_DECIMALS = 6  # features that agree to so many are the same


class Profile(NamedTuple):
    """A period is the time that one operating point has in one group of similar tank cycles.

    Attributes:
        disturbances: A row for each operating point, with its load and its sea temperature in K.
        point_of: The operating point of each period.
        group_of: The group of tank cycles of each period.
        seconds: The length of each period, over one pass of the route.
        priced_shares: Each period's mean.
        cycles: How often the tank is filled in each group, in one pass.
    """

    disturbances: Array
    point_of: Indices
    group_of: Indices
    seconds: Array
    priced_shares: Array
    cycles: Array

    def of_points(self, kept: Mask) -> "Profile":
        """With these operating points alone, as if the plant were off at the others."""
        periods = kept[self.point_of]
        return Profile(
            self.disturbances[kept],
            (np.cumsum(kept) - 1)[self.point_of[periods]],
            self.group_of[periods],
            self.seconds[periods],
            self.priced_shares[periods],
            self.cycles,
        )


def _best_split(features: Array, weights: Array) -> tuple[float, Mask]:
    """The cut along one feature that removes most weighted variance, and the rows above it."""
    best = (0.0, np.zeros(len(features), dtype=bool))
    for values in features.round(_DECIMALS).T:
        levels, places = np.unique(values, return_inverse=True)
        if len(levels) > 1:
            deviations = values - np.average(values, weights=weights)
            moments = np.bincount(places, weights * deviations).cumsum()[:-1]
            masses = np.bincount(places, weights)
            below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[-2::-1]
            gains = moments**2 * (1 / below + 1 / above)
            if gains.max() > best[0]:
                best = (float(gains.max()), places > gains.argmax())
    return best


def cluster(features: Array, weights: Array, most: int) -> Indices:
    """Label the rows by divisive clustering, as a regression tree is grown."""
    labels, splits = np.zeros(len(features), dtype=int), {0: _best_split(features, weights)}
    for new in range(1, most):
        old = max(splits, key=lambda label: splits[label][0])
        gain, above = splits[old]
        if not gain > 0:
            break
        labels[np.flatnonzero(labels == old)[above]] = new
        for label in (old, new):
            splits[label] = _best_split(features[labels == label], weights[labels == label])
    return labels


def _means(labels: Indices, values: Array) -> Array:
    return np.array(np.bincount(labels, values) / np.bincount(labels))


def operating_profile(passage: Passage, most_points: int, most_groups: int) -> Profile:
    """Cluster the samples in which the main engines run. With few distinct ones, it is exact."""
    at_sea = passage.loads > 0
    loads, seas_K = passage.loads[at_sea], passage.seas_K[at_sea]
    shares = np.array([each.economics.priced_share for each in passage.scenario.periods])
    priced = shares[passage.period_of[at_sea]]
    # A cycle whose CO2 is still on board in another is joined to that one.
    levels = passage.tank_levels.toarray()
    joined = (levels > 0).argmax(axis=0)[passage.cycle_of[at_sea]]
    cycle_of = np.unique(joined, return_inverse=True)[1]
    # The largest cycles decide the tank, so they are grouped most finely.
    work = np.bincount(cycle_of, loads).astype(float)
    work /= work.max()
    group_of_cycle = cluster(work[:, None], work**4, most_groups)
    group_of = group_of_cycle[cycle_of]
    group_work = _means(group_of_cycle, work)[group_of]
    features = [loads, seas_K / _SEA_SCALE_K, priced / _PRICE_SCALE, group_work / _CYCLE_SCALE]
    point_of = cluster(np.column_stack(features), loads, most_points)
    pairs, period_of = np.unique(point_of * most_groups + group_of, return_inverse=True)
    return Profile(
        np.column_stack([_means(point_of, loads), _means(point_of, seas_K)]),
        pairs // most_groups,
        pairs % most_groups,
        np.bincount(period_of).astype(float) * passage.scenario.sample_s,
        _means(period_of, priced),
        np.bincount(group_of_cycle) / levels.max(),
    )
