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
from pccopt.ship.progress import report_stage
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
    """A capture plant that is sized for a ship and its route, as `design_plant` returns it.

    Attributes:
        scenario: The ship with this plant. Pass it to `plan_voyage` to plan any route.
        plan: The cheapest operation of the plant on the route that it was designed for.
        binding: A phrase for each limit in the ship's `[space]` table that restricts the design.
    """

    scenario: Scenario = field(repr=False)
    plan: VoyagePlan = field(repr=False)
    binding: tuple[str, ...] = ()
    _own_notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def sizes(self) -> dict[str, float]:
        """The optimised sizes, by scenario key. Boiler fuel and solvent flow are upper bounds."""
        return sizes_of(self.scenario)

    @property
    def notes(self) -> tuple[str, ...]:
        """Assumptions and warnings about the design, followed by those of its voyage plan."""
        return (*self._own_notes, *self.plan.notes)

    def summary(self) -> dict[str, Any]:
        """Summarise the design's sizes, CO2 avoided and costs.

        Returns:
            The voyage plan's summary, including the total cost, with `sizes` under the key
            `design`. Tonnes are for one voyage, unless a key says per year.
        """
        return {**self.plan.summary(), "design": self.sizes}

    def uncertainty(self, *, progress: bool = False) -> CostUncertainty | None:
        """Estimate the uncertainty of the total cost per tonne avoided, for these sizes.

        It varies the uncertain assumptions by Monte Carlo sampling, and one at a time. That needs
        several more voyage plans, so the result is cached. It raises no error of its own: an
        assumption for which the plant cannot be solved is left out, and the result says so.

        Args:
            progress: Whether to show a progress bar.

        Returns:
            The `nominal` cost and its 10th and 90th percentiles `low` and `high`, in $/t, with each
            assumption's effect in `drivers`. It is None if the plant avoids no CO2.
        """
        if "_uncertainty" not in vars(self):
            vars(self)["_uncertainty"] = cost_uncertainty(self.plan, progress=progress)
        found: CostUncertainty | None = vars(self)["_uncertainty"]
        return found

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write scenario.toml, plan.json, legs.csv and report.html, all together or not at all.

        Args:
            folder: The folder to write. Your own files in it are left alone.
            overwrite: Whether to replace an earlier design, once this design is written.

        Raises:
            InputError: The folder is not empty and `overwrite` is False, or it cannot be written
                to.
            OSError: Writing failed. Any earlier design is unchanged.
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
    """Size an amine CO2 capture plant for a ship and a route that it repeats.

    It optimises the absorber, stripper, heat exchanger, boiler, blower, liquefier and CO2 tank. The
    objective is the total annual cost: annualised capital (CAPEX), maintenance, lost cargo, crew
    and running cost, less the emission allowances saved. The constraints include column flooding
    and the ship's `space`. docs/theory/sizing.md states the problem.

    Args:
        ship: The ship, with its prices and its limits on space.
        route: A `Route`, a log from `read_log`, an engine load from 0 to 1 for each sample, or one
            constant load. By default, the example route from Rotterdam to Alexandria.
        avoid: The minimum fraction of the whole ship's CO2 to avoid, net of the CO2 from the
            plant's own fuel. Without it, the carbon price decides. If no plant then pays, the
            result is the plant with the lowest cost per tonne avoided, and its notes say so.
        co2_price_usd_per_t: The carbon price, in $/t. By default, the ship's.
        hours: The length of the route to design for, in h. By default the whole route, or 8 at a
            constant load.
        unload_every_hours: The time between unloadings of the CO2 tank, in h. By default it is a
            week for a log, and a route that names no unloading is unloaded at its end.
        priced_share: The fraction of the CO2 that needs allowances, on legs that state none.
        progress: Whether to show a progress bar while the voyage is planned.

    Returns:
        The design, with its scenario and its voyage plan.

    Raises:
        InputError: An argument has the wrong type or range, or no plant meets the target or fits
            the space. The message then gives the most that can be avoided, and why.
        SolveError: The optimisation failed.

    Example:
        >>> design = pccopt.design_plant(pccopt.Ship.load("feeder"), 0.7, hours=48, avoid=0.2)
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
    report_stage("Optimising the equipment sizes")
    search = Search(requirements)
    with serial_blas():
        if avoid:
            planned, notes = _for_target(requirements, search, float(avoid), progress)
        else:
            planned, notes = _for_price(requirements, search, progress)
    if search.failures:
        notes.append(
            f"The search failed from {len(search.failures)} of its initial guesses, so a cheaper "
            f"plant may have been missed: {search.failures[-1]}."
        )
    if co2_price_usd_per_t and ship.finance.currency != "USD":
        notes.append(
            f"The price of CO2 is given in dollars (--co2-price): {co2_price_usd_per_t:g} $/t is "
            f"{price(ship.finance, co2_price_usd_per_t)}."
        )
    if avoid == 0:
        notes.insert(0, "A target of 0 is no constraint, so the carbon price alone decides.")
    return PlantDesign(
        plant_with(requirements.scenario, planned.sizes),
        planned.plan,
        remarks.binding_limits(requirements, planned),
        (*notes, *remarks.size_notes(planned.sizes), *remarks.regulation_notes(planned.plan)),
    )
