"""The examples by name, with their reference optima."""

import dataclasses
import importlib
import inspect
from typing import Any, Literal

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
    "klatt-engell-robust": ("klatt_engell.robust", 0.000285139959),
    "polymerisation-robust": ("polymerisation.robust", -897.071234),
    "minimum-time": ("minimum_time.example", 4.0),
    "van-der-pol-blocked": ("van_der_pol.blocked", 0.355181233),
    "quadruple-tank-delayed": ("quadruple_tank.delayed", 3.93278247),
    "network-pendulum": ("network_pendulum.example", 0.0671407767),
    "offset-free": ("offset_free.example", 0.00146878952),
    "chain-of-masses": ("chain_of_masses.example", 10.9014405),
    "distillation": ("distillation.example", 0.795578029),
    "paper": ("capture_plants.paper", 0.273372493),
    "vessel": ("capture_plants.vessel", 0.218882207),
}
_ESTIMATION_EXAMPLES = {"gas-phase-reactor": ("gas_phase_reactor.example", None)}


def names(task: Literal["control", "estimation"] = "control") -> tuple[str, ...]:
    """The names that `load` takes, with the small problems first.

    Args:
        task: `control` gives the examples with a controller, and `estimation` those without one.

    Raises:
        InputError: There is no such task.
    """
    check_choice(task, ("control", "estimation"), "task")
    return tuple(_EXAMPLES if task == "control" else _ESTIMATION_EXAMPLES)


def _horizon(options: dict[str, Any]) -> dict[str, Any]:
    """The checked `moves` and `hold`. A list of holds sets the count of moves."""
    checked: dict[str, Any] = {}
    if isinstance(options.get("hold"), list | tuple):
        holds = [as_integer(each, "hold") for each in options.pop("hold")]
        checked = {"hold": holds, "moves": len(holds)}
    return checked | {key: as_integer(value, key) for key, value in options.items()}


def load(name: str, **options: Any) -> Example:
    """Build an example afresh.

    Args:
        name: One of `names()` or of `names("estimation")`.
        **options: The horizon's `moves` and `hold`, and the example's own, such as `masses`.

    Returns:
        The example. Its reference optimum is kept only if the options have their default values.

    Raises:
        InputError: There is no such example or option, or a value cannot be used.
    """
    examples = _EXAMPLES | _ESTIMATION_EXAMPLES
    check_choice(name, examples, "example")
    place, reference = examples[name]
    module, function = place.split(".")
    pose = getattr(importlib.import_module(f"pccopt.examples.{module}"), function)
    own = {key: each.default for key, each in inspect.signature(pose).parameters.items()}
    known = ["moves", "hold", *own] if name in _EXAMPLES else [*own]
    for key in options:
        if key not in known:
            raise InputError(f"the example {name} has no option {key!r}; {suggest(key, known)}")
    horizon = _horizon({key: value for key, value in options.items() if key not in own})
    example: Example = pose(**{key: options[key] for key in own if key in options})
    defaults = {"hold": 1, **example.settings, **own}
    is_default = all(value == defaults[key] for key, value in (options | horizon).items())
    return dataclasses.replace(
        example,
        name=name,
        settings={**example.settings, **horizon},
        reference_objective=reference if is_default else None,
    )
