"""The Jacobian of one sample of the discretised model that controllers predict with."""

import dataclasses
import functools
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.link import NO_LINK
from pccopt.integrate.radau import Radau, padded
from pccopt.system.correction import Correction

FINITE_DIFFERENCE_STEP = 1e-6


def step_jacobian(model: Any, state: Array, row: Array) -> Array:
    """Of the next differential states, in the present ones, the inputs and the disturbances.

    `model` is a `DiscreteModel`, and `row` holds its DAE's parameters.

    Raises:
        SolveError: The sample has no solution.
    """
    starts, rows = state[None], row[None, None]

    def advance(scaled: Any) -> tuple[tuple[Any, Array], Array]:
        ends, stages = scaled.advance(starts, rows)
        return (scaled, stages), ends[0]

    model, stages = model.at_own_scales(advance, rows[0])
    if not np.isfinite(stages).all():
        raise SolveError("the model's equations have no solution in a sample from this point")
    radau, correction, dae = model.radau, model.correction, model.equations.dae
    count, width = dae.differential, dae.controls + len(model.disturbance_names)
    link = NO_LINK
    if correction is not None:
        local = correction.linearise(starts[None], rows)
        link = local.forward_link(slice(0, 1), padded(count + dae.controls))
    jacobian = _sensitivities(radau, stages, rows, link)
    if width == dae.controls:
        return jacobian
    # The controllers' kernel has no sensitivities in the disturbances, so they take another.
    wider = _with_controls(dae.original, width).rescaled(dae.scale)
    vars(wider)["row_scale"] = dae.row_scale
    radau = Radau(wider, radau.sample, radau.elements, radau.points)
    in_disturbances = _sensitivities(radau, stages, rows, NO_LINK)[:, count + dae.controls :]
    if correction is not None:
        for column, place in enumerate(range(dae.controls, width)):
            in_disturbances[:, column] += _derivative(correction, state, row, place)[:count]
    return np.hstack([jacobian, in_disturbances])


@functools.lru_cache(maxsize=8)
def _with_controls(dae: Dae, controls: int) -> Dae:
    return dataclasses.replace(dae, controls=controls)


def _sensitivities(radau: Radau, stages: Array, rows: Array, link: Any) -> Array:
    dae, factors = radau.dae, radau.linearise(stages, rows)
    count, directions = dae.differential, dae.differential + dae.controls
    seeds = np.eye(directions, padded(directions))
    starts = np.zeros((1, dae.size, padded(directions)))
    starts[0, :count] = seeds[:count]
    unwatched = np.empty(0, dtype=int)
    ends = radau.forward_sensitivities(factors, starts, seeds[None, count:], unwatched, link)[0]
    return ends[0, :count, :directions]


def _derivative(correction: Correction, state: Array, row: Array, place: int) -> Array:
    """Of the networks alone in one entry of the row, by central differences."""
    step, rows = FINITE_DIFFERENCE_STEP * max(abs(row[place]), 1.0), np.array([row, row])
    rows[:, place] += [step, -step]
    added = np.zeros((2, len(state)))
    correction.apply(added, np.array([state, state]), rows)
    derivative: Array = (added[0] - added[1]) / (2 * step)
    return derivative
