"""Simulate a shutdown, the cool-down and a restart, and integrate what differs from steady state.

Implicit Euler steps balance heat and mass however long they are, and give a linear plant's
integrals exactly. So a start-up takes a few long steps, which pass over the moment at which a
reboiler begins to boil. Resolving that would take ten times as long. Nothing is compiled.
"""

from collections.abc import Iterator

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.plant.ledger import STORED
from pccopt.ship.planning.operating import OperatingPoint, SteadyPlant

# How long the plant has been off before each restart that is simulated.
OFF_TIMES_S = 900.0 * 4.0 ** np.arange(5)
# The cool-down's rate matters, and not only its integral, so it takes shorter steps.
_COOLING_TIMES_S = np.geomspace(OFF_TIMES_S[0] / 16, OFF_TIMES_S[-1], 25)
_FIRST_STEP_S = 1.0
_SHORTEST_STEP_S = 1e-4
# A start-up's first step is the shortest of these after which the plant stores this much of its
# steady rate. The steps then grow, for at least this long.
_START_UP_STEPS_S = OFF_TIMES_S[-1] / 4.0 ** np.arange(1, 5)
_STARTED_SHARE = 0.7
_SETTLING_S = 24 * 3600.0


def _as_sampled(integral: Array, change: Array, sample_s: float) -> Array:
    """The sum of the rates at the samples' ends, for a first-order lag with this integral."""
    lags = np.abs(sample_s * change / np.where(integral, integral, np.inf)).clip(1e-9, 50)
    return np.where(integral * change > 0, integral * lags / np.expm1(lags), integral)


class ShutdownCycle:
    """At one operating point. Results are in kg: of CO2 stored, and then of fuel.

    Args:
        plant: The model.
        point: Where the plant runs before and after.
        is_sampled: For the CO2 and the fuel, whether accounts take the rate at each sample's end.
    """

    def __init__(
        self, plant: SteadyPlant, point: OperatingPoint, is_sampled: tuple[bool, bool]
    ) -> None:
        self._plant, self._point, self._is_sampled = plant, point, is_sampled

    def _rates(self, states: list[Array], conditions: Array) -> Array:
        names, rows = (STORED, self._plant.fuel), np.tile(conditions, (len(states), 1))
        columns = self._plant.model.columns(names, np.array(states), rows)
        return np.column_stack([*columns.values()])

    def _accounted(self, rates: Array, steps_s: list[float]) -> Array:
        """The integral of the rates at time zero and after each step, as a run would count it."""
        integral = steps_s @ rates[1:]
        sampled = _as_sampled(integral, rates[0] - rates[-1], self._plant.model.sample_s)
        return np.where(self._is_sampled, sampled, integral)

    def _advance(
        self, conditions: Array, states: list[Array], steps_s: list[float], until_s: float
    ) -> None:
        """Extend a trajectory, by steps that shrink where Newton's method fails."""
        step_s = 4 * steps_s[-1] if steps_s else _FIRST_STEP_S
        while (left_s := until_s - sum(steps_s)) > 1e-9 * until_s:
            step_s = left_s / np.ceil(left_s / step_s)
            state = self._plant.stepped(conditions, states[-1], step_s)
            if state is None and not steps_s:  # the algebraic states may have far to jump
                state = self._plant.stepped_with_care(conditions, states[-1], step_s)
            if state is not None:
                states.append(state)
                steps_s.append(step_s)
            step_s *= 1 / 4 if state is None else 4
            if step_s < _SHORTEST_STEP_S:
                raise SolveError(f"the equations have no solution after {sum(steps_s):.3g} s")

    def start_up(self, state: Array) -> Array:
        """What a start from this state adds to the steady amounts. A loss is negative."""
        conditions, guess = self._point.conditions, self._point.state
        states, steps_s = [state], list[float]()
        for step_s in _START_UP_STEPS_S:
            end = self._plant.stepped(conditions, state, step_s, guess)
            least = _STARTED_SHARE * self._point.values[STORED]
            if end is None or (steps_s and self._rates([end], conditions)[0, 0] < least):
                break
            states, steps_s, guess = [state, end], [step_s], end
        self._advance(conditions, states, steps_s, sum(steps_s) + _SETTLING_S)
        self._advance(conditions, states, steps_s, 2 * sum(steps_s))
        rates = self._rates(states, conditions)
        # Against where it settles, which for a plant with several steady states may be elsewhere.
        return self._accounted(rates - rates[-1], steps_s)

    def restarts(self) -> Iterator[tuple[Array, Array]]:
        """For each of `OFF_TIMES_S`: what the plant adds while it runs down, and as it starts."""
        off, states, steps_s = self._point.conditions.copy(), [self._point.state], list[float]()
        off[: len(self._plant.model.input_names)] = 0
        for time_s in _COOLING_TIMES_S:
            self._advance(off, states, steps_s, time_s)
            if np.isclose(time_s, OFF_TIMES_S).any():
                yield self._accounted(self._rates(states, off), steps_s), self.start_up(states[-1])
