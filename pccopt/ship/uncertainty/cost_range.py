"""A range for the total cost of a tonne avoided, and the assumptions that drive it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pccopt.arguments import require_type
from pccopt.files import check_flag
from pccopt.ship.economics.whole_cost import whole_cost
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.uncertainty.cost_function import CostFunction

SAMPLES = 10_000
PERCENTILES = (10, 90)
_SEED = 0
# A case that misses the plan's tonnes by less than this share of them is taken to reach them.
_SHORTFALL = 5e-3


class Driver(NamedTuple):
    """One assumption at each end of its range, with all the others at their nominal values.

    Attributes:
        low_usd_per_t: The total cost at the assumption's low end, which may be the dearer one.
            It is None if nothing can be avoided there.
        high_usd_per_t: The same at its high end.
        note: Which end, if any, puts the plan's tonnes out of reach.
        source: Of the range.
    """

    label: str
    low_text: str
    high_text: str
    low_usd_per_t: float | None
    high_usd_per_t: float | None
    note: str
    source: str


@dataclass(frozen=True)
class CostUncertainty:
    """The total cost of a tonne avoided, in dollars, for the plant as built.

    Attributes:
        nominal: At the ship's own assumptions.
        low: The 10th percentile when all assumptions vary together.
        high: The 90th percentile.
        method: How the range was found, and what it leaves out.
        drivers: Each assumption's own effect, widest first.
    """

    nominal: float
    low: float
    high: float
    method: str
    drivers: tuple[Driver, ...]

    def summary(self) -> dict[str, Any]:
        """The figures for JSON, in dollars."""
        return {
            "nominal_usd_per_t": self.nominal,
            "low_usd_per_t": self.low,
            "high_usd_per_t": self.high,
            "method": self.method,
            "drivers": [driver._asdict() for driver in self.drivers],
        }


def _driver(function: CostFunction, key: str) -> Driver:
    varied, ends = function.ranges[key], {key: np.array([-1.0, 1.0])}
    texts = (varied.text(varied.low), varied.text(varied.high))
    costs = [usd if math.isfinite(usd) else None for usd in function.usd_per_t(ends).tolist()]
    reached = np.divide(function.operation(ends).avoided_t, function.nominal.avoided_t)
    notes = [
        f"At {text} the plant avoids nothing."
        if cost is None
        else f"At {text} the plant can avoid only {100 * share:.0f} % of the plan's tonnes, "
        "and the cost is for those."
        for text, cost, share in zip(texts, costs, reached.tolist(), strict=True)
        if share < 1 - _SHORTFALL
    ]
    return Driver(varied.label, *texts, costs[0], costs[1], " ".join(notes), varied.source)


def _width(driver: Driver, nominal: float) -> float:
    ends = (driver.low_usd_per_t, driver.high_usd_per_t)
    costs = [nominal, *(math.inf if usd is None else usd for usd in ends)]
    return max(costs) - min(costs)


def _method(function: CostFunction) -> str:
    text = (
        f"The range runs from the {PERCENTILES[0]}th to the {PERCENTILES[1]}th percentile of "
        f"{SAMPLES:,} Monte Carlo samples, in which {len(function.ranges)} assumptions vary "
        "independently. Each is as often below its nominal value as above it. In every sample, "
        "the plant as built avoids the planned tonnes, or else the most that it can."
    )
    return text + "".join(
        f" {label} is left out, as the plant could not be solved for it: {reason}."
        for label, reason in function.failures.items()
    )


def cost_uncertainty(plan: VoyagePlan, *, progress: bool = False) -> CostUncertainty | None:
    """Vary the assumptions behind the total cost of a tonne avoided, singly and all together.

    Args:
        plan: A plan on the flowsheet `vessel`. Its plant keeps its sizes.
        progress: Show a bar.

    Returns:
        The range and its drivers, or None if the plan avoids nothing.

    Raises:
        InputError: The argument is no plan, or is of another flowsheet.
    """
    require_type(plan, VoyagePlan, "plan", "a VoyagePlan, from plan_voyage")
    check_flag(progress, "progress")
    cost = whole_cost(plan)
    if (nominal := cost.total_usd_per_t_avoided) is None:
        return None
    function, generator = CostFunction(plan, cost, progress), np.random.default_rng(_SEED)
    # A Latin hypercube: each assumption takes evenly spaced positions, in an order of its own.
    positions = (2 * np.arange(SAMPLES) + 1) / SAMPLES - 1
    samples = function.usd_per_t({key: generator.permutation(positions) for key in function.ranges})
    low, high = np.percentile(samples, PERCENTILES, method="nearest").tolist()
    drivers = [_driver(function, key) for key in function.ranges]
    drivers.sort(key=lambda driver: -_width(driver, nominal))
    return CostUncertainty(nominal, low, high, _method(function), tuple(drivers))
