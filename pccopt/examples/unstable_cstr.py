"""An exothermic stirred tank, held at its unstable steady state."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """A cooled tank with A -> B, in minutes, litres, mol, J and K.

    With the coolant at 300 K it has three steady states, and the one near 350 K is unstable.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.coolant = pyo.Var(t, bounds=(250, 350), initialize=300)
    m.feed_temperature = pyo.Var(t, initialize=350)
    m.a, m.temperature = pyo.Var(t, initialize=0.52), pyo.Var(t, initialize=348)
    m.rate = pyo.Var(t)
    m.da, m.dtemperature = DerivativeVar(m.a), DerivativeVar(m.temperature)

    @m.Constraint(t)
    def arrhenius(m: Any, t: float) -> Any:
        return m.rate[t] == 7.2e10 * pyo.exp(-8750 / m.temperature[t]) * m.a[t]

    @m.Constraint(t)
    def energy(m: Any, t: float) -> Any:
        carried = 100 * 239 * (m.feed_temperature[t] - m.temperature[t])
        cooled = 5e4 * (m.coolant[t] - m.temperature[t])
        return 100 * 239 * m.dtemperature[t] == carried + 5e4 * 100 * m.rate[t] + cooled

    m.mass = pyo.Constraint(t, rule=lambda m, t: m.da[t] == 1 - m.a[t] - m.rate[t])
    m.cost = pyo.Expression(t, rule=lambda m, t: (m.temperature[t] - 350) ** 2)
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.coolant], disturbances=[m.feed_temperature], sample=0.05)
    return Example(
        description="Go from the cold steady state to the unstable one at 350 K, and stay there.",
        source="Henson and Seborg, Nonlinear Process Control (1997), from memory. The weights "
        "are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.steady_state([300, 350]),
        first_inputs=(300.0,),
        settings={"cost": m.cost, "move_penalties": 0.01, "moves": 40},
        _disturbances=[Steps(350, 345, 355)],
    )
