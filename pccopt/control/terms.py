"""The expressions of the objective and the constraints, which are built once."""

import copy
import hashlib
from collections.abc import Sequence
from typing import Self

import casadi
import numpy as np

from pccopt.arrays import Array, Indices, all_finite
from pccopt.control.interior_points import InteriorPoints, radau_quadrature
from pccopt.control.limits import Inequality
from pccopt.copying import SharedByCopies
from pccopt.errors import InputError
from pccopt.symbolic.nodes import read_nodes
from pccopt.system.equations import Equations
from pccopt.system.outputs import Outputs
from pccopt.system.translated_model import Symbolic

COUNTED = "sample counts"
FINAL = "sample is final"
_FEATURES = {"end": "terminal_constraints", "points": "point_constraints"}


class Terms(SharedByCopies):
    """`stage` gives each limited quantity, named in `names`, and last the sample's smooth cost.

    A problem's own terms are those `on_grid`. There, a limit at the collocation points has one more
    inequality and one more value for each `interior` point. `stage` knows only a sample's end, so
    it repeats the values there in those columns: they serve for scales, and in a steady state.

    Attributes:
        stated: The terms without those copies, whose inequalities and values come first in these.
        stated_of: For each inequality, the stated one that it is, or is a copy of.
        times: For each inequality, when it holds, as a share of the sample.
        shares: For each inequality, its share of the stated one's penalty.
    """

    interior: InteriorPoints | None = None

    def __init__(
        self,
        equations: Equations,
        cost: Symbolic,
        terminal_cost: Symbolic,
        inequalities: Sequence[Inequality],
    ) -> None:
        parsed, moving = equations.parsed, {*equations.names, *equations.input_names}
        self.inequalities = [
            each._replace(
                name=f"{each.name} - {each.bound_name}",
                quantity=each.quantity - each.bound,
                bound=casadi.SX(0),
            )
            if moving & {*parsed.names_in(each.bound)}
            else each
            for each in inequalities
        ]
        quantities: dict[str, Symbolic] = {}
        for inequality in self.inequalities:
            if not casadi.is_equal(
                quantities.setdefault(inequality.name, inequality.quantity), inequality.quantity, 20
            ):
                raise InputError(
                    f"two constrained quantities are called {inequality.name}; rename one"
                )
        self.names = tuple(quantities)
        places = {name: i for i, name in enumerate(self.names)}
        self._tabulate(np.array([places[each.name] for each in self.inequalities], dtype=int))
        self.features = frozenset(
            _FEATURES[each.at] for each in self.inequalities if each.at in _FEATURES
        )
        self.stage_cost = cost
        self.has_cost = not (cost.is_constant() and terminal_cost.is_constant())
        counted, final = parsed.symbol(COUNTED), parsed.symbol(FINAL)
        total = casadi.if_else(counted, cost, 0) + casadi.if_else(final, terminal_cost, 0)
        self.stage = Outputs(equations, [*quantities.values(), total])
        levels = [
            *(each.bound for each in self.inequalities),
            *(each.price for each in self.inequalities),
        ]
        self.levels = Outputs(equations, levels)
        self.parameters = tuple(n for n in self.stage.constants if n not in (COUNTED, FINAL))
        self.parameter_places = [self.stage.constants.index(name) for name in self.parameters]
        self.stated, self.stated_of = self, np.arange(len(self.inequalities))
        self.times = self.shares = np.ones(len(self.inequalities))
        # A quantity of the inputs and disturbances alone is constant within a sample.
        self.at_points = [
            i
            for i, each in enumerate(self.inequalities)
            if each.at == "points" and {*equations.names} & {*parsed.names_in(each.quantity)}
        ]
        self._on_grids: dict[tuple[int, int], Terms] = {}

    def _tabulate(self, output_of: Indices) -> None:
        self.output_of = output_of
        self.signs = np.array([each.sign for each in self.inequalities])
        self.limit_scales = np.array([each.scale for each in self.inequalities])
        self.hard, self.quiet, self.in_cost = (
            np.array([each.kind == kind for each in self.inequalities], dtype=bool)
            for kind in ("hard", "quiet", "cost")
        )
        self.terminal = np.array([each.at == "end" for each in self.inequalities], dtype=bool)
        # For the few numbers that each step works out for each inequality, lists beat arrays.
        self.outputs_and_scales: list[tuple[int, float]] = list(
            zip(self.output_of.tolist(), self.limit_scales.tolist(), strict=True)
        )
        self.hard_places: list[int] = np.flatnonzero(self.hard).tolist()
        self.has_scales = all_finite(self.limit_scales)

    def on_grid(self, elements: int, points: int) -> "Terms":
        """The terms for a model with these finite elements, and Radau points in each."""
        stated, grid = self.stated, (elements, points)
        if not stated.at_points or elements * points == 1:
            return stated
        if grid not in stated._on_grids:
            stated._on_grids[grid] = stated._with_interior_points(elements, points)
        return stated._on_grids[grid]

    def _with_interior_points(self, elements: int, points: int) -> Self:
        (times, weights), terms = radau_quadrature(elements, points), copy.copy(self)
        outputs, place_of = np.unique(self.output_of[self.at_points], return_inverse=True)
        inside, first = np.arange(len(times) - 1), len(self.names)
        copies = np.tile(outputs, len(inside)).tolist()
        terms.interior = InteriorPoints(
            self.stage.selected(outputs.tolist()), times[:-1], slice(first, first + len(copies))
        )
        terms.stage = self.stage.selected([*range(first), *copies, first])
        terms.names += tuple(f"{self.names[i]} at point {j + 1}" for j in inside for i in outputs)
        terms.stated_of = np.append(self.stated_of, np.tile(self.at_points, len(inside)))
        terms.inequalities = [self.inequalities[i] for i in terms.stated_of]
        columns = first + np.add.outer(len(outputs) * inside, place_of)
        terms._tabulate(np.append(self.output_of, columns))
        point_of = np.append(np.full(len(self.signs), -1), inside.repeat(len(self.at_points)))
        # A hard limit's exact penalty must exceed its multiplier, which may lie at a single point.
        is_shared = np.isin(terms.stated_of, self.at_points) & ~terms.hard
        terms.times, terms.shares = times[point_of], np.where(is_shared, weights[point_of], 1.0)
        return terms

    def values(self, points: Array, inside: Array | None) -> Array:
        """At the stage's `points`, with the states that it uses at any `interior` points."""
        at_ends = self.stated.stage.values.each(points)
        if self.interior is None:
            return at_ends
        assert inside is not None
        return self.interior.joined(at_ends, self.interior.points(inside, points))

    def fingerprint(self, *, serialised: bool = False) -> str:
        """Tells these terms from others, in the record of a run.

        It hashes the expression graphs. Release 2 hashed them as `serialised` by CasADi, in a
        format that changes with CasADi's version.
        """
        functions = [each.values.function for each in (self.stage, self.levels)]
        graphs = [f.serialize() if serialised else [*map(tuple, read_nodes(f))] for f in functions]
        places = [each.at for each in self.inequalities] if self.features else ""
        return hashlib.sha256(f"{graphs}{self.signs}{self.hard}{places}".encode()).hexdigest()[:16]
