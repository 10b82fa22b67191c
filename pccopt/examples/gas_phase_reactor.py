"""Haseltine and Rawlings' gas-phase reactor, on which a textbook extended Kalman filter fails."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import System
from pccopt.examples.example import Example

SAMPLE = 0.1
NOISE = 0.1
POOR_PRIOR = {"a": 0.1, "b": 4.5}
TUNING: dict[str, Any] = {
    "initial_std": {"a": 6.0, "b": 6.0},
    "process_noise": {"a": 0.001, "b": 0.001},
}


def model() -> Any:
    """A batch of 2A -> B, in which only the total of the two partial pressures is measured."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param(initialize=0.16, mutable=True)
    m.a = pyo.Var(t, bounds=(0, None), initialize=3)
    m.b = pyo.Var(t, bounds=(0, None), initialize=1)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.consumed = pyo.Constraint(t, rule=lambda m, t: m.da[t] == -2 * m.k * m.a[t] ** 2)
    m.formed = pyo.Constraint(t, rule=lambda m, t: m.db[t] == m.k * m.a[t] ** 2)
    m.pressure = pyo.Expression(t, rule=lambda m, t: m.a[t] + m.b[t])
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, sample=SAMPLE)
    return Example(
        description="Estimate two partial pressures from their sum, starting from a poor prior.",
        source="Haseltine and Rawlings (2005), from memory.",
        kind="estimation",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(),
        settings={},
        estimation={"sensors": {m.pressure: NOISE}, **TUNING},
        prior=system.state(POOR_PRIOR),
    )
