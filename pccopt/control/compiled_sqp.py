"""The compiled solver's entry points: a whole solve, and each half of a real-time iteration."""

import math
import sys

import numpy as np

from pccopt.compiled import clock, dense
from pccopt.compiled.dense import copy, dot, largest, total
from pccopt.compiled.program import Program
from pccopt.compiled.struct import Matrix, Vector
from pccopt.control import multiple_shooting, stage_inputs
from pccopt.control.multiple_shooting import MultipleShooting
from pccopt.optimize import riccati, riccati_sqp, sqp, stage_problem, stage_qp
from pccopt.optimize.riccati_sqp import RiccatiBackend, minimise, prepare_step
from pccopt.system import compiled_outputs, compiled_rollout

# The QP that shows convergence has a step. One this short needs no new simulation to be taken.
_LAST_STEP = 1e-5


class CompiledSqp(RiccatiBackend):
    """The SQP method on a control problem. Its results are in `problem.moves`, `states`, `values`.

    Attributes:
        has_states: Whether the intervals' starts are given. If not, a rollout finds them, which
            needs a single scenario.
        growth: By how much the linearised model magnifies a change in the start, over the horizon.
        violation: The most by which a real-time iteration's linearised path constraints are missed.
        extremes: The numbers of the plan's `Extremes`, in their order.
    """

    problem: MultipleShooting
    has_states: bool
    growth: float
    violation: float
    extremes: Vector
    _perturbations: Matrix

    def __init__(self, problem: MultipleShooting) -> None:
        qp = problem.new_qp()
        extremes = np.zeros(len(problem.limit_scales) + 2 * (len(problem.start) + problem.inputs))
        perturbations = np.zeros((2, qp.riccati.step.shape[1]))
        super().__init__(problem, qp, extremes=extremes, _perturbations=perturbations)
        self.scaled_for: tuple[object, object] = (None, None)  # the inputs' range and the equations

    def _roll_out(self) -> bool:
        """Of a single scenario, whose stages are its edges."""
        problem, rollout = self.problem, self.problem.rollout
        copy(rollout.starts[0], problem.start)
        for k in range(len(problem.moves)):
            rollout.set_inputs(k, problem.moves[k])
        return rollout.advance(False, True)

    def pose(self) -> bool:
        problem, rollout = self.problem, self.problem.rollout
        copy(rollout.starts[0], problem.start)
        if not self.has_states:
            if not self._roll_out():
                return False
            for k in range(1, len(problem.moves)):
                copy(rollout.starts[k], rollout.ends[k * rollout.hold - 1])
            problem.is_guessed = True
        problem.pose(self.qp, self.point)
        return True

    def measure_growth(self) -> None:
        """By the power method. The first half of the horizon lets transient growth die out."""
        transition = self.riccati.transition
        before, after = self._perturbations[0], self._perturbations[1]
        inputs, count, halfway = self.problem.inputs, self.problem.differential, 1.0
        for i in range(count):
            before[inputs + i] = 1 / (1.0 + i)
        depth = self.problem.depth
        for k in range(1, depth):
            if k == depth // 2:
                halfway = dot(before, before)
            for i in range(count):
                after[inputs + i] = dot(transition[k, i], before)
            copy(before, after)
        self.growth = dot(before, before) / halfway if depth > 2 and halfway else 0.0

    def find_extremes(self, states: Matrix, values: Matrix) -> None:
        """Of `problem.moves`, and this path under them. Any NaN in a column makes them NaN."""
        problem, count = self.problem, len(self.problem.limit_scales)
        unless_finite = 0.0 * total(values)
        for i in range(count):
            self.extremes[i] = problem.largest_excess(values, i) + unless_finite
        size = len(problem.start)
        for i in range(size + problem.inputs):
            rows, column = (states, i) if i < size else (problem.moves, i - size)
            lowest, highest, unless_finite = math.inf, -math.inf, 0.0
            for k in range(len(rows)):
                lowest, highest = min(lowest, rows[k, column]), max(highest, rows[k, column])
                unless_finite += 0.0 * rows[k, column]
            self.extremes[count + i] = lowest + unless_finite
            self.extremes[count + size + problem.inputs + i] = highest + unless_finite

    def take_step(self) -> None:
        """The QP's whole step, with its linear prediction."""
        self.move_by(self.trial, self.riccati.step, 1.0)
        self.problem.read_moves(self.trial.variables)
        self.problem.predict_states(self.riccati.step)
        self.problem.evaluate_outputs()
        self.violation = 0.0
        for edge in range(len(self.problem.first_path_row)):
            first = self.problem.first_path_row[edge]
            for r in range(first, first + self.problem.path_rows):
                linearised = self.qp.inequalities[r] + self.riccati.rises[r]
                self.violation = max(self.violation, linearised)


def solve(solver: CompiledSqp) -> int:
    solver.clock.start()
    if not solver.pose():
        solver.iterations = 0
        return sqp.NOT_FINITE
    ending = minimise(solver)
    problem = solver.problem
    problem.read_moves(solver.point.variables)
    if ending == sqp.OPTIMAL and solver.has_step and largest(solver.riccati.step) <= _LAST_STEP:
        solver.take_step()
        if math.isfinite(total(problem.outputs.values)):
            copy(problem.states, problem.rollout.ends)
            copy(problem.values, problem.outputs.values)
        else:
            problem.read_moves(solver.point.variables)
    solver.find_extremes(problem.states, problem.values)
    solver.measure_growth()
    return ending


def prepare(solver: CompiledSqp) -> int:
    solver.clock.start()
    if not solver.pose():
        return sqp.NOT_FINITE
    ending = prepare_step(solver)
    solver.measure_growth()
    return ending


def feed_back(solver: CompiledSqp) -> int:
    """Solve the prepared QP for the state in `problem.start`."""
    problem, residuals = solver.problem, solver.riccati.residuals[0]
    solver.clock.start()
    for i in range(problem.differential):
        apart = problem.start[i] - problem.rollout.starts[0, i]
        residuals[i] = apart / problem.rollout.scale[problem.inputs + i]
    if not solver.solve_qp(solver.tolerance):
        return sqp.NOT_FINITE
    solver.take_step()
    solver.find_extremes(problem.rollout.ends, problem.outputs.values)
    return sqp.OPTIMAL


def simulate(solver: CompiledSqp) -> int:
    """Roll the moves out, into the rollout's `ends` and the outputs' `values`."""
    if not solver._roll_out():
        return sqp.NOT_FINITE
    solver.problem.evaluate_outputs()
    solver.find_extremes(solver.problem.rollout.ends, solver.problem.outputs.values)
    return sqp.OPTIMAL if math.isfinite(total(solver.problem.outputs.values)) else sqp.NOT_FINITE


PROGRAM = Program(
    f"{__name__}:PROGRAM",
    CompiledSqp,
    [solve, prepare, feed_back, simulate],
    [
        *(clock, dense, compiled_outputs, compiled_rollout),
        *(riccati, stage_qp, stage_problem, sqp, riccati_sqp),
        *(stage_inputs, multiple_shooting, sys.modules[__name__]),
    ],
)
