"""Logs whose rows describe a period and not an instant, such as noon reports."""

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.logs import names, units
from pccopt.ship.logs.channels import Layout
from pccopt.ship.logs.gaps import Series
from pccopt.ship.logs.notes import shell_option
from pccopt.ship.logs.readings import ChannelReadings
from pccopt.ship.logs.times import Clock

STAMPS = ("start", "end")
_MIN_REPORT_STEP_H = 6
_MAX_REPORTS = 20_000


def stamps_end_periods(
    layout: Layout, clock: Clock, part: ChannelReadings, used: set[str], given: str | None
) -> bool:
    """Whether each timestamp ends its row's period, as it does for an amount of fuel burnt.

    `used` are the units of the load.
    """
    table, notes = layout.table, layout.notes
    amounts = bool(used & units.FUEL_AMOUNTS_KG.keys())
    if given or part.channel.meaning.looks_back or clock.ends_period or amounts:
        notes.add(f"each stamp is the {given or 'end'} of its row's period (--stamps)")
        return given != "start"
    context = " ".join([part.channel.label, table.path.stem, *map(table.label, clock.columns)])
    reported = names.mentions(context, "avg|average|mean|noon|reports?|daily|fuel|consumption")
    infrequent = (
        len(part.times_s) > 1
        and np.median(np.diff(part.times_s[:1000])) >= 3600 * _MIN_REPORT_STEP_H
    )
    if reported and infrequent and np.nanmin(part.read.values) < np.nanmax(part.read.values):
        notes.add(
            "these look like reports, and each load is taken to hold from its stamp on; if it is "
            "the mean up to its stamp, give --stamps end",
            warn=True,
        )
    return False


def periods_h(series: Series, step_s: float | None) -> Array:
    """The length of each row's period. Without a step, the last row ends the log and gets NaN."""
    if step_s is not None:
        return np.full(len(series.times_s), step_s / 3600)
    following = np.searchsorted(series.times_s, series.times_s, side="right")
    return (np.append(series.times_s, np.nan)[following] - series.times_s) / 3600


def running_shares(
    layout: Layout, series: Series, step_s: float | None, name: str | None
) -> Array | float:
    """The share of each period for which the engine ran, from the running-hours column `name`."""
    table = layout.table
    if name is None:
        if len(series.rows) <= _MAX_REPORTS:
            _warn_of_stops(layout, series, periods_h(series, step_s))
        return 1.0
    label, hours = table.label(column := table.find(name)), table.numbers(column, blanks=True)
    shares = hours[series.rows] / periods_h(series, step_s)
    # A ship that moves its clocks has days of 25 hours.
    if (wrong := (shares < 0) | (shares > 1.1)).any():
        row = series.rows[wrong.argmax()]
        raise InputError(
            f"{table.where(row)}: {label} is {hours[row]:g} h, which its period cannot hold; "
            "see --stamps"
        )
    layout.notes.add(f"each load holds for its {label}, and is spread over its period")
    return np.minimum(np.nan_to_num(shares, nan=1), 1)


def _warn_of_stops(layout: Layout, series: Series, spans_h: Array) -> None:
    for column, name in enumerate(layout.table.names):
        if names.mentions(name, "running|steaming|run") and names.mentions(
            name, "h|hrs?|hours|time"
        ):
            hours = layout.table.readings(column, lenient=True).values[series.rows]
            if (
                (hours < 0.9 * spans_h) & (series.loads > 0) & (spans_h >= _MIN_REPORT_STEP_H)
            ).any():
                layout.notes.add(
                    f"{name} is less than some periods; if the load is a mean over those hours "
                    f"alone, give {shell_option('--running-hours', name)}",
                    warn=True,
                )
