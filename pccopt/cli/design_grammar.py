"""The options of the commands that describe a ship and size its capture plant."""

from typing import Any

from pccopt.cli import common
from pccopt.cli.common import add_number, add_option
from pccopt.cli.parser import add_command

_SHIPS = "an example ship (container, feeder or tanker) or a ship file in TOML"


def add_design_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "design",
        "design.design",
        "Size an amine CO2 capture plant for a ship and its route, and estimate its total cost.",
        example="--ship container --avoid 0.3 --out design",
        scenario=False,
    )
    group = parser.add_argument_group("ship and route")
    group.add_argument(
        "--ship", required=True, metavar="NAME|FILE",
        help=f"{_SHIPS}; `pccopt ship` prints a file to edit (required)",
    )  # fmt: skip
    group.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="the main engines' load over time, which is repeated for a year: a route file, an "
        "engine log, or a constant fraction of the rated power from 0 to 1 (default: the route "
        "that `pccopt route` prints)",
    )  # fmt: skip
    add_number(
        group, "hours", "HOURS", "length of the route or log to design for, in hours",
        usual="the whole file, or 8 at a constant load",
    )  # fmt: skip
    add_number(
        group, "unload-every", "HOURS", "time between unloadings of the CO2 tank, in hours",
        usual="the route's own unloadings, or 168 for a log",
    )  # fmt: skip
    group = parser.add_argument_group("target, prices and space")
    add_number(
        group, "avoid", "SHARE", "fraction of the whole ship's CO2 to avoid, from 0 to 1, net of "
        "the CO2 from the plant's own fuel", usual="no target, so the carbon price decides",
    )  # fmt: skip
    add_number(
        group, "co2-price", "USD_PER_T", common.CO2_PRICE, usual="the ship file's price, or 100"
    )
    add_number(group, "priced-share", "SHARE", common.PRICED_SHARE, usual="1")
    for name, unit, what in (
        ("max-height", "M", "maximum height of the absorber and the stripper, in m"),
        ("max-volume", "M3", "maximum volume of the plant and its CO2 tank, in m3"),
    ):
        add_number(group, name, unit, what, usual="the ship file's limit, or no limit")
    group = parser.add_argument_group("output")
    add_option(
        group, "currency", "currency of the printed text and the report; options and JSON are "
        "always in dollars", usual="the ship file's currency, or USD", type=str.upper,
        choices=("USD", "EUR"),
    )  # fmt: skip
    common.add_out(
        group, "folder for report.html, scenario.toml, plan.json and legs.csv", required=True
    )
    common.add_log_options(parser)
    # `--load random` and the legs of a route read these options of `plan`.
    parser.set_defaults(seed=0, sea_temperature=None)

    parser = add_command(
        commands,
        "ship",
        "ships.show_ship",
        "Print an example ship file to edit, or list the default values that your ship file uses.",
        example="feeder > ship.toml",
        scenario=False,
    )
    parser.add_argument(
        "name", nargs="?", metavar="NAME|FILE", help=f"{_SHIPS} (default: container)"
    )
    parser.add_argument(
        "--regulations", action="store_true",
        help="print the data of the regulations (EU ETS, CII, FuelEU, Net-Zero) instead of a ship",
    )  # fmt: skip
