"""The vessel's columns configured as pilot plants, translated once and solved for many runs."""

import contextlib
from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np
from pyomo.environ import ConcreteModel, Param, Set, value

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.plant.components import (
    GAS_CONSTANT,
    MOLAR_MASS_KG_PER_KMOL,
    liquid_volume,
    weighted_sum,
)
from pccopt.plant.flowsheet import outer
from pccopt.plant.initialise import steady_equations
from pccopt.plant.si import KG, KMOL, KW, ONE, K, S, Value
from pccopt.plant.solvent import solvent_moles
from pccopt.plant.streams import Source, Stream
from pccopt.plant.vessel.bed import Beds
from pccopt.plant.vessel.flowsheet import Regenerator
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.symbolic.translate import Translator

_RESPONSE_S = 40.0
_HOUR = 3600 * S
# The feeds that a run specifies, besides plant parameters. Liquid flows include their CO2.
_FEEDS = {
    "gas_flow_kmol_per_h": KMOL,
    "gas_temperature_K": K,
    "y_co2": ONE,
    "y_h2o": ONE,
    "lean_flow_kg_per_h": KG,
    "lean_temperature_K": K,
    "lean_loading": ONE,
    "mea_mass_fraction": ONE,
    "intercooler_K": K,
    "rich_flow_kg_per_h": KG,
    "feed_temperature_K": K,
    "rich_loading": ONE,
    "reboiler_duty_kW": KW,
}


def solvent_stream(
    mass_flow: Value, mea_mass_fraction: Value, loading: Value, temperature: Value, pressure: Value
) -> Stream:
    """Solvent by its mass flow with the CO2, and its strength without."""
    moles = solvent_moles(mea_mass_fraction, loading)
    mass = weighted_sum(moles, MOLAR_MASS_KG_PER_KMOL) * KG
    volume = liquid_volume({name: amount * KMOL for name, amount in moles.items()})
    concentration = {name: amount * KMOL / volume for name, amount in moles.items()}
    return Stream(mass_flow * volume / mass, concentration, temperature, pressure)


class Pilot(Regenerator):
    """An absorber, a stripper with its reboiler and condenser, or both in a loop.

    In the loop, make-up restores the lean solvent's flow and strength, and the stripper's feed has
    a given temperature.
    """

    def __init__(
        self, time: Any, parameters: VesselParameters, *, absorbs: bool, strips: bool
    ) -> None:
        super().__init__(time, parameters)
        for key, unit in _FEEDS.items():
            self.add_component(key, Param(initialize=0.1, mutable=True, units=unit))
            self.parameter_keys[key] = key
        t, self.results = time.first(), {}
        if strips:
            self.add_regeneration()
            self.results["lean_loading"] = self.reboiler.carbon_loading[t]
            self.results["reboiler_temperature_K"] = self.reboiler.temperature[t]
        if absorbs:
            self._add_absorber(self.results.get("lean_loading", self.lean_loading), t)
        if strips:
            rich: Source = Pilot._heated if absorbs else Pilot._given_rich
            self.connect_regeneration(rich, lambda b, _t: b.reboiler_duty_kW)

    def _add_absorber(self, loading: Value, t: float) -> None:
        self.absorber = bed = Beds(self.time, self.parameters, desorbing=False)
        density = bed.pressure / (GAS_CONSTANT * self.gas_temperature_K)
        fractions = {"N2": 1 - self.y_co2 - self.y_h2o, "CO2": self.y_co2, "H2O": self.y_h2o}
        gas = Stream(
            self.gas_flow_kmol_per_h / (_HOUR * density),
            {name: y * density for name, y in (fractions | {"MEA": 0}).items()},
            self.gas_temperature_K,
            bed.pressure,
        )
        lean = self._solvent(self.lean_flow_kg_per_h, loading, self.lean_temperature_K, bed)
        bed.connect_gas(lambda _b, _t: gas)
        bed.connect_liquid(lambda _b, _t: lean, coolant=outer(lambda b, _t: b.intercooler_K))
        rich = bed.bottom_liquid(t).concentration
        self.results["capture_pct"] = 100 * (1 - bed.top_gas(t).flows["CO2"] / gas.flows["CO2"])
        self.results["rich_loading"] = rich["CO2"] / rich["MEA"]

    def _solvent(
        self, mass_per_hour: Value, loading: Value, temperature: Value, bed: Beds
    ) -> Stream:
        flow = mass_per_hour / _HOUR
        return solvent_stream(flow, self.mea_mass_fraction, loading, temperature, bed.pressure)

    def _given_rich(self, _t: float) -> Stream:
        given = (self.rich_flow_kg_per_h, self.rich_loading, self.feed_temperature_K)
        return self._solvent(*given, self.stripper)

    def _heated(self, t: float) -> Stream:
        return self.absorber.bottom_liquid(t)._replace(temperature=self.feed_temperature_K)


class PilotModel:
    """A `Pilot` translated to CasADi. Pyomo parameters in its chemistry are read for each run."""

    def __init__(self, parameters: VesselParameters, *, absorbs: bool, strips: bool) -> None:
        self._model = model = ConcreteModel()
        model.time = Set(initialize=[0])
        model.pilot = pilot = Pilot(model.time, parameters, absorbs=absorbs, strips=strips)
        unknowns, translate = pilot.unknowns(0), Translator()
        self._dae = steady_equations(unknowns, unknowns, translate)
        self._results = self._dae.function(casadi.vertcat(*map(translate, pilot.results.values())))
        keys = {
            id(unit.component(name)): key
            for unit in pilot.units()
            for name, key in unit.parameter_keys.items()
        }
        self._leaves = [(keys.get(id(leaf), ""), leaf) for leaf in translate.leaves]
        self._guess = np.array([unknown.variable.value for unknown in unknowns], dtype=float)
        self._solved: dict[tuple[float, ...], Array] = {}

    def solve(self, run: Mapping[str, float]) -> dict[str, float]:
        """Solve for the steady state, given the feeds and any plant parameters."""
        numbers = np.array([run[key] if key in run else value(leaf) for key, leaf in self._leaves])
        label = tuple(run.values())
        state = None
        if label in self._solved:
            with contextlib.suppress(SolveError):
                state = self._dae.steady_state(self._solved[label], numbers, _RESPONSE_S, near=True)
        if state is None:
            state = self._dae.steady_state(self._guess, numbers, _RESPONSE_S)
        self._solved[label] = state
        found = self._results(state, numbers).full().ravel().tolist()
        return dict(zip(self._model.pilot.results, found, strict=True))
