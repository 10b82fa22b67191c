"""The values that a scenario gives to the ledger's parameters, sample by sample."""

from collections.abc import Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.ledger import LedgerTerms
from pccopt.ship.scenario import Period


def schedule_of(periods: Sequence[Period], rounding: float = 0.0) -> dict[str, Array]:
    """A column for each parameter of the ledger, with a row for each of these periods."""
    distinct = {id(period): period for period in periods}
    places = {key: place for place, key in enumerate(distinct)}
    rows = [
        economics.ledger_values(plant) | limits.ledger_values() | {"rounding": rounding}
        for _, plant, economics, limits in distinct.values()
    ]
    table = np.array([list(row.values()) for row in rows])[[places[id(each)] for each in periods]]
    return {f"ledger.{name}": column for name, column in zip(rows[0], table.T, strict=True)}


def tracking_schedule(
    ledger: LedgerTerms, weights: Sequence[float], targets: Array
) -> dict[str, Array]:
    """`targets` has a row for each sample, and a column for each quantity that is tracked."""
    schedule = {}
    for name, weight, target in zip(ledger.tracked, weights, targets.T, strict=True):
        schedule[f"ledger.weight.{name}"] = np.full(len(target), weight)
        schedule[f"ledger.set_point.{name}"] = target
    return schedule
