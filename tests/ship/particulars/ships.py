"""Ships for the tests."""

from pccopt.ship.particulars.ship import Ship

MAIN = {"role": "main", "rated_kW": 10000, "fuel": "HFO"}


def ship_with(*others, ship=None, **main):
    return Ship(engines=[MAIN | main, *others], **(ship or {}))


def listed(ship, subject):
    return [each for each in ship.assumptions() if subject in each.subject]
