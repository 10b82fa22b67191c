"""The van de Vusse reaction, A -> B -> C and 2 A -> D, in a cooled stirred tank."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps


def model(*, uncertain: bool = False) -> Any:
    """The Klatt-Engell reactor with do-mpc's numbers, in hours, litres, mol, kJ and Celsius.

    With `uncertain`, two factors are mutable parameters. They multiply the first reaction's rate
    constant and the third reaction's activation energy.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.feed = pyo.Param(initialize=5.1, mutable=True)
    m.rate_factor = pyo.Param(initialize=1, mutable=uncertain)
    m.energy_factor = pyo.Param(initialize=1, mutable=uncertain)
    m.set_point = pyo.Param(t, default=0.6, mutable=True)
    m.flow = pyo.Var(t, bounds=(5, 100))
    m.heat = pyo.Var(t, bounds=(-8500, 0))
    for name, start in {"a": 0.8, "b": 0.5, "reactor": 134.14, "jacket": 130.0}.items():
        m.add_component(name, pyo.Var(t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))

    @m.Expression(t)
    def k1(m: Any, t: float) -> Any:
        return 1.287e12 * pyo.exp(-9758.3 / (m.reactor[t] + 273.15))

    @m.Expression(t)
    def dimerised(m: Any, t: float) -> Any:
        return 9.043e9 * pyo.exp(-8560 * m.energy_factor / (m.reactor[t] + 273.15)) * m.a[t] ** 2

    @m.Expression(t)
    def exchanged(m: Any, t: float) -> Any:
        return 4032 * 0.215 * (m.reactor[t] - m.jacket[t])

    @m.Constraint(t)
    def balance_a(m: Any, t: float) -> Any:
        reacted = m.k1[t] * (m.rate_factor * m.a[t])
        return m.da[t] == m.flow[t] * (m.feed - m.a[t]) - reacted - m.dimerised[t]

    @m.Constraint(t)
    def balance_b(m: Any, t: float) -> Any:
        return m.db[t] == -m.flow[t] * m.b[t] + m.k1[t] * (m.rate_factor * m.a[t] - m.b[t])

    @m.Constraint(t)
    def reactor_heat(m: Any, t: float) -> Any:
        taken = m.k1[t] * (4.2 * m.rate_factor * m.a[t] - 11 * m.b[t]) - 41.85 * m.dimerised[t]
        carried = m.flow[t] * (130 - m.reactor[t])
        return 0.9342 * 3.01 * (m.dreactor[t] - carried) == -taken - m.exchanged[t] / 10.01

    m.jacket_heat = pyo.Constraint(
        t, rule=lambda m, t: m.heat[t] + m.exchanged[t] == 10 * m.djacket[t]
    )
    m.cost = pyo.Expression(t, rule=lambda m, t: (m.b[t] - m.set_point[t]) ** 2)
    return m


def tracking() -> Example:
    return _tracking(model())


def robust() -> Example:
    nominal = _tracking(model(uncertain=True))
    uncertain = {"energy_factor": [1.0, 0.95, 1.05], "rate_factor": [1.0, 0.9, 1.1]}
    return replace(
        nominal,
        description="Follow the set-points of klatt-engell under nine scenarios of the kinetics.",
        source="The scenario tree of do-mpc's example. The true kinetics are ours.",
        settings={**nominal.settings, "uncertain": uncertain},
        plant=nominal.system.with_parameters(energy_factor=0.97, rate_factor=1.05),
    )


def _tracking(m: Any) -> Example:
    system = System(m, m.time, inputs=[m.flow, m.heat], disturbances=[m.set_point], sample=0.005)
    return Example(
        description="Follow a set-point for the product's concentration, below 140 °C.",
        source="Klatt and Engell (1998), with the numbers and weights of do-mpc's example. The "
        "set-points are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(5.0, 0.0),
        settings={
            "cost": m.cost,
            "limits": [Limit(m.reactor, upper=140.0, penalty=100.0)],
            # do-mpc puts its weights on inputs that are scaled by 100 and 2000.
            "move_penalties": (0.1 / 100**2, 1e-3 / 2000**2),
            "moves": 20,
        },
        _disturbances=[Steps(0.6, 0.55, 0.95)],
    )


def economic() -> Example:
    m = model()
    m.feed_price = pyo.Param(m.time, default=0.6, mutable=True)  # mol of B for a litre of feed
    m.loss = pyo.Expression(
        m.time, rule=lambda m, t: m.flow[t] * (m.feed_price[t] - m.b[t]) - 1e-4 * m.heat[t]
    )
    system = System(m, m.time, inputs=[m.flow, m.heat], disturbances=[m.feed_price], sample=0.005)
    return Example(
        description="Maximise the product's value less the cost of feed and cooling, below 140 °C.",
        source="The model of klatt-engell. The cost is ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(5.0, 0.0),
        settings={
            "cost": m.loss,
            "limits": [Limit(m.reactor, upper=140.0, penalty=100.0)],
            "move_penalties": (0.1 / 100**2, 1e-3 / 2000**2),
            "moves": 20,
        },
        _disturbances=[Steps(0.6, 0.55, 0.95)],
    )
