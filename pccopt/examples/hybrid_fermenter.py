"""A continuous fermenter whose balances contain a neural network for the growth rate."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.dae import ContinuousSet, DerivativeVar

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps

_UNITS = 24


def _fitted_network() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The hidden layer, which is random, and the output weights, which are fitted.

    The data are the published kinetics on a grid, divided by the factor S / (1 + S) of `model`.
    """
    # Unlike a Generator's, this stream is the same in every version of NumPy.
    hidden = np.random.RandomState(0).normal(size=(3, _UNITS))
    substrate, product = (each.ravel() for each in np.mgrid[0:40:41j, 0:50:26j])
    growth = 0.48 * (1 - product / 50) * (1 + substrate) / (1.2 + substrate + substrate**2 / 22)
    arguments = np.column_stack((substrate / 20 - 1, product / 25 - 1, np.ones_like(product)))
    units = np.tanh(arguments @ hidden)
    return hidden, np.linalg.solve(units.T @ units + 1e-3 * np.eye(_UNITS), units.T @ growth)


def model() -> Any:
    """Cells turn a substrate into a product, and both inhibit them. In hours and g/L."""
    hidden, weights = (each.tolist() for each in _fitted_network())
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.cell_yield = pyo.Param(t, default=0.4, mutable=True)
    m.dilution = pyo.Var(t, bounds=(0.05, 0.4), initialize=0.202)
    m.feed = pyo.Var(t, bounds=(10, 35), initialize=20)
    for name, start in {"cells": 6.0, "substrate": 5.0, "product": 19.14}.items():
        m.add_component(name, pyo.Var(t, within=pyo.NonNegativeReals, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))

    @m.Expression(t)
    def growth(m: Any, t: float) -> Any:
        first, second = m.substrate[t] / 20 - 1, m.product[t] / 25 - 1
        network = sum(
            weight * pyo.tanh(a * first + b * second + bias)
            for weight, a, b, bias in zip(weights, *hidden, strict=True)
        )
        # Whatever the network says, nothing grows without substrate.
        return network * m.substrate[t] / (1 + m.substrate[t])

    @m.Constraint(t)
    def cell_balance(m: Any, t: float) -> Any:
        return m.dcells[t] == (m.growth[t] - m.dilution[t]) * m.cells[t]

    @m.Constraint(t)
    def substrate_balance(m: Any, t: float) -> Any:
        eaten = m.growth[t] * m.cells[t] / m.cell_yield[t]
        return m.dsubstrate[t] == m.dilution[t] * (m.feed[t] - m.substrate[t]) - eaten

    @m.Constraint(t)
    def product_balance(m: Any, t: float) -> Any:
        made = (2.2 * m.growth[t] + 0.2) * m.cells[t]
        return m.dproduct[t] == made - m.dilution[t] * m.product[t]

    m.cost = pyo.Expression(t, rule=lambda m, t: -m.dilution[t] * m.product[t])
    return m


def example() -> Example:
    m = model()
    system = System(m, m.time, inputs=[m.dilution, m.feed], disturbances=[m.cell_yield], sample=1)
    return Example(
        description="Maximise productivity, with a soft constraint on the unused substrate.",
        source="The fermenter of Henson and Seborg (1992), from memory. The network, the "
        "constraints and the weights are ours.",
        kind="economic",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.202, 20.0),
        settings={
            "cost": m.cost,
            "limits": [Limit(m.substrate, upper=5, penalty=1), Limit(m.cells, lower=5)],
            "move_penalties": (10, 1e-3),
            "largest_moves": (0.05, 5),
            "moves": 20,
        },
        _disturbances=[Steps(0.4, 0.35, 0.45)],
    )
