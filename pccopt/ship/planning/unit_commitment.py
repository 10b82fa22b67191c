"""When to run a plant whose start-up costs more the longer it was off, by dynamic programming."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from pccopt.arrays import Array, Indices, Mask

# Of the earlier stops that a start may follow, the best and this many of the latest are kept.
_LATEST_STOPS = 6


def best_runs(
    gains: Array, start_costs: Callable[[Indices], Array], edges: Array, off_samples: float
) -> Mask:
    """The samples to run in, for the most gain less the cost of start-ups.

    A run starts and ends with a block of samples that gain, and may bridge the gaps between blocks.

    Args:
        gains: Of running in each sample. It is minus infinity where the plant cannot run.
        start_costs: For the first samples of some runs, a row of costs for each, by time off.
        edges: The times off, in samples, at which one column of those costs gives way to the next.
        off_samples: How long the plant has been off at the start. With 0, it is running.

    Returns:
        Whether the plant runs in each sample.
    """
    bounds = np.flatnonzero(np.diff(gains > 0, prepend=False, append=False))
    runs = np.zeros(len(gains), dtype=bool)
    if not len(bounds):
        return runs
    # Each gap, and then the block that follows it. A first gap without samples gains nothing.
    sums = np.add.reduceat(np.append(gains, 0), np.append(0, bounds))[:-1]
    sums[0] = sums[0] if bounds[0] else 0
    firsts, ends = bounds.reshape(-1, 2).T
    columns, costs = edges.tolist(), start_costs(firsts).tolist()
    # Each stop is the best total up to it, its sample, and the block that it ends, by rising time.
    stops: list[tuple[float, float, int]] = [(0.0, -off_samples, -1)]
    total, origins = (-math.inf if off_samples else 0.0), []
    blocks = zip(sums.reshape(-1, 2).tolist(), firsts.tolist(), ends.tolist(), costs, strict=True)
    for block, ((gap, gain), first, end, cost) in enumerate(blocks):
        total, origin = total + gap, (block - 1, True)
        for before, since, stopped in stops:
            if (started := before - cost[bisect.bisect_left(columns, first - since)]) > total:
                total, origin = started, (stopped, False)
        total += gain
        origins.append(origin)
        # An earlier stop leaves the plant colder, so it is of use only if its total is higher.
        while stops and stops[-1][0] <= total:
            stops.pop()
        stops.append((total, end, block))
        del stops[1:-_LATEST_STOPS]
    block = stops[0][2]
    while block >= 0:
        previous, bridges = origins[block]
        after_previous = ends[previous] if previous >= 0 else 0
        runs[after_previous if bridges else firsts[block] : ends[block]] = True
        block = previous
    return runs
