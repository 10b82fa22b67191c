"""Solves a DAE's explicit algebraic equations symbolically, by forward substitution."""

from typing import Any

import casadi
import numpy as np
import scipy.sparse

from pccopt.integrate.pivots import blocks_by_level
from pccopt.symbolic.evaluator import column, pattern_of


def substituted(states: Any, residuals: Any, differential: int) -> tuple[Any, bool]:
    """The states with a formula for each explicit algebraic one, and whether that is all of them.

    One is explicit if its residual is linear in it, and it lies in no algebraic loop. That covers
    the layers of a neural network, across whose kinks Newton's method is unreliable.
    """
    unknowns, equations = states[differential:, 0], residuals[differential:, 0]
    count, solved = unknowns.numel(), casadi.SX(states)
    if not count:
        return solved, True
    rows, columns = pattern_of(casadi.jacobian_sparsity(equations, unknowns))
    pattern = scipy.sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
    left = count
    for level in blocks_by_level(pattern + scipy.sparse.eye_array(count)):
        alone = [differential + int(block[0]) for block in level if len(block) == 1]
        if not alone:
            continue
        nonlinear = casadi.which_depends(residuals[alone], states[alone], 2, True)
        chosen = [i for i, is_nonlinear in zip(alone, nonlinear, strict=True) if not is_nonlinear]
        if not chosen:
            continue
        own, rest = states[chosen], residuals[chosen]
        pivots = column(casadi.vertsplit(casadi.diag(casadi.jacobian(rest, own))))
        formulas = -casadi.substitute(rest, own, 0 * own) / pivots
        solved[chosen] = casadi.substitute(formulas, states, solved)
        left -= len(chosen)
    return solved, not left
