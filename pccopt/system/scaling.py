"""Scales and pivots for equations that come with neither, from short trial runs."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from pccopt.errors import InputError
from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import Dae
from pccopt.numerics.newton import solve_unscaled
from pccopt.numerics.pivots import cheapest_matching, pivot_order, smallness

MAX_FACTOR_OPERATIONS = 1_000_000
_TRIAL_SAMPLES = (0.1, 1, 2, 4)
# No scale is below this share of what the other terms of its equation would make it.
_CANCELLATION = 1e-3


def trial_inputs(nominal: Array, bounds: Array, sizes: Array) -> list[Array]:
    """The inputs that the model holds, and some well across their range."""
    lower, upper = np.clip(nominal + np.outer([-1, 1], sizes), *bounds)
    alternating = np.arange(len(nominal)) % 2
    shares = [0.5, 0.1 + 0.8 * alternating, 0.9 - 0.8 * alternating]
    return [nominal, *(lower + share * (upper - lower) for share in shares)]


def _trial(dae: Dae, state: Array, row: Array, sample: float) -> Iterator[Array]:
    """Implicit Euler steps, for as long as they can be solved."""
    everything = np.arange(dae.size)
    for samples in _TRIAL_SAMPLES:
        inertia = scipy.sparse.diags_array(dae.mass / (samples * sample), format="csc")

        def defect(end: Array, start: Array = state, inertia: Any = inertia) -> tuple[Array, Any]:
            residuals, jacobian = dae.linearise(end, row)
            return residuals - inertia @ (end - start), jacobian - inertia

        stepped = solve_unscaled(defect, state, everything, everything, dae.bounds)
        if stepped is None:
            return
        yield (state := stepped)


def scaled(dae: Dae, start: Array, rows: list[Array], sample: float) -> Dae:
    """The DAE with its algebraic residuals on their pivots, its order, and its scales filled in.

    Scales that are not known come in as NaN. `start` fits the first of the rows of parameters.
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
    for sweep in range(dae.size):
        scale = np.where(given, dae.scale, scale)
        others = np.bincount(pivot_rows, sizes * scale[columns] * ~diagonal, dae.size) / own
        raised = np.maximum(scale, others * np.where(scale > 0, _CANCELLATION * (sweep < 2), 1))
        if sweep and (given | (raised == scale)).all():
            break
        scale = raised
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
        stretch=1.0 if given.all() else 4.0,
    )
