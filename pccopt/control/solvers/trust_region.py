"""The shooting NLP by quasi-Newton steps, for a plant whose curvature is slow to compile."""

from dataclasses import dataclass

import numpy as np

from pccopt.control.instance import Plan
from pccopt.control.problem import Problem
from pccopt.control.shooting import ShootingNlp
from pccopt.numerics import trust
from pccopt.numerics.arrays import Array
from pccopt.numerics.nlp import NOT_FINITE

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
        nlp, count, deadline = ShootingNlp(problem), problem.guess.size, problem.deadline()
        start, rows = nlp.start(problem.guess), len(nlp.constraint_lower)
        no_slacks = np.zeros(len(start) - count)

        def evaluate(moves: Array, _last: trust.Local | None = None) -> trust.Local | None:
            x, jacobian = np.append(moves, no_slacks), np.zeros((rows, len(start)))
            if not np.isfinite(cost := nlp.objective(x)):
                return None
            jacobian[nlp.jacobian_pattern] = nlp.jacobian(x)
            hinges, (gradient, prices) = (
                nlp.constraint_lower - nlp.constraints(x),
                np.split(nlp.gradient(x), [count]),
            )
            return trust.Local(cost, gradient, hinges, -jacobian[:, :count], prices)

        first = evaluate(start[:count])
        if first is None or not first.is_finite:
            return Plan(problem.guess, "failed", 0, NOT_FINITE)
        descent = trust.minimise(
            evaluate,
            start[:count],
            first,
            (nlp.lower[:count], nlp.upper[:count]),
            np.append(first.found, np.full(rows - len(no_slacks), _MOVE_PRICE)),
            _CURVATURE * np.eye(count),
            tolerance=self.tolerance,
            most_steps=self.most_steps,
            deadline=deadline,
        )
        moves = nlp.moves(np.append(descent.x, no_slacks))
        if descent.converged:
            return Plan(moves, "solved", descent.steps, "no step gains more than the tolerance")
        return Plan(moves, "budget", descent.steps, "out of steps or time")
