"""What every model offers: names, simulation by IDAS, steady states, and the batch kernel."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike
from pyomo.environ import units

from pccopt.arguments import as_integer, as_numbers, as_rows, by_name, described
from pccopt.errors import InputError, SolveError, suggest
from pccopt.numerics.arrays import Array, Indices
from pccopt.numerics.idas import Idas
from pccopt.numerics.radau import TIGHT, Radau
from pccopt.numerics.threads import in_parallel
from pccopt.numerics.tolerances import StateSizes
from pccopt.system.correction import Correction
from pccopt.system.equations import Equations, Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.rescaling import Rescalable

# Enough to rank samples: the error that remains is about a tenth of the last Newton step.
_LOOSE = 1e-4
_NUMBERS_IN_CACHE = 2**17


class Uncertainty(NamedTuple):
    """What a filter assumes unless it is told: standard deviations, over each typical size."""

    of_states: Array
    state_drift: Array  # in one sample
    of_parameters: float
    parameter_drift: float
    amounts: Indices  # the states that an update must not take below zero


class Model(Rescalable):
    """Equations, with numbers for their parameters and the length of a sample.

    Attributes:
        state_names: What a state vector holds: the differential states, then the algebraic ones.
        differential_names: The first of those.
        input_names: The inputs, which a row of conditions holds first.
        disturbance_names: The disturbances, which follow them.
        state_scale: A typical size of each state.
        sample: How long each row of conditions lasts, in the model's unit of time.
    """

    def __init__(self, equations: Equations, sample: float, tolerance: float = 1e-7) -> None:
        self.sample, self._tolerance = sample, tolerance
        self.state_names, self.state_scale = equations.names, equations.dae.scale
        self.differential_names = equations.names[: equations.dae.differential]
        self.input_names, self.disturbance_names = (
            equations.input_names,
            equations.disturbance_names,
        )
        self._adopt(equations)

    def _adopt(self, equations: Equations) -> None:
        """Take these equations, which have the same names as any before."""
        self.equations = equations
        self._idas = Idas(equations.dae, self.sample, self._tolerance, equations.slaved_algebraic)
        vars(self).pop("radau", None)

    def constants(self, names: Sequence[str]) -> Array:
        """The present values of these parameters."""
        raise NotImplementedError

    def with_parameters(self, **changes: float) -> Self:
        raise NotImplementedError

    def parameter_range(self, name: str) -> tuple[float, float, float]:
        """The lowest and highest values that an estimate may take, and its typical size."""
        raise NotImplementedError

    @property
    def condition_keys(self) -> tuple[str, ...]:
        """What a table calls the inputs and the disturbances."""
        return self.equations.reading.conditions

    def name_of(self, given: Any, what: str) -> str:
        """The name of one Pyomo component, entry or slice. A name is returned as it is."""
        return self.equations.reading.catalogue.name_of(given, what)

    def named(self, given: Any, what: str) -> Any:
        """A table with labels as a dict by name, even if they are components. Else unchanged."""
        labelled = by_name(given, what)
        if labelled is None:
            return given
        found = {self.name_of(key, f"a label of {what}"): each for key, each in labelled.items()}
        if len(found) < len(labelled):
            raise InputError(f"{what} gives one quantity twice")
        return found

    def index(self, state_name: str) -> int:
        """Where a state such as `absorber.gas_temperature.1` stands in a state vector."""
        state_name = self.name_of(state_name, "state_name")
        if state_name not in self.state_names:
            raise InputError(f"no state {state_name!r}; {suggest(state_name, self.state_names)}")
        return self.state_names.index(state_name)

    def checked_state(self, state: ArrayLike) -> Array:
        state = self.named(state, "a state")
        if isinstance(state, Mapping):
            return as_rows(state, self.state_names, "a state")
        values = as_numbers(state, "a state")
        if values.shape[-1:] != (len(self.state_names),) or not np.isfinite(values).all():
            raise InputError(f"a state must hold {len(self.state_names)} finite numbers")
        return values

    def one_state(self, state: ArrayLike, what: str) -> Array:
        values = self.checked_state(state)
        if values.ndim > 1:
            raise InputError(f"{what} must be one state, and not {len(values)} rows")
        return values

    @property
    def time_unit(self) -> str | None:
        """By the Pyomo model's `time_units`, if it declares them."""
        declared = getattr(self.equations.reading.catalogue.model, "time_units", None)
        return None if declared is None else str(declared)

    def expected(self, name: str) -> tuple[str | None, float, float]:
        """A quantity's unit, if it has one, and the least and the most that a log can hold."""
        unit = str(units.get_units(self.equations.reading.entry(name)))
        return (
            None if unit in ("None", "dimensionless") else unit,
            0 if unit == "K" else -np.inf,
            np.inf,
        )

    def checked_conditions(self, conditions: ArrayLike) -> Array:
        what = "the conditions"
        return as_rows(self.named(conditions, what), self.equations.reading.conditions, what)

    def dae_parameters(self, conditions: Array, varied: Mapping[str, Array] | None = None) -> Array:
        """Each row of conditions, then the parameters. `varied` replaces some, row by row."""
        names, width = self.equations.parameter_names, conditions.shape[-1]
        rows = np.empty((*conditions.shape[:-1], width + len(names)))
        rows[..., :width], rows[..., width:] = conditions, self.constants(names)
        for name, values in (varied or {}).items():
            if name in names:
                rows[..., width + names.index(name)] = values
        return rows

    def _one_run(self, start: ArrayLike, conditions: ArrayLike) -> tuple[Array, Array]:
        state, given = self.checked_state(start), np.atleast_2d(self.checked_conditions(conditions))
        if (state.ndim, given.ndim) != (1, 2):
            raise InputError("give one state, and a row of conditions for each sample")
        return state, self.dae_parameters(given)

    def _one_row(self, conditions: ArrayLike) -> Array:
        row = self.checked_conditions(conditions)
        if row.size != row.shape[-1]:
            raise InputError("a steady state takes one row of conditions")
        return self.dae_parameters(row.ravel())

    def simulate(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """Integrate the equations with IDAS, which adapts its steps and its order.

        Args:
            start: The state before the first sample. Its algebraic part is only a guess.
            conditions: A row for each sample: the inputs, then the disturbances. A mapping from
                their names to numbers or columns will do too.

        Returns:
            The state at the end of each sample.
        """
        return self._idas.run(*self._one_run(start, conditions))

    def simulate_densely(self, start: ArrayLike, conditions: ArrayLike, points: int) -> Array:
        """As `simulate`, at even times in each sample: (samples, points + 1, states).

        The first is just after the sample begins, with algebraic states that fit its row.
        """
        state, rows = self._one_run(start, conditions)
        path = self._idas.run(state, rows, points).reshape(len(rows), points, -1)
        starts = np.vstack([state, path[:-1, -1]])
        for k in range(len(rows)):
            if k == 0 or (rows[k] != rows[k - 1]).any():
                starts[k] = StateSizes(self.equations.dae, self.sample, state).consistent(
                    starts[k], rows[k]
                )
        return np.concatenate([starts[:, None], path], axis=1)

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """The steady state under one row of conditions.

        It is the one that the model settles at, or else the one `near` a guess, stable or not.
        """
        parameters = self._one_row(conditions)
        guess = self.first_guess() if near is None else self.one_state(near, "near")

        def settle(model: Model) -> tuple[Array, Array]:
            dae = model.equations.dae
            state = dae.settle(guess, parameters, self.sample, near=near is not None)
            return state, np.array([guess * dae.mass, state])

        return self.at_own_scales(settle, parameters[None])

    def initial_state(self) -> Array:
        """The state at the first time, under the present parameters."""
        return self.equations.start

    def first_guess(self) -> Array:
        return self.initial_state()

    def output_points(
        self,
        outputs: Outputs,
        states: Array,
        conditions: Array,
        given: Mapping[str, Array] | None = None,
    ) -> Array:
        """Where to evaluate outputs at whole states. `given` replaces some of their constants."""
        constants = self.output_constants(outputs, states.shape[:-1], given or {})
        return outputs.points(states[..., outputs.states], conditions, constants)

    def output_constants(
        self, outputs: Outputs, shape: tuple[int, ...], given: Mapping[str, Array]
    ) -> Array:
        constants = np.empty((*shape, len(outputs.constants)))
        own = [i for i, name in enumerate(outputs.constants) if name not in given]
        constants[..., own] = self.constants([outputs.constants[i] for i in own])
        for i, name in enumerate(outputs.constants):
            if name in given:
                constants[..., i] = given[name]
        return constants

    def value(self, quantity: Quantity, states: ArrayLike, conditions: ArrayLike) -> Array:
        """Any variable or expression of the model, at each state under its row of conditions.

        A quantity with indices besides time gets one more axis, which runs over them.
        """
        found = self.equations.quantities(quantity, "the quantity")
        outputs, given = Outputs(self.equations, list(found.values())), self.checked_state(states)
        rows = self.checked_conditions(conditions)
        if rows.shape[:-1] not in ((), (1,), given.shape[:-1]):
            raise InputError("give one row of conditions, or one for each state")
        values = outputs.values.each(self.output_points(outputs, given, rows))
        return values[..., 0] if len(found) == 1 else values

    def to_casadi(self) -> casadi.Function:
        """The equations as a CasADi function of a state and a row of conditions.

        It gives the rates of the differential states, then residuals of about unit size that are
        zero where the algebraic states fit. The parameters are folded in at their present values.
        """
        dae, width = self.equations.dae, len(self.equations.reading.conditions)
        conditions, constants = dae.parameters[:width, 0], dae.parameters[width:, 0]
        numbers = casadi.SX(self.constants(self.equations.parameter_names))
        residuals = casadi.substitute(dae.residuals, constants, numbers)
        residuals = casadi.cse(residuals / np.where(dae.mass > 0, 1, dae.row_scale))
        return casadi.Function("equations", [dae.states, conditions], [residuals])


class DiscreteModel(Model):
    """A model under Radau collocation, on the compiled kernel. Controllers predict with it.

    Attributes:
        elements: Finite elements in each sample.
        points: Radau points in each element, for an order of 2 * points - 1.
    """

    correction: Correction | None = None
    known_stable = False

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

    @functools.cached_property
    def radau(self) -> Radau:
        dae, patient = self.equations.dae, not self.equations.splits_steps
        return Radau(dae, self.sample, self.elements, self.points, patient=patient)

    def with_elements(self, elements: int) -> Self:
        """A copy on another grid, unless a correction that was learnt on this one forbids it."""
        if self.correction is not None:
            return self
        changed = copy.copy(self)
        changed.elements = elements
        vars(changed).pop("radau", None)
        return changed

    @property
    def physics(self) -> "DiscreteModel":
        """The model without any networks."""
        return self

    def check_range(self, state: Array) -> bool:
        """Warn, and return False, if the state is far from what the model was trained on."""
        return True

    def is_outside_data(self, state: Array, conditions: Array) -> bool | None:
        """Whether the networks give way to the physics here. None for a model without any."""
        return None

    def for_state(self, state: Array) -> "DiscreteModel":
        """What to predict with from here: outside their training range, networks do harm."""
        return self if self.check_range(state) else self.physics

    def uncertainty(self) -> Uncertainty:
        ones = np.ones(len(self.differential_names))
        return Uncertainty(0.03 * ones, 1e-3 * ones, 0.1, 2e-3, np.empty(0, dtype=int))

    def is_informative(self, name: str) -> bool:
        """Whether a fit should use the readings of this quantity."""
        return True

    def start_of_log(self, logged: Array, conditions: Array, near: Array | None = None) -> Array:
        """Where a fit starts an episode, given its first state with NaN for what is not known.

        `near` is where it started with other parameters.
        """
        return np.where(np.isnan(logged), self.initial_state(), logged)

    def advance(self, starts: Array, rows: Array, *, rough: bool = False) -> tuple[Array, Array]:
        """Each item's state after each of its samples, and its stages. NaN where it failed."""
        tolerance = _LOOSE if rough else TIGHT
        if self.correction is None:
            stages = self.radau.advance(starts, rows, tolerance)
            return stages[:, :, -1], stages
        ends, parts = np.empty((*rows.shape[:2], starts.shape[1])), []
        for k in range(rows.shape[1]):
            parts.append(self.radau.advance(starts, rows[:, k : k + 1], tolerance))
            ends[:, k] = parts[-1][:, 0, -1]
            self.correction.apply(ends[:, k], starts, rows[:, k], rough=rough)
            starts = ends[:, k]
        return ends, parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _ends(self, starts: Array, rows: Array, rough: bool) -> Array:
        if self.equations.splits_steps and self.correction is None:
            return self.radau.follow(starts, rows, _LOOSE if rough else TIGHT)
        return self.advance(starts, rows, rough=rough)[0]

    def sweep_to_end(
        self, starts: Array, rows: Array, *, keep: Indices | slice, rough: bool = False
    ) -> tuple[Array, Array]:
        """Roll a batch out on all cores: some states after each sample, and all after the last.

        A diverged rollout turns NaN.
        """
        self.radau  # noqa: B018  (compile before the threads start)
        kept = np.empty((*rows.shape[:2], starts[:, keep].shape[1]))

        def roll(part: slice) -> Array:
            states = starts[part]
            length = max(1, _NUMBERS_IN_CACHE // (states.size * self.elements * self.points))
            length = length if self.correction is None else 1  # joining stages would be wasted
            for first in range(0, rows.shape[1], length):
                span = slice(first, first + length)
                ends = self._ends(states, rows[part, span], rough)
                states, kept[part, span] = ends[:, -1], ends[..., keep]
            return states

        return kept, in_parallel(roll, len(starts))

    def sweep(self, starts: Array, rows: Array, *, keep: Indices | slice = slice(None)) -> Array:
        return self.sweep_to_end(starts, rows, keep=keep)[0]

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """The state after each sample, by the kernel.

        Args:
            start: One state, or one for each member of a batch.
            conditions: A row for each sample, or a batch of such tables, which run side by side.
        """
        given, state = np.atleast_2d(self.checked_conditions(conditions)), self.checked_state(start)
        rows = self.dae_parameters(given.reshape(math.prod(given.shape[:-2]), *given.shape[-2:]))
        if state.shape[:-1] not in ((), (1,), (len(rows),)):
            raise InputError("give one state, or one for each table of conditions")
        starts = np.broadcast_to(state, (len(rows), len(self.state_names)))

        def sweep(model: DiscreteModel) -> tuple[Array, Array]:
            ends = model.sweep(starts, rows)
            # One set of scales serves the whole batch, so it must suit the smallest member.
            peaks = np.abs(ends).max(axis=1)
            smallest = np.where(peaks > 0, peaks, np.inf).min(axis=0, keepdims=True)
            return ends, np.where(np.isinf(smallest), 0, smallest) * np.sign(ends[0, -1])

        ends = self.at_own_scales(sweep, rows[0, -1:])
        if not np.isfinite(ends).all():
            sample = int(np.argmin(np.isfinite(ends).all(axis=(0, 2))))
            raise SolveError(f"the model's equations have no solution in sample {sample}")
        return ends.reshape(*given.shape[:-1], -1)
