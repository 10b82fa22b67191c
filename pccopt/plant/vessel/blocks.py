"""The `vessel` plant and its units as blocks with ports. `pccopt.blocks` exports them."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.network import Port

from pccopt.plant.components import SPECIES
from pccopt.plant.embedded import Embedded, RecycleUnit
from pccopt.plant.flowsheet import add_capture
from pccopt.plant.initialise import set_auxiliaries
from pccopt.plant.si import KG, KW, K, S, Value
from pccopt.plant.streams import InletGuess, Source, add_inlet, add_outlet, add_treated_outlet
from pccopt.plant.unit import Rule, Unit
from pccopt.plant.vessel import exchangers, ship, tanks
from pccopt.plant.vessel.auxiliaries import add_auxiliaries
from pccopt.plant.vessel.bed import Beds
from pccopt.plant.vessel.flowsheet import INPUTS_AND_DISTURBANCES, VesselPlant
from pccopt.plant.vessel.parameters import VesselParameters

_EXHAUST = InletGuess(True, 1100.0, 500.0, 101325.0, {"N2": 0.912, "CO2": 0.038, "H2O": 0.05})
_QUENCHED = InletGuess(True, 1000.0, 313.15, 103e3, {"N2": 0.891, "CO2": 0.037, "H2O": 0.072})
_STEAM = InletGuess(True, 100.0, 391.0, 190e3, {"CO2": 0.12, "MEA": 0.002, "H2O": 0.878})
_OVERHEAD = InletGuess(True, 70.0, 382.0, 190e3, {"CO2": 0.4, "H2O": 0.6})
_PRODUCT = InletGuess(True, 30.0, 313.0, 190e3, {"CO2": 0.96, "H2O": 0.04})
_LEAN = InletGuess(False, 1350.0, 313.15, 103e3, {"CO2": 0.03, "MEA": 0.109, "H2O": 0.861})
_RICH = InletGuess(False, 1350.0, 315.0, 103e3, {"CO2": 0.05, "MEA": 0.11, "H2O": 0.84})
_HOT_LEAN = _LEAN._replace(temperature_K=391.0, pressure_Pa=190e3)
_HOT_RICH = _RICH._replace(temperature_K=384.0, pressure_Pa=190e3)
_REFLUX = InletGuess(False, 40.0, 313.0, 190e3, {"H2O": 1.0}, holds_amine=False)
_Parameters = VesselParameters | None


def _add_input(unit: Unit, name: str) -> Rule:
    """Add one of the plant's inputs or disturbances, for the host to fix or to determine."""
    unit.add_variable(name, **INPUTS_AND_DISTURBANCES[name]._asdict())
    return lambda b, t: b.component(name)[t]


def _heat_inlet(unit: Unit, name: str, guess_kW: float) -> Rule:
    unit.add_variable(name, unit=KW, guess=guess_kW, scale=5e3, doc="Heat supplied")
    unit.add_component(f"{name}_inlet", Port(initialize={"heat": unit.component(name)}))
    return lambda b, t: b.component(name)[t]


class _Block(Embedded):
    def finish(self) -> None:
        """Add and initialise the auxiliary variables, and scale the block."""
        add_auxiliaries(self)
        set_auxiliaries(self)
        self.apply_scaling()


class _Ported(_Block):
    """A unit whose `add_ports` connects its equations to ports and input variables."""

    def __init__(self, time: Any, parameters: _Parameters = None) -> None:
        super().__init__(time, parameters)
        self.add_ports()
        self.finish()


class _GasPorted(_Block):
    """Like `_Ported`, with an `inlet` of the host's gas components, which `add_ports` gets."""

    inlet_guess = _EXHAUST

    def __init__(
        self, time: Any, parameters: _Parameters = None, *, gas_components: Sequence[str] = SPECIES
    ) -> None:
        super().__init__(time, parameters)
        self.add_ports(add_inlet(self, "inlet", self.inlet_guess, gas_components))
        self.finish()


class Vessel(_Ported, VesselPlant):
    """The whole `vessel` plant, from the main engine to the liquid CO₂ tank.

    Fix the first six attributes below, or let your optimisation choose them. Then call
    `initialize`. docs/theory/vessel.md has the equations.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        solvent_flow: The lean solvent flow without its CO₂, in kg/s.
        boiler_fuel: The fuel flow of the boiler that heats the reboiler, in kg/s.
        treated_share: The fraction of the exhaust that is treated.
        waste_heat_share: The fraction of the spare waste heat that is used.
        load: The engine load, as a fraction of MCR.
        sea_temperature: The temperature of the sea, in K.
        treated_gas_outlet: The port of the gas that leaves the absorber.
        bypass_outlet: The port of the untreated exhaust.
        co2_stored: The CO₂ that is liquefied and stored, in kg/s.
        extra_fuel: The fuel that the boiler and the generators burn for the plant, in kg/s.
        net_co2_avoided: The CO₂ stored minus the CO₂ from the extra fuel, in kg/s.
        reboiler_duty: The heat supplied to the reboiler, in kW.
        electric_power: The plant's electricity demand, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        add_treated_outlet(self, "treated_gas_outlet", lambda b, t: b.absorber.top_gas(t), None)
        add_outlet(self, "bypass_outlet", lambda b, t: b.bypass.bypassed(t))


class _Column(Beds, _Block):
    def add_outlets(self) -> None:
        add_outlet(self, "liquid_outlet", lambda b, t: b.bottom_liquid(t))
        if self.desorbing:
            add_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t))
        else:
            add_treated_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t), "gas_inlet")
        self.finish()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.pressure_faults(self.gas_inlet, self.pressure)


class PackedAbsorber(_Column):
    """A rate-based absorber with structured packing, liquid hold-up and optional intercoolers.

    MEA solvent takes up CO₂ from the flue gas in one or more stacked beds. Fix or connect
    `gas_inlet` and `liquid_inlet`. With intercoolers, also fix `sea_temperature` (K).

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        gas_inlet: The port of the flue gas, at the bottom.
        liquid_inlet: The port of the lean solvent, at the top.
        gas_outlet: The port of the treated gas.
        liquid_outlet: The port of the rich solvent.
        height: The packed height, in m. It is fixed; unfix it to optimise the design.
        diameter: The diameter, in m. It is fixed; unfix it to optimise the design.
        flooding: The gas velocity as a fraction of the flooding velocity.
        pressure_drop: The packing's pressure drop, in kPa. It does not change the column's
            pressure.
        capture_rate: The fraction of the incoming CO₂ that is captured.
        co2_released: The CO₂ in the treated gas, in kg/s.
        amine_slip: The MEA lost with the treated gas, in kg/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.
    """

    def __init__(
        self, time: Any, parameters: _Parameters = None, *, gas_components: Sequence[str] = SPECIES
    ) -> None:
        super().__init__(time, parameters, desorbing=False)
        coolant = None
        if self.parameters.absorber_intercoolers:
            self.add_parameter("approach", "cooling_approach_K", K)
            _add_input(self, "sea_temperature")
            coolant = PackedAbsorber._cooled_to
        gas = add_inlet(self, "gas_inlet", _QUENCHED, gas_components)
        self.connect_gas(gas)
        self.connect_liquid(add_inlet(self, "liquid_inlet", _LEAN), coolant=coolant)
        add_capture(self, gas, lambda b, t: b.top_gas(t), constant_flow=False)
        self.add_outlets()

    def _cooled_to(self, t: float) -> Value:
        return self.sea_temperature[t] + self.approach


class PackedStripper(_Column):
    """A rate-based stripper with structured packing, in which steam strips CO₂ from rich solvent.

    The feed and the reflux flash on a well-mixed stage above the bed. Fix or connect
    `liquid_inlet`, `gas_inlet` and, if it exists, `reflux_inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        reflux: Whether the column has a `reflux_inlet`.

    Attributes:
        liquid_inlet: The port of the hot rich solvent, at the top.
        gas_inlet: The port of the reboiler's vapour, at the bottom.
        gas_outlet: The port of the overhead CO₂ and steam.
        liquid_outlet: The port of the solvent that flows to the reboiler.
        reflux_inlet: The port of the condenser's reflux.
        height: The packed height, in m. It is fixed; unfix it to optimise the design.
        diameter: The diameter, in m. It is fixed; unfix it to optimise the design.
        flooding: The gas velocity as a fraction of the flooding velocity.
        pressure_drop: The packing's pressure drop, in kPa. It does not change the column's
            pressure.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def __init__(self, time: Any, parameters: _Parameters = None, *, reflux: bool = True) -> None:
        super().__init__(time, parameters, desorbing=True)
        self.connect_gas(add_inlet(self, "gas_inlet", _STEAM))
        returned = add_inlet(self, "reflux_inlet", _REFLUX) if reflux else None
        self.connect_liquid(add_inlet(self, "liquid_inlet", _HOT_RICH), reflux=returned)
        self.add_outlets()


class Sump(_Ported, tanks.RichSump):
    """The absorber's sump: a well-mixed tank of rich solvent with a constant level.

    Fix or connect `inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the solvent from the absorber.
        outlet: The port of the solvent that is drawn off.
        temperature: The liquid's temperature, in K.
        carbon_loading: The liquid's loading, in mol CO₂ per mol MEA.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _RICH))
        add_outlet(self, "outlet", lambda b, t: b.drawn(t))


class MakeUpTank(_Ported, RecycleUnit, tanks.LeanTank):
    """The lean solvent tank, with make-up of water and amine.

    The tank sets the circulation rate. A closed solvent loop needs one such block to have a steady
    state. Fix or connect `inlet`, and fix `solvent_flow`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the returning lean solvent.
        outlet: The port of the lean solvent after make-up.
        water_make_up: The water added, in kg/s. A negative value is a bleed.
        amine_make_up: The MEA added, in kg/s. A negative value is a bleed.
        solvent_flow: The lean solvent flow at the outlet without its CO₂, in kg/s.
        level: The liquid volume as a fraction of its set-point.
        temperature: The liquid's temperature, in K.
        carbon_loading: The liquid's loading, in mol CO₂ per mol MEA.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        flow = _add_input(self, "solvent_flow")
        self.connect(add_inlet(self, "inlet", _LEAN._replace(temperature_K=322.0)), flow)
        add_outlet(self, "outlet", lambda b, t: b.drawn(t, flow(b, t)))


class KettleReboiler(_Ported, tanks.Kettle):
    """A kettle reboiler that holds liquid behind a weir, loses heat, and stops boiling when cold.

    Fix or connect `inlet`. Supply the heat by fixing `waste_heat` and `boiler_heat`, or by
    connecting their ports.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the solvent from the column.
        liquid_outlet: The port of the hot lean solvent.
        gas_outlet: The port of the vapour.
        temperature: The liquid's temperature, in K.
        waste_heat: The heat from the economiser, in kW.
        boiler_heat: The heat from the fired boiler, in kW.
        waste_heat_inlet: The port of `waste_heat`, for an `Economiser`.
        boiler_heat_inlet: The port of `boiler_heat`, for a `Boiler`.
        heat_loss: The heat lost to the surroundings and to any steam leak, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        waste, fired = _heat_inlet(self, "waste_heat", 1700), _heat_inlet(self, "boiler_heat", 3300)
        fed = add_inlet(self, "inlet", _HOT_RICH._replace(mole_fractions=_LEAN.mole_fractions))
        self.connect(fed, lambda b, t: waste(b, t) + fired(b, t))
        add_outlet(self, "liquid_outlet", lambda b, t: b.overflow(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.vapour(t))


class Condenser(_Ported, exchangers.RefluxCondenser):
    """The stripper's overhead condenser, which separates the CO₂ product from the reflux.

    It works at a fixed temperature. Fix or connect `inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the stripper's overhead vapour.
        gas_outlet: The port of the CO₂, which is saturated with water.
        liquid_outlet: The port of the reflux: the remaining water and all the amine.
        duty: The heat removed, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _OVERHEAD))
        add_outlet(self, "liquid_outlet", lambda b, t: b.reflux(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.product(t))


class CrossExchanger(_Ported, exchangers.Recuperator):
    """A counter-current exchanger, in which hot lean solvent preheats the rich solvent.

    Fix or connect `hot_inlet` and `cold_inlet`. With `thermal_model="metal"`, the two outlet
    temperatures are differential states. Otherwise the exchanger has no dynamics.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        hot_inlet: The port of the hot lean solvent.
        cold_inlet: The port of the cold rich solvent.
        hot_outlet: The port of the cooled lean solvent.
        cold_outlet: The port of the heated rich solvent.
        ua: The overall conductance UA, in kW/K. It is fixed; unfix it to optimise the design.
        duty: The heat transferred, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "hot_inlet", _HOT_LEAN), add_inlet(self, "cold_inlet", _RICH))
        add_outlet(self, "hot_outlet", lambda b, t: b.cooled_lean(t))
        add_outlet(self, "cold_outlet", lambda b, t: b.heated_rich(t))


class TrimCooler(_Ported, exchangers.LeanCooler):
    """The lean solvent cooler, which cools to `cooling_approach_K` above the sea's temperature.

    It never warms the solvent. Fix or connect `inlet`, and fix `sea_temperature`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the warm solvent.
        outlet: The port of the cooled solvent.
        temperature: The outlet temperature, in K.
        duty: The heat removed, in kW.
        sea_temperature: The temperature of the sea, in K.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _LEAN), _add_input(self, "sea_temperature"))
        add_outlet(self, "outlet", lambda b, t: b.cooled(t))


class Quench(_GasPorted, exchangers.Scrubber):
    """A direct-contact cooler, which cools the exhaust and saturates it with water.

    The gas leaves at the absorber's pressure, and `cooling_approach_K` above the sea's temperature.
    Fix or connect `inlet`, and fix `sea_temperature`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        inlet: The port of the hot exhaust.
        outlet: The port of the cooled gas.
        temperature: The outlet temperature, in K.
        duty: The heat removed, in kW.
        sea_temperature: The temperature of the sea, in K.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.
    """

    def add_ports(self, fed: Source) -> None:
        self.connect(fed, _add_input(self, "sea_temperature"))
        add_outlet(self, "outlet", lambda b, t: b.quenched(t), like="inlet")

    def faults(self) -> Iterator[str]:
        """The blower pays for its rated rise, wherever it stands."""
        yield from super().faults()
        yield from self.pressure_faults(
            self.inlet, self.pressure.value - self.parameters.blower_rise_kPa
        )


class Engine(_Ported, ship.TwoStroke):
    """The main engine, described by curves of fuel consumption and exhaust against load.

    Fix `load`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        load: The engine load, as a fraction of MCR.
        outlet: The port of the exhaust.
        power: The engine's power, in kW.
        fuel: The fuel flow, in kg/s.
        temperature: The exhaust temperature, in K.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(_add_input(self, "load"))
        add_outlet(self, "outlet", lambda b, t: b.exhaust(t))


class Economiser(_GasPorted, ship.WasteHeatBoiler):
    """An exhaust gas economiser, which recovers waste heat for the reboiler.

    The ship's own heat demand is met first. Fix or connect `inlet`, and fix `waste_heat_share`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        inlet: The port of the hot exhaust.
        outlet: The port of the cooled exhaust.
        heat_outlet: The port of `heat`, for a `KettleReboiler`.
        waste_heat_share: The fraction of `spare_heat` that is used.
        spare_heat: The recoverable heat that the ship does not need, in kW.
        heat: The heat delivered, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.
    """

    def add_ports(self, fed: Source) -> None:
        self.connect(fed, _add_input(self, "waste_heat_share"))
        add_outlet(self, "outlet", lambda b, t: b.cooled(t), like="inlet")
        self.heat_outlet = Port(initialize={"heat": self.heat})


class Boiler(_Ported, ship.OilBoiler):
    """A fired boiler with a constant efficiency, which supplies heat to the reboiler.

    Fix `boiler_fuel`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        boiler_fuel: The fuel flow, in kg/s.
        heat_outlet: The port of `heat`, for a `KettleReboiler`.
        heat: The heat delivered, in kW.
        co2_released: The CO₂ from the fuel, which is not captured, in kg/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(_add_input(self, "boiler_fuel"))
        self.heat_outlet = Port(initialize={"heat": self.heat})


class Bypass(_GasPorted, ship.Damper):
    """A damper that sends part of the exhaust to the capture plant and the rest to the stack.

    Fix or connect `inlet`, and fix `treated_share`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        inlet: The port of the exhaust.
        treated_outlet: The port of the gas to be treated.
        bypass_outlet: The port of the gas that goes to the stack.
        treated_share: The fraction of the exhaust that is treated.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.
    """

    def add_ports(self, fed: Source) -> None:
        self.connect(fed, _add_input(self, "treated_share"))
        add_outlet(self, "treated_outlet", lambda b, t: b.treated(t), like="inlet")
        add_outlet(self, "bypass_outlet", lambda b, t: b.bypassed(t), like="inlet")


class Blower(_GasPorted, ship.Fan):
    """The flue gas blower. It computes the power needed to overcome the gas path's pressure loss.

    The gas passes through with its temperature and pressure unchanged. Fix or connect `inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        inlet: The port of the incoming gas.
        outlet: The port of the outgoing gas.
        rise: The pressure rise that the power is computed from, in kPa.
        power: The electric power, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type, `gas_components` is invalid, or
            `blower_model` is `"pressure-drop"`, which needs a whole `Vessel`.
    """

    inlet_guess = _QUENCHED

    def add_ports(self, fed: Source) -> None:
        self.connect(fed)
        add_outlet(self, "outlet", fed, like="inlet")


class Liquefaction(_Ported, ship.Liquefier):
    """Drying, compression and liquefaction of the CO₂, at a fixed electricity use per tonne.

    Fix or connect `inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the wet CO₂ from the condenser.
        outlet: The port of the liquid CO₂, for a `CO2Tank`. Its member is `flow_mass`, in kg/s.
        liquefied: The flow of liquid CO₂, in kg/s.
        power: The electric power, in kW.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _PRODUCT))
        self.outlet = Port(initialize={"flow_mass": self.liquefied})


class CO2Tank(_Ported, ship.CargoTank):
    """The storage tank for liquid CO₂, which integrates its inflow.

    Fix or connect `inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `VesselParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the liquid CO₂. Its member is `flow_mass`, in kg/s.
        stored: The CO₂ in the tank, in t. It is fixed to `tank_start_t` at the first time point, or
            at every point of a steady-state block.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def add_ports(self) -> None:
        self.add_variable("inflow", unit=KG / S, guess=1.0, scale=1.0, doc="Liquid CO2")
        self.inlet = Port(initialize={"flow_mass": self.inflow})
        self.connect(lambda b, t: b.inflow[t])
