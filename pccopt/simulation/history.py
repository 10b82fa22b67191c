"""The result of any closed loop: its tables, its summary, its figure and its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pccopt.arrays import Array
from pccopt.display import Displayed, Table, listed
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, as_path, check_file, check_format, replacing
from pccopt.simulation.benchmark import Pair
from pccopt.simulation.store import RUN, Columns, RunFolder, read_columns
from pccopt.system.continuous import Model
from pccopt.tables.frames import data_frame
from pccopt.tables.writer import append_csv
from pccopt.transactions import ResultKind, saving

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTSIDE = "outside_data"
NO_SOLVE = {"status": "fixed", "iterations": 0, "solve_s": 0.0, "message": "", "method": ""}
# A column of the scores that holds a bound is headed by this, a number, a colon and its quantity.
BOUND = "bound "
# The stored table of a loop with an estimator, and the prefixes of its columns.
ESTIMATOR_TABLE = "estimator_samples"
ESTIMATE = "estimate:"
READING = "reading:"
_CSV_FORMAT = 1
_MOST_PANELS = 12


def column_name(name: str) -> str:
    """The column for a model's quantity. It gets a prefix if the history uses that name itself."""
    return f"model.{name}" if name in ("time", "stage_cost") else name


class History(Displayed):
    """The result of a closed loop: its trajectories, solver statistics and constraint violations.

    Get one from `control_loop` or `History.load`. A voyage's `Run` is a subclass. `history[name]`
    returns a column of `table` as an array.

    Args:
        record: The run's settings and the layout of its columns. Like the other arguments, it is
            supplied by the closed loop.
        trajectory: The columns of the time, the states, the inputs and the disturbances.
        solves: The columns of the solver statistics.
        scores: The columns of the stage cost, the constrained quantities and their bounds.
        unmet: The messages about constraint violations.
        instances: The recorded problems.
        model: The model whose Pyomo components may stand for column names.

    Attributes:
        table: The trajectories as named columns, with a row for the initial time and one for the
            end of each sample. The columns are `time`, the states, the constrained quantities, the
            inputs, the disturbances and `stage_cost`. A row's inputs and disturbances apply to the
            following sample. Its `stage_cost` belongs to the preceding sample, and is NaN if the
            loop has no cost. A model quantity that is named `time` or `stage_cost` gets the prefix
            `model.`.
        solves: The solver statistics as named columns, with a row for each decision. The columns
            are `time`, `status`, `iterations`, `solve_s`, `message`, `method`, and one with the
            prefix `estimated_` for each estimated parameter. The status is `"fixed"` where the
            policy solved no problem. With a hybrid model, `outside_data` is 1 where the state was
            outside the training data, so that the first-principles model took over from the
            networks.
        estimates: The estimate of each state by name, with the rows of `table`. It is empty if
            `control_loop` had no estimator.
        readings: The noisy measurements of each sensor, in the same form. The first row is NaN.
        unmet: A message for each constraint that the plant violated, at the end of a sample or
            between samples, with the time and size of the violation.
        instances: The optimal control problems that were recorded for `benchmark`.
        settings: The settings of the controller, the estimator and the loop.

    Raises:
        InputError: An unknown column is looked up.
    """

    stored_tables: ClassVar[tuple[str, ...]] = ("trajectory", "solves")
    result_kind: ClassVar[ResultKind] = RUN
    time_column: ClassVar[str] = "time"
    _model: Model | None = None
    _estimator_table: Columns = {}

    def __init__(
        self,
        record: dict[str, Any],
        trajectory: Columns,
        solves: Columns,
        scores: Columns,
        unmet: list[str],
        instances: Sequence[Pair] = (),
        model: Model | None = None,
    ) -> None:
        self.settings, self._layout = record["settings"], record["columns"]
        self.solves, self.unmet, self.instances = solves, unmet, list(instances)
        self._trajectory, self._scores, self._model = trajectory, scores, model
        self.is_checked = any(name.startswith(BOUND) for name in scores)
        limited = {k: v for k, v in scores.items() if not k.startswith(BOUND)}
        cost = limited.pop("stage_cost", np.full(len(trajectory["time"]), np.nan))
        self.table = {"time": trajectory["time"], **limited, **trajectory}
        self.table.setdefault("stage_cost", cost)

    def _with_estimator_table(self, columns: Columns) -> Self:
        self._estimator_table = columns
        return self

    def _prefixed(self, prefix: str) -> dict[str, Array]:
        columns = self._estimator_table.items()
        return {k.removeprefix(prefix): np.asarray(v) for k, v in columns if k.startswith(prefix)}

    @property
    def estimates(self) -> dict[str, Array]:
        return self._prefixed(ESTIMATE)

    @property
    def readings(self) -> dict[str, Array]:
        return self._prefixed(READING)

    def _name_of(self, given: Any) -> str:
        """A column's name, which a component of the plant's Pyomo model may stand for."""
        if isinstance(given, str) or self._model is None:
            return str(given)
        return column_name(self._model.name_of(given, "a column"))

    def __getitem__(self, name: str) -> Array:
        name = self._name_of(name)
        if name not in self.table:
            raise InputError(
                f"no column {name!r} (`System.value` evaluates any other expression of the model); "
                f"{suggest(name, self.table)}"
            )
        return np.asarray(self.table[name])

    def summary(self) -> dict[str, Any]:
        """Summarise the cost, the solver statistics and the constraint violations of the run.

        Returns:
            A dict with these keys.

            - `samples` is the length of the run.
            - `mean_cost` is the mean stage cost, or None if the run has no finite cost.
            - `solves`, `failed_solves` and `solves_out_of_time` count the solves.
            - `solves_outside_data` counts those outside a hybrid model's training data.
            - `median_solve_s` and `worst_solve_s` are solve times, in seconds.
            - `unmet` lists the constraint violations, as messages.

        Example:
            >>> controller = pccopt.examples.load("van-der-pol").controller()
            >>> summary = pccopt.control_loop(controller, 10, {"set_point": 0.0}).summary()
            >>> summary["solves"], summary["failed_solves"], round(summary["mean_cost"], 2)
            (10, 0, 0.7)
        """
        costs = self["stage_cost"][1:]
        mean = float(costs.mean()) if len(costs) and np.isfinite(costs).all() else None
        return {"samples": len(costs), "mean_cost": mean, **self._health()}

    def _health(self) -> dict[str, Any]:
        status = np.asarray(self.solves.get("status", []), dtype=str)
        solve_s, outside = self.solves.get("solve_s", np.zeros(1)), self.solves.get(OUTSIDE)
        return {
            "solves": int((status != "fixed").sum()),
            "failed_solves": int((status == "failed").sum()),
            "solves_out_of_time": int((status == "budget").sum()),
            **({} if outside is None else {"solves_outside_data": int(outside.sum())}),
            "median_solve_s": float(np.median(solve_s)),
            "worst_solve_s": float(solve_s.max()),
            "unmet": self.unmet,
        }

    def to_pandas(self, table: str = "table") -> Any:
        """Copy one of the tables to a pandas DataFrame.

        Args:
            table: `"table"`, `"solves"`, `"estimates"` or `"readings"`. A voyage also has
                `"states"`.

        Returns:
            A DataFrame with that table's columns, indexed by time.

        Raises:
            InputError: This run has no such table, or pandas is not installed.
        """
        names = ("table", *self.stored_tables[1:], "estimates", "readings")
        known = [name for name in names if getattr(self, name)]
        if not (isinstance(table, str) and table in known):
            raise InputError(
                f"this history has no table {table!r:.60}; {suggest(str(table), known)}"
            )
        columns, time = dict(getattr(self, table)), self.time_column
        is_timed = table not in ("estimates", "readings")
        return data_frame(columns, {time: columns.pop(time) if is_timed else self[time]})

    def _facts(self) -> dict[str, Any]:
        summary, times = self.summary(), self[self.time_column]
        costs = {k.replace("_", " "): v for k, v in summary.items() if k.startswith("mean_cost")}
        return {
            "controller": self.settings.get("controller"),
            "estimator": self.settings.get("estimator"),
            "samples": summary.get("samples", len(times)),
            "end time": float(times[-1]),
            **costs,
            "solves": summary["solves"] or None,
            "failed solves": summary["failed_solves"] if summary["solves"] else None,
            "constraint violations": len(self.unmet) if self.is_checked else None,
            "columns": listed(name for name in self.table if name != self.time_column),
        }

    def _details(self) -> Table:
        rows = []
        for name in (name for name in self.table if name != self.time_column):
            if len(values := self[name][np.isfinite(self[name])].astype(float)):
                rows.append((name, values[0], values[-1], values.min(), values.max()))
        return Table(("", "first", "last", "min", "max"), rows)

    def plot(self, path: PathLike | None = None, *, names: Sequence[str] | None = None) -> "Figure":
        """Plot trajectories with their constraints, and with any estimates and measurements.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. An existing file is replaced.
            names: The columns to plot. By default the figure has the inputs, the disturbances and
                the cost, and is filled up to twelve panels with constrained quantities and then
                states.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: A column is unknown, or the path does not end in an image format.
        """
        from pccopt.drawing import save  # Matplotlib is slow to import

        is_one = isinstance(names, str) or hasattr(names, "parent_component")
        given: Any = [names] if is_one else names
        names = None if names is None else [*map(self._name_of, given)]
        for name in names or ():
            self[name]  # an unknown name raises InputError
        figure = self.figure({"": self}, names)
        if path is not None:
            save(figure, path)
        return figure

    def figure(self, runs: Mapping[str, Any], names: Sequence[str] | None = None) -> "Figure":
        """These runs in the same panels, with this one's columns and limits."""
        from pccopt.drawing.trajectories import loop_figure

        held = self._layout["held"]
        if names is None:
            first = dict.fromkeys([*self._layout.get("first", ()), *self.table])
            shown = [name for name in first if name not in (*held, "time", "stage_cost")]
            cost = ["stage_cost"] * bool(np.isfinite(self["stage_cost"]).any())
            names = [*shown[: max(_MOST_PANELS - len(held) - 1, 3)], *cost, *held[:_MOST_PANELS]]
        bounds: dict[str, list[Array]] = {name: [] for name in names}
        for heading, column in self._scores.items():
            if heading.startswith(BOUND):
                bounds.get(heading.partition(":")[2], []).append(column)
        tables = {name: run.table for name, run in runs.items()}
        observed = (self.estimates, self.readings) if len(runs) == 1 else ({}, {})
        return loop_figure(tables, self.time_column, bounds, held, *observed)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `table` as a CSV file, whose first column `format` holds the format version.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists, or cannot be written at this path.
        """
        check_file(target := as_path(path, "path"), overwrite)
        columns = {"model.format" if k == "format" else k: v for k, v in self.table.items()}
        with replacing(target) as partial:
            append_csv(partial, {"format": np.full(len(self["time"]), _CSV_FORMAT), **columns})

    def save_run(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole run to a folder, as the argument `out` of a closed loop does.

        The recorded `instances` are not stored.

        Args:
            folder: The folder to write to. Your own files in it are left alone.
            overwrite: Whether to replace an earlier run, with its figure and report. The old run is
                kept until the new one is written.

        Raises:
            InputError: The folder is not empty and `overwrite` is not set, the folder cannot be
                written to, or this history was loaded from a CSV file.
            OSError: Writing failed. Any earlier run is unchanged.
        """
        with saving(as_path(folder, "folder"), self.result_kind, overwrite) as staging:
            store = RunFolder(staging)
            for name, columns in self._tables().items():
                store.append(name, columns)
            self.complete(store)

    def _tables(self) -> dict[str, Columns]:
        if not self.solves:
            raise InputError(
                "this history was loaded from a CSV file and holds only that table; store it "
                "with `save`"
            )
        observed = {ESTIMATOR_TABLE: self._estimator_table} if self._estimator_table else {}
        return {"trajectory": self._trajectory, "solves": self.solves, **observed}

    def complete(self, folder: RunFolder) -> None:
        """Add what is known only at the end of a run to a folder that has its tables."""
        with replacing(folder.file("scores")) as partial:
            append_csv(partial, {"time": self["time"], **self._scores})
        record = {"kind": "system", "columns": self._layout, "settings": self.settings}
        folder.finish(record | {"summary": self.summary()})

    @classmethod
    def check_record(cls, record: Mapping[str, Any], folder: Path) -> None:
        if record.get("kind") != "system":
            raise InputError(f"{folder} holds a voyage, which pccopt.Run.load opens")

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Load a stored run, or the completed part of an interrupted run.

        Args:
            folder: The run's folder. `History.load` also takes a CSV file that `save` wrote.

        Returns:
            The run. An interrupted `control_loop` has no costs, constraint checks, estimates or
            measurements until it is finished.

        Raises:
            InputError: The folder holds no run of this kind, or the run is damaged.
        """
        path = as_path(folder, "folder")
        try:
            if cls is History and path.is_file():
                return cls._from_csv(path)
            store = RunFolder.to_read(path)
            cls.check_record(record := store.read_record(), path)
            (run := cls._from_folder(store, record)).summary()
        except (KeyError, TypeError) as error:
            raise InputError(f"the run in {folder} is damaged: it lacks {error}") from None
        return run

    @classmethod
    def _from_folder(cls, folder: RunFolder, record: dict[str, Any]) -> Self:
        tables = folder.read("trajectory"), folder.read("solves")
        if "summary" not in record:
            return cls(record, *tables, {}, [])
        history = cls(record, *tables, folder.read("scores"), record["summary"]["unmet"])
        has_estimates = ESTIMATOR_TABLE in record["columns"]
        return history._with_estimator_table(folder.read(ESTIMATOR_TABLE) if has_estimates else {})

    @classmethod
    def _from_csv(cls, path: Path) -> Self:
        columns = read_columns(path)
        if not ({"format", "time", "stage_cost"} <= {*columns} and 0 < columns["format"][0] < 1e9):
            raise InputError(f"{path} lacks the format, time or stage_cost of a saved history")
        check_format(int(columns.pop("format")[0]), _CSV_FORMAT, path)
        table = {"format" if k == "model.format" else k: v for k, v in columns.items()}
        return cls({"settings": {}, "columns": {"held": []}}, table, {}, {}, [])
