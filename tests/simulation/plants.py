"""Small plants and policies for the tests of the closed loop."""

import numpy as np
import pyomo.environ as pyo

from tests.small_models import first_order, model_of, system_of


def lag_system(**options):
    """x' = u - x, with u from 0 to 5."""
    return system_of(first_order(**options), sample=0.5)


def two_lags():
    """The same with a lag in the actuator, other names for its states, and a drain."""

    def rates(m, t):
        return [5 * (m.u[t] - m.valve[t]), m.valve[t] - m.drain[t] - m.content[t] / 2]

    m = model_of(lambda m, t: [0, 0], {"valve": 0.0, "content": 0.0}, (0, 5))
    m.drain = pyo.Var(m.time, initialize=0)
    m.del_component(m.ode)
    m.ode = pyo.Constraint(
        m.time, [0, 1], rule=lambda m, t, i: (m.dvalve, m.dcontent)[i][t] == rates(m, t)[i]
    )
    m.x = pyo.Expression(m.time, rule=lambda m, t: m.content[t] / 2)
    return system_of(m, disturbances=[m.drain], sample=0.5)


def exact_step(x, u):
    return u + (x - u) * np.exp(-0.5)


class ExactLag:
    """`lag_system` as a process."""

    def __init__(self):
        self.memory = {"x": 0.0}

    def read(self):
        return self.memory

    def step(self, conditions):
        self.memory = {"x": exact_step(self.memory["x"], conditions["u"])}


class Integrator:
    """An integral controller of the first state."""

    def reset(self, inputs):
        self.memory = {"u": 0.0}

    def step(self, state, forecast, sample):
        self.memory = {"u": self.memory["u"] + 0.3 * (2 - state[0])}
        return [self.memory["u"]]


class Returns:
    def __init__(self, inputs):
        self.step = lambda state, forecast, sample: inputs
