"""Networks as Pyomo constraints, through OMLT."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from omlt import OmltBlock
from omlt.neuralnet import FullSpaceNNFormulation, NetworkDefinition
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.environ import (
    Constraint,
    Expression,
    sqrt,
    value,
)

from pccopt.errors import InputError
from pccopt.files import PathLike
from pccopt.hybrid.network import ACTIVATIONS, Layer, read_network
from pccopt.system.horizon import assign

_RELU_ROUNDING = 1e-6


class Network(ScalarBlock):
    """An ONNX multilayer perceptron on the host's expressions. Its results are `outputs[i]`.

    It starts from a forward pass, and puts no bounds on its inputs.
    """

    def __init__(self, source: PathLike | list[Layer], inputs: Sequence[Any]) -> None:
        super().__init__(concrete=True)
        layers = source if isinstance(source, list) else read_network(Path(source))
        inputs = list(inputs.values() if hasattr(inputs, "is_indexed") else inputs)  # type: ignore[attr-defined]
        if len(inputs) != len(layers[0].weights):
            raise InputError(
                f"the network takes {len(layers[0].weights)} inputs, not {len(inputs)}"
            )
        definition = NetworkDefinition()
        previous = InputLayer([len(inputs)])
        definition.add_layer(previous)
        self._layers, self._keys = layers, [id(previous)]
        for weights, biases, activation in layers:
            dense = DenseLayer(
                [len(weights)], [len(biases)], weights, biases, activation=activation
            )
            definition.add_layer(dense)
            definition.add_edge(previous, dense)
            self._keys.append(id(dense))
            previous = dense
        # OMLT's default for ReLU needs binaries and bounds, which IPOPT cannot take.
        formulation = FullSpaceNNFormulation(
            definition,
            layer_constraints={DenseLayer: _dense_layer},
            activation_constraints={"relu": _smooth_relu},
        )
        self.omlt = OmltBlock(concrete=True)
        with PauseGC():
            self.omlt.build_formulation(formulation)
        self.inputs = Expression(range(len(inputs)), rule=lambda _, i: inputs[i])
        self.outputs = Expression(
            range(len(layers[-1].biases)), rule=lambda b, i: b.omlt.outputs[i]
        )
        self.link = Constraint(
            range(len(inputs)), rule=lambda b, i: b.omlt.inputs[i] == b.inputs[i]
        )
        self.initialize()

    def initialize(self) -> None:
        """Set every variable inside by a forward pass from the inputs' present values."""
        values = np.array([value(each, exception=False) or 0.0 for each in self.inputs.values()])
        block = self.omlt
        for variable in (block.inputs, block.scaled_inputs, block.layer[self._keys[0]].z):
            assign(variable.values(), values)
        for key, (weights, biases, activation) in zip(self._keys[1:], self._layers, strict=True):
            sums = values @ weights + biases
            values = ACTIVATIONS[activation](sums)
            assign(block.layer[key].zhat.values(), sums)
            assign(block.layer[key].z.values(), values)
        for variable in (block.scaled_outputs, block.outputs):
            assign(variable.values(), values)


def _dense_layer(network_block: Any, network: Any, block: Any, layer: Any) -> None:
    """OMLT's own equations, built at once. It adds term by term, and seeks each sum's bounds."""
    (previous,) = network.predecessors(layer)
    inputs = list(network_block.layer[id(previous)].z.values())
    weights, biases = layer.weights.T.tolist(), layer.biases.tolist()

    def rule(block: Any, unit: int) -> Any:
        terms = map(MonomialTermExpression, zip(weights[unit], inputs, strict=True))
        return block.zhat[unit] == LinearExpression([*terms, biases[unit]])

    block.dense_layer = Constraint(layer.output_indexes, rule=rule)


def _smooth_relu(_network_block: Any, _network: Any, block: Any, layer: Any) -> None:
    block.relu = Constraint(
        layer.output_indexes,
        rule=lambda b, *i: b.z[i] == (b.zhat[i] + sqrt(b.zhat[i] ** 2 + _RELU_ROUNDING**2)) / 2,
    )
