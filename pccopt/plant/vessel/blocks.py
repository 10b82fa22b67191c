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
    """The whole `vessel` plant.

    Fix `solvent_flow`, `boiler_fuel`, `treated_share`, `waste_heat_share`, `load` and
    `sea_temperature`.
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
    """Stacked beds. Fix `liquid_inlet`, `gas_inlet` and, with intercoolers, `sea_temperature`."""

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
    """A bed under a mixed feed stage. Fix `liquid_inlet`, `gas_inlet` and any `reflux_inlet`."""

    def __init__(self, time: Any, parameters: _Parameters = None, *, reflux: bool = True) -> None:
        super().__init__(time, parameters, desorbing=True)
        self.connect_gas(add_inlet(self, "gas_inlet", _STEAM))
        returned = add_inlet(self, "reflux_inlet", _REFLUX) if reflux else None
        self.connect_liquid(add_inlet(self, "liquid_inlet", _HOT_RICH), reflux=returned)
        self.add_outlets()


class Sump(_Ported, tanks.RichSump):
    """A well-mixed sump with a constant level. Fix `inlet`."""

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _RICH))
        add_outlet(self, "outlet", lambda b, t: b.drawn(t))


class MakeUpTank(_Ported, RecycleUnit, tanks.LeanTank):
    """The lean tank, which makes up water and amine. Fix `inlet` and `solvent_flow`.

    It sets the flow around a loop, which needs one to have a steady state.
    """

    def add_ports(self) -> None:
        flow = _add_input(self, "solvent_flow")
        self.connect(add_inlet(self, "inlet", _LEAN._replace(temperature_K=322.0)), flow)
        add_outlet(self, "outlet", lambda b, t: b.drawn(t, flow(b, t)))


class KettleReboiler(_Ported, tanks.Kettle):
    """It holds liquid, loses heat and can go cold. Fix `inlet`, `waste_heat` and `boiler_heat`.

    The two heats have the ports `waste_heat_inlet` and `boiler_heat_inlet`.
    """

    def add_ports(self) -> None:
        waste, fired = _heat_inlet(self, "waste_heat", 1700), _heat_inlet(self, "boiler_heat", 3300)
        fed = add_inlet(self, "inlet", _HOT_RICH._replace(mole_fractions=_LEAN.mole_fractions))
        self.connect(fed, lambda b, t: waste(b, t) + fired(b, t))
        add_outlet(self, "liquid_outlet", lambda b, t: b.overflow(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.vapour(t))


class Condenser(_Ported, exchangers.RefluxCondenser):
    """Fix `inlet`. The CO2 leaves by `gas_outlet`, and the reflux by `liquid_outlet`."""

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _OVERHEAD))
        add_outlet(self, "liquid_outlet", lambda b, t: b.reflux(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.product(t))


class CrossExchanger(_Ported, exchangers.Recuperator):
    """Counter-current, between lean and rich solvent. Fix `hot_inlet` and `cold_inlet`."""

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "hot_inlet", _HOT_LEAN), add_inlet(self, "cold_inlet", _RICH))
        add_outlet(self, "hot_outlet", lambda b, t: b.cooled_lean(t))
        add_outlet(self, "cold_outlet", lambda b, t: b.heated_rich(t))


class TrimCooler(_Ported, exchangers.LeanCooler):
    """Cools solvent to a set approach above the sea. Fix `inlet` and `sea_temperature`."""

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _LEAN), _add_input(self, "sea_temperature"))
        add_outlet(self, "outlet", lambda b, t: b.cooled(t))


class Quench(_GasPorted, exchangers.Scrubber):
    """Cools and saturates the gas. Fix `inlet` and `sea_temperature`."""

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
    """The main engine, as curves against its load. Fix `load`."""

    def add_ports(self) -> None:
        self.connect(_add_input(self, "load"))
        add_outlet(self, "outlet", lambda b, t: b.exhaust(t))


class Economiser(_GasPorted, ship.WasteHeatBoiler):
    """Takes heat from the exhaust, for its `heat_outlet`. Fix `inlet` and `waste_heat_share`."""

    def add_ports(self, fed: Source) -> None:
        self.connect(fed, _add_input(self, "waste_heat_share"))
        add_outlet(self, "outlet", lambda b, t: b.cooled(t), like="inlet")
        self.heat_outlet = Port(initialize={"heat": self.heat})


class Boiler(_Ported, ship.OilBoiler):
    """Burns fuel for its `heat_outlet`. Fix `boiler_fuel`."""

    def add_ports(self) -> None:
        self.connect(_add_input(self, "boiler_fuel"))
        self.heat_outlet = Port(initialize={"heat": self.heat})


class Bypass(_GasPorted, ship.Damper):
    """Splits a gas into `treated_outlet` and `bypass_outlet`. Fix `inlet` and `treated_share`."""

    def add_ports(self, fed: Source) -> None:
        self.connect(fed, _add_input(self, "treated_share"))
        add_outlet(self, "treated_outlet", lambda b, t: b.treated(t), like="inlet")
        add_outlet(self, "bypass_outlet", lambda b, t: b.bypassed(t), like="inlet")


class Blower(_GasPorted, ship.Fan):
    """Gives the `power` that moves the gas, which it leaves as it is. Fix `inlet`."""

    inlet_guess = _QUENCHED

    def add_ports(self, fed: Source) -> None:
        self.connect(fed)
        add_outlet(self, "outlet", fed, like="inlet")


class Liquefaction(_Ported, ship.Liquefier):
    """Gives the `power` that liquefies the CO2 for its `outlet`. Fix `inlet`."""

    def add_ports(self) -> None:
        self.connect(add_inlet(self, "inlet", _PRODUCT))
        self.outlet = Port(initialize={"flow_mass": self.liquefied})


class CO2Tank(_Ported, ship.CargoTank):
    """Holds `stored` tonnes, which are fixed at the first time. Fix `inlet`."""

    def add_ports(self) -> None:
        self.add_variable("inflow", unit=KG / S, guess=1.0, scale=1.0, doc="Liquid CO2")
        self.inlet = Port(initialize={"flow_mass": self.inflow})
        self.connect(lambda b, t: b.inflow[t])
