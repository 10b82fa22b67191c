"""The Lagrange multipliers of a plan's constraints, by name and in the user's units."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array, Indices
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.control.coupled_nlp import CoupledNlp
from pccopt.control.horizon import condensing_fits
from pccopt.control.problem import CoupledProblem, Problem
from pccopt.control.shooting import input_scaling
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.solve_record import SolveRecord
from pccopt.display import Displayed, Table, listed
from pccopt.errors import InputError, SolveError, suggest
from pccopt.optimize.kkt import KktEstimate, estimate_multipliers
from pccopt.system.continuous import Model

MAX_KKT_ERROR = 1e-3
# The scaled objective changes by about 1 over the inputs' range. Smaller gradients count as this.
_SMALL_GRADIENT = 1e-1
_SUFFIXES = {"samples": "", "end": " at end", "points": " at points"}
_BOUNDS, _MOVES = " bounds", " moves"


class ConstraintMultipliers(Displayed, Mapping[str, Array]):
    """The Lagrange multipliers (shadow prices) of a solution, as a mapping by constraint.

    Get them from `decision.multipliers`. Each is the derivative of the optimal total cost,
    including penalties, with respect to the active bound. It is negative at an upper bound,
    positive at a lower bound, and zero if the constraint is inactive. For a quantity T and an input
    u, the keys are:

    - `"T"`, for the path constraints on T, with a value for each sample;
    - `"T at points"`, for its constraints at the collocation points, summed over each sample;
    - `"T at end"`, for its terminal constraints, with one value;
    - `"u bounds"`, for the bounds of u, with a value for each row of the solution;
    - `"u moves"`, for the input rate constraint on u, also with a value for each row.

    A Pyomo component or a plain name selects the first of these keys that exists. With a scenario
    tree, the cost is the expected cost, and the multipliers of a `Limit` have a first axis for the
    scenarios.

    Args:
        record: The controller's record of the solve, which the decision supplies.

    Attributes:
        kkt_error: The largest entry of the Lagrangian's gradient relative to its terms, or the
            infeasibility if that is larger.

    Raises:
        InputError: An unknown constraint is looked up.
        SolveError: The solution is not a KKT point.
    """

    def __init__(self, record: SolveRecord) -> None:
        problem, plan = record.posed(), record.plan
        states, samples = plan.states, len(problem.move_of)
        if states is None and not condensing_fits(problem.model, problem.move_of[-1] + 1, samples):
            states = problem.path(plan).states[problem.interval_ends]
        nlp = problem.with_changes(guess_states=states).nlp()
        x, parts = nlp.start(np.asarray(plan.moves)), _parts_of(nlp)
        lower, upper, is_slack = nlp.lower.copy(), nlp.upper.copy(), np.zeros(len(x), dtype=bool)
        for part in parts:
            costs, slacks = part.nlp.problem.costs, part.places[part.nlp._count :]
            # A hard limit's slack is fixed, so that no multiplier is the solver's own penalty.
            hard = slacks[costs.terms.hard[np.nonzero(costs.prices > 0)[1]]]
            lower[hard], upper[hard], is_slack[slacks] = x[hard], x[hard], True
        found = estimate_multipliers(nlp, x, lower, upper)
        terms = found.terms[~is_slack].max(initial=_SMALL_GRADIENT)
        self.kkt_error = max(float(np.abs(found.residual).max() / terms), found.infeasibility)
        if not self.kkt_error <= MAX_KKT_ERROR:
            raise SolveError(
                "the solution is not a KKT point, so it has no multipliers: its optimality error "
                f"is {self.kkt_error:.2g}, above {MAX_KKT_ERROR:g}. Solve to convergence with "
                "Sqp() or Ipopt(), and keep abs, min and max out of the cost"
            )
        scaled = _of_limits(problem, parts, found.rows) | _of_inputs(problem, parts, found)
        unit = problem.costs.unit * samples / OBJECTIVE_SCALE
        self._values = {key: unit * each + 0.0 for key, each in scaled.items()}
        self._model: Model | None = problem.model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    def _key(self, given: Any) -> tuple[str, str | None]:
        name = str(given) if self._model is None else self._model.name_of(given, "a constraint")
        keys = (name + suffix for suffix in (*_SUFFIXES.values(), _BOUNDS))
        return name, next((key for key in keys if key in self._values), None)

    def __getitem__(self, given: Any) -> Array:
        name, key = self._key(given)
        if key is None:
            raise _NoConstraintError(f"no constraint on {name!r}; {suggest(name, self._values)}")
        return self._values[key].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _facts(self) -> dict[str, Any]:
        return {
            "active": listed(key for key, each in self._values.items() if each.any()) or "none",
            "inactive": listed(key for key, each in self._values.items() if not each.any()),
            "KKT error": f"{self.kkt_error:.1g}",
        }

    def _details(self) -> Table:
        rows = [
            (key, f"{np.count_nonzero(each)} of {each.size}", each.sum(), each.min(), each.max())
            for key, each in self._values.items()
            if each.any()
        ]
        return Table(("", "active", "sum", "min", "max"), rows)


class _NoConstraintError(InputError, KeyError):
    """A `KeyError` too, as a mapping's `get` and `in` expect."""

    __str__ = InputError.__str__


class _Part(NamedTuple):
    """One scenario's NLP, with the places of its variables, its rows and its moves in the whole."""

    nlp: ShootingNlp
    places: Indices
    rows: slice
    nodes: Indices


def _parts_of(nlp: ShootingNlp | CoupledNlp[ShootingNlp]) -> list[_Part]:
    if isinstance(nlp, ShootingNlp):
        return [_Part(nlp, np.arange(nlp.count), slice(None), np.arange(len(nlp.problem.lower)))]
    rows, nodes = map(slice, nlp._firsts, nlp._firsts[1:]), nlp.problem.tree.nodes.of[:, nlp._moves]
    return [*map(_Part, nlp.parts, nlp.places, rows, nodes)]


def _of_limits(problem: Problem, parts: list[_Part], rows: Array) -> dict[str, Array]:
    costs = problem.costs
    found = np.zeros((len(parts), *costs.prices.shape))
    for part, own in zip(parts, found, strict=True):
        # A row is slack - gain * (quantity - limit) >= 0.
        gains = part.nlp._gains
        own[part.nlp.problem.costs.prices > 0] = -gains * rows[part.rows][: len(gains)]
    if isinstance(problem, CoupledProblem):
        # Scenarios state the same constraint until they part, so they share its multiplier.
        edges, shares = problem.tree.edges, problem.probabilities
        for sample, edge_of in enumerate(edges.of.repeat(problem.tree.interval, axis=1).T):
            totals = np.zeros((len(edges.time), found.shape[-1]))
            np.add.at(totals, edge_of, found[:, sample])
            own_share = shares / np.bincount(edge_of, shares)[edge_of]
            found[:, sample] = totals[edge_of] * own_share[:, None]
    found = found[slice(None) if len(parts) > 1 else 0, : costs.counted]
    values: dict[str, Any] = {}
    # The copies of a limit at the collocation points have its name, so each sample's add up.
    for each, column in zip(costs.terms.inequalities, np.moveaxis(found, -1, 0), strict=True):
        if each.kind != "cost":
            key = each.name + _SUFFIXES[each.at]
            values[key] = values.get(key, 0.0) + (column[..., -1] if each.at == "end" else column)
    return values


def _of_inputs(problem: Problem, parts: list[_Part], found: KktEstimate) -> dict[str, Array]:
    bounds, moves = np.zeros((2, *problem.lower.shape))
    is_limited = np.zeros(bounds.shape[1], dtype=bool)
    for nlp, places, rows, nodes in parts:
        bounds[nodes] = found.bounds[places[nlp.input_places]]
        is_stated, steps = np.isfinite(nlp.problem.largest_moves), np.zeros(nlp.input_places.shape)
        up_and_down = found.rows[rows][len(nlp._gains) : len(nlp.prices)].reshape(2, -1)
        steps[1:][is_stated[1:]] = up_and_down.sum(axis=0)
        np.subtract.at(moves, nodes, steps)
        is_limited |= is_stated.any(axis=0)
    if isinstance(problem, CoupledProblem):
        bounds[1:, problem.tree.is_constant] = 0
    # The NLP has the limit on the first move in that move's bounds.
    previous, reach = problem.previous_inputs, problem.largest_moves[0]
    is_move = np.where(
        bounds[0] > 0, previous - reach > problem.lower[0], previous + reach < problem.upper[0]
    )
    moves[0], bounds[0] = -np.abs(bounds[0]) * is_move, bounds[0] * ~is_move
    names, scale = problem.model.input_names, input_scaling(parts[0].nlp.problem)[1]
    values = {name + _BOUNDS: bounds[:, i] / scale[i] for i, name in enumerate(names)}
    return values | {names[i] + _MOVES: moves[:, i] / scale[i] for i in np.flatnonzero(is_limited)}
