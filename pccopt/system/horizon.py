"""A discrete-time model over a horizon, as Pyomo collocation constraints."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Any as AnyIndex
from pyomo.environ import Block, Constraint, Expression, RangeSet, Set, Suffix, Var, value

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.integrate.kernel.scheme import Scheme
from pccopt.symbolic.to_pyomo import ToPyomo
from pccopt.system.model import DiscreteModel
from pccopt.system.outputs import Outputs

# Takes a sample's block, a stage's number, its states and the parameters.
_Residuals: TypeAlias = Callable[..., list[Any]]


def assign(variables: Iterable[Any], numbers: Array) -> None:
    """Set the values of those variables that are not fixed."""
    for variable, number in zip(variables, numbers.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(number, skip_validation=True)


class Horizon(ScalarBlock):
    """Collocation in each sample, and any correction between them. No state has bounds.

    `state[k, name]` is the differential state before sample k, and `sample[k].stage[j, name]` is
    any state at its collocation point j. Inputs and disturbances are fixed until they are freed.
    """

    def __init__(self, model: DiscreteModel, conditions: Array) -> None:
        super().__init__(concrete=True)
        self._model, equations = model, model.equations
        self.samples = RangeSet(0, len(conditions) - 1)
        self.names = Set(initialize=model.differential_names)
        self.all_names = Set(initialize=model.state_names)
        self.stages = RangeSet(0, model.elements * model.points - 1)
        self.state = Var(RangeSet(0, len(conditions)), self.names, initialize=0)
        # Not Params, as Pyomo cannot write a condition among those alone to an .nl file.
        self.parameter = Var(equations.parameter_names, initialize=0)
        self.parameter.fix()
        self.scaling_factor = Suffix(direction=Suffix.EXPORT)
        self.add_conditions()
        for k, row in enumerate(conditions.tolist()):
            for variable, number in zip(self.conditions_at(k), row, strict=True):
                variable.fix(number)
        self.sample = Block(self.samples)
        residuals = self._residual_builder()
        for k in self.samples:
            self._add_sample(k, residuals)
        self.scale_for(model)

    def _residual_builder(self) -> _Residuals:
        dae, networks = self._model.equations.dae, self._model.equations.networks
        if networks is None:
            plain = ToPyomo(dae.function(dae.residuals))
            return lambda block, _, *point: plain(block.shared, *point)
        inputs, around = ToPyomo(networks.inputs), ToPyomo(networks.residuals)

        def residuals(block: Any, stage: int, *point: Any) -> list[Any]:
            outputs = networks.embed(block.networks[stage], inputs(block.shared, *point))
            return around(block.shared, *point, outputs)

        return residuals

    def add_conditions(self) -> None:
        self.condition = Var(self.samples, self._model.equations.parsed.conditions)

    def conditions_at(self, k: int) -> list[Any]:
        return [self.condition[k, name] for name in self._model.equations.parsed.conditions]

    def _state_at(self, k: int) -> list[Any]:
        return [self.state[k, name] for name in self.names]

    def _stage(self, k: int, j: int) -> list[Any]:
        return [self.sample[k].stage[j, name] for name in self.all_names]

    def _scale(self, entries: Sequence[Any], sizes: Array) -> None:
        for entry, size in zip(entries, sizes.tolist(), strict=True):
            self.scaling_factor[entry] = 1 / size

    def scale_for(self, model: DiscreteModel) -> None:
        """Take the scaling factors from this model, which may be a rescaled copy of the first."""
        self._model, dae, count = model, model.equations.dae, len(self.names)
        row_sizes = dae.row_scale + dae.mass * dae.scale * model.elements / model.sample
        for k in range(len(self.samples) + 1):
            self._scale(self._state_at(k), dae.scale[:count])
        for k, block in self.sample.items():
            for j in self.stages:
                self._scale(self._stage(k, j), dae.scale)
                self._scale([block.equation[j, name] for name in self.all_names], row_sizes)
            self._scale(list(block.ends.values()), dae.scale[:count])

    def _add_sample(self, k: int, residuals: _Residuals) -> None:
        model, block, count = self._model, self.sample[k], len(self.names)
        inverse_step = model.elements / model.sample
        block.stage = Var(self.stages, self.all_names, initialize=0)
        block.shared = Expression(AnyIndex)
        if model.equations.networks is not None:
            block.networks = Block(self.stages)
        block.equation = Constraint(self.stages, self.all_names)
        path = [self._state_at(k), *(self._stage(k, j) for j in self.stages)]
        row = [*self.conditions_at(k), *self.parameter.values()]
        dae, scheme = model.equations.dae, Scheme(model.equations.dae, model.points)
        matrix, integrated = (scheme.matrix * inverse_step).tolist(), set(scheme.integrated)
        found = [list(residuals(block, j, path[j + 1], row)) for j in self.stages]
        if dae.is_discrete:
            found[0][:count], found[1][:count] = [0] * count, found[0][:count]
        shifted = [list(path[0]), *path[1:]]
        for _, first, length in dae.shifted_lines:
            shifted[0][first + 1 : first + length] = path[0][first : first + length - 1]
            for each in found:
                each[first + 1 : first + length] = [0] * (length - 1)
        for j in self.stages:
            point = j % model.points
            nodes = [e for e in zip(matrix[point], shifted[j - point :], strict=False) if e[0]]
            for i, name in enumerate(self.all_names):
                derivative = sum(w * node[i] for w, node in nodes) if i in integrated else 0
                block.equation[j, name] = found[j][i] == derivative
        changes = [0.0] * count
        if model.correction is not None:
            changes = model.correction.embed(block, path[0], self.conditions_at(k))
        block.ends = Constraint(self.names)
        for name, end, change in zip(self.names, path[-1], changes, strict=False):
            block.ends[name] = self.state[k + 1, name] == end + change

    def outputs_in_pyomo(
        self, outputs: Outputs, constants: Sequence[Sequence[Any]]
    ) -> list[list[Any]]:
        """The outputs at the end of each sample as Pyomo expressions, given their constants."""
        to_pyomo, found = ToPyomo(outputs.values.function), []
        for k, own in zip(self.samples, constants, strict=True):
            end = self._state_at(k + 1) + self._stage(k, self.stages.last())[len(self.names) :]
            point = [*(end[i] for i in outputs.states), *self.conditions_at(k), *own]
            found.append(to_pyomo(self.sample[k].shared, point))
        return found

    def initialize_by_rollout(self, model: DiscreteModel, starts: Array) -> None:
        """Fix the initial state, and initialise all else by a rollout at the present inputs.

        With several `starts`, each begins an equal share of the samples.
        """
        conditions = np.array([list(map(value, self.conditions_at(k))) for k in self.samples])
        rows = model.dae_parameters(conditions)
        by_start = rows.reshape(len(starts), len(rows) // len(starts), -1)
        ends, stages = model.advance(starts, by_start)
        if not np.isfinite(ends).all():
            raise SolveError("the model's equations have no solution from this initial state")
        ends = ends.copy()
        ends[:-1, -1] = starts[1:]
        numbers = rows[0, conditions.shape[1] :].tolist()
        self.parameter.set_values(dict(zip(self.parameter, numbers, strict=True)))
        for variable, number in zip(self._state_at(0), starts[0].tolist(), strict=False):
            variable.fix(number)
        for k, end, path in zip(self.samples, *map(np.concatenate, (ends, stages)), strict=True):
            assign(self._state_at(k + 1), end[: len(self.names)])
            assign(self.sample[k].stage.values(), path.ravel())
            if model.correction is not None:
                model.correction.initialize(self.sample[k])
            if model.equations.networks is not None:
                for block in self.sample[k].networks.values():
                    model.equations.networks.initialize(block)

    def bound_states(self, lower: Array, upper: Array) -> list[Any]:
        """Bound every state at every stage. Returns the variables whose bounds are now active."""
        active, near = [], (1e-4 * self._model.state_scale).tolist()
        for k, j in self.samples * self.stages:
            for variable, low, high, gap in zip(
                self._stage(k, j), lower.tolist(), upper.tolist(), near, strict=True
            ):
                variable.bounds = (low, high)
                active += [variable] * (not low + gap < variable.value < high - gap)
        return active

    def states_after(self, samples: Iterable[int]) -> Array:
        """The values of the whole state at the end of these samples."""
        last, count = self.stages.last(), len(self.names)
        ends = (self._state_at(k + 1) + self._stage(k, last)[count:] for k in samples)
        return np.array([[variable.value for variable in end] for end in ends])
