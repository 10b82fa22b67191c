"""What a decision's plan predicts, by name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.instance import Instance
from pccopt.control.solve_record import SolveRecord
from pccopt.display import Displayed, Table, listed
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike
from pccopt.system.equations import Quantity
from pccopt.system.outputs import Outputs
from pccopt.system.parameter_snapshot import values_in
from pccopt.tables.frames import data_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PANELS = 12


class PredictedTrajectory(Displayed):
    """The open-loop trajectory that the model predicts for a solution.

    Get one from `decision.prediction`, and read it with `prediction[quantity]`. The quantity is a
    name, a component, an expression, a rule, or the name of a `Limit`. The result has a value for
    the end of each sample of the horizon, computed with the parameters as they were at the solve.
    For an input or a disturbance, it is the value held during that sample.

    A quantity with indices besides time has a last axis for those indices. A scenario tree adds a
    first axis for its scenarios.

    Args:
        record: The controller's record of the solve, which the decision supplies.

    Attributes:
        time: The time at the end of each sample, in the model's unit, counted from sample 0.
        names: The names of the constrained quantities, the states, the inputs and the disturbances.
            A pickled copy has only these quantities, because it does not include the model.
        probabilities: The probability of each scenario of a tree, or None without a tree.

    Raises:
        InputError: An unknown quantity is looked up.
    """

    def __init__(self, record: SolveRecord) -> None:
        problem = record.posed()
        model, scenarios, count = problem.model, problem.scenarios, problem.costs.counted
        paths, moves = (
            problem.scenario_paths(record.plan),
            problem.scenario_moves(record.plan.moves),
        )
        self._record: SolveRecord | None = record
        self._scenarios: Sequence[Instance] = scenarios
        self._states = np.array([path.states[:count] for path in paths])
        self._conditions = np.array(
            [s.conditions(m)[:count] for s, m in zip(scenarios, moves, strict=True)]
        )
        self._times = (problem.sample + np.arange(count + 1.0)) * model.sample
        self._time_name = "time_s" if model.time_unit == "s" else "time"  # for the axis
        self._held = (*model.input_names, *model.disturbance_names)
        self._first = dict(zip(model.differential_names, record.start.tolist(), strict=False))
        stated = problem.costs.terms.stated.names
        limited = np.array([path.values[:count, : len(stated)] for path in paths])
        self._columns: dict[str, Array] = {}
        for names, values in (
            (stated, limited),
            (model.state_names, self._states),
            (self._held, self._conditions),
        ):
            self._columns |= dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
        self._bounds = _bounds_of(scenarios, count)
        self.time: Array = self._times[1:].copy()
        self.names = tuple(self._columns)
        self.probabilities: Array | None = problem.probabilities if len(scenarios) > 1 else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_record": None, "_scenarios": ()}

    def __getitem__(self, quantity: Quantity) -> Array:
        found = list(self._members(quantity, "the prediction").values())
        values = found[0].copy() if len(found) == 1 else np.stack(found, axis=-1)
        return values[0] if self.probabilities is None else values

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def keys(self) -> tuple[str, ...]:
        """The `names`, so that `dict` takes a prediction."""
        return self.names

    def _members(self, quantity: Quantity, role: str) -> dict[str, Array]:
        """The (scenarios, samples) values of each name that a quantity stands for."""
        if isinstance(quantity, str) and quantity in self._columns:
            return {quantity: self._columns[quantity]}
        if self._record is None:
            raise InputError(
                f"a pickled prediction has only its `names`, and {quantity!s:.60} is not one; "
                + suggest(str(quantity), self.names)
            )
        equations = self._record.problem.model.equations
        found = equations.quantities(quantity, role)
        outputs, values = Outputs(equations, list(found.values())), []
        for scenario, *given in zip(self._scenarios, self._states, self._conditions, strict=True):
            constants = _constants_of(scenario, self._record, len(self.time))
            points = scenario.model.output_points(outputs, given[0], given[1], constants)
            values.append(outputs.values.each(points))
        return dict(zip(found, np.moveaxis(np.array(values), -1, 0), strict=True))

    def _chosen(self, names: Any) -> dict[str, Array]:
        is_one = not isinstance(names, list | tuple | np.ndarray)
        columns: dict[str, Array] = {}
        for number, each in enumerate([names] if is_one else names, 1):
            columns |= self._members(each, f"quantity {number}")
        if not columns:
            raise InputError("names must list at least one quantity")
        return columns

    def to_pandas(self, names: Sequence[Quantity] | None = None) -> Any:
        """Convert the prediction to a pandas DataFrame.

        Args:
            names: The quantities to use as columns. The default is the attribute `names`.

        Returns:
            A DataFrame with a row for each sample. It is indexed by `time` or, with a scenario
            tree, by `scenario` and `time`.

        Raises:
            InputError: A quantity is unknown, or pandas is not installed.
        """
        columns = self._columns if names is None else self._chosen(names)
        count = len(self._states)
        index = {"scenario": np.arange(count).repeat(len(self.time))}
        index = {} if self.probabilities is None else index
        flat = {name: values.ravel() for name, values in columns.items()}
        return data_frame(flat, index | {"time": np.tile(self.time, count)})

    def plot(
        self, path: PathLike | None = None, *, names: Sequence[Quantity] | None = None
    ) -> "Figure":
        """Plot predicted quantities with their constraints, with a line for each scenario.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. An existing file is replaced.
            names: The quantities to plot. By default the figure has the inputs and the
                disturbances, and is filled up to twelve panels with constrained quantities and then
                states.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: A quantity is unknown, or the path does not end in an image format.
        """
        from pccopt.drawing import save  # Matplotlib is slow to import
        from pccopt.drawing.trajectories import loop_figure

        columns = self._chosen(self._shown() if names is None else names)
        # The figure takes the times from a column, whose name no quantity may have.
        drawn = {f"model.{n}" if n == self._time_name else n: n for n in columns}
        tables = {}
        for i in range(len(self._states)):
            table = {key: self._from_now(name, columns[name][i]) for key, name in drawn.items()}
            tables[f"scenario {i}"] = table | {self._time_name: self._times}
        bounds = {key: self._bounds.get(name, []) for key, name in drawn.items()}
        held = [key for key, name in drawn.items() if name in self._held]
        figure = loop_figure(tables, self._time_name, bounds, held)
        if path is not None:
            save(figure, path)
        return figure

    def _shown(self) -> list[str]:
        others = [name for name in self.names if name not in self._held]
        others.sort(key=lambda name: name not in self._bounds and not np.ptp(self._columns[name]))
        return [*others[: max(_MAX_PANELS - len(self._held), 3)], *self._held[:_MAX_PANELS]]

    def _from_now(self, name: str, values: Array) -> Array:
        """With one more value, for a line that starts at the time of the decision."""
        if name in self._held:
            return np.append(values, values[-1])
        return np.append(self._first.get(name, np.nan), values)

    def _facts(self) -> dict[str, Any]:
        return {
            "samples": len(self.time),
            "time": f"{self._times[0]:g} to {self._times[-1]:g}",
            "scenarios": None if self.probabilities is None else len(self.probabilities),
            "names": listed(self.names),
        }

    def _details(self) -> Table:
        weights = np.ones(1) if self.probabilities is None else self.probabilities
        mean = "" if self.probabilities is None else "expected "
        rows = [
            (name, *(weights @ values[:, [0, -1]]), values.min(), values.max())
            for name, values in ((name, self._columns[name]) for name in self._shown())
        ]
        return Table(("", f"{mean}first", f"{mean}last", "min", "max"), rows)


def _constants_of(scenario: Instance, record: SolveRecord, count: int) -> Mapping[str, Any]:
    """Each parameter as it was at the solve: a number, or one for each of `count` samples."""
    model, rows = scenario.model, scenario.idle_rows
    names = model.equations.parameter_names
    columns = {
        **record.schedule(scenario.sample, scenario.loads),
        **dict(zip(names, rows[:, rows.shape[1] - len(names) :].T, strict=True)),
        **dict(zip(scenario.costs.terms.stage.constants, scenario.costs.constants.T, strict=True)),
    }
    counted = {name: np.broadcast_to(each, len(rows))[:count] for name, each in columns.items()}
    return values_in(record.parameters, model) | counted


def _bounds_of(scenarios: Sequence[Instance], count: int) -> dict[str, list[Array]]:
    """The distinct bounds of each name at the start and after each sample. NaN where none holds."""
    found: dict[str, dict[bytes, Array]] = {}
    for scenario in scenarios:
        costs, move_of = scenario.costs, scenario.move_of
        limits = np.where(costs.prices > 0, costs.limits, np.nan)
        named = [
            (each.name, column, each.at != "end")
            for each, column in zip(costs.terms.stated.inequalities, limits.T, strict=False)
            if each.kind != "cost"
        ]
        for side in (scenario.lower, scenario.upper):
            columns = np.where(np.isfinite(side), side, np.nan)[move_of].T
            named += [
                (n, c, True) for n, c in zip(scenario.model.input_names, columns, strict=True)
            ]
        for name, column, from_start in named:
            bound = np.append(column[0] if from_start else np.nan, column[:count])
            found.setdefault(name, {})[bound.tobytes()] = bound
    return {name: list(bounds.values()) for name, bounds in found.items()}
