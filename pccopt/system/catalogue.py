"""An index of a Pyomo model's variables, parameters and expressions, by name and time."""

import copy
import functools
from collections.abc import Iterator
from typing import Any, Self, TypeAlias

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.set import SetData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.environ import Any as AnyIndex
from pyomo.environ import ConcreteModel, Constraint, Expression, Param, Var

from pccopt.arguments import described
from pccopt.errors import InputError
from pccopt.symbolic.components import is_kernel
from pccopt.symbolic.integrals import current_entry

# Pyomo has no types to check against, so these say in words what is meant.
Block: TypeAlias = Any  # a model, or a block of one
Entry: TypeAlias = Any  # one variable, parameter, named expression or constraint
Time: TypeAlias = float | None  # None for what does not depend on time
_QUANTITIES = (Var, DerivativeVar, Param, Expression, Integral)


class Catalogue:
    """A name is the path to an entry with its indices, except time: `column.holdup.CO2.3`.

    It has no commas, so it can head a CSV column. `first` is the time of the initial state.
    """

    _added: Block = None

    def __init__(self, model: Block, time: Any) -> None:
        if is_kernel(model):
            raise InputError("a system needs a Pyomo.DAE model, which pyomo.kernel cannot state")
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"the model must be a Pyomo model or block, not {model!r:.60}")
        if not isinstance(time, SetData) or time.model() is not model.model():
            raise InputError(
                "time must be a ContinuousSet of the model or, for discrete time, an ordered Set "
                f"of it, and {time!s:.60} is not"
            )
        if not model.is_constructed():
            raise InputError(f"{model.name} is abstract; pass the result of create_instance()")
        if is_discrete_time(time) and not (
            time.isfinite() and time.isordered() and time.dimen == 1 and len(time) > 1
        ):
            raise InputError(
                f"discrete time must be a finite, ordered Set of at least two single members, and "
                f"{time.name} is not"
            )
        self.model, self.time, self.first = model, time, time.first()
        self.entries: dict[str, dict[Time, Entry]] = {}
        self._roots: list[Block] = []
        self._times: list[Any] = []
        self._time_positions: dict[int, int | None] = {}
        self.include(model, time)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_time_positions": {}}

    def include(self, model: Block, time: Any) -> None:
        """Register the entries of a model, or those that a copy of it has in addition."""
        self._roots += [model, model.model()]
        self._times.append(time)
        for component in model.component_objects(_QUANTITIES):
            if not component.is_reference() and getattr(component, "mutable", True):
                # Asking a parameter for all its values would store its default in each.
                for entry in getattr(component, "sparse_values", component.values)():
                    self.register(entry)

    def register(self, entry: Entry) -> tuple[str, Time]:
        name, at = self.locate(entry)
        known: Entry = self.entries.setdefault(name, {}).setdefault(at, entry)
        if known is not entry and known.model() is entry.model():
            raise InputError(
                f"{known.name} and {entry.name} would both be called {name}; rename one"
            )
        return name, at

    def add_variable(self, name: str, guess: float | None = None) -> Entry:
        """A variable that the system needs and the user's model lacks, such as a past input."""
        if name in self.entries:
            raise InputError(
                f"the system needs the name {name} for a state that it adds; rename your component"
            )
        entry = self._own_block()._variables[name]
        entry.value, self.entries[name] = guess, {None: entry}
        return entry

    def add_constraint(self, name: str, relation: Any) -> Entry:
        """A constraint that stands in for the model's own of this name."""
        self._own_block()._constraints[name] = relation
        return self._added._constraints[name]

    def _own_block(self) -> Block:
        if self._added is None:
            self._added = ConcreteModel()
            self._added._variables = Var(AnyIndex, dense=False)
            self._added._constraints = Constraint(AnyIndex)
        return self._added

    def add_time(self, steps: Any) -> None:
        """Take this set as time too, and name all entries afresh."""
        self._times.append(steps)
        self.entries, self._time_positions = {}, {}
        self.include(self.model, self.time)

    def with_time(self, time: Any) -> Self:
        """A catalogue that also recognises this time set, of a copy of the model."""
        extended = copy.copy(self)
        extended._times, extended._time_positions = [*self._times, time], {}
        return extended

    def is_time(self, indexing_set: Any) -> bool:
        return any(indexing_set is each for each in self._times)

    def time_position(self, component: Any) -> int | None:
        """The position of time among the component's indices, or None."""
        if id(component) not in self._time_positions:
            factors = []
            if component.is_indexed():
                factors = list(component.index_set().subsets(expand_all_set_operators=False))
            if any(factor.isfinite() and not len(factor) for factor in factors):
                factors = []  # it has no entries, and an empty set has no dimension
            found = [i for i, factor in enumerate(factors) if self.is_time(factor)]
            sizes = [factor.dimen for factor in factors[: found[0]]] if found else []
            if len(found) > 1 or not all(isinstance(size, int) for size in sizes):
                raise InputError(
                    f"{component.name} must have time exactly once among its indices, at a fixed "
                    "position"
                )
            self._time_positions[id(component)] = sum(sizes) if found else None
        return self._time_positions[id(component)]

    def locate(self, entry: Entry) -> tuple[str, Time]:
        if self._added is not None and entry.parent_block() is self._added:
            return entry.index(), None
        words: list[str] = []
        at, part = None, entry
        while not any(part is root for root in self._roots):
            if part is None:
                raise InputError(f"{entry.name} is not part of the model")
            component = part.parent_component()
            index = list(indices_of(part))
            if (place := self.time_position(component)) is not None:
                at = index.pop(place)
            elif component.local_name == "layer" and is_omlt(part.parent_block()):
                # OMLT indexes layers by their addresses, which differ between blocks and runs.
                index = [component.index_set().ord(index[0]) - 1]
            words[:0] = [component.local_name, *map(str, index)]
            part = component.parent_block()
        return ".".join(words), at

    def time_of(self, expression: Any) -> Time:
        """The time of the first variable or parameter that has one."""
        # Without a cache, a named expression is walked again wherever it is used.
        variables = functools.partial(identify_variables, named_expression_cache={})
        for find in (variables, identify_mutable_parameters):
            for leaf in find(expression):
                if hasattr(leaf, "parent_component") and (at := self.locate(leaf)[1]) is not None:
                    return at
        return None

    def members(self, given: Any) -> dict[str, dict[Time, Entry]]:
        """What a name, a component, a slice or one entry stands for. Empty for anything else."""
        if isinstance(given, str):
            names = [given] if given in self.entries else list(self._within(given))
        elif isinstance(given, IndexedComponent_slice) or hasattr(given, "parent_component"):
            names = [self.register(entry)[0] for entry in _entries(given)]
        else:
            names = []
        return {name: self.entries[name] for name in names}

    def name_of(self, given: Any, what: str) -> str:
        """The one name that a component, an entry or a slice stands for. Text stays as it is."""
        if isinstance(given, str):
            return given
        names = list(self.members(given))
        if len(names) != 1:
            found = f"{given} has {len(names)}" if names else f"not {described(given)}"
            raise InputError(f"{what} must be one name or one component of the model; {found}")
        return names[0]

    def _within(self, component_name: str) -> Iterator[str]:
        for name, by_time in self.entries.items():
            if name.startswith(f"{component_name}."):
                local = next(iter(by_time.values())).parent_component().local_name
                if local in component_name.split("."):
                    yield name


def is_omlt(block: Block) -> bool:
    return type(block).__module__.startswith("omlt.")


def is_discrete_time(time: Any) -> bool:
    return isinstance(time, SetData) and not isinstance(time, ContinuousSet)


def indices_of(entry: Entry) -> tuple[Any, ...]:
    if not entry.parent_component().is_indexed():
        return ()
    index = entry.index()
    return index if isinstance(index, tuple) else (index,)


def _entries(given: Any) -> Iterator[Entry]:
    for part in given if isinstance(given, IndexedComponent_slice) else [given]:
        component = part.parent_component() if hasattr(part, "parent_component") else None
        if component is None or not getattr(component, "mutable", True):
            raise InputError(f"{given} is constant; declare it with mutable=True")
        if component.ctype not in _QUANTITIES:
            raise InputError(
                f"{part.name} is a {component.ctype.__name__}; give a variable, a mutable "
                "parameter or an expression"
            )
        yield from part.values() if part.is_indexed() else [current_entry(part)]
