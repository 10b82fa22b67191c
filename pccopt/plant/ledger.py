"""A voyage's prices and limits as Pyomo parameters, and the costs that follow from them."""

from collections.abc import Sequence

from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Expr_if, Param

from pccopt.plant.components import Value, smooth_max
from pccopt.plant.flowsheet import INPUTS

TRACKED = ("co2_released", "reboiler_temperature", *INPUTS)
_SCALARS = (
    "co2_price", "free_co2", "fuel_price", "co2_per_fuel", "least_fuel", "capture_target",
    "capture_penalty", "hottest", "coldest", "heat_penalty", "cold_penalty", "rounding",
)  # fmt: skip


class Ledger(ScalarBlock):
    """All are bare numbers in $, kg, m3, K and s. A schedule gives them values in each sample.

    Corners are rounded over `rounding`, which is zero in the accounts.
    """

    def __init__(self) -> None:
        super().__init__(concrete=True)
        for name in _SCALARS:
            self.add_component(name, Param(mutable=True, initialize=0))
        self.input_price = Param(INPUTS, mutable=True, initialize=0)
        self.input_fuel = Param(INPUTS, mutable=True, initialize=0)
        self.weight = Param(TRACKED, mutable=True, initialize=0)
        self.set_point = Param(TRACKED, mutable=True, initialize=0)

    def connect(
        self, inputs: Sequence[Value], produced: Value, released: Value, temperature: Value
    ) -> None:
        def over(excess: Value) -> Value:
            return smooth_max(excess, 0, self.rounding)

        flows = dict(zip(INPUTS, inputs, strict=True))
        fuel = sum(self.input_fuel[name] * flow for name, flow in flows.items())
        tracked = zip(TRACKED, (released, temperature, *inputs), strict=True)
        running = sum(self.input_price[name] * flow for name, flow in flows.items())
        allowed = (1 - self.capture_target) * produced
        self.terms = {
            "running": running,
            "tracking": sum(
                self.weight[n] * (each - self.set_point[n]) ** 2 for n, each in tracked
            ),
            "allowed_release": allowed,
        }
        self.accounts = {
            "cost_usd_per_s": running + self.co2_price * over(released - self.free_co2),
            "fuel_floor_usd_per_s": self.input_price["fuel_flow"] * self.least_fuel,
            "no_capture_cost_usd_per_s": self.co2_price * over(produced - self.free_co2),
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
            "capture_shortfall": Expr_if(
                self.capture_penalty * produced > 0, over(released - allowed) / produced, 0
            ),
            "too_hot_K": over(temperature - self.hottest),
            "too_cold_K": Expr_if(self.cold_penalty > 0, over(self.coldest - temperature), 0),
        }
