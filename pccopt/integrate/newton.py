"""Newton's method for sparse equations that nobody has scaled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pccopt.arrays import Array, Indices


def equilibrated(matrix: Any, scale: Array) -> tuple[Any, Array]:
    """A CSC matrix with its columns times `scale` and its rows over their sums, and those sums."""
    entries = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    sums: Array = np.bincount(matrix.indices, np.abs(entries), matrix.shape[0]).astype(float)
    sums += 1e-300
    layout = (entries / sums[matrix.indices], matrix.indices, matrix.indptr)
    return scipy.sparse.csc_array(layout, matrix.shape, copy=True), sums  # SuperLU sorts in place


def solve_linear(matrix: Any, right: Array, scale: Array) -> Array | None:
    """The solution, whose entries are about as large as `scale`, or None if there is none."""
    scaled, sums = equilibrated(matrix, scale)
    try:
        solution: Array = (scale * scipy.sparse.linalg.splu(scaled).solve((right.T / sums).T).T).T
    except RuntimeError:
        return None
    return solution if np.isfinite(solution).all() else None


@np.errstate(all="ignore")
def solve_unscaled(
    evaluate: Callable[[Array], tuple[Array, Any]],
    guess: Array,
    rows: Indices,
    columns: Indices,
    bounds: Array,
) -> Array | None:
    """Make some residuals zero by moving as many entries of the guess. None means failure.

    A residual counts as zero once it is negligible beside its own terms, and a step as progress if
    it shortens the next. Neither test depends on units. Steps stop short of the `bounds` while
    that still gives progress, which picks the physical one of several roots.
    """
    point, (lower, upper), first = guess.copy(), bounds[:, columns], None
    for _ in range(60):
        residuals, jacobian = evaluate(point)
        wrong = np.abs(residuals[rows])
        first = wrong if first is None else first
        if not np.isfinite(wrong).all():
            return None
        sizes = abs(jacobian)
        sizes.data[~np.isfinite(sizes.data)] = 0
        if (wrong <= 1e-12 * (sizes @ np.abs(point))[rows] + 1e-30 * first).all():
            return point
        square, here = jacobian[:, columns][rows].tocsc(), point[columns]
        step = solve_linear(square, residuals[rows], np.where(here != 0, np.abs(here), 1))
        if step is None:
            return None
        scale = np.abs(here) + np.abs(step)
        known = scale > 0  # of the rest, nothing says yet what a long step is
        length = np.linalg.norm(step[known] / scale[known])
        inside = (
            here + 0.99 * np.minimum(lower - here, 0),
            here + 0.99 * np.maximum(upper - here, 0),
        )
        shares = 0.5 ** np.arange(30)
        tried = [np.clip(here - share * step, *inside) for share in shares[:4]]
        for point[columns] in (*tried, *(here - share * step for share in shares)):
            following = solve_linear(square, evaluate(point)[0][rows], np.where(known, scale, 1))
            if following is not None and np.linalg.norm(following[known] / scale[known]) < length:
                break
        else:
            point[columns] = here
            at_rounding = wrong <= 1e-8 * (sizes @ np.abs(point))[rows] + 1e-12 * first
            return point if at_rounding.all() else None
    return None
