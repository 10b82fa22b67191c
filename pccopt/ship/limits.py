"""A scenario's limits and tracking weights, for each flowsheet."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pccopt.arrays import Array
from pccopt.plant.conditions import SHIP, VESSEL
from pccopt.plant.ledger import STORED, TEMPERATURE, OutputLimit
from pccopt.plant.optional_keys import WithOptionalKeys
from pccopt.settings import Settings

_Flow = Annotated[float, Field(ge=0, le=10)]
_Circulation = Annotated[float, Field(gt=0, le=10)]
_MassFlow = Annotated[float, Field(gt=0, le=1e4)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Kelvin = Annotated[float, Field(ge=273, le=450)]
Weight = Annotated[float, Field(ge=0)]
Step = Annotated[float, Field(gt=0, allow_inf_nan=False)] | None
Penalty = Annotated[float, Field(gt=0)]
_Penalty = Annotated[Penalty, Field(le=1e3)]

_FREEZING_K = 273.15
# On a small ship, a violation of this share of a flow's limit is reported, however small it is.
_REPORTED_SHARE = 0.01
_REBOILER_LIMITS = tuple(
    OutputLimit(
        TEMPERATURE, sign, TEMPERATURE, "temperature_penalty_usd_per_K_s", column,
        f"the {word} reboiler temperature", "K", 0.05, 10.0, inactive_at,
    )
    for sign, column, word, inactive_at in (
        (1.0, "too_hot_K", "highest", -np.inf), (-1.0, "too_cold_K", "lowest", _FREEZING_K),
    )
)  # fmt: skip
_FLOODING_LIMITS = tuple(
    OutputLimit(
        f"{column}_flooding", 1.0, "flooding", "flooding_penalty_usd_per_s",
        f"excess_{column}_flooding", f"the limit on the {column}'s flooding", "of flooding", 0.005,
    )
    for column in ("absorber", "stripper")
)  # fmt: skip
_GAS_LIMIT = OutputLimit(
    "absorber_gas_kmol_per_s", 1.0, "absorber_gas_kmol_per_s", "gas_penalty_usd_per_kmol",
    "excess_absorber_gas_kmol_per_s", "the limit on the absorber's gas", "kmol/s", 0.002,
)  # fmt: skip
LIQUEFACTION_LIMIT = OutputLimit(
    STORED, 1.0, "liquefaction_kg_per_s", "liquefaction_penalty_usd_per_kg",
    "excess_liquefaction_kg_per_s", "the limit on liquefaction", "kg/s", 0.002,
)  # fmt: skip
TANK_LIMIT = OutputLimit(
    "tank_t", 1.0, "tank_t", "tank_penalty_usd_per_t_s", "excess_tank_t", "the limit on the tank",
    "t", 0.05,
)  # fmt: skip


class PlantLimits(WithOptionalKeys):
    """Hard constraints on the inputs and their rates, and soft constraints on the outputs.

    A subclass has the keys that these class variables name, and those of the capture target.
    """

    input_keys: ClassVar[tuple[str, ...]]
    move_keys: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[OutputLimit, ...]]
    # The input that burns fuel, if one does. Its lower bound sets a floor under the cost.
    fuel_key: ClassVar[str | None] = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for key, bounds in self:
            if isinstance(bounds, tuple) and None not in bounds and bounds[0] > bounds[1]:
                lower, upper = bounds
                raise ValueError(f"{key}: the lower limit {lower} is above the upper, {upper}")
        return self

    def input_bounds(self) -> Array:
        """The lower bounds, then the upper."""
        return np.array([getattr(self, key) for key in self.input_keys], dtype=float).T

    def largest_moves(self) -> Array:
        return np.array([getattr(self, key) or np.inf for key in self.move_keys])

    def has(self, limit: OutputLimit) -> bool:
        """Whether the limit has a bound, which an optional one may lack."""
        return getattr(self, limit.bound_key) is not None

    def steady_outputs(self) -> list[OutputLimit]:
        """All but the tank's limit, which no steady state depends on."""
        return [each for each in self.outputs if each != TANK_LIMIT and self.has(each)]

    def bound_of(self, limit: OutputLimit) -> float:
        if (given := getattr(self, limit.bound_key)) is None:
            return limit.sign * np.inf
        return float(given[limit.sign > 0] if isinstance(given, tuple) else given)

    def tolerance_of(self, limit: OutputLimit) -> float:
        """The least violation that is reported."""
        if limit in (_GAS_LIMIT, LIQUEFACTION_LIMIT):
            return min(limit.tolerance, _REPORTED_SHARE * self.bound_of(limit))
        return limit.tolerance

    def upper_bound(self, output: str) -> float:
        return self.bound_of(next(e for e in self.outputs if e.output == output and e.sign > 0))

    def ledger_values(self) -> dict[str, float]:
        keys = vars(self)
        values = {
            "least_fuel": keys[self.fuel_key][0] if self.fuel_key else 0.0,
            "capture_target": keys["capture_target"],
            "capture_penalty": keys["capture_penalty_usd_per_kg"] * (keys["capture_target"] > 0),
        }
        for limit in filter(self.has, self.outputs):
            (bound_name, penalty_name), bound = limit.parameter_names, self.bound_of(limit)
            values[bound_name] = bound
            values[penalty_name] = keys[limit.penalty_key] * (bound > limit.inactive_at)
        return values


class StorageLimits(PlantLimits):
    """The ship's own limits on any plant with a tank."""

    tank_t: float = Field(default=1000.0, gt=0, le=1e6)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    capture_penalty_usd_per_kg: _Penalty = 10.0
    tank_penalty_usd_per_t_s: _Penalty = 10.0


class Limits(PlantLimits):
    input_keys = SHIP.input_keys
    move_keys = ("solvent_move_m3_per_s", "fuel_move_kg_per_s", "seawater_move_m3_per_s")
    outputs = _REBOILER_LIMITS
    fuel_key = "fuel_flow_kg_per_s"

    solvent_flow_m3_per_s: tuple[_Circulation, _Circulation] = (0.02, 0.04)
    fuel_flow_kg_per_s: tuple[_Flow, _Flow] = (0.194, 0.333)
    seawater_flow_m3_per_s: tuple[_Flow, _Flow] = (0.02, 0.04)
    reboiler_temperature_K: tuple[_Kelvin, _Kelvin] = (385.15, 393.15)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    solvent_move_m3_per_s: Step = None
    fuel_move_kg_per_s: Step = None
    seawater_move_m3_per_s: Step = None
    temperature_penalty_usd_per_K_s: _Penalty = 1.0
    capture_penalty_usd_per_kg: _Penalty = 10.0


class VesselLimits(PlantLimits):
    input_keys = VESSEL.input_keys
    move_keys = (
        "solvent_move_kg_per_s", "boiler_fuel_move_kg_per_s", "treated_move", "waste_heat_move",
    )  # fmt: skip
    outputs = (*_REBOILER_LIMITS, *_FLOODING_LIMITS, _GAS_LIMIT, TANK_LIMIT, LIQUEFACTION_LIMIT)
    optional_keys = ("liquefaction_kg_per_s", "liquefaction_penalty_usd_per_kg")
    fuel_key = "boiler_fuel_kg_per_s"

    solvent_flow_kg_per_s: tuple[_MassFlow, _MassFlow] = (4.0, 40.0)
    boiler_fuel_kg_per_s: tuple[_Flow, _Flow] = (0.0, 0.2)
    treated_share: tuple[_Share, _Share] = (0.0, 1.0)
    waste_heat_share: tuple[_Share, _Share] = (0.0, 1.0)
    reboiler_temperature_K: tuple[_Kelvin, _Kelvin] = (273.15, 395.15)
    flooding: float = Field(default=0.8, gt=0, le=1)
    absorber_gas_kmol_per_s: float = Field(default=1.1, gt=0, le=100)
    tank_t: float = Field(default=1000.0, gt=0, le=1e6)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    solvent_move_kg_per_s: Step = None
    boiler_fuel_move_kg_per_s: Step = None
    treated_move: Step = None
    waste_heat_move: Step = None
    temperature_penalty_usd_per_K_s: _Penalty = 1.0
    capture_penalty_usd_per_kg: _Penalty = 10.0
    flooding_penalty_usd_per_s: _Penalty = 10.0
    gas_penalty_usd_per_kmol: _Penalty = 10.0
    tank_penalty_usd_per_t_s: _Penalty = 10.0
    liquefaction_kg_per_s: float | None = Field(default=None, gt=0, le=1e3)
    liquefaction_penalty_usd_per_kg: _Penalty = 10.0


class Tracking(Settings):
    """The diagonals of the tracking MPC's weights, on unscaled outputs and inputs."""

    output_weights: tuple[Weight, Weight] = (3.0, 10.0)
    input_weights: tuple[Weight, Weight, Weight] = (0.08, 0.08, 0.08)
    set_point_load: float = Field(default=0.55, ge=0, le=1)


class VesselTracking(Tracking):
    output_weights: tuple[Weight, Weight] = (3.0, 0.1)
    input_weights: tuple[Weight, Weight, Weight, Weight] = (0.003, 100.0, 3.0, 3.0)  # type: ignore[assignment]
