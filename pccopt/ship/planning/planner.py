"""Make a plan: check the scenario and the model, and find the Pareto fronts."""

import logging

import numpy as np

from pccopt.errors import InputError, SolveError
from pccopt.plant.ledger import FUEL, STORED
from pccopt.ship.loads import LoadLog, fit_log
from pccopt.ship.models import PhysicalModel, require_model
from pccopt.ship.planning.pareto_table import ParetoTable
from pccopt.ship.planning.passage import Itinerary, Passage, lay_out
from pccopt.ship.planning.plan import VoyagePlan, check_share
from pccopt.ship.scenario import Scenario, require_tank

# In kg/s. A plant that is off burns and stores less than this.
_TRACE_KG_PER_S = 1e-6
_LOG = logging.getLogger("pccopt")


def plan_voyage(
    scenario: Scenario,
    route: Itinerary = None,
    *,
    co2_price_usd_per_t: float | None = None,
    avoid: float | None = None,
    tank_t: float | None = None,
    hours: float | None = None,
    unload_every_hours: float | None = None,
    repeat: bool | None = None,
    priced_share: float | None = None,
    model: PhysicalModel | None = None,
    progress: bool = False,
) -> VoyagePlan:
    """Find the cheapest operation of a capture plant over a whole voyage.

    It minimises the running cost less the emission allowances saved, subject to the target and the
    tank's capacity. docs/theory/planning.md states the problem.

    Args:
        scenario: The plant, its constraints and the prices. The plant needs a CO2 tank, as
            `vessel`, a design and a scenario from `Scenario.of` have.
        route: A `Route`, a log from `read_log`, an engine load from 0 to 1 for each sample, or one
            constant load. By default, the example route from Rotterdam to Alexandria.
        co2_price_usd_per_t: The carbon price, in $/t. By default, the scenario's.
        avoid: The minimum fraction of the CO2 to avoid, net of the CO2 from the plant's own fuel.
            It is a fraction of the whole ship's CO2 if the scenario has a ship, and otherwise of
            the main engine's. Without it, the carbon price decides.
        tank_t: The capacity of the CO2 tank, in t. By default, the scenario's.
        hours: The length of the route to plan, in h. By default the whole route, or 8 at a constant
            load.
        unload_every_hours: The time between unloadings of the tank, in h. It is meant for a log,
            which names no ports. By default, the scenario's.
        repeat: Whether the route is repeated, so that the tank must end at its initial level. By
            default, the scenario's setting.
        priced_share: The fraction of the CO2 that needs allowances, on legs that state none. By
            default, the scenario's.
        model: The model to plan with. By default, the exact model.
        progress: Whether to show a progress bar.

    Returns:
        The voyage plan.

    Raises:
        InputError: An argument has the wrong type or range, or the target is out of reach. The
            message then gives the most that can be avoided, and the active constraint.
        SolveError: The optimisation failed.

    Example:
        >>> plan = pccopt.plan_voyage(pccopt.Scenario.load("vessel"), 0.7, hours=24, avoid=0.3)
        >>> round(plan.summary()["avoided_share"], 3)
        0.3
    """
    if model is not None and isinstance(route, LoadLog):  # the model has the scenario's engine
        route = fit_log(require_tank(scenario, "a plan"), route, keep_engine=True)[1]
    passage = lay_out(
        scenario, route, hours=hours, co2_price_usd_per_t=co2_price_usd_per_t, tank_t=tank_t,
        unload_every_hours=unload_every_hours, repeat=repeat, priced_share=priced_share,
    )  # fmt: skip
    return plan_passage(passage, avoid, model, progress)


def _check_stops(model: PhysicalModel, passage: Passage) -> None:
    """A plan counts no fuel and no CO2 for the time that the plant is off."""
    off = passage.scenario.rows(np.zeros(len(model.input_names)), [passage.loads.max()])
    opening = f"a plan switches {model.flowsheet.name} off by setting every input to zero"
    try:
        settled = model.quantities(model.steady_state(off[0]), off)
    except SolveError as error:
        raise InputError(f"{opening}, and then {error}") from None
    for name in (STORED, FUEL):
        if not abs(settled[name][0]) < _TRACE_KG_PER_S:
            raise InputError(f"{opening}, and then {name} is {settled[name][0]:.3g}, not zero")


def plan_passage(
    passage: Passage, avoid: float | None, model: PhysicalModel | None, progress: bool = False
) -> VoyagePlan:
    check_share(avoid)
    if any(period.limits.capture_target for period in passage.scenario.periods):
        raise InputError(
            "a voyage plan cannot enforce a capture target in each sample; give a share to avoid "
            "over the voyage (--avoid) in its place"
        )
    model = PhysicalModel.exact(passage.scenario) if model is None else model
    require_model(model, passage.scenario)
    if not model.flowsheet.circulating_inputs:
        _check_stops(model, passage)
    pareto_table = ParetoTable(model, passage)
    fronts = pareto_table.planning_periods(passage, progress=progress).fronts
    unmet = sorted({label for front in fronts for label in front.binding})
    if unmet and not any(len(front.inputs) for front in fronts):
        _LOG.warning(
            "the plant stays off, as no operating point was found that satisfies %s",
            " and ".join(unmet),
        )
    return VoyagePlan(passage, pareto_table, avoid)
