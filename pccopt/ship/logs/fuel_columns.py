"""Convert a column of fuel, of any kind and by mass or volume, to kg of the engines' own fuel."""

import re
from dataclasses import dataclass, field

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.ship.fuels import FUELS, Fuel
from pccopt.ship.logs import names
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.notes import shell_option
from pccopt.ship.main_engines import MainEngines

DENSITY_RANGE_KG_PER_M3 = (300, 1200)
_MAX_KINDS = 50
# Fuels that differ by more than this in CO2 for the same heat get a warning.
_ALIKE_CO2 = 0.05
_SPELLINGS = {
    "MGO": r"(ls|uls)?m[gd]o|dm[abz]|gas ?oil|gasöl|gazole|gasóleo|轻油|柴油"
    r"|diesel(?! (engine|motor|gen|electric))",
    "VLSFO": r"(v|u)?lsfo|lfo",
    "HFO": r"(hs|ls)?hfo|hsfo|ifo|rm[gk]|heavy (fuel )?oil|heavy fuel|schweröl|мазут|重油",
    "LNG": r"lng|gnl|bog|boil off|methane|erdgas|спг|天然气|(?<!exhaust )gas(?! oil)",
    "methanol": r"m[eé]th?anolo?|meoh|ch 3 oh|метанол|甲醇",
}
_UNLISTED = (
    r"lpg|propane|butane|ethane|eth?anol|ammonia|nh 3|hydrogen|hvo|fame|bio ?(fuel|diesel)"
    r"|b (20|24|30|50|100)"
)
# These say that it is an oil, but not which.
_ANY_OIL = r"foc?|(?<!gas )oil|pilot"


def _search(pattern: str, text: str) -> re.Match[str] | None:
    """Find whole words. Chinese has no spaces between its own."""
    return re.search(rf"(?<![a-zа-я])({pattern})(?![a-zа-я])", " ".join(names.words(text)))


def fuels_named(text: str) -> list[Fuel]:
    return [FUELS[name] for name, pattern in _SPELLINGS.items() if _search(pattern, text)]


def _is_oil(heating_value_kJ_per_kg: float) -> bool:
    oils = [FUELS[name].heating_value_kJ_per_kg for name in ("HFO", "MGO")]
    return 0.95 * oils[0] <= heating_value_kJ_per_kg <= 1.05 * oils[1]


@dataclass
class FuelColumns:
    """The fuel columns of one log. `fuels` collects those that were met, with None for unnamed."""

    layout: Layout
    engines: MainEngines
    density_kg_per_m3: float | None
    fuels: list[Fuel | None] = field(default_factory=list)
    _by_volume: set[Fuel | None] = field(default_factory=set)

    def factors(self, channel: Channel, by_volume: bool) -> Array:
        """For each row, the kg of the engines' own fuel in one kg or m3 of the column's."""
        codes, texts = self._kinds(channel)
        factors = np.ones(len(texts))
        for code in np.unique(codes):
            fuel = self._fuel(channel, texts[code])
            self.fuels += [fuel] * (fuel not in self.fuels)
            factors[code] = self._equivalent_kg(channel, fuel)
            if by_volume:
                factors[code] *= self._density_kg_per_m3(channel, fuel)
        label = re.sub(r"\b(\w)[/.](\w)\b", r"\1\2", channel.label)  # A/E and D.G. are one word
        whole_ship = names.mentions(label, "aux|auxiliary|ae|dg|gen|generators?|boilers?")
        if self.engines.ship is not None and whole_ship:
            self.layout.notes.add(
                f"{channel.label} is counted as the main engines' fuel, and the ship's auxiliary "
                "engines and boiler are added to it; name the main engines' columns alone",
                warn=True,
            )
        return np.array(factors[codes])

    def _kinds(self, channel: Channel) -> tuple[Indices, list[str]]:
        """What names the fuel in each row: the column's name, or else a column of fuels' names."""
        table = self.layout.table
        own = np.zeros(len(channel.rows), dtype=int), [channel.label]
        if fuels_named(channel.label):
            return own
        for column in sorted(range(len(table.names)), key=lambda i: abs(i - channel.column)):
            cells = table.sample(column)
            naming = all(
                len(names.words(cell)) < 5 and (fuels_named(cell) or _search(_UNLISTED, cell))
                for cell in dict.fromkeys(cells)
            )
            if not cells or not naming or "other" in names.meaning(table.names[column]).kinds:
                continue
            if labels := table.column(column).labels(_MAX_KINDS):
                self.layout.notes.add(
                    f"the fuel of {channel.label} is that in {table.label(column)}"
                )
                return labels.codes[channel.rows], labels.texts
        return own

    def _fuel(self, channel: Channel, text: str) -> Fuel | None:
        """The fuel that the text names, or None for the engines' own."""
        named, own = fuels_named(text), self.engines.heating_value_kJ_per_kg
        burns_oil = own is None or _is_oil(own)
        if unlisted := _search(_UNLISTED, text):
            doubt = f"pccopt has no heating value for {unlisted[1]}"
        elif len(named) == 1:
            return named[0]
        elif named and not (burns_oil and all(_is_oil(f.heating_value_kJ_per_kg) for f in named)):
            doubt = f"it names both {named[0].name} and {named[1].name}"
        elif not burns_oil and _search(_ANY_OIL, text):
            doubt = "it may be an oil, which is not the engines' main fuel"
        else:
            return None
        if self.engines.ship is None:
            self.layout.notes.add(
                f"{channel.label} counts by mass as the engines' own fuel, though {doubt}",
                warn=True,
            )
            return None
        example = shell_option("--map", f"{channel.label}=ME {self.engines.ship.main_fuel.name}")
        raise InputError(
            f"{self.layout.table.path}: which fuel is {channel.label}? {doubt[0].upper()}"
            f"{doubt[1:]}. Say which of {', '.join(FUELS)} it counts as, as with {example}"
        )

    def _equivalent_kg(self, channel: Channel, fuel: Fuel | None) -> float:
        if fuel is not None and self.engines.heating_value_kJ_per_kg is None:
            heating_value = fuel.heating_value_kJ_per_kg
            self.engines = self.engines._replace(heating_value_kJ_per_kg=heating_value)
        ship, factor = self.engines.ship, self.engines.equivalent_kg(fuel)
        if fuel is None or np.isclose(factor, 1):
            return factor
        own = "the engines' own fuel" if ship is None else ship.main_fuel.name
        text = f"{channel.label}: by heating value, 1 kg of {fuel.name} is {factor:.4g} kg of {own}"
        if ship is None:
            text += "; the CO2 is that of the scenario's fuel, so describe yours in a ship's file"
        differs = ship is None or not np.isclose(
            factor * ship.main_fuel.co2_kg_per_kg, fuel.co2_kg_per_kg, rtol=_ALIKE_CO2
        )
        if differs and ship is not None:
            text += f"; its CO2 is counted as that of {own} too"
            if fuel not in ship.fuels:
                text += (
                    f". The file of {ship.name} names no {fuel.name}: check that this is its log"
                )
        self.layout.notes.add(text, warn=differs)
        return factor

    def _density_kg_per_m3(self, channel: Channel, fuel: Fuel | None) -> float:
        table, notes, ship = self.layout.table, self.layout.notes, self.engines.ship
        self._by_volume.add(fuel)
        if (density := self.density_kg_per_m3) is not None:
            if len(kinds := sorted(each.name for each in self._by_volume if each)) > 1:
                raise InputError(
                    f"{table.path}: --fuel-density is one number, but there are volumes of "
                    f"{' and '.join(kinds)}; give them by mass, or leave it out and give --ship"
                )
            notes.add(f"{channel.label}: {density:g} kg/m3 (--fuel-density)")
            return density
        if ship is None:
            raise InputError(
                f"{table.path}: {channel.label} is a volume, which needs the fuel's density; give "
                "--fuel-density in kg/m3, at the temperature at which it was metered"
            )
        fuel = fuel or ship.main_fuel
        notes.add(
            f"{channel.label}: {fuel.density_kg_per_m3:g} kg/m3 is assumed for liquid {fuel.name} "
            "(--fuel-density)"
        )
        return fuel.density_kg_per_m3

    def note_unused_density(self) -> None:
        if self.density_kg_per_m3 is not None and not self._by_volume:
            self.layout.notes.add("--fuel-density is not used, as no volume is read", warn=True)
