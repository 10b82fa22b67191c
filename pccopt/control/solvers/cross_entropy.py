"""Cross-entropy method (CEM) solvers: the paper's, and one that needs fewer simulations."""

import dataclasses
import time
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from pccopt.arguments import as_number
from pccopt.arrays import Array, Indices
from pccopt.control.features import ALL_FEATURES
from pccopt.control.plan import Plan
from pccopt.control.problem import Problem
from pccopt.errors import InputError
from pccopt.optimize.ipopt import OUT_OF_TIME
from pccopt.optimize.stopwatch import SIMULATION, Stopwatch
from pccopt.system.rollout import memory_excess

_ALL_DIVERGED = "the simulation of every sampled input sequence diverged"
# A round holds about this many copies of its plans.
_COPIES_OF_PLANS = 6
_NUMBERS_IN_BATCH = 2**25
# A multiple of every vector width, so that a score does not depend on the size of a batch.
_BATCH_MULTIPLE = 8


def _scores(problem: Problem, plans: Array) -> tuple[Array, Array]:
    """Each plan's objective and penalty, in batches whose trajectories take bounded memory."""
    terms = problem.costs.terms
    in_sample = len(terms.stage.states) + terms.stage.count + len(terms.inequalities)
    in_plan = problem.idle_rows.size + problem.costs.constants.size
    in_plan += 3 * in_sample * len(problem.move_of)
    size = _BATCH_MULTIPLE * max(_NUMBERS_IN_BATCH // (_BATCH_MULTIPLE * in_plan), 1)
    scores = [
        problem.evaluate(plans[first : first + size], rough=True)
        for first in range(0, len(plans), size)
    ]
    return (
        np.concatenate([each.objective for each in scores]),
        np.concatenate([each.penalty for each in scores]),
    )


@dataclass(frozen=True, kw_only=True)
class _Sampler:
    iterations: int
    samples: int
    elites: int
    seed: int = 0
    features: ClassVar[frozenset[str]] = ALL_FEATURES

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            as_number(given, field.name)
            if field.type is int and not isinstance(given, Integral):
                raise InputError(f"{field.name} must be a whole number, not {given!r}")
        if not (
            self.iterations >= 1 and 1 <= self.elites < self.samples <= 100_000 and self.seed >= 0
        ):
            raise InputError(
                "the cross-entropy method needs iterations >= 1, 1 <= elites < samples <= "
                "100000, seed >= 0"
            )

    def solve(self, problem: Problem) -> Plan:
        """Sample input sequences, simulate them, and return the best.

        Args:
            problem: The optimal control problem, from `Controller.problem`.

        Returns:
            The solution. Its status is `"failed"` if every simulation diverged, or if the best
            sequence violates a hard constraint.

        Raises:
            InputError: An input lacks a lower or an upper bound, or the sampled sequences would
                need too much memory.
        """
        unbounded = np.isinf(problem.upper - problem.lower).any(axis=0)
        if unbounded.any():
            name = problem.model.input_names[unbounded.argmax()]
            raise InputError(
                f"the cross-entropy method samples between bounds; give {name} a lower and an "
                "upper bound"
            )
        numbers = _COPIES_OF_PLANS * self.samples * problem.guess.size
        if excess := memory_excess(numbers, f"{self.samples} sampled input sequences"):
            raise InputError(
                f"{excess}; draw fewer samples, or use fewer control intervals (`moves`)"
            )
        stopwatch = Stopwatch(SIMULATION)
        plan = self._search(problem, stopwatch)
        plan = dataclasses.replace(plan, method="cross-entropy", phases_s=stopwatch.seconds)
        violation = None if plan.status == "failed" else problem.breach(plan)
        return dataclasses.replace(plan, status="failed", message=violation) if violation else plan

    def _search(self, problem: Problem, stopwatch: Stopwatch) -> Plan:
        raise NotImplementedError

    def _random(self, problem: Problem) -> np.random.Generator:
        # Tied to the time and not to earlier solves, so that a resumed run draws the same.
        return np.random.default_rng([self.seed, problem.sample])


@dataclass(frozen=True, kw_only=True)
class PaperCrossEntropy(_Sampler):
    """The constrained cross-entropy method (CEM) of Zhang et al., arXiv 2502.05833.

    It starts from a unit variance on the unscaled inputs. It ranks the feasible input sequences by
    their objective or, if none is feasible, all sequences by their constraint penalty. Use it to
    reproduce the paper, and `CrossEntropy` otherwise.

    Args:
        iterations: The largest number of iterations.
        samples: The number of input sequences that are drawn in each iteration, at most 100 000.
        elites: The number of best sequences to which the next distribution is fitted. It must be
            less than `samples`.
        seed: The random seed. It is combined with the problem's sample number, so a solve is
            reproducible.
        smoothing: The weight of the previous distribution in each update, from 0 to 1.
        least_variance: The search stops once every variance is below this value.

    Raises:
        InputError: An argument has a wrong type, or is out of range.
    """

    iterations: int = 20
    samples: int = 400
    elites: int = 20
    smoothing: float = 0.01
    least_variance: float = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        as_number(self.smoothing, "smoothing", at_least=0, at_most=1)

    def _search(self, problem: Problem, stopwatch: Stopwatch) -> Plan:
        deadline, random = problem.deadline(), self._random(problem)
        middle = (problem.lower + problem.upper) / 2
        mean = np.where(problem.has_loose_bounds, problem.guess, middle)
        covariance = np.tile(np.eye(mean.shape[1]), (len(mean), 1, 1))
        for iteration in range(1, self.iterations + 1):
            variances, axes = np.linalg.eigh(covariance)
            noise = random.normal(size=(self.samples, *mean.shape)) * np.sqrt(np.abs(variances))
            plans = problem.clip(mean + np.einsum("mij,smj->smi", axes, noise))
            scores = stopwatch.run(SIMULATION, _scores, problem, plans)
            elite = plans[self._rank(*scores)[: self.elites]]
            if len(elite) == 0:
                return Plan(problem.guess, "failed", iteration, _ALL_DIVERGED)
            centred = elite - elite.mean(axis=0)
            fitted = np.einsum("smi,smj->mij", centred, centred) / len(elite)
            mean = (1 - self.smoothing) * elite.mean(axis=0) + self.smoothing * mean
            covariance = (1 - self.smoothing) * fitted + self.smoothing * covariance
            if covariance.max() <= self.least_variance:
                break
            if time.perf_counter() > deadline and iteration < self.iterations:
                return Plan(elite[0], "budget", iteration, OUT_OF_TIME)
        return Plan(elite[0], "solved", iteration)

    @staticmethod
    def _rank(objective: Array, penalty: Array) -> Indices:
        """The feasible plans by cost or, if there are none, the finite ones by violation."""
        finite = np.flatnonzero(np.isfinite(objective))
        violation = penalty[finite]
        feasible = finite[violation == 0]
        ranked: Indices = (
            feasible[np.argsort(objective[feasible], kind="stable")]
            if len(feasible)
            else finite[np.argsort(violation, kind="stable")]
        )
        return ranked


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(_Sampler):
    """The cross-entropy method (CEM), a derivative-free solver that samples input sequences.

    Unlike `PaperCrossEntropy`, it scales the inputs, uses a warm start, correlates the noise over
    time, and keeps the best sequences from one iteration to the next. Every input needs a lower and
    an upper bound.

    Args:
        iterations: The largest number of iterations.
        samples: The number of input sequences that are drawn in each iteration, at most 100 000.
        elites: The number of best sequences to which the next distribution is fitted. It must be
            less than `samples`.
        seed: The random seed. It is combined with the problem's sample number, so a solve is
            reproducible.
        correlation: The correlation of the noise between consecutive control intervals, from 0 to
            1.
        smoothing: The weight of the previous distribution in each update, at least 0 and below 1.
        tolerance: The search stops when three iterations have lowered the objective by less than
            this fraction.

    Raises:
        InputError: An argument has a wrong type, or is out of range.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> solver = pccopt.CrossEntropy(samples=200, seed=1)
        >>> controller = example.controller(solver, moves=5, limits=[])
        >>> plan = controller.step(example.start, {"set_point": 0}).plan
        >>> plan.status, plan.method, plan.moves.shape
        ('solved', 'cross-entropy', (5, 1))
    """

    iterations: int = 20
    samples: int = 96
    elites: int = 10
    correlation: float = 0.8
    smoothing: float = 0.3
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 <= self.correlation <= 1 and 0 <= self.smoothing < 1):
            raise InputError("correlation and smoothing must lie between 0 and 1")

    def _search(self, problem: Problem, stopwatch: Stopwatch) -> Plan:
        deadline, random = problem.deadline(), self._random(problem)
        span, scale = problem.upper - problem.lower, problem.model.equations.input_scale
        width = np.where(problem.has_loose_bounds, np.minimum(span, 2 * scale), span)
        mean, deviation = problem.guess, width * (0.3 if problem.warm else 0.6)
        kept, kept_objective, history = np.empty((0, *mean.shape)), np.empty(0), []
        for iteration in range(1, self.iterations + 1):
            noise = random.normal(size=(self.samples, *mean.shape))
            for move, before in enumerate(problem.parent_moves[1:].tolist(), 1):
                noise[:, move] *= np.sqrt(1 - self.correlation**2)
                noise[:, move] += self.correlation * noise[:, before]
            noise[0] = 0
            # Some samples leave an input alone, or a costly one would drown out the others.
            noise *= random.random((self.samples, 1, mean.shape[1])) < 0.7
            drawn = mean + deviation * noise
            objective = stopwatch.run(SIMULATION, _scores, problem, problem.clip(drawn))[0]
            drawn, objective = np.concatenate([kept, drawn]), np.append(kept_objective, objective)
            best = np.argsort(objective, kind="stable")[
                : min(self.elites, np.isfinite(objective).sum())
            ]
            if len(best) == 0:
                return Plan(problem.guess, "failed", iteration, _ALL_DIVERGED)
            kept, kept_objective = (
                drawn[best[: -(-len(best) // 3)]],
                objective[best[: -(-len(best) // 3)]],
            )
            # Fitted before clipping, so that the mean can pass a bound and samples land on it.
            fitted = np.sqrt(((drawn[best] - mean) ** 2).mean(axis=0))
            mean = (1 - self.smoothing) * drawn[best].mean(axis=0) + self.smoothing * mean
            deviation = (1 - self.smoothing) * fitted + self.smoothing * deviation
            history.append(kept_objective[0])
            if len(history) > 4 and history[-4] - history[-1] <= self.tolerance * abs(history[-1]):
                break
            if time.perf_counter() > deadline and iteration < self.iterations:
                return Plan(problem.clip(kept[0]), "budget", iteration, OUT_OF_TIME)
        return Plan(problem.clip(kept[0]), "solved", iteration)
