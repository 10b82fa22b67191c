"""SciPy's SLSQP as a pccopt solver, on the shooting form."""

import pccopt
from pccopt.control.shooting import ShootingNlp
from pccopt.numerics.slsqp import solve_slsqp
from pccopt.numerics.threads import serial_blas


class Slsqp:
    def solve(self, problem: pccopt.Problem) -> pccopt.Plan:
        nlp = ShootingNlp(problem)
        with serial_blas():  # a looser tolerance stops short of the optimum
            return nlp.plan(solve_slsqp(nlp, nlp.start(problem.guess), 1e-12, 300))
