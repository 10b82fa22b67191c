"""Estimates the scales of a DAE from short trial runs, and chooses its pivots and their order."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.integrate.dae import Dae
from pccopt.integrate.newton import solve_unscaled
from pccopt.integrate.pivots import cheapest_matching, pivot_order, smallness
from pccopt.symbolic.evaluator import column

MAX_FACTOR_OPERATIONS = 1_000_000
_TRIAL_SAMPLES = (0.1, 1, 2, 4)
# No scale is below this share of what the other terms of its equation would make it.
_CANCELLATION = 1e-3
_SUSPECT_GROWTH = 3.0
_SHORTER_STEP = 0.73
_PLAUSIBLE_GROWTH = 100.0
_PLAUSIBLE_SPEEDUP = 1e3
_MAX_UNTESTED_WIDTH = 1e5


def _euler_step(dae: Dae, start: Array, row: Array, length: float) -> Array | None:
    everything = np.arange(dae.size)
    mass_term = scipy.sparse.diags_array(dae.mass / length, format="csc")

    def defect(end: Array) -> tuple[Array, Any]:
        residuals, jacobian = dae.linearise(end, row)
        return residuals - mass_term @ (end - start), jacobian - mass_term

    return solve_unscaled(defect, start, everything, everything, dae.bounds)


def _discrete_trial(dae: Dae, state: Array, row: Array) -> Iterator[Array]:
    """Steps of a discrete-time model, as if its delayed inputs had arrived already."""
    algebraic, state = np.arange(dae.differential, dae.size), state.copy()
    sources = dae.function(column(line.source for line in dae.lines))(state, row).full()
    for line, source in zip(dae.lines, sources, strict=True):
        state[line.states] = source
    for step in range(len(_TRIAL_SAMPLES) + 1):
        if step:
            state = state + dae.period * dae.mass * dae.linearise(state, row)[0]
        solved: Array | None = state
        if len(algebraic) and np.isfinite(state).all():
            given = (state, algebraic, algebraic, dae.bounds)
            solved = solve_unscaled(lambda point: dae.linearise(point, row), *given)
        if solved is None or not np.isfinite(solved).all():
            return
        yield (state := solved)


def _trial(dae: Dae, state: Array, row: Array, sample: float) -> Iterator[Array]:
    """Implicit Euler steps, for as long as they can be solved.

    A step is singular where its length times an unstable mode's rate is 1. So a step that makes a
    state much larger is compared with a shorter one, as they cannot both be near that pole.
    """
    if dae.is_discrete:
        yield from _discrete_trial(dae, state, row)
        return
    for samples in _TRIAL_SAMPLES:
        stepped = _euler_step(dae, state, row, samples * sample)
        if stepped is None or (np.abs(stepped) > _SUSPECT_GROWTH * np.abs(state)).any():
            shorter = _euler_step(dae, state, row, _SHORTER_STEP * samples * sample)
            if stepped is None or (
                shorter is not None
                and (np.abs(stepped) > _SUSPECT_GROWTH * np.abs([state, shorter]).max(axis=0)).any()
            ):
                stepped = shorter
        if stepped is None:
            return
        yield (state := stepped)


def are_plausible(dae: Dae, start: Array, rows: list[Array], sample: float, width: float) -> bool:
    """Whether inputs across wide bounds keep the states near their initial sizes and rates.

    `width` is the span of those bounds over the size of their input.
    """
    sizes = np.abs(start) * dae.mass
    if not sizes.any():
        return width < _MAX_UNTESTED_WIDTH

    def rates(state: Array, row: Array) -> Array:
        own: Array = dae.mass * np.abs(dae.linearise(state, row)[1].diagonal()) + 1 / sample
        return own

    fastest = _PLAUSIBLE_SPEEDUP * rates(start, rows[0])
    for row in rows:
        states = np.array(list(_trial(dae, start, row, sample)))
        if not len(states) or (np.abs(states) > _PLAUSIBLE_GROWTH * sizes)[:, sizes > 0].any():
            return False
        if (rates(states[-1], row) > fastest).any():
            return False
    return True


def scaled(dae: Dae, start: Array, rows: list[Array], sample: float) -> Dae:
    """The DAE with its algebraic equations matched to states, a pivot order, and all scales.

    Unknown scales come in as NaN. `start` is consistent with the first row of parameters.
    """
    points = [(start, rows[0])]
    for row in rows if np.isnan(dae.scale).any() else ():
        points += [(state, row) for state in _trial(dae, start, row, sample)]
    entries = np.array([dae.linearise(*point)[1].data for point in points])
    entries = entries[np.isfinite(entries).all(axis=1)]
    pattern, count = dae.linearise.pattern.tocoo(), dae.differential
    inner = (pattern.row >= count) & (pattern.col >= count)
    algebraic = scipy.sparse.coo_array(
        (pattern.data[inner], (pattern.row[inner] - count, pattern.col[inner] - count)),
        shape=(dae.size - count,) * 2,
    )
    matched = cheapest_matching(algebraic, smallness(entries[:, inner])) + count
    equation_of = np.concatenate([np.arange(count), matched])
    pivot_rows, columns = np.argsort(equation_of)[pattern.row], pattern.col

    sizes, diagonal = np.abs(entries).max(axis=0), pivot_rows == columns
    own = np.bincount(columns[diagonal], sizes[diagonal], dae.size) + dae.mass / sample
    scale, given = np.abs([state for state, _ in points]).max(axis=0), ~np.isnan(dae.scale)
    for iteration in range(dae.size):
        scale = np.where(given, dae.scale, scale)
        others = np.bincount(pivot_rows, sizes * scale[columns] * ~diagonal, dae.size) / own
        raised = np.maximum(scale, others * np.where(scale > 0, _CANCELLATION * (iteration < 2), 1))
        if iteration and (given | (raised == scale)).all():
            break
        scale = raised
    for line in dae.lines:
        scale[line.states] = scale[line.states].max()
    scale = np.where(given, dae.scale, np.where(scale > 0, scale, 1))

    in_scale = np.hstack(
        [entries * scale[columns], np.tile(-scale[:count] / sample, (len(entries), 1))]
    )
    places = [
        *zip(pivot_rows.tolist(), columns.tolist(), strict=True),
        *((i, i) for i in range(count)),
    ]
    order = pivot_order(dae.size, places, in_scale, MAX_FACTOR_OPERATIONS)
    if order is None:
        raise InputError(
            f"the equations are coupled so densely that one factorisation takes over "
            f"{MAX_FACTOR_OPERATIONS} operations; give each long sum a variable of its own"
        )
    by_point = [
        np.bincount(pivot_rows, np.abs(each) * scale[columns], dae.size) for each in entries
    ]
    return dataclasses.replace(
        dae,
        residuals=dae.residuals[equation_of.tolist()],
        scale=scale,
        row_scale=np.median(by_point, axis=0),
        order=tuple(order),
        step_growth=1.0 if given.all() else 4.0,
    )
