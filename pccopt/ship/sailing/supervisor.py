"""The base of the policies that sail a plan: they read the meters, and trip on a full tank."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.decision import Decision
from pccopt.errors import SolveError
from pccopt.pickling import Picklable
from pccopt.plant.ledger import AVOIDED, PRODUCED, STORED
from pccopt.ship.models import PhysicalModel, Simulator
from pccopt.ship.scenario import Scenario
from pccopt.ship.sensors import TANK

# The trip allows for a model that stores this much too little, and for a plant that runs down.
_SAFETY = 1.5
_RUNNING_DOWN_S = 1800.0
# Before it trips, the inputs are cut to these shares, so that little of the tank goes unused.
_THROTTLES = (1.0, 0.6, 0.3)
# No plant stores CO2 faster than this many times what its engine makes at full load.
_FASTEST = 3.0


class Supervisor(Picklable, abc.ABC):
    """`memory` holds all that changes under way. The plant is off when every input is zero."""

    simulator: type[Simulator] = Simulator  # of the voyage that it sails

    def __init__(self, scenario: Scenario, model: PhysicalModel) -> None:
        self.scenario, self.model, self._unloadings = scenario, model, set(scenario.unloadings)
        self._fastest_t_per_s = _FASTEST * float(model.co2_produced(np.ones(1))[0]) / 1000
        self.horizon_samples = scenario.samples_per_solve
        self._meters = [PRODUCED, STORED, *model.flowsheet.tracked_outputs, "tank_t"]
        self.off = np.zeros(len(model.input_names))
        self.memory: dict[str, Array] = {}
        self.about: dict[str, Any] = {}  # more for the record of a run

    def settings(self) -> dict[str, Any]:
        """What tells it from another, for the record of a run."""
        return self._own_settings() | self.about

    @abc.abstractmethod
    def _own_settings(self) -> dict[str, Any]: ...

    @abc.abstractmethod
    def _choose(self, state: Array, forecast: Array, sample: int) -> Array | Decision:
        """The inputs that it wants, or the decision of a solve."""

    def start(self, inputs: Array, columns: Mapping[str, Array]) -> None:
        """From the steady state that these columns describe."""
        self.memory = {name: np.array(columns[name][-1]) for name in self._meters}
        self.memory |= {key: np.array(0.0) for key in ("produced_t", "avoided_t", "tripped")}
        self.memory["inputs"] = inputs

    def observe(self, columns: Mapping[str, Array], first: int) -> None:
        """Read the meters, which have run from the `first` sample on."""
        memory, t_per_rate = self.memory, self.scenario.sample_s / 1000
        end = first + len(columns[PRODUCED])
        memory |= {name: np.array(columns[name][-1]) for name in self._meters}
        memory["produced_t"] = memory["produced_t"] + t_per_rate * columns[PRODUCED].sum()
        memory["avoided_t"] = memory["avoided_t"] + t_per_rate * columns[AVOIDED].sum()
        if self._unloadings.intersection(range(first + 1, end + 1)):
            memory["tripped"] = np.array(0.0)
        if end in self._unloadings:
            memory["tank_t"] = np.array(0.0)

    def step(self, state: Array, forecast: Array, sample: int) -> Array | Decision:
        """`forecast` has a load and a sea temperature for this sample, and for any later ones."""
        memory, limits = self.memory, self.scenario.periods_at(sample, 1)[0].limits
        if memory["tripped"] and limits.tank_t <= memory["tripped"]:
            return self.off
        chosen = self._choose(state, forecast, sample)
        wanted = chosen.inputs if isinstance(chosen, Decision) else chosen
        reach = limits.largest_moves()
        if not wanted.any():
            # The inputs ramp down together, or a heater could outlast the flow that it heats.
            moves_needed = (memory["inputs"] / reach).max()
            wanted = memory["inputs"] * (1 - 1 / max(moves_needed, 1))
        inputs = np.clip(wanted, memory["inputs"] - reach, memory["inputs"] + reach)
        if inputs.any():
            inputs = self._throttled(state, inputs, forecast, limits)
            memory["tripped"] = np.array(0.0 if inputs.any() else limits.tank_t)
        memory["inputs"] = inputs
        return chosen._replace(inputs=inputs) if isinstance(chosen, Decision) else inputs

    def _throttled(self, state: Array, inputs: Array, forecast: Array, limits: Any) -> Array:
        """As much of these inputs as the tank has room for."""
        least = np.minimum(inputs, limits.input_bounds()[0])
        for share in _THROTTLES:
            cut = np.maximum(share * inputs, least)
            if not self._would_overfill(state, cut, self._highest_load(forecast), limits.tank_t):
                return cut
        return self.off

    def _highest_load(self, forecast: Array) -> Array:
        """The row with the highest load before the next decision."""
        return np.array(forecast[forecast[: self.scenario.samples_per_solve, 0].argmax()])

    def _would_overfill(
        self, state: Array, inputs: Array, disturbances: Array, tank_t: float
    ) -> bool:
        scenario, room_t = self.scenario, tank_t - self.memory["tank_t"]
        after = int(np.ceil(_RUNNING_DOWN_S / scenario.sample_s))
        rows = np.array(
            [[*inputs, *disturbances]] * scenario.samples_per_solve
            + [[*self.off, *disturbances]] * after
        )
        if room_t > self._fastest_t_per_s * len(rows) * scenario.sample_s:
            return False
        try:
            gain_t = (self.model.rollout(state, rows)[-1] - state)[self.model.index(TANK)]
        except SolveError:
            return True
        return bool(_SAFETY * gain_t >= room_t)
