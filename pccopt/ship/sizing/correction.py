"""Round an optimum's sizes, plan with them, and correct them until the plan meets the target.

The design problem sees clustered loads. The planner sees every sample, and has the last word.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import scipy.optimize

from pccopt.errors import SolveError
from pccopt.settings import merge
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.planning.planner import plan_passage
from pccopt.ship.progress import report_stage
from pccopt.ship.sizing.requirements import Requirements
from pccopt.ship.sizing.search import Optimum, Search
from pccopt.ship.sizing.sizes import (
    ECONOMISER,
    LIQUEFIER,
    TANK,
    scaled_keys,
    significant,
    size_keys,
)

# The plant can avoid this much more than its target, as a share of the target. The plan has charged
# the start-ups, so that is for its error, and for the controller's.
MARGIN = 0.005
_MOST_PLANS = 4
# The controller stops short of a full tank, by about what the plant stores in this time.
_TANK_RESERVE_S = 350.0
# The tank is searched within this factor of the design problem's, and to this share of itself.
_TANK_RANGE = 1.6
_TANK_TOLERANCE = 0.002


class Planned(NamedTuple):
    """Rounded sizes, with the real plan on them. `optimum` is what they were rounded from."""

    sizes: dict[str, float]
    plan: VoyagePlan
    optimum: Optimum


def plant_with(scenario: Any, sizes: dict[str, float]) -> Any:
    """The scenario with these sizes, and with what scales with them."""
    return scenario.replace(**merge(size_keys(sizes), scaled_keys(sizes)))


def _round(size: float, *, up: bool = False) -> float:
    """To three digits, or four if the first is 1, so that no step is over 0.5 %."""
    return significant(size, 3 + f"{size:e}".startswith("1"), up=up)


def _rounded(requirements: Requirements, sizes: dict[str, float]) -> dict[str, float]:
    """Capacities are rounded up, unless the volume is then too large."""
    for up in (True, False):
        found = {key: _round(size, up=up and "height" not in key) for key, size in sizes.items()}
        for key in (ECONOMISER, *(key for key in found if "height" in key)):
            highest = math.floor(requirements.size_range[key][1] * 100 + 1e-6) / 100
            found[key] = min(found[key], highest)
        if requirements.fits(found):
            break
    return found


def _largest_tank_t(requirements: Requirements, sizes: dict[str, float]) -> float:
    """The top of the search: the largest tank that the volume leaves room for."""
    highest_t = min(_TANK_RANGE * sizes[TANK], requirements.size_range[TANK][1])
    if requirements.volume_m3 is None:
        return highest_t
    now_m3, most_m3 = (
        requirements.plant_volume_m3(sizes | {TANK: each}) for each in (sizes[TANK], highest_t)
    )
    # The volume is linear in the tank. A little is kept for the rounding of the hold-ups.
    room = (0.9998 * requirements.volume_m3 - now_m3) / (most_m3 - now_m3)
    return max(sizes[TANK] + min(room, 1.0) * (highest_t - sizes[TANK]), 0.01 * sizes[TANK])


def _with_best_tank(requirements: Requirements, planned: Planned, share: float | None) -> Planned:
    """The tank that costs least of those that reach `share`, by the planner's linear program."""
    sizes, reserve_t = planned.sizes, planned.sizes[LIQUEFIER] * _TANK_RESERVE_S / 1000
    highest_t = _largest_tank_t(requirements, sizes)
    lowest_t, tolerance_t = min(sizes[TANK], highest_t) / _TANK_RANGE, _TANK_TOLERANCE * highest_t
    plan_with = functools.cache(lambda tank_t: planned.plan.revised(tank_t=tank_t))

    def cost(tank_t: float) -> float:
        plan, fixed_usd = plan_with(tank_t), requirements.fixed_usd(sizes | {TANK: tank_t})
        reached = plan.revised(avoid=min(share, plan.most_avoided_share)) if share else plan
        return float(fixed_usd + reached._voyage_summary["net_cost_usd"])

    if share:
        wanted = min(share, (1 - 1e-4) * plan_with(highest_t).most_avoided_share)
        if plan_with(lowest_t).most_avoided_share < wanted:
            lowest_t = scipy.optimize.brentq(
                lambda tank_t: plan_with(tank_t).most_avoided_share - wanted,
                lowest_t, highest_t, xtol=0.5 * tolerance_t,
            )  # fmt: skip
    best_t = lowest_t
    if highest_t > 1.01 * lowest_t and cost(1.01 * lowest_t) < cost(lowest_t):
        options = {"xatol": 5 * tolerance_t}
        best_t = scipy.optimize.minimize_scalar(
            cost, bounds=(lowest_t, highest_t), options=options
        ).x
    tank_t = _round(best_t + min(reserve_t, 0.05 * best_t), up=True)
    if tank_t > highest_t:
        tank_t = _round(0.9975 * highest_t)
    return planned._replace(sizes=sizes | {TANK: tank_t}, plan=plan_with(tank_t))


def planned_with(
    requirements: Requirements, optimum: Optimum, share: float | None, progress: bool
) -> Planned:
    """The rounded optimum, with the best tank for avoiding `share`."""
    sizes, passage = _rounded(requirements, optimum.iterate.sizes), requirements.passage
    passage = dataclasses.replace(passage, scenario=plant_with(passage.scenario, sizes))
    report_stage("Planning the voyage with these sizes")
    planned = Planned(sizes, plan_passage(passage, None, None, progress), optimum)
    if not planned.plan.most_avoided_share > 0:
        raise SolveError(
            "the plant could not be sized: the voyage planner found no way to run a plant of the "
            "optimised sizes"
        )
    return _with_best_tank(requirements, planned, share)


def meeting_target(
    requirements: Requirements, search: Search, avoid: float, progress: bool
) -> Planned:
    """The cheapest plant whose plan can avoid this share with the margin, or else the most."""
    wanted = avoid * (1 + MARGIN)
    optimum, tried = search.at_least(wanted), []
    requirements.check_fits(optimum.iterate.sizes, optimum.keeps_limits)
    for _ in range(_MOST_PLANS):
        tried.append(planned := planned_with(requirements, optimum, wanted, progress))
        reach = planned.plan.most_avoided_share
        if reach >= avoid * (1 + MARGIN / 2):
            return planned
        if optimum.is_short:
            return max(tried, key=lambda each: each.plan.most_avoided_share)
        report_stage("Enlarging the plant to meet the target")
        optimum = search.moved(optimum, optimum.goal.share * wanted / reach)
    raise SolveError(
        f"the plant could not be sized: after {_MOST_PLANS} corrections its plan avoids at most "
        f"{reach:.2%}, for a target of {avoid:.2%}"
    )
