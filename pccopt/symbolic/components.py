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


def unsupported_components(model: Any, *also_supported: type) -> Iterator[Any]:
    """The active components that are neither an objective nor a constraint, but state something."""
    supported = (Block, Constraint, Objective, Suffix, Port, *also_supported)
    for component in model.component_objects(active=True):
        switchable = isinstance(component, ActiveComponent) and component.ctype not in supported
        if switchable and any(entry.active for entry in component.values()):
            yield component


def active_rows(model: Any) -> tuple[Any, list[Any]]:
    """The objective or None, and the constraints."""
    if is_kernel(model):
        refused = [(e, type(e)) for e in model.components() if e.ctype not in _KERNEL_TYPES]
        found = [model.components(kind) for kind in (IObjective, IConstraint)]
    else:
        for rate in model.component_objects(DerivativeVar, active=True):
            raise InputError(f"{rate.name} is a derivative; discretise the model first")
        refused = [(each, each.ctype) for each in unsupported_components(model)]
        found = [model.component_data_objects(k, active=True) for k in (Objective, Constraint)]
    for component, kind in refused:
        raise InputError(
            f"{component.name} is an active {kind.__name__}; expand, transform or deactivate it"
        )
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
