"""An IDAES unit cools flue gas and feeds it to pccopt's absorber. Needs the `idaes` extra."""

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.util import DiagnosticsToolbox
from idaes.models.properties.modular_properties import GenericParameterBlock
from idaes.models.unit_models import Heater
from idaes.models_extra.power_generation.properties.natural_gas_PR import EosType, get_prop
from pyomo.network import Arc

from pccopt import blocks

FLUE_GAS = {"N2": 0.76, "O2": 0.125, "CO2": 0.055, "H2O": 0.06}
LEAN_SOLVENT = {"N2": 0.0, "CO2": 0.025, "MEA": 0.11, "H2O": 0.865}

m = pyo.ConcreteModel()
m.fs = fs = FlowsheetBlock(dynamic=False)
fs.gas = GenericParameterBlock(**get_prop(list(FLUE_GAS), ["Vap"], eos=EosType.IDEAL))
fs.cooler = Heater(property_package=fs.gas)
fs.absorber = blocks.Absorber(fs.time, gas_components=list(FLUE_GAS))
fs.duct = Arc(source=fs.cooler.outlet, destination=fs.absorber.gas_inlet)
pyo.TransformationFactory("network.expand_arcs").apply_to(m)

for port, flow_mol, temperature, fractions in (
    (fs.cooler.inlet, 750.0, 423.15, FLUE_GAS),
    (fs.absorber.liquid_inlet, 1350.0, 315.0, LEAN_SOLVENT),
):
    port.flow_mol.fix(flow_mol)
    port.temperature.fix(temperature)
    port.pressure.fix(103e3)
    for name, fraction in fractions.items():
        port.mole_frac_comp[0, name].fix(fraction)
fs.cooler.outlet.temperature.fix(313.15)

diagnostics = DiagnosticsToolbox(m)
diagnostics.report_structural_issues()
diagnostics.assert_no_structural_warnings()

solver = pyo.SolverFactory("pccopt.ipopt")
pyo.assert_optimal_termination(solver.solve(fs.cooler))
fs.absorber.initialize()  # reads its inlet gas from the cooler, through the Arc
pyo.assert_optimal_termination(solver.solve(m))

print(f"Cooling: {-fs.cooler.heat_duty[0].value / 1e6:.2f} MW")
print(f"Capture: {pyo.value(fs.absorber.capture_rate[0]):.1%}")

# For the picture, solve the whole flowsheet again at other gas temperatures.
temperatures, cooling_MW, capture_percent = [313.15, 323.15, 333.15, 343.15, 353.15], [], []
for temperature in temperatures:
    fs.cooler.outlet.temperature.fix(temperature)
    pyo.assert_optimal_termination(solver.solve(m))
    cooling_MW.append(-fs.cooler.heat_duty[0].value / 1e6)
    capture_percent.append(100 * pyo.value(fs.absorber.capture_rate[0]))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(temperatures, cooling_MW, "o-")
left.set(title="IDAES's cooler", xlabel="Gas temperature, K", ylabel="Cooling duty, MW")
right.plot(temperatures, capture_percent, "o-")
right.set(title="pccopt's absorber", xlabel="Gas temperature, K", ylabel="Capture rate, %")
figure.savefig("idaes-flowsheet.png")
