"""Inputs settled in advance: any schedule, and the best constant inputs for a voyage."""

import hashlib
import itertools
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from pccopt.control.costs import StageCosts
from pccopt.control.shooting import OBJECTIVE_SCALE
from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.scenario import Scenario
from pccopt.voyage.steady import steady_state

_CHUNK_SAMPLES = 2000
_NUDGE = 1e-5


class OpenLoop:
    """Applies three constant inputs, or one row for each solve interval, whatever happens."""

    def __init__(self, inputs: ArrayLike) -> None:
        self.inputs = np.atleast_2d(np.array(inputs, dtype=float))
        if self.inputs.ndim != 2 or self.inputs.shape[1] != 3:
            raise InputError(
                "inputs are three numbers: solvent flow, turbine fuel and seawater flow"
            )

    def settings(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.inputs.tobytes()).hexdigest()[:16]
        constant = ", ".join(f"{each:.6g}" for each in self.inputs[0])
        return {"controller": "OpenLoop", "inputs": constant if len(self.inputs) == 1 else digest}


def best_constant_inputs(scenario: Scenario, loads: ArrayLike) -> Array:
    """The constant inputs that cost least over these loads on the exact plant, in hindsight.

    It starts where `closed_loop` does, and meets the limits at the same penalties.
    """
    loads = np.asarray(loads, dtype=float)
    model, periods = PhysicalModel.exact(scenario), scenario.periods_at(0, len(loads))
    start = steady_state(scenario, loads[0]).state
    bounds = np.array(
        [period.limits.input_bounds() for period in {id(p): p for p in periods}.values()]
    )
    lower, upper = bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)
    if (lower > upper).any():
        raise InputError("no constant inputs lie within the bounds for the whole voyage")
    costs = StageCosts.economic(periods, model.co2_produced(loads))
    models = {id(each): model.with_parameters(**dict(each.plant)) for each in scenario.periods}
    constants = np.array([models[id(period)].constants for period in periods])
    kept = model.equations.output_states
    no_inputs = np.zeros((len(loads), 3))
    template = np.column_stack([no_inputs, loads, constants])
    gains = model.equations.output_gains(template)

    def objectives(shares: Array) -> Array:
        inputs, states, outputs = (
            lower + shares * (upper - lower),
            np.tile(start, (len(shares), 1)),
            [],
        )
        for first in range(0, len(loads), _CHUNK_SAMPLES):
            rows = np.tile(template[first : first + _CHUNK_SAMPLES], (len(shares), 1, 1))
            rows[..., :3] = inputs[:, None]
            path = model.sweep(states, rows)
            states = path[:, -1]
            outputs.append(path[..., kept])
        scaled = np.concatenate(outputs, axis=1) * gains
        total = (costs.cost(scaled, inputs[:, None]) + costs.penalty(scaled)).mean(axis=1)
        return OBJECTIVE_SCALE * np.where(np.isfinite(total), total, 1e6)

    def with_gradient(share: Array) -> tuple[float, Array]:
        values = objectives(share + _NUDGE * np.eye(4, 3, k=-1))
        return values[0], (values[1:] - values[0]) / _NUDGE

    grid = np.array(list(itertools.product((0, 1 / 3, 2 / 3, 1), (0, 0.5), (0, 1))))
    on_grid = objectives(grid)
    result = scipy.optimize.minimize(
        with_gradient, grid[on_grid.argmin()], jac=True, method="SLSQP", bounds=[(0, 1)] * 3,
        options={"ftol": 1e-5, "maxiter": 60},
    )  # fmt: skip
    if not result.success or result.fun > min(on_grid.min() + 1e-6, 1e8):
        raise SolveError(f"the search for the best constant inputs failed: {result.message}")
    best: Array = lower + np.clip(result.x, 0, 1) * (upper - lower)
    return best
