"""The nonlinear problems that the Riccati back end solves, stage by stage."""

from pccopt.compiled.struct import Matrix, Struct, Vector
from pccopt.optimize.riccati import Riccati


class Iterate(Struct):
    """Variables in the layout of a `Riccati`, with the problem's functions there."""

    variables: Matrix
    cost: float
    inequalities: Vector
    residuals: Matrix


class StageProblem(Struct):
    """A smooth cost, inequalities with the l1 penalties of a `StageQp`, and transitions.

    Attributes:
        lower: The bounds of each stage's inputs, which must be among the inequalities too.
    """

    lower: Matrix
    upper: Matrix

    def evaluate(self, point: Iterate) -> None:
        """Fill in the functions at its variables. The cost is NaN where the model fails."""
        raise NotImplementedError

    def differentiate(self, riccati: Riccati, point: Iterate) -> None:
        """Fill in the first derivatives, at the point, which was the last to be evaluated."""
        raise NotImplementedError

    def hessian(self, riccati: Riccati, multipliers: Vector, costates: Matrix, exact: bool) -> None:
        """Fill in that of the Lagrangian there, with the model's curvature if it is `exact`."""
        raise NotImplementedError
