"""Models with exact solutions, for several test files."""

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
