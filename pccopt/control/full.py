"""The full NLP: the Pyomo model itself, with collocation and the networks as constraints."""

import dataclasses
import io
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, Param, Suffix, Var
from pyomo.repn.plugins.nl_writer import NLWriter

from pccopt.control.costs import HINGE_SIGN, StageCosts
from pccopt.control.problem import Problem
from pccopt.control.shooting import OBJECTIVE_SCALE
from pccopt.hybrid.embedding import Trajectory
from pccopt.numerics.arrays import Array
from pccopt.plant.flowsheet import INPUTS

_COST_ARRAYS = [field.name for field in dataclasses.fields(StageCosts) if field.name != "unit"]
# Stands for no limit, where dropping the constraint would mean a rebuild.
_FAR = 10.0


def _grid(component: Any, shape: tuple[int, ...]) -> Any:
    grid = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        grid[index] = component[index]
    return grid


class FullNlp:
    """Built once for a model and a horizon. `update` loads another instance's numbers."""

    def __init__(self, problem: Problem) -> None:
        samples = len(problem.loads)
        self._key = self._structure(problem)
        self.model = model = ConcreteModel("empc")
        model.scaling_factor = Suffix(direction=Suffix.EXPORT)
        model.move = Var(range(len(problem.lower)), range(3))
        model.slack = Var(range(samples), range(4), bounds=(0, None))
        model.plant = plant = Trajectory(
            problem.model, problem.start, problem.conditions(problem.guess)
        )
        for name in INPUTS:
            plant.component(name).unfix()
        moves = _grid(model.move, problem.lower.shape)
        inputs = moves[problem.move_of]
        model.applied = Constraint(
            plant.samples,
            range(3),
            rule=lambda _, k, i: plant.component(INPUTS[i])[k] == inputs[k, i],
        )
        model.previous = Param(range(3), mutable=True, initialize=0)
        model.step = Param(model.move.index_set(), mutable=True, initialize=0)
        model.move_limit = Constraint(
            model.move.index_set(),
            rule=lambda m, j, i: (
                -m.step[j, i],
                m.move[j, i] - (m.move[j - 1, i] if j else m.previous[i]),
                m.step[j, i],
            ),
        )
        arrays = {}
        for name in _COST_ARRAYS:
            shape = getattr(problem.costs, name).shape
            model.add_component(name, Param(*map(range, shape), mutable=True, initialize=0))
            arrays[name] = _grid(model.component(name), shape)
        costs, slacks = StageCosts(**arrays), _grid(model.slack, (samples, 4))
        outputs = np.empty((samples, 2), dtype=object)
        for k in plant.samples:
            outputs[k, 0], outputs[k, 1] = plant.co2_released[k], plant.reboiler_temperature[k]
        beyond = costs.overshoot(outputs)
        model.hinge = Constraint(
            model.slack.index_set(), rule=lambda m, *at: m.slack[at] >= beyond[at]
        )
        total = costs.smooth(outputs, inputs).sum() + (costs.prices * slacks).sum()
        model.objective = Objective(expr=total / samples)
        for (_, i), move in model.move.items():
            model.scaling_factor[move] = 1 / max(problem.upper[:, i].max(), 1e-2)
        self.update(problem)

    @staticmethod
    def _structure(problem: Problem) -> tuple[Any, ...]:
        model = problem.model
        grid = (model.sample_s, model.elements, model.points, problem.move_of.tolist())
        return (model.equations, model.correction, grid)

    def fits(self, problem: Problem) -> bool:
        return self._structure(problem) == self._key

    def update(self, problem: Problem) -> None:
        model, costs = self.model, problem.costs
        for at, move in model.move.items():
            move.bounds = (float(problem.lower[at]), float(problem.upper[at]))
            move.set_value(float(problem.guess[at]), skip_validation=True)
            model.step[at] = min(float(problem.largest_moves[at]), _FAR)
            model.previous[at[1]] = float(problem.previous_inputs[at[1]])
        for k, row in enumerate(problem.conditions(problem.guess)):
            for name, number in zip((*INPUTS, "load"), row, strict=True):
                model.plant.component(name)[k].set_value(float(number))
        model.plant.initialize(problem.start, problem.model)
        outputs = problem.predict(problem.guess).outputs
        unused = costs.prices == 0
        distant = costs.limits + HINGE_SIGN * (costs.overshoot(outputs) + 10 * _FAR)
        costs = dataclasses.replace(
            costs,
            limits=np.where(unused, distant, costs.limits),
            prices=np.where(unused, costs.unit, costs.prices),
        )
        for name in _COST_ARRAYS:
            model.component(name).store_values(
                {at: float(number) for at, number in np.ndenumerate(getattr(costs, name))}
            )
        for at, number in np.ndenumerate(costs.excess(outputs)):
            model.slack[at].set_value(float(number))
        model.scaling_factor[model.objective] = OBJECTIVE_SCALE / costs.unit

    def moves(self) -> Array:
        return np.array([move.value for move in self.model.move.values()]).reshape(-1, 3)

    def nl_files(self) -> list[str]:
        """The text of the .nl, .row and .col files."""
        streams = [io.StringIO() for _ in range(3)]
        NLWriter().write(
            self.model,
            *streams,
            symbolic_solver_labels=True,
            scale_model=False,
            linear_presolve=False,
        )
        return [stream.getvalue() for stream in streams]
