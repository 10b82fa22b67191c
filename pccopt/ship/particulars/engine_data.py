"""What an engine is taken to burn and to exhaust, where no maker's table is given."""

from typing import NamedTuple

from pccopt.plant.vessel.parameters import Curve, VesselParameters
from pccopt.ship.fuels import FUELS, Fuel

CONSUMPTION_SOURCE = "Fourth IMO GHG Study 2020, Table 19; model-transcribed"
SLIP_SOURCE = "Regulation (EU) 2023/1805, Annex II; model-transcribed"
EXHAUST_SOURCES = {
    "two-stroke": "MAN B&W S65ME-C and S80ME-C project guides; model-transcribed",
    "four-stroke": "MAN 32/40 project guide, constant speed, ISO ambient; model-transcribed",
}
ZERO_CELSIUS_K = 273.15

# The share of LNG that leaves unburnt, by cycle and combustion.
METHANE_SLIP = {
    ("two-stroke", "otto"): 0.017,
    ("two-stroke", "diesel"): 0.002,
    ("four-stroke", "otto"): 0.031,
    ("four-stroke", "spark-ignited"): 0.026,
}
# Baseline g/kWh of engines built before 1984, up to 2000, and since.
_OIL_G_PER_KWH = {
    ("two-stroke", "HFO"): (205, 185, 175),
    ("two-stroke", "MGO"): (190, 175, 165),
    ("four-stroke", "HFO"): (215, 195, 185),
    ("four-stroke", "MGO"): (200, 185, 175),
    ("auxiliary", "HFO"): (225, 205, 195),
    ("auxiliary", "MGO"): (210, 190, 185),
}
_METHANOL_G_PER_KWH = {"two-stroke": 350, "four-stroke": 370}
_FOUR_STROKE_LNG_G_PER_KWH = 156
# Gas, and pilot oil.
_TWO_STROKE_LNG_G_PER_KWH = {"otto": (148, 0.8), "diesel": (135, 6.0)}
_BOILER_G_PER_KWH = {"HFO": 340, "MGO": 320, "LNG": 285}

_VESSEL = VesselParameters()
EXHAUST_KG_PER_KWH: dict[str, Curve] = {
    "two-stroke": _VESSEL.exhaust_kg_per_kWh,
    "four-stroke": ((0.5, 8.53), (0.75, 8.33), (0.85, 7.74), (1.0, 7.52)),
}
EXHAUST_TEMPERATURE_K: dict[str, Curve] = {
    "two-stroke": _VESSEL.exhaust_temperature_K,
    "four-stroke": ((0.5, 626.15), (0.75, 580.15), (0.85, 581.15), (1.0, 595.15)),
}


class Baseline(NamedTuple):
    """A specific fuel consumption. `caveat` says what is assumed beyond `CONSUMPTION_SOURCE`."""

    g_per_kWh: float
    caveat: str = ""
    depends_on_age: bool = False


def _same_heat(g_per_kWh: float, given: str, fuel: Fuel) -> float:
    return g_per_kWh * FUELS[given].heating_value_kJ_per_kg / fuel.heating_value_kJ_per_kg


def _converted(g_per_kWh: float, given: str, fuel: Fuel) -> Baseline:
    caveat = f"converted from {given} by the heating values" * (given != fuel.name)
    return Baseline(_same_heat(g_per_kWh, given, fuel), caveat)


def engine_baseline(kind: str, fuel: Fuel, combustion: str, year_built: int | None) -> Baseline:
    """The baseline consumption of a `kind` of engine: two-stroke, four-stroke or auxiliary."""
    if fuel.name == "LNG" and kind == "two-stroke":
        gas, pilot = _TWO_STROKE_LNG_G_PER_KWH[combustion]
        caveat = f"unverified; {pilot:g} g/kWh of pilot oil are counted as LNG of the same heat"
        return Baseline(gas + _same_heat(pilot, "MGO", fuel), caveat)
    if fuel.name == "LNG":
        return Baseline(_FOUR_STROKE_LNG_G_PER_KWH)
    if fuel.name == "methanol" and kind != "auxiliary":
        return Baseline(_METHANOL_G_PER_KWH[kind])
    age = 2 if year_built is None else (year_built >= 1984) + (year_built > 2000)
    oil = "MGO" if fuel.name in ("MGO", "methanol") else "HFO"
    return _converted(_OIL_G_PER_KWH[kind, oil][age], oil, fuel)._replace(depends_on_age=True)


def boiler_baseline(fuel: Fuel) -> Baseline:
    """The consumption that goes with the IMO's boiler outputs, which are not kW of heat."""
    given = fuel.name if fuel.name in _BOILER_G_PER_KWH else "HFO"
    return _converted(_BOILER_G_PER_KWH[given], given, fuel)


def consumption_curve(baseline_g_per_kWh: float) -> Curve:
    """A main engine's g/kWh against load, by the IMO's parabola."""
    loads = (step / 20 for step in range(21))
    return tuple((x, baseline_g_per_kWh * (0.455 * x**2 - 0.71 * x + 1.28)) for x in loads)
