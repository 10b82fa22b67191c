"""MPC over the next hours, at the prices and set-points that the plan has for them."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.costs import OBJECTIVE_SCALE, FinalPrice
from pccopt.control.decision import Decision
from pccopt.control.problem import Problem
from pccopt.control.solvers.named import sqp_bfgs
from pccopt.control.solvers.sqp import Sqp
from pccopt.errors import SolveError
from pccopt.plant.ledger import FUEL
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.limits import TANK_LIMIT
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario
from pccopt.ship.schedule import tracking_schedule

# In kg/s of fuel, for an input that deviates by its whole range. The cost is nearly flat
# along the Pareto front, so without this a small error in a price would move the plant a long way.
_REGULARISATION = 0.05
_RETRIES = 2
# A solve stops when a step would gain less than this share of the fuel. The next one goes on from
# its solution.
_LEAST_GAIN = 1e-3


def economic_solver(timeline: Mapping[str, Array]) -> Sqp:
    """The default for a plan with this timeline."""
    solver = sqp_bfgs()
    fuel_kg_per_s = timeline[FUEL].sum() / max(timeline["running_share"].sum(), 1)
    # One digit, as a run that is resumed compares it.
    solver.cost_tolerance = (
        float(f"{_LEAST_GAIN * OBJECTIVE_SCALE * fuel_kg_per_s:.0e}") or solver.cost_tolerance
    )
    return solver


class Reference(NamedTuple):
    """The plan in each sample of a horizon. The state and its costate are those of the last."""

    marginal_fuel: Array
    outputs: Array
    inputs: Array
    state: Array
    costate: Array


class LowerLevelMPC(EconomicMPC):
    """Minimises the fuel less the marginal value of what is stored, or tracks the reference.

    That value, in kg of fuel, holds the carbon price and the shadow prices of target and tank.
    """

    reference: Reference
    _cost_parts = ("tracking", "running")

    def __init__(
        self, scenario: Scenario, model: PhysicalModel, *, tracks: bool, **options: Any
    ) -> None:
        if options.get("solver") is None:
            options["solver"] = sqp_bfgs()
        if options.get("hold") is not None:
            as_integer(options["hold"], "hold")  # a plan's horizon shrinks by whole intervals
        super().__init__(scenario, model, price_final_state=not tracks, **options)
        self.tracks, self._most_moves = tracks, self.moves

    def set_reference(self, reference: Reference) -> None:
        """The horizon ends where the reference does."""
        self.reference = reference
        self.moves = min(self._most_moves, -(-len(reference.marginal_fuel) // self.hold))

    def _held(self, rows: Array) -> Array:
        return rows[np.minimum(np.arange(self.horizon_samples), len(rows) - 1)]

    @property
    def reference_moves(self) -> Array:
        return self._held(self.reference.inputs)[:: self.hold]

    def _schedule(self, sample: int, forecast: Array) -> Mapping[str, Array]:
        reference, tracking, ones = self.reference, self.scenario.tracking, np.ones(len(forecast))
        targets = self._held(np.hstack([reference.outputs, reference.inputs]))
        spans = np.ptp(self.scenario.periods_at(sample, 1)[0].limits.input_bounds(), axis=0)
        weights = np.append(
            0 * reference.outputs[0], _REGULARISATION / np.where(spans > 0, spans, np.inf) ** 2
        )
        if self.tracks:
            weights = np.append(tracking.output_weights, tracking.input_weights) / 10
        return {
            **super()._schedule(sample, forecast),
            **tracking_schedule(self.model.equations.ledger, weights.tolist(), targets),
            "ledger.co2_price": 0 * ones,
            f"ledger.{TANK_LIMIT.parameter_names[1]}": 0 * ones,
            "ledger.fuel_price": ones * (not self.tracks),
            "ledger.boiler_surcharge": 0 * ones,
            "ledger.storing_price": -self._held(reference.marginal_fuel) * (not self.tracks),
        }

    def _final_price(self, sample: int, disturbances: Array) -> FinalPrice:
        return FinalPrice(self.reference.costate / self.model.sample_s, self.reference.state)

    def _shifted(self, sample: int, previous: Array, moves: int) -> tuple[Array, None, None]:
        """Warm-start with the last solution's deviations from its reference."""
        if "plan" not in self.memory:
            return self.reference_moves[:moves], None, None
        deviations = super()._shifted(sample, previous, moves)[0]
        return self.reference_moves[:moves] + deviations, None, None

    def step(self, *arguments: Any, **options: Any) -> Decision:
        """Retry on finer grids: a state far from the model's own starts a violent transient."""
        for _ in range(_RETRIES):
            with contextlib.suppress(SolveError):
                return super().step(*arguments, **options)
            self.model = self.model.with_elements(self.model.elements + 1)
        return super().step(*arguments, **options)

    def keep_deviations(self) -> None:
        """After a solve, remember its deviations from the reference instead of its inputs."""
        self.memory["plan"] = self.memory["plan"] - self.reference_moves

    def problem(  # type: ignore[override]
        self, state: ArrayLike, loads: ArrayLike, sample: int = 0, *, last: bool = False
    ) -> Problem:
        """The plan does the starting and stopping, and prices the state to the voyage's end."""
        return Controller.problem(self, state, self._forecast(loads, sample), sample)
