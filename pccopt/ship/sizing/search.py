"""Solve the design problem from several starts, as economies of scale give it local minima."""

import logging
from typing import NamedTuple

import numpy as np

from pccopt.errors import SolveError
from pccopt.optimize.dense_sqp import STALLED
from pccopt.ship.progress import report_step
from pccopt.ship.sizing.initial_guess import guess_operation, guess_sizes, waste_heat_bound
from pccopt.ship.sizing.problem import (
    LEAST_BOILER_SHARE,
    LEAST_RUNNING_SHARE,
    DesignProblem,
    Goal,
    Iterate,
    Totals,
)
from pccopt.ship.sizing.profile import Profile, operating_profile
from pccopt.ship.sizing.requirements import Requirements
from pccopt.ship.sizing.sizes import BOILER, SOLVENT

# The most operating points, and groups of tank cycles: to compare the starts, and for the design.
_COARSE = (6, 2)
_FINE = (20, 6)
_ITERATIONS = 30
_MOST_ROUNDS = 8
# A scaled violation, or a relative change of the cost, that counts as none.
_EPSILON = 2e-4
# The reboiler's heat loss is that of a solve's start, which stands if the plant grew by less.
_SAME_SCALE = 0.03
# The share of the ship's CO2 that a large plant starts from.
_LARGE_SHARE = 0.45
# In a plant of any size, a further tonne takes this share of a small one's fixed cost a tonne.
_LEAST_MARGINAL_CAPITAL = 0.12
_FLOOR = 0.2  # of what the plant with the cheapest tonne avoids
_ANY_SHARE = 1e-3
_SHRINKING = 0.75
_LOG = logging.getLogger("pccopt")


class Optimum(NamedTuple):
    """A local minimum. It misses the target by `shortfall` of it, if that is out of reach."""

    goal: Goal
    iterate: Iterate
    totals: Totals
    shortfall: float
    keeps_limits: bool

    @property
    def cost(self) -> float:
        return self.totals.usd_per_kg if self.goal.per_tonne else self.totals.net_usd

    @property
    def is_short(self) -> bool:
        return self.shortfall > _EPSILON

    @property
    def rank(self) -> tuple[bool, float, float]:
        return not self.keeps_limits, self.shortfall * self.is_short, self.cost


def _pruned(found: Iterate, start: Iterate) -> Iterate:
    """Without a boiler that has vanished, or the points at which running never pays."""
    if 0 < found.sizes[BOILER] < 1.5 * LEAST_BOILER_SHARE * start.sizes[BOILER]:
        found = found._replace(sizes=found.sizes | {BOILER: 0.0})
    point_of = found.profile.point_of
    runs = np.bincount(point_of, found.running > 1.01 * LEAST_RUNNING_SHARE) > 0
    if runs.all() or not runs.any():
        return found
    steady = [each for each, kept in zip(found.steady, runs, strict=True) if kept]
    return Iterate(
        found.sizes, found.profile.of_points(runs), steady, found.running[runs[point_of]]
    )


def minimise(requirements: Requirements, goal: Goal, start: Iterate) -> Optimum:
    """Solve in rounds, each scaled at its start, until one changes nothing.

    Raises:
        SolveError: The rounds did not end.
    """
    last: Optimum | None = None
    for number in range(1, _MOST_ROUNDS + 1):
        report_step(f"round {number} of SQP on {len(start.steady)} operating points")
        problem = DesignProblem(requirements, goal, start)
        result = problem.solve(_ITERATIONS)
        point, violations = result.point, result.point.inequalities
        totals = problem.totals_at(point)
        found = Optimum(
            goal,
            problem.iterate_at(point),
            totals,
            max(1 - totals.avoided_kg / (goal.share * requirements.produced_kg), 0.0),
            bool(violations[1:].max() < 10 * _EPSILON),
        )
        _LOG.debug("design: %s after %d steps, %s", result.message, result.iterations, found.rank)
        # A search stalls where a steady state folds. If a second one gains nothing, that edge is
        # the optimum.
        is_still = abs(problem.first.cost - point.cost) < _EPSILON
        ended = result.converged or (result.message == STALLED and is_still and last is not None)
        following = _pruned(found.iterate, start)
        growth = np.log(following.sizes[SOLVENT] / start.sizes[SOLVENT])
        ended &= is_still or not goal.per_tonne
        if ended and following.sizes == found.iterate.sizes and abs(growth) < _SAME_SCALE:
            return found
        last, start = found, following
    raise SolveError(f"the sizes had not converged after {_MOST_ROUNDS} rounds ({result.message})")


class Search:
    """The optima for one ship and route.

    Attributes:
        failures: Why the search from a start failed, for each that did.
    """

    def __init__(self, requirements: Requirements) -> None:
        self._requirements = requirements
        self.failures: list[str] = []
        self._coarse, self._fine = (
            operating_profile(requirements.passage, *most) for most in (_COARSE, _FINE)
        )

    def _guess(self, share: float, with_boiler: bool) -> dict[str, float]:
        """For this share, or for less if that plant would not fit."""
        requirements = self._requirements
        while True:
            sizes = guess_sizes(requirements, self._coarse, share, with_boiler)
            if requirements.fits(sizes) or (share := _SHRINKING * share) < _ANY_SHARE:
                return sizes

    def _solved(self, goal: Goal, profile: Profile, sizes: dict[str, float]) -> list[Optimum]:
        """The optimum from this start, or none if its search fails."""
        report_step("finding an initial guess")
        try:
            start = guess_operation(self._requirements, profile, sizes)
            return [minimise(self._requirements, goal, start)] if start else []
        except SolveError as error:
            _LOG.debug("design: a start failed: %s", error)
            self.failures.append(str(error))
            return []

    def _best(self, found: list[Optimum]) -> Optimum:
        if not found:
            cause = self.failures[-1] if self.failures else "no load has a steady state"
            raise SolveError(f"the plant could not be sized: {cause}")
        return min(found, key=lambda each: each.rank)

    def _with_and_without_boiler(self, goal: Goal, share: float) -> list[Optimum]:
        """From plants for about this share. A boiler may vanish, but none appears."""
        found = self._solved(goal, self._coarse, self._guess(share, True))
        has_vanished = any(not each.iterate.sizes[BOILER] for each in found)
        if not has_vanished and goal.share < waste_heat_bound(self._requirements, self._coarse):
            found += self._solved(goal, self._coarse, self._guess(share, False))
        return found

    def _refined(self, coarse: Optimum) -> Optimum:
        if len(self._fine.seconds) == len(self._coarse.seconds):
            return coarse
        return self._best(self._solved(coarse.goal, self._fine, coarse.iterate.sizes))

    def at_least(self, share: float) -> Optimum:
        """The least net cost with this share avoided or, failing that, the most avoided."""
        found = self._with_and_without_boiler(Goal(share), share)
        if not found or (share < _LARGE_SHARE and self._growth_may_pay(self._best(found).totals)):
            found += self._with_and_without_boiler(Goal(share), _LARGE_SHARE)
        return self._refined(self._best(found))

    def _growth_may_pay(self, totals: Totals) -> bool:
        """Whether a much larger plant could avoid its further tonnes for less than their price."""
        usd_per_kg = self._requirements.scenario.economics.allowance_usd_per_kg
        least_usd = totals.running_usd + _LEAST_MARGINAL_CAPITAL * totals.fixed_usd
        return bool(usd_per_kg * totals.avoided_kg > least_usd)

    def moved(self, optimum: Optimum, share: float) -> Optimum:
        """The optimum nearby for another target."""
        goal = optimum.goal._replace(share=share, per_tonne=False)
        return minimise(self._requirements, goal, optimum.iterate)

    def without_target(self) -> Optimum:
        """The plant that gains most or, if none gains, that with the cheapest tonne."""
        per_tonne = Goal(_ANY_SHARE, per_tonne=True)
        cheapest = self._best(self._with_and_without_boiler(per_tonne, _LARGE_SHARE))
        usd_per_kg = self._requirements.scenario.economics.allowance_usd_per_kg
        if cheapest.totals.saved_usd > 0 and usd_per_kg > cheapest.totals.usd_per_kg:
            # A plant that loses money would shrink to nothing, so a small target holds it up.
            goal = Goal(_FLOOR * cheapest.totals.avoided_kg / self._requirements.produced_kg)
            starts = (cheapest.iterate.sizes, self._guess(_LARGE_SHARE, True))
            found = [each for sizes in starts for each in self._solved(goal, self._coarse, sizes)]
            if (paying := self._best(found)).totals.net_usd < 0:
                return self._refined(paying)
        return self._refined(cheapest)
