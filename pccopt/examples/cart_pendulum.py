"""A pendulum on a cart, to be swung up."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """A mass of 0.1 kg on a rod of 0.8 m, on a cart of 1 kg. In SI, and upright at angle 0."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.set_point = pyo.Param(t, default=0.0, mutable=True)
    m.force = pyo.Var(t, bounds=(-80, 80))
    for name, start in {"position": 0, "angle": math.pi, "velocity": 0, "spin": 0}.items():
        m.add_component(name, pyo.Var(t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    cart, bob, rod, gravity = 1.0, 0.1, 0.8, 9.81
    m.rolling = pyo.Constraint(t, rule=lambda m, t: m.dposition[t] == m.velocity[t])
    m.turning = pyo.Constraint(t, rule=lambda m, t: m.dangle[t] == m.spin[t])

    @m.Expression(t)
    def acceleration(m: Any, t: float) -> Any:
        sine, cosine = pyo.sin(m.angle[t]), pyo.cos(m.angle[t])
        pulled = bob * sine * (gravity * cosine - rod * m.spin[t] ** 2)
        return (m.force[t] + pulled) / (cart + bob * sine**2)

    m.forces = pyo.Constraint(t, rule=lambda m, t: m.dvelocity[t] == m.acceleration[t])

    @m.Constraint(t)
    def torques(m: Any, t: float) -> Any:
        falling = gravity * pyo.sin(m.angle[t])
        return rod * m.dspin[t] == falling + m.acceleration[t] * pyo.cos(m.angle[t])

    @m.Expression(t)
    def cost(m: Any, t: float) -> Any:
        squared_error = (m.position[t] - m.set_point[t]) ** 2 + m.angle[t] ** 2
        return 1e3 * squared_error + 0.01 * (m.velocity[t] ** 2 + m.spin[t] ** 2 + m.force[t] ** 2)

    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.force], disturbances=[m.set_point], sample=0.05)
    return Example(
        description="Swing the pendulum up from hanging, and move the cart to a set-point.",
        source="The first example of acados, from memory. The set-points are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0,),
        settings={"cost": m.cost, "moves": 20},
        _disturbances=[Steps(0.0, -1, 1, samples_between=20)],
        _decisions=40,
    )
