"""SciPy's SLSQP as a pccopt solver, on the shooting form."""

from typing import Any

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import pccopt

# SLSQP often reports a failed line search (8) at an optimum. The benchmark's gap shows if it is.
_ENDS = (0, 8)


class Slsqp:
    def prepare(self, problem: pccopt.Problem) -> None:
        threadpool_limits(1, "blas")

    def solve(self, problem: pccopt.Problem) -> pccopt.Plan:
        nlp = problem.nlp()
        start = nlp.start(problem.guess)
        scale = 30 / abs(nlp.objective(start))  # its tolerance is absolute

        def jacobian(x: Any) -> Any:
            dense = np.zeros((len(nlp.constraint_lower), len(x)))
            dense[nlp.jacobian_pattern] = nlp.jacobian(x)
            return dense

        rows = {
            "type": "ineq",
            "fun": lambda x: nlp.constraints(x) - nlp.constraint_lower,
            "jac": jacobian,
        }
        found = scipy.optimize.minimize(
            lambda x: scale * nlp.objective(x), start, jac=lambda x: scale * nlp.gradient(x),
            method="SLSQP", bounds=list(zip(nlp.lower, nlp.upper, strict=True)), constraints=rows,
            options={"ftol": 1e-12, "maxiter": 300},  # a looser one stops short of the optimum
        )  # fmt: skip
        status: Any = "solved" if found.status in _ENDS else "failed"
        return pccopt.Plan(nlp.moves(found.x), status, found.nit, found.message)
