"""What a stop and a start-up cost, by the time that the plant was off and the rate it runs at."""

import functools
import logging
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.interpolate

from pccopt.arrays import Array, Indices, Mask
from pccopt.errors import SolveError
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.operating import SteadyPlant
from pccopt.ship.planning.pareto_front import ParetoFront
from pccopt.ship.planning.shutdown_cycle import OFF_TIMES_S, ShutdownCycle

# The time off of a plant that has not yet run on this voyage.
COLD_S = 1e12
# The table's times off. They lie so close that the nearest one serves.
TABLE_TIMES_S = np.append(np.geomspace(OFF_TIMES_S[0], OFF_TIMES_S[-1], 65), COLD_S)
TABLE_EDGES_S = np.sqrt(TABLE_TIMES_S[1:] * TABLE_TIMES_S[:-1])
_LOG = logging.getLogger("pccopt")


class WeightedFront(NamedTuple):
    """A Pareto front, with the load and sea that it holds at, and its time in the voyage."""

    front: ParetoFront
    disturbances: Array
    weight: float


def _representative(fronts: Sequence[WeightedFront]) -> list[tuple[WeightedFront, int]]:
    """A low and the middle row of the median front, and the row of the highest rate."""
    running = [each for each in fronts if len(each.front.inputs)]
    if not running:
        return []
    ordered = sorted(running, key=lambda each: each.front.values[STORED][-1])
    summed = np.cumsum([each.weight * each.front.values[STORED][-1] for each in ordered])
    median = ordered[np.searchsorted(summed, summed[-1] / 2)]
    # A first row often lies at a fold, where a start under constant inputs is not typical.
    count = len(median.front.inputs)
    rows = [(median, count // 8), (median, count // 2), (ordered[-1], -1)]
    return list({each.front.values[STORED][row]: (each, row) for each, row in rows}.values())


def _simulated(
    plant: SteadyPlant, where: WeightedFront, row: int, cold: Array, is_sampled: tuple[bool, bool]
) -> Array:
    """With the axes: running down or starting, `TABLE_TIMES_S`, and CO2 stored or fuel."""
    front = where.front
    conditions = np.append(front.inputs[row], where.disturbances)
    point = plant.solve(conditions, front.states[row]) or plant.settled(conditions)
    cycle = ShutdownCycle(plant, point, is_sampled)
    curve = scipy.interpolate.PchipInterpolator(np.log(OFF_TIMES_S), [*cycle.restarts()])
    first = [[np.zeros(2), cycle.start_up(cold)]]
    return np.concatenate([curve(np.log(TABLE_TIMES_S[:-1])), first]).swapaxes(0, 1)


class Switching(NamedTuple):
    """The start-ups of a schedule.

    Attributes:
        starts: The first sample after each.
        added_kg: What they and the stops add to the CO2 stored and to the fuel, in two rows with
            a column for each sample. A loss is negative.
    """

    starts: Indices
    added_kg: Array


class StartUpTable(NamedTuple):
    """Interpolates simulations of the model, linearly in the rate of storing.

    Attributes:
        rates: In kg/s, rising.
        added_kg: For each rate, as `_simulated` gives it.
        failure: Why start-ups are not charged, if none could be simulated.
    """

    rates: Array
    added_kg: Array
    failure: str = ""

    @classmethod
    def simulate(
        cls,
        plant: SteadyPlant,
        fronts: Sequence[WeightedFront],
        idle: Array,
        is_sampled: tuple[bool, bool],
    ) -> Self:
        """At three operating points that span those of the voyage.

        A voyage that begins with the plant off begins at the steady state of the row `idle`.
        """
        found, failure, cold = {}, "", functools.cache(lambda: plant.model.steady_state(idle))
        for each, row in _representative(fronts):
            rate = float(each.front.values[STORED][row])
            try:
                found[rate] = _simulated(plant, each, row, cold(), is_sampled)
            except SolveError as error:
                failure = f"a start-up to {rate:.3g} kg/s could not be simulated: {error}"
                _LOG.warning("%s", failure)
        if not found:
            return cls(np.ones(1), np.zeros((1, 2, len(TABLE_TIMES_S), 2)), failure)
        return cls(np.array(sorted(found)), np.array([found[rate] for rate in sorted(found)]))

    def _weights(self, rates: Array) -> Array:
        return np.transpose([np.interp(rates, self.rates, e) for e in np.eye(len(self.rates))])

    def costs(self, rates: Array, prices: Array) -> Array:
        """Of a stop and a start, for each rate and each of `TABLE_TIMES_S`.

        `prices` has a row for each rate: the cost of a kg stored, and of a kg of fuel.
        """
        factors = self._weights(rates)[:, :, None] * prices[:, None]
        table = self.added_kg.sum(axis=1).swapaxes(1, 2).reshape(-1, len(TABLE_TIMES_S))
        return np.maximum(factors.reshape(len(rates), len(table)) @ table, 0)

    def switching(self, runs: Mask, rates: Array, sample_s: float, off_s: float) -> Switching:
        """For a plant that `runs` in these samples, and has been off for `off_s` before them."""
        firsts, ends = np.flatnonzero(np.diff(runs, prepend=False, append=False)).reshape(-1, 2).T
        gaps_s = sample_s * (np.append(firsts, len(runs)) - np.append(0, ends)).astype(float)
        gaps_s[0] += off_s
        added_kg = np.zeros((2, len(runs)))
        for kind, (samples, times_s) in enumerate([(ends - 1, gaps_s[1:]), (firsts, gaps_s[:-1])]):
            table = self.added_kg[:, kind, np.searchsorted(TABLE_EDGES_S, times_s)]
            weights = self._weights(rates[samples]) * (times_s > 0)[:, None]
            added_kg[:, samples] += np.einsum("sr,rsq->qs", weights, table)
        return Switching(firsts[gaps_s[:-1] > 0], added_kg)
