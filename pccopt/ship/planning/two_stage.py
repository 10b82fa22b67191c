"""The allocation under several load scenarios: a two-stage stochastic linear program.

The first stage is the next hours, and is the same in all scenarios. The second is the rest of the
voyage, which each scenario plans for itself. The objective is the expected cost.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from pccopt.arrays import Array
from pccopt.ship.planning.allocation import Allocation, AllocationProblem, solve_lp
from pccopt.ship.planning.prices import Prices

# A tonne short of the target in any scenario, over the highest cost of storing one. This exact
# penalty keeps the program feasible where a scenario's target is out of reach.
_SHORTFALL_PENALTY = 1e3
# In $/t. Where now and later cost the same, now is used, which leaves room for error.
_SECOND_STAGE_PRICE = 1e-3


def cheapest_first_stage(
    first: AllocationProblem,
    branches: Sequence[AllocationProblem],
    probabilities: Array,
    prices: Prices,
    least_t: Array | None,
) -> Allocation:
    """The first stage of the least expected cost that keeps every scenario's target and tank.

    Args:
        first: The first stage. Its `rooms_t` are for both stages together.
        branches: The second stage of each scenario.
        probabilities: Of each scenario.
        prices: In each of the scenario file's periods.
        least_t: What both stages together must avoid in each scenario, if there is a target.

    Returns:
        The first stage's allocation. Its shadow prices are the expected ones.
    """
    count, now = len(branches), first.costs(prices)
    later = [each.costs(prices) + _SECOND_STAGE_PRICE for each in branches]
    penalty = _SHORTFALL_PENALTY * np.abs(np.concatenate([now, *later])).max(initial=1)
    costs = [now, *(p * each for p, each in zip(probabilities, later, strict=True))]
    # Each scenario has a row for each tank cycle, and then one for its target.
    shared, *own = (scipy.sparse.vstack([e.tanks, -e.net[None]]) for e in (first, *branches))
    shortfall = np.append(np.zeros(len(first.rooms_t)), -1.0)[:, None]
    rows = scipy.sparse.hstack(
        [
            scipy.sparse.vstack([shared] * count),
            scipy.sparse.block_diag(own),
            scipy.sparse.block_diag([shortfall] * count),
        ]
    )
    targets_t = np.full(count, -np.inf) if least_t is None else least_t
    limits = np.column_stack([np.tile(first.rooms_t, (count, 1)), -targets_t])
    taken_t, shadow_prices = solve_lp(
        np.concatenate([*costs, np.full(count, penalty)]),
        rows,
        limits.ravel(),
        np.concatenate([*(each.capacity_t for each in (first, *branches)), np.full(count, np.inf)]),
    )
    expected = shadow_prices.reshape(count, -1).sum(axis=0)
    return first.allocation(prices, taken_t[: len(now)], float(expected[-1]), expected[:-1])
