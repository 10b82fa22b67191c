"""The command that prints an example ship, a ship's defaults or the regulations."""

import tomllib

import pccopt
from pccopt.cli.common import Arguments, Document, Output
from pccopt.ship.particulars.regulations import data_text
from pccopt.ship.particulars.ship import EXAMPLES, example_text


def show_ship(arguments: Arguments) -> Document | Output:
    if arguments.regulations:
        if arguments.name is not None:
            raise pccopt.InputError(
                "--regulations prints the built-in data of the regulations, and takes no ship"
            )
        return tomllib.loads(data_text()), data_text()
    name = arguments.name or EXAMPLES[0]
    ship = pccopt.Ship.load(name)
    defaults = ship.assumptions()
    result = {"ship": ship.model_dump(), "defaults": [each._asdict() for each in defaults]}
    if name in EXAMPLES:
        return result, example_text(name)
    opening = (
        f"{ship.name}: {ship.main_power_kW:,.0f} kW of main engines, on {ship.main_fuel.name}. It "
        "uses the default values below; * marks an assumption."
    )
    return result, [
        opening,
        *(f"{'*' if d.is_assumed else ' '} {d.subject}: {d.value} ({d.source})" for d in defaults),
    ]
