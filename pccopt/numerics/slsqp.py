"""SciPy's SLSQP on an Nlp whose constraints all have lower bounds alone."""

import math
import time
from typing import Any

import numpy as np
import scipy.optimize

from pccopt.numerics.arrays import Array
from pccopt.numerics.ipopt import OUT_OF_TIME
from pccopt.numerics.nlp import Nlp, NlpResult


def solve_slsqp(
    nlp: Nlp, start: Array, tolerance: float, max_iterations: int, deadline: float = math.inf
) -> NlpResult:
    def jacobian(x: Array) -> Array:
        dense = np.zeros((len(nlp.constraint_lower), len(x)))
        dense[nlp.jacobian_pattern] = nlp.jacobian(x)
        return dense

    def watch(intermediate_result: Any) -> None:
        if time.perf_counter() > deadline:
            raise StopIteration

    result = scipy.optimize.minimize(
        nlp.objective,
        start,
        jac=nlp.gradient,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(nlp.lower, nlp.upper),
        constraints={
            "type": "ineq",
            "fun": lambda x: nlp.constraints(x) - nlp.constraint_lower,
            "jac": jacobian,
        },
        options={"ftol": tolerance, "maxiter": max_iterations},
        callback=watch,
    )
    late = not result.success and time.perf_counter() > deadline
    converged = bool(result.success) and math.isfinite(result.fun)
    return NlpResult(result.x, converged, OUT_OF_TIME if late else result.message, result.nit)
