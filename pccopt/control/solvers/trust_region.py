"""The shooting NLP by quasi-Newton steps, for a plant whose curvature is slow to compile."""

from dataclasses import dataclass

import numpy as np

from pccopt.arrays import Array
from pccopt.control.instance import Plan
from pccopt.control.problem import Problem
from pccopt.control.shooting import Shooting
from pccopt.optimize import trust
from pccopt.optimize.nlp import NOT_FINITE

# In the NLP's scaling: the first guess of the curvature, and the price of a move that is too large.
_CURVATURE, _MOVE_PRICE = 500.0, 1e5


@dataclass(frozen=True, kw_only=True)
class TrustRegion:
    """Each step that it takes gains, so a solve that runs out of steps still has a usable plan."""

    tolerance: float = 2e-3
    most_steps: int = 30

    def prepare(self, problem: Problem) -> None:
        problem.model.radau  # noqa: B018  (compiling is no part of a solve)

    def solve(self, problem: Problem) -> Plan:
        shooting, deadline = Shooting(problem), problem.deadline()
        start = shooting.point(problem.guess)

        def evaluate(x: Array, _last: trust.Local | None = None) -> trust.Local | None:
            cost, inequalities = shooting.values(x)
            if not np.isfinite(cost):
                return None
            gradient, slopes = shooting.slopes(x)
            return trust.Local(cost, gradient, inequalities, slopes)

        first = evaluate(start)
        if first is None or not first.is_finite:
            return Plan(problem.guess, "failed", 0, NOT_FINITE)
        descent = trust.minimise(
            evaluate,
            start,
            first,
            tuple(shooting.bounds),
            np.nan_to_num(shooting.prices, posinf=_MOVE_PRICE),
            _CURVATURE * np.eye(len(start)),
            tolerance=self.tolerance,
            most_steps=self.most_steps,
            deadline=deadline,
        )
        moves = shooting.moves(descent.x)
        if descent.converged:
            return Plan(moves, "solved", descent.steps, "no step gains more than the tolerance")
        return Plan(moves, "budget", descent.steps, "out of steps or time")
