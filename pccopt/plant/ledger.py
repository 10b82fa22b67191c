"""A voyage's prices and limits as Pyomo parameters, and the costs that follow from them."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Expr_if, Param

from pccopt.control.limits import Inequality
from pccopt.plant.si import Value
from pccopt.plant.smooth import smooth_max

PRODUCED = "co2_produced_kg_per_s"
RELEASED = "co2_released_kg_per_s"
STORED = "co2_stored_kg_per_s"
AVOIDED = "net_co2_avoided_kg_per_s"
FUEL = "extra_fuel_kg_per_s"
TEMPERATURE = "reboiler_temperature_K"
_SCALARS = (
    "co2_price", "fuel_price", "co2_per_fuel", "least_fuel", "capture_target", "capture_penalty",
    "rounding",
)  # fmt: skip


class OutputLimit(NamedTuple):
    """A soft constraint on one side of an output. A scenario's `limits` hold its numbers.

    Attributes:
        output: The name of the output.
        sign: 1 for an upper bound, and -1 for a lower one.
        bound_key: The key that holds the bound, alone or in a pair of lower and upper.
        penalty_key: The key that holds the price of a violation, in $ for each unit and second.
        column: The trajectory's column of violations.
        label: What messages call the limit.
        unit: What messages write after a violation.
        tolerance: A smaller violation is not reported.
        scale: A violation that anyone would call large.
        inactive_at: A bound at or below this stands for no limit.
    """

    output: str
    sign: float
    bound_key: str
    penalty_key: str
    column: str
    label: str
    unit: str
    tolerance: float
    scale: float = 1.0
    inactive_at: float = -math.inf

    @property
    def parameter_names(self) -> tuple[str, str]:
        """Those of the bound and the penalty in a ledger."""
        stem = f"{'most' if self.sign > 0 else 'least'}_{self.bound_key}"
        return f"{stem}_bound", f"{stem}_penalty"


class Ledger(ScalarBlock):
    """Its parameters are bare numbers in $, kg, m3, K and s, which a schedule sets in each sample.

    Kinks are smoothed over `rounding`, which is zero in the accounts.

    Attributes:
        stage_costs: The `running` cost and the `tracking` cost, for a controller to minimise.
        inequalities: The soft constraints and the l1 terms of the cost, in Pyomo expressions.
        accounts: The columns of a trajectory that depend on prices and limits.
    """

    scalars: ClassVar[tuple[str, ...]]
    by_input: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, inputs: Sequence[str], tracked_outputs: Sequence[str], limits: Sequence[OutputLimit]
    ) -> None:
        super().__init__(concrete=True)
        self.input_names, self.output_limits = tuple(inputs), tuple(limits)
        self.tracked_outputs, self.tracked = tuple(tracked_outputs), (*tracked_outputs, *inputs)
        of_limits = dict.fromkeys(name for each in limits for name in each.parameter_names)
        for name in (*_SCALARS, *self.scalars, *of_limits):
            self.add_component(name, Param(mutable=True, initialize=0))
        for name in self.by_input:
            self.add_component(name, Param(inputs, mutable=True, initialize=0))
        self.weight = Param(self.tracked, mutable=True, initialize=0)
        self.set_point = Param(self.tracked, mutable=True, initialize=0)

    def positive_part(self, value: Value) -> Value:
        return smooth_max(value, 0, self.rounding)

    def connect(self, inputs: Sequence[Value], outputs: Mapping[str, Value]) -> None:
        """Write the costs, the constraints and the accounts in terms of the plant's quantities."""
        produced, released = outputs[PRODUCED], outputs[RELEASED]
        values = (*(outputs[name] for name in self.tracked_outputs), *inputs)
        tracked = zip(self.tracked, values, strict=True)
        allowed = (1 - self.capture_target) * produced
        self.stage_costs = {
            "tracking": sum(self.weight[n] * (x - self.set_point[n]) ** 2 for n, x in tracked)
        }
        target = Inequality(RELEASED, released, 1.0, allowed, self.capture_penalty, "quiet", 1.0)
        self.inequalities = [target]
        shortfall = self.positive_part(released - allowed) / produced
        self.accounts = {
            "capture_shortfall": Expr_if(self.capture_penalty * produced > 0, shortfall, 0)
        }
        for limit in self.output_limits:
            bound, price = map(self.component, limit.parameter_names)
            output, scale = outputs[limit.output], min(limit.scale, 1.0)
            soft = Inequality(limit.output, output, limit.sign, bound, price, "soft", scale)
            self.inequalities.append(soft)
            violation = self.positive_part(output - bound if limit.sign > 0 else bound - output)
            optional = limit.inactive_at > -math.inf
            self.accounts[limit.column] = (
                Expr_if(price > 0, violation, 0) if optional else violation
            )


class PaperLedger(Ledger):
    """Each input has a price, and the CO2 that is released is taxed above an allowance."""

    scalars = ("free_co2",)
    by_input = ("input_price", "input_fuel")

    def connect(self, inputs: Sequence[Value], outputs: Mapping[str, Value]) -> None:
        super().connect(inputs, outputs)
        flows = dict(zip(self.input_names, inputs, strict=True))
        fuel = sum(self.input_fuel[name] * flow for name, flow in flows.items())
        running = sum(self.input_price[name] * flow for name, flow in flows.items())
        tax, tax_without_capture = (
            self.co2_price * self.positive_part(outputs[name] - self.free_co2)
            for name in (RELEASED, PRODUCED)
        )
        self.stage_costs["running"] = running
        taxed = (RELEASED, outputs[RELEASED], 1.0, self.free_co2, self.co2_price)
        self.inequalities.insert(0, Inequality(*taxed, "cost", 1.0))
        self.accounts = {
            "cost_usd_per_s": running + tax,
            "fuel_floor_usd_per_s": self.input_price["fuel_flow"] * self.least_fuel,
            "no_capture_cost_usd_per_s": tax_without_capture,
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
            **self.accounts,
        }


class StorageLedger(Ledger):
    """For a plant with a CO2 tank. All CO2 that is not stored is taxed, the extra fuel's too."""

    scalars = ("storing_price",)

    def connect(self, inputs: Sequence[Value], outputs: Mapping[str, Value]) -> None:
        super().connect(inputs, outputs)
        produced, fuel = outputs[PRODUCED], outputs[FUEL]
        running = self.fuel_price * fuel + self.storing_price * outputs[STORED]
        cost = running + self.co2_price * (produced - outputs[AVOIDED])
        self.stage_costs["running"] = cost
        self.accounts = {
            "cost_usd_per_s": cost,
            "running_cost_usd_per_s": running,
            "fuel_floor_usd_per_s": (self.fuel_price + self.co2_price * self.co2_per_fuel)
            * self.least_fuel,
            "no_capture_cost_usd_per_s": self.co2_price * produced,
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
            **self.accounts,
        }
