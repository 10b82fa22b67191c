"""Transfers solutions and duals between an Nlp and Pyomo's variables, suffixes and results."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution

from pccopt.pyomo_solver.nlp import PrimalDual
from pccopt.symbolic.components import import_suffixes, is_kernel, suffix_reader
from pccopt.symbolic.hooks import validated_blocks
from pccopt.symbolic.pyomo_rows import PyomoRows

_SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


def given_duals(source: PyomoRows) -> PrimalDual:
    """The duals for a warm start from the model's suffixes, with zero where there are none."""

    def read(name: str, components: list[Any]) -> Any:
        value_of = suffix_reader(source.model, name, 0.0)
        return np.array([value_of(each) or 0.0 for each in components], dtype=float)

    of_bounds = (read(name, source.variables) for name in ("ipopt_zL_in", "ipopt_zU_in"))
    return PrimalDual(np.empty(0), read("dual", source.constraints), *of_bounds)


class Iterate(NamedTuple):
    """Where a solve ended, whether it converged or not."""

    source: PyomoRows
    found: PrimalDual
    objective: float | None = None  # at a solution, if the model has one

    def within(self, source: PyomoRows) -> "Iterate":
        """Without the variables and constraints that a relaxation of kinks has added."""
        places = {id(each): i for i, each in enumerate(self.source.variables)}
        own = [places[id(each)] for each in source.variables]
        values, duals, *of_bounds = self.found
        rows = len(source.constraints)
        found = PrimalDual(values[own], duals[:rows], *(each[own] for each in of_bounds))
        return Iterate(source, found, self.objective)

    def primals(self) -> Iterator[tuple[Any, float]]:
        return zip(self.source.variables, self.found.values.tolist(), strict=True)

    def suffix_values(self, name: str) -> Iterator[tuple[Any, float]]:
        """As AMPL has them: the objective's derivative in each right-hand side or bound.

        The reduced cost, `rc`, is that of whichever bound has the larger one.
        """
        _, duals, lower, upper = self.found
        if name == "dual":
            return zip(self.source.constraints, duals.tolist(), strict=True)
        larger = np.where(np.abs(upper) > np.abs(lower), upper, lower)
        numbers = {"ipopt_zL_out": lower, "ipopt_zU_out": upper, "rc": larger}[name]
        return zip(self.source.variables, numbers.tolist(), strict=True)

    def load(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        self.source.store(self.found.values)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self.load_suffixes()

    def load_suffixes(self, *others: str) -> None:
        """Fill the suffixes that IPOPT's executable does, and these others."""
        for name, suffix in import_suffixes(self.source.model):
            if name in (*_SUFFIXES, *others):
                suffix.clear()
                suffix.update(self.suffix_values(name))

    def audit(self) -> None:
        """Let pccopt's blocks validate the solution, once it is loaded."""
        for block in validated_blocks(self.source.model):
            block.validate_solution()

    def as_solution(self) -> Any:
        solution = Solution()
        solution._cuid = False
        for variable, number in self.primals():
            solution.variable[variable.name] = {"Value": number}
        for name in _SUFFIXES:
            for component, number in self.suffix_values(name):
                if name == "dual":
                    solution.constraint[component.name] = {"Dual": number}
                else:
                    solution.variable[component.name][name] = number
        if is_kernel(self.source.model):  # its `load_solution` does not look names up
            solution.symbol_map = SymbolMap()
            parts = [*self.source.variables, *self.source.constraints]
            solution.symbol_map.addSymbols([(each, each.name) for each in parts])
        return solution
