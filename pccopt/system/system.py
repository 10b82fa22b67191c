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
    """A rollout and its exact derivatives. The first two axes are the samples and the states.

    Attributes:
        states: The state at the end of each sample.
        to_start: Derivatives in each differential state of the start.
        to_conditions: Derivatives in each sample's row, with two more axes: rows and their entries.
        to_parameters: Derivatives in each parameter that was asked for, by name.
    """

    states: Array
    to_start: Array
    to_conditions: Array
    to_parameters: dict[str, Array]


class System(DiscreteModel):
    """Any index-1 Pyomo.DAE model, or difference equations. The model is read, and never changed.

    Args:
        model: A Pyomo model or block. Time need not be discretised, but any other ContinuousSet
            must be. Its mutable parameters and fixed variables are the system's parameters.
        time: Its ContinuousSet of time or, for a discrete-time model, the ordered Set of steps.
        inputs: What a controller may set, within the variables' bounds. Each is a variable, a
            mutable parameter, a slice or a name, and counts once for each index besides time.
        disturbances: What is given from outside and may vary, prices and set-points included.
        sample: How long each row of inputs and disturbances lasts, in the model's unit of time.
            It is required in continuous time. In discrete time it is one step, and 1 by default.
        delays: The dead time of some inputs and disturbances, by name or component, in the same
            unit. Each is a whole number of samples, and adds its past values to the state.
        elements: Finite elements in each sample, for the kernel and the controllers.
        points: Radau points in each element: 1, 2 or 3.
        tolerance: The relative tolerance of `simulate`.
        fixed_scales: Keep to the `scaling_factor` of each state, which must be stated, instead of
            adapting scales to each trajectory. That is faster, but a state far below its scale
            loses accuracy.
        split_steps: Let `rollout` split a step whose equations cannot be solved, as in a fast
            transient, instead of searching longer for the solution of the whole step.
        check_time_invariance: Run the model's rules at other times, to refuse one that depends on
            time. That takes most of the start-up time of a large model. Without it, each indexed
            constraint and bound is taken to be the same at all times, including the first.

    Raises:
        InputError: The model is not supported. The message names the component and a remedy.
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
        """The state at the first time, with consistent algebraic states.

        It follows the parameters, and the values that variables are fixed at for the first time.
        """
        return self.initial_state().copy()

    def initial_state(self) -> Array:
        return self.equations.start_under(self.constants(self.equations.start_constants))

    @property
    def parameters(self) -> dict[str, float]:
        """The present value of each parameter in the equations, by name."""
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
        """The state `start`, but with these values for the states that they name."""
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
        """A copy in which these parameters have other values. Nothing is compiled again.

        All others follow the Pyomo model, so setting a mutable parameter there works too.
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
        """The steady state under one row of inputs and disturbances.

        Args:
            conditions: The row, or a mapping from names to numbers.
            near: An initial guess, as a state or a mapping from some names to values. With it,
                Newton's method finds the steady state nearby, stable or not. Without it, the
                search follows the dynamics from `start`.

        Raises:
            SolveError: None was found, as for a tank that goes on filling.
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
        """A `rollout`, with its exact derivatives in the start, every row and some parameters.

        The first call for a choice of `parameters` compiles a kernel for it.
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
