"""Narrow the rounding of kinks in quantities that are far smaller than 1.

The width of the rounding is absolute, so max(D, 0) would give 5e-7 for a diffusivity of 2e-9.
"""

import numpy as np

from pccopt.arrays import Array
from pccopt.hybrid.activations import (
    EXACT,
    ROUNDED_KINKS,
    Formula,
    evaluate,
    has_rounded_kinks,
    name_and_operands,
)
from pccopt.hybrid.tensors import Layer, forward_pass, layer_activation

_SMALL = 1e-2
_POINTS = 32


@np.errstate(all="ignore")
def with_scaled_kinks(layers: list[Layer], near: Array) -> list[Layer]:
    """Round each kink whose argument is small around these inputs in units of that argument."""
    deviation = np.where(near == 0, 1.0, 0.3 * near)
    points = near + deviation * np.random.default_rng(0).normal(size=(_POINTS, len(near)))
    passed = forward_pass(layers, points, layer_activation(EXACT))
    return [
        layer._replace(activation=_scaled(layer.activation, sums))
        for layer, (sums, _) in zip(layers, passed, strict=True)
    ]


def _scaled(formula: Formula, sums: Array) -> Formula:
    if not isinstance(formula, str | tuple) or not has_rounded_kinks(formula):
        return formula
    name, operands = name_and_operands(formula)
    operands = [_scaled(each, sums) for each in operands]
    if name in ROUNDED_KINKS:
        value, bound = (evaluate(each, EXACT, sums) for each in (*operands, 0.0)[:2])
        distances = np.abs(np.broadcast_to(value - bound, sums.shape))
        sizes = np.where(np.isfinite(distances), distances, 0).max(axis=0)
        if (small := (sizes > 0) & (sizes < _SMALL)).any():
            unit = np.where(small, sizes, 1.0)
            return ("mul", unit, (name, *(("truediv", each, unit) for each in operands)))
    return formula if isinstance(formula, str) else (name, *operands)
