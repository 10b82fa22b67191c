"""The types of ship, with the usual output of their auxiliary engines and boiler."""

from typing import Literal, NamedTuple

from pccopt.errors import InputError, suggest

SOURCE = "Fourth IMO GHG Study 2020, Table 17; model-transcribed"
PHASES = ("berth", "manoeuvring", "sea")
DEADWEIGHT_T_PER_TEU = 12.0
DEADWEIGHT_T_PER_M3 = 0.6  # of a gas carrier's tanks


class SizeClass(NamedTuple):
    """From `smallest` up: the kW at berth, manoeuvring and at sea."""

    smallest: float
    auxiliary_kW: tuple[float, float, float]
    boiler_kW: tuple[float, float, float]


class ShipType(NamedTuple):
    """The two ratios are rough assumptions, used only to choose the size class."""

    size_unit: Literal["DWT", "GT", "TEU", "m3"]
    power_coefficient: float  # main power in kW over deadweight^(2/3)
    gross_tonnage_per_t: float  # of deadweight
    classes: tuple[SizeClass, ...]


def _type(
    size_unit: Literal["DWT", "GT", "TEU", "m3"],
    power_coefficient: float,
    *rows: tuple[float, tuple[float, float, float], tuple[float, float, float]],
    gross_tonnage_per_t: float = 0.6,
) -> ShipType:
    classes = tuple(SizeClass(*row) for row in rows)
    return ShipType(size_unit, power_coefficient, gross_tonnage_per_t, classes)


_NONE = (0, 0, 0)
_GAS_CARRIER = _type(
    "m3",
    10,
    (0, (240, 360, 240), (1000, 200, 100)),
    (50_000, (1700, 2600, 1700), (1000, 200, 100)),
    (100_000, (2500, 2300, 2650), (1500, 300, 150)),
    (200_000, (6750, 7200, 6750), (3000, 600, 300)),
)
TYPES = {
    "container": _type(
        "TEU",
        16,
        (0, (370, 790, 410), (250, 240, 0)),
        (1000, (820, 1750, 900), (340, 310, 0)),
        (2000, (610, 1900, 920), (460, 430, 0)),
        (3000, (1100, 2500, 1400), (480, 430, 0)),
        (5000, (1100, 2800, 1450), (590, 550, 0)),
        (8000, (1150, 2900, 1800), (620, 540, 0)),
        (12_000, (1300, 3250, 2050), (630, 630, 0)),
        (14_500, (1400, 3600, 2300), (630, 630, 0)),
        (20_000, (1400, 3600, 2300), (700, 700, 0)),
        gross_tonnage_per_t=0.9,
    ),
    "bulk carrier": _type(
        "DWT",
        5.5,
        (0, (110, 500, 190), (70, 60, 0)),
        (35_000, (150, 680, 260), (130, 120, 0)),
        (60_000, (240, 1100, 410), (260, 240, 0)),
    ),
    "general cargo": _type(
        "DWT",
        8,
        (0, (90, 180, 60), _NONE),
        (5000, (240, 490, 180), (110, 100, 0)),
        (10_000, (720, 1450, 520), (150, 130, 0)),
        gross_tonnage_per_t=0.7,
    ),
    "refrigerated cargo": _type(
        "DWT",
        20,
        (0, (520, 560, 570), (270, 270, 0)),
        (2000, (1100, 1150, 1200), (270, 270, 0)),
        (6000, (1500, 1600, 1650), (270, 270, 0)),
        (10_000, (2850, 3000, 3100), (270, 270, 0)),
        gross_tonnage_per_t=0.9,
    ),
    "oil tanker": _type(
        "DWT",
        6,
        (0, (250, 375, 250), (500, 100, 0)),
        (5000, (375, 560, 375), (750, 150, 0)),
        (10_000, (690, 580, 490), (1250, 250, 0)),
        (20_000, (720, 600, 510), (2700, 270, 270)),
        (60_000, (620, 770, 560), (3250, 360, 280)),
        (80_000, (800, 910, 690), (4000, 400, 280)),
        (120_000, (2500, 1300, 860), (6500, 500, 300)),
        (200_000, (2500, 1300, 860), (7000, 600, 300)),
    ),
    "chemical tanker": _type(
        "DWT",
        7,
        (0, (110, 190, 200), (670, 130, 0)),
        (5000, (330, 560, 580), (670, 130, 0)),
        (10_000, (330, 560, 580), (1000, 200, 0)),
        (20_000, (790, 900, 660), (1350, 270, 0)),
    ),
    "gas carrier": _GAS_CARRIER,
    "LNG carrier": _GAS_CARRIER,
    "ro-ro": _type(
        "DWT",
        25,
        (0, (750, 1300, 430), (260, 170, 0)),
        (5000, (1100, 2100, 680), (260, 170, 0)),
        (10_000, (1200, 2700, 950), (390, 260, 0)),
        gross_tonnage_per_t=2.2,
    ),
    "vehicle carrier": _type(
        "GT",
        19,
        (0, (800, 1100, 500), (310, 250, 0)),
        (10_000, (850, 1400, 510), (310, 250, 0)),
        gross_tonnage_per_t=3,
    ),
    "ro-pax ferry": _type(
        "GT",
        75,
        (0, (105, 105, 105), (260, 170, 0)),
        (2000, (330, 330, 330), (260, 170, 0)),
        (5000, (670, 670, 670), (260, 170, 0)),
        (10_000, (1100, 1100, 1000), (390, 260, 0)),
        (20_000, (1950, 1950, 1950), (390, 260, 0)),
        gross_tonnage_per_t=5,
    ),
    "passenger ferry": _type(
        "GT",
        75,
        (0, (190, 190, 190), _NONE),
        (2000, (520, 520, 520), _NONE),
        gross_tonnage_per_t=5,
    ),
    "cruise": _type(
        "GT",
        90,
        (0, (450, 580, 450), (1100, 980, 0)),
        (10_000, (3500, 5500, 3500), (1100, 980, 0)),
        (60_000, (11_500, 14_900, 11_500), (1100, 980, 0)),
        gross_tonnage_per_t=10,
    ),
    "tug": _type("DWT", 75, (0, (100, 210, 80), _NONE)),
    "offshore": _type("DWT", 25, (0, (320, 320, 320), _NONE)),
    "fishing": _type("DWT", 25, (0, (200, 200, 200), _NONE)),
    "other": _type("DWT", 10, (0, (150, 430, 410), (110, 90, 0))),
}
# The names of the IMO's tables, and others in the trade.
_OTHER_NAMES = {
    "container": ("container ship", "containership"),
    "bulk carrier": ("bulk", "bulker"),
    "general cargo": ("general cargo ship",),
    "refrigerated cargo": ("refrigerated bulk", "refrigerated cargo carrier", "reefer"),
    "oil tanker": ("tanker", "product tanker", "crude tanker"),
    "gas carrier": ("liquefied gas tanker", "gas tanker", "lpg carrier"),
    "ro-ro": ("roro", "ro-ro cargo ship"),
    "vehicle carrier": ("car carrier",),
    "ro-pax ferry": ("ro-pax", "ropax", "ro-ro passenger ship"),
    "cruise": ("cruise ship", "cruise passenger ship"),
}


def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").replace("-", " ").split())


def type_named(name: str) -> str:
    """The key of `TYPES` for a name or a synonym. Any other name raises `InputError`."""
    for own in TYPES:
        if _folded(name) in map(_folded, (own, *_OTHER_NAMES.get(own, ()))):
            return own
    raise InputError(f"no type of ship {name!r:.60}; {suggest(name, TYPES)}")


class Size(NamedTuple):
    """A ship's size in its type's unit. `estimate` says how it was found, if it was not stated."""

    value: float
    unit: str
    estimate: str


def size_of(kind: ShipType, stated: dict[str, float | None], main_power_kW: float) -> Size:
    """The size that chooses a class, from those `stated` by unit, or else from the power."""
    unit = kind.size_unit
    if (own := stated[unit]) is not None:
        return Size(own, unit, "")
    per_t = {
        "DWT": 1.0,
        "GT": kind.gross_tonnage_per_t,
        "TEU": 1 / DEADWEIGHT_T_PER_TEU,
        "m3": 1 / DEADWEIGHT_T_PER_M3,
    }
    ratios = {
        "DWT": "",
        "GT": f"{kind.gross_tonnage_per_t:g} GT for each tonne of deadweight",
        "TEU": f"{DEADWEIGHT_T_PER_TEU:g} t of deadweight for each TEU",
        "m3": f"{DEADWEIGHT_T_PER_M3:g} t of deadweight for each m3",
    }
    deadweight_t = (main_power_kW / kind.power_coefficient) ** 1.5
    first = f"main power in kW = {kind.power_coefficient:g} × deadweight^(2/3)"
    for other in ratios:
        if (given := stated[other]) is not None:
            deadweight_t, first = given / per_t[other], ratios[other]
            break
    return Size(
        deadweight_t * per_t[unit], unit, ", and ".join(filter(None, (first, ratios[unit])))
    )


def size_class(kind: ShipType, size: float) -> SizeClass:
    return [each for each in kind.classes if each.smallest <= size][-1]
