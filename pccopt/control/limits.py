"""Limits as users state them, and as the one-sided inequalities that solvers see."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import casadi
import numpy as np

from pccopt.arguments import described, require_type
from pccopt.errors import InputError
from pccopt.system.bounds import check_bounds, stated_bounds
from pccopt.system.equations import Equations, Quantity
from pccopt.system.translated_model import Symbolic

Where: TypeAlias = Literal["samples", "end", "points"]


@dataclass(frozen=True, eq=False)
class Limit:
    """A hard or soft constraint that keeps a quantity within bounds.

    It is a path constraint by default, and a terminal constraint with `at="end"`. See
    docs/how-to/constraints.md.

    Args:
        quantity: The constrained quantity: a variable, an expression, a slice or a name. If it has
            indices besides time, the constraint applies to each index.
        lower: The lower bound, in the quantity's unit: a number, a mutable parameter, a disturbance
            or any expression.
        upper: The upper bound, given in the same way.
        penalty: The weight of an L1 penalty, which makes this a soft constraint. Each unit of
            violation adds this amount to the stage cost. Without a penalty the constraint is hard:
            a solve that cannot satisfy it fails, and reports its name and the time and size of the
            violation.
        name: The quantity's name in messages and tables.
        at: Where the constraint is enforced. `"samples"` is the end of each sample. `"end"` is the
            end of the horizon or of a batch, where a penalty counts once. `"points"` is every
            collocation point, and a penalty then applies to each sample's mean violation, which is
            computed by quadrature.

    Raises:
        InputError: There is no bound, the bounds allow no value, the penalty is not positive, or
            `at` is unknown.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> m = example.model
        >>> hard = pccopt.Limit(m.velocity, lower=-0.25)
        >>> soft = pccopt.Limit(m.position, upper=0.9, penalty=10.0)
        >>> controller = pccopt.Controller(example.system, cost=m.cost, limits=[hard, soft])
        >>> prediction = controller.step(example.start, {"set_point": 0}).prediction
        >>> print(f"{prediction['velocity'].min():.2f}")
        -0.25
    """

    quantity: Quantity
    lower: Quantity | None = None
    upper: Quantity | None = None
    penalty: float | None = None
    name: str | None = None
    at: Where = "samples"

    def __post_init__(self) -> None:
        called = f"the Limit on {self.name or self.quantity!s:.80}"
        if self.lower is None and self.upper is None:
            raise InputError(f"{called} needs a lower or an upper bound")
        for side, bound in (("lower", self.lower), ("upper", self.upper)):
            if isinstance(bound, list | tuple | np.ndarray):
                raise InputError(
                    f"{side} of {called} must be one number or expression, not {described(bound)}"
                )
        lowest = float(self.lower) if isinstance(self.lower, Real) else -math.inf
        highest = float(self.upper) if isinstance(self.upper, Real) else math.inf
        if not (lowest <= highest and lowest < math.inf and highest > -math.inf):
            raise InputError(
                f"{called} allows no value: its lower bound is {lowest:g} and its upper bound is "
                f"{highest:g}"
            )
        if not (
            self.penalty is None or (isinstance(self.penalty, Real) and 0 < self.penalty < math.inf)
        ):
            raise InputError(
                f"{called} needs a positive penalty, or penalty=None for a hard constraint"
            )
        if not (isinstance(self.at, str) and self.at in get_args(Where)):
            raise InputError(
                f"`at` of {called} must be 'samples', 'end' or 'points', not {self.at!r:.40}"
            )


class Inequality(NamedTuple):
    """Costs price * max(0, sign * (quantity - bound)) in each sample whose price is positive.

    One of the kind `cost` is a part of the cost, and not a limit. A `quiet` one is left out of a
    score's violation. `scale` is the quantity's scale, if that is known.
    """

    name: str
    quantity: Symbolic
    sign: float
    bound: Symbolic
    price: Symbolic
    kind: Literal["hard", "soft", "quiet", "cost"]
    scale: float = math.nan
    bound_name: str = "its bound"
    at: Where = "samples"

    @property
    def label(self) -> str:
        bound = f"{float(self.bound):g}" if self.bound.is_constant() else self.bound_name
        where = " at the end" if self.at == "end" else ""
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {bound}{where}"


def inequalities_of(equations: Equations, limits: Sequence[Limit]) -> Iterator[Inequality]:
    """Those of these limits, and hard ones for those that the model itself states."""
    limits = [limits] if isinstance(limits, Limit) else limits
    require_type(limits, Iterable, "limits", "a list of pccopt.Limit")
    for number, limit in enumerate(limits, 1):
        if not isinstance(limit, Limit):
            raise InputError(f"each limit must be a pccopt.Limit, and {limit!s:.60} is not")
        unnamed = f"limit {number}" if callable(limit.quantity) else f"{limit.quantity!s:.60}"
        quantities = equations.quantities(limit.quantity, limit.name or unnamed)
        for sign, given in ((-1.0, limit.lower), (1.0, limit.upper)):
            if given is None or (isinstance(given, Real) and math.isinf(given)):
                continue
            bounds = list(equations.quantities(given, "its bound").items())
            if len(bounds) not in (1, len(quantities)):
                raise InputError(
                    f"{unnamed} has {len(quantities)} entries and {len(bounds)} bounds"
                )
            for i, (name, quantity) in enumerate(quantities.items()):
                bound_name, bound = bounds[i % len(bounds)]
                yield Inequality(
                    limit.name if limit.name and len(quantities) == 1 else name,
                    quantity,
                    sign,
                    bound,
                    casadi.SX(float(limit.penalty or 1)),
                    "soft" if limit.penalty else "hard",
                    bound_name=bound_name,
                    at=limit.at,
                )
    yield from _stated_in_model(equations)


def _stated_in_model(equations: Equations) -> Iterator[Inequality]:
    """The model's inequalities and final-time constraints, and the bounds on its derivatives."""
    parsed = equations.parsed
    for refusal in parsed.refusals:
        raise InputError(refusal)
    for name in parsed.rates.values():
        check_bounds(parsed, name)
        for sign, given in zip((-1.0, 1.0), stated_bounds(parsed.entry(name)), strict=True):
            if not (isinstance(given, Real) and math.isinf(given)):
                rate, bound = (
                    equations.of_expression(e, name) for e in (parsed.entry(name), given)
                )
                yield Inequality(name, rate, sign, bound, casadi.SX(1), "hard")
    stated: list[tuple[Any, Where]] = [(each, "samples") for each in parsed.inequalities]
    for constraint, at in stated + [(each, "end") for each in parsed.terminal]:
        name = parsed.catalogue.locate(constraint)[0]
        lower, body, upper = constraint.to_bounded_expression()
        quantity = equations.quantity(body, name)
        for sign, given in ((-1.0, lower), (1.0, upper)):
            if given is not None:
                bound = equations.quantity(given, name)
                called = str(given) if at == "end" else "its bound"  # as stored runs name it
                yield Inequality(
                    name, quantity, sign, bound, casadi.SX(1), "hard", bound_name=called, at=at
                )
