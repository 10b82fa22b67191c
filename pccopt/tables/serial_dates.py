"""A spreadsheet's serial dates, which count days from the end of 1899."""

import re

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.tables.table import Table, key
from pccopt.tables.units import converted, split_heading, split_name

# What a heading or a map may state in the place of a unit.
_SERIAL_UNIT = re.compile(
    r"(excel )?serial( dates?| days?)?|excel( dates?| time)?|oadate", re.IGNORECASE
)
_DAY_S = 86_400
_HOUR_S = 3600
# From 1980 to 2070.
_FIRST_DAY = 29_221
_LAST_DAY = 62_094
_MAX_DECIMALS = 10
_STEP_TOLERANCE = 0.25


def may_be_serial(values: Array) -> bool:
    in_range = (values >= _FIRST_DAY) & (values <= _LAST_DAY)
    return bool(in_range.all()) and typical_step(values) > 0


def typical_step(values: Array) -> float:
    """The mean of the steps near the median one, so that neither gaps nor rounding bias it."""
    steps = np.diff(values)
    if not len(steps := steps[steps > 0]):
        return 0.0
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) <= median / 2].mean())


def _is_near(step: float, sample: float) -> bool:
    return bool(abs(step - sample) <= _STEP_TOLERANCE * sample)


def _resolution(values: Array) -> float:
    """The last decimal place that the numbers use."""
    exact = (d for d in range(_MAX_DECIMALS) if np.abs(values.round(d) - values).max() < 2e-11)
    return 10.0 ** -next(exact, _MAX_DECIMALS)


def serial_seconds(days: Array) -> Array:
    """Convert to seconds, and undo the rounding of dates that were saved with few decimals."""
    seconds, error_s = days * _DAY_S, _resolution(days) * _DAY_S / 2
    whole: Array = seconds.round()
    if np.abs(whole - seconds).max() > error_s + 1e-3:
        return seconds.round(3)
    if error_s > 0.5 and len(days) > 2:
        regular = seconds[0] + round(typical_step(seconds)) * np.arange(len(days))
        if np.ptp(regular - seconds) <= 2 * error_s < typical_step(seconds) / 2:
            return regular
    return whole


def _is_usual_period(seconds: float, tolerance_s: float) -> bool:
    whole = round(seconds)
    is_round = whole > 0 and (120 % whole == 0 or whole % 60 == 0)
    return is_round and abs(seconds - whole) <= tolerance_s


def serial_by_step(values: Array) -> bool | None:
    """Whether numbers that may be serial dates are, judged by their step. None if in doubt.

    They are if the step is whole seconds when taken as days, and is neither a round number itself
    nor a usual period when taken as hours.
    """
    step = typical_step(values)
    if step >= 1:
        return False
    seconds = serial_seconds(values)
    step_s = typical_step(seconds)
    is_round = _resolution(values) >= 1e-3
    as_hours = _is_usual_period(step * _HOUR_S, min(0.1, 0.01 + _resolution(values) * _HOUR_S))
    is_whole = np.mean(np.diff(seconds) % 1 == 0) > 0.5 or abs(step_s - round(step_s)) < 0.05
    return True if (is_whole or step_s < 1) and not is_round and not as_hours else None


def holds_serial_dates(
    table: Table, column: int, stated: str | None, unit: str | None, sample: float | None
) -> bool:
    """Whether a column of numeric times holds serial dates.

    Args:
        table: The table.
        column: The column's index.
        stated: The unit in its heading, if any.
        unit: The unit in which plain numbers would be taken, if that is known.
        sample: The step that they should have, if that is known.

    Raises:
        InputError: They may be either.
    """
    if stated and _SERIAL_UNIT.fullmatch(stated):
        return True
    values, _, in_cells = table.checked(column)
    if stated or in_cells[1:] or not may_be_serial(values):
        return False
    label, step = table.label(column), typical_step(values)
    if "date" in key(label):
        return True
    if sample is not None and _is_near(step, sample):
        return False
    name, as_days = split_heading(label)[0], converted(np.array([step]), "d", unit or "?")
    if split_name(name)[1]:  # time_s states its unit, so dates in it are a contradiction
        found = None if serial_by_step(values) else False
    elif sample is not None and as_days is not None:
        found = _is_near(as_days[0], sample) or serial_by_step(values)
    else:
        found = serial_by_step(values)
    if found is None:
        heading = table.header.names[column] or str(column + 1)
        raise InputError(
            f"{table.path}: {label} starts at {values[0]:.12g} and moves by {step:.6g}, so it "
            "may hold a spreadsheet's serial dates or plain numbers; say which with "
            f'--map "{heading}=time [serial date]", or with [s], [min] or [h] in its place'
        )
    return found


def with_times_of_day(table: Table, dates: int, times: int, sample: float | None) -> Array | None:
    """Seconds from a column of serial dates and one of fractions of a day, or None if not so."""
    days, fractions = (table.readings(each, lenient=True).values for each in (dates, times))
    are_days = (days >= _FIRST_DAY) & (days <= _LAST_DAY) & (days % 1 == 0)
    if not (are_days & (fractions >= 0) & (fractions < 1)).all():
        return None
    is_plain = sample is not None and _is_near(typical_step(fractions), sample)
    return None if is_plain else serial_seconds(days + fractions)
