"""An isothermal stirred tank with A -> B, run for profit."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """A tank of 10 litres, fed with 1 mol/L of A. In minutes, litres and mol."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.feed_price = pyo.Param(t, default=0.5, mutable=True)
    m.flow = pyo.Var(t, bounds=(0, 20), initialize=4)
    m.a, m.b = pyo.Var(t, initialize=1), pyo.Var(t, initialize=0)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.rate = pyo.Expression(t, rule=lambda m, t: 0.4 * m.a[t])
    m.balance_a = pyo.Constraint(
        t, rule=lambda m, t: m.da[t] == m.flow[t] / 10 * (1 - m.a[t]) - m.rate[t]
    )
    m.balance_b = pyo.Constraint(
        t, rule=lambda m, t: m.db[t] == m.rate[t] - m.flow[t] / 10 * m.b[t]
    )
    m.cost = pyo.Expression(t, rule=lambda m, t: m.flow[t] * (m.feed_price[t] - 2 * m.b[t]))
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.flow], disturbances=[m.feed_price], sample=0.5)
    return Example(
        description="Maximise the product's value less the feed's cost, with no regularisation.",
        source="Diehl, Amrit and Rawlings (2011), from memory. The changes of price are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(4.0,),
        settings={"cost": m.cost, "moves": 20},
        _disturbances=[Steps(0.5, 0.4, 0.6)],
    )
