"""The examples by name, with their reference optima."""

import dataclasses
import importlib
import inspect
from typing import Any, Literal

from pccopt.arguments import as_integer
from pccopt.errors import InputError, suggest
from pccopt.examples.example import Example
from pccopt.settings import check_choice

# The function that builds each example, and the optimal objective of its first problem, as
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
    """List the names that `load` accepts, with the small problems first.

    Args:
        task: `"control"` lists the examples that have a controller. `"estimation"` lists the
            examples that have only an estimator.

    Returns:
        The names. docs/gallery/index.md has a page for each example.

    Raises:
        InputError: `task` is neither of these.
    """
    check_choice(task, ("control", "estimation"), "task")
    return tuple(_EXAMPLES if task == "control" else _ESTIMATION_EXAMPLES)


def _horizon(options: dict[str, Any]) -> dict[str, Any]:
    """Validate `moves` and `hold`. A list for `hold` sets the number of control intervals."""
    checked: dict[str, Any] = {}
    if isinstance(options.get("hold"), list | tuple):
        holds = [as_integer(each, "hold") for each in options.pop("hold")]
        checked = {"hold": holds, "moves": len(holds)}
    return checked | {key: as_integer(value, key) for key, value in options.items()}


def load(name: str, **options: Any) -> Example:
    """Build a standard example: its model, its control problem and its reference optimum.

    Each call builds a new model, which you may change without affecting later calls.

    Args:
        name: A name from `names()` or from `names("estimation")`.
        **options: Changes to the problem's size. Every control example takes `moves`, the number of
            control intervals, and `hold`, the samples per interval (a number or a list).
            `chain-of-masses` also takes `masses`, and `distillation` takes `stages`.

    Returns:
        The example. Its `reference_objective` is None unless all options have their default values.

    Raises:
        InputError: The name or an option is unknown, or an option is not a whole number in its
            range.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> example.system.state_names
        ('position', 'velocity')
        >>> history = pccopt.control_loop(example.controller(), 20, {"set_point": 0})
        >>> print(abs(history["position"][-1]) < 0.01)
        True
    """
    examples = _EXAMPLES | _ESTIMATION_EXAMPLES
    check_choice(name, examples, "example")
    place, reference = examples[name]
    module, function = place.split(".")
    build = getattr(importlib.import_module(f"pccopt.examples.{module}"), function)
    own = {key: each.default for key, each in inspect.signature(build).parameters.items()}
    known = ["moves", "hold", *own] if name in _EXAMPLES else [*own]
    for key in options:
        if key not in known:
            raise InputError(f"the example {name} has no option {key!r}; {suggest(key, known)}")
    horizon = _horizon({key: value for key, value in options.items() if key not in own})
    example: Example = build(**{key: options[key] for key in own if key in options})
    defaults = {"hold": 1, **example.settings, **own}
    is_default = all(value == defaults[key] for key, value in (options | horizon).items())
    return dataclasses.replace(
        example,
        name=name,
        settings={**example.settings, **horizon},
        reference_objective=reference if is_default else None,
    )
