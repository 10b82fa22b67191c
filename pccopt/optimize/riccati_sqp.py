"""The SQP method's back end for stage-wise problems. See `sqp.Backend` for its methods.

The transitions are equalities that a trust region could contradict. So the QP has none, and its
step is shortened to the radius.
"""

import math
from typing import Any

import numpy as np

from pccopt.compiled.clock import PhaseClock
from pccopt.compiled.dense import add_scaled, clear, copy, dot, largest, total
from pccopt.compiled.struct import Matrix, Struct, Vector
from pccopt.optimize import sqp
from pccopt.optimize.riccati import Riccati
from pccopt.optimize.stage_problem import Iterate, StageProblem
from pccopt.optimize.stage_qp import StageQp
from pccopt.optimize.stopwatch import DERIVATIVES, QP, SIMULATION

PHASES = (SIMULATION, DERIVATIVES, QP)
_SIMULATION, _DERIVATIVES, _QP = range(len(PHASES))
# However loose the tolerances, a solution's states must be those of its inputs.
_MAX_RESIDUAL = 1e-8
_AT_BOUND = 1e-9
_PREPARATION_ROUNDS = 3
_ESTIMATE_ROUNDS = 2
_FULLY_SHIFTED_ITERATIONS = 3  # while a tree's multipliers are poor, all its scenarios need a shift
# Levenberg-Marquardt regularisation of the inputs, which keeps steps short along a flat valley.
_DAMPING = 1e-3
_ESTIMATE_DAMPING = 0.1
_ACCURATE_MODEL = 0.9  # the ratio of actual to predicted decrease that lowers the regularisation


class RiccatiBackend(Struct):
    """A subclass states the class of its `problem`."""

    problem: StageProblem
    qp: StageQp
    riccati: Riccati
    clock: PhaseClock
    point: Iterate
    is_exact: bool
    max_iterations: int
    tolerance: float
    cost_tolerance: float
    iterations: int
    first_radius: float
    min_radius: float
    max_radius: float
    trial: Iterate
    _multipliers: Vector
    _costates: Matrix
    _gradient: Matrix
    _error: float
    # The QP's solution, and the share of it that is within the radius.
    has_step: bool
    _step: Matrix
    _rises: Vector
    _new_costates: Matrix
    _share: float
    _slope: float
    _curvature: float
    _correction: Matrix
    _defects: Matrix
    # The merit function's weights.
    _level: float
    _row_weights: Vector
    _inaccuracy: float
    _damping: float
    _weights: Matrix
    _peaks: Vector

    def __init__(self, problem: StageProblem, qp: StageQp, **more: Any) -> None:
        riccati = qp.riccati
        like = {
            "_multipliers _rises _row_weights": qp.inequalities,
            "_costates _new_costates _defects _weights": riccati.residuals,
            "_gradient _step _correction": riccati.step,
            "_peaks": riccati.residuals[0],
        }
        functions = {"inequalities": qp.inequalities, "residuals": riccati.residuals}
        super().__init__(
            problem=problem,
            qp=qp,
            riccati=riccati,
            clock=PhaseClock(len(PHASES)),
            point=Iterate(variables=riccati.step.copy(), **functions),
            trial=Iterate(
                variables=riccati.step.copy(), **{k: each.copy() for k, each in functions.items()}
            ),
            first_radius=4.0,
            min_radius=1e-9,
            max_radius=math.inf,
            **more,
            **{name: np.zeros_like(each) for names, each in like.items() for name in names.split()},
        )

    def begin(self) -> bool:
        """Evaluate the initial guess, and forget the last solve. False if it is not finite."""
        self.iterations = self.riccati.factorisations = 0
        self._level = self.qp.last_shift = 0.0
        self._damping = _DAMPING
        clear(self._weights)
        clear(self._multipliers)
        clear(self._costates)
        self.problem.evaluate(self.point)
        self.clock.charge(_SIMULATION)
        if not (math.isfinite(self.point.cost) and self._differentiate(self.point)):
            return False
        self.clock.charge(_DERIVATIVES)
        # Without multipliers there is no exact Hessian, so a Gauss-Newton step estimates them.
        qp, riccati = self.qp, self.riccati
        self.problem.hessian(riccati, self._multipliers, self._costates, False)
        clear(qp.multipliers)
        qp.is_sparing = False
        for _ in range(_ESTIMATE_ROUNDS):
            qp.damping, qp.shift = _ESTIMATE_DAMPING, 0.0
            qp.guess_active_set(1e-7)
            qp.weigh_active_set(False)
            if not qp.factorise():
                break
            riccati.solve(riccati.gradient, riccati.residuals)
            copy(self._costates, riccati.costates)
            qp.keep_estimates()
            copy(self._multipliers, qp.multipliers)
            # A row that cannot be held at its penalty spoils the costates, so let it be violated.
            is_spoilt = False
            for r in range(len(qp.multipliers)):
                if 0 < qp.penalties[r] < qp.estimate(r):
                    is_spoilt = True
            if not is_spoilt:
                break
            for r in range(len(qp.multipliers)):
                is_violated = qp.inequalities[r] > 0 and qp.penalties[r] < math.inf
                qp.multipliers[r] = qp.penalties[r] if is_violated else 0.0
        self.clock.charge(_QP)
        return math.isfinite(total(self._costates))

    def _error_with(self, multipliers: Vector, costates: Matrix) -> float:
        """As IPOPT measures it: stationarity, feasibility and complementarity."""
        riccati, gradient = self.riccati, self._gradient
        inputs, size = riccati.inputs, riccati.inputs + riccati.states
        copy(gradient, riccati.gradient)
        error = max(self.tolerance / _MAX_RESIDUAL, 1.0) * largest(riccati.residuals)
        duals = 0.0
        for k in range(len(gradient)):
            for r in range(riccati.first_row[k], riccati.first_row[k + 1]):
                multiplier, value = multipliers[r], self.qp.inequalities[r]
                unused = self.qp.penalties[r] - multiplier if value > 0 else multiplier
                error = max(error, abs(value) * min(unused, 1.0))
                if multiplier > 0:
                    add_scaled(gradient[k], multiplier, riccati.jacobian[r], size)
                    duals += multiplier
            for i in range(riccati.states):
                gradient[k, inputs + i] -= costates[k, i]
                duals += abs(costates[k, i])
                if k:
                    row = riccati.transition[k, i]
                    add_scaled(gradient[riccati.parent[k]], costates[k, i], row, size)
        scale = max(1.0, duals / (100 * (len(multipliers) + len(gradient) * size)))
        return max(error, largest(gradient) / scale) if math.isfinite(total(gradient)) else math.inf

    def optimality_error(self) -> float:
        self.has_step = False
        self._error = self._error_with(self._multipliers, self._costates)
        return self._error

    def error_with_estimates(self) -> float:
        return self._error_with(self.qp.multipliers, self._new_costates)

    def adopt_estimates(self) -> None:
        copy(self._multipliers, self.qp.multipliers)
        copy(self._costates, self._new_costates)

    def is_continuous(self) -> bool:
        return largest(self.riccati.residuals) <= _MAX_RESIDUAL

    def is_late(self) -> bool:
        return self.clock.is_late()

    def update_hessian(self, error: float) -> bool:
        self.problem.hessian(self.riccati, self._multipliers, self._costates, self.is_exact)
        self.clock.charge(_DERIVATIVES)
        return math.isfinite(total(self.riccati.hessian))

    def _merit(self, point: Iterate) -> float:
        merit = point.cost
        for r in range(len(point.inequalities)):
            merit += self._row_weights[r] * max(point.inequalities[r], 0.0)
        for i in range(point.residuals.size):
            merit += self._weights.flat[i] * abs(point.residuals.flat[i])
        return merit

    def _linear_penalty(self, share: float) -> float:
        """The merit function's penalties after this share of the step, on linear constraints."""
        penalty = 0.0
        for r in range(len(self._rises)):
            beyond = self.qp.inequalities[r] + share * self._rises[r]
            penalty += self._row_weights[r] * max(beyond, 0.0)
        for i in range(self._weights.size):
            penalty += (1 - share) * self._weights.flat[i] * abs(self.riccati.residuals.flat[i])
        return penalty

    def _update_merit(self) -> None:
        """Keep each weight above its multiplier, so that the step descends."""
        costates, peaks = self._new_costates, self._peaks
        penalties, level = self.qp.penalties, self._level / 2
        for r in range(len(penalties)):
            if penalties[r] < math.inf:
                level = max(level, 2 * self.qp.multipliers[r])
        self._level, self._inaccuracy = level, 0.0
        for r in range(len(penalties)):
            self._row_weights[r] = min(level, penalties[r]) if penalties[r] < math.inf else 0.0
            if 0 < self.qp.multipliers[r] < penalties[r]:
                missed = min(abs(self.qp.inequalities[r] + self._rises[r]), _AT_BOUND)
                self._inaccuracy += (self.qp.multipliers[r] + self._row_weights[r]) * missed
        clear(peaks)
        for k in range(len(costates)):
            for i in range(self.riccati.states):
                peaks[i] = max(peaks[i], abs(costates[k, i]))
        floor = 1e-3 * largest(peaks) + 1e-3
        for k in range(len(costates)):
            for i in range(self.riccati.states):
                needed = 1.5 * abs(costates[k, i]) + 0.03 * peaks[i] + floor
                self._weights[k, i] = max(needed, self._weights[k, i] / 2)

    def solve_qp(self, accuracy: float) -> bool:
        qp = self.qp
        copy(qp.multipliers, self._multipliers)
        qp.guess_active_set(0.0)
        qp.damping, qp.shift = self._damping * min(self._error, 1.0) + 1e-10, 0.0
        qp.is_sparing = (
            len(self.riccati.failures) > 1 and self.iterations >= _FULLY_SHIFTED_ITERATIONS
        )
        is_solved = qp.solve(accuracy)
        self.clock.charge(_QP)
        return is_solved

    def keep_step(self) -> bool:
        """Whether the QP's solution descends, as a local minimum of a nonconvex one may not."""
        riccati, step = self.riccati, self._step
        copy(step, riccati.step)
        copy(self._rises, riccati.rises)
        copy(self._new_costates, riccati.costates)
        self._update_merit()
        self._slope = self._curvature = 0.0
        for k in range(len(step)):
            self._slope += dot(riccati.gradient[k], step[k])
            for i in range(riccati.inputs + riccati.states):
                self._curvature += step[k, i] * dot(riccati.hessian[k, i], step[k])
        gain = self._linear_penalty(0.0) - self._linear_penalty(1.0) - self._slope
        return gain + self._noise() > 0.51 * max(self._curvature, 0.0)

    def _noise(self) -> float:
        terms = max(abs(self.point.cost), 1.0, 0.01 * total(self._weights))
        return sqp.NOISE * terms + self._inaccuracy

    def find_step(self, radius: float, accuracy: float) -> tuple[float, float, float, float]:
        if not self.has_step:
            is_solved = self.solve_qp(accuracy)
            while is_solved and not self.keep_step() and self.qp.raise_shift():
                is_solved = self.qp.solve(accuracy)
            self.clock.charge(_QP)
            if not is_solved:
                clear(self._step)
                return math.nan, 0.0, math.nan, 0.0
        self.has_step, length = True, largest(self._step)
        share = self._share = min(1.0, radius / length) if length > 0 else 1.0
        clear(self._correction)
        now = self._linear_penalty(0.0)
        change = share * (self._slope + 0.5 * share * self._curvature)
        decrease = now - self._linear_penalty(share) - change
        return self.point.cost + now, self._noise(), decrease, share * length

    def move_by(self, point: Iterate, step: Matrix, share: float) -> None:
        """Set a point's variables to the iterate's plus a step, within the bounds."""
        variables = point.variables
        for i in range(step.size):
            variables.flat[i] = self.point.variables.flat[i] + share * step.flat[i]
        for k in range(len(step)):
            for i in range(self.riccati.inputs):
                if variables[k, i] < self.problem.lower[k, i] + _AT_BOUND:
                    variables[k, i] = self.problem.lower[k, i]
                elif variables[k, i] > self.problem.upper[k, i] - _AT_BOUND:
                    variables[k, i] = self.problem.upper[k, i]

    def try_step(self, share: float) -> float:
        whole = self._gradient
        for i in range(whole.size):
            whole.flat[i] = self._share * self._step.flat[i] + self._correction.flat[i]
        self.move_by(self.trial, whole, 1.0)
        if share < 1:  # a bound has no derivatives, so stay off it
            here, there = self.point.variables.flat, self.trial.variables.flat
            for i in range(whole.size):
                there[i] = here[i] + share * (there[i] - here[i])
        self.problem.evaluate(self.trial)
        self.clock.charge(_SIMULATION)
        return self._merit(self.trial)

    def _defect(self, row: int) -> float:
        linear = self.qp.inequalities[row] + self._share * self._rises[row]
        return self.trial.inequalities[row] - linear

    def merit_without_curvature(self) -> float:
        merit, defects = self.trial.cost + self._linear_penalty(self._share), self._defects
        for r in range(len(self._rises)):
            if self.qp.multipliers[r] > 0:
                merit += self.qp.multipliers[r] * self._defect(r)
        for i in range(defects.size):
            linear = (1 - self._share) * self.riccati.residuals.flat[i]
            defects.flat[i] = self.trial.residuals.flat[i] - linear
            merit += self._new_costates.flat[i] * defects.flat[i]
        return merit

    def correct_step(self, accuracy: float) -> None:
        """With the QP's last factors, and so its active set."""
        riccati = self.riccati
        for r in range(len(self._rises)):
            weight = riccati.weights[r]
            riccati.offsets[r] = weight * self._defect(r) if weight > 0 else 0.0
        clear(self._gradient)
        riccati.solve(self._gradient, self._defects)
        if largest(riccati.step) < self._share * largest(self._step):
            copy(self._correction, riccati.step)
        self.clock.charge(_QP)

    def observe(self, ratio: float) -> None:
        is_accurate = ratio > _ACCURATE_MODEL
        self._damping = self._damping / 4 if is_accurate and self._share == 1 else _DAMPING
        if is_accurate:
            self.qp.last_shift /= 4

    def _differentiate(self, point: Iterate) -> bool:
        riccati = self.riccati
        self.problem.differentiate(riccati, point)
        return math.isfinite(
            total(riccati.gradient) + total(riccati.transition) + total(riccati.jacobian)
        )

    def differentiate_trial(self) -> bool:
        is_finite = self._differentiate(self.trial)
        if not is_finite:  # the iterate's derivatives were overwritten
            self.problem.evaluate(self.point)
            self._differentiate(self.point)
        self.clock.charge(_DERIVATIVES)
        return is_finite

    def accept(self) -> None:
        point, trial, share = self.point, self.trial, self._share
        copy(point.variables, trial.variables)
        copy(point.inequalities, trial.inequalities)
        copy(point.residuals, trial.residuals)
        point.cost = trial.cost
        copy(self._multipliers, self.qp.multipliers)
        for i in range(self._costates.size):
            self._costates.flat[i] += share * (self._new_costates.flat[i] - self._costates.flat[i])


def minimise(backend: RiccatiBackend) -> int:
    """From `backend.point`, which becomes the last iterate. It returns how the iteration ended."""
    if not backend.begin():
        return sqp.NOT_FINITE
    return sqp.iterate(backend, backend.max_iterations, backend.tolerance, backend.cost_tolerance)


def prepare_step(backend: RiccatiBackend) -> int:
    """The preparation of a real-time iteration: the QP at `backend.point`, and its active set."""
    if not backend.begin():
        return sqp.NOT_FINITE
    # No later iteration makes up for poor multipliers, which show as a Hessian that needs a shift.
    for _ in range(_PREPARATION_ROUNDS):
        error, backend.qp.last_shift = backend.optimality_error(), 0.0
        if not (backend.update_hessian(error) and backend.solve_qp(backend.tolerance)):
            return sqp.NOT_FINITE
        backend.keep_step()
        backend.adopt_estimates()
        if not backend.qp.shift:
            break
    return sqp.OPTIMAL
