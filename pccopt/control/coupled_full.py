"""The full NLP of a coupled problem: a block for each edge of its tree, linked by equalities."""

from typing import Any

import numpy as np
from pyomo.environ import Block, ConcreteModel, Constraint, Objective, Param, Suffix, Var

from pccopt.arrays import Array
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.coupled import CoupledInstance, changed
from pccopt.control.full import FullNlp, load_numbers, nl_texts
from pccopt.control.instance import Instance
from pccopt.errors import SolveError


def _numbers(problem: CoupledInstance) -> dict[str, Array]:
    limited = np.isfinite(problem.largest_moves)
    return {
        "previous": problem.previous_inputs,
        "limited": 1.0 * limited,
        "step": np.where(limited, problem.largest_moves, problem.model.equations.input_scale),
        "move_penalty": problem.node_penalties / len(problem.move_of),
    }


def _edge_problems(problem: CoupledInstance) -> list[Instance]:
    """Each starts from the guess of its state."""
    states, edges = problem.guess_states, problem.tree.edges
    states = problem.simulated_states(problem.guess) if states is None else states
    if not np.isfinite(states).all():
        raise SolveError("the model's equations have no solution from this initial state")
    ends = np.vstack([problem.by_scenario(states)[edges.scenario, edges.time], problem.start])
    segments = problem.segments(at_each_interval=True)
    return [changed(each.problem, start=ends[each.parent]) for each in segments]


class CoupledFullNlp:
    """As a `FullNlp`. `move[node, input]` is the plan, and `edge[e].nlp` one shooting interval."""

    def __init__(self, problem: CoupledInstance) -> None:
        tree, inputs = problem.tree, len(problem.previous_inputs)
        self._edges = [*map(FullNlp, _edge_problems(problem))]
        self._tree = tree
        self.model = m = ConcreteModel("empc")
        m.scaling_factor = Suffix(direction=Suffix.EXPORT)
        m.move = Var([divmod(each, inputs) for each in np.unique(tree.variable_of).tolist()])
        for name, numbers in _numbers(problem).items():
            m.add_component(name, Param(*map(range, numbers.shape), mutable=True, initialize=0))
        m.move_limit = Constraint(m.move.index_set())
        total = []
        for (node, i), move in m.move.items():
            change = move - (m.move[int(tree.parent_nodes[node]), i] if node else m.previous[i])
            m.move_limit[node, i] = (-m.step[node, i], m.limited[node, i] * change, m.step[node, i])
            total.append(m.move_penalty[node, i] * change**2)
        m.edge = Block(range(len(self._edges)))
        for e, segment in enumerate(problem.segments(at_each_interval=True)):
            self._link(m.edge[e], self._edges[e].model, int(segment.nodes[0]), segment.parent)
            total.append(segment.weight * m.edge[e].nlp.objective.expr)
        m.objective = Objective(expr=sum(total))
        self.update(problem)

    def _move(self, node: int, i: int) -> Any:
        return self.model.move[0 if self._tree.is_constant[i] else node, i]

    def _link(self, block: Any, own: Any, node: int, parent: int) -> None:
        block.nlp = own
        own.objective.deactivate()
        own.move_limit.deactivate()
        block.applied = Constraint(range(len(self._tree.is_constant)))
        for i in block.applied.index_set():
            block.applied[i] = own.move[0, i] == self._move(node, i)
        block.continuity = Constraint(own.plant.names)
        for name in own.plant.names if parent >= 0 else ():
            end = self._edges[parent].model.plant.state[self._tree.interval, name]
            block.continuity[name] = own.plant.state[0, name] == end

    def fits(self, problem: Instance) -> bool:
        if not (isinstance(problem, CoupledInstance) and problem.tree is self._tree):
            return False
        return self._edges[0].fits(next(problem.segments(at_each_interval=True)).problem)

    def update(self, problem: Instance) -> None:
        assert isinstance(problem, CoupledInstance)
        m, self._problem, model = self.model, problem, problem.model
        factors = (1 / model.equations.input_scale).tolist()
        load_numbers(m, problem, _numbers(problem))
        for at, move in m.move.items():
            m.scaling_factor[move] = m.scaling_factor[m.move_limit[at]] = factors[at[1]]
        for block, edge, own in zip(
            m.edge.values(), self._edges, _edge_problems(problem), strict=True
        ):
            edge.update(own)
            for i, applied in block.applied.items():
                edge.model.move[0, i].bounds, m.scaling_factor[applied] = (None, None), factors[i]
            for name, continuity in block.continuity.items():
                edge.model.plant.state[0, name].unfix()
                m.scaling_factor[continuity] = 1 / float(model.state_scale[model.index(name)])
        m.scaling_factor[m.objective] = OBJECTIVE_SCALE / problem.costs.unit

    def bound_states(self, lower: Array, upper: Array) -> list[Any]:
        return [active for edge in self._edges for active in edge.bound_states(lower, upper)]

    def moves(self) -> Array:
        nodes, inputs = map(range, self._problem.lower.shape)
        return np.array([[self._move(node, i).value for i in inputs] for node in nodes])

    def states(self) -> Array:
        """After each shooting interval of each scenario."""
        return np.vstack([edge.states() for edge in self._edges])[self._tree.edges.of.ravel()]

    def nl_files(self) -> list[str]:
        for edge in self._edges:
            edge.fix_hard_slacks()
        return nl_texts(self.model)
