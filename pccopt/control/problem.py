"""One instance of the control problem, and the solver protocol."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arrays import Array, Indices
from pccopt.control.coupled import CoupledInstance
from pccopt.control.coupled_full import CoupledFullNlp
from pccopt.control.coupled_nlp import CoupledNlp
from pccopt.control.features import MOVE_BLOCKING
from pccopt.control.full import FullNlp
from pccopt.control.instance import Instance
from pccopt.control.overviews import DisplayedProblem
from pccopt.control.plan import Plan, PlannedPath
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.stage_form import StageForm, stage_form
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_file
from pccopt.transactions import write_together


@dataclass(frozen=True, eq=False, repr=False)
class Problem(DisplayedProblem, Instance):
    """Choose the moves that cost least. A controller's `problem` method makes one.

    Args:
        model: The prediction model.
        start: The state now.
        loads: The forecast as the controller takes it; `forecast` has it as rows.
        move_of: The move that acts in each sample.
        costs: The controller's cost and limits, with this problem's numbers.
        lower: The least inputs, with a row for each move.
        upper: The greatest.
        largest_moves: How far each move may be from the one before.
        previous_inputs: Those in force.
        guess: The initial guess, within all of these.
        warm: Whether that is a warm start from an earlier plan.
        sample: The number of the first sample.
        time_budget_s: How long a solve may take.
        guess_states: A guess of the state after each move, if multiple shooting is called for.
        expected_states: Otherwise, those of the last plan, if its solver gave them.
        scale_review: The controller's record of when it last reviewed the model's scales.
    """

    @property
    def features(self) -> frozenset[str]:
        """What a solver must declare in its own `features` to be given this problem."""
        return self.costs.terms.features | self.model.features

    @property
    def scenarios(self) -> tuple["Problem", ...]:
        """An ordinary problem for each scenario of a tree. Without a tree, there is one."""
        return (self,)

    @property
    def probabilities(self) -> Array:
        """One for each scenario."""
        return np.ones(1)

    @property
    def scenario_values(self) -> tuple[tuple[Mapping[str, int], ...], ...]:
        """For each scenario and each branching, which of its values each uncertain name takes."""
        return ((),)

    @property
    def parent_moves(self) -> Indices:
        """For each row of a plan, the row of the move before it. The first has -1."""
        return np.arange(len(self.lower)) - 1

    def scenario_moves(self, moves: ArrayLike) -> Array:
        """A plan's moves in each scenario, with the shape (scenarios, moves, inputs)."""
        return self._checked(moves)[..., None, :, :]

    def scenario_paths(self, plan: Plan) -> list[PlannedPath]:
        """For each scenario, the state and the stage's values at the end of each sample."""
        return [self.path(plan)]

    def nlp(self) -> ShootingNlp | CoupledNlp[ShootingNlp]:
        """The problem as the smooth NLP that the gradient solvers get, for a solver of your own."""
        return ShootingNlp(self, self.guess_states)

    def full_nlp(self) -> FullNlp | CoupledFullNlp:
        return FullNlp(self)

    def to_casadi(self) -> StageForm:
        """The cost and the limits of each sample. The model's `to_casadi` gives its equations."""
        return stage_form(self)

    def write_nl(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the full NLP, started at `guess`, with .row and .col files that name its parts.

        Args:
            path: The .nl file. The other two are written beside it.
            overwrite: Replace earlier files of these names, all three together.

        Raises:
            InputError: A file exists, or cannot be written at this path.
            OSError: The disk failed. Any earlier files are unchanged.
        """
        path = as_path(path, "path")
        check_file(path, overwrite)
        if path.suffix in (".row", ".col"):
            raise InputError(f"path names the .nl file, so it cannot end in {path.suffix}")
        names = [path.name, path.with_suffix(".row").name, path.with_suffix(".col").name]
        texts = dict(zip(names, self.full_nlp().nl_files(), strict=True))
        write_together(path.parent, texts, overwrite)


@dataclass(frozen=True, eq=False, repr=False)
class _Scenario(Problem):
    """Its parameters may change along the horizon, so its model alone does not tell them."""

    def full_nlp(self) -> FullNlp:
        if np.ptp(self.idle_rows[:, self.conditions(self.guess).shape[1] :], axis=0).any():
            raise InputError("this scenario's parameters change over time; export the whole tree")
        return FullNlp(self)


@dataclass(frozen=True, eq=False, repr=False)
class CoupledProblem(CoupledInstance, Problem):
    """A problem with a scenario tree, control intervals of unequal length, or constant inputs."""

    _part_type: ClassVar[type[Instance]] = _Scenario

    @property
    def features(self) -> frozenset[str]:
        return super().features | self.tree.features

    @property
    def scenarios(self) -> tuple[Problem, ...]:
        return cast(tuple[Problem, ...], self.parts)

    @property
    def probabilities(self) -> Array:
        return self.tree.probabilities.copy()

    @property
    def scenario_values(self) -> tuple[tuple[Mapping[str, int], ...], ...]:
        taken = self.tree.branch_of[:, : self.tree.robust_horizon if self.branches[0].choice else 0]
        return tuple(tuple(self.branches[b].choice for b in each) for each in taken)

    @property
    def parent_moves(self) -> Indices:
        return self.tree.parent_nodes.copy()

    def scenario_moves(self, moves: ArrayLike) -> Array:
        return self._checked(moves)[..., self.tree.nodes.of, :]

    def scenario_paths(self, plan: Plan) -> list[PlannedPath]:
        return self.split_path(self.path(plan))

    def nlp(self) -> CoupledNlp[ShootingNlp]:
        return CoupledNlp(self, self.guess_states, ShootingNlp)

    def full_nlp(self) -> CoupledFullNlp:
        return CoupledFullNlp(self)

    def to_casadi(self) -> StageForm:
        if self.tree.features - {MOVE_BLOCKING}:
            raise InputError(
                "to_casadi cannot state a scenario tree or constant inputs; use nlp() or write_nl()"
            )
        return stage_form(self)


class Solver(Protocol):
    """Anything with this method can solve a controller's problems.

    An optional `prepare(problem)` does one-off work, which is timed apart. An optional
    attribute `features` is the set of those that it supports, out of `scenario_tree`,
    `move_blocking` (unequal holds), `constant_inputs`, `terminal_constraints`, `point_constraints`,
    `discrete_time` and `dead_time`. A problem that needs any other is refused.
    """

    def solve(self, problem: Problem) -> Plan:
        """The best plan that can be found by the problem's `deadline`."""
        ...
