"""Adapts the smoothing of ReLU and clipping, 5e-7 by default, where it would spoil the result."""

import numpy as np

from pccopt.arrays import Array
from pccopt.hybrid import activations
from pccopt.hybrid.activations import (
    COMPARISONS,
    EXACT,
    SUM,
    Formula,
    functions_in,
    name_and_operands,
)
from pccopt.hybrid.tensors import Layer, forward_pass, layer_activation

_SMALL = 1e-2
_POINTS = 32


def with_exact_kinks(layers: list[Layer]) -> list[Layer]:
    """Leave unsmoothed each kink that leads to a logarithm, root, divisor or comparison.

    Those amplify its error: log(max(x, 1e-10)) would be -14.5 at x = 0, where it is -23.0.
    """
    layers, amplified = list(layers), set[int]()
    for number in range(len(layers), 0, -1):
        layer = layers[number - 1]
        formula, amplifies_sum = _rewritten(layer.activation, number in amplified)
        layers[number - 1] = layer._replace(activation=formula)
        # Such a layer only scales or selects the units before it, so their floor stays one.
        if amplifies_sum and np.count_nonzero(layer.weights, axis=0).max(initial=0) <= 1:
            amplified.update(layer.sources or (number - 1,))
    return layers


def _amplifies(name: str, operands: list[Formula], place: int) -> bool:
    if name == "pow" and place == 0:
        exponent = operands[1]
        return isinstance(exponent, str | tuple) or bool(np.any(exponent < 1))
    return name in ("log", "sqrt", *COMPARISONS) or (name, place) == ("truediv", 1)


def _rewritten(formula: Formula, amplified: bool) -> tuple[Formula, bool]:
    """Also tells whether an error in the unit's sum is amplified."""
    if not isinstance(formula, str | tuple):
        return formula, False
    if isinstance(formula, str) and formula == SUM:
        return formula, amplified
    name, operands = name_and_operands(formula)
    parts = [
        _rewritten(each, amplified or _amplifies(name, operands, place))
        for place, each in enumerate(operands)
    ]
    operands, amplifies_sum = [each for each, _ in parts], any(each for _, each in parts)
    if amplified and name == "relu":
        return ("exact_max", operands[0], 0.0), amplifies_sum
    if amplified and name in ("max", "min"):
        return (f"exact_{name}", *operands), amplifies_sum
    if isinstance(formula, str):
        return formula, amplifies_sum
    rewritten: Formula = (name, *operands)
    if _is_root(name, operands) and {"exact_max", "exact_min"} & functions_in(operands[0]):
        # Where the operand stays at 0, the chain rule would give infinity times zero.
        rewritten = ("where", ("le", ("abs", operands[0]), 0.0), 0.0, rewritten)
    return rewritten, amplifies_sum


def _is_root(name: str, operands: list[Formula]) -> bool:
    exponent = operands[-1]
    return name == "sqrt" or (name == "pow" and isinstance(exponent, float) and 0 < exponent < 1)


@np.errstate(all="ignore")
def with_scaled_kinks(layers: list[Layer], near: Array) -> list[Layer]:
    """Smooth each kink whose argument is small near these inputs in units of that argument.

    Otherwise max(D, 0) would give 5e-7 for a diffusivity of 2e-9.
    """
    deviation = np.where(near == 0, 1.0, 0.3 * near)
    points = near + deviation * np.random.default_rng(0).normal(size=(_POINTS, len(near)))
    passed = forward_pass(layers, points, layer_activation(EXACT))
    return [
        layer._replace(activation=_scaled(layer.activation, sums))
        for layer, (sums, _) in zip(layers, passed, strict=True)
    ]


def _scaled(formula: Formula, sums: Array) -> Formula:
    if not isinstance(formula, str | tuple) or not activations.has_rounded_kinks(formula):
        return formula
    name, operands = name_and_operands(formula)
    operands = [_scaled(each, sums) for each in operands]
    if name in activations.ROUNDED_KINKS:
        value, bound = (activations.evaluate(each, EXACT, sums) for each in (*operands, 0.0)[:2])
        distances = np.abs(np.broadcast_to(value - bound, sums.shape))
        sizes = np.where(np.isfinite(distances), distances, 0).max(axis=0)
        if (small := (sizes > 0) & (sizes < _SMALL)).any():
            unit = np.where(small, sizes, 1.0)
            return ("mul", unit, (name, *(("truediv", each, unit) for each in operands)))
    return formula if isinstance(formula, str) else (name, *operands)
