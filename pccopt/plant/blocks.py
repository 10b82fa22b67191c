"""The `paper` plant and its units as blocks with ports. `pccopt.blocks` exports them."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.environ import value

from pccopt.arguments import require_type
from pccopt.plant import streams
from pccopt.plant.components import MOLAR_MASS_KG_PER_KMOL, SPECIES
from pccopt.plant.economics import Economics, add_cost
from pccopt.plant.embedded import Embedded, RecycleUnit
from pccopt.plant.exchangers import Cooler, Exchanger
from pccopt.plant.flowsheet import ShipPlant, SolventLoop, add_capture, made_up
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.reboiler import Flash
from pccopt.plant.si import KG, KMOL, KMOL_PER_M3, KW, M3_PER_S, S, Value
from pccopt.plant.streams import add_inlet, add_outlet, add_treated_outlet
from pccopt.plant.variable_flow_column import VariableFlowColumn


class Plant(ShipPlant, Embedded):
    """The paper's whole plant: the engines, the gas turbine and the amine capture loop.

    Fix `solvent_flow`, `fuel_flow`, `seawater_flow` and `load`, or let your optimisation choose
    them. Then call `initialize`. docs/theory/paper-plant.md has the equations.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.
        economics: The prices, as a scenario's `economics`, or None for the paper's prices.

    Attributes:
        load: The engine load, from 0 to 1.
        fuel_flow: The fuel flow of the gas turbine that heats the reboiler, in kg/s.
        solvent_flow: The lean solvent flow, in m³/s.
        seawater_flow: The cooler's seawater flow, in m³/s.
        treated_gas_outlet: The port of the gas that leaves the absorber.
        product_outlet: The port of the wet CO₂ that leaves the desorber.
        solvent_strength: The lean solvent's MEA concentration, in kmol/m³. It is fixed; unfix it to
            optimise the design.
        capture_rate: The fraction of the incoming CO₂ that is captured.
        co2_released: The CO₂ in the treated gas, in kg/s.
        amine_slip: The MEA lost with the treated gas, in kg/s.
        reboiler_duty: The heat supplied to the reboiler, in kW.
        cost_rate: The operating cost, in $/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `economics` is not a scenario's
            economics.
    """

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        economics: Economics | None = None,
    ) -> None:
        super().__init__(time, parameters)
        require_type(economics, Economics | None, "economics", "a scenario's `economics`")
        add_cost(self, economics or Economics())


class CaptureSection(SolventLoop, Embedded):
    """The paper's amine capture loop without the engines, for flue gas and heat that you supply.

    It holds the absorber, the lean-rich exchanger, the desorber, the reboiler and the cooler. Fix
    or connect `gas_inlet`, `solvent_flow`, `seawater_flow` and `reboiler_duty`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.
        gas_components: The names of the components at the gas ports. They must include `CO2` and an
            inert gas. Any component other than `CO2`, `MEA` and `H2O` is treated as N₂.

    Attributes:
        gas_inlet: The port of the flue gas.
        reboiler_duty: The heat supplied to the reboiler, in kW.
        solvent_flow: The lean solvent flow, in m³/s.
        seawater_flow: The cooler's seawater flow, in m³/s.
        treated_gas_outlet: The port of the gas that leaves the absorber.
        product_outlet: The port of the wet CO₂ that leaves the desorber.
        solvent_strength: The lean solvent's MEA concentration, in kmol/m³. It is fixed; unfix it to
            optimise the design.
        capture_rate: The fraction of the incoming CO₂ that is captured.
        co2_released: The CO₂ in the treated gas, in kg/s.
        amine_slip: The MEA lost with the treated gas, in kg/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.
    """

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        gas_components: Sequence[str] = SPECIES,
    ) -> None:
        super().__init__(time, parameters)
        self.add_variable(
            "reboiler_duty", unit=KW, guess=14e3, scale=1e4, doc="Heat to the reboiler"
        )
        gas = add_inlet(self, "gas_inlet", streams.FLUE_GAS, gas_components)
        self.connect(gas, lambda b, t: b.reboiler_duty[t], "gas_inlet")
        self.apply_scaling()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        pressure = self.absorber.pressure
        yield from self.pressure_faults(self.gas_inlet, pressure, 1.05 * pressure)


class _PortedColumn(VariableFlowColumn, Embedded):
    def add_ports(self, liquid: streams.Source, gas: streams.Source) -> None:
        self.connect(liquid, gas)
        add_outlet(self, "liquid_outlet", lambda b, t: b.bottom_liquid(t))
        self.apply_scaling()

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self.pressure_faults(self.gas_inlet, self.pressure)
        lowest_kPa = min(value(self.held_pressure(t, n)) for t in self.time for n in self.layers)
        if lowest_kPa < 0.8 * value(self.pressure):
            yield (
                f"the gas in {self.name} stops or condenses, and its pressure falls to "
                f"{lowest_kPa:.3g} kPa; feed it more gas, or hotter solvent"
            )


class Absorber(_PortedColumn):
    """A rate-based packed absorber, in which MEA solvent takes up CO₂ from a flue gas.

    The column consists of well-mixed layers with counter-current flow, and uses the paper's
    correlations. Fix or connect `gas_inlet` and `liquid_inlet`. Each port has `flow_mol` (mol/s),
    `temperature` (K), `pressure` (Pa) and `mole_frac_comp`. For design work, prefer
    `PackedAbsorber`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.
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
        capture_rate: The fraction of the incoming CO₂ that is captured.
        co2_released: The CO₂ in the treated gas, in kg/s.
        amine_slip: The MEA lost with the treated gas, in kg/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type, or `gas_components` is invalid.

    Example:
        Solve one steady state. The inlets start with typical values, so only the gas flow is
        changed here.

        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.time = pyo.Set(initialize=[0])
        >>> m.absorber = pccopt.blocks.Absorber(m.time)
        >>> m.absorber.liquid_inlet.fix()
        >>> m.absorber.gas_inlet.fix()
        >>> m.absorber.gas_inlet.flow_mol.fix(600)
        >>> m.absorber.initialize()
        >>> round(pyo.value(m.absorber.capture_rate[0]), 2)
        0.93
    """

    def __init__(
        self,
        time: Any,
        parameters: PlantParameters | None = None,
        *,
        gas_components: Sequence[str] = SPECIES,
    ) -> None:
        super().__init__(time, parameters, desorbing=False)
        gas = add_inlet(self, "gas_inlet", streams.FLUE_GAS, gas_components)
        self.add_ports(add_inlet(self, "liquid_inlet", streams.LEAN), gas)
        add_treated_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t), "gas_inlet")
        add_capture(self, gas, lambda b, t: b.top_gas(t), constant_flow=False)


class Desorber(_PortedColumn):
    """A rate-based packed desorber (stripper), in which steam strips CO₂ from rich solvent.

    The column consists of well-mixed layers with counter-current flow, and uses the paper's
    correlations. Fix or connect `liquid_inlet` and `gas_inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.

    Attributes:
        liquid_inlet: The port of the hot rich solvent, at the top.
        gas_inlet: The port of the reboiler's vapour, at the bottom.
        gas_outlet: The port of the overhead CO₂ and steam.
        liquid_outlet: The port of the solvent that flows to the reboiler.
        height: The packed height, in m. It is fixed; unfix it to optimise the design.
        diameter: The diameter, in m. It is fixed; unfix it to optimise the design.
        flooding: The gas velocity as a fraction of the flooding velocity.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters, desorbing=True)
        self.add_ports(
            add_inlet(self, "liquid_inlet", streams.HOT_RICH),
            add_inlet(self, "gas_inlet", streams.VAPOUR),
        )
        add_outlet(self, "gas_outlet", lambda b, t: b.top_gas(t))


class Reboiler(Flash, Embedded):
    """The paper's reboiler: an equilibrium flash at constant pressure, with thermal inertia.

    Fix or connect `inlet`, and fix `duty`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the solvent from the column.
        liquid_outlet: The port of the hot lean solvent.
        gas_outlet: The port of the vapour.
        temperature: The liquid's temperature, in K.
        duty: The heat supplied, in kW.
        vapour_fraction: The molar fraction of the feed that leaves as vapour.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_variable("duty", unit=KW, guess=14e3, scale=1e4, doc="Heat supplied")
        self.connect(add_inlet(self, "inlet", streams.HOT_RICH), lambda b, t: b.duty[t])
        add_outlet(self, "liquid_outlet", lambda b, t: b.liquid(t))
        add_outlet(self, "gas_outlet", lambda b, t: b.vapour(t))
        self.apply_scaling()


class LeanRichExchanger(Exchanger, Embedded):
    """The paper's shell-and-tube exchanger, in which hot lean solvent preheats the rich solvent.

    Fix or connect `hot_inlet` and `cold_inlet`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.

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

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.connect(
            add_inlet(self, "hot_inlet", streams.HOT_LEAN),
            add_inlet(self, "cold_inlet", streams.RICH),
        )
        add_outlet(self, "hot_outlet", lambda b, t: b.cooled_lean(t))
        add_outlet(self, "cold_outlet", lambda b, t: b.heated_rich(t))
        self.apply_scaling()


class SeawaterCooler(Cooler, Embedded):
    """The paper's lean solvent cooler, in which the seawater warms by a fixed amount.

    Fix or connect `inlet`, and fix `seawater_flow`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the warm solvent.
        outlet: The port of the cooled solvent.
        temperature: The outlet temperature, in K.
        duty: The heat removed, in kW.
        seawater_flow: The seawater flow, in m³/s.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_variable(
            "seawater_flow", unit=M3_PER_S, guess=0.03, scale=0.03, doc="Cooling water"
        )
        self.connect(add_inlet(self, "inlet", streams.HOT_LEAN), lambda b, t: b.seawater_flow[t])
        add_outlet(self, "outlet", lambda b, t: b.cooled(t))
        self.apply_scaling()


class MakeUp(RecycleUnit):
    """Water and amine make-up, which restores the lean solvent's flow and concentration.

    A closed solvent loop of the paper's units needs one such block. Fix or connect `inlet`, and fix
    `solvent_flow`.

    Args:
        time: Your model's time set: a ContinuousSet, or a Set for steady states.
        parameters: A `PlantParameters`, or None for the defaults.

    Attributes:
        inlet: The port of the returning lean solvent.
        outlet: The port of the lean solvent after make-up.
        water_make_up: The water added, in kg/s. A negative value is a bleed.
        amine_make_up: The MEA added, in kg/s. A negative value is a bleed.
        solvent_flow: The lean solvent flow at the outlet, in m³/s.
        solvent_strength: The MEA concentration at the outlet, in kmol/m³. It is fixed; unfix it to
            optimise the design.

    Raises:
        InputError: `time` or `parameters` has the wrong type.
    """

    def __init__(self, time: Any, parameters: PlantParameters | None = None) -> None:
        super().__init__(time, parameters)
        self.add_design("solvent_strength", "lean_amine_kmol_per_m3", KMOL_PER_M3)
        self.add_variable("solvent_flow", unit=M3_PER_S, guess=0.03, scale=0.03, doc="Lean solvent")
        lean = add_inlet(self, "inlet", streams.LEAN._replace(temperature_K=330.0))

        def restored(b: MakeUp, t: float) -> streams.Stream:
            return made_up(lean(b, t), b.solvent_flow[t], b.solvent_strength)

        def added(b: MakeUp, t: float, species: str) -> Value:
            moles = restored(b, t).flows[species] - lean(b, t).flows[species]
            return moles * MOLAR_MASS_KG_PER_KMOL[species] * KG / KMOL

        self.add_expression("water_make_up", lambda b, t: added(b, t, "H2O"), unit=KG / S)
        self.add_expression("amine_make_up", lambda b, t: added(b, t, "MEA"), unit=KG / S)
        add_outlet(self, "outlet", restored)
        self.apply_scaling()
