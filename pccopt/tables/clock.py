"""Whether a log's times follow a sampling period, allowing for the jitter of a logger's clock."""

import warnings
from collections.abc import Callable

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.errors import DataWarning, InputError

# In samples: how far one step may be off, and the RMS of that over all steps.
_MOST_JITTER = 0.45
_MOST_RMS_JITTER = 0.2
# In samples: how far the times of an episode may wander, besides a drift of the clock.
_MOST_WANDER = 0.6
# Relative errors of the mean period: one that is not worth a word, and the most that is taken.
_NEGLIGIBLE_DRIFT = 1e-3
_MOST_DRIFT = 5e-3


def episode_firsts(
    times: Array, same_episode: Array | bool, sample: float, where: Callable[[int], str]
) -> Indices:
    """The rows, besides the first, at which an episode starts: by its label, or after a gap.

    Args:
        times: That of each row, in the unit of `sample`.
        same_episode: For each step, whether the rows on both sides have the same label.
        sample: The sampling period that the times must follow.
        where: Words for a row and the column of times, with which a message begins.

    Raises:
        InputError: The times have another period, or none.
    """
    if not np.isfinite(times).all():
        raise InputError(f"{where(int(np.isfinite(times).argmin()))} is missing")
    errors = np.diff(times) / sample - 1
    same = np.broadcast_to(np.asarray(same_episode, dtype=bool), errors.shape)
    regular = same & (np.abs(errors) <= _MOST_JITTER)
    jitter = np.abs(errors[regular]).max(initial=0)
    wrong = same & ~regular & (errors < 1 - min(_MOST_JITTER, 0.05 + 2 * jitter))
    if not wrong.any() and regular.sum() < same.sum() / 2:
        wrong = same & ~regular

    def refusal(step: int, moves: str) -> InputError:
        return InputError(
            f"{where(step + 1)} moves by {moves}, and the model's sample is {sample:g}; the time "
            "must advance by one sample in each row, with blanks where a sensor was not read"
        )

    if wrong.any():
        raise refusal(int(wrong.argmax()), f"{(1 + errors[wrong.argmax()]) * sample:g}")
    firsts = np.flatnonzero(~regular) + 1
    if not regular.any():
        return firsts
    steps, first = errors[regular], int(regular.argmax())
    mean = f"{(1 + steps.mean()) * sample:g} on average"
    drift = abs(steps.mean()) - 3 * steps.std() / np.sqrt(len(steps))
    if drift > _MOST_DRIFT:
        raise refusal(first, mean)
    offsets = np.split(np.append(0, np.cumsum(errors * regular)), firsts)
    wanders = any(np.ptp(each) > _MOST_WANDER + _MOST_DRIFT * len(each) for each in offsets)
    if wanders or np.sqrt(np.mean(steps**2)) > _MOST_RMS_JITTER:
        shortest, longest = (1 + np.array([steps.min(), steps.max()])) * sample
        raise refusal(first, f"{shortest:g} to {longest:g}, or {mean}")
    if drift > _NEGLIGIBLE_DRIFT * (1 + 1e-6):
        text = f"{where(first + 1)} moves by {mean}, which is taken as the sample of {sample:g}"
        warnings.warn(text, DataWarning, stacklevel=2)
    return firsts
