"""What controllers and problems show of themselves in a terminal and in a notebook."""

import itertools
from typing import Any

from pccopt.control.limits import Inequality
from pccopt.control.terms import Terms
from pccopt.display import Displayed, Table, assignments, listed


class DisplayedController(Displayed):
    def _facts(self: Any) -> dict[str, Any]:
        model, holds = self.model, self.holds
        hold = holds[0] if len(set(holds)) == 1 else listed(map(str, holds))
        has_repr = type(self.solver).__repr__ is not object.__repr__
        return {
            "model": type(model).__name__,
            "inputs": listed(model.input_names),
            "horizon": f"{self.horizon_samples} samples of {model.sample:g}",
            "moves": self.moves,
            "hold": None if hold == 1 else hold,
            "constant inputs": listed(itertools.compress(model.input_names, self._is_constant)),
            "uncertain": listed(self._uncertainty.names),
            "limits": _labels(self.terms),
            "solver": repr(self.solver) if has_repr else type(self.solver).__name__,
        }

    def _details(self: Any) -> Table:
        return _limits(self.terms)


class DisplayedProblem(Displayed):
    def _facts(self: Any) -> dict[str, Any]:
        model, scenarios = self.model, len(self.probabilities)
        return {
            "sample": self.sample,
            "start": assignments(dict(zip(model.differential_names, self.start, strict=False))),
            "inputs": listed(model.input_names),
            "horizon": f"{len(self.move_of)} samples of {model.sample:g}",
            "moves": self.move_of[-1] + 1,
            "scenarios": scenarios if scenarios > 1 else None,
            "limits": _labels(self.costs.terms),
            "initial guess": "warm" if self.warm else "cold",
        }

    def _details(self: Any) -> Table:
        return _limits(self.costs.terms)


def _stated(terms: Terms) -> list[Inequality]:
    return [each for each in terms.stated.inequalities if each.kind != "cost"]


def _labels(terms: Terms) -> str:
    return listed(dict.fromkeys(each.label for each in _stated(terms)))


def _limits(terms: Terms) -> Table:
    rows = []
    for each in _stated(terms):
        penalty = float(each.price) if each.price.is_constant() else "varies"
        rows.append((each.label, *(("hard", "") if each.kind == "hard" else ("soft", penalty))))
    return Table(("limit", "kind", "penalty"), list(dict.fromkeys(rows)))
