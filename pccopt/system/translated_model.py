"""A symbol for each name of a Pyomo model, and its expressions of one time in those symbols."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import casadi

from pccopt.errors import InputError
from pccopt.process_state import under_cache_lock
from pccopt.symbolic.evaluator import column
from pccopt.symbolic.integrals import is_integral
from pccopt.symbolic.translate import Translator
from pccopt.system.catalogue import Catalogue, Entry, Time
from pccopt.system.time_invariance import VARIES, TimeInvariance

Symbolic: TypeAlias = Any  # a CasADi expression


class TimeTranslator(Translator):
    """Translates the expressions of one time point. An entry has one symbol for all times."""

    def __init__(self, parsed: "TranslatedModel", at: Time) -> None:
        super().__init__()
        self._parsed, self._at = parsed, at

    def symbol(self, leaf: Entry) -> Symbolic:
        name, at = self._parsed.catalogue.register(leaf)
        if at is not None and at != self._at:
            raise InputError(
                f"it uses {leaf.name} at another time; a system relates values at one time only, "
                "so deactivate it, or write it with a derivative"
            )
        return self._parsed.symbol(name)

    def _apply(self, node: Any, operands: list[Any]) -> Any:
        parsed, result = self._parsed, super()._apply(node, operands)
        if parsed.in_equations and is_named(node):
            is_delayed = parsed.catalogue.locate(node)[0] in parsed.in_equations
            return parsed.as_delayed(casadi.SX(result)) if is_delayed else result
        return result

    def integral_sum(self, entry: Entry) -> Any:
        parsed, integral = self._parsed, entry.parent_component()
        if parsed.catalogue.is_time(integral.get_continuousset()):
            raise InputError(
                f"{integral.name} is an Integral over time; add a state whose derivative is the "
                "integrand, or give a controller the integrand as its cost"
            )
        expression = super().integral_sum(entry)
        if self._at == parsed.at and parsed.checks_invariance:
            parsed.invariance.check_expression(entry)  # now, as its rule may add entries
        return expression


class TranslatedModel:
    """`at` is the time that the equations are taken from. See `ParsedModel` for the rest."""

    invariance: TimeInvariance
    _translator_type = TimeTranslator

    def __init__(
        self, catalogue: Catalogue, aliases: Mapping[str, str], checks_invariance: bool
    ) -> None:
        self.catalogue, self._aliases, self.checks_invariance = (
            catalogue,
            aliases,
            checks_invariance,
        )
        self.at: Time = None
        self.delayed, self.in_equations = dict[str, str](), set[str]()
        self._symbols: dict[str, Symbolic] = {}
        self._names: dict[int, str] = {}
        self._translators: dict[Time, TimeTranslator] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the caches that are keyed by memory address."""
        return vars(self) | {"_translators": {}, "_names": list(self._names.values())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._names = {self._symbols[name].element_hash(): name for name in state["_names"]}

    @under_cache_lock
    def symbol(self, name: str) -> Symbolic:
        if name not in self._symbols:
            alias = self._aliases.get(name, name)
            if alias not in self._symbols:
                self._symbols[alias] = casadi.SX.sym("leaf")
                self._names[self._symbols[alias].element_hash()] = alias
            self._symbols[name] = self._symbols[alias]
        return self._symbols[name]

    def symbols(self, names: Iterable[str]) -> Symbolic:
        return column(map(self.symbol, names))

    def names_in(self, expression: Symbolic) -> list[str]:
        return [self._names[leaf.element_hash()] for leaf in casadi.symvar(expression)]

    def entry(self, name: str) -> Entry:
        """The entry of this name at the time that the equations are taken from."""
        if name not in self.catalogue.entries:
            name = next(each for each, alias in self._aliases.items() if alias == name)
        by_time = self.catalogue.entries[name]
        return by_time[self.at] if self.at in by_time else next(reversed(by_time.values()))

    @under_cache_lock
    def translate(self, expression: Any, at: Time, owner: str) -> Symbolic:
        if at not in self._translators:
            self._translators[at] = self._translator_type(self, at)
        translator = self._translators[at]
        known = len(translator.named)
        try:
            result = translator(expression)
        except InputError as error:
            raise InputError(f"{owner} is not supported: {error}") from None
        for entry in translator.named[known:] if at == self.at and self.checks_invariance else ():
            if hasattr(entry, "parent_component") and not is_integral(entry):
                self.invariance.check_expression(entry)
        return result

    def translate_all(self, by_time: Mapping[Time, Any], owner: str) -> Symbolic:
        """Translate an expression that is given at several times, and must be the same at each."""
        times = list(by_time) if self.checks_invariance or self.at not in by_time else [self.at]
        found = [self.translate(by_time[at], at, owner) for at in times]
        if len(set(fingerprints(found))) > 1:
            raise InputError(VARIES.format(owner))
        return found[-1]

    def as_delayed(self, expression: Symbolic) -> Symbolic:
        """With each delayed input replaced by its value that reaches the process."""
        if not self.delayed:
            return expression
        inputs, states = self.symbols(self.delayed), self.symbols(self.delayed.values())
        return casadi.substitute(expression, inputs, states)


def is_named(node: Any) -> bool:
    return bool(node.is_named_expression_type() and hasattr(node, "parent_component"))


def fingerprints(expressions: Sequence[Symbolic]) -> list[Any]:
    """Hashable keys that are equal for structurally identical expressions."""
    if len(expressions) < 2:
        return [0] * len(expressions)
    merged = casadi.cse(column(expressions))
    return [
        str(float(each)) if each.is_constant() else each.element_hash()
        for each in casadi.vertsplit(merged)
    ]
