"""A fed-batch bioreactor with Haldane kinetics."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example


def model() -> Any:
    """Cells grow on a substrate that inhibits them, in hours, litres and grams.

    The balances are written on the amounts held, so several derivatives share an equation.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 10))
    m.species = pyo.Set(initialize=["cells", "substrate"])
    m.fastest = pyo.Param(initialize=0.5, mutable=True, within=pyo.PositiveReals)
    m.feed = pyo.Var(t, bounds=(0, 0.5))
    m.volume = pyo.Var(t, within=pyo.PositiveReals)
    m.concentration = pyo.Var(m.species, t, within=pyo.NonNegativeReals)
    m.dvolume = DerivativeVar(m.volume, wrt=t)
    m.dconcentration = DerivativeVar(m.concentration, wrt=t)

    @m.Expression(t)
    def growth(m: Any, t: float) -> Any:
        substrate = m.concentration["substrate", t]
        specific = m.fastest * substrate / (0.5 + substrate + substrate**2 / 8)
        return specific * m.concentration["cells", t] * m.volume[t]

    @m.Constraint(m.species, t)
    def balance(m: Any, name: str, t: float) -> Any:
        if t == 0:
            return pyo.Constraint.Skip
        gained = m.volume[t] * m.dconcentration[name, t] + m.concentration[name, t] * m.dvolume[t]
        return gained == (m.growth[t] if name == "cells" else 100 * m.feed[t] - 2 * m.growth[t])

    m.filling = pyo.Constraint(t, rule=lambda m, t: m.feed[t] == m.dvolume[t])
    m.initial = pyo.ConstraintList()
    m.initial.add(m.concentration["cells", 0] * m.volume[0] == 2)
    m.initial.add(m.concentration["substrate", 0] == 2)
    m.volume[0].fix(2)
    m.harvest = pyo.Expression(t, rule=lambda m, t: m.concentration["cells", t] * m.volume[t])
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.feed], sample=0.4)
    return Example(
        description="Maximise the mass of cells after 8 h, in a vessel of 2.6 litres.",
        source="Haldane kinetics. The numbers are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0,),
        settings={
            "terminal_cost": lambda t: -m.harvest[t],
            "limits": [
                Limit(m.volume, upper=2.6),
                Limit("concentration.substrate", lower=0.5, penalty=100),
            ],
            "moves": 20,
        },
        # The horizon does not shrink, so the vessel has room for its feed only early in a batch.
        _decisions=4,
        _noise=0.01,
    )
