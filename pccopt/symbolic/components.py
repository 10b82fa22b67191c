"""The objective, constraints and suffixes of a model, from `pyomo.environ` or `pyomo.kernel`."""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.suffix import ISuffix, export_suffix_generator, import_suffix_generator
from pyomo.core.kernel.variable import IVariable
from pyomo.dae import DerivativeVar
from pyomo.environ import Block, Constraint, Objective, Suffix
from pyomo.network import Port

from pccopt.errors import InputError

_KERNEL_TYPES = (IBlock, IConstraint, IExpression, IObjective, IParameter, ISuffix, IVariable)


def is_kernel(part: Any) -> bool:
    return isinstance(part, ICategorizedObject)


def _unsupported(model: Any) -> Iterator[Any]:
    """The active components that are neither an objective nor a constraint, but state something."""
    if is_kernel(model):
        yield from (each for each in model.components() if each.ctype not in _KERNEL_TYPES)
        return
    for component in model.component_objects(active=True):
        kind = component.ctype
        if kind is DerivativeVar:
            raise InputError(f"{component.name} is a derivative; discretise the model first")
        switchable = isinstance(component, ActiveComponent) and kind not in (
            Block, Constraint, Objective, Suffix, Port,
        )  # fmt: skip
        if switchable and any(entry.active for entry in component.values()):
            yield component


def active_rows(model: Any) -> tuple[Any, list[Any]]:
    """The objective or None, and the constraints."""
    for component in _unsupported(model):
        kind = type(component) if is_kernel(model) else component.ctype
        raise InputError(
            f"{component.name} is an active {kind.__name__}; expand, transform or deactivate it"
        )
    if is_kernel(model):
        found = [model.components(kind) for kind in (IObjective, IConstraint)]
    else:
        found = [
            model.component_data_objects(kind, active=True) for kind in (Objective, Constraint)
        ]
    objectives, constraints = map(list, found)
    if len(objectives) > 1:
        raise InputError(
            f"{objectives[0].name} and {objectives[1].name} are both active objectives"
        )
    return next(iter(objectives), None), constraints


def parent_of(constraint: Any) -> Any:
    return constraint.parent if is_kernel(constraint) else constraint.parent_block()


def suffix_reader(model: Any, name: str, default: float) -> Callable[[Any], Any]:
    """A function that gives a component's value in the suffixes of this name."""
    if not is_kernel(model):
        return SuffixFinder(name, default=default).find
    suffixes = [each for each in export_suffix_generator(model) if each.storage_key == name]

    def read(component: Any) -> Any:
        # A value for a list or a dict holds for its members.
        while component is not None:
            for suffix in suffixes:
                if component in suffix:
                    return suffix[component]
            component = component.parent
            if isinstance(component, IBlock):
                break
        return default

    return read


def import_suffixes(model: Any) -> list[tuple[str, Any]]:
    """The suffixes that take a solver's results, as pairs of local name and suffix."""
    if is_kernel(model):
        return [(each.storage_key, each) for each in import_suffix_generator(model)]
    suffixes = model.component_objects(Suffix, active=True)
    return [(each.local_name, each) for each in suffixes if each.import_enabled()]
