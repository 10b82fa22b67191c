"""A voyage's prices and limits as Pyomo parameters, and the costs that follow from them."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Expr_if, Param

from pccopt.control.limits import Inequality
from pccopt.plant.si import Value
from pccopt.plant.smooth import smooth_max

PRODUCED = "co2_produced_kg_per_s"
MAIN_ENGINE = "main_engine_co2_kg_per_s"
RELEASED = "co2_released_kg_per_s"
STORED = "co2_stored_kg_per_s"
AVOIDED = "net_co2_avoided_kg_per_s"
FUEL = "extra_fuel_kg_per_s"
EQUIVALENT_FUEL = "equivalent_fuel_kg_per_s"
TEMPERATURE = "reboiler_temperature_K"
_SCALARS = (
    "co2_price", "fuel_price", "co2_per_fuel", "least_fuel", "capture_target", "capture_penalty",
    "rounding",
)  # fmt: skip
Quantities: TypeAlias = Mapping[str, Value]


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


class LedgerTerms(NamedTuple):
    """What a ledger writes in terms of a plant's quantities, as Pyomo expressions.

    Attributes:
        tracked: The outputs and inputs that the tracking cost has a weight and a set-point for.
        stage_costs: The `running` cost and the `tracking` cost, for a controller to minimise.
        inequalities: The soft constraints and the l1 terms of the cost.
        accounts: The columns of a trajectory that depend on prices and limits.
    """

    tracked: tuple[str, ...]
    stage_costs: dict[str, Value]
    inequalities: list[Inequality]
    accounts: dict[str, Value]


class _Costs(NamedTuple):
    """The smooth part of the running cost, its l1 terms, and the accounts in money and fuel."""

    smooth: Value
    l1_terms: list[Inequality]
    accounts: dict[str, Value]


class Ledger(ScalarBlock):
    """Its parameters are bare numbers in $, kg, m3, K and s, which a schedule sets in each sample.

    Kinks are smoothed over `rounding`, which is zero in the accounts.
    """

    scalars: ClassVar[tuple[str, ...]]
    by_input: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, inputs: Sequence[str], tracked_outputs: Sequence[str], limits: Sequence[OutputLimit]
    ) -> None:
        super().__init__(concrete=True)
        self.tracked = (*tracked_outputs, *inputs)
        of_limits = dict.fromkeys(name for each in limits for name in each.parameter_names)
        for name in (*_SCALARS, *self.scalars, *of_limits):
            self.add_component(name, Param(mutable=True, initialize=0))
        for name in self.by_input:
            self.add_component(name, Param(inputs, mutable=True, initialize=0))
        self.weight = Param(self.tracked, mutable=True, initialize=0)
        self.set_point = Param(self.tracked, mutable=True, initialize=0)

    def positive_part(self, value: Value) -> Value:
        return smooth_max(value, 0, self.rounding)

    def terms(
        self, inputs: Quantities, outputs: Quantities, limits: Sequence[OutputLimit], itemised: bool
    ) -> LedgerTerms:
        """Write the costs, the constraints and the accounts.

        Args:
            inputs: The plant's, by name.
            outputs: The plant's, by name.
            limits: Those to keep, of the ones that the ledger has parameters for.
            itemised: Price each fuel on its own, and credit only a share of the CO2 stored.
        """
        produced, released, values = outputs[PRODUCED], outputs[RELEASED], {**outputs, **inputs}
        tracking = sum(self.weight[n] * (values[n] - self.set_point[n]) ** 2 for n in self.tracked)
        # The capture target is a share of the main engines' CO2, as no other is treated.
        if MAIN_ENGINE in outputs:
            treatable = outputs[MAIN_ENGINE]
            allowed = produced - self.capture_target * treatable
        else:
            treatable, allowed = produced, (1 - self.capture_target) * produced
        target = Inequality(RELEASED, released, 1.0, allowed, self.capture_penalty, "quiet", 1.0)
        shortfall = self.positive_part(released - allowed) / treatable
        inequalities = [target]
        accounts = {
            "capture_shortfall": Expr_if(self.capture_penalty * treatable > 0, shortfall, 0)
        }
        for limit in limits:
            bound, price = map(self.component, limit.parameter_names)
            output, scale = outputs[limit.output], min(limit.scale, 1.0)
            soft = Inequality(limit.output, output, limit.sign, bound, price, "soft", scale)
            inequalities.append(soft)
            violation = self.positive_part(output - bound if limit.sign > 0 else bound - output)
            optional = limit.inactive_at > -math.inf
            accounts[limit.column] = Expr_if(price > 0, violation, 0) if optional else violation
        running, taxes, costs = self._costs(inputs, outputs, itemised)
        stage_costs = {"tracking": tracking, "running": running}
        return LedgerTerms(self.tracked, stage_costs, [*taxes, *inequalities], costs | accounts)

    def _costs(self, inputs: Quantities, outputs: Quantities, itemised: bool) -> _Costs:
        raise NotImplementedError


class PaperLedger(Ledger):
    """Each input has a price, and the CO2 that is released is taxed above an allowance."""

    scalars = ("free_co2",)
    by_input = ("input_price", "input_fuel")

    def _costs(self, inputs: Quantities, outputs: Quantities, itemised: bool) -> _Costs:
        fuel = sum(self.input_fuel[name] * flow for name, flow in inputs.items())
        running = sum(self.input_price[name] * flow for name, flow in inputs.items())
        tax, tax_without_capture = (
            self.co2_price * self.positive_part(outputs[name] - self.free_co2)
            for name in (RELEASED, PRODUCED)
        )
        taxed = (RELEASED, outputs[RELEASED], 1.0, self.free_co2, self.co2_price)
        accounts = {
            "cost_usd_per_s": running + tax,
            "fuel_floor_usd_per_s": self.input_price["fuel_flow"] * self.least_fuel,
            "no_capture_cost_usd_per_s": tax_without_capture,
            "auxiliary_fuel_usd_per_s": self.fuel_price * fuel,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
        }
        return _Costs(running, [Inequality(*taxed, "cost", 1.0)], accounts)


class StorageLedger(Ledger):
    """For a plant with a CO2 tank. All CO2 that is not stored is taxed, the extra fuel's too.

    `fuel_price` and `co2_per_fuel` are those of the equivalent fuel of plant/extra_fuel.py.
    """

    scalars = ("storing_price", "credited_share", "boiler_surcharge", "boiler_equivalent")

    def _costs(self, inputs: Quantities, outputs: Quantities, itemised: bool) -> _Costs:
        produced, fuel = outputs[PRODUCED], outputs.get(EQUIVALENT_FUEL, outputs[FUEL])
        fuel_cost, taxed = self.fuel_price * fuel, produced - outputs[AVOIDED]
        floor_price = self.fuel_price + self.co2_price * self.co2_per_fuel
        if itemised:
            fuel_cost = fuel_cost + self.boiler_surcharge * inputs.get("boiler_fuel", 0)
            taxed = taxed + (1 - self.credited_share) * outputs[STORED]
            floor_price = floor_price * self.boiler_equivalent + self.boiler_surcharge
        running = fuel_cost + self.storing_price * outputs[STORED]
        cost = running + self.co2_price * taxed
        accounts = {
            "cost_usd_per_s": cost,
            "running_cost_usd_per_s": running,
            "fuel_floor_usd_per_s": floor_price * self.least_fuel,
            "no_capture_cost_usd_per_s": self.co2_price * produced,
            "auxiliary_fuel_usd_per_s": fuel_cost,
            "auxiliary_co2_kg_per_s": self.co2_per_fuel * fuel,
        }
        return _Costs(cost, [], accounts)
