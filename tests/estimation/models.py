"""Small systems for the tests of estimation, and their trajectories by SciPy."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

import pccopt

SAMPLE = 0.2
TIMES = SAMPLE * np.arange(41)
FEED = np.random.default_rng(5).uniform(0.5, 1.5, 20).repeat(5)


def ode(states, parameters, rates, *, feed=None, bounds=(None, None)):
    """`rates(m, t)` gives each state's derivative. `feed` holds the bounds of an input u."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    for name, value in states.items():
        m.add_component(name, pyo.Var(m.t, initialize=value, bounds=bounds))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    if feed:
        m.u = pyo.Var(m.t, bounds=feed)
    derivatives = [m.component(f"d{name}") for name in states]
    m.balances = pyo.Constraint(
        m.t, range(len(states)), rule=lambda m, t, i: derivatives[i][t] == rates(m, t)[i]
    )
    return m


def system(m, **options):
    inputs = [m.u] if hasattr(m, "u") else []
    return pccopt.System(m, m.t, inputs=inputs, **{"sample": SAMPLE} | options)


def decay(rate=0.4):
    return ode({"x": 1.0}, {"k": rate}, lambda m, t: [-m.k * m.x[t]])


def reactor(unit=1.0, feed=(0, 2), guess=1.0):
    """A second-order and then a first-order reaction. In truth k = 0.8 / unit and c = 0.5."""
    return ode(
        {"a": guess * unit, "b": guess * unit},
        {"k": 0.5 / unit, "c": 0.6},
        lambda m, t: [
            unit * m.u[t] - m.k * m.a[t] ** 2,
            m.k * m.a[t] ** 2 - m.c * m.b[t],
        ],
        feed=feed,
        bounds=(0, None),
    )


def integrated(rates, start, inputs):
    states = [np.array(start, dtype=float)]
    for u in inputs[:-1]:
        run = solve_ivp(rates, (0, SAMPLE), states[-1], args=(u,), rtol=1e-10, atol=1e-12)
        states.append(run.y[:, -1])
    return np.array(states)


REACTOR = integrated(
    lambda _, x, u: [u - 0.8 * x[0] ** 2, 0.8 * x[0] ** 2 - 0.5 * x[1]], [2, 0.3], FEED
)
NOISY_REACTOR = REACTOR + 0.01 * np.random.default_rng(0).normal(size=REACTOR.shape)
# Units, loose bounds and a guess far from the states: none may change an estimate.
RESTATED = [
    {"unit": 1e-9},
    {"unit": 1e9},
    {"feed": (0, 1e3)},
    {"feed": (0, 1e4), "guess": 0},
    {"feed": (-1e9, 1e9)},
    {"unit": 1e-9, "guess": 1e9},
]
