"""Narrow the rounding of kinks in quantities that are far smaller than 1.

The width of the rounding is absolute, so max(D, 0) would give 5e-7 for a diffusivity of 2e-9.
"""

import numpy as np

from pccopt.hybrid.activations import SUM, Formula, evaluate, has_rounded_kinks, on_arrays
from pccopt.hybrid.tensors import Layer, forward_pass
from pccopt.numerics.arrays import Array

_SMALL, _POINTS = 1e-2, 32
_EXACT = on_arrays(0.0)


@np.errstate(all="ignore")
def with_scaled_kinks(layers: list[Layer], near: Array) -> list[Layer]:
    """Round each kink whose argument is small around these inputs in units of that argument."""
    spread = np.where(near == 0, 1.0, 0.3 * near)
    points = near + spread * np.random.default_rng(0).normal(size=(_POINTS, len(near)))
    passed = forward_pass(
        layers, points, lambda layer, _, sums: evaluate(layer.activation, _EXACT, sums)
    )
    return [
        layer._replace(activation=_scaled(layer.activation, sums))
        for layer, (sums, _) in zip(layers, passed, strict=True)
    ]


def _scaled(formula: Formula, sums: Array) -> Formula:
    if not isinstance(formula, str | tuple) or not has_rounded_kinks(formula):
        return formula
    name, *operands = (formula, SUM) if isinstance(formula, str) else formula
    operands = [_scaled(each, sums) for each in operands]
    if name in ("relu", "max", "min"):
        value, bound = (evaluate(each, _EXACT, sums) for each in (*operands, 0.0)[:2])
        distances = np.abs(np.broadcast_to(value - bound, sums.shape))
        sizes = np.where(np.isfinite(distances), distances, 0).max(axis=0)
        if (small := (sizes > 0) & (sizes < _SMALL)).any():
            unit = np.where(small, sizes, 1.0)
            return ("mul", unit, (name, *(("truediv", each, unit) for each in operands)))
    return formula if isinstance(formula, str) else (name, *operands)
