"""Join the vessel's units by Arcs, with an intercooled absorber, and solve the steady state."""

import pyomo.environ as pyo
from pyomo.network import Arc

import pccopt
from pccopt import blocks

UNITS = {
    "engine": blocks.Engine,
    "economiser": blocks.Economiser,
    "boiler": blocks.Boiler,
    "bypass": blocks.Bypass,
    "quench": blocks.Quench,
    "blower": blocks.Blower,
    "lean_tank": blocks.MakeUpTank,
    "cooler": blocks.TrimCooler,
    "absorber": blocks.PackedAbsorber,
    "sump": blocks.Sump,
    "exchanger": blocks.CrossExchanger,
    "stripper": blocks.PackedStripper,
    "condenser": blocks.Condenser,
    "reboiler": blocks.KettleReboiler,
    "liquefaction": blocks.Liquefaction,
    "tank": blocks.CO2Tank,
}
STREAMS = [
    ("engine.outlet", "economiser.inlet"),
    ("economiser.outlet", "bypass.inlet"),
    ("bypass.treated_outlet", "quench.inlet"),
    ("quench.outlet", "blower.inlet"),
    ("blower.outlet", "absorber.gas_inlet"),
    ("absorber.liquid_outlet", "sump.inlet"),
    ("sump.outlet", "exchanger.cold_inlet"),
    ("exchanger.cold_outlet", "stripper.liquid_inlet"),
    ("stripper.gas_outlet", "condenser.inlet"),
    ("condenser.liquid_outlet", "stripper.reflux_inlet"),
    ("stripper.liquid_outlet", "reboiler.inlet"),
    ("reboiler.gas_outlet", "stripper.gas_inlet"),
    ("economiser.heat_outlet", "reboiler.waste_heat_inlet"),
    ("boiler.heat_outlet", "reboiler.boiler_heat_inlet"),
    ("reboiler.liquid_outlet", "exchanger.hot_inlet"),
    ("exchanger.hot_outlet", "lean_tank.inlet"),
    ("lean_tank.outlet", "cooler.inlet"),
    ("cooler.outlet", "absorber.liquid_inlet"),
    ("condenser.gas_outlet", "liquefaction.inlet"),
    ("liquefaction.outlet", "tank.inlet"),
]

parameters = pccopt.VesselParameters(absorber_beds=2, absorber_intercoolers=1, absorber_elements=3)
m = pyo.ConcreteModel()
m.time = pyo.Set(initialize=[0])  # a plain Set gives a steady-state model
for name, unit in UNITS.items():
    m.add_component(name, unit(m.time, parameters))
for number, (source, destination) in enumerate(STREAMS):
    ports = {"source": m.find_component(source), "destination": m.find_component(destination)}
    m.add_component(f"stream_{number}", Arc(**ports))
pyo.TransformationFactory("network.expand_arcs").apply_to(m)

m.engine.load.fix(0.55)
m.economiser.waste_heat_share.fix(1)
m.boiler.boiler_fuel.fix(0.1)  # kg/s
m.bypass.treated_share.fix(0.9)
m.lean_tank.solvent_flow.fix(30)  # kg/s
for cooled in (m.quench, m.absorber, m.cooler):
    cooled.sea_temperature.fix(303.15)  # K

# The make-up tank initialises every unit upstream of it. The other two are downstream of the loop.
for name in ("lean_tank", "liquefaction", "tank"):
    m.component(name).initialize()
pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(m))
print(f"CO2 stored: {pyo.value(m.tank.inflow[0]):.3f} kg/s")
print(f"make-up water: {pyo.value(m.lean_tank.water_make_up[0]):.3f} kg/s")
