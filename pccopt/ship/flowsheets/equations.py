"""A flowsheet's equations, with the ship's ledger, and with every number as a parameter."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self, cast

import casadi

from pccopt.errors import InputError, suggest
from pccopt.plant.ledger import (
    EQUIVALENT_FUEL,
    FUEL,
    MAIN_ENGINE,
    PRODUCED,
    OutputLimit,
    PaperLedger,
    StorageLedger,
)
from pccopt.plant.si import Value
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.system.equations import Equations, Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.parsed_model import ParsedModel
from pccopt.system.translated_model import Symbolic


class _Lookup:
    """What a user's function gets: each quantity by name, as a Pyomo expression."""

    def __init__(self, equations: "PlantEquations") -> None:
        self._equations = equations

    def __getitem__(self, name: str) -> Value:
        equations = self._equations
        if name in equations.named:
            return equations.named[name]
        if name not in equations.parsed.catalogue.entries:
            known = [*equations.named, *equations.parsed.catalogue.entries]
            raise InputError(f"no quantity {name!r}; {suggest(name, known)}")
        return equations.parsed.entry(name)


class PlantEquations(Equations):
    """Parameters go by their scenario keys, and quantities by their names in a trajectory too.

    Args:
        flowsheet: The plant.
        plant: Its Pyomo model, with any tank. The ledger is added to it.
        outputs: Names the model's outputs at one time.
    """

    def __init__(
        self, flowsheet: Flowsheet, plant: Any, outputs: Callable[[Any, float], Any]
    ) -> None:
        self.flowsheet, self.conditions = flowsheet, flowsheet.conditions
        conditions, kind = self.conditions, StorageLedger if flowsheet.has_tank else PaperLedger
        limits = (*flowsheet.output_limits, *flowsheet.optional_limits)
        plant.ledger = self._block = kind(conditions.inputs, flowsheet.tracked_outputs, limits)
        parsed = ParsedModel(
            plant,
            plant.time,
            conditions.inputs,
            conditions.disturbances,
            aliases=flowsheet.parameter_keys(plant),
            check_time_invariance=flowsheet.check_time_invariance,
        )
        super().__init__(
            parsed,
            flowsheet.typical_sample_s,
            fixed_scales=flowsheet.fixed_scales,
            split_steps=flowsheet.split_steps,
        )
        if not flowsheet.watches_bounds:
            self.dae = dataclasses.replace(self.dae, newton_bounds=None)

        t: Any = parsed.at
        self._given = dict(zip(conditions.keys, map(parsed.entry, conditions.names), strict=True))
        # These are no Pyomo expressions, so a user's function cannot use them.
        self._balance_errors = {
            f"{name}_balance_error": self._balance_error(name, parts)
            for name, parts in flowsheet.balances(plant, t).items()
        }
        self._derived = outputs(plant, t)
        self.derived_names = (*self._derived, *self._balance_errors)
        self._write_ledger((), itemised=EQUIVALENT_FUEL in self._derived)

    def _write_ledger(self, optional: tuple[OutputLimit, ...], itemised: bool) -> None:
        conditions, derived = self.conditions, self._derived
        values = (self._given[key] for key in conditions.input_keys)
        inputs = dict(zip(conditions.inputs, values, strict=True))
        limits = (*self.flowsheet.output_limits, *optional)
        self.ledger = self._block.terms(inputs, derived, limits, itemised)
        self._ledger_form = (optional, itemised)
        # A plant has these two as columns only where they differ from the others.
        same = {MAIN_ENGINE: derived[PRODUCED], EQUIVALENT_FUEL: derived.get(FUEL)}
        same = same if self.flowsheet.has_tank else {}
        self.named = {**self._given, **same, **derived, **self.ledger.accounts}
        self._clear_caches()

    def _clear_caches(self) -> None:
        self.outputs = functools.cache(self._outputs)
        self._with_ledger = functools.cache(self._copy_with_ledger)

    def _copy_with_ledger(self, optional: tuple[OutputLimit, ...], itemised: bool) -> Self:
        changed = copy.copy(self)
        changed._write_ledger(optional, itemised)
        return changed

    def for_periods(self, periods: Sequence[Any]) -> Self:
        """The same DAE, with the terms that the prices and limits of a scenario's periods need.

        The ledger of a scenario that needs none stays as it is, since stored runs hold its digest.
        """
        distinct = {id(each): each for each in periods}.values()
        optional = tuple(
            limit
            for limit in self.flowsheet.optional_limits
            if any(each.limits.has(limit) for each in distinct)
        )
        itemised = self.flowsheet.has_tank and (
            EQUIVALENT_FUEL in self._derived or any(each.economics.is_itemised for each in distinct)
        )
        if (optional, itemised) == self._ledger_form:
            return self
        return cast(Self, self._with_ledger(optional, itemised))

    def _balance_error(self, name: str, parts: Sequence[Value]) -> Symbolic:
        """The net inflow less the accumulation that the equations give, over a reference flow."""
        held, net_inflow, reference = (self.of_expression(part, name) for part in parts)
        split = self.dae.differential
        accumulation = casadi.jtimes(held, self.dae.states[:split], self.dae.residuals[:split])
        return casadi.fabs(net_inflow - accumulation) / reference

    def with_terms(self, *terms: Any) -> Self:
        changed = super().with_terms(*terms)
        changed._clear_caches()
        return changed

    def _outputs(self, *names: str) -> Outputs:
        return Outputs(self, [self.quantity(name, name) for name in names])

    def quantities(self, given: Quantity, role: str) -> dict[str, Symbolic]:
        if isinstance(given, str) and given in self.named:
            return {given: self.of_expression(self.named[given], given)}
        if isinstance(given, str) and given in self._balance_errors:
            return {given: self._with_terms(self._balance_errors[given])}
        return super().quantities(given, role)

    def quantity_names(self) -> Sequence[str]:
        return [*self.named, *self._balance_errors, *super().quantity_names()]

    def apply(self, rule: Callable[..., Any], role: str) -> dict[Any, Any]:
        return {self.parsed.at: rule(_Lookup(self))}
