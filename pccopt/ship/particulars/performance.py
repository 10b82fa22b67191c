"""An engine's fuel, methane slip and curves against load: as stated, or else the defaults."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.vessel.parameters import CURVES, Curve
from pccopt.ship.fuels import FUELS, SOURCE, Fuel
from pccopt.ship.particulars import engine_data
from pccopt.ship.particulars.assumptions import Assumption
from pccopt.ship.particulars.engine import Engine
from pccopt.ship.particulars.makers_tables import as_curve, held_range, value_at

SMALLEST_TWO_STROKE_KW = 5000.0
# No engine's efficiency lies outside these, so a table that implies it is in another unit.
_EFFICIENCIES = (0.15, 0.65)


@dataclass(frozen=True)
class Performance:
    """An entry of [[engines]] with every default filled in, and the list of those defaults."""

    label: str
    count: int
    rated_kW: float | None  # of each; an auxiliary engine's may be unknown
    cycle: str
    fuel: Fuel
    slip_share: float
    fuel_g_per_kWh: Curve
    exhaust_kg_per_kWh: Curve
    exhaust_temperature_K: Curve
    assumptions: tuple[Assumption, ...]
    depends_on_age: bool  # its consumption is a default that changes with the year built

    @property
    def power_kW(self) -> float:
        return self.count * (self.rated_kW or 0.0)

    @property
    def co2_kg_per_kg(self) -> float:
        """Of the fuel supplied, so less than the fuel's own factor by the slip."""
        return self.fuel.co2_per_kg_used(self.slip_share)

    def fuel_kg_per_kWh(self, load: ArrayLike) -> Array:
        return value_at(self.fuel_g_per_kWh, load) / 1000


def performance_of(
    engine: Engine, label: str, ship_fuel: Fuel, year_built: int | None
) -> Performance:
    """Fill in an engine's defaults. It burns `ship_fuel` unless it names its own."""
    fuel = FUELS[engine.fuel] if engine.fuel else ship_fuel
    is_main, found = engine.role == "main", list[Assumption]()
    is_large = is_main and (engine.rated_kW or 0) >= SMALLEST_TWO_STROKE_KW
    cycle = engine.cycle or ("two-stroke" if is_large else "four-stroke")
    if engine.fuel is None:
        found.append(Assumption("fuel", fuel.name, "that of the main engines", True))
    if engine.cycle is None and is_main:
        rule = f"two-stroke from {SMALLEST_TWO_STROKE_KW:g} kW each, and four-stroke below"
        found.append(Assumption("cycle", cycle, rule, True))
    combustion, slip_share = _gas_combustion(engine, fuel, cycle, found)
    depends_on_age = False
    if engine.fuel_g_per_kWh is None:
        kind = cycle if is_main or cycle == "two-stroke" else "auxiliary"
        baseline = engine_data.engine_baseline(kind, fuel, combustion, year_built)
        depends_on_age = baseline.depends_on_age
        shape = engine_data.consumption_curve if is_main else as_curve
        consumption = shape(float(baseline.g_per_kWh))
        value = f"{baseline.g_per_kWh:.4g} g/kWh of {fuel.name}"
        value += " × (0.455 L² − 0.71 L + 1.28) at load L" * is_main
        source = "; ".join(filter(None, (engine_data.CONSUMPTION_SOURCE, baseline.caveat)))
        found.append(Assumption("fuel consumption", value, source, bool(baseline.caveat)))
    else:
        consumption = _stated_consumption(engine, fuel)
        found += _beyond_table("fuel consumption", consumption)
    flow = engine.stated_exhaust_kg_per_kWh or engine_data.EXHAUST_KG_PER_KWH[cycle]
    temperature = engine.stated_temperature_K or engine_data.EXHAUST_TEMPERATURE_K[cycle]
    if is_main:
        for subject, stated, value in (
            (
                "exhaust flow",
                engine.stated_exhaust_kg_per_kWh,
                f"{value_at(flow, 0.75):.3g} kg/kWh",
            ),
            (
                "exhaust temperature",
                engine.stated_temperature_K,
                f"{value_at(temperature, 0.75) - engine_data.ZERO_CELSIUS_K:.0f} °C",
            ),
        ):
            found += (
                _beyond_table(subject, stated)
                if stated
                else [_default_exhaust(subject, value, cycle, fuel)]
            )
    listed = tuple(each._replace(subject=f"{label}: {each.subject}") for each in found)
    return Performance(
        label, engine.count, engine.rated_kW, cycle, fuel, slip_share,
        consumption, flow, temperature, listed, depends_on_age,
    )  # fmt: skip


def factor_assumptions(
    fuels: Iterable[Fuel], engines: Iterable[Performance]
) -> Iterator[Assumption]:
    """The factors by which a reader can check the CO2 by hand."""
    for fuel in fuels:
        value = f"{fuel.co2_kg_per_kg:g} kg of CO2 and {fuel.heating_value_kJ_per_kg:g} kJ a kg"
        borrowed = "; those of light fuel oil" * (fuel.name == "VLSFO")
        yield Assumption(f"Factors of {fuel.name}", value, SOURCE + borrowed, bool(borrowed))
    for engine in engines:
        if engine.slip_share:
            value = (
                f"(1 − {engine.slip_share:g}) × {engine.fuel.co2_kg_per_kg:g} = "
                f"{engine.co2_kg_per_kg:.4g} kg for a kg of LNG supplied"
            )
            why = "slipped methane makes no CO2, as in Regulation (EU) 2023/1805"
            yield Assumption(f"{engine.label}: CO2 factor", value, why, False)


def _gas_combustion(
    engine: Engine, fuel: Fuel, cycle: str, found: list[Assumption]
) -> tuple[str, float]:
    """How an engine burns gas, and its methane slip. Defaults are added to `found`."""
    if fuel.name != "LNG":
        if engine.methane_slip_share or engine.combustion not in (None, "diesel"):
            key = "methane_slip_share" if engine.methane_slip_share else "combustion"
            raise InputError(f"{key} is for an engine on LNG, and this one burns {fuel.name}")
        return "diesel", 0.0
    combustion = engine.combustion or "otto"
    known = [kind for stroke, kind in engine_data.METHANE_SLIP if stroke == cycle]
    if combustion not in known:
        raise InputError(
            f"combustion = {combustion!r} has no data for cycle = {cycle!r}; choose "
            f"{' or '.join(known)}, and state methane_slip_share if it differs"
        )
    if engine.combustion is None and None in (engine.methane_slip_share, engine.fuel_g_per_kWh):
        why = "the most common kind, which also has the most methane slip"
        found.append(Assumption("combustion", "Otto-cycle dual-fuel", why, True))
    if engine.methane_slip_share is not None:
        return combustion, engine.methane_slip_share
    share = engine_data.METHANE_SLIP[cycle, combustion]
    value = f"{share:.1%} of the fuel, at every load"
    found.append(Assumption("methane slip", value, engine_data.SLIP_SOURCE, False))
    return combustion, share


def _stated_consumption(engine: Engine, fuel: Fuel) -> Curve:
    reference = engine.fuel_reference_kJ_per_kg or fuel.heating_value_kJ_per_kg
    lowest, highest = (3.6e6 / (reference * each) for each in reversed(_EFFICIENCIES))
    to_own_fuel = reference / fuel.heating_value_kJ_per_kg
    highest = min(highest, CURVES["engine_fuel_g_per_kWh"][1] / to_own_fuel)
    table = as_curve(engine.fuel_g_per_kWh or 0.0)
    for load, value in table:
        if not lowest <= value <= highest:
            raise InputError(
                f"fuel_g_per_kWh is {value:g} at a load of {load:g}, outside {lowest:.0f} to "
                f"{highest:.0f} for {reference:g} kJ/kg; give grams of {fuel.name} for each kWh, "
                "or the heating value that the table is for as fuel_reference_kJ_per_kg"
            )
    return tuple((x, value * to_own_fuel) for x, value in table)


def _beyond_table(subject: str, table: Curve) -> list[Assumption]:
    if not (where := held_range(table)):
        return []
    why = "the maker's table does not reach there"
    return [Assumption(f"{subject} {where} load", "the table's nearest value", why, True)]


def _default_exhaust(subject: str, value: str, cycle: str, fuel: Fuel) -> Assumption:
    is_assumed = fuel.name in ("LNG", "methanol")
    source = engine_data.EXHAUST_SOURCES[cycle]
    source += f"; for an engine on oil, and assumed to hold for {fuel.name}" * is_assumed
    held = "40%" if cycle == "two-stroke" else "50%"
    return Assumption(subject, f"{value} at 75% load; constant below {held}", source, is_assumed)
