"""Nominal values and scales of the inputs and disturbances, robust to very wide bounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.system.start import somewhere_inside

# Bounds that span this many times a variable's value may only stand for "unbounded".
_WIDE = 1e3
NO_BOUND = 1e15


def trial_inputs(nominal: Array, bounds: Array, sizes: Array) -> list[Array]:
    """Inputs for trial runs: the nominal ones, and three points spread over their range."""
    lower, upper = np.clip(nominal + np.outer([-1, 1], sizes), *bounds)
    alternating = np.arange(len(nominal)) % 2
    shares = [0.5, 0.1 + 0.8 * alternating, 0.9 - 0.8 * alternating]
    return [nominal, *(lower + share * (upper - lower) for share in shares)]


class Ranges(NamedTuple):
    """One interpretation of the bounds of the inputs and disturbances.

    Attributes:
        nominal: A value for each input and disturbance.
        input_scale: The scale of each input.
        trials: Rows of both for trial runs. The first is `nominal`.
        width: The largest ratio of an accepted wide range to its variable's magnitude, or 0.
    """

    nominal: Array
    input_scale: Array
    trials: list[Array]
    width: float


def candidate_ranges(bounds: Array, held: Array, inputs: int) -> Iterator[Ranges]:
    """First with the bounds as they are. Then, if any are wide, with those taken as absent.

    `held` has the values that the model holds, with NaN for none.
    """
    nearest = np.clip(np.nan_to_num(held), *bounds)
    size = np.where(np.nan_to_num(held) != 0, np.abs(nearest), np.maximum(np.abs(nearest), 1))
    span = bounds[1] - bounds[0]
    absent = ~(span < NO_BOUND)
    wide = ~absent & (span > _WIDE * size) & (size > 0)
    wide[inputs:] &= np.isnan(held[inputs:])
    width = float((span[wide] / size[wide]).max(initial=0))
    for ignored, accepted_width in [(absent, width), (absent | wide, 0.0)][: 1 + wide.any()]:
        middle = np.where(ignored, nearest, somewhere_inside(bounds, 0.0))
        nominal = np.where(np.isnan(held), middle, held)
        nominal[:inputs] = np.clip(nominal, *bounds)[:inputs]
        own = np.where(wide, size, np.where(nominal != 0, np.abs(nominal), 1))
        scale = np.where(~ignored & (span > 0), span, own)[:inputs]
        trials = [
            np.append(each, nominal[inputs:])
            for each in trial_inputs(nominal[:inputs], bounds[:, :inputs], scale)
        ]
        if np.isnan(held[inputs:]).any():
            other = somewhere_inside(bounds, 1.0, near_zero=ignored)
            trials.append(np.where(np.isnan(held), other, trials[1]))
        yield Ranges(nominal, scale, trials, accepted_width)
