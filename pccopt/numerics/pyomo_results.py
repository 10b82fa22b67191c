"""Solutions and their duals, between an Nlp and Pyomo's variables, suffixes and results."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.staleflag import StaleFlagManager
from pyomo.environ import Suffix
from pyomo.opt import Solution

from pccopt.numerics.pyomo_nlp import Solved
from pccopt.numerics.pyomo_rows import PyomoRows


def given_duals(source: PyomoRows) -> Solved:
    """What the model's suffixes offer for a warm start, with zero where they are silent."""

    def read(name: str, components: list[Any]) -> Any:
        finder = SuffixFinder(name, default=0.0)
        return np.array([finder.find(each) or 0.0 for each in components], dtype=float)

    of_bounds = (read(name, source.variables) for name in ("ipopt_zL_in", "ipopt_zU_in"))
    return Solved(np.empty(0), read("dual", source.constraints), *of_bounds)


class Iterate(NamedTuple):
    """Where a solve ended, whether it converged or not."""

    source: PyomoRows
    found: Solved

    def within(self, source: PyomoRows) -> "Iterate":
        """Without the variables and constraints that an opening of corners has added."""
        places = {id(each): i for i, each in enumerate(self.source.variables)}
        own, (values, duals, *of_bounds) = (
            [places[id(each)] for each in source.variables],
            self.found,
        )
        rows = len(source.constraints)
        return Iterate(
            source, Solved(values[own], duals[:rows], *(each[own] for each in of_bounds))
        )

    def _duals(self) -> Iterator[tuple[str, Iterator[tuple[Any, float]]]]:
        """As AMPL has them: the objective's derivative in each right-hand side and bound."""
        for name, components, numbers in (
            ("dual", self.source.constraints, self.found.duals),
            ("ipopt_zL_out", self.source.variables, self.found.lower_duals),
            ("ipopt_zU_out", self.source.variables, self.found.upper_duals),
        ):
            yield name, zip(components, numbers.tolist(), strict=True)

    def load(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        self.source.store(self.found.values)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        suffixes = list(self.source.model.component_objects(Suffix, active=True))
        for name, pairs in self._duals():
            wanted = [s for s in suffixes if s.local_name == name and s.import_enabled()]
            entries = list(pairs) if wanted else []
            for suffix in wanted:
                suffix.clear_all_values()
                suffix.update(entries)

    def as_solution(self) -> Any:
        solution = Solution()
        solution._cuid = False
        for variable, number in zip(self.source.variables, self.found.values.tolist(), strict=True):
            solution.variable[variable.name] = {"Value": number}
        for name, pairs in self._duals():
            for component, number in pairs:
                if name == "dual":
                    solution.constraint[component.name] = {"Dual": number}
                else:
                    solution.variable[component.name][name] = number
        return solution
