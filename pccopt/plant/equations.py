"""The ship's plant as a system, read once for each structure with every number as a parameter."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.environ import ConcreteModel

from pccopt.errors import InputError, suggest
from pccopt.plant.balances import balance_errors
from pccopt.plant.components import S, Value
from pccopt.plant.flowsheet import INPUT_KEYS, INPUTS, ShipPlant
from pccopt.plant.ledger import Ledger
from pccopt.plant.parameters import STRUCTURE_KEYS, PlantParameters
from pccopt.system.equations import Equations, Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.reading import Reading, Symbolic

CONDITIONS = (*INPUTS, "load")
_TYPICAL_SAMPLE_S = 40.0


class _Lookup:
    """What a user's function gets: each quantity by name, as a Pyomo expression."""

    def __init__(self, equations: "PlantEquations") -> None:
        self._equations = equations

    def __getitem__(self, name: str) -> Value:
        equations = self._equations
        if name in equations.named:
            return equations.named[name]
        if name not in equations.reading.catalogue.entries:
            raise InputError(f"no quantity {name!r}; {suggest(name, equations.quantity_names())}")
        return equations.reading.entry(name)


class PlantEquations(Equations):
    """Parameters go by their scenario keys, and quantities by their names in a trajectory too."""

    def __init__(self, parameters: PlantParameters) -> None:
        model = ConcreteModel()
        model.time = ContinuousSet(bounds=(0, _TYPICAL_SAMPLE_S))
        model.plant = plant = ShipPlant(model.time, parameters)
        t = model.time.last()
        plant.ledger = Ledger()
        keys = {
            unit.component(name).getname(fully_qualified=True, relative_to=plant): key
            for unit in plant.units()
            for name, key in unit.parameter_keys.items()
        }
        reading = Reading(plant, model.time, INPUTS, ["load"], aliases=keys, trusted=True)
        super().__init__(reading, _TYPICAL_SAMPLE_S)
        # The states' bounds are far from any Newton step, and watching them slows a batch.
        self.dae = dataclasses.replace(self.dae, guards=None)

        rates = {id(each.variable): each.derivative for each in plant.unknowns(t)}
        carbon, energy = balance_errors(plant, t, lambda variable: rates[id(variable)] / S)
        inputs = [plant.component(name)[t] for name in INPUTS]
        released, temperature = plant.co2_released[t], plant.reboiler.temperature[t]
        self._derived = {
            "co2_produced_kg_per_s": plant.co2_produced[t],
            "co2_released_kg_per_s": released,
            "reboiler_temperature_K": temperature,
            "reboiler_duty_kW": plant.reboiler_duty[t],
            "lean_loading": plant.reboiler.loading[t],
            "rich_loading": plant.absorber.loading[t, plant.absorber.layers.last()],
            "vapour_fraction": plant.reboiler.vapour_fraction[t],
            "absorber_flooding": plant.absorber.flooding[t],
            "desorber_flooding": plant.desorber.flooding[t],
            "carbon_balance_error": abs(carbon),
            "energy_balance_error": abs(energy),
        }
        self.ledger: Ledger = plant.ledger
        self.ledger.connect(inputs, plant.co2_produced[t], released, temperature)
        self.derived_names = tuple(self._derived)
        self.named = {
            **dict(zip(INPUT_KEYS, inputs, strict=True)),
            **self._derived,
            **self.ledger.accounts,
        }
        self.outputs = functools.cache(self._outputs)

    def _outputs(self, *names: str) -> Outputs:
        return Outputs(self, [self.quantity(name, name) for name in names])

    def quantities(self, given: Quantity, role: str) -> dict[str, Symbolic]:
        if isinstance(given, str) and given in self.named:
            return {given: self.of_expression(self.named[given], given)}
        return super().quantities(given, role)

    def quantity_names(self) -> Sequence[str]:
        return [*self.named, *super().quantity_names()]

    def apply(self, rule: Callable[..., Any]) -> dict[Any, Any]:
        return {self.reading.at: rule(_Lookup(self))}


def equations_for(parameters: PlantParameters) -> PlantEquations:
    return _equations(*(getattr(parameters, key) for key in STRUCTURE_KEYS))


@functools.cache
def _equations(*structure: Any) -> PlantEquations:
    keys = dict(zip(STRUCTURE_KEYS, structure, strict=True))
    return PlantEquations(PlantParameters(**keys))
