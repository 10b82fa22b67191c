"""Optimise the absorber's height and the solvent flow, with the capture plant as a Pyomo block."""

import matplotlib.pyplot as plt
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
solver = pyo.SolverFactory("pccopt.ipopt")
pyo.assert_optimal_termination(solver.solve(m))
print(f"Height: {plant.absorber.height.value:.1f} m")
print(f"Solvent: {plant.solvent_flow[0].value:.4f} m3/s")
print(f"Cost: {before:.5f} -> {pyo.value(m.cost):.5f} $/s")

# For the picture, fix the height at other values and optimise the solvent flow alone.
optimum = plant.absorber.height.value, 3600 * pyo.value(m.cost)
heights = [optimum[0] * factor for factor in (1.45, 1.3, 1.15, 1.0, 0.85, 0.7, 0.55)]
costs_per_h, capture_percent = [], []
for height in heights:
    plant.absorber.height.fix(height)
    pyo.assert_optimal_termination(solver.solve(m))
    costs_per_h.append(3600 * pyo.value(m.cost))
    capture_percent.append(100 * pyo.value(plant.capture_rate[0]))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(heights, costs_per_h, "o-")
left.plot(*optimum, "*", markersize=16, label="optimum")
left.set(xlabel="Absorber height, m", ylabel="Cost with packing, $/h")
left.legend()
right.plot(heights, capture_percent, "o-")
right.set(xlabel="Absorber height, m", ylabel="Capture rate, %")
figure.savefig("design-optimisation.png")
