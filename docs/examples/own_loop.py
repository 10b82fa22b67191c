"""Join the units of the paper's plant by Arcs into a solvent loop, and solve its steady state."""

import pyomo.environ as pyo
from pyomo.network import Arc

import pccopt
from pccopt import blocks

parameters = pccopt.Scenario.load("ship").plant
m = pyo.ConcreteModel()
m.time = pyo.Set(initialize=[0])  # a plain Set gives a steady-state model
m.absorber = blocks.Absorber(m.time, parameters)
m.exchanger = blocks.LeanRichExchanger(m.time, parameters)
m.desorber = blocks.Desorber(m.time, parameters)
m.reboiler = blocks.Reboiler(m.time, parameters)
m.make_up = blocks.MakeUp(m.time, parameters)
m.cooler = blocks.SeawaterCooler(m.time, parameters)
streams = [
    (m.absorber.liquid_outlet, m.exchanger.cold_inlet),
    (m.exchanger.cold_outlet, m.desorber.liquid_inlet),
    (m.desorber.liquid_outlet, m.reboiler.inlet),
    (m.reboiler.gas_outlet, m.desorber.gas_inlet),
    (m.reboiler.liquid_outlet, m.exchanger.hot_inlet),
    (m.exchanger.hot_outlet, m.make_up.inlet),
    (m.make_up.outlet, m.cooler.inlet),
    (m.cooler.outlet, m.absorber.liquid_inlet),
]
for number, (source, destination) in enumerate(streams):
    m.add_component(f"stream_{number}", Arc(source=source, destination=destination))
pyo.TransformationFactory("network.expand_arcs").apply_to(m)

gas = m.absorber.gas_inlet
gas.flow_mol.fix(750)  # mol/s
gas.temperature.fix(313.15)  # K
gas.pressure.fix(103e3)  # Pa
for name, fraction in {"N2": 0.885, "CO2": 0.055, "MEA": 0.0, "H2O": 0.06}.items():
    gas.mole_frac_comp[0, name].fix(fraction)
m.reboiler.duty.fix(6000)  # kW
m.cooler.seawater_flow.fix(0.02)
m.make_up.solvent_flow.fix(0.03)

m.make_up.initialize()  # initialises every unit in the loop
pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(m))
print(f"capture: {pyo.value(m.absorber.capture_rate[0]):.1%}")
print(f"make-up water: {pyo.value(m.make_up.water_make_up[0]):.3f} kg/s")
