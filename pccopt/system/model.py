"""The discrete-time model: Radau collocation on the compiled batch integrator."""

import contextlib
import copy
import functools
import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, described
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError, SolveError
from pccopt.files import check_flag
from pccopt.integrate.radau import NEWTON_TOLERANCE, Radau
from pccopt.system.continuous import Model
from pccopt.system.correction import Correction
from pccopt.system.equations import Equations, Quantity
from pccopt.system.linearization import StateSpace, linearized
from pccopt.system.overview import DisplayedModel
from pccopt.system.step_jacobian import step_jacobian
from pccopt.threads import in_parallel

# Enough to rank sampled plans: the remaining error is about a tenth of the last Newton step.
_LOOSE_TOLERANCE = 1e-4
# Enough for a solver that stops at a share of the cost, and for the totals of a long run.
LOOSE_NEWTON_TOLERANCE = 1e-5
NUMBERS_IN_CACHE = 2**17
_integrator = functools.lru_cache(maxsize=64)(Radau)


class Uncertainty(NamedTuple):
    """A filter's default initial and process noise: standard deviations relative to the scales."""

    initial_state_std: Array
    state_process_noise: Array  # process noise in one sample
    initial_parameter_std: float
    parameter_process_noise: float
    amounts: Indices  # the states that an update must not take below zero


class DiscreteModel(DisplayedModel, Model):
    """A model under Radau collocation, on the compiled integrator. Controllers predict with it.

    Attributes:
        elements: Finite elements in each sample.
        points: Radau points in each element, for an order of 2 * points - 1.
    """

    correction: Correction | None = None
    _is_loose = False

    def __init__(
        self,
        equations: Equations,
        sample: float,
        elements: int,
        points: int,
        tolerance: float = 1e-7,
    ) -> None:
        super().__init__(equations, sample, tolerance)
        self.elements, self.points = int(elements), int(points)

    @staticmethod
    def check_grid(sample: float, elements: int, points: int) -> None:
        if not (isinstance(sample, Real) and 0 < float(sample) < np.inf):
            raise InputError(f"a model needs a positive sample, not {described(sample)}")
        as_integer(elements, "elements", at_most=1000)
        as_integer(points, "points", at_most=3)

    @property
    def radau(self) -> Radau:
        dae, finest_substeps = self.equations.dae, not self.equations.splits_steps
        return _integrator(
            dae, self.sample, self.elements, self.points, finest_substeps=finest_substeps
        )

    def with_elements(self, elements: int) -> Self:
        """A copy with other finite elements, unless a correction was learnt on the present ones."""
        if self.correction is not None:
            return self
        changed = copy.copy(self)
        changed.elements = as_integer(elements, "elements")
        return changed

    def _with_loose_newton(self) -> Self:
        """A copy for a user of few digits. Scales that adapt could be too coarse for that."""
        changed = copy.copy(self)
        changed._is_loose = self.equations.dae.fixed_scales
        return changed

    @property
    def physics(self) -> "DiscreteModel":
        """The model without any networks."""
        return self

    def check_range(self, state: Array) -> bool:
        """Warn, and return False, if the state is far from what the model was trained on."""
        return True

    def is_outside_data(self, state: Array, conditions: Array) -> bool | None:
        """Whether the networks are faded out here. None for a model without networks."""
        return None

    def for_state(self, state: Array) -> "DiscreteModel":
        """The model to predict with: the first-principles one outside the training range."""
        return self if self.check_range(state) else self.physics

    def uncertainty(self) -> Uncertainty:
        ones = np.ones(len(self.differential_names))
        return Uncertainty(0.03 * ones, 1e-3 * ones, 0.1, 2e-3, np.empty(0, dtype=int))

    def is_informative(self, name: str) -> bool:
        """Whether a fit should use the measurements of this quantity."""
        return True

    def start_of_log(self, logged: Array, conditions: Array, near: Array | None = None) -> Array:
        """The initial state of an episode in a fit, given its first row with NaN for unknowns.

        `near` is the initial state that was found for other parameters.
        """
        return np.where(np.isnan(logged), self.initial_state(), logged)

    def advance(self, starts: Array, rows: Array, *, loose: bool = False) -> tuple[Array, Array]:
        """Each item's state after each of its samples, and its stages. NaN where it failed."""
        tolerance = _LOOSE_TOLERANCE if loose else NEWTON_TOLERANCE
        if self.correction is None:
            stages = self.radau.advance(starts, rows, tolerance)
            return stages[:, :, -1], stages
        ends, parts = np.empty((*rows.shape[:2], starts.shape[1])), []
        for k in range(rows.shape[1]):
            parts.append(self.radau.advance(starts, rows[:, k : k + 1], tolerance))
            ends[:, k] = parts[-1][:, 0, -1]
            self.correction.apply(ends[:, k], starts, rows[:, k], loose=loose)
            starts = ends[:, k]
        return ends, parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _ends(self, starts: Array, rows: Array, loose: bool) -> Array:
        if self._is_loose and self.correction is None:
            stages = self.radau.try_advance(starts, rows, tolerance=LOOSE_NEWTON_TOLERANCE)
            if stages is not None:
                return stages[:, :, -1]
        if self.equations.splits_steps and self.correction is None:
            return self.radau.advance_splitting(
                starts, rows, _LOOSE_TOLERANCE if loose else NEWTON_TOLERANCE
            )
        return self.advance(starts, rows, loose=loose)[0]

    def batch_rollout_to_end(
        self, starts: Array, rows: Array, *, keep: Indices | slice, loose: bool = False
    ) -> tuple[Array, Array]:
        """Roll a batch out on all cores: the `keep` states of each sample, and the final state.

        A diverged rollout turns NaN.
        """
        self.radau  # noqa: B018  (compile before the threads start)
        kept = np.empty((*rows.shape[:2], starts[:, keep].shape[1]))

        def roll(part: slice) -> Array:
            states = starts[part]
            length = max(1, NUMBERS_IN_CACHE // (states.size * self.elements * self.points))
            length = length if self.correction is None else 1  # joining stages would be wasted
            for first in range(0, rows.shape[1], length):
                span = slice(first, first + length)
                ends = self._ends(states, rows[part, span], loose)
                states, kept[part, span] = ends[:, -1], ends[..., keep]
            return states

        return kept, in_parallel(roll, len(starts))

    def batch_rollout(
        self, starts: Array, rows: Array, *, keep: Indices | slice = slice(None)
    ) -> Array:
        return self.batch_rollout_to_end(starts, rows, keep=keep)[0]

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """Simulate with the compiled fixed-step Radau integrator that controllers predict with.

        It can simulate a whole batch of input sequences in one call, on all cores. Its accuracy
        depends on the model's `elements` and `points`.

        Args:
            start: The initial state, with shape (states,), or a mapping by name. For a batch, it
                may also have shape (batch, states).
            conditions: The inputs and then the disturbances, with shape ([batch,] samples, inputs +
                disturbances), or a mapping or DataFrame by name.

        Returns:
            The state at the end of each sample, with shape ([batch,] samples, states).

        Raises:
            InputError: A name is unknown or missing, a shape is wrong, or a value is not finite.
            SolveError: The collocation equations have no solution. The message names the sample.

        Example:
            >>> system = pccopt.examples.load("van-der-pol").system
            >>> system.rollout(system.start, {"force": [0.0, 0.5], "set_point": 0}).round(3)
            array([[ 0.876, -0.494],
                   [ 0.565, -0.757]])
        """
        given, state = np.atleast_2d(self.checked_conditions(conditions)), self.checked_state(start)
        rows = self.dae_parameters(given.reshape(math.prod(given.shape[:-2]), *given.shape[-2:]))
        if state.shape[:-1] not in ((), (1,), (len(rows),)):
            raise InputError("give one state, or one for each table of inputs and disturbances")
        starts = np.broadcast_to(state, (len(rows), len(self.state_names)))

        def roll_out(model: DiscreteModel) -> tuple[Array, Array]:
            ends = model.batch_rollout(starts, rows)
            # One set of scales serves the whole batch, so it must suit the smallest member.
            peaks = np.abs(ends).max(axis=1)
            smallest = np.where(peaks > 0, peaks, np.inf).min(axis=0, keepdims=True)
            return ends, np.where(np.isinf(smallest), 0, smallest) * np.sign(ends[0, -1])

        ends = self.at_own_scales(roll_out, rows[0, -1:])
        if not (np.isfinite(ends[:, 0]).any() or self.equations.dae.fixed_scales):
            with contextlib.suppress(SolveError):
                suited, first = self.suited_to_start(starts[0], rows[0, 0])
                starts = np.where(self.equations.dae.mass > 0, starts, first)
                ends = suited.at_own_scales(roll_out, rows[0, -1:])
        if not np.isfinite(ends).all():
            sample = int(np.argmin(np.isfinite(ends).all(axis=(0, 2))))
            raise SolveError(f"the model's equations have no solution in sample {sample}")
        return ends.reshape(*given.shape[:-1], -1)

    def linearize(
        self,
        state: ArrayLike,
        row: ArrayLike = (),
        outputs: Sequence[Quantity] | None = None,
        *,
        discrete: bool = False,
    ) -> StateSpace:
        """Linearise the model at an operating point, with the algebraic states eliminated.

        Args:
            state: The state at the operating point, with shape (states,), or a mapping by name. It
                need not be a steady state. Its algebraic part is only an initial guess.
            row: The inputs and then the disturbances at that point, with shape (inputs +
                disturbances,), or a mapping by name.
            outputs: The outputs y, as variables, expressions, rules or names. By default they are
                the differential states.
            discrete: Whether to linearise one sample of `rollout`, which gives the discrete-time
                model x(k+1) = A x(k) + B u(k). This is required for a model in discrete time, with
                dead time, or with a learnt correction after each sample.

        Returns:
            The state-space matrices A, B, C and D, in continuous time unless `discrete` is set. The
            states are those of `differential_names`, and B and D have a column for each input.

        Raises:
            InputError: An argument is invalid, or the model has no continuous-time form.
            SolveError: The equations have no solution or no finite derivatives at this point.

        Example:
            >>> system = pccopt.examples.load("van-der-pol").system
            >>> A, B, C, D = system.linearize([0, 0], {"force": 0, "set_point": 0})
            >>> A.round(3)
            array([[ 0.,  1.],
                   [-1.,  1.]])
        """
        check_flag(discrete, "discrete")
        sampled = sorted(each.replace("_", " ") for each in self.features)
        sampled += ["a learnt correction after each sample"] * (self.correction is not None)
        if sampled and not discrete:
            raise InputError(
                f"a model with {' and '.join(sampled)} has no continuous-time matrices; "
                "pass discrete=True for those of one sample"
            )
        of_step = functools.partial(step_jacobian, self) if discrete else None
        return linearized(self, state, row, outputs, of_step)
