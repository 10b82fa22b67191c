"""Leave those kinks unrounded whose rounding a later function would amplify.

ReLU and clipping are rounded for the solver, by 5e-7 at the default width. That makes
log(max(x, 1e-10)) -14.5 at x = 0, where it is -23.0.
"""

import numpy as np

from pccopt.hybrid.activations import COMPARISONS, SUM, Formula, functions_in, name_and_operands
from pccopt.hybrid.tensors import Layer


def with_exact_kinks(layers: list[Layer]) -> list[Layer]:
    """Unround each kink that leads, unit by unit, to a logarithm, root, divisor or comparison."""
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
