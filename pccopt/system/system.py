"""A user's Pyomo.DAE model, ready to simulate and to control."""

import contextlib
import copy
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_number, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError, SolveError, suggest
from pccopt.files import check_flag
from pccopt.integrate.idas import Idas
from pccopt.integrate.tolerances import MISMATCH
from pccopt.system.catalogue import Block, Entry, is_discrete_time
from pccopt.system.difference_model import DifferenceModel
from pccopt.system.equations import Equations
from pccopt.system.model import DiscreteModel, Uncertainty
from pccopt.system.parameters import present_values
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.rollout import Rollout, check_memory
from pccopt.system.start import bounds_of

_SETTLING_SAMPLES = 300


class Sensitivities(NamedTuple):
    """A simulated trajectory and its exact derivatives, as `System.sensitivities` returns them.

    Attributes:
        states: The state at the end of each sample, with shape (samples, states).
        to_start: The derivatives of `states` with respect to the initial differential states, with
            shape (samples, states, differential states).
        to_conditions: The derivatives with respect to the inputs and disturbances of each sample,
            with shape (samples, states, samples, inputs + disturbances).
        to_parameters: The derivatives with respect to each requested parameter, by name. Each has
            shape (samples, states).
    """

    states: Array
    to_start: Array
    to_conditions: Array
    to_parameters: dict[str, Array]


class System(DiscreteModel):
    """A dynamic model to simulate, estimate and control, read from a Pyomo model.

    The Pyomo model is an ODE or an index-1 DAE in Pyomo.DAE, or a set of difference equations. It
    is never modified. All values are in the model's own units. The supported models are described
    in docs/how-to/models.md.

    Args:
        model: A Pyomo model or block. Time need not be discretised, but any other ContinuousSet
            must be. Its mutable parameters and fixed variables become the system's parameters.
        time: The model's ContinuousSet of time or, for a discrete-time model, its ordered Set of
            steps.
        inputs: The manipulated inputs, which a controller sets within the variables' bounds. Each
            is a variable, a mutable parameter, a slice or a name. A component with indices besides
            time gives one input for each index.
        disturbances: The exogenous signals that vary with time, given in the same way. Time-varying
            prices and set-points are disturbances too.
        sample: The sampling time, in the model's unit of time. Inputs and disturbances are constant
            during a sample (zero-order hold). It is required in continuous time. In discrete time
            it is the length of one step, and 1 by default.
        delays: The dead time of some inputs and disturbances, by name or component, in the model's
            unit of time. Each must be a whole number of samples. The past values of a delayed
            signal are added to the state.
        elements: The number of finite elements per sample in the Radau collocation that `rollout`
            and the controllers use. Increase it if the state changes quickly within a sample.
        points: The number of Radau collocation points per element: 1 (implicit Euler), 2 or 3.
        tolerance: The relative tolerance of the adaptive integrator in `simulate`.
        fixed_scales: Whether to scale each state by its `scaling_factor`, which the model must then
            give, instead of adapting the scales to each trajectory. Fixed scales are faster, but a
            state far below its scale loses accuracy.
        split_steps: Whether `rollout` may subdivide a step whose collocation equations cannot be
            solved, as in a fast transient. Otherwise it searches longer for a solution of the whole
            step.
        check_time_invariance: Whether to evaluate the model's rules at other times, and reject a
            rule that depends on time explicitly. The check takes most of the start-up time of a
            large model. Without it, each indexed constraint and bound is assumed to be the same at
            all times, including the first.

    Attributes:
        state_names: The entries of a state vector: the differential states, then the algebraic
            ones.
        differential_names: The names of the differential states.
        input_names: The names of the inputs, in the order in which arrays hold them.
        disturbance_names: The names of the disturbances, in the order in which arrays hold them.
        sample: The sampling time.

    Raises:
        InputError: The model is not supported, or an argument is invalid. The message names the
            component and a remedy.

    Example:
        A tank is filled by a pump and drains by gravity.

        >>> import pyomo.environ as pyo
        >>> from pyomo.dae import ContinuousSet, DerivativeVar
        >>> m = pyo.ConcreteModel()
        >>> m.time = ContinuousSet(bounds=(0, 1))
        >>> m.level = pyo.Var(m.time, initialize=1)
        >>> m.pump = pyo.Var(m.time, bounds=(0, 3))
        >>> m.rise = DerivativeVar(m.level)
        >>> m.balance = pyo.Constraint(
        ...     m.time, rule=lambda m, t: m.rise[t] == m.pump[t] - m.level[t] ** 0.5
        ... )
        >>> tank = pccopt.System(m, m.time, inputs=[m.pump], sample=0.5)
        >>> tank.state_names, tank.input_names
        (('level',), ('pump',))
        >>> tank.steady_state({"pump": 2.0}).round(3)
        array([4.])
    """

    def __init__(
        self,
        model: Block,
        time: Any,
        *,
        inputs: Sequence[Any] = (),
        disturbances: Sequence[Any] = (),
        sample: float | None = None,
        delays: Mapping[Any, float] | None = None,
        elements: int = 2,
        points: int = 2,
        tolerance: float = 1e-9,
        fixed_scales: bool = False,
        split_steps: bool = False,
        check_time_invariance: bool = True,
    ) -> None:
        is_discrete = is_discrete_time(time)
        if sample is None and not is_discrete:
            raise InputError(
                "a continuous-time model needs `sample`, the sampling time in its unit of time"
            )
        sample = 1 if sample is None else sample
        self.check_grid(sample, elements, points)
        if is_discrete and (elements > 2 or points != 2 or split_steps is True):
            raise InputError(
                "a discrete-time model takes no elements, points or split_steps; leave them out"
            )
        elements = 1 if is_discrete else elements
        if not 0 < as_number(tolerance, "the tolerance") < 1:
            raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance}")
        check_flag(fixed_scales, "fixed_scales")
        check_flag(split_steps, "split_steps")
        check_flag(check_time_invariance, "check_time_invariance")
        parsed = (DifferenceModel if is_discrete else ParsedModel)(
            model,
            time,
            inputs,
            disturbances,
            check_time_invariance=check_time_invariance,
            sample=sample,
            delays=delays,
        )
        equations = Equations(parsed, sample, fixed_scales=fixed_scales, split_steps=split_steps)
        super().__init__(equations, sample, elements, points, tolerance)
        self._overrides: dict[str, float] = {}
        self._variants: dict[tuple[str, ...], Equations] = {}

    def _adopt(self, equations: Equations) -> None:
        super()._adopt(equations)
        self._settling = Idas(equations.dae, _SETTLING_SAMPLES * self.sample, 1e-6)

    def with_elements(self, elements: int) -> Self:
        return self if self.equations.dae.is_discrete else super().with_elements(elements)

    def uncertainty(self) -> Uncertainty:
        """A delay line only copies values, and those of inputs and disturbances are known."""
        defaults, parsed = super().uncertainty(), self.equations.parsed
        for line in self.equations.dae.lines:
            defaults.state_process_noise[line.states] = 0
            if parsed.names_in(line.source)[0] in parsed.conditions:
                defaults.initial_state_std[line.states] = 0
        return defaults

    @property
    def start(self) -> Array:
        """The initial state, with shape (states,) and consistent algebraic states.

        It is computed from the model's values at its first time. It follows changes to the
        parameters, and to the values at which variables are fixed at that time.
        """
        return self.initial_state().copy()

    def initial_state(self) -> Array:
        return self.equations.start_under(self.constants(self.equations.start_constants))

    @property
    def parameters(self) -> dict[str, float]:
        """The current value of each parameter in the equations, by name."""
        names = self.equations.parameter_names
        return dict(zip(names, self.constants(names).tolist(), strict=True))

    def constants(self, names: Sequence[str]) -> Array:
        parsed, known = self.equations.parsed, self._overrides
        if not known:
            return present_values(parsed, tuple(names))
        own = tuple(name for name in names if name not in known)
        known = dict(zip(own, present_values(parsed, own).tolist(), strict=True)) | known
        return np.array([known[name] for name in names], dtype=float)

    def state(self, values: Mapping[str, float]) -> Array:
        """Build a state vector from values by name.

        Args:
            values: A mapping from states, or their names, to numbers. The other states keep their
                values in `start`. The algebraic states are not recomputed.

        Returns:
            The state, with shape (states,).

        Raises:
            InputError: A name is not that of a state, or a value is not a finite number.
        """
        state = self.start
        values = self.named(values, "values")
        require_type(values, Mapping, "values", "a mapping from names of states to numbers")
        for name, number in values.items():
            state[self.index(name)] = as_number(number, f"the state {name}")
        return state

    def _completed(self, state: dict[str, Any]) -> dict[str, Any]:
        """The states that it leaves out are those of `start`."""
        if state.keys() >= {*self.state_names}:
            return state
        return dict(zip(self.state_names, self.initial_state().tolist(), strict=True)) | state

    def with_parameters(self, changes: Mapping[str, float] | None = None, /, **more: float) -> Self:
        """Make a copy with other values for some parameters. Nothing is compiled again.

        All other parameters still follow the Pyomo model, so you can also change a mutable
        parameter there.

        Args:
            changes: A mapping from parameters, or their names, to the new values.
            **more: Further new values, as keyword arguments.

        Returns:
            The new system. This system and the Pyomo model are not modified.

        Raises:
            InputError: A name is not that of a parameter, or a value is not a finite number.
        """
        changed = copy.copy(self)
        changed._overrides = dict(self._overrides)
        changes = self.named({} if changes is None else changes, "changes")
        require_type(changes, Mapping, "changes", "a mapping from names of parameters to numbers")
        for name, number in {**changes, **more}.items():
            if name not in self._overrides:
                self.parameter_range(name)
            changed._overrides[name] = as_number(number, f"the parameter {name}")
        return changed

    def parameter_range(self, name: str) -> tuple[float, float, float]:
        parsed = self.equations.parsed
        entry: Entry = parsed.entry(name) if name in parsed.catalogue.entries else None
        given = entry is not None and not entry.is_expression_type()
        if not given or name in parsed.conditions or not parsed.is_constant(name):
            raise InputError(
                f"no parameter {name!r}; {suggest(str(name), self.equations.parameter_names)}"
            )
        lower, upper = bounds_of(parsed, [name])[:, 0]
        if not entry.is_variable_type():
            lowest, highest = entry.parent_component().domain.bounds()
            lower = lower if lowest is None else lowest
            upper = upper if highest is None else highest
        return float(lower), float(upper), float(abs(self.constants([name])[0])) or 1.0

    def steady_state(self, conditions: ArrayLike = (), *, near: ArrayLike | None = None) -> Array:
        """Find the steady state (equilibrium) for constant inputs and disturbances.

        Args:
            conditions: The inputs and then the disturbances, with shape (inputs + disturbances,),
                or a mapping from their names to numbers.
            near: An initial guess, as a state or a mapping from some state names to values. With a
                guess, Newton's method finds a steady state nearby, stable or not. Without one, the
                search follows the dynamics from `start`.

        Returns:
            The steady state, with shape (states,).

        Raises:
            InputError: A name is unknown, a shape is wrong, or a value is not finite.
            SolveError: No steady state was found, as for a tank that fills without end.

        Example:
            >>> system = pccopt.examples.load("van-der-pol").system
            >>> steady = system.steady_state({"force": 0.5, "set_point": 0}, near={"position": 0})
            >>> print(f"{steady[system.index('position')]:.3f}")
            0.500
        """
        guess = None if near is None else self.one_state(near, "near")
        dae, row = self.equations.dae, self._one_row(conditions)
        if guess is None:
            # Simulate first, as long implicit steps converge to unstable steady states too.
            with contextlib.suppress(SolveError):
                guess = self._settled(row)
        state = super().steady_state(conditions, near=guess)
        if not dae.fixed_scales:
            reached = np.array([self.start * dae.mass, state])
            sizes = np.minimum(self.sizes_along(reached, row[None], MISMATCH), dae.scale)
            dae = dae.rescaled(sizes, [(state, row)], self.sample)
        rates = np.abs(dae.mass * dae.linearise(state, row)[0]) / (
            dae.row_scale + dae.scale / self.sample
        )
        if rates.max() > 1e-7:
            raise SolveError(
                f"no steady state was found: {self.state_names[rates.argmax()]} keeps changing; "
                "try other inputs or another initial guess"
            )
        return state

    def _settled(self, row: Array) -> Array:
        """The state after many samples under this row of the DAE's parameters."""
        dae, state = self.equations.dae, self.start
        # Once the delay lines are full, they stay constant under their residuals too.
        exact = max((line.length for line in dae.lines), default=0)
        exact += _SETTLING_SAMPLES * dae.is_discrete
        if exact:
            state = self._idas.run(state, np.tile(row, (exact, 1)))[-1]
        return state if dae.is_discrete else self._settling.run(state, row[None])[0]

    def sensitivities(
        self, start: ArrayLike, conditions: ArrayLike, *, parameters: Sequence[str] = ()
    ) -> Sensitivities:
        """Simulate as `rollout` does, and compute the exact derivatives of the trajectory.

        The first call with each choice of `parameters` compiles an integrator for it.

        Args:
            start: The initial state, with shape (states,), or a mapping by name.
            conditions: The inputs and disturbances, with shape (samples, inputs + disturbances), or
                a mapping or DataFrame by name.
            parameters: The parameters, or their names, to differentiate with respect to.

        Returns:
            The states, and their derivatives with respect to the initial state, the inputs and
            disturbances of every sample, and the chosen parameters.

        Raises:
            InputError: A name is unknown, a shape is wrong, a value is not finite, or the
                derivatives would need too much memory.
            SolveError: The equations have no solution or no finite derivatives in some sample.
        """
        state, rows = self._one_run(start, conditions)
        names, width = self.equations.parameter_names, len(self.equations.parsed.conditions)
        listed = parameters if isinstance(parameters, Collection) else None
        if listed is None or isinstance(listed, str) or hasattr(listed, "parent_component"):
            listed = [parameters]  # type: ignore[list-item]
        parameters = [self.name_of(each, "each of the parameters") for each in listed]
        for name in parameters:
            if name not in names:
                raise InputError(
                    f"no parameter {name!r} is in the equations; {suggest(name, names)}"
                )
        chosen = tuple(dict.fromkeys(parameters))
        directions = len(self.differential_names) + len(rows) * (width + len(chosen))
        check_memory(
            self,
            len(rows) * directions * (self.elements * self.points / 2 + 2),
            f"the sensitivities of {len(rows)} rows",
            "take fewer rows at a time, and chain them through `to_start`",
        )
        order = [*range(width), *(width + names.index(name) for name in chosen)]
        order += sorted(set(range(rows.shape[1])) - set(order))
        varied = self._with_equations(self._with_controls(chosen, order, width + len(chosen)))
        rows = rows[:, order]

        def roll_out(model: DiscreteModel) -> tuple[Rollout, Array]:
            every_row, every_state = np.arange(len(rows)), np.arange(len(state))
            found = Rollout(
                model, state[None], rows[None], every_row, free=True, watched=every_state
            )
            return found, found.ends[0]

        rollout = varied.at_own_scales(roll_out, rows)
        if not np.isfinite(rollout.tangents).all():
            sample = int(np.argmin(np.isfinite(rollout.tangents[0]).all(axis=(1, 2))))
            raise SolveError(f"the equations have no solution or no derivatives in sample {sample}")
        to_start, rest = np.split(rollout.tangents[0], [len(self.differential_names)], axis=-1)
        by_row = rest.reshape(len(rows), len(state), len(rows), width + len(chosen))
        to_parameters = {name: by_row[..., width + i].sum(axis=-1) for i, name in enumerate(chosen)}
        return Sensitivities(rollout.ends[0].copy(), to_start, by_row[..., :width], to_parameters)

    def _with_controls(self, chosen: tuple[str, ...], order: list[int], controls: int) -> Equations:
        """The equations with sensitivities in the disturbances and these parameters too."""
        if chosen not in self._variants:
            variant, dae = copy.copy(self.equations), self.equations.dae
            variant.dae = dataclasses.replace(
                dae, parameters=dae.parameters[order, 0], controls=controls
            )
            self._variants[chosen] = variant
        return self._variants[chosen]
