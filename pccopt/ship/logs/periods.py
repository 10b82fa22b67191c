"""Logs whose rows describe a period and not an instant, such as noon reports."""

import numpy as np

from pccopt.arrays import Array
from pccopt.ship.logs import names, units
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.gaps import Series
from pccopt.ship.logs.readings import ChannelReadings
from pccopt.ship.logs.times import Clock

STAMPS = ("start", "end")
MIN_REPORT_STEP_H = 6


def stamps_end_periods(
    layout: Layout, clock: Clock, part: ChannelReadings, used: set[str], given: str | None
) -> bool:
    """Whether each timestamp ends its row's period, as it does for an amount of fuel burnt.

    `used` are the units of the load.
    """
    table, notes = layout.table, layout.notes
    amounts = bool(used & units.FUEL_AMOUNTS.keys())
    if given or part.channel.meaning.looks_back or clock.ends_period or amounts:
        notes.add(f"each timestamp is the {given or 'end'} of its row's period (--stamps)")
        return given != "start"
    context = " ".join([part.channel.label, table.path.stem, *map(table.label, clock.columns)])
    reported = names.mentions(context, "avg|average|mean|noon|reports?|daily|fuel|consumption")
    infrequent = (
        len(part.times_s) > 1
        and np.median(np.diff(part.times_s[:1000])) >= 3600 * MIN_REPORT_STEP_H
    )
    if reported and infrequent and np.nanmin(part.read.values) < np.nanmax(part.read.values):
        notes.add(
            "the rows look like noon reports, and each load is taken to apply from its timestamp "
            "on; if it is the mean up to its timestamp, give --stamps end",
            warn=True,
        )
    return False


def periods_h(series: Series, step_s: float | None) -> Array:
    """The length of each row's period. Without a step, the last row ends the log and gets NaN."""
    if step_s is not None:
        return np.full(len(series.times_s), step_s / 3600)
    following = np.searchsorted(series.times_s, series.times_s, side="right")
    return (np.append(series.times_s, np.nan)[following] - series.times_s) / 3600


def note_amounts(layout: Layout, channel: Channel, series: Series, spans_h: Array) -> None:
    """Say what is doubtful about amounts of fuel, each of which belongs to its row's period."""
    if (outside := np.isnan(spans_h) & (series.loads > 0)).any():
        layout.notes.add(
            f"{channel.label}: the fuel on {layout.table.line(series.rows[outside.argmax()])} is "
            "left out, as the log does not show how long its period was",
            warn=bool(np.isnan(spans_h).sum() > 1),
        )
    usual_h = np.median(known) if len(known := spans_h[np.isfinite(spans_h)]) else np.nan
    for words, hours in (("flow|rate|flowrate", 0), ("hourly", 1), ("daily", 24)):
        if names.mentions(channel.label, words) and not 0.75 * hours < usual_h < 1.25 * hours:
            layout.notes.add(
                f"{channel.label} is read as the fuel burnt in each row's period; if it is a rate, "
                "give --load-unit, such as kg/h or t/d",
                warn=True,
            )
