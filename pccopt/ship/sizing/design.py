"""Design a capture plant for a ship: the sizes with the least total annual cost."""

from dataclasses import dataclass, field
from typing import Any

from pccopt.arguments import as_number, require_type
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_flag, writing
from pccopt.pickling import Picklable
from pccopt.ship.particulars.scenario_file import scenario_text
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.planning.passage import Itinerary, lay_out
from pccopt.ship.planning.plan import VoyagePlan, check_share
from pccopt.ship.reports.board import write_board_report
from pccopt.ship.reports.board_text import price
from pccopt.ship.scenario import Scenario
from pccopt.ship.sizing import remarks
from pccopt.ship.sizing.correction import MARGIN, Planned, meeting_target, planned_with, plant_with
from pccopt.ship.sizing.requirements import LEAST_TARGET, Requirements
from pccopt.ship.sizing.search import Search
from pccopt.ship.sizing.sizes import sizes_of
from pccopt.ship.uncertainty.cost_range import CostUncertainty, cost_uncertainty
from pccopt.threads import serial_blas
from pccopt.transactions import ResultKind, saving

DESIGN = ResultKind("design")


@dataclass(frozen=True, eq=False)
class PlantDesign(Picklable):
    """A plant that is sized for a ship and its route. `design_plant` makes one.

    Attributes:
        scenario: The ship with this plant. `plan_voyage` and `sail` take it, on any route.
        plan: The cheapest operation of the plant on the route that it was designed for.
        binding: In words, the limits of the ship's `[space]` that hold a size back.
    """

    scenario: Scenario = field(repr=False)
    plan: VoyagePlan = field(repr=False)
    binding: tuple[str, ...] = ()
    _own_notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def sizes(self) -> dict[str, float]:
        """By scenario key. Those of the boiler's fuel and the solvent's flow are upper bounds."""
        return sizes_of(self.scenario)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to bear in mind about the design, and then the notes of its plan."""
        return (*self._own_notes, *self.plan.notes)

    def summary(self) -> dict[str, Any]:
        """The headline figures. Tonnes are for one pass of the route.

        Returns:
            The plan's summary with its whole cost, and `sizes` under the key `design`.
        """
        return {**self.plan.summary(), "design": self.sizes}

    def uncertainty(self, *, progress: bool = False) -> CostUncertainty | None:
        """How the total cost of a tonne moves with the assumptions, for these sizes.

        It takes several plans, and is computed once.

        Args:
            progress: Show a bar.

        Returns:
            The range of the cost and what drives it, or None if nothing is avoided.
        """
        if "_uncertainty" not in vars(self):
            vars(self)["_uncertainty"] = cost_uncertainty(self.plan, progress=progress)
        found: CostUncertainty | None = vars(self)["_uncertainty"]
        return found

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write scenario.toml, plan.json, legs.csv and report.html, all together or not at all.

        Args:
            folder: Where to write them. The user's other files there are left alone.
            overwrite: Replace an earlier design, once this one is written.

        Raises:
            InputError: The folder holds something, or cannot be written to.
            OSError: The disk failed. Any earlier design is unchanged.
        """
        with saving(as_path(folder, "folder"), DESIGN, overwrite) as staging:
            self.plan.save(staging)
            with writing(path := staging / "scenario.toml"):
                path.write_text(scenario_text(self.scenario), encoding="utf-8")
            write_board_report(self, staging / "report.html")


def _requirements(
    ship: Ship,
    route: Itinerary,
    co2_price_usd_per_t: float | None,
    hours: float | None,
    unload_every_hours: float | None,
    priced_share: float | None,
) -> Requirements:
    """The options go into the scenario, so that its file gives the design's own figures."""
    if co2_price_usd_per_t is not None:
        name = "the CO2 price (co2_price_usd_per_t)"
        usd_per_t = as_number(co2_price_usd_per_t, name, at_least=0, at_most=1e5)
        ship = ship.replace(prices={"co2_usd_per_t": usd_per_t, "co2_eur_per_t": None})
    scenario = Scenario.for_ship(ship)
    if unload_every_hours is not None:
        name = "the time between unloadings (unload_every_hours)"
        every_hours = as_number(unload_every_hours, name, at_least=1, at_most=1e6)
        scenario = scenario.replace(unload_every_hours=every_hours)
    passage = lay_out(scenario, route, hours=hours, priced_share=priced_share)
    if priced_share is not None:
        scenario = scenario.replace(economics={"priced_share": float(priced_share)})
    if not passage.loads.any():
        raise InputError(
            "the main engines never run on this route, and the plant treats their exhaust alone, "
            "so there is nothing to size; give --load a route or a log with time at sea"
        )
    return Requirements(scenario, passage)


def _for_target(
    requirements: Requirements, search: Search, avoid: float, progress: bool
) -> tuple[Planned, list[str]]:
    planned = meeting_target(requirements, search, avoid, progress)
    if planned.plan.most_avoided_share < avoid:
        raise InputError(remarks.out_of_reach(requirements, planned, avoid))
    plan = planned.plan.revised(avoid=avoid)
    return planned._replace(plan=plan), [remarks.target_note(plan, avoid)]


def _for_price(
    requirements: Requirements, search: Search, progress: bool
) -> tuple[Planned, list[str]]:
    optimum = search.without_target()
    requirements.check_fits(optimum.iterate.sizes, optimum.keeps_limits)
    if not optimum.goal.per_tonne:
        planned = planned_with(requirements, optimum, None, progress)
        return planned, remarks.loss_notes(planned.plan)
    share = optimum.totals.avoided_kg / requirements.produced_kg
    if not share > 0:
        raise InputError(
            "no plant avoids any CO2 on this route, as its own fuel would emit more than it stores"
        )
    planned = planned_with(requirements, optimum, share, progress)
    if share < LEAST_TARGET and remarks.binding_limits(requirements, planned):
        raise InputError(remarks.out_of_reach(requirements, planned, LEAST_TARGET))
    plan = planned.plan
    target = remarks.rounded_down(min(share, plan.most_avoided_share) / (1 + MARGIN))
    if plan._voyage_summary["avoided_share"] < target:
        plan = plan.revised(avoid=target)
    return planned._replace(plan=plan), [remarks.no_gain_note(plan)]


def design_plant(
    ship: Ship,
    route: Itinerary = None,
    *,
    avoid: float | None = None,
    co2_price_usd_per_t: float | None = None,
    hours: float | None = None,
    unload_every_hours: float | None = None,
    priced_share: float | None = None,
    progress: bool = False,
) -> PlantDesign:
    """Size the columns, exchanger, boiler, blower, liquefier and tank for a route that repeats.

    It minimises the total annual cost: annualised capital, maintenance, lost cargo, crew and the
    running cost, less the allowances saved. The plant keeps within flooding and the ship's `space`.

    Args:
        ship: The ship, with its prices and its limits on space.
        route: A `Route`, a log from `read_log`, a load for each sample, or one load. By default,
            the default route.
        avoid: The least share of the whole ship's CO2 to avoid, net of the plant's own. Without
            one, the price alone decides; if no plant then pays, the design is the plant with the
            least cost for a tonne avoided, and its notes say so.
        co2_price_usd_per_t: In place of the ship's.
        hours: Design for only so much of the route.
        unload_every_hours: Empty the tank this often. By default, a log's is emptied each week,
            and that of a route with no unloading as each pass ends.
        priced_share: The share of the CO2 that needs allowances, on legs that state none.
        progress: Show a bar while the design is planned.

    Returns:
        The design, with its scenario and its plan.

    Raises:
        InputError: An argument cannot be used, or no plant meets the target or fits the space. The
            message gives the most that can be avoided, and what binds.
        SolveError: The optimisation failed.

    Example:
        >>> design = design_plant(Ship.load("feeder"), 0.7, hours=48, avoid=0.2)
        >>> round(design.summary()["avoided_share"], 3)
        0.2
    """
    require_type(ship, Ship, "ship", 'a Ship, such as Ship.load("feeder")')
    check_share(avoid)
    check_flag(progress, "progress")
    if avoid and avoid < LEAST_TARGET:
        raise InputError(
            f"no plant is designed for less than {LEAST_TARGET:.1%} of the CO2; --avoid is a "
            f"fraction, so {avoid:g} means {remarks.share_text(avoid)}"
        )
    requirements = _requirements(
        ship, route, co2_price_usd_per_t, hours, unload_every_hours, priced_share
    )
    search = Search(requirements)
    with serial_blas():
        if avoid:
            planned, notes = _for_target(requirements, search, float(avoid), progress)
        else:
            planned, notes = _for_price(requirements, search, progress)
    if search.failures:
        notes.append(
            f"The search failed from {len(search.failures)} of its starts, so a cheaper plant may "
            f"have been missed: {search.failures[-1]}."
        )
    if co2_price_usd_per_t and ship.finance.currency != "USD":
        notes.append(
            f"The price of CO2 is given in dollars (--co2-price): {co2_price_usd_per_t:g} $/t is "
            f"{price(ship.finance, co2_price_usd_per_t)}."
        )
    if avoid == 0:
        notes.insert(0, "A target of 0 asks for nothing, so the price of CO2 alone decides.")
    return PlantDesign(
        plant_with(requirements.scenario, planned.sizes),
        planned.plan,
        remarks.binding_limits(requirements, planned),
        (*notes, *remarks.size_notes(planned.sizes), *remarks.regulation_notes(planned.plan)),
    )
