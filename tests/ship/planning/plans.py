"""Plans at one load, which share their Pareto front and so take milliseconds each."""

import functools

import pccopt
from pccopt.ship.planning.passage import lay_out

VESSEL = pccopt.Scenario.load("vessel")
LOAD = 0.6


def at_sea(hours, **keys):
    return {"hours": hours, "load": LOAD, **keys}


TERMINAL = {"hours": 12, "load": 0, "empty_tank": True}
ROUND_TRIP = [at_sea(48), TERMINAL, at_sea(48)]


@functools.cache
def _pareto_table():
    return pccopt.plan_voyage(VESSEL, LOAD)._pareto_table


def planned(legs, scenario=VESSEL, *, avoid=None, **options):
    """As `plan_voyage`, for a scenario with the plant of `vessel`."""
    itinerary = pccopt.Route(legs=legs) if isinstance(legs, list) else legs
    return pccopt.VoyagePlan(lay_out(scenario, itinerary, **options), _pareto_table(), avoid)
