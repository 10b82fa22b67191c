"""The Lagrange multipliers of a plan's constraints, by name and in the user's units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.horizon import condensing_fits
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.solve_record import SolveRecord
from pccopt.display import Displayed, Table, listed
from pccopt.errors import InputError, SolveError, suggest
from pccopt.optimize.kkt import KktEstimate, estimate_multipliers
from pccopt.system.continuous import Model

MAX_KKT_ERROR = 1e-2
# The scaled objective changes by about 1 over the inputs' range. Smaller gradients count as this.
_SMALL_GRADIENT = 1e-1
_SUFFIXES = {"samples": "", "end": " at end", "points": " at points"}
_BOUNDS, _MOVES = " bounds", " moves"


class ConstraintMultipliers(Displayed, Mapping[str, Array]):
    """The Lagrange multipliers (shadow prices) of a plan, as `decision.multipliers`.

    Each is the derivative of the optimal summed cost, with its penalties, in the bound that is
    active: negative for an upper bound, positive for a lower one, and zero if neither is. The keys:

    - `"T"`, for the limits on T, with a value for each sample;
    - `"T at points"`, for those at the collocation points, summed over each sample;
    - `"T at end"`, for its terminal constraints, with one value;
    - `"u bounds"`, for the bounds of the input u, with a value for each control interval;
    - `"u moves"`, for its `largest_moves`, in the same way.

    A component or a plain name gives the first of these that exists. An unknown one raises
    `InputError`.

    Attributes:
        kkt_error: The largest entry of the Lagrangian's gradient, relative to its terms.
    """

    def __init__(self, record: SolveRecord) -> None:
        problem, plan = record.posed(), record.plan
        states = plan.states
        if states is None and not condensing_fits(
            problem.model, len(problem.lower), len(problem.move_of)
        ):
            states = problem.path(plan).states[problem.last_samples]
        nlp = problem.with_changes(guess_states=states).nlp()
        x, slacks = nlp.start(np.asarray(plan.moves)), slice(nlp._count, None)
        # A hard limit's slack is fixed, so that its multiplier is never the solver's own penalty.
        lower, upper, costs = nlp.lower.copy(), nlp.upper.copy(), problem.costs
        is_hard = costs.terms.hard[np.nonzero(costs.prices > 0)[1]]
        lower[slacks][is_hard] = upper[slacks][is_hard] = x[slacks][is_hard]
        found = estimate_multipliers(nlp, x, lower, upper)
        terms = found.terms[: nlp._count].max(initial=_SMALL_GRADIENT)
        self.kkt_error = max(float(np.abs(found.residual).max() / terms), found.infeasibility)
        if not self.kkt_error <= MAX_KKT_ERROR:
            raise SolveError(
                "the plan is not a KKT point, so it has no multipliers: its optimality error is "
                f"{self.kkt_error:.2g}, above {MAX_KKT_ERROR:g}. Solve to convergence with Sqp() "
                "or Ipopt(), and keep abs, min and max out of the cost"
            )
        self._values = _of_limits(nlp, found) | _of_inputs(nlp, found)
        self._model: Model | None = problem.model

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    def _key(self, given: Any) -> tuple[str, str | None]:
        is_name = isinstance(given, str) or self._model is None
        name = str(given) if is_name else self._model.name_of(given, "a constraint")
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


def _of_limits(nlp: ShootingNlp, found: KktEstimate) -> dict[str, Array]:
    costs = nlp.problem.costs
    each_sample = np.zeros(costs.prices.shape)
    # A row is slack - gain * (quantity - limit) >= 0, so a higher limit is a lower bound on it.
    each_sample[costs.prices > 0] = -found.rows[: len(nlp._gains)] * nlp._gains / nlp._weight
    values: dict[str, Any] = {}
    # The copies of a limit at the collocation points have its name, so each sample's add up.
    for each, column in zip(costs.terms.inequalities, each_sample[: costs.counted].T, strict=True):
        if each.kind != "cost":
            key = each.name + _SUFFIXES[each.at]
            values[key] = values.get(key, 0.0) + (column[-1] if each.at == "end" else column)
    return values


def _of_inputs(nlp: ShootingNlp, found: KktEstimate) -> dict[str, Array]:
    problem = nlp.problem
    unit = nlp._weight * nlp._scale[nlp._inputs[0]]
    bounds, moves = found.bounds[nlp._inputs] / unit, np.zeros(problem.lower.shape)
    steps = found.rows[len(nlp._gains) : len(nlp.prices)].reshape(2, -1).sum(axis=0)
    moves[1:][np.isfinite(problem.largest_moves[1:])] = -steps
    moves /= unit
    # The NLP has the limit on the first move in that move's bounds.
    previous, reach = problem.previous_inputs, problem.largest_moves[0]
    is_move = np.where(
        bounds[0] > 0, previous - reach > problem.lower[0], previous + reach < problem.upper[0]
    )
    moves[0], bounds[0] = -np.abs(bounds[0]) * is_move, bounds[0] * ~is_move
    names = problem.model.input_names
    values = {name + _BOUNDS: bounds[:, i] + 0.0 for i, name in enumerate(names)}
    limited = np.isfinite(problem.largest_moves).any(axis=0)
    return values | {n + _MOVES: moves[:, i] + 0.0 for i, n in enumerate(names) if limited[i]}
