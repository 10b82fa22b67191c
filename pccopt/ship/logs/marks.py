"""Numbers that stand for no reading."""

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.tables.numbers import BINARY_ENDS, is_logger_mark

# A value that a logger might use as a mark is a reading, if it is this near to its neighbour.
_NEAR_SHARE = 0.05


def find_marks(values: Array) -> Mask:
    """In a series of readings in the order of time, with NaN for what is already missing."""
    distinct = np.unique(values[np.isfinite(values)])
    # Testing the digits of every value would be slow, and marks are whole or end in 9 or 25.
    likely = (distinct < 0) | (np.floor(distinct) % 100 == 99)
    likely &= np.isin(np.round(np.abs(distinct) % 1, 4), (0, 0.25, 0.9, 0.99, 0.999, 0.9999))
    likely |= np.isin(np.abs(distinct), [*BINARY_ENDS]) | (distinct >= 1e20)
    suspects = [each for each in distinct[likely].tolist() if is_logger_mark(each)]
    others = np.setdiff1d(distinct, suspects)
    typical = np.abs(others).max(initial=0)
    # Beside percentages or powers, 99 is a reading.
    suspects = [each for each in suspects if not 0 < each < 100 or 0 < typical <= 2]
    marked = np.isin(values, suspects)
    sound = np.flatnonzero(np.isfinite(values) & ~marked)
    if marked.any() and len(sound):
        rows = np.flatnonzero(marked)
        after = np.searchsorted(sound, rows)
        sides = values[sound[np.clip([after - 1, after], 0, len(sound) - 1)]]
        near = (np.abs(sides - values[rows]) <= _NEAR_SHARE * typical).any(axis=0)
        for suspect in suspects:
            own = values[rows] == suspect
            # A value that mostly stands out is a mark wherever it comes.
            if 2 * near[own].sum() > own.sum():
                marked[rows[own & near]] = False
    return marked
