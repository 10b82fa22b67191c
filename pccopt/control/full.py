"""The full NLP: a Pyomo model, with collocation and any networks as constraints."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, Param, Suffix, Var
from pyomo.repn.plugins.nl_writer import NLWriter

from pccopt.arrays import Array
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.instance import Instance
from pccopt.control.interior_points import InteriorPoints
from pccopt.symbolic.to_pyomo import ToPyomo
from pccopt.symbolic.translate import CachingEvaluator
from pccopt.system.equations import Equations
from pccopt.system.horizon import Horizon
from pccopt.system.model import DiscreteModel


def _numbers(problem: Instance) -> dict[str, Array]:
    """All that differs between problems of one structure."""
    costs, count = problem.costs, len(problem.model.differential_names)
    active, final = costs.prices > 0, costs.final
    # A move without a limit has its constraint switched off, as dropping it would mean a rebuild.
    limited = np.isfinite(problem.largest_moves)
    return {
        "constant": costs.constants,
        "limit": costs.limits,
        "gain": active * costs.terms.signs / costs.limit_scales,
        "idle": 1.0 - active,
        "price": np.where(active, costs.prices * costs.limit_scales, costs.unit),
        "previous": problem.previous_inputs,
        "limited": 1.0 * limited,
        "step": np.where(limited, problem.largest_moves, problem.model.equations.input_scale),
        "move_penalty": costs.move_penalties,
        "final_price": np.zeros(count) if final is None else final.prices[:count],
        "final_state": np.zeros(count) if final is None else final.state[:count],
    }


def _at_interior_points(
    plant: Horizon, interior: InteriorPoints, constants: list[list[Any]]
) -> Iterator[list[Any]]:
    """The limited quantities within each sample, as Pyomo expressions."""
    to_pyomo, names = ToPyomo(interior.outputs.values.function), list(plant.all_names)
    for k, own in enumerate(constants):
        block, found = plant.sample[k], []
        for j in range(len(interior.times)):
            states = [block.stage[j, names[i]] for i in interior.outputs.states]
            found += to_pyomo(block.shared, [*states, *plant.conditions_at(k), *own])
        yield found


class FullNlp:
    """Built once for a model, a cost and a horizon. `update` loads another problem's numbers."""

    def __init__(self, problem: Instance) -> None:
        self._key, terms = self._structure(problem), problem.costs.terms
        (moves, inputs), samples = map(range, problem.lower.shape), range(len(problem.move_of))
        self.model = m = ConcreteModel("empc")
        m.scaling_factor = Suffix(direction=Suffix.EXPORT)
        m.move = Var(moves, inputs)
        m.slack = Var(samples, range(len(terms.inequalities)), bounds=(0, None))
        for name, numbers in _numbers(problem).items():
            if name != "constant":
                m.add_component(name, Param(*map(range, numbers.shape), mutable=True, initialize=0))
        m.constant = Var(samples, range(len(terms.stage.constants)), initialize=0)
        m.constant.fix()  # for the reason that a Horizon's parameters are variables
        m.plant = plant = Horizon(problem.model, problem.conditions(problem.guess))
        m.applied = Constraint(samples, inputs)
        m.move_limit = Constraint(moves, inputs)
        total = []
        for k, i in m.applied.index_set():
            held = plant.conditions_at(k)[i]
            held.unfix()
            m.applied[k, i] = held == m.move[int(problem.move_of[k]), i]
        for (j, i), move in m.move.items():
            change = move - (m.move[j - 1, i] if j else m.previous[i])
            m.move_limit[j, i] = (-m.step[j, i], m.limited[j, i] * change, m.step[j, i])
            total.append(m.move_penalty[j, i] * change**2)
        constants = [[m.constant[k, c] for c in range(len(terms.stage.constants))] for k in samples]
        values = plant.outputs_in_pyomo(terms.stated.stage, constants)
        if terms.interior:
            inside = _at_interior_points(plant, terms.interior, constants)
            values = [[*end[:-1], *own, end[-1]] for end, own in zip(values, inside, strict=True)]
        m.inequality = Constraint(m.slack.index_set())
        for (k, h), slack in m.slack.items():
            beyond = m.gain[k, h] * (values[k][terms.output_of[h]] - m.limit[k, h])
            m.inequality[k, h] = slack - beyond + m.idle[k, h] >= 0
            total.append(m.price[k, h] * slack)
        total += [each[-1] for each in values]
        for i, name in enumerate(plant.names):
            total.append(m.final_price[i] * (plant.state[len(samples), name] - m.final_state[i]))
        m.objective = Objective(expr=sum(total) / len(samples))
        self._scaled_for: Equations | None = None
        self.update(problem)

    @staticmethod
    def _structure(problem: Instance) -> tuple[Any, ...]:
        model = problem.model
        grid = (model.sample, model.elements, model.points, problem.move_of.tolist())
        return (
            model.equations.original,
            model.correction,
            problem.costs.terms,
            grid,
            type(problem),
        )

    def fits(self, problem: Instance) -> bool:
        return self._structure(problem) == self._key

    def update(self, problem: Instance) -> None:
        m, self._problem = self.model, problem
        load_numbers(m, problem, _numbers(problem))
        for k, row in enumerate(problem.conditions(problem.guess).tolist()):
            for variable, number in zip(m.plant.conditions_at(k), row, strict=True):
                variable.set_value(number)
        later = [] if problem.guess_states is None else list(problem.guess_states[:-1])
        m.plant.initialize_by_rollout(problem.model, np.array([problem.start, *later]))
        evaluate = CachingEvaluator()
        for at, slack in m.slack.items():
            slack.set_value(0.0)
            slack.set_value(max(-float(evaluate(m.inequality[at].body)), 0.0))
        m.scaling_factor[m.objective] = OBJECTIVE_SCALE / problem.costs.unit
        if problem.model.equations is not self._scaled_for:
            self._scale(problem.model)

    def _scale(self, model: DiscreteModel) -> None:
        m, factors = self.model, (1 / model.equations.input_scale).tolist()
        for k, i in m.applied:
            held = m.plant.conditions_at(k)[i]
            m.scaling_factor[held] = m.scaling_factor[m.applied[k, i]] = factors[i]
        for (j, i), move in m.move.items():
            m.scaling_factor[move] = m.scaling_factor[m.move_limit[j, i]] = factors[i]
        m.plant.scale_for(model)
        self._scaled_for = model.equations

    def bound_states(self, lower: Array, upper: Array) -> list[Any]:
        """Bound every state at every stage. Returns the variables whose bounds are now active."""
        active: list[Any] = self.model.plant.bound_states(lower, upper)
        return active

    def moves(self) -> Array:
        values = [move.value for move in self.model.move.values()]
        return np.reshape(values, self._problem.lower.shape)

    def states(self) -> Array:
        """After each move."""
        states: Array = self.model.plant.states_after(self._problem.last_samples.tolist())
        return states

    def fix_hard_slacks(self) -> None:
        for (_, h), slack in self.model.slack.items():
            if self._problem.costs.terms.hard[h]:
                slack.fix(0)

    def nl_files(self) -> list[str]:
        """The text of the .nl, .row and .col files. There, hard limits have no slack."""
        self.fix_hard_slacks()
        return nl_texts(self.model)


def load_numbers(m: Any, problem: Instance, by_name: dict[str, Array]) -> None:
    """Set these parameters of a model, and the bounds and the guess of its `move`."""
    for name, numbers in by_name.items():
        for parameter, number in zip(m.component(name).values(), numbers.flat, strict=True):
            parameter.set_value(float(number))
    for at, move in m.move.items():
        move.bounds = (float(problem.lower[at]), float(problem.upper[at]))
        move.set_value(float(problem.guess[at]), skip_validation=True)


def nl_texts(model: Any) -> list[str]:
    streams = [io.StringIO() for _ in range(3)]
    NLWriter().write(
        model, *streams, symbolic_solver_labels=True, scale_model=False, linear_presolve=False
    )
    return [stream.getvalue() for stream in streams]
