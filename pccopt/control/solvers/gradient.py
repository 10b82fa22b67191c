"""The gradient solvers."""

from pccopt.control.solvers.ipopt import Ipopt
from pccopt.control.solvers.sqp import Sqp

__all__ = ["Ipopt", "Sqp"]
