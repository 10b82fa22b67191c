"""Count the CO2 stored by the tank's gain, where accounts have the rate at each sample's end."""

from collections.abc import Mapping

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.ledger import AVOIDED, STORED
from pccopt.ship.planning.prices import Prices
from pccopt.ship.scenario import Period


def metered_by_tank(
    accounts: Mapping[str, Array], period: Period, start_t: float, sample_s: float
) -> dict[str, Array]:
    """The accounts of samples in one period, with each sample's mean rate of storing."""
    stored = 1000 * np.diff(accounts["tank_t"], prepend=start_t) / sample_s
    more, prices = stored - accounts[STORED], Prices.of([period])
    running_cost = prices.running_usd(more, 0.0, 0.0)
    return {
        **accounts,
        STORED: stored,
        AVOIDED: accounts[AVOIDED] + more,
        "running_cost_usd_per_s": accounts["running_cost_usd_per_s"] + running_cost,
        "cost_usd_per_s": accounts["cost_usd_per_s"] + running_cost - prices.saved_usd(more, more),
    }
