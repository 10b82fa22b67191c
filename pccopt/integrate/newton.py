"""A damped Newton method for sparse equations that have not been scaled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pccopt.arrays import Array, Indices


def equilibrated(matrix: Any, scale: Array) -> tuple[Any, Array]:
    """A CSC matrix with columns times `scale` and rows of unit 1-norm, and the row divisors."""
    entries = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    sums: Array = np.bincount(matrix.indices, np.abs(entries), matrix.shape[0]).astype(float)
    sums += 1e-300
    layout = (entries / sums[matrix.indices], matrix.indices, matrix.indptr)
    return scipy.sparse.csc_array(layout, matrix.shape, copy=True), sums  # SuperLU sorts in place


def solve_linear(matrix: Any, right: Array, scale: Array) -> Array | None:
    """Solve by equilibrated sparse LU, or return None. `scale` is the solution's typical size."""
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
    """Solve the residuals `rows` for the entries `columns` of the guess, or return None.

    A residual has converged once it is negligible beside its own terms. A step is accepted if it
    shortens the next Newton step (the natural monotonicity test). Neither test depends on units.
    Steps stay inside the `bounds` while that gives progress, which selects the physical root.
    """
    point, (lower, upper), first = guess.copy(), bounds[:, columns], None
    for _ in range(60):
        residuals, jacobian = evaluate(point)
        errors = np.abs(residuals[rows])
        first = errors if first is None else first
        if not np.isfinite(errors).all():
            return None
        sizes = abs(jacobian)
        sizes.data[~np.isfinite(sizes.data)] = 0
        if (errors <= 1e-12 * (sizes @ np.abs(point))[rows] + 1e-30 * first).all():
            return point
        square, here = jacobian[:, columns][rows].tocsc(), point[columns]
        step = solve_linear(square, residuals[rows], np.where(here != 0, np.abs(here), 1))
        if step is None:
            return None
        scale = np.abs(here) + np.abs(step)
        known = scale > 0  # the others have no scale yet
        length = np.linalg.norm(step[known] / scale[known])
        inside = (
            here + 0.99 * np.minimum(lower - here, 0),
            here + 0.99 * np.maximum(upper - here, 0),
        )
        step_sizes = 0.5 ** np.arange(30)
        tried = [np.clip(here - step_size * step, *inside) for step_size in step_sizes[:4]]
        for point[columns] in (*tried, *(here - step_size * step for step_size in step_sizes)):
            following = solve_linear(square, evaluate(point)[0][rows], np.where(known, scale, 1))
            if following is not None and np.linalg.norm(following[known] / scale[known]) < length:
                break
        else:
            point[columns] = here
            at_rounding = errors <= 1e-8 * (sizes @ np.abs(point))[rows] + 1e-12 * first
            return point if at_rounding.all() else None
    return None
