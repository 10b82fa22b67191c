"""A pendulum whose whole discrete-time model is a neural network, through ONNX and OMLT."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import pyomo.environ as pyo
from onnx import helper, numpy_helper
from scipy.integrate import solve_ivp

from pccopt import Limit, System
from pccopt.examples.example import Example, Steps
from pccopt.hybrid.embedding import Network

_SAMPLE = 0.25
_UNITS = 24
_POINTS = 500
_RANGES = np.array([1.6, 2.0, 1.5])  # of the angle, the speed and the torque in the data


def network() -> Any:
    """An ONNX model from the angle, the speed and the torque to the next angle and speed.

    Its hidden layer is random, and its output layer is fitted to simulated steps.
    """
    # Unlike a Generator's, this stream is the same in every version of NumPy.
    random = np.random.RandomState(0)
    points = random.uniform(-1, 1, (_POINTS, 3)) * _RANGES

    def rates(_time: float, states: Any) -> Any:
        angle, speed = states.reshape(2, -1)
        return np.append(speed, points[:, 2] - 2 * np.sin(angle) - 0.2 * speed)

    ends = solve_ivp(rates, (0, _SAMPLE), points[:, :2].T.ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    hidden = random.normal(size=(3, _UNITS)) * [[0.6], [0.15], [0.15]]
    biases = 0.5 * random.normal(size=_UNITS)
    units = np.tanh(points @ hidden + biases)
    weights = np.linalg.solve(
        units.T @ units + 1e-3 * np.eye(_UNITS), units.T @ ends.reshape(2, -1).T
    )
    nodes = [
        helper.make_node("Gemm", ["point", "hidden", "biases"], ["sums"]),
        helper.make_node("Tanh", ["sums"], ["units"]),
        helper.make_node("MatMul", ["units", "weights"], ["next"]),
    ]
    given, gives = (
        [helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, [1, width])]
        for name, width in (("point", 3), ("next", 2))
    )
    arrays = {"hidden": hidden, "biases": biases, "weights": weights}
    tensors = [numpy_helper.from_array(array, name) for name, array in arrays.items()]
    graph = helper.make_graph(nodes, "pendulum", given, gives, tensors)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def model() -> Any:
    """One step of the network. The angle is in radians, and nothing else has a unit."""
    m = pyo.ConcreteModel()
    m.k = k = pyo.RangeSet(0, 1)
    m.set_point = pyo.Param(k, default=0.0, mutable=True)
    m.torque = pyo.Var(k, bounds=(-1.5, 1.5), initialize=0)
    m.angle, m.speed = pyo.Var(k, initialize=0.8), pyo.Var(k, initialize=0)
    m.step = pyo.Block(k)
    step = m.step[0]
    with tempfile.TemporaryDirectory() as folder:
        onnx.save(network(), path := Path(folder, "pendulum.onnx"))
        step.network = Network(path, [m.angle[0], m.speed[0], m.torque[0]])
    step.angle = pyo.Constraint(expr=m.angle[1] == step.network.outputs[0])
    step.speed = pyo.Constraint(expr=m.speed[1] == step.network.outputs[1])

    @m.Expression(k)
    def cost(m: Any, k: int) -> Any:
        return (m.angle[k] - m.set_point[k]) ** 2 + 0.1 * m.speed[k] ** 2 + 0.01 * m.torque[k] ** 2

    return m


def example() -> Example:
    m = model()
    system = System(m, m.k, inputs=[m.torque], disturbances=[m.set_point], sample=_SAMPLE)
    return Example(
        description="Control a pendulum by a neural-network model, with a speed constraint.",
        source="A damped pendulum. Its numbers, the network and the problem are ours.",
        kind="tracking",
        model=m,
        system=system,
        start=system.start,
        first_inputs=(0.0,),
        settings={"cost": m.cost, "limits": [Limit(m.speed, lower=-0.6, upper=0.6)], "moves": 20},
        _disturbances=[Steps(0.0, -0.6, 0.6)],
    )
