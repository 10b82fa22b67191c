"""A wheeled robot that must drive round an obstacle."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """The robot's kinematics in SI, with a round obstacle at the origin."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.set_point = pyo.Param(t, default=0.0, mutable=True)  # for y; the set-point of x is 2 m
    m.speed, m.turning = pyo.Var(t, bounds=(0, 1)), pyo.Var(t, bounds=(-1, 1))
    for name, start in {"x": -2.0, "y": 0.1, "heading": 0.0}.items():
        m.add_component(name, pyo.Var(t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    m.east = pyo.Constraint(t, rule=lambda m, t: m.dx[t] == m.speed[t] * pyo.cos(m.heading[t]))
    m.north = pyo.Constraint(t, rule=lambda m, t: m.dy[t] == m.speed[t] * pyo.sin(m.heading[t]))
    m.steering = pyo.Constraint(t, rule=lambda m, t: m.dheading[t] == m.turning[t])
    m.squared_distance = pyo.Expression(t, rule=lambda m, t: m.x[t] ** 2 + m.y[t] ** 2)

    @m.Expression(t)
    def cost(m: Any, t: float) -> Any:
        squared_error = (m.x[t] - 2) ** 2 + (m.y[t] - m.set_point[t]) ** 2
        return squared_error + 0.1 * (m.speed[t] ** 2 + m.turning[t] ** 2)

    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.speed, m.turning], disturbances=[m.set_point], sample=0.25)
    return Example(
        description="Drive to a target behind an obstacle, a hard and nonconvex constraint.",
        source="The usual unicycle kinematics. The numbers are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.3, 0.0),
        settings={"cost": m.cost, "limits": [Limit(m.squared_distance, lower=0.5)], "moves": 20},
        _disturbances=[Steps(0.0, -0.5, 0.5, samples_between=5)],
        _decisions=20,
    )
