"""A bundled plant as a system, read once for each structure with every number as a parameter."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import casadi
from pyomo.dae import ContinuousSet
from pyomo.environ import ConcreteModel

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.plant.balances import balance_errors
from pccopt.plant.components import S, Value
from pccopt.plant.conditions import SHIP, VESSEL, Conditions
from pccopt.plant.flowsheet import ShipPlant
from pccopt.plant.ledger import Ledger, ShipLedger, VesselLedger
from pccopt.plant.parameters import Design, PlantParameters
from pccopt.plant.unit import Unit
from pccopt.plant.vessel.audit import audit
from pccopt.plant.vessel.flowsheet import VesselPlant
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.process_state import one_at_a_time
from pccopt.system.equations import Equations, Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.reading import Reading, Symbolic


class _Lookup:
    """What a user's function gets: each quantity by name, as a Pyomo expression."""

    def __init__(self, equations: "PlantEquations") -> None:
        self._equations = equations

    def __getitem__(self, name: str) -> Value:
        equations = self._equations
        if name in equations.named:
            return equations.named[name]
        if name not in equations.reading.catalogue.entries:
            known = [*equations.named, *equations.reading.catalogue.entries]
            raise InputError(f"no quantity {name!r}; {suggest(name, known)}")
        return equations.reading.entry(name)


class PlantEquations(Equations):
    """Parameters go by their scenario keys, and quantities by their names in a trajectory too."""

    conditions: Conditions
    typical_sample_s: float
    flowsheet: Callable[[Any, Any], Unit]
    new_ledger: Callable[[Sequence[str]], Ledger]

    def __init__(self, parameters: Design) -> None:
        model, conditions = ConcreteModel(), self.conditions
        model.time = ContinuousSet(bounds=(0, self.typical_sample_s))
        model.plant = plant = self.flowsheet(model.time, parameters)
        plant.ledger = self.ledger = self.new_ledger(conditions.inputs)
        keys = {
            unit.component(name).getname(fully_qualified=True, relative_to=plant): key
            for unit in plant.units()
            for name, key in unit.parameter_keys.items()
        }
        reading = Reading(
            plant,
            model.time,
            conditions.inputs,
            conditions.disturbances,
            aliases=keys,
            trusted=True,
        )
        super().__init__(reading, self.typical_sample_s)
        # The states' bounds are far from any Newton step, and watching them slows a batch.
        self.dae = dataclasses.replace(self.dae, guards=None)

        t = model.time.last()
        given = {
            k: plant.component(n)[t] for k, n in zip(conditions.keys, conditions.names, strict=True)
        }
        # Those that are no Pyomo expression, and so are closed to a user's function.
        self._translated: dict[str, Symbolic] = {}
        derived = self._derive(plant, t)
        self.ledger.connect([given[key] for key in conditions.input_keys], derived)
        self.derived_names = (*derived, *self._translated)
        self.named = {**given, **derived, **self.ledger.accounts}
        self.outputs = functools.cache(self._outputs)

    def _derive(self, plant: Any, t: float) -> dict[str, Value]:
        """The columns of a trajectory that need no prices."""
        raise NotImplementedError

    def guess_for(self, parameters: Any) -> Array:
        """Where the search for a steady state starts."""
        return self.guess

    def with_terms(self, *terms: Any) -> Self:
        changed = super().with_terms(*terms)
        changed.outputs = functools.cache(changed._outputs)
        return changed

    def _outputs(self, *names: str) -> Outputs:
        return Outputs(self, [self.quantity(name, name) for name in names])

    def quantities(self, given: Quantity, role: str) -> dict[str, Symbolic]:
        if isinstance(given, str) and given in self.named:
            return {given: self.of_expression(self.named[given], given)}
        if isinstance(given, str) and given in self._translated:
            return {given: self._with_terms(self._translated[given])}
        return super().quantities(given, role)

    def quantity_names(self) -> Sequence[str]:
        return [*self.named, *self._translated, *super().quantity_names()]

    def apply(self, rule: Callable[..., Any], role: str) -> dict[Any, Any]:
        return {self.reading.at: rule(_Lookup(self))}


class ShipEquations(PlantEquations):
    conditions, typical_sample_s = SHIP, 40.0
    flowsheet, new_ledger = ShipPlant, ShipLedger

    def _derive(self, plant: Any, t: float) -> dict[str, Value]:
        rates = {id(each.variable): each.derivative for each in plant.unknowns(t)}
        carbon, energy = balance_errors(plant, t, lambda variable: rates[id(variable)] / S)
        return {
            "co2_produced_kg_per_s": plant.co2_produced[t],
            "co2_released_kg_per_s": plant.co2_released[t],
            "reboiler_temperature_K": plant.reboiler.temperature[t],
            "reboiler_duty_kW": plant.reboiler_duty[t],
            "lean_loading": plant.reboiler.loading[t],
            "rich_loading": plant.absorber.loading[t, plant.absorber.layers.last()],
            "vapour_fraction": plant.reboiler.vapour_fraction[t],
            "absorber_flooding": plant.absorber.flooding[t],
            "desorber_flooding": plant.desorber.flooding[t],
            "carbon_balance_error": abs(carbon),
            "energy_balance_error": abs(energy),
        }


class VesselEquations(PlantEquations):
    conditions, typical_sample_s = VESSEL, 120.0
    flowsheet, new_ledger = VesselPlant, VesselLedger
    slaved_algebraic = splits_steps = True

    def guess_for(self, parameters: Any) -> Array:
        """The units' own guesses, which these equations hold for the default parameters alone."""
        guess, usual = self.guess.copy(), VesselParameters()
        strength = parameters.amine_mass_fraction / usual.amine_mass_fraction
        for i, name in enumerate(self.names):
            if ".solute." in name:
                guess[i] *= strength * (parameters.active_amine_fraction if ".CO2" in name else 1)
            elif "temperature" in name and name.startswith(("stripper", "reboiler")):
                guess[i] += parameters.boiling_guess_K - usual.boiling_guess_K
        guess[self.names.index("tank.stored")] = parameters.tank_start_t
        return guess

    def _derive(self, plant: Any, t: float) -> dict[str, Value]:
        split = self.dae.differential
        for name, parts in audit(plant, t).items():
            held, net_inflow, reference = (self.of_expression(part, name) for part in parts)
            growth = casadi.jtimes(held, self.dae.states[:split], self.dae.residuals[:split])
            self._translated[f"{name}_balance_error"] = casadi.fabs(net_inflow - growth) / reference
        return {
            "co2_produced_kg_per_s": plant.co2_produced[t],
            "co2_released_kg_per_s": plant.co2_released[t],
            "co2_stored_kg_per_s": plant.co2_stored[t],
            "net_co2_avoided_kg_per_s": plant.net_co2_avoided[t],
            "extra_fuel_kg_per_s": plant.extra_fuel[t],
            "electric_power_kW": plant.electric_power[t],
            "reboiler_temperature_K": plant.reboiler.temperature[t],
            "reboiler_duty_kW": plant.reboiler_duty[t],
            "lean_loading": plant.reboiler.carbon_loading[t],
            "rich_loading": plant.rich_sump.carbon_loading[t],
            "absorber_gas_kmol_per_s": plant.blower.flow[t],
            "absorber_pressure_drop_kPa": plant.absorber.pressure_drop[t],
            "absorber_flooding": plant.absorber.flooding[t],
            "stripper_flooding": plant.stripper.flooding[t],
            "water_make_up_kg_per_s": plant.lean_tank.water_make_up[t],
            "amine_make_up_kg_per_s": plant.lean_tank.amine_make_up[t],
            "tank_t": plant.tank.stored[t],
        }


@one_at_a_time
def equations_for(parameters: Design) -> PlantEquations:
    return _equations(
        type(parameters), *(getattr(parameters, k) for k in parameters.structure_keys)
    )


@functools.cache
def _equations(kind: type[Design], *structure: Any) -> PlantEquations:
    parameters = kind(**dict(zip(kind.structure_keys, structure, strict=True)))
    return (ShipEquations if issubclass(kind, PlantParameters) else VesselEquations)(parameters)
