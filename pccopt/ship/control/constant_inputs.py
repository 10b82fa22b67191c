"""The best constant inputs for a voyage, found in hindsight."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.control.costs import OBJECTIVE_SCALE, Costs
from pccopt.errors import InputError, SolveError
from pccopt.optimize.dense_sqp import STALLED, solve_sqp
from pccopt.optimize.hessians import Bfgs
from pccopt.optimize.l1_problem import L1Problem, Point
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.steady import steady_state
from pccopt.ship.loads import as_loads
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario, require_scenario
from pccopt.ship.schedule import schedule_of
from pccopt.ship.sensors import TANK

_CHUNK_SAMPLES = 2000
_FINITE_DIFFERENCE_STEP = 1e-5
# A model that splits failed steps has small jumps, which only a long difference sees past.
_COARSE_STEP = 1e-2
_COST_TOLERANCE = 1e-5
_MAX_ITERATIONS = 100


def best_constant_inputs(scenario: Scenario, loads: ArrayLike) -> Array:
    """Find the constant inputs with the lowest cost over a voyage, as a baseline for controllers.

    The inputs are optimised in hindsight, on the exact model. The initial state is that of
    `closed_loop`, and violated soft constraints cost the scenario's penalties.

    Args:
        scenario: The plant, its constraints and the prices.
        loads: The engine load in each sample, from 0 to 1, with shape (samples,).

    Returns:
        The inputs, with shape (inputs,), in the order of the model's `input_names`.

    Raises:
        InputError: An argument has the wrong type or range, or the input bounds change so that no
            constant inputs satisfy them.
        SolveError: The optimisation failed.
    """
    require_scenario(scenario)
    loads = np.atleast_1d(as_loads(loads, "loads"))
    model, periods = PhysicalModel.exact(scenario), scenario.periods_at(0, len(loads))
    start = steady_state(scenario, loads[0]).state
    bounds = np.array(
        [period.limits.input_bounds() for period in {id(p): p for p in periods}.values()]
    )
    lower, upper = bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)
    if (lower > upper).any():
        raise InputError("no constant inputs lie within the bounds for the whole voyage")
    controller = EconomicMPC(scenario, model)
    terms, conditions = controller.terms, scenario.rows(lower, loads)
    plants = {
        key: np.array([getattr(period.plant, key) for period in periods])
        for key in {key for change in scenario.changes for key in change.plant}
    }
    costs = Costs.at(terms, model, start, conditions, schedule_of(periods) | plants, unit=1.0)
    template = model.dae_parameters(conditions, plants)
    unloadings = {sample for sample in scenario.unloadings if sample < len(loads)}
    firsts = sorted({*range(0, len(loads), _CHUNK_SAMPLES), *unloadings})

    def mean_costs(shares: Array) -> Array:
        """For each row of shares of the inputs' ranges: the smooth cost, then the l1 terms."""
        inputs, states, parts = (
            lower + shares * (upper - lower),
            np.tile(start, (len(shares), 1)),
            [],
        )
        for chunk in itertools.starmap(slice, itertools.pairwise([*firsts, len(loads)])):
            if chunk.start in unloadings:
                states[:, model.index(TANK)] = 0
            rows = np.tile(template[chunk], (len(shares), 1, 1))
            rows[..., : len(lower)] = inputs[:, None]
            kept, states = model.batch_rollout_to_end(states, rows, keep=terms.stage.states)
            points = terms.stage.points(
                kept, rows[..., : conditions.shape[1]], costs.constants[chunk]
            )
            parts.append(terms.stage.values.each(points))
        values = np.concatenate(parts, axis=1)
        charges = (costs.prices * costs.inequality_values(values))[:, costs.prices > 0]
        sums = np.column_stack([values[..., -1].sum(axis=1), charges])
        return sums * OBJECTIVE_SCALE / len(loads)

    starts = model.flowsheet.constant_starts
    try:
        if model.flowsheet.can_stop:
            span = np.where(upper > lower, upper - lower, np.inf)
            at_peak = np.clip((controller.steady_optimum(loads.max()).inputs - lower) / span, 0, 1)
            starts = np.vstack([starts, at_peak]) if at_peak.any() else starts
        shares = _cheapest_of(mean_costs, starts)
        if model.equations.splits_steps:
            shares = _local_minimum(mean_costs, shares, _COARSE_STEP)
        shares = _local_minimum(mean_costs, shares, _FINITE_DIFFERENCE_STEP)
    except SolveError as error:
        raise SolveError(f"the search for the best constant inputs failed: {error}") from None
    if model.flowsheet.can_stop:  # at rest it has no derivatives, so no search leads there
        shares = _cheapest_of(mean_costs, np.array([0 * shares, shares]))
    best: Array = lower + shares * (upper - lower)
    return best


def _cheapest_of(mean_costs: Callable[[Array], Array], shares: Array) -> Array:
    terms = mean_costs(shares)
    totals = terms[:, 0] + np.maximum(terms[:, 1:], 0).sum(axis=1)
    return np.array(shares[np.where(np.isfinite(totals), totals, np.inf).argmin()])


def _local_minimum(mean_costs: Callable[[Array], Array], start: Array, step: float) -> Array:
    """By SQP with finite differences, whose rollouts run side by side in one batch."""

    def evaluate(x: Array, _near: Point | None = None) -> Point:
        steps = step * np.where(x > 0.5, -1, 1)
        terms = mean_costs(np.vstack([x, x + np.diag(steps)]))
        jacobian = (terms[1:] - terms[0]).T / steps
        return Point(x, terms[0, 0], terms[0, 1:], lambda: (jacobian[0], jacobian[1:]))

    first, box = evaluate(start), np.outer([0, 1], np.ones(len(start)))
    result = solve_sqp(
        L1Problem(evaluate, box, np.ones(len(first.inequalities))),
        first,
        Bfgs(np.eye(len(start))),
        cost_tolerance=_COST_TOLERANCE,
        max_iterations=_MAX_ITERATIONS,
    )
    # It stalls where no step is better, as on a kink or at the edge of where the model works.
    if not (result.converged or result.message == STALLED):
        raise SolveError(result.message)
    return result.x
