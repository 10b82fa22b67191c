"""A semi-explicit index-1 DAE, with consistent initialisation and a steady-state solver."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import casadi
import numpy as np
import scipy.sparse

from pccopt.arrays import Array, Mask
from pccopt.errors import SolveError
from pccopt.integrate.newton import solve_linear
from pccopt.integrate.substitution import substituted
from pccopt.symbolic.evaluator import Evaluator, Linearisation

# A state's scale is raised to its magnitude over this, once the state has grown that large.
MAX_STATE_OVER_SCALE = 16.0
MAX_NEWTON_STEP = 0.5  # the most that a damped Newton step moves any state, relative to its scale
# After this many Newton iterations, that limit grows by `Dae.step_growth` in each iteration.
DAMPED_ITERATIONS = 12
# The square root of machine precision: a smaller pivot does more harm than perturbing it.
_PIVOT_FLOOR = 1e-8
_MAX_ROW_OVER_PIVOT = 1e4
# Lengths of implicit Euler steps, in samples.
INSTANT = 2.5e-14  # so short that only the algebraic states move
_FIRST_STEP = 2.5e-3
_SETTLING_TIME = 2.5e7
_MAX_HOMOTOPY_STEPS = 40
# Terms that cancel leave rounding errors, so no state counts as smaller than this share of them.
_CANCELLATION = 1e-4
_ROUNDING_ERROR_DEPTH = 3  # how many equations those errors are propagated through


class DelayLine(NamedTuple):
    """Consecutive differential states that hold the values of `source` in the latest samples."""

    source: Any
    first: int
    length: int

    @property
    def states(self) -> slice:
        return slice(self.first, self.first + self.length)


@dataclass(frozen=True, eq=False)
class Dae:
    """The DAE M dw/dt = residuals(w, p), where the mass matrix M is diagonal with ones first.

    Attributes:
        states: The symbols w: the differential states, then the algebraic ones.
        parameters: The symbols p.
        residuals: One for each state. Its derivative in that state is the pivot in the sparse LU.
        differential: The number of differential states.
        scale: A typical magnitude of each state.
        row_scale: How much each residual changes if the states change by their `scale`.
        order: The elimination order of the pivots.
        controls: The number of leading parameters that sensitivities are computed for.
        guards: Lower and upper bounds of the states. They only steer Newton's method towards the
            physical root, and are not constraints.
        step_growth: How fast Newton's damping is relaxed. It is 1 if the modeller stated all
            scales, as a root far beyond those is seldom physical.
        fixed_scales: Whether `scale` serves every trajectory, instead of being adapted to each.
        period: The sample time of a discrete-time model or of delay lines, and else 0.
        is_discrete: Whether a sample is by definition one explicit Euler step of length `period`.
        lines: The delay lines, newest value first. Their residuals are (predecessor - state) /
            `period`, which is exact in steady states and in discrete time. In continuous time,
            integrators shift them at the start of each sample instead.
    """

    states: Any
    parameters: Any
    residuals: Any
    differential: int
    scale: Array
    row_scale: Array
    order: tuple[int, ...] = ()
    controls: int = 0
    newton_bounds: Array | None = None
    step_growth: float = 1.0
    fixed_scales: bool = False
    period: float = 0.0
    is_discrete: bool = False
    lines: tuple[DelayLine, ...] = ()

    @property
    def shifted_lines(self) -> tuple[DelayLine, ...]:
        """The delay lines of a continuous-time model."""
        return () if self.is_discrete else self.lines

    def shifted(self, states: Array) -> Array:
        """These states once a sample has begun, but for the first state of each delay line."""
        states = states.copy()
        for _, first, length in self.shifted_lines:
            states[..., first + 1 : first + length] = states[..., first : first + length - 1]
        return states

    def residuals_within_sample(self) -> Any:
        """The residuals, with zero rates for what the delay lines' shift has set."""
        residuals = casadi.densify(self.residuals)
        for _, first, length in self.shifted_lines:
            residuals[first + 1 : first + length] = 0
        return residuals

    @property
    def original(self) -> Self:
        """The DAE that this is a rescaled copy of, or else itself. They share compiled code."""
        found: Self = vars(self).get("_original", self)
        return found

    def rescaled(
        self, scale: Array, points: Sequence[tuple[Array, Array]] = (), sample: float = 1.0
    ) -> Self:
        """A copy with other scales. `row_scale` is evaluated at the (state, parameters) points."""
        row_scale = self.row_scale * scale / self.scale
        if points:
            jacobians = [abs(self.linearise(*point)[1]) for point in points]
            found = np.median([each @ scale for each in jacobians], axis=0)
            # A floor above the true pivot would shorten Newton's steps until they seem converged.
            pivots = np.median([each.diagonal() for each in jacobians], axis=0) + self.mass / sample
            found = np.where(
                pivots > 0, np.minimum(found, _MAX_ROW_OVER_PIVOT * pivots * scale), found
            )
            row_scale = np.where(np.isfinite(found) & (found > 0), found, row_scale)
        changed = replace(self, scale=scale, row_scale=row_scale)
        vars(changed).update(_original=self.original, linearise=self.linearise)
        return changed

    @np.errstate(all="ignore")
    def local_sizes(self, state: Array, parameters: Array, sample: float) -> tuple[Array, Mask]:
        """Each state's magnitude, but no less than the rounding errors of its equation allow.

        Also returns which differential states have a positive diagonal entry in the Jacobian.
        """
        residuals, jacobian = self.linearise(state, parameters)
        jacobian.data[~np.isfinite(jacobian.data)] = 0
        diagonal, magnitudes = jacobian.diagonal(), np.abs(state)
        terms = abs(jacobian) @ magnitudes + np.abs(residuals - jacobian @ state)
        own, couplings = np.abs(diagonal) + self.mass / sample, abs(jacobian)
        floors = np.nan_to_num(_CANCELLATION * terms / own, posinf=0)
        for _ in range(_ROUNDING_ERROR_DEPTH):
            noisy = np.where(floors > magnitudes, floors, 0)
            if not noisy.any():
                break
            passed_on = (couplings @ noisy - np.abs(diagonal) * noisy) / own
            floors = np.maximum(floors, np.nan_to_num(passed_on, posinf=0))
        return np.maximum(magnitudes, floors), self.mass * diagonal > 0

    @property
    def size(self) -> int:
        return len(self.scale)

    @property
    def bounds(self) -> Array:
        return (
            np.outer([-np.inf, np.inf], np.ones(self.size))
            if self.newton_bounds is None
            else self.newton_bounds
        )

    @property
    def pivot_floors(self) -> Array:
        return _PIVOT_FLOOR * self.row_scale / self.scale

    @functools.cached_property
    def mass(self) -> Array:
        return (np.arange(self.size) < self.differential).astype(float)

    def function(self, *results: Any) -> Any:
        return casadi.Function("f", [self.states, self.parameters], list(results))

    @functools.cached_property
    def linearise(self) -> Linearisation:
        """A function of (state, parameters) that gives the residuals and their state Jacobian."""
        return Linearisation([self.states, self.parameters], self.residuals, self.states)

    @functools.cached_property
    def explicit_states(self) -> tuple[Evaluator, bool]:
        """`substituted`, as a function of (state, parameters)."""
        solved, is_complete = substituted(self.states, self.residuals, self.differential)
        return Evaluator([self.states, self.parameters], [casadi.densify(solved)]), is_complete

    def euler_step(
        self, start: Array, parameters: Array, length: float, offset: Array | float = 0.0
    ) -> Array | None:
        """One implicit Euler step by damped Newton iterations, or None if they fail.

        `offset` is subtracted from the residuals.
        """
        mass_term = scipy.sparse.diags_array(self.mass / length, format="csc")
        state, taken = start.copy(), None
        for iteration in range(30):
            residual, jacobian = self.linearise(state, parameters)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian.data).all()):
                if taken is None:
                    return None
                taken /= 2
                state -= taken
                continue
            scale = np.maximum(self.scale, np.abs(state) / MAX_STATE_OVER_SCALE)
            defect = residual - offset - self.mass * (state - start) / length
            change = solve_linear(mass_term - jacobian, defect, scale)
            if change is None:
                return None
            size = np.abs(change / scale).max()
            max_step = MAX_NEWTON_STEP * self.step_growth ** max(0, iteration - DAMPED_ITERATIONS)
            taken = change * min(1.0, max_step / max(size, 1e-300))
            state += taken
            if size < 1e-8:
                return state
        return None

    def consistent(self, state: Array, parameters: Array, sample: float) -> Array | None:
        """Consistent initialisation: the state with its algebraic part solved, or None.

        If Newton's method fails, a Newton homotopy removes the initial residual gradually.
        """
        if self.is_discrete:
            formulas, is_complete = self.original.explicit_states
            found = formulas(state, parameters)[0]
            if is_complete:
                return found if np.isfinite(found).all() else None
            state = np.where(np.isfinite(found), found, state)
        solved = self.euler_step(state, parameters, INSTANT * sample)
        if solved is not None:
            return solved
        initial, left, step = self.linearise(state, parameters)[0] * (1 - self.mass), 1.0, 0.25
        for _ in range(_MAX_HOMOTOPY_STEPS if np.isfinite(initial).all() else 0):
            step = min(step, left)
            solved = self.euler_step(state, parameters, INSTANT * sample, (left - step) * initial)
            if solved is None:
                step /= 4
            elif step == left:
                return solved
            else:
                state, left, step = solved, left - step, 2 * step
        return None

    def integrate_coarsely(
        self, start: Array, parameters: Array, duration: float, sample: float
    ) -> Array:
        """Integrate coarsely by implicit Euler steps, which grow while they succeed."""
        state, elapsed, length = start, 0.0, min(duration, _FIRST_STEP * sample)
        for _ in range(400):
            stepped = self.euler_step(state, parameters, length)
            if stepped is None and state is start:
                consistent = self.consistent(start, parameters, sample)
                state = start.copy() if consistent is None else consistent
            if stepped is None:
                length /= 6
                if length < 1e3 * INSTANT * sample:
                    break
                continue
            state, elapsed = stepped, elapsed + length
            if elapsed >= duration * (1 - 1e-12):
                return state
            length = min(4 * length, duration - elapsed)
        raise SolveError(
            f"the equations have no solution beyond time {elapsed:.3g} at these inputs"
        )

    def steady_state(
        self, guess: Array, parameters: Array, sample: float, *, near: bool = False
    ) -> Array:
        """A steady state, by pseudo-transient continuation from the guess.

        With `near`, Newton's method is tried first, which finds unstable steady states too. The
        step stays finite, so that pure integrators do not make the Jacobian singular.
        """
        state = self.euler_step(guess, parameters, _SETTLING_TIME * sample) if near else None
        if state is None:
            return self.integrate_coarsely(guess, parameters, _SETTLING_TIME * sample, sample)
        # One step leaves the slowest states short by their time constant over its length.
        closer = self.euler_step(state, parameters, _SETTLING_TIME * sample)
        return state if closer is None else closer
