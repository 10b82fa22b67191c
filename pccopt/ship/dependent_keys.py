"""The keys of `vessel` whose defaults depend on other keys: on the fuel, and on the plant's size.

They follow when a file or `replace` changes those other keys and leaves them unstated. A stored
scenario states every key, so it reopens as it was.
"""

import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

from pccopt.errors import DataWarning
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.ship.limits import VesselLimits

HEATING_VALUE = "fuel_heating_value_kJ_per_kg"
CO2_FACTOR = "fuel_co2_kg_per_kg"
FUEL_CURVE = "engine_fuel_g_per_kWh"
DEFAULT_PLANT = VesselParameters()
DEFAULT_LIMITS = VesselLimits()
# A flow or a cross-section that changes by less than this factor is a variation of the same plant.
RESIZED = 1.25
# A limit that outgrows the columns by this factor has been lifted, and says nothing of the size.
_LIFTED = 2.0
# The CO2 factors of fuel oils lie within this share of heavy fuel oil's.
_OIL_SPREAD = 0.08


class Rating(NamedTuple):
    """A size that must suit the largest flow which a limit allows through some columns."""

    key: str
    label: str
    limit_key: str
    columns: tuple[str, ...]

    def flow(self, limits: VesselLimits) -> float:
        bound = getattr(limits, self.limit_key)
        return float(bound[1] if isinstance(bound, tuple) else bound)

    def areas(self, plant: VesselParameters) -> list[float]:
        return [getattr(plant, f"{column}_diameter_m") ** 2 for column in self.columns]

    def in_proportion(self, limits: VesselLimits) -> float:
        """The size that stands to this limit as it does on `vessel`."""
        return _scaled(
            getattr(DEFAULT_PLANT, self.key), self.flow(limits) / self.flow(DEFAULT_LIMITS)
        )


BLOWER = Rating("blower_rated_kmol_per_s", "blower", "absorber_gas_kmol_per_s", ("absorber",))
EXCHANGER = Rating(
    "exchanger_ua_kW_per_K",
    "lean-rich exchanger",
    "solvent_flow_kg_per_s",
    VesselParameters.columns,
)


def _scaled(value: float, factor: float) -> float:
    return float(f"{value * factor:.6g}")


def default_consumption(plant: VesselParameters) -> dict[str, Any]:
    """The default engine's and generators' g/kWh, at the same efficiency on this plant's fuel."""
    factor = DEFAULT_PLANT.fuel_heating_value_kJ_per_kg / plant.fuel_heating_value_kJ_per_kg
    curve = DEFAULT_PLANT.engine_fuel_g_per_kWh
    found: dict[str, Any] = {FUEL_CURVE: tuple((load, _scaled(g, factor)) for load, g in curve)}
    if plant.generator_fuel_co2_kg_per_kg is None:
        found["generator_fuel_g_per_kWh"] = _scaled(DEFAULT_PLANT.generator_fuel_g_per_kWh, factor)
    return found


def _following_fuel(
    before: VesselParameters, after: VesselParameters, stated: Collection[str]
) -> dict[str, Any]:
    if after.fuel_heating_value_kJ_per_kg == before.fuel_heating_value_kJ_per_kg:
        return {}
    earlier = default_consumption(before)
    return {
        key: value
        for key, value in default_consumption(after).items()
        if key not in stated and getattr(before, key) == earlier.get(key)
    }


def _warn_of_unknown_fuel(before: VesselParameters, after: VesselParameters, stated: Any) -> None:
    """Another fuel's CO2 factor on heavy fuel oil's consumption gives a wrong figure.

    It is not rejected, as the released scenario files may state it.
    """
    factor, unstated = after.fuel_co2_kg_per_kg, {HEATING_VALUE, FUEL_CURVE}.isdisjoint(stated)
    is_oil = abs(factor / DEFAULT_PLANT.fuel_co2_kg_per_kg - 1) <= _OIL_SPREAD
    burns_oil = after.is_default(HEATING_VALUE) and after.is_default(FUEL_CURVE)
    if factor != before.fuel_co2_kg_per_kg and unstated and burns_oil and not is_oil:
        warnings.warn(
            f"plant.{CO2_FACTOR} = {factor:g} is not that of a fuel oil, but the engine still "
            f"burns heavy fuel oil's g/kWh; give plant.{HEATING_VALUE} too, such as 49100 for LNG "
            "or 19900 for methanol",
            DataWarning,
            stacklevel=4,
        )


def _following_size(rating: Rating, before: Any, after: Any) -> float | None:
    """The size in proportion to its limit, if the limit and a column are resized alike."""
    flow, areas = rating.flow(after.limits), rating.areas(after.plant)
    if (flow, areas) == (rating.flow(before.limits), rating.areas(before.plant)):
        return None
    # A default size suits the default plant, however many steps lead away from that.
    is_default = before.plant.is_default(rating.key)
    plant, limits = (DEFAULT_PLANT, DEFAULT_LIMITS) if is_default else (before.plant, before.limits)
    factor = flow / rating.flow(limits)
    growths = [new / old for new, old in zip(areas, rating.areas(plant), strict=True)]
    for growth in growths:
        both_resized = min(factor, growth) > RESIZED or max(factor, growth) < 1 / RESIZED
        if both_resized and 1 / _LIFTED < factor / growth < _LIFTED:
            return _scaled(getattr(plant, rating.key), factor)
    return None


def following_keys(before: Any, after: Any, stated: Collection[str]) -> dict[str, Any]:
    """The plant's keys that must follow the change from one scenario of `vessel` to another.

    Args:
        before: The scenario that was changed.
        after: The same with the changes, and no others.
        stated: The plant's keys that the changes give, which stand as they are.

    Returns:
        The new value of each key that follows.
    """
    found = {}
    if after.ship is None:
        _warn_of_unknown_fuel(before.plant, after.plant, stated)
        found = _following_fuel(before.plant, after.plant, stated)
    for rating in (BLOWER, EXCHANGER):
        if rating.key not in stated and (size := _following_size(rating, before, after)):
            found[rating.key] = size
    return found
