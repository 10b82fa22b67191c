"""A voyage's prices and limits as Pyomo parameters, and the costs that follow from them."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Expr_if, Param

from pccopt.plant.components import Value, smooth_max

PRODUCED, RELEASED = "co2_produced_kg_per_s", "co2_released_kg_per_s"
TEMPERATURE = "reboiler_temperature_K"
_SCALARS = (
    "co2_price", "fuel_price", "co2_per_fuel", "least_fuel", "capture_target", "capture_penalty",
    "hottest", "coldest", "heat_penalty", "cold_penalty", "rounding",
)  # fmt: skip


class Charge(NamedTuple):
    """A price on how far a named quantity goes beyond a bound: above it, for a `sign` of 1."""

    name: str
    sign: float
    bound: Value
    price: Value
    kind: Literal["soft", "quiet", "cost"] = "soft"


class Ledger(ScalarBlock):
    """All are bare numbers in $, kg, m3, K and s. A schedule gives them values in each sample.

    Corners are rounded over `rounding`, which is zero in the accounts.
    """

    def __init__(self, inputs: Sequence[str], *scalars: str) -> None:
        super().__init__(concrete=True)
        self.input_names = tuple(inputs)
        self.tracked = ("co2_released", "reboiler_temperature", *inputs)
        for name in (*_SCALARS, *scalars):
            self.add_component(name, Param(mutable=True, initialize=0))
        self.weight = Param(self.tracked, mutable=True, initialize=0)
        self.set_point = Param(self.tracked, mutable=True, initialize=0)

    def over(self, excess: Value) -> Value:
        return smooth_max(excess, 0, self.rounding)

    def connect(self, inputs: Sequence[Value], named: Mapping[str, Value]) -> None:
        """Set `terms` for a controller to minimise, its `charges`, and the `accounts`."""
        produced, released, temperature = (named[n] for n in (PRODUCED, RELEASED, TEMPERATURE))
        tracked = zip(self.tracked, (released, temperature, *inputs), strict=True)
        allowed = (1 - self.capture_target) * produced
        self.terms = {
            "tracking": sum(self.weight[n] * (x - self.set_point[n]) ** 2 for n, x in tracked)
        }
        self.charges = [
            Charge(RELEASED, 1.0, allowed, self.capture_penalty, "quiet"),
            Charge(TEMPERATURE, 1.0, self.hottest, self.heat_penalty),
            Charge(TEMPERATURE, -1.0, self.coldest, self.cold_penalty),
        ]
        self.accounts = {
            "capture_shortfall": Expr_if(
                self.capture_penalty * produced > 0, self.over(released - allowed) / produced, 0
            ),
            "too_hot_K": self.over(temperature - self.hottest),
            "too_cold_K": Expr_if(self.cold_penalty > 0, self.over(self.coldest - temperature), 0),
        }


class ShipLedger(Ledger):
    """Each input has a price, and the CO2 that is released is taxed above an allowance."""

    def __init__(self, inputs: Sequence[str]) -> None:
        super().__init__(inputs, "free_co2")
        self.input_price = Param(inputs, mutable=True, initialize=0)
        self.input_fuel = Param(inputs, mutable=True, initialize=0)

    def connect(self, inputs: Sequence[Value], named: Mapping[str, Value]) -> None:
        super().connect(inputs, named)
        flows = dict(zip(self.input_names, inputs, strict=True))
        fuel = sum(self.input_fuel[name] * flow for name, flow in flows.items())
        running = sum(self.input_price[name] * flow for name, flow in flows.items())
        self.terms["running"] = running
        self.charges.insert(0, Charge(RELEASED, 1.0, self.free_co2, self.co2_price, "cost"))
        self.accounts = {
            "cost_usd_per_s": running + self.co2_price * self.over(named[RELEASED] - self.free_co2),
            "fuel_floor_usd_per_s": self.input_price["fuel_flow"] * self.least_fuel,
            "no_capture_cost_usd_per_s": self.co2_price
            * self.over(named[PRODUCED] - self.free_co2),
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
            **self.accounts,
        }


class VesselLedger(Ledger):
    """All CO2 that is not stored is taxed, that of the extra fuel too."""

    def __init__(self, inputs: Sequence[str]) -> None:
        limits = ("most_flooding", "most_gas", "tank_size")
        penalties = ("flooding_penalty", "gas_penalty", "tank_penalty")
        super().__init__(inputs, "storing_price", *limits, *penalties)

    def connect(self, inputs: Sequence[Value], named: Mapping[str, Value]) -> None:
        super().connect(inputs, named)
        produced, fuel = named[PRODUCED], named["extra_fuel_kg_per_s"]
        running = self.fuel_price * fuel + self.storing_price * named["co2_stored_kg_per_s"]
        cost = running + self.co2_price * (produced - named["net_co2_avoided_kg_per_s"])
        limits = {
            "absorber_flooding": (self.most_flooding, self.flooding_penalty),
            "stripper_flooding": (self.most_flooding, self.flooding_penalty),
            "absorber_gas_kmol_per_s": (self.most_gas, self.gas_penalty),
            "tank_t": (self.tank_size, self.tank_penalty),
        }
        self.terms["running"] = cost
        self.charges += [Charge(name, 1.0, *limit) for name, limit in limits.items()]
        self.accounts = {
            "cost_usd_per_s": cost,
            "running_cost_usd_per_s": running,
            "fuel_floor_usd_per_s": (self.fuel_price + self.co2_price * self.co2_per_fuel)
            * self.least_fuel,
            "no_capture_cost_usd_per_s": self.co2_price * produced,
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
            **self.accounts,
            **{f"excess_{n}": self.over(named[n] - bound) for n, (bound, _) in limits.items()},
        }
