"""Material streams between units, and the Pyomo ports that expose them to a host flowsheet."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from pyomo.core.base.expression import IndexedExpression
from pyomo.environ import Set, units
from pyomo.network import Port

from pccopt.arguments import described, require_type
from pccopt.errors import InputError
from pccopt.plant.components import (
    GAS_CONSTANT,
    MOLAR_MASS_KG_PER_KMOL,
    SPECIES,
    VOLATILE,
    Mixture,
    liquid_volume,
)
from pccopt.plant.si import KG, KMOL, KMOL_PER_M3, KPA, ONE, K, S, Value
from pccopt.plant.smooth import positive
from pccopt.plant.unit import Unit

MOL_PER_KMOL = 1000 * units.mol / KMOL
PA_PER_KPA = 1000 * units.Pa / KPA
PORT_MEMBERS = ("flow_mol", "temperature", "pressure", "mole_frac_comp")
# Mole fractions that were rounded to three places may miss a sum of 1 by this much.
_ROUNDING = 2e-3


class Stream(NamedTuple):
    """A stream at one time. Its composition is in concentrations, so it is defined at zero flow."""

    flow_vol: Value
    concentration: Mixture
    temperature: Value
    pressure: Value

    @property
    def flows(self) -> Mixture:
        return {name: self.flow_vol * value for name, value in self.concentration.items()}


# A function of a unit's block and a time, which returns a stream.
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
    """Add an inlet port of free variables in SI units. Unknown components count as N2.

    Returns a function of the block and a time that gives the inlet's `Stream`.
    """
    if isinstance(components, str) or not isinstance(components, Iterable):
        raise InputError(f"gas_components must be a list of names, not {described(components)}")
    components = tuple(components)
    for member in components:
        require_type(member, Hashable, "each of gas_components", "a name")
    inert = [member for member in components if member not in VOLATILE]
    if "CO2" not in components or not inert:
        raise InputError(f"the gas_components of {name} must include CO2 and an inert such as N2")
    for member in inert:
        if str(member).upper() in VOLATILE or str(member).lower() in ("water", "steam"):
            raise InputError(
                f"{member!r} would count as an inert in {name}; spell it H2O, CO2 or MEA"
            )
    members = Set(initialize=components)
    unit.add_component(f"{name}_components", members)
    fractions = {member: guess.mole_fractions.get(member, 0.0) for member in components}
    fractions[inert[0]] += round(1 - sum(fractions.values()), 12)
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
    unit.inlets[name] = guess.gas

    def stream(block: Unit, t: float) -> Stream:
        port = block.component(name)
        fraction = dict.fromkeys(SPECIES, 0)
        for member in components:
            fraction["N2" if member in inert else member] += port.mole_frac_comp[t, member]
        temperature, pressure = port.temperature[t], port.pressure[t] / PA_PER_KPA
        # Normalise the fractions, so that no flow is lost if they do not sum to 1.
        total, flow = positive(sum(fraction.values())), port.flow_mol[t] / MOL_PER_KMOL
        if guess.gas:
            molar_volume = GAS_CONSTANT * temperature / pressure
            flow, volume = flow * molar_volume, total * molar_volume
        else:
            volume = liquid_volume(fraction)
            flow = flow * volume / total
        concentration = {species: fraction[species] / volume for species in SPECIES}
        return Stream(flow, concentration, temperature, pressure)

    return stream


def composition_faults(unit: Unit, *, only_fixed: bool) -> Iterator[str]:
    """Yield a message for the first invalid composition at each inlet."""
    for name, gas in unit.inlets.items():
        port, members = unit.component(name), unit.component(f"{name}_components")
        for t in unit.time:
            entries = [port.mole_frac_comp[t, member] for member in members]
            if any(each.value is None or (only_fixed and not each.fixed) for each in entries):
                continue
            given = {member: each.value for member, each in zip(members, entries, strict=True)}
            total = sum(given.values())
            if abs(total - 1) > _ROUNDING or min(given.values()) < -_ROUNDING:
                listed = ", ".join(f"{member} {each:.4g}" for member, each in given.items())
                hint = "; name any other gas in gas_components, or count it as N2" * gas
                yield (
                    f"the mole fractions of {port.name} ({listed}) sum to {total:.4g} at time "
                    f"{t}, and must sum to 1{hint}"
                )
                break
            if not gas and given["N2"] > _ROUNDING:
                yield f"{port.name} has {given['N2']:.4g} of N2, which the solvent cannot hold"
                break


class _Fractions(IndexedExpression):
    """Mole fractions over a host's components, which also serve the plant's other species."""

    def __getitem__(self, index: Any) -> Any:
        named = isinstance(index, tuple) and isinstance(index[-1], str) and index[-1] in SPECIES
        block, port = self.parent_block(), self.local_name.removesuffix("_mole_frac_comp")
        if named and index[-1] not in block.component(f"{port}_components"):
            return block.component(f"{port}_species_fraction")[index]
        return super().__getitem__(index)


def add_outlet(unit: Unit, name: str, source: Source, *, like: str | None = None) -> None:
    """Add an outlet port of expressions in SI units, which adds no variables to the model.

    `like` names an inlet whose components the outlet takes. Water is always among them, the inerts
    keep their proportions, and amine is included only if that inlet has it.
    """
    components = tuple(unit.component(f"{like}_components")) if like else SPECIES
    components += ("H2O",) * ("H2O" not in components)
    inert = [member for member in components if member not in VOLATILE]
    carried = [species for species in SPECIES if species == "N2" or species in components]

    def flow_mol(block: Unit, t: float) -> Value:
        flows = source(block, t).flows
        return sum(flows[species] for species in carried) * MOL_PER_KMOL

    def species_fraction(block: Unit, t: float, species: str) -> Value:
        concentration = source(block, t).concentration
        return concentration[species] / positive(
            sum(concentration[each] for each in carried), KMOL_PER_M3
        )

    def mole_fraction(block: Unit, t: float, member: str) -> Value:
        lumped = species_fraction(block, t, "N2" if member in inert else member)
        if member not in inert or len(inert) == 1:
            return lumped
        fed = block.component(like).mole_frac_comp
        return lumped * fed[t, member] / positive(sum(fed[t, each] for each in inert))

    members = Set(initialize=components)
    unit.add_component(f"{name}_components", members)
    unit.add_expression(f"{name}_flow_mol", flow_mol, unit=units.mol / S)
    unit.add_expression(f"{name}_temperature", lambda b, t: source(b, t).temperature, unit=K)
    unit.add_expression(
        f"{name}_pressure", lambda b, t: source(b, t).pressure * PA_PER_KPA, unit=units.Pa
    )
    if set(SPECIES) <= set(components):
        unit.add_expression(f"{name}_mole_frac_comp", mole_fraction, members)
    else:
        unit.add_expression(f"{name}_species_fraction", species_fraction, SPECIES)
        unit.add_expression(f"{name}_mole_frac_comp", mole_fraction, members, kind=_Fractions)
    _add_port(unit, name)


def add_treated_outlet(unit: Unit, name: str, source: Source, like: str | None) -> None:
    """Add an absorber's gas outlet, and its amine slip, even if the port has no amine."""
    add_outlet(unit, name, source, like=like)

    @unit.define(unit=KG / S)
    def amine_slip(b: Unit, t: float) -> Value:
        """Amine in the treated gas."""
        return source(b, t).flows["MEA"] * MOLAR_MASS_KG_PER_KMOL["MEA"] * KG / KMOL


def _add_port(unit: Unit, name: str) -> None:
    members = {member: unit.component(f"{name}_{member}") for member in PORT_MEMBERS}
    unit.add_component(name, Port(initialize=members))
