"""Small models with dead time or in discrete time, and checks that their tests share."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt.system.rollout import Rollout


def first_order(held=0.0):
    """A gain of 2 and a time constant of 4, with a load."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x, m.d = pyo.Var(m.time, initialize=0), pyo.Var(m.time, initialize=0)
    m.u = pyo.Var(m.time, bounds=(-3, 3), initialize=held)
    m.gain, m.dx = pyo.Param(initialize=2, mutable=True), DerivativeVar(m.x)
    m.lag = pyo.Constraint(
        m.time, rule=lambda m, t: 4 * m.dx[t] == m.gain * m.u[t] + m.d[t] - m.x[t]
    )
    return m


def reactor():
    """Nonlinear in its state and its inputs, with an implicit algebraic variable."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x, m.z = pyo.Var(m.time, initialize=0.5), pyo.Var(m.time, initialize=0.5)
    m.u, m.v = (pyo.Var(m.time, bounds=(0, 2), initialize=0.4) for _ in range(2))
    m.dx = DerivativeVar(m.x)
    m.balance = pyo.Constraint(
        m.time, rule=lambda m, t: m.dx[t] == m.u[t] ** 2 - m.z[t] * m.x[t] + 0.2 * m.v[t] * m.u[t]
    )
    m.rate = pyo.Constraint(
        m.time, rule=lambda m, t: m.z[t] + m.z[t] ** 3 == m.x[t] + m.u[t] * m.v[t]
    )
    return m


def steps(last=4, start=1.0):
    """A model with the state x and the input u, and no equation yet."""
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, last)
    m.x, m.u = pyo.Var(m.k), pyo.Var(m.k, bounds=(-2, 2), initialize=0)
    m.x[0].fix(start)
    return m


def over(m, relation, first=0, last=1):
    """A constraint at all steps but so many at either end."""
    return pyo.Constraint(
        m.k,
        rule=lambda m, k: relation(k) if first <= k <= m.k.last() - last else pyo.Constraint.Skip,
    )


def check_derivatives(system, samples=6):
    """Forward sensitivities, adjoint gradients and Hessians against central differences."""
    random, count = np.random.default_rng(1), len(system.differential_names)
    inputs, size = len(system.input_names), len(system.state_names)
    point = random.uniform(0.3, 0.9, count + samples * inputs)
    weights = random.normal(size=(1, samples, size))

    def rollout(point):
        start = np.append(point[:count], system.start[count:])
        rows = system.dae_parameters(point[count:].reshape(1, samples, inputs))
        return Rollout(
            system, start[None], rows, np.arange(samples), free=True, watched=np.arange(size)
        )

    def gradient(point):
        return np.einsum("isk,iskd->d", weights, rollout(point).tangents)

    def differences(function):
        changes = 1e-5 * np.eye(len(point))
        return np.stack([(function(point + d) - function(point - d)) / 2e-5 for d in changes], -1)

    found = rollout(point)
    np.testing.assert_allclose(found.tangents, differences(lambda p: rollout(p).ends), atol=2e-5)
    adjoint = found.adjoint(weights)
    np.testing.assert_allclose(
        adjoint.input_gradients().ravel(), gradient(point)[count:], atol=1e-9
    )
    half = found.forward.half_hessians(adjoint)[0]
    assert np.abs(half).max() > 0.01
    np.testing.assert_allclose(half + half.T, differences(gradient), atol=2e-5)
