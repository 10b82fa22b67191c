"""Models with exact solutions, for several test files."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt


def lag(equation=None):
    """x' = u - k x from x = 1."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param(initialize=2.0, mutable=True)
    m.x, m.u = pyo.Var(m.time, initialize=1), pyo.Var(m.time, bounds=(0, 4))
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.time, rule=equation or (lambda m, t: m.dx[t] == m.u[t] - m.k * m.x[t]))
    return m


def system_of(m, **options):
    return pccopt.System(m, m.time, **{"inputs": [m.u], "sample": 0.1} | options)


def tank():
    """x' = u - x, with a set-point and a price that vary."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.time, initialize=0), pyo.Var(m.time, bounds=(-2, 2))
    m.target, m.price = pyo.Var(m.time), pyo.Param(m.time, default=0, mutable=True)
    m.weight, m.dx = pyo.Param(initialize=1.0, mutable=True), DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t])
    m.cost = pyo.Expression(
        m.time, rule=lambda m, t: m.weight * (m.x[t] - m.target[t]) ** 2 + m.price[t] * m.u[t]
    )
    return m


def tank_system(m):
    return pccopt.System(
        m, m.time, inputs=[m.u], disturbances=[m.target, m.price], sample=0.5, points=3
    )


def fermenter(kinetics=None):
    """Cells grow on a substrate that is fed. Without `kinetics` the rate is a bare guess."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.dilution = pyo.Var(t, bounds=(0.05, 0.3), initialize=0.15, units=1 / pyo.units.h)
    m.cells = pyo.Var(t, bounds=(0, 10), initialize=1.5, units=pyo.units.g / pyo.units.L)
    m.sugar = pyo.Var(t, bounds=(0, 10), initialize=1.0)
    m.rate = pyo.Param(initialize=0.2, mutable=True, within=pyo.PositiveReals)
    m.cell_yield = pyo.Param(initialize=0.5, mutable=True, within=pyo.PositiveReals)
    m.dcells, m.dsugar = DerivativeVar(m.cells), DerivativeVar(m.sugar)
    m.growth = pyo.Expression(
        t,
        rule=lambda m, t: (kinetics(m.sugar[t]) if kinetics else m.rate) * m.sugar[t] * m.cells[t],
    )
    m.cell_balance = pyo.Constraint(
        t, rule=lambda m, t: m.dcells[t] == m.growth[t] - m.dilution[t] * m.cells[t]
    )
    m.sugar_balance = pyo.Constraint(
        t,
        rule=lambda m, t: (
            m.dsugar[t] == m.dilution[t] * (4 - m.sugar[t]) - m.growth[t] / m.cell_yield
        ),
    )
    return pccopt.System(m, t, inputs=[m.dilution], sample=0.5)


def monod(sugar):
    return 0.5 / (0.8 + sugar)


def fermenter_log(plant, samples, seed, noise=0.02):
    """One episode from a random start, with the true states beside the readings."""
    random = np.random.default_rng(seed)
    dilution = random.uniform(0.05, 0.3, samples // 12 + 1).repeat(12)[:samples]
    start = plant.state({"cells": random.uniform(0.8, 2), "sugar": random.uniform(0.3, 2)})
    states = np.vstack([start, plant.simulate(start, dilution[:-1])])
    readings = states + noise * random.normal(size=states.shape)
    return {"dilution": dilution, **dict(zip(plant.state_names, readings.T, strict=True))}, states


def model_of(rates, start, bounds=(None, None), end=10, held=0):
    """A state for each key of `start`, an input u, and `rates(m, t)` with a rate for each state."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, end))
    m.u = pyo.Var(m.time, bounds=bounds, initialize=held)
    for name, value in start.items():
        m.add_component(name, pyo.Var(m.time, initialize=value))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    m.ode = pyo.Constraint(
        m.time,
        range(len(start)),
        rule=lambda m, t, i: m.component(f"d{[*start][i]}")[t] == rates(m, t)[i],
    )
    return m


def first_order(bounds=(0, 5), start=0.0, **options):
    """x' = u - x."""
    return model_of(lambda m, t: [m.u[t] - m.x[t]], {"x": start}, bounds, **options)
