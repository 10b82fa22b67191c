"""Limits at the end of the horizon."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import Controller, InputError, Ipopt, Limit, SolveError, Sqp
from tests.small_models import first_order, model_of, system_of

GRADIENT_SOLVERS = [
    Sqp(backend="riccati", fallback=False),
    Sqp(backend="riccati", hessian="gauss-newton", fallback=False),
    Sqp(backend="condensing", fallback=False),
    Sqp(backend="condensing", hessian="gauss-newton", fallback=False),
    Sqp(hessian="bfgs", fallback=False),
    Ipopt("shooting"),
    Ipopt("multiple"),
    Ipopt("full"),
    pccopt.RealTimeIteration(),
]


def cart(position=0.0, speed=0.0, force=10.0):
    """A double integrator."""
    bounds = (None, None) if force is None else (-force, force)
    m = model_of(lambda m, t: [m.v[t], m.u[t]], {"x": position, "v": speed}, bounds)
    m.energy = pyo.Expression(m.time, rule=lambda m, t: m.u[t] ** 2)
    return m
