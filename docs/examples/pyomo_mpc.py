"""Control the capture plant with pyomo.contrib.mpc.

The gas turbine's fuel flow is the input, and the reboiler's temperature tracks a set-point.
"""

import pyomo.environ as pyo
from pyomo.contrib import mpc
from pyomo.dae import ContinuousSet

from pccopt import blocks

SAMPLE_S, SET_POINT_K = 200.0, 390.5


def build(samples: int) -> mpc.DynamicModelInterface:
    """Discretise the plant over this many samples, starting from a steady state."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(initialize=[SAMPLE_S * k for k in range(samples + 1)])
    m.plant = blocks.Plant(m.time)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=samples, ncp=2)
    m.plant.load.fix(0.55)
    m.plant.solvent_flow.fix(0.03)
    m.plant.seawater_flow.fix(0.03)
    m.plant.fuel_flow.fix(0.2)
    m.plant.initialize()
    m.plant.fix_initial_state()
    return mpc.DynamicModelInterface(m, m.time)


process, controller = build(1), build(3)
m, ends = controller.model, [SAMPLE_S * k for k in range(4)]
for t in list(m.time)[1:]:
    m.plant.fuel_flow[t].unfix()
    m.plant.fuel_flow[t].bounds = (0.194, 0.333)
m.held_index, m.held = controller.get_piecewise_constant_constraints([m.plant.fuel_flow], ends)
target = mpc.ScalarData({m.plant.reboiler.temperature[:]: SET_POINT_K})
m.error_index, m.error = controller.get_penalty_from_target(target)
m.objective = pyo.Objective(expr=sum(m.error[i, t] for i in m.error_index for t in ends[1:]))

# A solver caches its translation of a model, so each model gets its own solver.
plan, simulate = pyo.SolverFactory("pccopt.ipopt"), pyo.SolverFactory("pccopt.ipopt")
plant = process.model.plant
for step in range(1, 4):
    pyo.assert_optimal_termination(plan.solve(m))
    move = controller.get_data_at_time(SAMPLE_S).extract_variables([m.plant.fuel_flow])
    process.load_data(move, time_points=list(process.time)[1:])
    pyo.assert_optimal_termination(simulate.solve(process.model))
    fuel, temperature = plant.fuel_flow[SAMPLE_S].value, plant.reboiler.temperature[SAMPLE_S].value
    print(f"{step * SAMPLE_S:.0f} s: fuel {fuel:.4f} kg/s, reboiler {temperature:.2f} K")

    # The plant's final state is the next initial state of both models.
    measured = process.get_data_at_time(SAMPLE_S)
    process.load_data(measured)
    controller.shift_values_by_time(SAMPLE_S)
    controller.load_data(measured, time_points=0)
