"""A car that must stop at a mark as soon as it can: a problem with a free final time."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example


def model() -> Any:
    """A double integrator in metres and seconds. Its `time` is scaled by `duration`."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.acceleration = pyo.Var(t, bounds=(-1, 1))
    m.duration = pyo.Var(t, bounds=(0.1, 10), initialize=5)
    m.position, m.speed = pyo.Var(t, initialize=0), pyo.Var(t, initialize=0)
    m.dposition, m.dspeed = DerivativeVar(m.position), DerivativeVar(m.speed)
    m.motion = pyo.Constraint(t, rule=lambda m, t: m.dposition[t] == m.duration[t] * m.speed[t])
    m.newton = pyo.Constraint(t, rule=lambda m, t: m.dspeed[t] == m.duration[t] * m.acceleration[t])
    return m


def example() -> Example:
    """The exact optimum accelerates for 1 s, cruises for 2 s and brakes for 1 s."""
    m = model()
    system = System(m, m.time, inputs=[m.acceleration, m.duration], sample=1 / 20)
    return Example(
        description="Stop 3 m ahead in the least time, with bounds on speed and acceleration.",
        source="The double integrator of the textbooks. The numbers are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0, 5.0),
        settings={
            "cost": m.duration,
            "limits": [
                Limit(m.speed, upper=1),
                Limit(m.position, 3, 3, at="end"),
                Limit(m.speed, 0, 0, at="end"),
            ],
            "constant_inputs": [m.duration],
            "moves": 20,
        },
        # Each solve divides the remaining time again. After these, the car brakes with no margin.
        _decisions=20,
    )
