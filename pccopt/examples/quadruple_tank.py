"""Four tanks and two pumps, with the valves set for a non-minimum-phase response."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps


def model() -> Any:
    """Tanks 3 and 4 drain into 1 and 2. In seconds, centimetres and volts."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.tanks, m.pumps = pyo.RangeSet(4), pyo.RangeSet(2)
    m.set_point = pyo.Param(m.pumps, t, default=13.0, mutable=True)
    m.voltage = pyo.Var(m.pumps, t, bounds=(0, 10), initialize=3.15)
    start = {1: 12.6, 2: 13.0, 3: 4.8, 4: 4.9}
    m.level = pyo.Var(m.tanks, t, initialize=lambda m, n, t: start[n])
    m.dlevel = DerivativeVar(m.level, wrt=t)
    area, outlet = {1: 28, 2: 32, 3: 28, 4: 32}, {1: 0.071, 2: 0.057, 3: 0.071, 4: 0.057}
    gain = {1: 3.14, 2: 3.29}
    pump_and_share = {1: (1, 0.43), 2: (2, 0.34), 3: (2, 0.66), 4: (1, 0.57)}

    @m.Expression(m.tanks, t)
    def drained(m: Any, n: int, t: float) -> Any:
        return outlet[n] * pyo.sqrt(2 * 981 * m.level[n, t])

    @m.Constraint(m.tanks, t)
    def balance(m: Any, n: int, t: float) -> Any:
        pump, share = pump_and_share[n]
        entering = share * gain[pump] * m.voltage[pump, t] + (m.drained[n + 2, t] if n <= 2 else 0)
        return area[n] * m.dlevel[n, t] == entering - m.drained[n, t]

    @m.Expression(t)
    def cost(m: Any, t: float) -> Any:
        return sum((m.level[n, t] - m.set_point[n, t]) ** 2 for n in m.pumps)

    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.voltage], disturbances=[m.set_point], sample=10)
    return Example(
        description="Track two levels, with constraints on all four levels and the input rates.",
        source="Johansson (2000), from memory. Constraints, weights and set-points are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(3.15, 3.15),
        settings={
            "cost": m.cost,
            "limits": [Limit(m.level, 1, 18)],
            "move_penalties": 0.01,
            "largest_moves": 1.0,
            "moves": 20,
        },
        _disturbances=[Steps(15, 10, 15), Steps(12, 10, 15, samples_between=15)],
    )


def delayed() -> Example:
    plain = example()
    m, delays = plain.model, {"voltage.1": 20, "voltage.2": 30}
    system = System(
        m, m.time, inputs=[m.voltage], disturbances=[m.set_point], sample=10, delays=delays
    )
    return replace(
        plain,
        description="Track two levels, with dead times of 20 s and 30 s in the pumps' pipes.",
        source="The model of quadruple-tank. The dead times are ours.",
        system=system,
        start=system.start,
    )
