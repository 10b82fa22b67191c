"""Convert readings of load, power or fuel to a fraction of the rated power."""

import numpy as np

from pccopt.errors import InputError
from pccopt.ship.logs import names, units
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.gaps import Series
from pccopt.ship.logs.notes import counted, shell_option
from pccopt.ship.main_engines import MAX_LOAD
from pccopt.tables.cells import Readings

# A shaft at rest reads a little under zero.
MIN_LOAD_AT_REST = -0.03
# More different values than this out of range are measurements, and not marks for no reading.
_MOST_MARKERS = 3
_CELLS_COMPARED = 1000
_NO_FUEL = "water|ballast|lube|lubricating|lo|sludge|steam|urea|exhaust|displacement|bunkered"


def _inferred_unit(layout: Layout, channel: Channel, highest: float, rated_kw: float) -> str:
    """Infer the unit of a series that states none from its size, if only one is plausible."""
    parsed, table = channel.meaning.quantity, layout.table
    titled = {units.load_unit(w) for row in table.header.title for w in names.words(" ".join(row))}
    choices = "fraction, percent, kW, MW, W, hp or PS"
    if parsed == "fuel":
        choices = units.FUEL_CHOICES
    elif parsed is None and highest <= 100 * MAX_LOAD and layout.is_iso_19848 and not layout.listed:
        choices += ", or the channels' names and units with --channel-list FILE"
    elif highest > 100 * MAX_LOAD and (parsed != "load" or highest > 500):
        if not titled & {"MW", "hp", "PS"}:
            return "kW"
    elif parsed != "power" and highest <= 2:
        return "fraction"
    elif parsed == "load" or (parsed is None and highest > MAX_LOAD * rated_kw / 1000):
        return "percent"
    elif highest == 0:
        return "kW"
    raise InputError(
        f"{table.path}: {channel.label} reaches {highest:g} and has no unit; "
        f"give --load-unit {choices}"
    )


def _says_nothing(channel: Channel) -> bool:
    """Whether its name leaves open that it is a load at all."""
    return channel.meaning.quantity is None and not channel.meaning.kinds <= {"filler"}


def _is_of_something_else(channel: Channel) -> bool:
    """Whether a mass or a volume in this column is not fuel."""
    if channel.meaning.quantity in ("load", "power"):
        return True
    return names.mentions(channel.label, _NO_FUEL) or "co 2" in " ".join(names.words(channel.label))


def units_of(
    layout: Layout,
    channel: Channel,
    read: Readings,
    given: str | None,
    highest: float,
    rated_kw: float,
) -> list[str | None]:
    """The unit for each of the readings' kinds, or None for a kind that no reading has.

    `highest` is the largest reading of the engines that state no unit.
    """
    table, notes, parsed = layout.table, layout.notes, channel.meaning
    counts = np.bincount(read.kinds[read.kinds >= 0], minlength=len(read.units))
    written = [
        text.strip("-") if count else None for text, count in zip(read.units, counts, strict=True)
    ]
    found = [text and (units.load_unit(text) or text) for text in written]
    in_cells = list(dict.fromkeys(filter(None, found)))
    in_name = parsed.unit or parsed.foreign
    if given and not in_cells[1:]:
        if (stated := in_cells[0] if in_cells else in_name) not in (None, given):
            notes.add(
                f"{channel.label} is said to be in {stated}, and is read in {given}", warn=True
            )
        found = [None if each is None else given for each in found]
    elif "" in found:
        if in_cells[1:] and not (given or in_name):
            row = channel.rows[(read.kinds == found.index("")).argmax()]
            raise InputError(
                f"{table.where(row)}: {channel.label} has no unit here, and several elsewhere; "
                "give --load-unit for the cells without one"
            )
        default = given or in_name or next(iter(in_cells), None)
        if default is None:
            default = _inferred_unit(layout, channel, highest, rated_kw)
            notes.add(
                f"{channel.label} states no unit, and is taken in {default} from its values; give "
                "--load-unit if that is wrong",
                warn=highest > 0 and (default == "kW" or _says_nothing(channel)),
            )
        found = [default if each == "" else each for each in found]
    for kind, unit in enumerate(found):
        mass = unit in units.FUEL_UNITS and not given and _is_of_something_else(channel)
        if unit is not None and (unit not in units.SIZES or mass):
            row = channel.rows[(read.kinds == kind).argmax()]
            raise InputError(
                f"{table.where(row)}: {channel.label} is in {unit}, from which no load follows; "
                "choose another --column, or correct the unit with --load-unit"
            )
    used = list(dict.fromkeys(filter(None, found)))
    if (
        len({(u in units.FUEL_UNITS, u in units.FUEL_AMOUNTS, units.is_volume(u)) for u in used})
        > 1
    ):
        raise InputError(f"{table.path}: {channel.label} mixes {' and '.join(used)}; see --where")
    if (
        used
        and used[0] in units.FUEL_UNITS
        and names.mentions(channel.label, "rob|remaining|counter|cumulative|totali[sz]er")
    ):
        raise InputError(
            f"{table.path}: {channel.label} is a stock or a running total; give the fuel burnt in "
            "each period"
        )
    if {*used} & {*units.POWERS_KW} and "fuel" in parsed.kinds and not given:
        notes.add(f"{channel.label} names fuel, but is read as the engines' output", warn=True)
    notes.add(f"load: {channel.label}, in {' and '.join(used)}")
    return found


def scale_of(unit: str | None, rated_kw: float, engines: int) -> float:
    """The factor from `unit` to a fraction of the total rated power or, for fuel, to kg or m3.

    A rate of fuel becomes that in an hour.
    """
    if unit is None:
        return np.nan
    return units.SIZES[unit] / (
        engines if unit in units.SHARES else rated_kw if unit in units.POWERS_KW else 1
    )


def to_magnitudes(
    layout: Layout,
    channel: Channel,
    series: Series,
    span_s: list[float],
    engines: int,
    rating: str | None,
) -> None:
    """Check the loads within `span_s`, and replace negative (astern) loads by their magnitude.

    `rating` is what gives the rated power, or None if the readings were fractions of one engine's.
    """
    table, notes, loads = layout.table, layout.notes, series.loads
    whole = engines if rating is None else 1
    first, end = np.searchsorted(series.times_s, span_s, side="right")
    first, wrong = max(first - 1, 0), np.abs(loads) > MAX_LOAD / whole
    if len(places := first + np.flatnonzero(wrong[first:end])):
        column, rows, over = table.column(channel.column), series.rows[places], loads[places]
        row, cell = rows[0], column[rows[0]]
        if len({column[each] for each in rows[:_CELLS_COMPARED]}) > _MOST_MARKERS:
            raise InputError(
                f"{table.where(row)}: {cell} in {channel.label} is one of {len(over)} readings "
                f"outside 0 to 1, with loads up to {whole * np.abs(over).max():.3g}; correct "
                f"{f'{rating} or ' * bool(rating)}--load-unit, or else the rows"
            )
        raise InputError(
            f"{table.where(row)}: {cell} in {channel.label} is a load of {whole * over[0]:.3g}, "
            f"outside 0 to 1; correct the row{f', {rating}' * bool(rating)} or --load-unit, or "
            f"give {shell_option('--missing', cell)} if it marks a missing value"
        )
    loads[wrong] = np.nan
    if not len(astern := np.flatnonzero(loads < 0)):
        return
    text = f"{channel.label}: {counted(len(astern), 'reading')} under zero"
    sides = loads[np.clip([astern - 1, astern + 1], 0, len(loads) - 1)]
    sudden = bool(np.ptp(loads[astern]) == 0 and (sides > 0.2 / engines).all(axis=0).any())
    cell = table.column(channel.column)[series.rows[astern[0]]]
    hint = f"; if it marks a missing value, give {shell_option('--missing', cell)}" * sudden
    at_rest = loads[astern].min() >= MIN_LOAD_AT_REST / engines
    outcome = "only slightly, so taken as 0" if at_rest else "astern, counted by magnitude"
    notes.add(f"{text}: {outcome}{hint}", warn=sudden)
    loads[astern] = 0 if at_rest else -loads[astern]
