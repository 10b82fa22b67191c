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

    To first order, that is the costate times the difference of the states. With the mean of the
    costates on both sides, a change and its return cancel, however soon they follow each other.
    """
    periods, runs = allocation.planning_periods, allocation.runs
    of_sample, weights, added_kg = periods.of_sample, periods.weights, np.zeros(len(runs))
    moves = (np.diff(of_sample, axis=0) != 0) | (np.diff(weights, axis=0) != 0)
    after = np.flatnonzero(moves.any(axis=1) & runs[1:] & runs[:-1]) + 1
    if not len(after):
        return added_kg
    used, places = np.unique([of_sample[after - 1], of_sample[after]], return_inverse=True)
    states, values = (
        np.array([allocation.at(i, column) for i in used])
        for column in (lambda front: front.states, _value_of_states)
    )
    # Each side is a mix of two periods, so a change has sixteen products of a value and a state.
    places = np.hstack([*places.reshape(2, -1, 2)])
    pairs, pair_of = np.unique(
        len(used) * places[:, :, None] + places[:, None], return_inverse=True
    )
    products = np.einsum("pn,pn->p", values[pairs // len(used)], states[pairs % len(used)])
    mean = np.hstack([weights[after - 1], weights[after]]) / 2
    difference = 2 * mean * [1, 1, -1, -1]
    added_kg[after] = np.einsum(
        "si,sij,sj->s", mean, products[pair_of].reshape(-1, 4, 4), difference
    )
    return added_kg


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
