"""The continuous-time model: names, simulation by IDAS, and steady states."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike
from pyomo.environ import units

from pccopt.arguments import as_integer, as_numbers, as_rows, by_name
from pccopt.arrays import Array, all_finite
from pccopt.errors import InputError, suggest
from pccopt.integrate.tolerances import StateSizes
from pccopt.system.equations import Equations, Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.rescaling import Rescalable
from pccopt.system.sampled_simulation import simulator


class Model(Rescalable):
    """The base class of `System` and the capture plant's models: a DAE with a sampling time.

    Do not construct it yourself. The constructor raises no error of its own.

    Args:
        equations: The equations that a subclass has read from a Pyomo model.
        sample: The sampling time, in the model's unit of time.
        tolerance: The relative tolerance of the adaptive integrator.

    Attributes:
        state_names: The entries of a state vector: the differential states, then the algebraic
            ones.
        differential_names: The names of the differential states.
        input_names: The names of the inputs, which come first in a row of `conditions`.
        disturbance_names: The names of the disturbances, which follow the inputs in that row.
        state_scale: A typical magnitude of each state, with shape (states,).
        sample: The sampling time, for which each row of inputs and disturbances is held.
        features: A frozenset that contains "discrete_time" and "dead_time" where they apply.
    """

    def __init__(self, equations: Equations, sample: float, tolerance: float = 1e-7) -> None:
        self.sample, self._tolerance = sample, tolerance
        self.state_names, self.input_names = equations.names, equations.input_names
        self.differential_names = equations.names[: equations.dae.differential]
        self.disturbance_names = equations.disturbance_names
        parsed = equations.parsed
        has = {"discrete_time": parsed.is_discrete, "dead_time": bool(parsed.delays)}
        self.features = frozenset(feature for feature in has if has[feature])
        self._adopt(equations)

    def _adopt(self, equations: Equations) -> None:
        """Switch to these equations, which have the same names as any earlier ones."""
        self.equations = equations
        self._idas = simulator(equations.dae, self.sample, self._tolerance)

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
        """The column names of the inputs and the disturbances in a table."""
        return self.equations.parsed.conditions

    def name_of(self, given: Any, what: str) -> str:
        """The name of one Pyomo component, entry or slice. A name is returned as it is."""
        return self.equations.parsed.catalogue.name_of(given, what)

    def named(self, given: Any, what: str) -> Any:
        """A labelled table as a dict by name, even if labels are components. Else unchanged."""
        if type(given) is dict and {str}.issuperset(map(type, given)):
            return dict(given)
        is_mapping = type(given) is not np.ndarray and isinstance(given, Mapping)
        labelled = given if is_mapping else by_name(given, what)  # its keys may not hash
        if labelled is None:
            return given
        self._check_time_index(given, what)
        found = {self.name_of(key, f"a label of {what}"): each for key, each in labelled.items()}
        if len(found) < len(labelled):
            raise InputError(f"{what} gives one quantity twice")
        return found

    def _check_time_index(self, table: Any, what: str) -> None:
        """Each row lasts one sample, so a DataFrame must not be indexed by other times."""
        index = getattr(table, "index", None) if hasattr(table, "columns") else None
        names = ("time", "t", self.equations.parsed.catalogue.time.local_name)
        if index is None or str(index.name).lower() not in map(str.lower, names):
            return
        times = np.asarray(index)
        if times.dtype.kind in "iuf" and not np.allclose(np.diff(times), self.sample, 0.1, 0):
            raise InputError(
                f"the index {index.name} of {what} does not increase in steps of the sampling "
                f"time, {self.sample:g}; resample the table, or drop its index"
            )

    def index(self, state_name: str) -> int:
        """Find the position of a state in a state vector.

        Args:
            state_name: One of `state_names`, or the Pyomo component that it names.

        Returns:
            The position, counted from 0.

        Raises:
            InputError: There is no such state. The message suggests the nearest name.
        """
        state_name = self.name_of(state_name, "state_name")
        if state_name not in self.state_names:
            raise InputError(f"no state {state_name!r}; {suggest(state_name, self.state_names)}")
        return self.state_names.index(state_name)

    def checked_state(self, state: ArrayLike) -> Array:
        state = self.named(state, "a state")
        if isinstance(state, dict):
            return as_rows(self._completed(state), self.state_names, "a state")
        values = as_numbers(state, "a state")
        if values.shape[-1:] != (len(self.state_names),) or not all_finite(values):
            raise InputError(
                f"a state must hold {len(self.state_names)} finite numbers, in the order of "
                "`state_names`"
            )
        return values

    def _completed(self, state: dict[str, Any]) -> dict[str, Any]:
        """A state by name, with defaults for what it may leave out."""
        return state

    def one_state(self, state: ArrayLike, what: str) -> Array:
        values = self.checked_state(state)
        if values.ndim > 1:
            raise InputError(f"{what} must be one state, and not {len(values)} rows")
        return values

    @property
    def time_unit(self) -> str | None:
        """By the Pyomo model's `time_units`, if it declares them."""
        declared = getattr(self.equations.parsed.catalogue.model, "time_units", None)
        return None if declared is None else str(declared)

    def expected(self, name: str) -> tuple[str | None, float, float]:
        """A quantity's unit, if it has one, and its plausible range in a log."""
        unit = str(units.get_units(self.equations.parsed.entry(name)))
        lowest = 0 if unit == "K" else -np.inf
        return None if unit in ("None", "dimensionless") else unit, lowest, np.inf

    def checked_conditions(self, conditions: ArrayLike) -> Array:
        what = "the inputs and disturbances"
        return as_rows(self.named(conditions, what), self.equations.parsed.conditions, what)

    def dae_parameters(self, conditions: Array, varied: Mapping[str, Array] | None = None) -> Array:
        """Each row of inputs and disturbances, with the parameters. `varied` overrides some."""
        names, width = self.equations.parameter_names, conditions.shape[-1]
        rows = np.empty((*conditions.shape[:-1], width + len(names)))
        rows[..., :width] = conditions
        if names:
            rows[..., width:] = self.constants(names)
        for name, values in (varied or {}).items():
            if name in names:
                rows[..., width + names.index(name)] = values
        return rows

    def _one_run(self, start: ArrayLike, conditions: ArrayLike) -> tuple[Array, Array]:
        state, given = self.checked_state(start), np.atleast_2d(self.checked_conditions(conditions))
        if (state.ndim, given.ndim) != (1, 2):
            raise InputError("give one state, and a row of inputs and disturbances for each sample")
        return state, self.dae_parameters(given)

    def _one_row(self, conditions: ArrayLike) -> Array:
        row = self.checked_conditions(conditions)
        if row.size != row.shape[-1]:
            raise InputError("a steady state takes one row of inputs and disturbances")
        return self.dae_parameters(row.ravel())

    def simulate(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """Simulate accurately with IDAS, the variable-step, variable-order integrator of SUNDIALS.

        A discrete-time model is stepped through its difference equations instead.

        Args:
            start: The initial state, with shape (states,), or a mapping by name. Its algebraic part
                is only an initial guess.
            conditions: The inputs and then the disturbances, with shape (samples, inputs +
                disturbances), or a mapping or DataFrame by name. In a mapping, a single number
                applies to every sample.

        Returns:
            The state at the end of each sample, with shape (samples, states).

        Raises:
            InputError: A name is unknown or missing, a shape is wrong, or a value is not finite.
            SolveError: The integration failed.

        Example:
            >>> system = pccopt.examples.load("van-der-pol").system
            >>> system.simulate(system.start, {"force": [0.0, 0.5], "set_point": 0}).round(3)
            array([[ 0.876, -0.494],
                   [ 0.565, -0.757]])
        """
        return self._idas.run(*self._one_run(start, conditions))

    def simulate_densely(self, start: ArrayLike, conditions: ArrayLike, points: int) -> Array:
        """Simulate as `simulate` does, and also give the states within each sample.

        Args:
            start: The initial state, in the order of `state_names` or as a mapping by name.
            conditions: Inputs and disturbances with one row per sample, as for `simulate`.
            points: The number of equal parts into which each sample is divided.

        Returns:
            The states, with shape (samples, points + 1, states). The first point of a sample is
            just after its inputs are applied, and the last is its end. A discrete-time model has
            no values within a sample, so it repeats the sample's end.

        Raises:
            InputError: An argument cannot be used.
            SolveError: The integration failed.
        """
        points = as_integer(points, "points", at_most=10_000)
        state, rows = self._one_run(start, conditions)
        path = self._idas.run(state, rows, points).reshape(len(rows), points, -1)
        dae, starts = self.equations.dae, np.vstack([state, path[:-1, -1]])
        if dae.is_discrete:
            return np.concatenate([path[:, :1], path], axis=1)
        for line in dae.lines:
            starts[:, line.states] = path[:, 0, line.states]
        sizes = StateSizes(dae, self.sample, state)
        for k in range(len(rows)):
            if k == 0 or dae.lines or (rows[k] != rows[k - 1]).any():
                starts[k] = sizes.consistent(starts[k], rows[k])
        return np.concatenate([starts[:, None], path], axis=1)

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """The steady state under one row of inputs and disturbances.

        It is the one that the model settles at, or else the one `near` a guess, stable or not.
        """
        parameters = self._one_row(conditions)
        guess = self.initial_guess() if near is None else self.one_state(near, "near")

        def settle(model: Model) -> tuple[Array, Array]:
            dae = model.equations.dae
            state = dae.steady_state(guess, parameters, self.sample, near=near is not None)
            return state, np.array([guess * dae.mass, state])

        return self.at_own_scales(settle, parameters[None])

    def initial_state(self) -> Array:
        """The state at the first time, under the present parameters."""
        return self.equations.start

    def initial_guess(self) -> Array:
        return self.initial_state()

    def output_points(
        self,
        outputs: Outputs,
        states: Array,
        conditions: Array,
        given: Mapping[str, Array] | None = None,
    ) -> Array:
        """The arguments of `outputs` at full states. `given` overrides some of their constants."""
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
        """Evaluate a variable or an expression of the model at given states.

        Args:
            quantity: A Pyomo variable or expression, its name, or a rule `(m, t)` that builds it.
            states: One state with shape (states,), or several with shape (samples, states).
            conditions: The inputs and disturbances, as one row for all states or one row for each,
                or as a mapping by name.

        Returns:
            One value for each state, in the quantity's own unit. A quantity with indices besides
            time has a last axis for those indices.

        Raises:
            InputError: The quantity is unknown, a shape is wrong, or a given value is not finite.
        """
        found = self.equations.quantities(quantity, "the quantity")
        outputs, given = Outputs(self.equations, list(found.values())), self.checked_state(states)
        rows = self.checked_conditions(conditions)
        if rows.shape[:-1] not in ((), (1,), given.shape[:-1]):
            raise InputError("give one row of inputs and disturbances, or one for each state")
        values = outputs.values.each(self.output_points(outputs, given, rows))
        return values[..., 0] if len(found) == 1 else values

    def to_casadi(self) -> casadi.Function:
        """Export the model's equations as a CasADi function.

        The parameters are fixed at their current values. In discrete time, the algebraic states
        must be consistent with the same inputs and disturbances both before and after a step.

        Returns:
            A function of a state and one row of inputs and disturbances, whose output has one entry
            for each state. The first entries are the time derivatives of the differential states
            or, in discrete time, their next values. The other entries are the residuals of the
            algebraic equations, scaled to about unit size.

        Raises:
            InputError: A continuous-time model has dead time, which a DAE cannot express.
        """
        if self.equations.dae.shifted_lines:
            raise InputError(
                "to_casadi cannot export dead time, as the delay lines jump between samples; "
                "export a System without `delays`, or use a problem's nlp() or write_nl()"
            )
        dae, width = self.equations.dae, len(self.equations.parsed.conditions)
        conditions, constants = dae.parameters[:width, 0], dae.parameters[width:, 0]
        numbers = casadi.SX(self.constants(self.equations.parameter_names))
        residuals = casadi.substitute(dae.residuals, constants, numbers)
        residuals = casadi.cse(residuals / np.where(dae.mass > 0, 1, dae.row_scale))
        if dae.is_discrete:
            count = dae.differential
            residuals[:count] = dae.states[:count] + self.sample * residuals[:count]
        return casadi.Function("equations", [dae.states, conditions], [residuals])
