"""What limits a plan, and what its figures take for granted, in words."""

from collections.abc import Mapping

from pccopt.arrays import Array
from pccopt.plant.ledger import STORED
from pccopt.ship.particulars.consumption import generator_notes
from pccopt.ship.planning.passage import Passage
from pccopt.ship.planning.scheduling import Scheduler

# Less than this is printed as 0.0 t.
_LEAST_T = 0.05
_FULL_SHARE = 1 - 1e-6


def limit_on_most(passage: Passage, scheduler: Scheduler) -> str:
    """What keeps a plan from avoiding more than its most."""
    if scheduler.tank_binds:
        start = f", which starts with {passage.start_t:g} t" * (passage.start_t > 0)
        never = ", as it is never emptied (--unload-every)" * _is_never_emptied(passage)
        return f"the tank of {passage.tanks_t.min():g} t{start}{never}"
    weights: dict[str, float] = {}
    periods = scheduler.problem.planning_periods
    for front, samples in zip(periods.fronts, periods.samples, strict=True):
        for label in front.binding:
            weights[label] = weights.get(label, 0) + samples * front.values[STORED].max(initial=0)
    limits = ", then ".join(sorted(weights, key=lambda label: -weights[label])[:2])
    return limits or "the CO2 of the fuel that more capture would burn"


def _is_never_emptied(passage: Passage) -> bool:
    return bool(passage.cycle_of[0] == passage.cycle_of[-1]) and not passage.unloading.ends_empty


def price_caveats(passage: Passage) -> list[str]:
    if not (passage.assumes_all_priced and passage.prices.co2.any()):
        return []
    return [
        "100 % of the CO2 is assumed to need allowances, as no other share is stated. The EU ETS "
        "counts 50 % of a voyage to or from a port outside the EU: for that, give --priced-share "
        "0.5, or priced_share on a leg of the route."
    ]


def _tank_caveats(passage: Passage, timeline: Mapping[str, Array]) -> list[str]:
    found, stored, levels_t = [], timeline[STORED], timeline["tank_t"]
    if _is_never_emptied(passage) and levels_t[-1] >= _FULL_SHARE * passage.tanks_t[-1]:
        found.append(
            f"The tank of {passage.tanks_t[-1]:g} t {'fills' if stored.any() else 'starts full'} "
            "and is never emptied. To empty it under way, give --unload-every HOURS, or empty_tank "
            "on a leg."
        )
    last_cycle = passage.cycle_of == passage.cycle_of[-1]
    left_t = stored[last_cycle].sum() * passage.scenario.sample_s / 1000
    if passage.unloading.carries_over:
        carried = f"with {left_t:,.1f} t on board" if left_t >= _LEAST_T else "empty"
        found.append(
            f"The route is repeated, so the CO2 tank ends each voyage as it began: {carried}."
        )
    elif left_t >= _LEAST_T and not passage.unloading.ends_empty:
        found.append(
            f"{left_t:,.1f} t of the CO2 that the plan stores are left on board at the end, and "
            "are counted as if delivered. For a round trip that is repeated, --repeat makes the "
            "tank end as it began."
        )
    return found


def caveats(passage: Passage, timeline: Mapping[str, Array]) -> list[str]:
    """The notes that depend on a plan's prices and its solution."""
    generators = generator_notes(passage.scenario, timeline)
    return [*_tank_caveats(passage, timeline), *price_caveats(passage), *generators]
