"""Checks of a log before terms are learnt from it: empty columns, wrong units, stuck sensors."""

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.estimation.defaults import defaults_of
from pccopt.estimation.records import Data, episodes_of
from pccopt.estimation.sensor_log import SensorLog, logged_names
from pccopt.estimation.stuck_sensors import describe, stuck_runs, suspect_runs
from pccopt.system.model import DiscreteModel
from pccopt.system.start import bounds_of

_CELSIUS_K = 273.15
# The conditions count as steady if none moves by this share of its range.
_STEADY = 0.02
# A reading this many times its prediction has a wrong unit, however poor the model is.
_LARGEST_ERROR_FACTOR = 300.0


class CheckedLog(SensorLog):
    """A log that has passed the checks that need no simulation.

    Attributes:
        unused: The logged states that the model says a fit should not use.
        stuck: The runs of readings of stuck sensors, and `stuck_note` a message on them.
    """

    def __init__(self, model: DiscreteModel, data: Data) -> None:
        if not (episodes := episodes_of(model, data)):
            raise InputError("the data hold no episode")
        logged, states = logged_names(model, episodes), model.differential_names
        self.unused = [name for name in logged if name in states and not model.is_informative(name)]
        if logged == self.unused:
            raise InputError("the data hold no sensor that a fit could use")
        super().__init__(model, episodes, [name for name in logged if name not in self.unused])
        for name, values in zip(self.names, self.readings.T, strict=True):
            if np.isnan(values).all():
                raise InputError(f"the column {name} holds no reading")
        self.stuck = stuck_runs(self.readings, suspect_runs(self.readings))
        self.stuck_note = (
            f"{describe(self.stuck, self.names)}, as a dead, stuck or saturated sensor does"
        )
        self._drop_readings_at_jumps()
        self._check_bounds()

    def _drop_readings_at_jumps(self) -> None:
        """What jumps with the inputs may have been read on either side of the jump."""
        moves = np.abs(np.diff(self.conditions, axis=0, prepend=self.conditions[:1]))
        jumped = (moves > _STEADY * np.ptp(self.conditions, axis=0)).any(axis=1)
        jumping = [not self.model.is_informative(name) for name in self.names]
        self.readings[np.ix_(jumped, jumping)] = np.nan

    def _check_bounds(self) -> None:
        parsed = self.model.equations.parsed
        columns = np.hstack([self.conditions, self.readings]).T
        for name, values in zip((*parsed.conditions, *self.names), columns, strict=True):
            if name not in parsed.catalogue.entries or np.isnan(values).all():
                continue
            (lower,), (upper,) = bounds_of(parsed, [name])
            low, high = np.nanpercentile(values, [25, 75])
            room = upper - lower if upper - lower < np.inf else 3 * (high - low)
            if low < lower - room or high > upper + room:
                raise InputError(
                    f"the column {name} is mostly {low:.4g} to {high:.4g}, far outside its bounds "
                    f"in the model, {lower:g} to {upper:g}; check its unit"
                )

    def check_units(self, predicted: Array) -> None:
        """Reject readings that are further from the predicted ones than model error explains."""
        model, error_factor = self.model, defaults_of(self.model).largest_error_factor
        for name, read, own in zip(self.names, self.readings.T, predicted.T, strict=True):
            if np.isnan(own).all() or np.isnan(read).all():
                continue
            found, expected = (np.nanpercentile(np.abs(each), 75) for each in (read, own))
            in_celsius = (
                expected > 200
                and found < 0.7 * expected
                and abs(found + _CELSIUS_K - expected) < 0.15 * expected
            )
            noise = np.nanmedian(np.abs(np.diff(read[np.isfinite(read)], prepend=0)))
            size = max(np.nanmax(np.abs(own)), noise / 30)
            if factor := error_factor(name):
                is_wrong = not expected / factor <= found <= factor * size
            else:
                scale = model.state_scale[model.index(name)] if name in model.state_names else 0
                is_wrong = in_celsius or found > _LARGEST_ERROR_FACTOR * max(size, scale)
            if is_wrong:
                raise InputError(
                    f"the column {name} is about {found:.4g}, but the first-principles model "
                    f"gives about {expected:.4g}; check its unit"
                    + ", which may be °C for K"
                    * bool(in_celsius)
                )
