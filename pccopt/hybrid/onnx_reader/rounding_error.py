"""Estimate a network's rounding error by stochastic arithmetic: perturb every step at random.

A fixed tolerance would be too tight where terms cancel, and too loose everywhere else.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.hybrid.activations import COMPARISONS, EXACT, FUNCTIONS, SUM, Formula, name_and_operands
from pccopt.hybrid.tensors import Activation, Layer, forward_pass, layer_activation

_SAMPLES = 6
_SAFETY_FACTOR = 30
_UNDERFLOW = float(np.finfo(np.float32).tiny)
# Their error is absolute, as they are fitted, or are computed as a difference from 1.
_ABSOLUTE = ("tanh", "sigmoid", "erf", "softplus", "elu", "mirrored_elu", "sin", "cos")


def outputs_with_tolerance(
    layers: Sequence[Layer], inputs: Array, error: float, floor: float
) -> tuple[Array, Array]:
    """The outputs with no kink rounded, and how far a correct runtime's may lie from them.

    Args:
        layers: The network.
        inputs: A row for each point.
        error: The runtime's relative error in one operation.
        floor: Its absolute error in any sum, from terms that cancel and so are in no layer.

    Returns:
        Two arrays of points by outputs. The tolerance is not finite at the edge of the domain.
    """
    random = np.random.default_rng(0)

    def noise(size: Any) -> Any:
        return (error * size + _UNDERFLOW) * random.standard_normal(np.shape(size))

    def perturbed(layer: Layer, read: Array, sums: Array) -> Any:
        least = floor / error
        size = (np.abs(read) + least) @ np.abs(layer.weights) + np.abs(layer.biases) + least
        sums = sums + noise(size)
        return _perturbed(layer.activation, sums, noise, error)

    def outputs(activate: Activation) -> Array:
        return list(forward_pass(layers, inputs, activate))[-1][1]

    exact = outputs(layer_activation(EXACT))
    deviation = np.max([np.abs(outputs(perturbed) - exact) for _ in range(_SAMPLES)], axis=0)
    return exact, _SAFETY_FACTOR * (deviation + error * np.abs(exact) + _UNDERFLOW)


def _perturbed(formula: Formula, sums: Array, noise: Callable[[Any], Any], error: float) -> Any:
    if not isinstance(formula, str | tuple):
        return formula
    if formula == SUM:
        return sums
    name, parts = name_and_operands(formula)
    operands = [_perturbed(each, sums, noise, error) for each in parts]
    result = FUNCTIONS[name](EXACT, *operands)
    if name in (*COMPARISONS, "where", "exact_max", "exact_min"):
        return result
    size = np.abs(result) + (name in _ABSOLUTE)
    if name in ("max", "min"):  # we add the bound and subtract it, in float64
        size = size + np.abs(operands[1]) * np.finfo(float).eps / error
    return result + noise(size)
