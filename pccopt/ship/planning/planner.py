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
    """Find the operation that costs least over a voyage, allowances included.

    Args:
        scenario: The limits, the prices and a plant with a tank: `vessel`, or a `Flowsheet`.
        route: A `Route`, a log from `read_log`, a load for each sample, or one load. By default,
            the default route.
        co2_price_usd_per_t: In place of the scenario's.
        avoid: The least share of the CO2 to avoid, net of the plant's own. It is a share of the
            main engine's CO2 or, if the scenario has a ship, of the whole ship's.
        tank_t: In place of the scenario's.
        hours: Plan only so much of it.
        unload_every_hours: Empty the tank this often, for a log, which names no ports. By default,
            the scenario's.
        repeat: The route is sailed again and again, so the tank ends as it began. By default, the
            scenario's.
        priced_share: The share of the CO2 that needs allowances, on legs that state none. By
            default, the scenario's.
        model: By default, the exact one.
        progress: Show a bar.

    Returns:
        The plan.

    Raises:
        InputError: The target is out of reach. The message says how far, and what binds.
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
            "a plan cannot hold a capture target in each sample; give a share to avoid over the "
            "voyage (--avoid) in its place"
        )
    model = PhysicalModel.exact(passage.scenario) if model is None else model
    require_model(model, passage.scenario)
    if not model.flowsheet.circulating_inputs:
        _check_stops(model, passage)
    pareto_table = ParetoTable(model, passage)
    fronts = pareto_table.planning_periods(passage, progress=progress).fronts
    unmet = sorted({label for front in fronts for label in front.binding})
    if unmet and not any(len(front.inputs) for front in fronts):
        _LOG.warning("the plant stays off, as no way was found to keep %s", " and ".join(unmet))
    return VoyagePlan(passage, pareto_table, avoid)
