"""Groups the constraints of a discrete-time model into those that repeat from step to step."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.environ import Block, Param, Var

from pccopt.errors import InputError
from pccopt.symbolic.evaluator import column
from pccopt.symbolic.translate import Translator
from pccopt.system.catalogue import Catalogue, Entry, is_omlt
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.translated_model import Symbolic, fingerprints


class Leaf(NamedTuple):
    """A named quantity at a step. That is None for a constant, and for what has no time index."""

    name: str
    step: int | None


@dataclass(eq=False)
class Family:
    """Constraints that are the same but for a shift in time.

    Attributes:
        name: Of the first.
        form: A residual or an inequality's signature, in the symbols of `leaves`.
        leaves: Their steps count from the constraint's own: that of its latest unknown.
        members: The constraints by their own step.
    """

    name: str
    form: Symbolic
    leaves: list[Leaf]
    is_equality: bool
    members: dict[int | None, Entry] = field(default_factory=dict)

    @property
    def span(self) -> int:
        """How many steps it looks back."""
        return -min(0, 0, *(leaf.step or 0 for leaf in self.leaves))

    @property
    def steps(self) -> list[int]:
        return sorted(step for step in self.members if step is not None)

    @property
    def constraint(self) -> Entry:
        return next(iter(self.members.values()))


class StepTranslator(Translator):
    """Gives each entry one symbol for each step. A constant has one for all.

    An unknown without a time index counts as one of the step `unindexed`, if that is given.
    """

    def __init__(self, parsed: ParsedModel, unindexed: int | None = None) -> None:
        super().__init__()
        self._unindexed = unindexed
        self._parsed, self.steps = parsed, {at: k for k, at in enumerate(parsed.catalogue.time)}
        self._symbols: dict[Leaf, Symbolic] = {}
        self._leaves: dict[int, Leaf] = {}
        self._is_constant: dict[str, bool] = {}

    def is_constant(self, name: str) -> bool:
        if name not in self._is_constant:
            by_time, first = self._parsed.catalogue.entries[name], self._parsed.catalogue.first
            later = [entry for at, entry in by_time.items() if at != first] or by_time.values()
            given = all(not entry.is_variable_type() or entry.fixed for entry in later)
            self._is_constant[name] = given and name not in self._parsed.conditions
        return self._is_constant[name]

    def is_unknown(self, name: str) -> bool:
        return not (name in self._parsed.conditions or self.is_constant(name))

    def leaf_of(self, entry: Entry) -> Leaf:
        name, at = self._parsed.catalogue.register(entry)
        if at is None:
            return Leaf(name, self._unindexed if self.is_unknown(name) else None)
        return Leaf(name, None if self.is_constant(name) else self.steps[at])

    def symbol(self, leaf: Entry) -> Symbolic:
        return self._symbol_of(self.leaf_of(leaf))

    def _symbol_of(self, leaf: Leaf) -> Symbolic:
        if leaf not in self._symbols:
            self._symbols[leaf] = casadi.SX.sym("leaf")
            self._leaves[self._symbols[leaf].element_hash()] = leaf
        return self._symbols[leaf]

    def leaves_in(self, expression: Symbolic) -> list[Leaf]:
        return [self._leaves[each.element_hash()] for each in casadi.symvar(expression)]

    def replaced(self, expression: Symbolic, replacement: Callable[[Leaf], Symbolic]) -> Symbolic:
        leaves = self.leaves_in(expression)
        old, new = column(map(self._symbol_of, leaves)), column(map(replacement, leaves))
        return casadi.substitute(expression, old, new)

    def _form(self, constraint: Entry) -> Symbolic:
        lower, body, upper = constraint.to_bounded_expression()
        filled = (-np.inf if lower is None else lower, body, np.inf if upper is None else upper)
        try:
            lower, body, upper = map(self, filled)
        except InputError as error:
            raise InputError(f"{constraint.name} is not supported: {error}") from None
        return body - upper if constraint.equality else casadi.fmax(lower - body, body - upper)

    def families(self, constraints: Iterable[Entry]) -> list[Family]:
        """A constraint's own index does not matter, so any rule or loop may have stated it."""
        by_step: dict[int | None, list[tuple[Entry, Symbolic]]] = defaultdict(list)
        for constraint in constraints:
            form = self._form(constraint)
            timed = [leaf for leaf in self.leaves_in(form) if leaf.step is not None]
            unknown = [leaf for leaf in timed if self.is_unknown(leaf.name)]
            step = max((leaf.step or 0 for leaf in unknown or timed), default=None)
            by_step[step].append((constraint, form))
        stated, forms = [], []
        for step, own in by_step.items():

            def shifted(leaf: Leaf, by: int = step or 0) -> Symbolic:
                return self._symbol_of(leaf if leaf.step is None else Leaf(leaf[0], leaf.step - by))

            stated += [(step, constraint) for constraint, _ in own]
            forms += casadi.vertsplit(self.replaced(column(form for _, form in own), shifted))
        found: dict[Any, Family] = {}
        for (step, constraint), form, key in zip(stated, forms, fingerprints(forms), strict=True):
            if key not in found:
                name = self._parsed.catalogue.locate(constraint)[0]
                found[key] = Family(name, form, self.leaves_in(form), constraint.equality)
            found[key].members.setdefault(step, constraint)
        return list(found.values())


def adopt_step_sets(catalogue: Catalogue, listed: Iterable[Any]) -> None:
    """Take a set as time too if it has the same members, or lacks only one end.

    It must index a block, a free variable or one of these inputs, and never stand beside time.
    """
    model, steps = catalogue.model, list(catalogue.time)
    named = [model.find_component(e) if isinstance(e, str) else e for e in listed]
    indexed = [e for e in model.component_objects((Block, Var, Param)) if e.is_indexed()]
    factors = [list(each.index_set().subsets(expand_all_set_operators=False)) for each in indexed]

    # With two members, the same set is as likely to number the inputs.
    alike = [steps[:-1], steps[1:], *[steps] * (len(steps) > 2)]

    def may_be_timed(component: Any) -> bool:
        parent = component.parent_block()
        return catalogue.time_position(component) is None and (
            parent is model or (not is_omlt(parent) and may_be_timed(parent.parent_component()))
        )

    def is_alone(factor: Any) -> bool:
        shared = (own for own in factors if any(each is factor for each in own))
        return all(sum(e is factor or catalogue.is_time(e) for e in own) == 1 for own in shared)

    for component, own in zip(indexed, factors, strict=True):
        is_free = component.ctype is Var and not all(each.fixed for each in component.values())
        is_wanted = is_free or component.ctype is Block or any(component is e for e in named)
        for factor in own if is_wanted and may_be_timed(component) else ():
            if factor.isfinite() and list(factor) in alike and is_alone(factor):
                catalogue.add_time(factor)
