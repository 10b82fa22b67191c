"""Sum the engines' readings into one piecewise-constant load."""

import datetime
from dataclasses import dataclass, field

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.log_basis import Logged
from pccopt.ship.logs import speeds, units
from pccopt.ship.logs.channels import Channel, Layout
from pccopt.ship.logs.fuel_columns import FuelColumns
from pccopt.ship.logs.gaps import (
    FILLINGS,
    Gaps,
    Series,
    fill_gaps,
    find_gaps,
    merge_duplicates,
    without_copies,
)
from pccopt.ship.logs.load_conversion import scale_of, to_magnitudes, units_of
from pccopt.ship.logs.notes import counted, timespan
from pccopt.ship.logs.periods import note_amounts, periods_h, stamps_end_periods
from pccopt.ship.logs.readings import ChannelReadings, read_channel
from pccopt.ship.logs.running_hours import Stops, find_stops, running_shares, warn_of_stops
from pccopt.ship.logs.times import Clock
from pccopt.ship.logs.window import Window, cut
from pccopt.ship.main_engines import MAX_LOAD, MainEngines
from pccopt.tables.cells import MARKER

# A log whose highest load is under these is probably in another unit, or of another ship.
_LEAST_PEAK = 0.02
_LEAST_PEAK_OF_SHIP = 0.2


@dataclass
class LoadSummer:
    """The options for summing channels.

    If timestamps end their periods, time is reversed while summing, so that they start them.
    """

    layout: Layout
    clock: Clock
    unit: str | None
    zone: datetime.tzinfo | None
    step_s: float | None
    stamps: str | None
    filling: str | None
    running_hours: str | None
    repeats: str | None
    fuel: FuelColumns
    quantity: Logged = field(init=False)

    @property
    def engines(self) -> MainEngines:
        return self.fuel.engines

    @property
    def _rating(self) -> str:
        """What a user corrects if the rated power is wrong."""
        ship = self.engines.ship
        return "--rated-kw" if ship is None else f"the {ship.main_power_kW:g} kW of {ship.name}"

    def total(self, channels: list[Channel], window: Window) -> tuple[Array, Array, Array]:
        """Return times from zero, the load from each time, and each gap's start and end."""
        parts = [
            read_channel(self.layout, each, self.clock, self.step_s, self.zone) for each in channels
        ]
        if self._are_speeds(channels):
            parts = [speeds.as_loads(self.layout, parts[0], self.unit, self.engines.ship)]
            found: list[list[str | None]] = [["fraction"]]
            self.quantity, used = "speed", {"fraction"}
        else:
            unstated = [np.nanmax(np.abs(p.read.values)) for p in parts if not p.channel.stated]
            rated_kw, highest = self.engines.rated_kw, max(unstated, default=0.0)
            found = [
                units_of(self.layout, p.channel, p.read, self.unit, highest, rated_kw)
                for p in parts
            ]
            used = {unit for each in found for unit in each if unit}
            self.quantity = self._quantity(used, channels)
        ending = self.step_s is None and stamps_end_periods(
            self.layout, self.clock, parts[0], used, self.stamps
        )
        self._sign = -1 if ending else 1
        first_s, last_s = self._extent(parts)
        start_s, end_s = window.within(first_s, last_s, self.layout.notes)
        self._whole_s, self._span_s = (
            sorted(self._sign * each for each in pair)
            for pair in ((first_s, last_s), (start_s, end_s))
        )
        times_s, loads, empty = np.array(self._span_s), np.zeros(2), []
        self._others = [(each.channel, each.times_s, each.read.kinds) for each in parts]
        while parts:
            part = parts.pop(0)
            channel = part.channel
            series, stops = self._series(part, found.pop(0), len(channels))
            del part
            gaps = find_gaps(series, *self._whole_s)
            empty.append(self._note_gaps(channel, series, gaps))
            own_s, own = fill_gaps(series, gaps, self.filling or "hold")
            own_s, own = cut(*(stops.apply(own_s, own) if stops else (own_s, own)), *self._span_s)
            times_s, loads = _add_steps(times_s, loads, own_s, own)
            self._check_sum(times_s, loads, series)
        self.fuel.note_unused_density()
        if self.quantity == "fuel":  # the engine's curve holds for all its fuels together
            loads = self.engines.load_burning(loads)
        if clipped := int((loads > 1 + 1e-9).sum()):
            self.layout.notes.add(f"{counted(clipped, 'load')} just above 1: clipped")
        self._note_low_load(float(loads.max()))
        if self._sign < 0:
            times_s, loads = -times_s[::-1], np.append(loads[-2::-1], loads[0])
        empty_s = np.sort(self._sign * np.concatenate(empty), axis=1) - start_s
        return (times_s - start_s).round(6), np.minimum(loads, 1), empty_s

    def _are_speeds(self, channels: list[Channel]) -> bool:
        named = any(map(speeds.is_ship_speed, channels))
        if self.unit not in (None, *units.SPEED_UNITS):
            for each in filter(speeds.is_ship_speed, channels):
                text = f"{each.label} is named as a speed, and is read in {self.unit}"
                self.layout.notes.add(text, warn=not each.stated)
            return False
        if (named or self.unit) and channels[1:]:
            raise InputError(f"{self.layout.table.path}: a speed takes one --column, and no other")
        return named or self.unit is not None

    def _note_low_load(self, highest: float) -> None:
        ship, notes = self.engines.ship, self.layout.notes
        if ship is not None and self.quantity != "load" and highest < _LEAST_PEAK_OF_SHIP:
            notes.add(
                f"the load never exceeds {highest:.1%} of the {self.engines.rated_kw:g} kW of "
                f"{ship.name}; check --load-unit, and that this is its log",
                warn=True,
            )
        elif highest < _LEAST_PEAK:
            text = f"the load never exceeds {highest:.2%}; check --rated-kw and --load-unit"
            notes.add(text, warn=True)

    def _note_engines(self, channels: list[Channel], of_shares: bool) -> None:
        """Warn if the columns do not match the ship's main engines."""
        if (ship := self.engines.ship) is None:
            return
        mains = [each for each in ship.engines if each.role == "main"]
        count, notes = sum(each.count for each in mains), self.layout.notes
        if len(channels) < count and all(each.meaning.engine_ids for each in channels):
            outcome = "run alike" if of_shares else "stand still"
            notes.add(
                f"{ship.name} has {count} main engines, and the log gives {len(channels)}; the "
                f"others are taken to {outcome}",
                warn=True,
            )
        if of_shares and channels[1:] and len({each.rated_kW for each in mains}) > 1:
            notes.add(
                f"the main engines of {ship.name} differ in power, but their loads are averaged as "
                "if they were equal; log their power instead",
                warn=True,
            )

    def _quantity(self, used: set[str], channels: list[Channel]) -> Logged:
        """What the units say was logged, with notes on how it becomes a load."""
        notes, sfoc, count = self.layout.notes, self.engines.sfoc, len(channels)
        shares = bool(used & units.SHARES.keys())
        if used & units.FUEL_UNITS.keys() and used - units.FUEL_UNITS.keys():
            raise InputError(
                f"{self.layout.table.path}: give --column for fuel or for power, not both"
            )
        if used - units.SHARES.keys():
            notes.add(f"rated power: {self.engines.rated_kw:g} kW")
        if used & units.FUEL_UNITS.keys():
            rate = "the engine's curve" if np.ndim(sfoc) else f"{sfoc:g} g/kWh"
            notes.add(f"fuel is converted to power at {rate} (--sfoc)")
        if count > 1:
            notes.add(f"the {count} columns " + ("count as equal engines" if shares else "add up"))
        self._note_engines(channels, shares)
        return "fuel" if used & units.FUEL_UNITS.keys() else "load" if shares else "power"

    def _extent(self, parts: list[ChannelReadings]) -> tuple[float, float]:
        """The span from the first reading to the last, with the last period if that is known."""
        firsts, lasts = [], []
        for part in parts:
            read = np.flatnonzero(part.read.kinds >= 0)
            before = np.searchsorted(part.times_s, part.times_s[read[0]]) - 1
            firsts.append(part.times_s[max(before, 0) if self._sign < 0 else read[0]])
            closing_s = 0.0
            if self.clock.spans_s is not None and self._sign > 0:
                closing_s = max(0.0, np.nan_to_num(self.clock.spans_s[part.channel.rows[read[-1]]]))
            lasts.append(part.times_s[read[-1]] + (self.step_s or closing_s))
        first_s, last_s = float(min(firsts)), float(max(lasts))
        if first_s == last_s:
            raise InputError(
                f"{self.layout.table.path} needs loads at two different times at least"
            )
        times_s = parts[0].times_s
        if outside := int((times_s < first_s).sum() + (times_s > last_s).sum()):
            rows = counted(outside, "row")
            self.layout.notes.add(
                f"{rows} before the first reading or after the last: left out",
                warn=float(np.ptp(times_s)) > 1.2 * (last_s - first_s),
            )
        return first_s, last_s

    def _series(
        self, part: ChannelReadings, found: list[str | None], count: int
    ) -> tuple[Series, Stops | None]:
        """One column's mean load or fuel in each period, and when its engine stood still."""
        layout, channel, (values, kinds, _) = self.layout, part.channel, part.read
        scales = np.array([scale_of(unit, self.engines.rated_kw, count) for unit in found])
        unit = next(filter(None, found))
        loads, direction = values * scales[np.maximum(kinds, 0)], slice(None, None, self._sign)
        if unit in units.FUEL_UNITS:
            loads *= self.fuel.factors(channel, units.is_volume(unit))
            loads /= self.engines.full_load_kg_per_h
        times_s = part.times_s if self._sign > 0 else -part.times_s[direction]
        series = Series(
            times_s, loads[direction], kinds[direction] == MARKER, channel.rows[direction]
        )
        amounts, repeats = unit in units.FUEL_AMOUNTS, self.repeats
        if repeats is None and (amounts or self.running_hours):
            series = without_copies(series, layout.table, layout.notes)
        if amounts:
            layout.table.require_unmerged(channel.column)
            note_amounts(layout, channel, series, spans_h := periods_h(series, self.step_s))
            series.loads[:] /= spans_h
            repeats = repeats or "sum"
        shares, stops = None, None
        if self.running_hours is None:
            warn_of_stops(layout, series, self.step_s)
        else:
            shares = running_shares(layout, series, self.step_s, self.running_hours, amounts)
            stops, in_turn = find_stops(series, shares, self.step_s, self.repeats, self._sign)
            repeats = repeats or ("sum" if in_turn else None)
        if amounts and shares is not None:
            series.loads[:] /= np.where(shares > 0, shares, 1)
        rating = None if unit in units.SHARES else self._rating
        to_magnitudes(layout, channel, series, self._span_s, count, rating)
        if shares is not None:
            series.loads[:] *= shares
        if np.isnan(series.loads).all():
            raise InputError(f"{layout.table.path}: {channel.label} has no reading in any period")
        return merge_duplicates(series, repeats, layout.table, layout.notes), stops

    def _note_gaps(self, channel: Channel, series: Series, gaps: Gaps) -> Array:
        """Report the gaps inside the window, and return the start and the end of each."""
        table, (start_s, end_s) = self.layout.table, self._span_s
        edges_s = np.clip([gaps.starts_s, gaps.ends_s], start_s, end_s).T
        spans_s = np.diff(edges_s).ravel()
        if not spans_s.any():
            return np.empty((0, 2))

        def at(gap: int) -> str:
            if gaps.before[gap] < 0:
                return "at the log's " + ("start" if self._sign > 0 else "end")
            side = "after" if self._sign > 0 else "before"
            return f"{side} {table.line(series.rows[gaps.before[gap]])}"

        ambiguous = (spans_s > 0) & ~gaps.is_glitch & (self.filling is None)
        for other, times_s, kinds in self._others if ambiguous.any() else ():
            if other is not channel:
                read_s = np.sort(self._sign * times_s[kinds >= 0])
                alone = ambiguous & (np.diff(np.searchsorted(read_s, edges_s)).ravel() > 0)
                if alone.any():
                    gap = int(alone.argmax())
                    raise InputError(
                        f"{table.path}: {channel.label} has no reading for "
                        f"{timespan(spans_s[gap])} {at(gap)}, while {other.label} has; give --gaps "
                        "zero if that engine stood still, or --gaps hold, linear or mean if it ran"
                    )
        filling, longest = FILLINGS[self.filling or "hold"], int(spans_s.argmax())
        filling = filling.replace("before", "after") if self._sign < 0 else filling
        large = spans_s.max() > 3600 or spans_s.sum() > 0.01 * np.ptp(self._span_s)
        choice = "; choose with --gaps hold, linear, mean or zero" * (self.filling is None)
        self.layout.notes.add(
            f"{channel.label}: {counted(int((spans_s > 0).sum()), 'gap')} of "
            f"{timespan(spans_s.sum())} in all, the longest {at(longest)}, "
            f"filled with {filling}{choice}",
            warn=bool(large) and self.filling is None,
        )
        return np.array(edges_s[spans_s > 0])

    def _check_sum(self, times_s: Array, loads: Array, series: Series) -> None:
        if (wrong := loads > MAX_LOAD).any():
            at = np.searchsorted(series.times_s, times_s[wrong.argmax()], side="right") - 1
            raise InputError(
                f"{self.layout.table.where(series.rows[max(at, 0)])}: the engines add up to a "
                f"load of {loads[wrong.argmax()]:.3g}, outside 0 to 1; correct the row, "
                f"{self._rating} or --column"
            )


def _add_steps(times_s: Array, loads: Array, other_s: Array, other: Array) -> tuple[Array, Array]:
    if not loads.any() and len(times_s) == 2:
        return other_s, other
    if np.array_equal(times_s, other_s):
        return times_s, loads + other
    both_s = np.union1d(times_s, other_s)
    total = loads[np.searchsorted(times_s, both_s, side="right") - 1]
    total += other[np.searchsorted(other_s, both_s, side="right") - 1]
    return both_s, total
