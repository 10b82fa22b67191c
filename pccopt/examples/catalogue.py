"""The examples by name, with their reference optima."""

import dataclasses
import importlib
import inspect
from typing import Any

from pccopt.arguments import as_integer
from pccopt.errors import InputError, suggest
from pccopt.examples.example import Example
from pccopt.settings import check_choice

# The function that poses each example, and the optimal objective of its first problem, as
# `python -m tests.examples.reference` prints it.
_EXAMPLES: dict[str, tuple[str, float | None]] = {
    "van-der-pol": ("van_der_pol.example", None),
    "quadruple-tank": ("quadruple_tank.example", None),
    "klatt-engell": ("klatt_engell.tracking", None),
    "klatt-engell-economic": ("klatt_engell.economic", None),
    "unstable-cstr": ("unstable_cstr.example", None),
    "fed-batch": ("fed_batch.example", None),
    "cart-pendulum": ("cart_pendulum.example", None),
    "distillation": ("distillation.example", None),
}


def names() -> tuple[str, ...]:
    """The names that `load` takes, with the small problems first."""
    return tuple(_EXAMPLES)


def load(name: str, **options: Any) -> Example:
    """Build an example afresh.

    Args:
        name: One of `names()`.
        **options: The horizon's `moves` and `hold`, and the example's own, such as `masses`.

    Returns:
        The example. It has a reference optimum only if the options have their default values.

    Raises:
        InputError: There is no such example or option, or a value cannot be used.
    """
    check_choice(name, _EXAMPLES, "example")
    place, reference = _EXAMPLES[name]
    module, function = place.split(".")
    pose = getattr(importlib.import_module(f"pccopt.examples.{module}"), function)
    own = {key: each.default for key, each in inspect.signature(pose).parameters.items()}
    known = ["moves", "hold", *own]
    for key in options:
        if key not in known:
            raise InputError(f"the example {name} has no option {key!r}; {suggest(key, known)}")
    horizon = {key: as_integer(options[key], key) for key in ("moves", "hold") if key in options}
    example: Example = pose(**{key: options[key] for key in own if key in options})
    defaults = {"hold": 1, **example.settings, **own}
    is_default = all(value == defaults[key] for key, value in options.items())
    return dataclasses.replace(
        example,
        name=name,
        settings={**example.settings, **horizon},
        reference_objective=reference if is_default else None,
    )
