"""The interfaces that the equations of `transfer` require of a unit, for the type checker."""

from collections.abc import Callable
from typing import Any, Protocol

from pccopt.plant.chemistry import PaperChemistry
from pccopt.plant.gas import CarrierGas
from pccopt.plant.packing import RandomPacking
from pccopt.plant.si import Value
from pccopt.plant.streams import Stream
from pccopt.plant.unit import Rule


class OverTime(Protocol):
    """A variable or expression, indexed by time and then by any species and layer."""

    def __getitem__(self, index: Any) -> Value: ...


class HoldsSolvent(Protocol):
    """A unit that holds solvent, in one volume or in each of its layers."""

    chemistry: PaperChemistry
    liquid: Callable[..., Stream]
    active_amine_fraction: Value
    liquid_concentration: OverTime
    # Added by `add_equilibrium`.
    active_amine: OverTime
    loading: OverTime
    free_amine: OverTime
    equilibrium_pressure: OverTime


class PackedBed(HoldsSolvent, Protocol):
    """A packed column, in whose layers the gas contacts the solvent."""

    carrier: CarrierGas
    desorbing: bool
    layers: Any  # a Pyomo RangeSet, from 1 at the top
    gas: Callable[[float, int], Stream]
    define: Callable[..., Callable[[Rule], Rule]]
    correlate: Callable[..., Callable[[Rule], Rule]]
    pressure: Value
    heat_transfer_factor: Value
    enhancement_factor: Value
    liquid_temperature: OverTime
    gas_concentration: OverTime
    gas_temperature: OverTime
    # Added by `add_liquid_properties` and `add_transfer`.
    liquid_density: OverTime
    log_viscosity_ratio: OverTime
    liquid_viscosity: OverTime
    co2_diffusivity: OverTime
    gas_capacity: OverTime
    gas_group: OverTime
    wetted_area: OverTime
    liquid_coefficient: OverTime
    gas_coefficient: OverTime
    henry_constant: OverTime
    enhancement: OverTime

    def packing(self) -> RandomPacking: ...

    def liquid_speed(self, t: float, n: int, /) -> Value:
        """The superficial velocity in m/s, without units."""

    def wetted_share(self, t: float, n: int, /) -> Value:
        """The wetted area over that of clean packing."""

    def gas_speed(self, t: float, n: int, /) -> Value: ...
