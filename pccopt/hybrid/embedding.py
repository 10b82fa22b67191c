"""Networks as Pyomo constraints, through OMLT."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as Unordered
from typing import Any

import numpy as np
from omlt import OmltBlock
from omlt.neuralnet import FullSpaceNNFormulation, NetworkDefinition
from omlt.neuralnet.layer import DenseLayer, InputLayer
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.environ import Constraint, Expression, PositiveReals, RangeSet, Set, value

from pccopt.arguments import as_number, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path
from pccopt.hybrid.activations import (
    SUM,
    Formula,
    evaluate,
    for_units,
    has_rounded_kinks,
    on_arrays,
    on_expressions,
)
from pccopt.hybrid.kinks import with_scaled_kinks
from pccopt.hybrid.onnx_reader.graph import Graph
from pccopt.hybrid.tensors import Layer, forward_pass, layer_activation
from pccopt.pickling import forget_rules
from pccopt.process_state import paused_gc
from pccopt.symbolic.hooks import Rounding
from pccopt.system.horizon import assign

# OMLT's ReLU needs binaries and bounds, which IPOPT cannot take, and its others can overflow.
_OMLT_ACTIVATIONS = (SUM, "tanh")


def _listed(inputs: Any) -> list[Any]:
    if isinstance(inputs, Unordered | str) or getattr(inputs, "ctype", None) in (Set, RangeSet):
        raise InputError(
            "the inputs must be numbers or expressions in order, and not a set or text"
        )
    if hasattr(inputs, "is_indexed") and hasattr(inputs, "values"):
        return list(inputs.values())
    found = list(inputs) if isinstance(inputs, Iterable) else [inputs]
    for each in found:
        if not isinstance(each, Iterable) and not hasattr(each, "is_expression_type"):
            as_number(each, "each of the inputs that is not a Pyomo expression")
        if isinstance(each, str | Iterable) and getattr(each, "is_indexed", lambda: True)():
            raise InputError(
                f"each input must be one number or expression, and {each!s:.40} is not"
            )
    return found


def _in_order(inputs: Any, sizes: Mapping[str, int]) -> list[Any]:
    if hasattr(inputs, "iloc"):  # a Series has labels, which must be the file's names
        inputs = by_name(inputs, "inputs") or inputs
    if not isinstance(inputs, Mapping):
        found = _listed(inputs)
    elif set(inputs) == set(sizes):
        parts = {name: _listed(inputs[name]) for name in sizes}
        for name in (name for name in sizes if len(parts[name]) != sizes[name]):
            raise InputError(
                f"the input {name!r} takes {sizes[name]} values, not {len(parts[name])}"
            )
        found = [each for part in parts.values() for each in part]
    elif set(inputs) in ({*range(len(inputs))}, {*range(1, len(inputs) + 1)}):
        found = _listed([inputs[key] for key in sorted(inputs)])
    else:
        raise InputError(
            f"the keys of the inputs must be their positions, or the file's names {list(sizes)}"
        )
    if len(found) != sum(sizes.values()):
        raise InputError(f"the network takes {sum(sizes.values())} inputs, not {len(found)}")
    return found


def _values(inputs: Iterable[Any]) -> Array:
    return np.array([value(each, exception=False) or 0.0 for each in inputs], dtype=float)


class Network(ScalarBlock):
    """A feed-forward neural network from an ONNX file, as Pyomo constraints built with OMLT.

    The block initialises its variables by a forward pass, and puts no bounds on its inputs. Before
    it is built, the network as read is checked against onnxruntime, at seeded points and around the
    inputs' current values. docs/how-to/embedding.md lists the supported layers.

    Args:
        source: The path of the ONNX file. Any external data must be in the same folder.
        inputs: The network's inputs, as numbers or Pyomo expressions. Give a sequence or an indexed
            variable in the network's order, or a mapping whose keys are positions or the input
            names in the file.
        relu_rounding: The width over which the kink of a ReLU is smoothed, in the units of the
            layer's pre-activations. No unit's output is off by more than half of this width. If a
            pre-activation stays below 0.01 around the inputs' current values, the width is relative
            to that pre-activation.

    Attributes:
        outputs: The network's outputs, as Pyomo expressions indexed from 0.

    Raises:
        InputError: The file cannot be read or has an unsupported operator, the network as read
            disagrees with onnxruntime, or `inputs` does not match the network.
    """

    def __init__(
        self,
        source: PathLike | list[Layer],
        inputs: Sequence[Any] | Mapping[Any, Any],
        *,
        relu_rounding: float = 1e-6,
    ) -> None:
        super().__init__(concrete=True)
        relu_rounding = as_number(relu_rounding, "relu_rounding", above=0)
        if isinstance(source, list) and source and isinstance(source[0], Layer):
            self._layers, given = source, _in_order(inputs, {"input": len(source[0].weights)})
        else:
            graph = Graph(path := as_path(source, "source"), None, path.parent)
            given = _in_order(inputs, graph.input_sizes)
            initial = _values(given)
            self._layers = with_scaled_kinks(graph.verified_layers(near=initial), initial)
        if any(has_rounded_kinks(layer.activation) for layer in self._layers):
            self.relu_rounding = Rounding(
                initialize=relu_rounding, mutable=True, within=PositiveReals
            )
        self.omlt = OmltBlock(concrete=True)
        with paused_gc:
            self.omlt.build_formulation(self._formulation(len(given)))
        self.inputs = Expression(range(len(given)), initialize=dict(enumerate(given)))
        outputs = dict(self.omlt.outputs.items())
        self.outputs = Expression(list(outputs), initialize=outputs)
        self.link = Constraint(range(len(given)), rule=lambda b, i: b.omlt.inputs[i] == b.inputs[i])
        for component in self.component_objects():
            forget_rules(component)
        # It holds a weak reference, which cannot be pickled, and OMLT needs it no longer.
        for name in [name for name in vars(self.omlt) if name.endswith("__formulation")]:
            delattr(self.omlt, name)
        self.initialize()

    def _formulation(self, width: int) -> Any:
        definition, previous = NetworkDefinition(), InputLayer([width])
        definition.add_layer(previous)
        self._keys, activations = [id(previous)], {}
        for weights, biases, formula, _ in self._layers:
            name = formula if isinstance(formula, str) else f"formula{len(self._keys)}"
            if name not in _OMLT_ACTIVATIONS:
                activations[name] = functools.partial(self._add_activation, name, formula)
            dense = DenseLayer([len(weights)], [len(biases)], weights, biases, activation=name)
            definition.add_layer(dense)
            definition.add_edge(previous, dense)
            self._keys.append(id(dense))
            previous = dense
        return FullSpaceNNFormulation(
            definition,
            layer_constraints={DenseLayer: self._add_sums},
            activation_constraints=activations,
        )

    def _add_sums(self, network_block: Any, _network: Any, block: Any, dense: Any) -> None:
        """The same equations as OMLT's, built faster: it adds term by term and computes bounds."""
        before = self._keys.index(id(dense)) - 1
        layer = self._layers[before]
        sources = (network_block.layer[self._keys[each]] for each in layer.sources or (before,))
        inputs = [variable for source in sources for variable in source.z.values()]
        block.dense_layer = Constraint(dense.output_indexes)
        for unit, (row, bias) in enumerate(
            zip(layer.weights.T.tolist(), layer.biases.tolist(), strict=True)
        ):
            terms = (
                MonomialTermExpression(each) for each in zip(row, inputs, strict=True) if each[0]
            )
            block.dense_layer[unit] = block.zhat[unit] == LinearExpression([*terms, bias])

    def _add_activation(self, name: str, formula: Formula, *places: Any) -> None:
        (_, _, block, dense), use = places, on_expressions(self.component("relu_rounding"))
        rows = Constraint(dense.output_indexes)
        block.add_component(name if name == "relu" else f"_{name}_activation_constraint", rows)
        for unit, sums in block.zhat.items():
            rows[unit] = block.z[unit] == evaluate(for_units(formula, unit), use, sums)

    def initialize(self) -> None:
        """Set all the block's variables by a forward pass from the inputs' current values."""
        outputs = inputs = _values(self.inputs.values())
        block, rounding = self.omlt, self.component("relu_rounding")
        use = on_arrays(0.0 if rounding is None else rounding.value)
        for variable in (block.inputs, block.scaled_inputs, block.layer[self._keys[0]].z):
            assign(variable.values(), inputs)
        passed = forward_pass(self._layers, inputs, layer_activation(use))
        for key, (sums, outputs) in zip(self._keys[1:], passed, strict=True):
            assign(block.layer[key].zhat.values(), sums)
            assign(block.layer[key].z.values(), outputs)
        for variable in (block.scaled_outputs, block.outputs):
            assign(variable.values(), outputs)
