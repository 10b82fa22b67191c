"""Read a ship's log of engine load, power, fuel or speed as a piecewise-constant load."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pccopt.arguments import as_number, require_type
from pccopt.errors import DataWarning, InputError
from pccopt.files import PathLike, as_path
from pccopt.settings import check_choice
from pccopt.ship.loads import MAX_VOYAGE_HOURS, LoadLog
from pccopt.ship.log_basis import LogBasis
from pccopt.ship.logs import units
from pccopt.ship.logs.channel_list import listed_channels
from pccopt.ship.logs.channels import Layout
from pccopt.ship.logs.formulas import check_formulas
from pccopt.ship.logs.fuel_columns import DENSITY_RANGE_KG_PER_M3, FuelColumns
from pccopt.ship.logs.gaps import FILLINGS, REPEATS
from pccopt.ship.logs.legs import holds_legs
from pccopt.ship.logs.load_selection import choose
from pccopt.ship.logs.notes import Notes, timespan
from pccopt.ship.logs.other_formats import reject_other_tables, reject_raw_data
from pccopt.ship.logs.periods import STAMPS
from pccopt.ship.logs.time_zones import zone_named
from pccopt.ship.logs.times import Clock, read_clock
from pccopt.ship.logs.total_load import LoadSummer
from pccopt.ship.logs.window import Moment, Window, is_dated
from pccopt.ship.main_engines import (
    BUILT_IN_KW,
    MainEngines,
    Sfoc,
    checked_kw,
    checked_sfoc,
    engines_of_scenario,
    engines_of_ship,
)
from pccopt.tables.file import TableFile
from pccopt.tables.table import Table
from pccopt.tables.timestamps import DATE_ORDERS

if TYPE_CHECKING:
    from pccopt.ship.particulars.ship import Ship
    from pccopt.ship.scenario import Scenario


class _Default(float):
    """A default that can be told from the same number given by the caller."""


_UNSTATED_KW = _Default(BUILT_IN_KW)


def read_log(
    path: PathLike,
    *,
    column: str | Sequence[str] = (),
    rated_kw: float = _UNSTATED_KW,
    load_unit: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    missing: str | float | Sequence[str | float] = (),
    gaps: str | None = None,
    repeats: str | None = None,
    stamps: str | None = None,
    step: str | float | None = None,
    time_zone: str | None = None,
    sfoc: Sfoc | None = None,
    running_hours: str | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    ship: "Ship | PathLike | None" = None,
    scenario: "Scenario | None" = None,
    fuel_density_kg_per_m3: float | None = None,
    channel_list: PathLike | None = None,
) -> LoadLog:
    """Read the main engines' load from an engine log or from noon reports.

    The log may hold the load, the power, the fuel burnt or the ship's speed. Its layout and units
    are detected, so give an option only when a message asks for it. docs/how-to/logs.md has the
    rules.

    Args:
        path: A CSV, TSV, xlsx or ISO 19848 JSON file.
        column: The name, number or tag of the column to read, or a list with one for each engine.
        rated_kw: The total rated power (MCR) of the main engines, in kW. By default, that of the
            ship or the scenario. If it is given, `plan_voyage` also uses engines of this power.
        load_unit: The unit of the column: fraction, percent, kW, MW, W, hp or PS. For fuel it is t,
            kg, lb, short_ton, long_ton, m3 or l, alone or with /d, /h, /min or /s. For the ship's
            speed it is kn, km/h or m/s.
        time_column: The name or number of the time column.
        time_unit: The unit of a time column that holds plain numbers: ms, s, min, h or d.
        date_order: The order of the day, month and year in dates: dmy, mdy or ymd.
        decimal: The decimal mark: a point or a comma.
        encoding: The text encoding, such as `"cp1251"`.
        sheet: The sheet of an xlsx workbook, or a list of sheets to join.
        where: Keep only the rows with these values in these columns, such as `{"vessel": "Alpha"}`.
            The value `"*"` reads all of a column's values as one series.
        missing: Further markers of a missing value. With `"none"`, numbers such as -999 are real
            values.
        gaps: How to fill gaps: hold, linear, mean or zero. By default the last value is held.
        repeats: How to combine rows with the same timestamp: mean or sum. By default, amounts of
            fuel are summed, and everything else is averaged.
        stamps: Whether a timestamp marks the start or the end of its row's period.
        step: The time between the rows of a log without times, in s or as text such as `"10min"`.
        time_zone: The time zone of timestamps that do not state one, such as `"Europe/Oslo"`.
        sfoc: The specific fuel oil consumption (SFOC) in g/kWh, which converts fuel to power. It is
            one number, pairs of a load and a value, or a table with the columns `load` and `sfoc`.
            By default it is that of the ship or the scenario, or else 177.5. If it is given,
            `plan_voyage` also uses it.
        running_hours: The column with the hours that the engines ran in each row's period.
        start: The start of the part to read: a date, hours since the log began, or text such as
            `"10d"`.
        end: The end of the part to read, given in the same way as `start`.
        ship: A `Ship`, or its name or file. Its rated power, fuel curve, fuel density and design
            speed convert the column to a load.
        scenario: A scenario whose engines or ship are used instead of `ship`.
        fuel_density_kg_per_m3: The density of fuel that is logged by volume. By default, that of
            the ship's fuel.
        channel_list: The JSON file with the DataChannelList of an ISO 19848 log.

    Returns:
        The load as a fraction of the rated power, with notes on how the file was read.

    Raises:
        InputError: The file is ambiguous or invalid. The message names the option to give.

    Example:
        >>> with open("log.csv", "w") as file:
        ...     print("Time [h],ME power [kW]", "0,4500", "1,9000", "2,9000", sep="\\n", file=file)
        >>> pccopt.read_log("log.csv", ship="feeder").resample(3600).tolist()[:2]
        [0.5, 1.0]
    """
    as_path(path, "path")
    for name, given, choices in (
        ("load_unit", load_unit, units.LOAD_UNITS),
        ("time_unit", time_unit, units.TIME_UNITS_S),
        ("date_order", date_order, DATE_ORDERS),
        ("gaps", gaps, FILLINGS),
        ("repeats", repeats, REPEATS),
        ("stamps", stamps, STAMPS),
    ):
        if given is not None:
            check_choice(given, choices, name)
    columns = [str(_column_text(each, "column")) for each in _as_list(column)]
    time_column = _column_text(time_column, "time_column")
    running_hours = _column_text(running_hours, "running_hours")
    require_type(where, Mapping | None, "where", 'a dict such as {"vessel": "Alpha"}')
    require_type(time_zone, str | None, "time_zone", "text")
    require_type(sheet, str | Integral | Sequence | None, "sheet", "a sheet's name, or several")
    missing = tuple(_as_list(missing))
    for each in missing:
        require_type(each, str | Real, "missing", "numbers or words")
    require_type(step, str | Real | None, "step", 'seconds, or text such as "10min"')
    basis = _basis(rated_kw, sfoc, scenario, ship)
    density = _density(fuel_density_kg_per_m3)
    if channel_list is not None:
        as_path(channel_list, "channel_list")
    zone = None if time_zone is None else zone_named(time_zone)
    file = path if isinstance(path, TableFile) else TableFile(path)
    dialect = {"decimal": decimal, "encoding": encoding, "sheet": sheet, "missing": missing}
    reject_raw_data(Path(file))
    table = Table(replace(file, **{k: v for k, v in dialect.items() if v not in (None, ())}))  # type: ignore[arg-type]
    notes, step_s = Notes(), _step_s(step, time_unit, time_column)
    check_formulas(
        table, columns, filter(None, (time_column, running_hours, *(where or ()))), notes
    )
    reject_other_tables(table, basis.engines)
    if step_s is not None:
        clock = Clock(np.empty(0), [])
        notes.add(f"time: a row for every {timespan(step_s)}")
    elif time_column is None and holds_legs(table):
        raise InputError(
            f"{table.path} holds the legs of a route, which --load and Route.load take"
        )
    else:
        calendar = zone is not None or is_dated(start) or is_dated(end)
        clock = read_clock(
            table, time_column, time_unit, date_order, calendar, notes, running_hours
        )
    if zone is not None:
        applied = clock.dated and clock.offset_s is None
        notes.add(f"time zone: {zone}" + ", which the log's own times do not need" * (not applied))
    listed = listed_channels(table, channel_list)
    layout = Layout(table, None if step_s else clock, where or {}, notes, listed)
    if channel_list is not None and not any(each.aliases for each in layout.channels()):
        raise InputError(f"{channel_list} lists no channel of {table.path}; see --channel-list")
    channels = choose(layout, columns, load_unit, basis.engines.ship)
    fuel = FuelColumns(layout, basis.engines, density)
    summer = LoadSummer(
        layout, clock, load_unit, zone, step_s, stamps, gaps, running_hours, repeats, fuel
    )
    times_s, loads, empty_s = summer.total(channels, Window(start, end, clock, zone, date_order))
    if times_s[-1] > 3600 * MAX_VOYAGE_HOURS:
        notes.add(
            f"the log spans {times_s[-1] / 86_400:,.0f} days, and a voyage at most "
            f"{MAX_VOYAGE_HOURS // 24}; choose a window with --start and --end, or --hours"
        )
    if notes.warnings:
        warnings.warn(f"{table.path}: {'. Also, '.join(notes.warnings)}", DataWarning, stacklevel=2)
    report = (*notes.decisions, *(f"warning: {text}" for text in notes.warnings))
    basis = basis._replace(quantity=summer.quantity, engines=fuel.engines, fuels=tuple(fuel.fuels))
    return LoadLog(times_s, loads, report, empty_s, _basis=basis)


def _as_list(given: Any) -> list[Any]:
    """One value or several as a list, without any None."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return [each for each in (given if several else [given]) if each is not None]


def _column_text(given: Any, name: str) -> str | None:
    require_type(given, str | Integral | None, name, "a column's name or number")
    return None if given is None else str(given)


def _basis(rated_kw: float, sfoc: Sfoc | None, scenario: Any, ship: Any) -> LogBasis:
    """The engines to read against, and which of their figures the user stated."""
    stated_kw = None if rated_kw is _UNSTATED_KW else checked_kw(rated_kw)
    sfoc = None if sfoc is None else checked_sfoc(sfoc)
    if ship is not None and scenario is not None:
        raise InputError("ship and scenario both give the engines; leave one out")
    # An sfoc given alone is that of whatever fuel the log names.
    engines = MainEngines() if sfoc is None else MainEngines(heating_value_kJ_per_kg=None)
    # Both imports are slow, and most logs need neither.
    if ship is not None:
        from pccopt.ship.particulars.ship import Ship

        require_type(ship, Ship | str | os.PathLike, "ship", "a Ship, or its name or file")
        engines = engines_of_ship(ship if isinstance(ship, Ship) else Ship.load(ship))
    elif scenario is not None:
        from pccopt.ship.scenario import require_scenario

        require_scenario(scenario)
        engines = engines_of_scenario(scenario) or engines
    engines.reject_other(stated_kw, sfoc)
    engines = engines._replace(rated_kw=stated_kw or engines.rated_kw, sfoc=sfoc or engines.sfoc)
    return LogBasis("load", engines, stated_kw, sfoc)


def _density(given: float | None) -> float | None:
    if given is None:
        return None
    lowest, highest = DENSITY_RANGE_KG_PER_M3
    if not lowest <= (density := as_number(given, "fuel_density_kg_per_m3")) <= highest:
        raise InputError(f"--fuel-density is in kg/m3, from {lowest} to {highest}, not {density:g}")
    return density


def _step_s(step: str | float | None, unit: str | None, time_column: str | None) -> float | None:
    if step is None:
        return None
    if time_column is not None:
        raise InputError("--step is for a log with no time, so it excludes --time-column")
    if (step_s := units.duration_s(step, units.TIME_UNITS_S[unit or "s"], "--step")) < 1e-3:
        raise InputError(f"--step must be at least 1 ms, not {step}")
    return step_s
