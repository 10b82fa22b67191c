"""The commands that describe a ship and size its capture plant."""

import textwrap
from collections.abc import Sequence

import pccopt
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.cli.routes import main_itinerary
from pccopt.ship.economics.whole_cost import IN_TOTAL
from pccopt.ship.main_engines import with_engines
from pccopt.ship.planning.plan import check_share
from pccopt.ship.progress import report_stage
from pccopt.ship.regulations.compliance import compliance
from pccopt.ship.reports import board_text as wording
from pccopt.ship.sizing.design import DESIGN
from pccopt.transactions import check_folder

_WIDTH = 100


def _ship(arguments: Arguments) -> pccopt.Ship:
    ship = pccopt.Ship.load(arguments.ship)
    for option, group, key in (
        ("max_height", "space", "height_m"),
        ("max_volume", "space", "volume_m3"),
        ("currency", "finance", "currency"),
    ):
        if (value := getattr(arguments, option)) is not None:
            try:
                ship = ship.replace(**{group: {key: value}})
            except pccopt.InputError as error:
                raise pccopt.InputError(f"--{option.replace('_', '-')}: {error}") from None
    return ship


def _section(heading: str, lines: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [heading, *map(wrapper.fill, lines), ""] if lines else []


def _lines(found: pccopt.PlantDesign) -> list[str]:
    """The details come first, so that the result is what stays on the screen."""
    cost = found.plan.whole_cost()
    symbol = cost.finance.symbol
    heads = ["Item", f"thousand {symbol} a year", f"{symbol}/t of CO2 avoided"]
    year = aligned([heads, *wording.annual_rows(cost, IN_TOTAL, "Total cost")])
    results = [f"{label}: {figure}. {text}" for label, figure, text in wording.key_figures(found)]
    notes = [*wording.limits(found), *wording.notes(found)]
    return [
        wording.subject(found.plan),
        "",
        *_section("Equipment", aligned(wording.size_rows(found.sizes))),
        *_section("Annual cost, before any saving on emission allowances", year),
        *_section("Regulations", wording.regulations(found.plan)),
        *_section("Notes", notes),
        *_section("Result", [*results, wording.verdict(found.plan), *wording.cautions(found.plan)]),
    ]


def design(arguments: Arguments) -> Output:
    check_share(arguments.avoid)
    ship, out = _ship(arguments), arguments.out
    check_folder(out, DESIGN, arguments.overwrite)
    scenario, _ = with_engines(pccopt.Scenario.for_ship(ship), arguments.rated_kw, arguments.sfoc)
    found = pccopt.design_plant(
        ship,
        main_itinerary(arguments, scenario),
        avoid=arguments.avoid,
        co2_price_usd_per_t=arguments.co2_price,
        hours=arguments.hours,
        unload_every_hours=arguments.unload_every,
        priced_share=arguments.priced_share,
    )
    report_stage("Estimating the uncertainty of the cost")
    uncertainty = found.uncertainty()
    report_stage("Writing the report")
    found.save(out, overwrite=arguments.overwrite)
    plan = found.plan
    result = {
        **found.summary(),
        "legs": plan.legs,
        "notes": wording.notes(found),
        "uncertainty": uncertainty and uncertainty.summary(),
        "regulations": compliance(plan, plan.whole_cost().passes_per_year).summary(),
        "out": str(out),
    }
    written = [
        f"The full report is {out / 'report.html'}",
        f"To plan other voyages with this plant: pccopt plan --scenario {out / 'scenario.toml'} "
        "--load ROUTE_OR_LOG" + (f" --avoid {arguments.avoid:g}" if arguments.avoid else ""),
    ]
    return result, [*_lines(found), *written]
