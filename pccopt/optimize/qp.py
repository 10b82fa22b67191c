"""Small dense convex quadratic programs, by DAQP."""

import functools
import threading

import casadi
import numpy as np

from pccopt.symbolic.evaluator import Buffered


def dense_qp(variables: int, constraints: int) -> Buffered:
    """Takes the Hessian, the gradient, the rows' transpose and least values, and two bounds.

    Gives the solution, and the multipliers of the rows and of the bounds.
    """
    return _of_thread(variables, constraints, threading.get_ident())


@functools.lru_cache(maxsize=64)
def _of_thread(variables: int, constraints: int, _thread: int) -> Buffered:
    shapes = {
        "h": casadi.Sparsity.dense(variables, variables),
        "a": casadi.Sparsity.dense(constraints, variables),
    }
    options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-10}}
    solver = casadi.conic("qp", "daqp", shapes, options)
    given, wanted = ["h", "g", "a", "lba", "lbx", "ubx"], ["x", "lam_a", "lam_x"]
    symbols = {name: casadi.MX.sym(name, solver.sparsity_in(name)) for name in given}
    found = solver(**symbols, uba=np.inf)
    return Buffered(
        casadi.Function("step", list(symbols.values()), [found[name] for name in wanted])
    )
