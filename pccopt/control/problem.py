"""One instance of the control problem, what a solver returns, and the solver protocol."""

import functools
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pccopt.control.costs import StageCosts
from pccopt.errors import InputError
from pccopt.files import PathLike, refuse_existing, replacing
from pccopt.numerics.arrays import Array, Indices
from pccopt.system.rollout import Rollout
from pccopt.voyage.models import PhysicalModel, Simulator


class Score(NamedTuple):
    """Means over the horizon, one for each plan; infinite where a rollout diverged.

    Solvers minimise `objective`, which is `cost` plus the penalties on the soft limits.
    """

    objective: Array
    cost: Array
    violation_K: Array  # the largest, not the mean


@dataclass(frozen=True)
class Plan:
    """A solver's answer: one row of three inputs for each move.

    `budget` means the best plan found when time ran out. A `failed` plan is never applied.
    """

    moves: Array
    status: Literal["solved", "budget", "failed"] = "solved"
    iterations: int = 0
    message: str = ""


class Prediction:
    """The outputs of one plan, with exact derivatives in its flattened moves."""

    def __init__(self, problem: "Problem", moves: Array) -> None:
        self._gains, self._states = problem.gains, problem.model.equations.output_states
        self._rollout = Rollout(problem.model, problem.start, problem.rows(moves), problem.move_of)
        self.outputs: Array = self._rollout.states[1:, self._states] * self._gains

    @functools.cached_property
    def jacobian(self) -> Array:
        """Of shape (samples, 2, 3 * moves)."""
        return self._rollout.jacobian(self._states) * self._gains[..., None]

    def hessian(self, weights: Array) -> Array:
        """Of the sum of `weights` times `outputs`."""
        return self._rollout.hessian(self._states, weights * self._gains)


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose moves between `lower` and `upper`, each within `largest_moves` of the one before.

    A controller's `problem` method makes one. Outputs are released CO2 in kg/s and the reboiler
    temperature in K, at the end of each sample. `warm` says that `guess` is an earlier plan.
    """

    model: PhysicalModel
    start: Array
    loads: Array
    move_of: Indices
    costs: StageCosts
    lower: Array
    upper: Array
    largest_moves: Array
    previous_inputs: Array
    guess: Array
    warm: bool = False
    sample: int = 0
    time_budget_s: float = math.inf

    def deadline(self) -> float:
        """When a solve that starts now must end, by `time.perf_counter`."""
        return time.perf_counter() + self.time_budget_s

    def conditions(self, moves: Array) -> Array:
        inputs = moves[..., self.move_of, :]
        loads = np.broadcast_to(self.loads[:, None], (*inputs.shape[:-1], 1))
        return np.concatenate([inputs, loads], axis=-1)

    def rows(self, moves: Array) -> Array:
        return self.model.dae_parameters(self.conditions(moves))

    @functools.cached_property
    def gains(self) -> Array:
        return self.model.equations.output_gains(self.rows(self.lower))

    def clip(self, moves: ArrayLike) -> Array:
        """Bring one plan, or a batch, inside the bounds and the limits on moves."""
        clipped = self._checked(moves).copy()
        before = self.previous_inputs
        for move, step in enumerate(self.largest_moves):
            reached = np.clip(clipped[..., move, :], before - step, before + step)
            before = clipped[..., move, :] = np.clip(reached, self.lower[move], self.upper[move])
        return clipped

    def allows(self, moves: ArrayLike) -> bool:
        """Whether a plan is finite and keeps to the bounds and the limits on moves."""
        return bool(np.allclose(self.clip(moves), self._checked(moves), rtol=0, atol=1e-7))

    def _checked(self, moves: ArrayLike) -> Array:
        values = np.asarray(moves, dtype=float)
        if values.shape[-2:] != self.lower.shape or values.ndim > 3:
            raise InputError(f"a plan must have the shape {self.lower.shape}, not {values.shape}")
        return values

    def predict(self, moves: ArrayLike) -> Prediction:
        return Prediction(self, self._checked(moves))

    def evaluate(self, moves: ArrayLike, *, rough: bool = False) -> Score:
        """Score one plan, or a batch on all cores. `rough` is faster, and good to about 1e-5."""
        given = self._checked(moves)
        rows = self.rows(given.reshape(-1, *self.lower.shape))
        starts = np.broadcast_to(self.start, (len(rows), len(self.start)))
        kept = self.model.sweep(starts, rows, keep=self.model.equations.output_states, rough=rough)
        return self.score(given, (kept * self.gains).reshape(*given.shape[:-2], -1, 2))

    def simulate(self, moves: ArrayLike, simulator: Simulator) -> Score:
        """Score one plan on a simulator in place of the model."""
        given = self._checked(moves)
        states = simulator.rollout(self.start, self.conditions(given))
        return self.score(given, states[:, simulator.equations.output_states] * self.gains)

    def score(self, moves: Array, outputs: Array) -> Score:
        cost = self.costs.cost(outputs, moves[..., self.move_of, :]).mean(axis=-1)
        penalty = self.costs.penalty(outputs).mean(axis=-1)
        violation_K = self.costs.excess(outputs)[..., 2:].max(axis=(-2, -1))
        finite = np.isfinite(cost + penalty)
        return Score(
            *(np.where(finite, each, np.inf)[()] for each in (cost + penalty, cost, violation_K))
        )

    def write_nl(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the full NLP, started at `guess`, with .row and .col files that name its parts."""
        from pccopt.control.full import FullNlp  # OMLT is slow to import

        paths = [Path(path), Path(path).with_suffix(".row"), Path(path).with_suffix(".col")]
        for each in paths:
            refuse_existing(each, overwrite)
        for each, text in zip(paths, FullNlp(self).nl_files(), strict=True):
            with replacing(each) as partial:
                partial.write_text(text)


class Solver(Protocol):
    """Anything with this method can solve a controller's problems."""

    def solve(self, problem: Problem) -> Plan: ...
