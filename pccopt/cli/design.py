"""The commands that describe a ship and size its capture plant."""

import pccopt
from pccopt.cli.common import Arguments, Output, aligned
from pccopt.cli.routes import main_itinerary
from pccopt.ship.economics.whole_cost import IN_TOTAL
from pccopt.ship.main_engines import with_engines
from pccopt.ship.planning.plan import check_share
from pccopt.ship.regulations.compliance import compliance
from pccopt.ship.reports import board_text as wording
from pccopt.ship.sizing.design import DESIGN
from pccopt.transactions import check_folder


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


def _lines(found: pccopt.PlantDesign) -> list[str]:
    cost = found.plan.whole_cost()
    heads = ["", f"thousand {cost.finance.symbol} a year", f"{cost.finance.symbol}/t avoided"]
    return [
        *wording.notes(found),
        "",
        *aligned(wording.size_rows(found.sizes)),
        *wording.limits(found),
        "",
        *aligned([heads, *wording.annual_rows(cost, IN_TOTAL, "Total cost")]),
        "",
        *(f"{label}: {figure}. {text}" for label, figure, text in wording.key_figures(found)),
        "",
        wording.verdict(found.plan),
        *wording.cautions(found.plan),
    ]


def design(arguments: Arguments) -> Output:
    check_share(arguments.avoid)
    ship, out, progress = _ship(arguments), arguments.out, not arguments.json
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
        progress=progress,
    )
    uncertainty = found.uncertainty(progress=progress)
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
    written = f"The report is {out / 'report.html'}, and the plant is {out / 'scenario.toml'}"
    return result, [*_lines(found), written]
