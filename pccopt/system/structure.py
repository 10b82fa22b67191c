"""Structural analysis: matches equations to unknowns, and solves for the derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csgraph

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.integrate.pivots import blocks_by_level, cheapest_matching, smallness
from pccopt.symbolic.evaluator import Linearisation, column, pattern_of
from pccopt.system.index_reduction import reduce_index
from pccopt.system.parsed_model import Equation, ParsedModel
from pccopt.system.translated_model import Symbolic


def listing(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


class Explicit(NamedTuple):
    """The semi-explicit form: the differential states' rates, then the algebraic residuals."""

    states: list[str]
    residuals: Symbolic
    rates: dict[str, Symbolic]  # of each derivative that is not an unknown of its own


class Implicit:
    """The fully implicit DAE as written: in derivatives, algebraic states, states and the rest.

    A point holds a value for each of `names`, in that order.
    """

    def __init__(self, parsed: ParsedModel) -> None:
        self.parsed = parsed
        self._assemble()
        if (high_index := self._check_matching()) is not None:
            message, surplus = high_index
            if parsed.is_discrete or not reduce_index(parsed, surplus):
                raise InputError(message)
            self._assemble()
            if self._check_matching() is not None:
                raise InputError(message)

    def _assemble(self) -> None:
        parsed = self.parsed
        self.unknowns = [*parsed.rates.values(), *parsed.algebraic]
        self.variables = [*self.unknowns, *parsed.rates]
        self.names = [
            *self.variables, *parsed.conditions, *parsed.parameters, *parsed.start_parameters
        ]  # fmt: skip
        self.equations = [
            each for each in self._without_zero_rates(parsed.equations) if self._is_needed(each)
        ]
        self.initial = self._without_zero_rates(parsed.initial)
        self._residuals = column(each.residual for each in self.equations)
        point = parsed.symbols(self.names)
        everything = column([self._residuals, *(each.residual for each in self.initial)])
        self.linearise = Linearisation([point], everything, point)

    def _without_zero_rates(self, equations: list[Equation]) -> list[Equation]:
        zero_rates = self.parsed.symbols(self.parsed.zero_rates)
        if not (equations and zero_rates.numel()):
            return equations
        residuals = casadi.substitute(
            column(each.residual for each in equations), zero_rates, 0 * zero_rates
        )
        return [each._replace(residual=residuals[i]) for i, each in enumerate(equations)]

    def _is_needed(self, equation: Equation) -> bool:
        """False for an equation among constants that holds, as an Arc between fixed ports gives."""
        parsed, names = self.parsed, self.parsed.names_in(equation.residual)
        if not set(names) <= set(parsed.parameters):
            return True
        symbols, values = parsed.symbols(names), np.array([parsed.entry(n).value for n in names])
        residual, jacobian = Linearisation([symbols], equation.residual, symbols)(values)
        return not abs(residual[0]) <= 1e-8 * (abs(jacobian) @ np.abs(values))[0]

    def square(self, jacobian: Any) -> Any:
        """The block of a Jacobian that belongs to the equations and the unknowns."""
        return jacobian[: len(self.equations), : len(self.unknowns)]

    def _check_matching(self) -> tuple[str, list[Equation]] | None:
        """Reject a structurally singular model. A high index gives a message and its equations."""
        pattern = self.square(self.linearise.pattern)
        matched = csgraph.maximum_bipartite_matching(pattern.tocsr())
        if pattern.shape[0] == pattern.shape[1] and (matched >= 0).all():
            return None
        from pyomo.contrib.incidence_analysis.dulmage_mendelsohn import dulmage_mendelsohn

        rows, columns = dulmage_mendelsohn(pattern.tocoo())
        surplus = sorted([*rows.unmatched, *rows.overconstrained], key=lambda i: pattern[[i]].nnz)
        free = [*columns.unmatched, *columns.underconstrained]
        single_time = [self.equations[i].name for i in surplus if self.equations[i].single_time]
        equations = listing([self.equations[i].name for i in surplus])
        variables = listing(self._likeliest_free(free))
        on_states = self.linearise.pattern[surplus][:, len(self.unknowns) : len(self.variables)]
        if surplus and free and on_states.nnz:
            remedy = "differentiate that constraint in time"
            if self.parsed.is_discrete:
                remedy = "eliminate a state with that constraint"
            message = (
                f"the model's index is above 1: {equations} must hold among the states, and no "
                f"equation gives {variables}; {remedy}"
            )
            return message, [self.equations[i] for i in surplus]
        if single_time:
            raise InputError(
                f"{listing(single_time)} holds at one time only, and is one equation too many; "
                "deactivate it, and give the controller a Limit or a terminal cost in its place"
            )
        faults = []
        if free:
            faults.append(
                f"the model has {len(columns.unmatched)} more variable(s) than equations (degrees "
                f"of freedom), among {variables}; fix that variable at all times, list it as an "
                "input or a disturbance, or add its equation"
            )
        if surplus:
            faults.append(
                f"the model has {len(rows.unmatched)} equation(s) too many, among {equations}; "
                "deactivate one, or free a variable in it"
            )
        raise InputError(". Also, ".join(faults))

    def _likeliest_free(self, columns: list[int]) -> list[str]:
        """Sort by suspicion: first those that no equation defines explicitly, derivatives last."""
        names = [self.unknowns[i] for i in sorted(columns)]
        jacobian = casadi.jacobian(self._residuals, self.parsed.symbols(names))
        entries = zip(pattern_of(jacobian.sparsity())[1], jacobian.nonzeros(), strict=True)
        defined = {names[j] for j, entry in entries if entry.is_one() or entry.is_minus_one()}
        rates = set(self.parsed.rates.values())
        return sorted(names, key=lambda name: (name in rates, name in defined))

    def matching(self, point: Array) -> Indices:
        """For each unknown, the equation that determines it most strongly at this point."""
        square = self.square(self.linearise(point)[1]).tocoo()
        return cheapest_matching(square, smallness(square.data[None]))

    def explicit(self, point: Array) -> Explicit:
        """Solve for each derivative that appears linearly in its equation, and in no cycle.

        Any other derivative becomes an algebraic state, so no formulation is excluded.
        """
        parsed, count = self.parsed, len(self.parsed.rates)
        rows = self.matching(point).tolist()
        rates, ordered = parsed.symbols(self.unknowns[:count]), self._residuals[rows]
        mass = casadi.jacobian(ordered[:count], rates)
        nonlinear = casadi.which_depends(ordered[:count], rates, 2, True)
        coupling = self.square(self.linearise.pattern)[rows[:count]][:, :count]
        solved = [
            int(block[0])
            for level in blocks_by_level(coupling)
            for block in level
            if len(block) == 1 and not nonlinear[block[0]]
        ]
        unknown = column(rates[i] for i in solved)
        rest = casadi.substitute(ordered[:count], unknown, 0 * unknown)
        found: dict[int, Symbolic] = {}
        coupling = coupling.tocsr()
        for i in solved:
            earlier = coupling.indices[coupling.indptr[i] : coupling.indptr[i + 1]].tolist()
            known = sum(mass[i, j] * found[j] for j in earlier if j in found)
            found[i] = (rest[i] + known) / -mass[i, i]
        kept = [i for i in range(len(rows)) if i not in found]
        kept.sort(key=lambda i: i < count)
        algebraic = casadi.substitute(
            column(ordered[i] for i in kept), unknown, column(found[i] for i in solved)
        )
        return Explicit(
            [*parsed.rates, *(self.unknowns[i] for i in kept)],
            casadi.cse(column([*(found.get(i, rates[i]) for i in range(count)), algebraic])),
            {self.unknowns[i]: rate for i, rate in found.items()}
            | dict.fromkeys(parsed.zero_rates, casadi.SX(0)),
        )
