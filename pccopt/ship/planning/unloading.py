"""When the tank is emptied, and what it carries from one pass of a repeated route to the next."""

from typing import NamedTuple

import numpy as np

from pccopt.arguments import as_number
from pccopt.ship.routes.route import Route
from pccopt.ship.scenario import StorageScenario

# A log says nothing of ports. Over a longer one than this, a ship is taken to unload each week.
_LONGEST_WITHOUT_PORT_HOURS = 720.0
_DEFAULT_UNLOADING_HOURS = 168.0


class Unloading(NamedTuple):
    """The unloadings that a scenario and its route do not state themselves.

    Attributes:
        at_hours: The times of those under way.
        carries_over: What is stored after the last unloading is on board as the next pass begins.
        passes_per_unloading: Above 1 if a pass is shorter than the time between unloadings.
        ends_empty: The tank is emptied as the voyage ends.
        notes: What was assumed.
    """

    at_hours: tuple[float, ...] = ()
    carries_over: bool = False
    passes_per_unloading: float = 1.0
    ends_empty: bool = False
    notes: tuple[str, ...] = ()


def _is_whole(count: float) -> bool:
    return count > 0.5 and abs(count - round(count)) < 1e-9


def _own_unloadings(scenario: StorageScenario, route: Route | None, samples: int) -> set[int]:
    """The samples before which the tank is emptied, up to the one that follows the voyage."""
    found = set(scenario.unloadings)
    if route is not None:
        legs = zip(route.legs, route.spans(scenario.sample_s), strict=True)
        found |= {span.end for leg, span in legs if leg.empty_tank}
    return {sample for sample in found if sample <= samples}


def plan_unloading(
    scenario: StorageScenario, route: Route | None, samples: int, every_hours: float | None
) -> Unloading:
    """For a scenario that is laid on a route or, if `route` is None, on a log of `samples`."""
    length_hours, notes = samples * scenario.sample_s / 3600, []
    own = _own_unloadings(scenario, route, samples)
    every_hours = scenario.unload_every_hours if every_hours is None else every_hours
    if every_hours is None and route is None and not scenario.unloadings:
        if scenario.ship is None:
            is_weekly = length_hours > _LONGEST_WITHOUT_PORT_HOURS
        else:
            is_weekly = scenario.repeat or length_hours > _DEFAULT_UNLOADING_HOURS
        if is_weekly:
            every_hours = _DEFAULT_UNLOADING_HOURS
            notes.append(
                f"No ports are given, so the tank is emptied every {every_hours:g} h, at sea too. "
                "A longer passage needs a larger tank: give its hours as --unload-every."
            )
    at_hours: tuple[float, ...] = ()
    if every_hours is not None:
        name = "the time between unloadings (unload_every_hours)"
        every_hours = as_number(every_hours, name, at_least=1, at_most=1e6)
        at_hours = tuple(np.arange(every_hours, length_hours, every_hours).tolist())
    if not scenario.repeat or own & {0, samples}:
        is_due = every_hours is not None and _is_whole(length_hours / every_hours)
        ends_empty = scenario.repeat or samples in own or is_due
        return Unloading(at_hours, ends_empty=ends_empty, notes=tuple(notes))
    if own and not at_hours:
        return Unloading(carries_over=True)
    if every_hours is None:
        notes.append(
            "The route is repeated and names no unloading, so the tank is emptied at the end of "
            f"each voyage, every {length_hours:.4g} h (empty_tank on a leg, or --unload-every)."
        )
    elif (passes := every_hours / length_hours) > 1 + 1e-9:
        notes.append(
            f"A voyage lasts {length_hours:.4g} h, so the tank must hold what {passes:.3g} "
            "voyages store. Its level is shown for the last voyage before an unloading."
        )
        return Unloading(passes_per_unloading=passes, ends_empty=True, notes=tuple(notes))
    elif not _is_whole(1 / passes):
        notes.append(
            "The tank is also emptied at the end of each voyage, "
            f"{length_hours - at_hours[-1]:.4g} h after the previous unloading."
        )
    return Unloading(at_hours, ends_empty=True, notes=tuple(notes))
