"""What costing needs of a plan. The planner imports this package, so it cannot be named here."""

from typing import Protocol, Self

from pccopt.arrays import Array
from pccopt.ship.scenario import Scenario


class CostedPlan(Protocol):
    """A `VoyagePlan`."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def timeline(self) -> dict[str, Array]: ...

    def revised(self, *, co2_price_usd_per_t: float | None = None) -> Self: ...
