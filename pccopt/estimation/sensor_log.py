"""Episodes as one table of conditions and readings, checked before anything is fitted to it."""

import itertools

import numpy as np
import scipy.ndimage

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.estimation.records import Data, episodes_of
from pccopt.estimation.shooting import Piece
from pccopt.estimation.stuck_sensors import describe, stuck_runs, suspect_runs
from pccopt.system.model import DiscreteModel
from pccopt.system.start import bounds_of

# A scale that is this many times the readings of its state is replaced by their size.
_MOST_MISMATCH = 100.0

_CELSIUS_K = 273.15
# The conditions count as steady if none moves by this share of its range.
_STEADY = 0.02


class SensorLog:
    """Row k holds the readings at one time, and the conditions that then last for one sample."""

    def __init__(self, model: DiscreteModel, data: Data) -> None:
        episodes, self.model = episodes_of(model, data), model
        self.records = episodes
        if not episodes:
            raise InputError("the data hold no episode")
        logged = dict.fromkeys(name for episode in episodes for name in episode.readings)
        for name in logged:
            model.equations.quantity(name, "a column of the data")
        slow = model.differential_names
        self.unused = [name for name in logged if name in slow and not model.is_informative(name)]
        self.names = [name for name in logged if name not in self.unused]
        if not self.names:
            raise InputError("the data hold no sensor that a fit could use")
        self.conditions = np.concatenate([episode.conditions for episode in episodes])
        self.readings = np.concatenate(
            [np.column_stack([each.column(name) for name in self.names]) for each in episodes]
        )
        for name, values in zip(self.names, self.readings.T, strict=True):
            if np.isnan(values).all():
                raise InputError(f"the column {name} holds no reading")
        self.stuck = stuck_runs(self.readings, suspect_runs(self.readings))
        edges = np.cumsum([0, *(len(episode.conditions) for episode in episodes)]).tolist()
        self.episodes = [Piece(a, b - 1) for a, b in itertools.pairwise(edges)]
        self.plain = model.dae_parameters(self.conditions)
        self._drop_readings_at_jumps()
        self._check_bounds()

    def stuck_note(self) -> str:
        return f"{describe(self.stuck, self.names)}, as a dead, stuck or saturated sensor does"

    def _drop_readings_at_jumps(self) -> None:
        """What jumps with the inputs may have been read on either side of the jump."""
        moves = np.abs(np.diff(self.conditions, axis=0, prepend=self.conditions[:1]))
        jumped = (moves > _STEADY * np.ptp(self.conditions, axis=0)).any(axis=1)
        jumping = [not self.model.is_informative(name) for name in self.names]
        self.readings[np.ix_(jumped, jumping)] = np.nan

    def _check_bounds(self) -> None:
        reading = self.model.equations.reading
        columns = np.hstack([self.conditions, self.readings]).T
        for name, values in zip((*reading.conditions, *self.names), columns, strict=True):
            if name not in reading.catalogue.entries or np.isnan(values).all():
                continue
            (lower,), (upper,) = bounds_of(reading, [name])
            low, high = np.nanpercentile(values, [25, 75])
            room = upper - lower if upper - lower < np.inf else 3 * (high - low)
            if low < lower - room or high > upper + room:
                raise InputError(
                    f"the column {name} is mostly {low:.4g} to {high:.4g}, far outside its bounds "
                    f"in the model, {lower:g} to {upper:g}; check its unit"
                )

    def check_units(self, predicted: Array) -> None:
        """Refuse readings that lie further from the physics' than an error of the model could."""
        trusted = self.model.known_stable
        for name, read, own in zip(self.names, self.readings.T, predicted.T, strict=True):
            if np.isnan(own).all() or np.isnan(read).all():
                continue
            found, expected = (np.nanpercentile(np.abs(each), 75) for each in (read, own))
            hot = "temperature" in name.casefold() or not trusted
            cold = (
                hot
                and found < 0.7 * expected
                and abs(found + _CELSIUS_K - expected) < 0.15 * expected
            )
            # A coarse model can miss a trace by far, and noise can drown it.
            noise = np.nanmedian(np.abs(np.diff(read[np.isfinite(read)], prepend=0)))
            ratio = 1.35 if trusted and hot else 3 if trusted and self._is_bulk(name) else 300
            too_large = found > ratio * max(np.nanmax(np.abs(own)), self._size(name), noise / 30)
            if (cold and expected > 200) or too_large or (ratio < 300 and found < expected / ratio):
                raise InputError(
                    f"the column {name} is about {found:.4g}, and the physics gives about "
                    f"{expected:.4g}; check its unit" + ", which may be °C for K" * bool(cold)
                )

    def _is_bulk(self, name: str) -> bool:
        return self.model.is_informative(name) and "concentration" not in name

    def _size(self, name: str) -> float:
        model = self.model
        if name in model.state_names and not model.known_stable:
            return float(model.state_scale[model.index(name)])
        return 0.0

    def samples_read(self, pieces: list[Piece]) -> int:
        return int(np.isfinite(self.readings[rows_of(pieces)]).any(axis=1).sum())

    def measured_states(self) -> Array:
        """A row of states for each row, smoothed and with gaps bridged. NaN if never measured."""
        states = np.full((len(self.readings), len(self.model.state_names)), np.nan)
        for name, values in zip(self.names, self.readings.T, strict=True):
            for first, last in self.episodes if name in self.model.state_names else ():
                own = values[first : last + 1]
                if len(seen := np.flatnonzero(np.isfinite(own))):
                    smooth = scipy.ndimage.median_filter(own[seen], 5, mode="mirror")
                    bridged = np.interp(np.arange(len(own)), seen, smooth)
                    states[first : last + 1, self.model.index(name)] = bridged
        return states

    def scaled_model(self) -> DiscreteModel:
        """The model, with the size of its readings for each scale that is far above them."""
        model = self.model
        peaks = np.fmax.reduce(np.abs(states := self.measured_states()))
        too_large = (peaks > 0) & (_MOST_MISMATCH * peaks < model.state_scale)
        if model.equations.dae.fixed_scales or not too_large.any():
            return model
        sizes = np.where(too_large, peaks, model.state_scale)
        states = np.where(np.isnan(states), model.initial_state(), states)
        return model.rescaled(sizes, model.equations.input_scale, states, self.plain)

    def split(self, share: float) -> tuple[list[Piece], list[Piece]]:
        """What is fitted and what is held out: whole episodes if there are enough, or ends."""
        episodes = [each for each in self.episodes if each.last > each.first]
        lengths = np.array([last - first for first, last in episodes])
        chosen = np.diff(np.floor(share * np.arange(len(episodes) + 1) + 1e-9)) > 0
        if not share or 0.5 < lengths[chosen].sum() / max(share * lengths.sum(), 1) < 1.5:
            return [
                [e for e, c in zip(episodes, chosen, strict=True) if c == held] for held in (0, 1)
            ]  # type: ignore[return-value]
        cuts = [last - int(share * (last - first)) for first, last in episodes]
        return (
            [Piece(first, cut) for (first, _), cut in zip(episodes, cuts, strict=True)],
            [Piece(cut, last) for (_, last), cut in zip(episodes, cuts, strict=True) if cut < last],
        )


def rows_of(pieces: list[Piece]) -> Indices:
    """Those that a prediction reaches."""
    return np.concatenate([np.empty(0, int), *(np.arange(a + 1, b + 1) for a, b in pieces)])
