"""A problem's objective sample by sample, in CasADi, for solvers that exploit the stages."""

from typing import NamedTuple

import casadi
import numpy as np

from pccopt.arrays import Array
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.instance import Instance
from pccopt.errors import InputError


class StageForm(NamedTuple):
    """The objective of a problem sample by sample, as `Problem.to_casadi` returns it.

    Up to a constant term and a positive factor, the objective is the sum of:

    - `cost + prices @ max(g, 0)` for each sample, where `stage` gives the cost and g;
    - `move_penalties` times the square of each change in an input;
    - `final_prices` times the final state.

    Attributes:
        stage: A CasADi function with three arguments: the state at the end of a sample, that
            sample's inputs and disturbances, and its row of `numbers`. It returns the stage cost
            and the inequalities g, which are positive where they are violated.
        numbers: The numerical data of `stage`, with a row for each sample.
        prices: The L1 penalty weights, with shape (samples, inequalities). A zero marks an
            inequality that does not apply in that sample. A hard constraint has a very large
            weight, which acts as an exact penalty.
        move_penalties: The input rate penalty weights, with shape (control intervals, inputs).
        final_prices: The gradient of the linear terminal cost, with shape (states,).
        first_stages: An initial guess of the states at each collocation point of each sample. It is
            simulated from the problem's `guess`.
    """

    stage: casadi.Function
    numbers: Array
    prices: Array
    move_penalties: Array
    final_prices: Array
    first_stages: Array


def stage_form(problem: Instance) -> StageForm:
    costs, terms, samples = problem.costs, problem.costs.terms, len(problem.move_of)
    if terms.interior:
        raise InputError(
            "to_casadi gives functions of a sample's end, so it cannot express a constraint at "
            f"the collocation points, as {terms.inequalities[-1].label} is; use nlp() or "
            "write_nl()"
        )
    weight = OBJECTIVE_SCALE / (costs.unit * samples)
    limit_scales, weights = np.tile(costs.limit_scales, (samples, 1)), np.full((samples, 1), weight)
    parts = (costs.constants, costs.limits, limit_scales, weights)
    numbers = [casadi.SX.sym("number", part.shape[1]) for part in parts]
    state = casadi.SX.sym("state", len(problem.start))
    conditions = casadi.SX.sym("condition", problem.conditions(problem.guess).shape[1])
    point = casadi.vertcat(state[terms.stage.states.tolist(), 0], conditions, numbers[0])
    values = terms.stage.values.function(point)
    inequalities = (values[terms.output_of.tolist(), 0] - numbers[1]) * terms.signs / numbers[2]
    arguments = [state, conditions, casadi.vertcat(*numbers)]
    return StageForm(
        casadi.Function("stage", arguments, [numbers[3] * values[-1], inequalities]),
        np.hstack(parts),
        weight * costs.prices * costs.limit_scales,
        weight * costs.move_penalties,
        0 * problem.start if costs.final is None else weight * costs.final.prices,
        problem.model.advance(problem.start[None], problem.rows(problem.guess)[None])[1][0],
    )
