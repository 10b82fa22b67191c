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
    """One instance of the optimal control problem, as a solver receives it.

    Get one from `Controller.problem`. The decision variable is the input sequence, an array with
    shape (control intervals, inputs) that the methods call `moves`. With a scenario tree it has a
    row for each node. See docs/how-to/solvers.md.

    Attributes:
        model: The prediction model.
        start: The initial state, with shape (states,).
        loads: The disturbances in the form that the controller takes. `forecast` has them as rows.
        move_of: The index of the control interval of each sample, with shape (samples,).
        costs: The controller's cost and constraints, with their numerical values for this instance.
        lower: The lower bounds of the inputs, in the shape of an input sequence.
        upper: The upper bounds of the inputs, in the same shape.
        largest_moves: The input rate constraints, in the same shape. Each entry bounds the change
            from the previous control interval.
        previous_inputs: The current (previously applied) inputs, with shape (inputs,).
        guess: The initial guess of the input sequence. It satisfies the bounds and rate
            constraints.
        warm: Whether the initial guess is a warm start from an earlier solution.
        sample: The number of the horizon's first sample.
        time_budget_s: The time limit of a solve, in seconds.
        guess_states: The initial guess of the state at the end of each control interval if the
            problem needs multiple shooting, and otherwise None.
        expected_states: The states of the previous solution, if its solver gave them and there are
            no `guess_states`.
        scale_review: The controller's record of its last check of the model's scaling.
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
        """Formulate the problem as a smooth nonlinear program (NLP), for your own solver.

        It is the NLP that the built-in gradient solvers use. It uses multiple shooting if the
        problem has `guess_states`, and single shooting otherwise.

        Returns:
            The scaled NLP, with its bounds and exact first and second derivatives.

        Raises:
            InputError: The horizon is too long for the derivatives to fit the limits on size.
        """
        return ShootingNlp(self, self.guess_states)

    def full_nlp(self) -> FullNlp | CoupledFullNlp:
        return FullNlp(self)

    def to_casadi(self) -> StageForm:
        """Export the stage cost and the constraints of one sample as a CasADi function.

        Together with the dynamics from `System.to_casadi`, it serves solvers that exploit the
        stage-wise structure, such as fatrop.

        Returns:
            The function, with its numerical data for each sample.

        Raises:
            InputError: The problem has a scenario tree, constant inputs, or constraints at the
                collocation points.
        """
        return stage_form(self)

    def write_nl(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the full-discretisation (collocation) NLP as an AMPL .nl file.

        Its initial point comes from `guess`. A .row file names the constraints, and a .col file
        names the variables.

        Args:
            path: The .nl file. The other two files are written beside it.
            overwrite: Whether to replace existing files. All three are replaced together.

        Raises:
            InputError: A file exists, or cannot be written at this path.
            OSError: Writing failed. Any earlier files are unchanged.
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
    """The interface of a solver: any object with a `solve` method can serve a controller.

    A solver may also have a method `prepare(problem)` for one-off work such as compilation, which
    is not counted in the solve time.

    An optional attribute `features` is the set of problem features that the solver supports:
    `scenario_tree`, `move_blocking` (control intervals of unequal length), `constant_inputs`,
    `terminal_constraints`, `point_constraints`, `discrete_time` and `dead_time`. A controller
    raises `InputError` if its problem needs a feature that the solver does not declare.
    """

    def solve(self, problem: Problem) -> Plan:
        """Solve one optimal control problem, and stop by the problem's `deadline`.

        Args:
            problem: The problem, with its bounds and initial guess.

        Returns:
            The best solution found. If there is no usable solution, return a `Plan` with the status
            `"failed"` and a message.

        Raises:
            InputError: The solver cannot handle this kind of problem.
        """
        ...
