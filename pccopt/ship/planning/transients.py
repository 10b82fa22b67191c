"""What the plant stores and burns beyond its steady states: at start-ups, and as loads change."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.ship.planning.allocation import Allocation
from pccopt.ship.planning.pareto_front import ParetoFront

# In kg of fuel for each kg stored. Below it, a costate in fuel says nothing about the CO2.
_LEAST_MARGINAL_FUEL = 1e-6


class Transients(NamedTuple):
    """Each array has two rows, of kg of CO2 stored and of equivalent fuel, by sample.

    Attributes:
        starts: The first sample after each start-up.
        start_ups: What those and the stops add. A loss is negative.
        load_changes: The same for the moves from one operating point to the next.
        total: Their sum, within the tolerance to which the linear program had it.
    """

    starts: Indices
    start_ups: Array
    load_changes: Array
    total: Array

    @classmethod
    def none(cls, samples: int) -> "Transients":
        return cls(np.empty(0, dtype=int), *np.zeros((3, 2, samples)))


def _value_of_states(front: ParetoFront) -> Array:
    """The kg of CO2 stored that a unit more of each state is worth."""
    marginal_fuel = front.marginal_fuel[:, None]
    return -front.costates / np.where(marginal_fuel > _LEAST_MARGINAL_FUEL, marginal_fuel, np.inf)


def load_changes_kg(allocation: Allocation) -> Array:
    """The CO2 that each sample gains because the plant comes from the one before's steady state.

    To first order, that is the costate times the difference of the states. One costate serves the
    whole voyage, so that changes which come back to a load cancel. It is the median of the plan's,
    as that of a point near a fold can be huge.
    """
    periods, runs = allocation.planning_periods, allocation.runs
    used, worth_kg = np.flatnonzero(allocation.running).tolist(), np.zeros(len(periods.fronts))
    if len(used) > 1:
        value = np.median([allocation.at(i, _value_of_states) for i in used], axis=0)
        worth_kg[used] = [allocation.at(i, lambda front: front.states) @ value for i in used]
    held_kg = (periods.weights * worth_kg[periods.of_sample]).sum(axis=1)
    return np.append(0, -np.diff(held_kg) * (runs[1:] & runs[:-1]))


def delayed(steady_kg: Array, added_kg: Array, cycle_of: Indices) -> Array:
    """Their sum in each sample, with each loss as a dead time, so that none is negative.

    Each tank cycle keeps its total: a loss that its end cuts short falls on the samples before.
    """
    parts = np.split(steady_kg + added_kg, np.flatnonzero(np.diff(cycle_of)) + 1)
    for part in parts:
        if (part < 0).any():
            summed = np.cumsum(part)
            rising = np.minimum(np.maximum.accumulate(summed), summed[-1]).clip(0)
            part[:] = np.diff(rising, prepend=0)
    return np.concatenate(parts)
