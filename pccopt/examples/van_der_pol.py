"""The Van der Pol oscillator with a force."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """The oscillator with a damping coefficient of 1. Nothing has a unit."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.set_point = pyo.Param(t, default=0.0, mutable=True)
    m.force = pyo.Var(t, bounds=(-1, 1))
    m.position, m.velocity = pyo.Var(t, initialize=1), pyo.Var(t, initialize=0)
    m.dposition, m.dvelocity = DerivativeVar(m.position), DerivativeVar(m.velocity)
    m.motion = pyo.Constraint(t, rule=lambda m, t: m.dposition[t] == m.velocity[t])

    @m.Constraint(t)
    def newton(m: Any, t: float) -> Any:
        driven = (1 - m.position[t] ** 2) * m.velocity[t]
        return m.dvelocity[t] == driven - m.position[t] + m.force[t]

    @m.Expression(t)
    def cost(m: Any, t: float) -> Any:
        return (m.position[t] - m.set_point[t]) ** 2 + m.velocity[t] ** 2 + m.force[t] ** 2

    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.force], disturbances=[m.set_point], sample=0.5)
    return Example(
        description="Bring the oscillator to rest, with a hard constraint on its velocity.",
        source="CasADi's example of direct collocation, from memory. The set-points are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0,),
        settings={"cost": m.cost, "limits": [Limit(m.velocity, lower=-0.25)], "moves": 20},
        _disturbances=[Steps(0.0, -0.5, 0.5)],
    )


def blocked() -> Example:
    plain = example()
    limit = Limit(plain.model.velocity, lower=-0.25, at="points")
    holds = [1, 1, 1, 1, 2, 2, 2, 2, 4, 4]
    return replace(
        plain,
        description="Bring the oscillator to rest, with move blocking and a velocity constraint at "
        "every collocation point.",
        settings={"cost": plain.model.cost, "limits": [limit], "moves": len(holds), "hold": holds},
    )
