"""Detect linearly dependent constraints from the multipliers at a solution.

Where MUMPS misses that the Jacobian is singular, the multipliers grow along its left null space.
IPOPT scales its test of optimality by their size, and then accepts any feasible point.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pccopt.optimize.nlp import Nlp, NlpResult

# A term of the Lagrangian's gradient is negligible below this share of its variable's largest.
_NEGLIGIBLE_SHARE = 1e-6
# Smaller terms need not cancel at all, or loosen no test.
_LEAST_TERM = 1.0


def dependent_constraint(nlp: Nlp, result: NlpResult) -> int | None:
    """The index of a constraint whose large multiplier only cancels those of others, if any.

    Terms that are not negligible link constraints and variables into a graph. Multipliers that are
    large because of the model's units are connected to the objective or to a bound, and those of
    dependent constraints are not.
    """
    if not result.converged or result.multipliers is None:
        return None
    gradient, (of_rows, of_lower, of_upper) = nlp.gradient(result.x), result.multipliers
    if not gradient.any():  # without an objective, any feasible point will do
        return None
    count, size = len(of_rows), len(result.x)
    rows, columns = nlp.jacobian_pattern
    terms = np.abs(
        np.append(nlp.jacobian(result.x) * of_rows[rows], gradient - of_lower + of_upper)
    )
    # The objective and the bounds are one more row, and the variables' nodes follow it.
    rows, columns = np.append(rows, np.full(size, count)), np.append(columns, np.arange(size))
    largest = np.zeros(size)
    np.maximum.at(largest, columns, terms)
    linked = terms > _NEGLIGIBLE_SHARE * largest[columns]
    edges = (rows[linked], count + 1 + columns[linked])
    graph = coo_array((terms[linked], edges), shape=(count + 1 + size,) * 2)
    component = connected_components(graph.tocsr(), directed=False)[1]
    unconnected = terms * linked * (component[rows] != component[count])
    return int(rows[unconnected.argmax()]) if unconnected.max() > _LEAST_TERM else None
