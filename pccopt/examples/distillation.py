"""A binary distillation column, as a DAE."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.arguments import as_integer
from pccopt.examples.example import Example, Steps


def model(stages: int = 32) -> Any:
    """A binary column with a condenser on top, in minutes and mol.

    Each stage's temperature and vapour composition are algebraic states, set by its bubble point.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.stages, fed = pyo.RangeSet(stages), stages // 2 + 1
    m.reflux_ratio = pyo.Var(t, bounds=(1, 6), initialize=3)
    m.feed_fraction = pyo.Var(t, initialize=0.5)
    m.x = pyo.Var(m.stages, t, bounds=(0, 1), initialize=0.5)
    m.y = pyo.Var(m.stages, t, bounds=(0, 1))
    m.temperature = pyo.Var(m.stages, t, bounds=(300, 450))
    m.reflux, m.vapour = pyo.Var(t), pyo.Var(t)
    m.dx = DerivativeVar(m.x, wrt=t)
    feed, top = 0.4, 0.2

    def volatility(boiling_K: float, temperature: Any) -> Any:
        return pyo.exp(3800 * (1 / boiling_K - 1 / temperature))

    @m.Constraint(m.stages, t)
    def light(m: Any, n: int, t: float) -> Any:
        return m.y[n, t] == m.x[n, t] * volatility(354, m.temperature[n, t])

    @m.Constraint(m.stages, t)
    def heavy(m: Any, n: int, t: float) -> Any:
        return 1 - m.y[n, t] == (1 - m.x[n, t]) * volatility(370, m.temperature[n, t])

    @m.Constraint(m.stages, t)
    def balance(m: Any, n: int, t: float) -> Any:
        if n == 1:
            return 0.5 * m.dx[n, t] == m.vapour[t] * (m.y[2, t] - m.x[1, t])
        down = (m.reflux[t] + feed * (n > fed)) * m.x[n - 1, t] - m.vapour[t] * m.y[n, t]
        if n == stages:
            return m.dx[n, t] == down - (feed - top) * m.x[n, t]
        leaving = (m.reflux[t] + feed * (n >= fed)) * m.x[n, t]
        entering = m.vapour[t] * m.y[n + 1, t] + feed * (n == fed) * m.feed_fraction[t]
        return 0.25 * m.dx[n, t] == down - leaving + entering

    m.condenser = pyo.Constraint(t, rule=lambda m, t: m.vapour[t] - m.reflux[t] == top)
    m.splitter = pyo.Constraint(t, rule=lambda m, t: m.reflux[t] / top == m.reflux_ratio[t])
    return m


def example(stages: int = 32) -> Example:
    m = model(as_integer(stages, "stages", at_least=4, at_most=1000))
    system = System(m, m.time, inputs=[m.reflux_ratio], disturbances=[m.feed_fraction], sample=2)
    return Example(
        description="Minimise the vapour flow with a top purity of 93 %, as the feed changes.",
        source="The column of Hahn and Edgar (2002), from memory. The bubble points and the cost "
        "are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.steady_state([3, 0.5]),
        first_inputs=(3.0,),
        settings={
            "cost": m.vapour,
            "limits": [Limit(m.x[1, :], lower=0.93, penalty=100)],
            "moves": 10,
            "hold": 3,
            "price_final_state": True,
        },
        _disturbances=[Steps(0.5, 0.48, 0.55, samples_between=18)],
        _decisions=30,
    )
