"""A semi-explicit DAE, and the implicit Euler steps that take it to a steady state."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import casadi
import numpy as np
import scipy.sparse

from pccopt.arrays import Array, Mask
from pccopt.errors import SolveError
from pccopt.integrate.newton import solve_linear
from pccopt.symbolic.evaluator import Linearisation

# A state that is this many times its scale sets a scale of its own.
OUTGROWN = 16.0
# A Newton step moves no state by more than this share of its scale. If that many steps have not
# arrived, each further one may be longer by the DAE's `stretch`.
LONGEST_STEP, PATIENT_ITERATIONS = 0.5, 12
# The square root of the rounding error: a smaller pivot does more harm than a change to it.
_PIVOT_FLOOR = 1e-8
_LARGEST_ROW = 1e4  # over its pivot
# In samples: a step in which nothing moves, the first step of a march, and time enough to settle.
INSTANT, _FIRST_STEP, _FOREVER = 2.5e-14, 2.5e-3, 2.5e7
_MOST_CONTINUATION_STEPS = 40
# Terms that cancel leave rounding errors, so no state counts as smaller than this share of them.
_CANCELLATION = 1e-4
_NOISE_PATH = 3  # how many equations those errors are followed through


@dataclass(frozen=True, eq=False)
class Dae:
    """The first `differential` residuals are the rates of as many states; the others are zero.

    Each residual is the pivot of the state in the same place, and the kernel eliminates them in
    `order`. `row_scale` is how far each residual moves if the states move by their `scale`.
    The first `controls` parameters are those that get derivatives. `guards` are the states' lower
    and upper bounds, which steer Newton's method towards the physical root and constrain nothing.
    """

    states: Any
    parameters: Any
    residuals: Any
    differential: int
    scale: Array
    row_scale: Array
    order: tuple[int, ...] = ()
    controls: int = 0
    guards: Array | None = None
    # Scales that the modeller chose are kept to: what lies that far beyond them is seldom physical.
    stretch: float = 1.0
    # Whether the scales are known to suit every trajectory, so that none needs scales of its own.
    fixed_scales: bool = False

    @property
    def original(self) -> Self:
        """The DAE that this is a rescaled copy of, or else itself. They share compiled code."""
        found: Self = vars(self).get("_original", self)
        return found

    def rescaled(
        self, scale: Array, points: Sequence[tuple[Array, Array]] = (), sample: float = 1.0
    ) -> Self:
        """A copy with other scales, whose `row_scale` suits these states and parameters."""
        row_scale = self.row_scale * scale / self.scale
        if points:
            jacobians = [abs(self.linearise(*point)[1]) for point in points]
            found = np.median([each @ scale for each in jacobians], axis=0)
            # A floor above the true pivot would shorten Newton's steps until they seem converged.
            pivots = np.median([each.diagonal() for each in jacobians], axis=0) + self.mass / sample
            found = np.where(pivots > 0, np.minimum(found, _LARGEST_ROW * pivots * scale), found)
            row_scale = np.where(np.isfinite(found) & (found > 0), found, row_scale)
        changed = replace(self, scale=scale, row_scale=row_scale)
        vars(changed).update(_original=self.original, linearise=self.linearise)
        return changed

    @np.errstate(all="ignore")
    def local_sizes(self, state: Array, parameters: Array, sample: float) -> tuple[Array, Mask]:
        """Each state's magnitude, raised to a share of what the other terms of its equation give.

        Also returns which differential states amplify themselves here.
        """
        residuals, jacobian = self.linearise(state, parameters)
        jacobian.data[~np.isfinite(jacobian.data)] = 0
        diagonal, magnitudes = jacobian.diagonal(), np.abs(state)
        terms = abs(jacobian) @ magnitudes + np.abs(residuals - jacobian @ state)
        own, couplings = np.abs(diagonal) + self.mass / sample, abs(jacobian)
        floors = np.nan_to_num(_CANCELLATION * terms / own, posinf=0)
        for _ in range(_NOISE_PATH):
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
            np.outer([-np.inf, np.inf], np.ones(self.size)) if self.guards is None else self.guards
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
        """Takes a state and parameters. Gives the residuals, and their Jacobian in the state."""
        return Linearisation([self.states, self.parameters], self.residuals, self.states)

    def euler_step(
        self, start: Array, parameters: Array, length: float, offset: Array | float = 0.0
    ) -> Array | None:
        """One implicit Euler step by damped Newton iterations, or None if they fail.

        `offset` is taken off the residuals.
        """
        inertia = scipy.sparse.diags_array(self.mass / length, format="csc")
        state, taken = start.copy(), None
        for iteration in range(30):
            residual, jacobian = self.linearise(state, parameters)
            if not (np.isfinite(residual).all() and np.isfinite(jacobian.data).all()):
                if taken is None:
                    return None
                taken /= 2
                state -= taken
                continue
            scale = np.maximum(self.scale, np.abs(state) / OUTGROWN)
            defect = residual - offset - self.mass * (state - start) / length
            change = solve_linear(inertia - jacobian, defect, scale)
            if change is None:
                return None
            size = np.abs(change / scale).max()
            longest = LONGEST_STEP * self.stretch ** max(0, iteration - PATIENT_ITERATIONS)
            taken = change * min(1.0, longest / max(size, 1e-300))
            state += taken
            if size < 1e-8:
                return state
        return None

    def consistent(self, state: Array, parameters: Array, sample: float) -> Array | None:
        """The state with its algebraic part solved, or None.

        If Newton's method fails, what is wrong at first is taken away a part at a time.
        """
        solved = self.euler_step(state, parameters, INSTANT * sample)
        if solved is not None:
            return solved
        wrong, left, step = self.linearise(state, parameters)[0] * (1 - self.mass), 1.0, 0.25
        for _ in range(_MOST_CONTINUATION_STEPS if np.isfinite(wrong).all() else 0):
            step = min(step, left)
            solved = self.euler_step(state, parameters, INSTANT * sample, (left - step) * wrong)
            if solved is None:
                step /= 4
            elif step == left:
                return solved
            else:
                state, left, step = solved, left - step, 2 * step
        return None

    def march(self, start: Array, parameters: Array, duration: float, sample: float) -> Array:
        """Follow the dynamics roughly, in steps that grow while they succeed."""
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

    def settle(
        self, guess: Array, parameters: Array, sample: float, *, near: bool = False
    ) -> Array:
        """The steady state that the dynamics reach or, if there is one, that `near` the guess.

        Finite steps keep idle states determined.
        """
        state = self.euler_step(guess, parameters, _FOREVER * sample) if near else None
        if state is None:
            return self.march(guess, parameters, _FOREVER * sample, sample)
        # One step leaves the slowest states short by their time constant over its length.
        closer = self.euler_step(state, parameters, _FOREVER * sample)
        return state if closer is None else closer
