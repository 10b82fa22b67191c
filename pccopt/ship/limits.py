"""A scenario's limits and tracking weights, for each flowsheet."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from pccopt.arrays import Array
from pccopt.plant.conditions import SHIP, VESSEL
from pccopt.settings import Settings

_Flow = Annotated[float, Field(ge=0, le=10)]
_Circulation = Annotated[float, Field(gt=0, le=10)]
_MassFlow = Annotated[float, Field(gt=0, le=1e4)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Kelvin = Annotated[float, Field(ge=273, le=450)]
_Weight = Annotated[float, Field(ge=0)]
_Step = Annotated[float, Field(gt=0, allow_inf_nan=False)] | None
_Penalty = Annotated[float, Field(gt=0, le=1e3)]


class _Bounded(Settings):
    """Inputs and moves have hard limits. Outputs have soft ones, at the prices given here."""

    input_keys: ClassVar[tuple[str, ...]]
    move_keys: ClassVar[tuple[str, ...]]

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for key in (*self.input_keys, "reboiler_temperature_K"):
            lower, upper = getattr(self, key)
            if lower > upper:
                raise ValueError(f"{key}: the lower limit {lower} is above the upper, {upper}")
        return self

    def input_bounds(self) -> Array:
        """The lower bounds, then the upper."""
        return np.array([getattr(self, key) for key in self.input_keys]).T

    def largest_moves(self) -> Array:
        return np.array([getattr(self, key) or np.inf for key in self.move_keys])


class Limits(_Bounded):
    input_keys = SHIP.input_keys
    move_keys = ("solvent_move_m3_per_s", "fuel_move_kg_per_s", "seawater_move_m3_per_s")

    solvent_flow_m3_per_s: tuple[_Circulation, _Circulation] = (0.02, 0.04)
    fuel_flow_kg_per_s: tuple[_Flow, _Flow] = (0.194, 0.333)
    seawater_flow_m3_per_s: tuple[_Flow, _Flow] = (0.02, 0.04)
    reboiler_temperature_K: tuple[_Kelvin, _Kelvin] = (385.15, 393.15)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    solvent_move_m3_per_s: _Step = None
    fuel_move_kg_per_s: _Step = None
    seawater_move_m3_per_s: _Step = None
    temperature_penalty_usd_per_K_s: _Penalty = 1.0
    capture_penalty_usd_per_kg: _Penalty = 10.0


class VesselLimits(_Bounded):
    input_keys = VESSEL.input_keys
    move_keys = (
        "solvent_move_kg_per_s", "boiler_fuel_move_kg_per_s", "treated_move", "waste_heat_move",
    )  # fmt: skip

    solvent_flow_kg_per_s: tuple[_MassFlow, _MassFlow] = (4.0, 40.0)
    boiler_fuel_kg_per_s: tuple[_Flow, _Flow] = (0.0, 0.2)
    treated_share: tuple[_Share, _Share] = (0.0, 1.0)
    waste_heat_share: tuple[_Share, _Share] = (0.0, 1.0)
    reboiler_temperature_K: tuple[_Kelvin, _Kelvin] = (273.15, 395.15)
    flooding: float = Field(default=0.8, gt=0, le=1)
    absorber_gas_kmol_per_s: float = Field(default=1.1, gt=0, le=100)
    tank_t: float = Field(default=1000.0, gt=0, le=1e6)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    solvent_move_kg_per_s: _Step = None
    boiler_fuel_move_kg_per_s: _Step = None
    treated_move: _Step = None
    waste_heat_move: _Step = None
    temperature_penalty_usd_per_K_s: _Penalty = 1.0
    capture_penalty_usd_per_kg: _Penalty = 10.0
    flooding_penalty_usd_per_s: _Penalty = 10.0
    gas_penalty_usd_per_kmol: _Penalty = 10.0
    tank_penalty_usd_per_t_s: _Penalty = 10.0


class Tracking(Settings):
    """The diagonals of the tracking MPC's weights, on unscaled outputs and inputs."""

    output_weights: tuple[_Weight, _Weight] = (3.0, 10.0)
    input_weights: tuple[_Weight, _Weight, _Weight] = (0.08, 0.08, 0.08)
    set_point_load: float = Field(default=0.55, ge=0, le=1)


class VesselTracking(Tracking):
    output_weights: tuple[_Weight, _Weight] = (3.0, 0.1)
    input_weights: tuple[_Weight, _Weight, _Weight, _Weight] = (0.003, 100.0, 3.0, 3.0)  # type: ignore[assignment]
