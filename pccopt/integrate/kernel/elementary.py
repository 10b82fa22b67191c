"""exp and log on whole vectors, good to a few units in the last place.

LLVM would call the C library once for each lane.
"""

import math
from collections.abc import Sequence

from llvmlite import ir

from pccopt.integrate.kernel.emit import INDEX, Routine, Term

_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
# Adding this to a real rounds it, and leaves the integer in the low bits.
_ROUNDER = 1.5 * 2.0**52


def _polynomial(x: Term, coefficients: Sequence[float]) -> Term:
    """Estrin's scheme, whose products do not wait on each other as Horner's do."""
    terms = [x.code.real(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _bits(code: Routine, x: Term) -> Term:
    return code.op("bitcast", x.value, ir.VectorType(INDEX, code.lanes))


def _real(code: Routine, bits: Term) -> Term:
    return code.op("bitcast", bits.value, code.vector)


def vector_exp(code: Routine, x: Term) -> Term:
    x = (x > 708).where(code.real(708), x)
    x = (x < -708).where(code.real(-708), x)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    exponent = _bits(code, shifted) + 1023
    scale = _real(code, code.op("shl", exponent.value, code.like(exponent, 52)))
    return _polynomial(rest, [1 / math.factorial(n) for n in range(13)]) * scale


def vector_log(code: Routine, x: Term) -> Term:
    """NaN unless x is positive."""
    root_half = 0x3FE6A09E667F3BCD
    moved = _bits(code, x) + (0x3FF0000000000000 - root_half)
    exponent = code.op("lshr", moved.value, code.like(moved, 52))
    power = _real(code, exponent | 0x4330000000000000) - (2.0**52 + 1023)
    mantissa = _real(code, (moved & (2**52 - 1)) + root_half)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(10)])
    return (x > 0).where(power * math.log(2) + ratio * series, math.nan)
