"""Choose the loads and sea temperatures at which a voyage's Pareto fronts are computed."""

from collections.abc import Callable

import numpy as np

from pccopt.arrays import Array

# With more operating conditions than this, loads are interpolated and seas are rounded.
_MOST_EXACT = 16
# Conditions this close count as one: a relative difference in load, and one in K.
_SAME_LOAD = 2e-3
_SAME_SEA_K = 0.1
_LOAD_STEP = 0.05
_MOST_BISECTIONS = 6
# A cell is bisected while the mismatch of its ends, times its share of the time, exceeds this.
_TOLERANCE = 0.005
# No cell counts for less, so that a short leg is not interpolated across a jump either.
_LEAST_TIME_SHARE = 0.05


def _clustered(values: Array, *, relative: float = 0.0, absolute: float = 0.0) -> Array:
    """Replace each value by the mean of those that are within the tolerance of it."""
    ordered, lowest, place = np.sort(values), [], 0
    while place < len(ordered):
        lowest.append(ordered[place])
        place = int(np.searchsorted(ordered, lowest[-1] * (1 + relative) + absolute, "right"))
    cluster = np.searchsorted(lowest, values, "right") - 1
    base = np.array(lowest)[cluster]
    return np.array(base + (np.bincount(cluster, values - base) / np.bincount(cluster))[cluster])


def exact_conditions(planned: Array) -> Array | None:
    """The load and sea to solve at for each sample, or None if there are too many to solve each."""

    def are_few(conditions: Array) -> bool:
        return len(np.unique(conditions @ [1, 1j])) <= _MOST_EXACT

    if are_few(planned):
        return planned
    loads = _clustered(planned[:, 0], relative=_SAME_LOAD)
    clustered = np.column_stack([loads, _clustered(planned[:, 1], absolute=_SAME_SEA_K)])
    return clustered if are_few(clustered) else None


def grid_cells(loads: Array, step: float = _LOAD_STEP) -> tuple[Array, Array]:
    """The grid's loads below and above each load, as two rows, and the weight of the upper."""
    below, weight = np.divmod((loads / step).round(6), 1)
    return (step * np.array([below, below + (weight > 0)])).round(9), weight


def refined_cells(
    loads: Array, planned: Array, mismatch: Callable[[float, float], float]
) -> tuple[Array, Array]:
    """As `grid_cells`, on a grid that is bisected wherever interpolation would be inaccurate.

    Args:
        loads: Those to interpolate.
        planned: The voyage's interpolated loads in rising order, one for each sample at sea.
        mismatch: How much the Pareto fronts at two loads differ, as a share of the engine's CO2.
    """
    ends, weight = grid_cells(loads)
    step, unsettled = _LOAD_STEP, weight > 0
    for _ in range(_MOST_BISECTIONS):
        for lower in np.unique(ends[0, unsettled]).tolist():
            upper = round(lower + step, 9)
            count = np.searchsorted(planned, upper) - np.searchsorted(planned, lower, "right")
            time_share = max(count / max(len(planned), 1), _LEAST_TIME_SHARE)
            if mismatch(lower, upper) * time_share <= _TOLERANCE:
                unsettled &= ends[0] != lower
        step /= 2
        ends[:, unsettled], weight[unsettled] = grid_cells(loads[unsettled], step)
        unsettled &= weight > 0
    return ends, weight
