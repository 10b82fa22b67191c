"""An industrial semi-batch polymerisation, cooled by a jacket and an external exchanger."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example

_START = {
    "water": 10_000.0,
    "monomer": 853.0,
    "polymer": 26.5,
    "fed": 300.0,
    "reactor": 363.15,
    "steel": 363.15,
    "jacket": 363.15,
    "exchanger": 308.15,
    "coolant": 308.15,
}


def model() -> Any:
    """Four masses in kg and five temperatures in K, with time in hours and heat in kJ."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.heat_of_reaction = pyo.Param(initialize=950.0, mutable=True)
    m.rate_factor = pyo.Param(initialize=7.0, mutable=True)
    m.feed = pyo.Var(t, bounds=(0, 30_000), initialize=0)
    m.jacket_inlet = pyo.Var(t, bounds=(333.15, 373.15), initialize=353.15)
    m.coolant_inlet = pyo.Var(t, bounds=(333.15, 373.15), initialize=353.15)
    for name, start in _START.items():
        m.add_component(name, pyo.Var(t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    m.mass = pyo.Expression(t, rule=lambda m, t: m.water[t] + m.monomer[t] + m.polymer[t])

    def reacting(temperature: Any, t: float) -> Any:
        conversion = m.polymer[t] / (m.monomer[t] + m.polymer[t])
        arrhenius = m.rate_factor * pyo.exp(-8500 / (8.314 * temperature[t]))
        return arrhenius * (4 + 28 * conversion) * m.monomer[t]

    m.inside = pyo.Expression(t, rule=lambda m, t: reacting(m.reactor, t) * (1 - 200 / m.mass[t]))
    m.outside = pyo.Expression(t, rule=lambda m, t: reacting(m.exchanger, t) * 200 / m.mass[t])

    @m.Expression(t)
    def conductance(m: Any, t: float) -> Any:
        return 65 * (17_280 * m.water[t] + 3600 * m.monomer[t] + 360 * m.polymer[t]) / m.mass[t]

    @m.Constraint(list(_START), t)
    def balance(m: Any, name: str, t: float) -> Any:
        to_steel = m.conductance[t] * (m.reactor[t] - m.steel[t])
        to_jacket = m.conductance[t] * (m.steel[t] - m.jacket[t])
        to_exchanger = 1e5 * (m.reactor[t] - m.exchanger[t])
        to_coolant = 3.6e6 * (m.exchanger[t] - m.coolant[t])
        released = m.heat_of_reaction * m.inside[t] + 3 * m.feed[t] * (298.15 - m.reactor[t])
        rates = {
            "water": 0.333 * m.feed[t],
            "monomer": 0.667 * m.feed[t] - m.inside[t] - m.outside[t],
            "polymer": m.inside[t] + m.outside[t],
            "fed": m.feed[t],
            "reactor": (released - to_steel - to_exchanger) / (5 * m.mass[t]),
            "steel": (to_steel - to_jacket) / 18_330,
            "jacket": (1.26e6 * (m.jacket_inlet[t] - m.jacket[t]) + to_jacket) / 21_000,
            "exchanger": (to_exchanger - to_coolant + m.heat_of_reaction * m.outside[t]) / 1000,
            "coolant": (4.2e5 * (m.coolant_inlet[t] - m.coolant[t]) + to_coolant) / 4200,
        }
        return m.component(f"d{name}")[t] == rates[name]

    @m.Expression(t)
    def adiabatic(m: Any, t: float) -> Any:
        """The temperature that the reactor would reach if the cooling failed."""
        return m.reactor[t] + m.heat_of_reaction * m.monomer[t] / (5 * m.mass[t])

    m.cost = pyo.Expression(t, rule=lambda m, t: -m.polymer[t])
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.feed, m.jacket_inlet, m.coolant_inlet], sample=50 / 3600)
    return Example(
        description="Make polymer as fast as hard constraints on temperature and safety allow.",
        source="Lucia, Andersson, Brandt, Diehl and Engell (2014), with the nominal numbers of "
        "do-mpc's example. The initial inputs are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0, 353.15, 353.15),
        settings={
            "cost": m.cost,
            "terminal_cost": m.cost,
            "limits": [
                Limit(m.reactor, 361.15, 365.15),
                Limit(m.adiabatic, upper=382.15),
                Limit(m.fed, upper=30_000),
            ],
            "move_penalties": (0.002 / 100**2, 0.004, 0.002),
            "moves": 20,
        },
        _decisions=100,
        _noise=1e-4,  # 0.04 K
        _backed_off=[
            Limit(m.reactor, 361.65, 364.65, penalty=1e4),
            Limit(m.adiabatic, upper=381.65, penalty=1e4),
            Limit(m.fed, upper=29_900, penalty=100),
        ],
    )


def robust() -> Example:
    nominal = example()
    uncertain = {"heat_of_reaction": [950.0, 665.0, 1235.0], "rate_factor": [7.0, 4.9, 9.1]}
    return replace(
        nominal,
        description="Make polymer within hard constraints, in nine scenarios of the reaction.",
        source="The scenario tree of do-mpc's example. The true parameters are ours.",
        # do-mpc's terminal cost is the stage cost of our last sample, so no other is added.
        settings={**nominal.settings, "terminal_cost": 0.0, "uncertain": uncertain},
        plant=nominal.system.with_parameters(heat_of_reaction=1100.0, rate_factor=6.0),
        _noise=0.0,
        _backed_off=(),
    )
