"""The options of the commands that describe a ship and size its capture plant."""

from typing import Any

from pccopt.cli import common
from pccopt.cli.common import add_number, add_option
from pccopt.cli.parser import add_command

_SHIPS = "container, feeder, tanker or a .toml file"


def add_design_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "design",
        "design.design",
        "Size a capture plant for a ship and its route, and find its whole cost.",
        scenario=False,
    )
    parser.add_argument(
        "--ship", required=True, metavar="NAME|FILE",
        help=f"{_SHIPS}, such as `pccopt ship` prints (required)",
    )  # fmt: skip
    parser.add_argument(
        "--load", metavar="NUMBER|FILE",
        help="a route, a ship's log or a load from 0 to 1; it is repeated over a year (default: "
        "the route that `pccopt route` prints)",
    )  # fmt: skip
    add_number(parser, "hours", "HOURS", "how much of it to use", usual="the whole file, or 8")
    add_number(
        parser, "avoid", "SHARE", "of the whole ship's CO2 to avoid, net, from 0 to 1",
        usual="what pays",
    )  # fmt: skip
    add_number(
        parser, "co2-price", "USD_PER_T", "the price of an allowance, in $/t",
        usual="the ship's, 100",
    )  # fmt: skip
    add_number(
        parser, "priced-share", "SHARE", "of the CO2 that needs allowances, on legs that state "
        "none; the EU ETS counts 0.5 of a voyage to or from a port outside the EU", usual="1",
    )  # fmt: skip
    add_number(
        parser, "unload-every", "HOURS", "empty the CO2 tank this often",
        usual="at the route's terminals; 168 on a log",
    )  # fmt: skip
    add_number(parser, "max-height", "M", "of the columns, in m", usual="the ship's, or no limit")
    add_number(
        parser, "max-volume", "M3", "of the plant and its tank, in m3",
        usual="the ship's, or no limit",
    )  # fmt: skip
    add_option(
        parser, "currency", "of the text and the report; options and JSON stay in dollars",
        usual="the ship's, USD", type=str.upper, choices=("USD", "EUR"),
    )  # fmt: skip
    common.add_out(parser, "folder for scenario.toml, report.html and the plan", required=True)
    common.add_log_options(parser)
    # `--load random` and the legs of a route read these options of `plan`.
    parser.set_defaults(seed=0, sea_temperature=None)

    parser = add_command(
        commands,
        "ship",
        "ships.show_ship",
        "Print an example ship to copy and edit, or list the defaults that a ship's file takes.",
        scenario=False,
    )
    parser.add_argument(
        "name", nargs="?", metavar="NAME|FILE",
        help=f"{_SHIPS} (default: container)",
    )  # fmt: skip
    parser.add_argument(
        "--regulations", action="store_true",
        help="print the dated figures of the regulations instead",
    )  # fmt: skip
