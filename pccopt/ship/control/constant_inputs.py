"""The best constant inputs for a voyage, found in hindsight."""

import itertools

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.control.costs import OBJECTIVE_SCALE, Costs
from pccopt.errors import InputError, SolveError
from pccopt.optimize import hinged
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.steady import steady_state
from pccopt.ship.loads import as_loads
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario, require_scenario
from pccopt.ship.schedule import schedule_of
from pccopt.ship.sensors import TANK

_CHUNK_SAMPLES = 2000
_NUDGE = 1e-5
# Where the search may start, as shares of each input's range.
_SHIP_GRID = np.array(list(itertools.product((0, 1 / 3, 2 / 3, 1), (0, 0.5), (0, 1))))
_VESSEL_GRID = np.array(list(itertools.product((0.15, 0.45, 0.8), (0, 0.5), (0.3, 0.6), (1,))))


def best_constant_inputs(scenario: Scenario, loads: ArrayLike) -> Array:
    """The constant inputs that cost least over these loads on the exact plant, in hindsight.

    It starts where `closed_loop` does, and meets the limits at the same penalties.

    Args:
        scenario: The plant, its limits and the prices.
        loads: The load in each sample, from 0 to 1.

    Returns:
        The inputs, in the order of the model's `input_names`.

    Raises:
        InputError: An argument cannot be used, or no constant inputs lie within the bounds.
        SolveError: The search failed.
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
    costs = Costs.at(
        terms, model, start, conditions, schedule_of(periods) | plants,
        counted=len(loads), move_penalties=np.zeros((1, len(lower))), unit=1.0,
    )  # fmt: skip
    template = model.dae_parameters(conditions, plants)
    unloadings = {sample for sample in scenario.unloadings if sample < len(loads)}
    firsts = sorted({*range(0, len(loads), _CHUNK_SAMPLES), *unloadings})

    def mean_costs(shares: Array) -> Array:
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
            kept, states = model.sweep_to_end(states, rows, keep=terms.stage.states)
            points = terms.stage.points(
                kept, rows[..., : conditions.shape[1]], costs.constants[chunk]
            )
            parts.append(terms.stage.values.each(points))
        values = np.concatenate(parts, axis=1)
        charges = (costs.prices * costs.overshoot(values))[:, costs.prices > 0]
        return np.column_stack([values[..., -1].sum(axis=1), charges]) / len(loads)

    try:
        if model.is_vessel:
            at_peak = controller.steady_optimum(loads.max()).inputs
            span = np.where(upper > lower, upper - lower, np.inf)
            share = _vessel_shares(mean_costs, np.clip((at_peak - lower) / span, 0, 1))
        else:
            share = _ship_shares(mean_costs)
    except SolveError as error:
        raise SolveError(f"the search for the best constant inputs failed: {error}") from None
    best: Array = lower + share * (upper - lower)
    return best


def _ship_shares(mean_costs: hinged.Terms) -> Array:
    def objectives(shares: Array) -> Array:
        total = hinged.total(mean_costs(shares))
        return OBJECTIVE_SCALE * np.where(np.isfinite(total), total, 1e6)

    def with_gradient(share: Array) -> tuple[float, Array]:
        values = objectives(share + _NUDGE * np.eye(len(share) + 1, len(share), k=-1))
        return values[0], (values[1:] - values[0]) / _NUDGE

    on_grid = objectives(_SHIP_GRID)
    result = scipy.optimize.minimize(
        with_gradient, _SHIP_GRID[on_grid.argmin()], jac=True, method="SLSQP",
        bounds=[(0, 1)] * _SHIP_GRID.shape[1],
        options={"ftol": 1e-5, "maxiter": 60},
    )  # fmt: skip
    if not result.success or result.fun > min(on_grid.min() + 1e-6, 1e8):
        raise SolveError(result.message)
    return np.array(np.clip(result.x, 0, 1))


def _vessel_shares(mean_costs: hinged.Terms, likely: Array) -> Array:
    """A plant at rest has no slopes, so it is compared with the best that runs."""
    starts = np.vstack([_VESSEL_GRID, likely]) if likely.any() else _VESSEL_GRID
    start = starts[hinged.total(mean_costs(starts)).argmin()]
    found = np.array([0 * start, hinged.descend(mean_costs, start)])
    return np.array(found[hinged.total(mean_costs(found)).argmin()])
