"""A chain of masses on springs, fixed at one end and steered at the other."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import brentq

from pccopt import Limit, System
from pccopt.arguments import as_integer
from pccopt.examples.example import Example, Steps

_MASS_KG, _SPRING_N_PER_M, _REST_M, _GRAVITY_M_PER_S2 = 0.033, 1.0, 0.033, 9.81


def _hanging(springs: int, span_m: float) -> NDArray[np.float64]:
    """Where each spring ends when the chain is at rest, with both its ends at one height."""
    lifts_N = _MASS_KG * _GRAVITY_M_PER_S2 * (np.arange(springs) - (springs - 1) / 2)

    def ends(pull_N: float) -> NDArray[np.float64]:
        forces = np.column_stack((np.full(springs, pull_N), np.zeros(springs), lifts_N))
        lengths_per_N = 1 / _SPRING_N_PER_M + _REST_M / np.linalg.norm(forces, axis=1)
        return np.cumsum(forces * lengths_per_N[:, None], axis=0)

    return ends(brentq(lambda pull_N: ends(pull_N)[-1, 0] - span_m, 1e-9, _SPRING_N_PER_M * span_m))


def model(masses: int = 5) -> Any:
    """The chain at rest, in SI. Mass 0 is at the origin, and the last one's velocity is the input.

    It has 6 `masses` - 9 states.
    """
    last = masses - 1
    span_m = 6 * _REST_M * last
    rest = _hanging(last, span_m)
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.axes = pyo.Set(initialize=["x", "y", "z"])
    m.moving, m.free = pyo.RangeSet(last), pyo.RangeSet(last - 1)
    m.set_point = pyo.Param(t, default=0.0, mutable=True)  # of the last mass's y
    m.steering = pyo.Var(m.axes, t, bounds=(-1, 1), initialize=0)
    m.position = pyo.Var(
        m.moving, m.axes, t, initialize=lambda m, n, axis, t: rest[n - 1, "xyz".index(axis)]
    )
    m.velocity = pyo.Var(m.free, m.axes, t, initialize=0)
    m.dposition, m.dvelocity = DerivativeVar(m.position, wrt=t), DerivativeVar(m.velocity, wrt=t)

    @m.Expression(m.moving, m.axes, t)
    def link(m: Any, n: int, axis: str, t: float) -> Any:
        return m.position[n, axis, t] - (m.position[n - 1, axis, t] if n > 1 else 0)

    @m.Expression(m.moving, m.axes, t)
    def force(m: Any, n: int, axis: str, t: float) -> Any:
        length = pyo.sqrt(sum(m.link[n, each, t] ** 2 for each in m.axes))
        return _SPRING_N_PER_M * (1 - _REST_M / length) * m.link[n, axis, t]

    @m.Constraint(m.moving, m.axes, t)
    def motion(m: Any, n: int, axis: str, t: float) -> Any:
        velocity = m.velocity[n, axis, t] if n < last else m.steering[axis, t]
        return m.dposition[n, axis, t] == velocity

    @m.Constraint(m.free, m.axes, t)
    def newton(m: Any, n: int, axis: str, t: float) -> Any:
        pulled = (m.force[n + 1, axis, t] - m.force[n, axis, t]) / _MASS_KG
        return m.dvelocity[n, axis, t] == pulled - _GRAVITY_M_PER_S2 * (axis == "z")

    @m.Expression(t)
    def cost(m: Any, t: float) -> Any:
        target = {"x": span_m, "y": m.set_point[t], "z": 0}
        squared_error = sum((m.position[last, axis, t] - target[axis]) ** 2 for axis in m.axes)
        swinging = sum(m.velocity[n, axis, t] ** 2 for n in m.free for axis in m.axes)
        effort = sum(m.steering[axis, t] ** 2 for axis in m.axes)
        return 25 * squared_error + swinging + 0.01 * effort

    return m


def example(masses: int = 5) -> Example:
    m = model(as_integer(masses, "masses", at_least=3, at_most=100))
    system = System(
        m, m.time, inputs=[m.steering], disturbances=[m.set_point], sample=0.2, points=3
    )
    return Example(
        description="Bring a shaken chain to rest beside a wall, which is a soft constraint.",
        source="Wirsching, Bock and Diehl (2006), with the constants of acados's version, both "
        "from memory. The wall's penalty and the set-points are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.simulate(system.start, [[-1, 1, 1, 0]] * 5)[-1],
        first_inputs=(0.0, 0.0, 0.0),
        settings={
            "cost": m.cost,
            "limits": [Limit(m.position[n, "y", :], lower=-0.05, penalty=100) for n in m.moving],
            "moves": 20,
        },
        _disturbances=[Steps(0.0, 0.0, 0.5)],
        _decisions=40,
    )
