"""Check that a log's times follow the sampling period, allowing for clock jitter and drift."""

import warnings
from collections.abc import Callable

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import DataWarning, InputError

# In sampling periods: the largest error of one step, and the largest RMS error of all steps.
_MAX_JITTER = 0.45
_MAX_RMS_JITTER = 0.2
# In sampling periods: the largest accumulated error in an episode, apart from clock drift.
_MAX_WANDER = 0.6
# Relative errors of the mean period: the largest without a warning, and the largest accepted.
_NEGLIGIBLE_DRIFT = 1e-3
_MAX_DRIFT = 5e-3


def episode_starts(
    times: Array, same_episode: Array | bool, sample: float, where: Callable[[int], str]
) -> Indices:
    """Find the rows, after the first, that start an episode: at a new label, or after a gap.

    Args:
        times: The time of each row, in the unit of `sample`.
        same_episode: For each step, whether the rows on both sides have the same label.
        sample: The sampling period that the times must follow.
        where: Describes a row's time cell, for the start of a message.

    Raises:
        InputError: The times have another period, or none.
    """
    if not np.isfinite(times).all():
        raise InputError(f"{where(int(np.isfinite(times).argmin()))} is missing")
    errors = np.diff(times) / sample - 1
    same = np.broadcast_to(np.asarray(same_episode, dtype=bool), errors.shape)
    regular = same & (np.abs(errors) <= _MAX_JITTER)
    jitter = np.abs(errors[regular]).max(initial=0)
    wrong = same & ~regular & (errors < 1 - min(_MAX_JITTER, 0.05 + 2 * jitter))
    if not wrong.any() and regular.sum() < same.sum() / 2:
        wrong = same & ~regular

    def error_at(step: int, advance: str) -> InputError:
        return InputError(
            f"{where(step + 1)} moves by {advance}, and the model's sample is {sample:g}; the time "
            "must advance by one sample in each row, with blanks where a sensor was not read"
        )

    if wrong.any():
        raise error_at(int(wrong.argmax()), f"{(1 + errors[wrong.argmax()]) * sample:g}")
    firsts = np.flatnonzero(~regular) + 1
    if not regular.any():
        return firsts
    steps, first = errors[regular], int(regular.argmax())
    mean = f"{(1 + steps.mean()) * sample:g} on average"
    drift = abs(steps.mean()) - 3 * steps.std() / np.sqrt(len(steps))
    if drift > _MAX_DRIFT:
        raise error_at(first, mean)
    offsets = np.split(np.append(0, np.cumsum(errors * regular)), firsts)
    wanders = any(np.ptp(each) > _MAX_WANDER + _MAX_DRIFT * len(each) for each in offsets)
    if wanders or np.sqrt(np.mean(steps**2)) > _MAX_RMS_JITTER:
        shortest, longest = (1 + np.array([steps.min(), steps.max()])) * sample
        raise error_at(first, f"{shortest:g} to {longest:g}, or {mean}")
    if drift > _NEGLIGIBLE_DRIFT * (1 + 1e-6):
        text = f"{where(first + 1)} moves by {mean}, which is taken as the sample of {sample:g}"
        warnings.warn(text, DataWarning, stacklevel=2)
    return firsts
