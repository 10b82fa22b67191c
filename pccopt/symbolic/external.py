"""Pyomo's external functions as calls inside CasADi expressions."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from pyomo.core.expr.numvalue import is_fixed
from pyomo.environ import value

from pccopt.errors import InputError


class ExternalCall(casadi.Callback):
    """The value (order 0), gradient or Hessian of one call, in the arguments at `places`.

    It must outlive the expressions that hold it.
    """

    def __init__(self, node: Any, places: Sequence[int], order: int = 0) -> None:
        super().__init__()
        self._node, self._places, self._order = node, list(places), order
        self._fixed = [i not in places or is_fixed(each) for i, each in enumerate(node.args)]
        self._arguments = [None if i in places else value(each) for i, each in enumerate(node.args)]
        self._next = ExternalCall(node, places, order + 1) if order < 2 else None
        self.construct("external", {})

    def get_sparsity_in(self, _index: int) -> Any:
        return casadi.Sparsity.dense(len(self._places))

    def get_sparsity_out(self, _index: int) -> Any:
        count = len(self._places)
        return casadi.Sparsity.dense(count if self._order else 1, count if self._order > 1 else 1)

    def eval(self, given: Sequence[Any]) -> list[Any]:
        arguments, places = self._arguments.copy(), self._places
        for place, number in zip(places, given[0].elements(), strict=True):
            arguments[place] = number
        try:
            found = self._node._fcn.evaluate_fgh(arguments, self._fixed, self._order)[self._order]
        except (ArithmeticError, ValueError):  # outside its domain, so IPOPT must step back
            return [casadi.DM(self.sparsity_out(0), np.nan)]
        if self._order == 2:
            low, high = np.minimum.outer(places, places), np.maximum.outer(places, places)
            return [np.array(found, dtype=float)[low + high * (high + 1) // 2]]
        return [np.array(found, dtype=float)[places] if self._order else float(found)]

    def has_jacobian(self) -> bool:
        return self._next is not None

    def get_jacobian(self, name: str, names_in: Any, names_out: Any, options: Any) -> Any:
        assert self._next is not None
        point, result = (
            casadi.MX.sym("x", each(0)) for each in (self.sparsity_in, self.sparsity_out)
        )
        jacobian = self._next(point).T
        return casadi.Function(name, [point, result], [jacobian], names_in, names_out, options)


def check_derivatives(node: Any) -> None:
    """Refuse a function that was declared without derivatives, or whose library is missing."""
    try:
        arguments = [value(each, exception=False) for each in node.args]
        node._fcn.evaluate_fgh([1.0 if each is None else each for each in arguments])
    except (RuntimeError, OSError) as error:
        raise InputError(
            f"{node.getname()} cannot be called with two derivatives: {error}"
        ) from None
    except (ArithmeticError, ValueError):
        pass
