"""Offset-free tracking of a tank's level, by estimating an unmeasured outflow."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import System
from pccopt.examples.example import Example, Steps

SAMPLE = 0.5
NOISE = 0.005
TUNING = {"adapt": ["leak"], "initial_std": {"leak": 0.1}, "process_noise": {"leak": 0.005}}


def model() -> Any:
    """A tank that drains through a valve, in metres and minutes. Flows are per unit of its area.

    The disturbance `leak` is not measured. Its estimate also absorbs any error in `valve`.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.valve = pyo.Param(initialize=0.5, mutable=True)
    m.pump = pyo.Var(t, bounds=(0, 2), initialize=0.5)
    m.leak = pyo.Var(t, initialize=0)
    m.level = pyo.Var(t, bounds=(0, 3), initialize=1)
    m.dlevel = DerivativeVar(m.level)

    @m.Constraint(t)
    def volume(m: Any, t: float) -> Any:
        return m.dlevel[t] == m.pump[t] - m.valve * pyo.sqrt(m.level[t]) - m.leak[t]

    m.cost = pyo.Expression(t, rule=lambda m, t: (m.level[t] - 1.2) ** 2)
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.pump], disturbances=[m.leak], sample=SAMPLE)
    return Example(
        description="Hold a level without offset, despite a leak and a wrong model of the valve.",
        source="Torricelli's law. The numbers are ours.",
        kind="tracking",
        model=m,
        system=system,
        plant=system.with_parameters(valve=0.55),
        start=system.start,
        first_inputs=(0.5,),
        settings={"cost": m.cost, "move_penalties": 0.1, "moves": 10},
        # A gate would reject the first measurements after a sudden leak as outliers.
        estimation={"sensors": {m.level: NOISE}, **TUNING, "gate": math.inf},
        _disturbances=[Steps(0.0, 0.1, 0.3, samples_between=40)],
    )
