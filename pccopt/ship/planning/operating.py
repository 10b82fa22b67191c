"""Steady states with their sensitivities, each found by Newton's method from one nearby.

Nothing is compiled, so a first plan does not wait for the kernel.
"""

import functools
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.linalg

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.integrate.dae import MAX_NEWTON_STEP, Dae
from pccopt.plant.ledger import EQUIVALENT_FUEL, FUEL, STORED
from pccopt.ship.flowsheets.heat_supply import DUTY, GAS
from pccopt.ship.limits import PlantLimits
from pccopt.ship.models import PhysicalModel
from pccopt.symbolic.evaluator import Evaluator

# Each state leaks at this rate, which determines the tank's.
_LEAK_PER_S = 1e-12
_MAX_ITERATIONS = 8
_MAX_STEP_ITERATIONS = 16  # a step in time starts further from its solution
_CHORD_STEPS = 5
_STEP_TOLERANCE = 3e-5
_LEAST_STEP = 1 / 16


class OperatingPoint(NamedTuple):
    """A steady state.

    Attributes:
        sensitivities: The steady-state gains from the inputs to each output.
        state_sensitivities: The same for the states.
        by_state: Each output's gradient in the states that the outputs use.
        factors: The LU factors of the Jacobian, with the divisors of its rows.
    """

    conditions: Array
    state: Array
    values: dict[str, float]
    sensitivities: dict[str, Array]
    state_sensitivities: Array
    by_state: dict[str, Array]
    factors: Any

    def violations(self, limits: PlantLimits) -> tuple[Array, Array]:
        """The scaled violation of each steady-state limit, and its gradient in the inputs."""
        own, inputs = limits.steady_outputs(), self.state_sensitivities.shape[1]
        values = [e.sign * (self.values[e.output] - limits.bound_of(e)) / e.scale for e in own]
        gradients = [e.sign * self.sensitivities[e.output] / e.scale for e in own]
        return np.array(values), np.reshape(gradients, (len(own), inputs))


@functools.cache
def _residuals(dae: Dae) -> Evaluator:
    return Evaluator([dae.states, dae.parameters], [casadi.densify(dae.residuals)])


@functools.cache
def _by_inputs(dae: Dae) -> Evaluator:
    sensitivities = casadi.jacobian(dae.residuals, dae.parameters[: dae.controls])
    return Evaluator([dae.states, dae.parameters], [casadi.densify(sensitivities.T)])


class SteadyPlant:
    """The steady-state model of a plant, with the outputs `names` that a plan needs.

    `fuel` names the one that is traded against the CO2 stored.
    """

    def __init__(self, model: PhysicalModel) -> None:
        self.model, self._dae = model.with_still_tank(), model.equations.dae
        flowsheet, known = model.flowsheet, model.equations.derived_names
        limited = (each.output for each in flowsheet.output_limits)
        for_rules = (name for name in (GAS, DUTY) if name in known)
        self.fuel = EQUIVALENT_FUEL if EQUIVALENT_FUEL in known else FUEL
        names = (STORED, FUEL, self.fuel, *flowsheet.tracked_outputs, *limited, *for_rules)
        self.names = tuple(dict.fromkeys(names))
        self._outputs = model.equations.outputs(*self.names)
        self._constants = self.model.output_constants(self._outputs, (), {})
        self._parameters = self.model.constants(model.equations.parameter_names)

    def settled(self, conditions: Array) -> OperatingPoint:
        """The steady state that the plant settles at."""
        found = self.solve(conditions, self.model.steady_state(conditions))
        if found is None:
            raise SolveError("the plant's steady state has no derivatives at these inputs")
        return found

    def near(self, conditions: Array, other: OperatingPoint) -> OperatingPoint | None:
        """By Newton's method from a linear extrapolation of the other. None if that is too far."""
        moved = (conditions - other.conditions)[: self._dae.controls]
        return self.solve(conditions, other.state + other.state_sensitivities @ moved)

    def reached(self, conditions: Array, other: OperatingPoint) -> OperatingPoint:
        """By continuation from the other, which is quicker than settling."""
        way, left, step = conditions - other.conditions, 1.0, 1.0
        while step >= _LEAST_STEP:
            found = self.near(conditions - (left - step) * way, other)
            if found is None:
                step /= 2
            elif step == left:
                return found
            else:
                other, left, step = found, left - step, min(2 * step, left - step)
        return self.settled(conditions)

    def solve(self, conditions: Array, state: Array) -> OperatingPoint | None:
        """By Newton's method from this state."""
        parameters = np.append(conditions, self._parameters)
        found = self._newton(parameters, state)
        return found and self._linearised(conditions, found[0], parameters, found[1])

    def stepped(
        self, conditions: Array, state: Array, length_s: float, guess: Array | None = None
    ) -> Array | None:
        """The state after one implicit Euler step, if Newton's method converges soon."""
        parameters = np.append(conditions, self._parameters)
        found = self._newton(parameters, state if guess is None else guess, state, 1 / length_s)
        return found and found[0]

    def stepped_with_care(self, conditions: Array, state: Array, length_s: float) -> Array:
        """The same from consistent algebraic states, in as many parts as it takes."""
        parameters = np.append(conditions, self._parameters)
        return self._dae.integrate_coarsely(state, parameters, length_s, self.model.sample_s)

    @np.errstate(all="ignore")
    def _newton(
        self, parameters: Array, state: Array, start: Array | float = 0.0, per_s: float = 0.0
    ) -> tuple[Array, Any] | None:
        """The end of an implicit Euler step of 1 / `per_s`, with the last Jacobian's factors."""
        dae, inertia = self._dae, per_s * self._dae.mass
        for _ in range(_MAX_STEP_ITERATIONS if per_s else _MAX_ITERATIONS):
            residuals, sparse = dae.linearise(state, parameters)
            matrix = sparse.toarray()
            matrix[np.diag_indices(dae.differential)] -= _LEAK_PER_S + per_s
            matrix *= dae.scale
            sums = np.abs(matrix).sum(axis=1)
            if not (np.isfinite(residuals).all() and np.isfinite(sums).all() and sums.all()):
                return None
            *factors, singular = scipy.linalg.lapack.dgetrf(matrix / sums[:, None])
            defect = (residuals - inertia * (state - start)) / sums
            step = scipy.linalg.lapack.dgetrs(*factors, defect)[0]
            size = np.abs(step).max()
            if singular or not np.isfinite(size):
                return None
            state = state - dae.scale * step * MAX_NEWTON_STEP / max(size, MAX_NEWTON_STEP)
            if size < _STEP_TOLERANCE:
                return state, (factors, sums)
            for _ in range(_CHORD_STEPS):  # these cost a tenth of a Newton step
                defect = (_residuals(dae)(state, parameters)[0] - inertia * (state - start)) / sums
                step = scipy.linalg.lapack.dgetrs(*factors, defect)[0]
                if (
                    not 0.1 * _STEP_TOLERANCE
                    < np.abs(step).max()
                    < 0.5 * min(size, MAX_NEWTON_STEP)
                ):
                    break
                state, size = state - dae.scale * step, np.abs(step).max()
        return None

    def _linearised(
        self, conditions: Array, state: Array, parameters: Array, factors: Any
    ) -> OperatingPoint:
        dae, outputs, (lu, sums) = self._dae, self._outputs, factors
        input_jacobian = _by_inputs(dae)(state, parameters)[0].reshape(dae.size, -1) / sums[:, None]
        state_sensitivities = -dae.scale[:, None] * scipy.linalg.lu_solve(
            lu, input_jacobian, check_finite=False
        )
        point = outputs.points(state[outputs.states], conditions, self._constants)
        by_state, direct = np.split(outputs.dense_jacobians(point), [len(outputs.states)], axis=1)
        return OperatingPoint(
            conditions,
            state,
            dict(zip(self.names, outputs.values(point)[0].tolist(), strict=True)),
            dict(
                zip(
                    self.names, direct + by_state @ state_sensitivities[outputs.states], strict=True
                )
            ),
            state_sensitivities,
            dict(zip(self.names, by_state, strict=True)),
            factors,
        )

    def costate(self, point: OperatingPoint, weights: list[tuple[str, float]]) -> Array:
        """The adjoint: what a unit more of each state adds to the integral of weighted outputs."""
        dae, (lu, sums), gradient = self._dae, point.factors, np.zeros(self._dae.size)
        gradient[self._outputs.states] = sum(w * point.by_state[name] for name, w in weights)
        return np.array(-dae.mass * scipy.linalg.lu_solve(lu, gradient * dae.scale, trans=1) / sums)
