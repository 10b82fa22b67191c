"""The absorber height and solvent flow that cost least, packing included."""

import pyomo.environ as pyo

import pccopt

# An illustrative 4000 $/m3 of packed column, paid over ten years of 6000 hours.
PACKING_USD_PER_M3_S = 4000 / (10 * 6000 * 3600)

ship = pccopt.Scenario.load("ship")
m = pyo.ConcreteModel()
m.time = pyo.Set(initialize=[0])
m.plant = plant = pccopt.blocks.Plant(m.time, ship.plant, economics=ship.economics)
plant.load.fix(0.7)
plant.fuel_flow.fix(0)
plant.seawater_flow.fix(0.02)
plant.initialize()

plant.absorber.height.unfix()
plant.absorber.height.bounds = (4, 40)
plant.solvent_flow[0].bounds = (0.015, 0.06)
packing = PACKING_USD_PER_M3_S * plant.absorber.cross_section * plant.absorber.height
m.cost = pyo.Objective(expr=plant.cost_rate[0] + packing)
m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
m.scaling_factor[m.cost] = 1e3

before = pyo.value(m.cost)
pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(m))
print(f"Height: {plant.absorber.height.value:.1f} m")
print(f"Solvent: {plant.solvent_flow[0].value:.4f} m3/s")
print(f"Cost: {before:.5f} -> {pyo.value(m.cost):.5f} $/s")
