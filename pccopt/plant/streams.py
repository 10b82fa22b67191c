"""Streams between units, and the ports that show them to a host flowsheet."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from pyomo.environ import Set, units
from pyomo.network import Port

from pccopt.errors import InputError
from pccopt.plant.components import (
    GAS_CONSTANT,
    KMOL,
    KPA,
    ONE,
    SPECIES,
    VOLATILE,
    K,
    Mixture,
    S,
    Value,
    liquid_volume,
)
from pccopt.plant.unit import Unit

MOL_PER_KMOL = 1000 * units.mol / KMOL
PA_PER_KPA = 1000 * units.Pa / KPA
PORT_MEMBERS = ("flow_mol", "temperature", "pressure", "mole_frac_comp")


class Stream(NamedTuple):
    """A stream at one time. Its composition is a concentration, so it survives zero flow."""

    flow_vol: Value
    concentration: Mixture
    temperature: Value
    pressure: Value

    @property
    def flows(self) -> Mixture:
        return {name: self.flow_vol * value for name, value in self.concentration.items()}


# Gives a unit's stream at one time, starting from that unit's block.
Source: TypeAlias = Callable[[Unit, float], Stream]


class InletGuess(NamedTuple):
    gas: bool
    flow_mol_per_s: float
    temperature_K: float
    pressure_Pa: float
    mole_fractions: Mapping[str, float]
    holds_amine: bool = True


FLUE_GAS = InletGuess(True, 1760.0, 313.15, 103e3, {"N2": 0.9165, "CO2": 0.0235, "H2O": 0.06})
VAPOUR = InletGuess(True, 340.0, 390.0, 160e3, {"CO2": 0.035, "MEA": 0.005, "H2O": 0.96})
LEAN = InletGuess(False, 1350.0, 315.0, 102e3, {"CO2": 0.018, "MEA": 0.111, "H2O": 0.871})
HOT_LEAN = LEAN._replace(temperature_K=390.0, pressure_Pa=160e3)
RICH = InletGuess(False, 1370.0, 320.0, 102e3, {"CO2": 0.037, "MEA": 0.110, "H2O": 0.853})
HOT_RICH = RICH._replace(temperature_K=385.0, pressure_Pa=150e3)


def add_inlet(
    unit: Unit, name: str, guess: InletGuess, components: Sequence[str] = SPECIES
) -> Source:
    """Add a port of free variables in SI. Components that the plant does not know count as N2."""
    components = tuple(components)
    inert = [member for member in components if member not in VOLATILE]
    if "CO2" not in components or not inert:
        raise InputError(f"the components of {name} must include CO2 and an inert such as N2")
    members = Set(initialize=components)
    unit.add_component(f"{name}_components", members)
    fractions = {member: guess.mole_fractions.get(member, 0.0) for member in components}
    limits = dict.fromkeys(components, (-1.0, 2.0))
    if solvent := not guess.gas and guess.holds_amine:
        limits |= {"MEA": (1e-3, 1.0), "H2O": (0.1, 1.0)}
    # Flows have no lower bound where they may stop, so that no solution sits on a bound.
    for member, unit_of_measure, value, bounds in (
        ("flow_mol", units.mol / S, guess.flow_mol_per_s, (1e-4 if solvent else -1e7, 1e7)),
        ("temperature", K, guess.temperature_K, (200.0, 900.0)),
        ("pressure", units.Pa, guess.pressure_Pa, (1e3, 1e7)),
    ):
        unit.add_variable(
            f"{name}_{member}",
            unit=unit_of_measure,
            guess=value,
            scale=value,
            doc=member,
            bounds=bounds,
        )
    unit.add_variable(
        f"{name}_mole_frac_comp",
        members,
        unit=ONE,
        guess=fractions,
        scale=0.1,
        doc="mole fraction",
        bounds=limits,
    )
    _add_port(unit, name)

    def stream(block: Unit, t: float) -> Stream:
        port = block.component(name)
        fraction = dict.fromkeys(SPECIES, 0)
        for member in components:
            fraction["N2" if member in inert else member] += port.mole_frac_comp[t, member]
        temperature, pressure = port.temperature[t], port.pressure[t] / PA_PER_KPA
        molar_volume = (
            GAS_CONSTANT * temperature / pressure if guess.gas else liquid_volume(fraction)
        )
        return Stream(
            port.flow_mol[t] / MOL_PER_KMOL * molar_volume,
            {species: fraction[species] / molar_volume for species in SPECIES},
            temperature,
            pressure,
        )

    return stream


def add_outlet(unit: Unit, name: str, source: Source) -> None:
    """Add a port of expressions in SI, which costs the model no variables."""

    def flow_mol(block: Unit, t: float) -> Value:
        return sum(source(block, t).flows.values()) * MOL_PER_KMOL

    def mole_fraction(block: Unit, t: float, species: str) -> Value:
        concentration = source(block, t).concentration
        return concentration[species] / sum(concentration.values())

    members = Set(initialize=SPECIES)
    unit.add_component(f"{name}_components", members)
    unit.add_expression(f"{name}_flow_mol", flow_mol, unit=units.mol / S)
    unit.add_expression(f"{name}_temperature", lambda b, t: source(b, t).temperature, unit=K)
    unit.add_expression(
        f"{name}_pressure", lambda b, t: source(b, t).pressure * PA_PER_KPA, unit=units.Pa
    )
    unit.add_expression(f"{name}_mole_frac_comp", mole_fraction, members)
    _add_port(unit, name)


def _add_port(unit: Unit, name: str) -> None:
    members = {member: unit.component(f"{name}_{member}") for member in PORT_MEMBERS}
    unit.add_component(name, Port(initialize=members))
