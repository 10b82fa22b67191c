"""The host model's time set: its unit, and its discretisation scheme."""

from collections.abc import Iterator
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.dae.misc import (
    add_continuity_equations,
    add_discretization_equations,
    create_partial_expression,
)
from pyomo.environ import TransformationFactory, Var, units

from pccopt.errors import InputError

# Only these L-stable schemes damp the gas's dynamics, which are far faster than a step.
DAMPING_SCHEMES = ("LAGRANGE-RADAU", "BACKWARD Difference")


def check_time(time: Any) -> None:
    if not hasattr(time, "first") or not time.is_constructed() or time.dimen != 1 or not len(time):
        raise InputError(
            "time must be a ContinuousSet or, for steady states, a Pyomo Set of points"
        )


def _ancestors(component: Any) -> Iterator[Any]:
    while (component := component.parent_block()) is not None:
        yield component


def seconds_in_a_unit(time: Any, block: Any, undeclared: float = 1.0) -> float:
    """Read the `time_units` of the nearest block above `time` or `block`, as IDAES has them."""
    hosts = (*_ancestors(time), *_ancestors(block)) if isinstance(time, ContinuousSet) else ()
    for host in hosts:
        if (declared := getattr(host, "time_units", None)) is not None:
            try:
                unit = getattr(units, declared) if isinstance(declared, str) else declared
                return float(units.convert_value(1.0, from_units=unit, to_units=units.s))
            except Exception:  # pint and Pyomo each have their own errors
                raise InputError(
                    f"{host.name}.time_units must be a unit of time, such as pyomo.environ.units.h"
                ) from None
    return undeclared


def scheme_of(time: Any) -> str | None:
    scheme: str | None = time.get_discretization_info().get("scheme")
    return scheme


def discretise(rate: Any, time: Any) -> None:
    """Discretise a derivative that was added after Pyomo's transformation. Time is index 0."""
    scheme, block = str(scheme_of(time)), rate.parent_block()
    method = "dae.finite_difference" if scheme.endswith("Difference") else "dae.collocation"
    formula = TransformationFactory(method).all_schemes[scheme.split()[0]][0]
    rate.set_derivative_expression(
        create_partial_expression(formula, rate.get_derivative_expression(), time, 0)
    )
    if scheme == "LAGRANGE-LEGENDRE":
        add_continuity_equations(block, rate, time, 0)
    add_discretization_equations(block, rate)
    block.reclassify_component_type(rate, Var)
