"""The plant block translated once for each structure, with every number left as a parameter."""

import functools
from typing import Any

import casadi
import numpy as np
from pyomo.environ import ConcreteModel, Set

from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import Dae, Evaluator
from pccopt.numerics.translate import Translator
from pccopt.plant.balances import balance_errors
from pccopt.plant.flowsheet import INPUTS, ShipPlant
from pccopt.plant.parameters import NUMERIC_KEYS, STRUCTURE_KEYS, PlantParameters

CONDITIONS = (*INPUTS, "load")


class PlantEquations:
    """The DAE's parameters are the three inputs, the load, and then `NUMERIC_KEYS`."""

    def __init__(self, plant: Any) -> None:
        unknowns = plant.unknowns(0)
        states = casadi.SX.sym("state", len(unknowns))
        parameters = casadi.SX.sym("parameter", len(CONDITIONS) + len(NUMERIC_KEYS))
        translate = Translator()
        for index, unknown in enumerate(unknowns):
            translate.bind(unknown.variable, states[index])
        for index, name in enumerate(CONDITIONS):
            translate.bind(plant.component(name)[0], parameters[index])
        for unit in plant.units():
            for name, key in unit.parameter_keys.items():
                translate.bind(unit.component(name), parameters[parameter_index(key)])

        residuals = casadi.vertcat(*(translate.residual(each.equation) for each in unknowns))
        self.dae = Dae(
            states,
            parameters,
            casadi.cse(residuals),
            differential=sum(each.differential for each in unknowns),
            scale=np.array([each.scale for each in unknowns]),
            controls=len(INPUTS),
        )
        self.names = tuple(_name(each.variable, plant) for each in unknowns)
        self.guess = np.array([each.variable.value for each in unknowns], dtype=float)

        outputs = casadi.vertcat(
            translate(plant.co2_released[0]), translate(plant.reboiler.temperature[0])
        )
        gains = casadi.jacobian(outputs, states)
        if gains.nnz() != 2 or casadi.depends_on(gains, casadi.vertcat(states, parameters[:3])):
            raise NotImplementedError("each output must be one state times a function of the load")
        self.output_states = np.array(gains.T.sparsity().row())
        self._gains = Evaluator(casadi.Function("gains", [parameters], [gains.T]))
        produced = translate(plant.co2_produced[0])
        self._produced = Evaluator(casadi.Function("produced", [parameters], [produced]))

        rates = {id(each.variable): each.equation.body for each in unknowns}
        carbon, energy = balance_errors(plant, 0, lambda variable: rates[id(variable)])
        derived = {
            "co2_produced_kg_per_s": plant.co2_produced[0],
            "co2_released_kg_per_s": plant.co2_released[0],
            "reboiler_temperature_K": plant.reboiler.temperature[0],
            "reboiler_duty_kW": plant.reboiler_duty[0],
            "lean_loading": plant.reboiler.loading[0],
            "rich_loading": plant.absorber.loading[0, plant.absorber.layers.last()],
            "vapour_fraction": plant.reboiler.vapour_fraction[0],
            "absorber_flooding": plant.absorber.flooding[0],
            "desorber_flooding": plant.desorber.flooding[0],
            "carbon_balance_error": abs(carbon),
            "energy_balance_error": abs(energy),
        }
        self._derived_names = tuple(derived)
        self._derived = Evaluator(
            self.dae.function(casadi.densify(casadi.vertcat(*map(translate, derived.values()))))
        )

    def output_gains(self, parameters: Array) -> Array:
        """For each row of parameters, what turns `output_states` into released CO2 and kelvin."""
        return self._gains.each(parameters)

    def co2_produced(self, parameters: Array) -> Array:
        return self._produced.each(parameters)[:, 0]

    def derived(self, states: Array, parameters: Array) -> dict[str, Array]:
        """Named quantities for each row of states and parameters."""
        return dict(zip(self._derived_names, self._derived.each(states, parameters).T, strict=True))


def parameter_index(key: str) -> int:
    return len(CONDITIONS) + NUMERIC_KEYS.index(key)


def _name(variable: Any, plant: Any) -> str:
    """Such as absorber.gas_concentration.CO2.1: no commas, so that it can head a CSV column."""
    component = variable.parent_component().getname(fully_qualified=True, relative_to=plant)
    index = variable.index()
    return ".".join([component, *map(str, index[1:] if isinstance(index, tuple) else ())])


def equations_for(parameters: PlantParameters) -> PlantEquations:
    return _equations(*(getattr(parameters, key) for key in STRUCTURE_KEYS))


@functools.cache
def _equations(*structure: Any) -> PlantEquations:
    model = ConcreteModel()
    model.time = Set(initialize=[0])
    keys = dict(zip(STRUCTURE_KEYS, structure, strict=True))
    model.plant = ShipPlant(model.time, PlantParameters(**keys))
    return PlantEquations(model.plant)
