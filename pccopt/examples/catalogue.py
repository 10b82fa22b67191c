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
_EXAMPLES: dict[str, tuple[str, float]] = {
    "van-der-pol": ("van_der_pol.example", 0.34805155),
    "quadruple-tank": ("quadruple_tank.example", 3.46700922),
    "klatt-engell": ("klatt_engell.tracking", 0.000214691496),
    "klatt-engell-economic": ("klatt_engell.economic", -40.2457335),
    "unstable-cstr": ("unstable_cstr.example", 20.0790296),
    "fed-batch": ("fed_batch.example", -1.43917149),
    "cart-pendulum": ("cart_pendulum.example", 1748.30481),
    "unicycle": ("unicycle.example", 4.33630839),
    "economic-cstr": ("economic_cstr.example", -1.71993374),
    "hybrid-fermenter": ("hybrid_fermenter.example", -4.12337435),
    "polymerisation": ("polymerisation.example", -968.589056),
    "chain-of-masses": ("chain_of_masses.example", 10.9014405),
    "distillation": ("distillation.example", 0.795578029),
    "paper": ("capture_plants.paper", 0.273372493),
    "vessel": ("capture_plants.vessel", 0.218882207),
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
        The example. Its reference optimum is kept only if the options have their default values.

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
    horizon = {key: as_integer(value, key) for key, value in options.items() if key not in own}
    example: Example = pose(**{key: options[key] for key in own if key in options})
    defaults = {"hold": 1, **example.settings, **own}
    is_default = all(value == defaults[key] for key, value in options.items())
    return dataclasses.replace(
        example,
        name=name,
        settings={**example.settings, **horizon},
        reference_objective=reference if is_default else None,
    )
