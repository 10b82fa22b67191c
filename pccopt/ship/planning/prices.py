"""The prices that a plan weighs, as the ledger of a run applies them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.ship.scenario import Period


class Prices(NamedTuple):
    """In $/kg, with a value for each period of a scenario, or for each sample.

    Attributes:
        fuel: Of the equivalent fuel of plant/extra_fuel.py, which with one fuel is the extra fuel.
        storing: Solvent and disposal, for each kg stored.
        co2: The allowances for each kg emitted: their price, on the share priced and surrendered.
        boiler_surcharge: What a kg of the boiler's fuel costs on top of its equivalent fuel.
        uncredited: The allowances that are still due for each kg stored.
    """

    fuel: Array
    storing: Array
    co2: Array
    boiler_surcharge: Any = 0.0
    uncredited: Any = 0.0

    @classmethod
    def of(cls, periods: Sequence[Period]) -> Self:
        ledgers = [each.economics.ledger_values(each.plant) for each in periods]
        keys = ("fuel_price", "storing_price", "co2_price", "boiler_surcharge", "credited_share")
        fuel, storing, co2, surcharge, credited = np.array([[e[k] for e in ledgers] for k in keys])
        return cls(fuel, storing, co2, surcharge, co2 * (1 - credited))

    def at(self, periods: Indices) -> Self:
        """With a value for each of these periods."""
        return type(self)(*(np.broadcast_to(each, self.fuel.shape)[periods] for each in self))

    def running_usd(self, stored_kg: Any, equivalent_fuel_kg: Any, boiler_fuel_kg: Any) -> Array:
        """The cost of fuel, solvent and disposal."""
        fuel_usd = self.fuel * equivalent_fuel_kg + self.boiler_surcharge * boiler_fuel_kg
        return np.array(fuel_usd + self.storing * stored_kg)

    def saved_usd(self, stored_kg: Any, avoided_kg: Any) -> Array:
        """The allowances saved: those credited, less those that the extra fuel needs."""
        return np.array(self.co2 * avoided_kg - self.uncredited * stored_kg)
