"""Recorded states and conditions, as NumPy archives or CSV. docs/formats.md has the layout."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from pccopt.arguments import as_integer, as_number, as_numbers, as_rows, by_name, require_type
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_file, check_format, replacing
from pccopt.hybrid.correction import spread
from pccopt.plant.conditions import SHIP, VESSEL, Conditions, logged_range
from pccopt.ship.modelling.dataset_table import LEADING_COLUMNS, DatasetTable
from pccopt.ship.models import PhysicalModel, require_model
from pccopt.tables.writer import write_matrix

FORMAT = 1


def _as_names(given: Any, what: str) -> tuple[str, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        names = tuple(given)
        if all(isinstance(name, str) for name in names):
            return names
    raise InputError(f"{what} must be a list of states' names")


@dataclass(frozen=True)
class Dataset:
    """Row k holds the state at a time and the conditions that then last for one sample.

    NaN marks a state that was not measured.

    Args:
        state_names: The names of the states that were recorded.
        states: With shape (rows, states), or a table by name.
        conditions: The inputs and disturbances, with shape (rows, conditions), or a table by name.
        episodes: A number for each row. A new number starts an unrelated stretch.
        sample_s: The time between rows.

    Raises:
        InputError: The shapes disagree, or a condition is out of its range.
    """

    state_names: tuple[str, ...]
    states: Array
    conditions: Array
    episodes: Indices
    sample_s: float

    def __post_init__(self) -> None:
        names = _as_names(self.state_names, "state_names")
        as_number(self.sample_s, "sample_s", above=0)
        labelled = by_name(self.conditions, "conditions")
        if labelled is None:
            conditions = as_numbers(self.conditions, "conditions")
        else:
            conditions = (VESSEL if len(labelled) == len(VESSEL.keys) else SHIP).checked(labelled)
        if by_name(self.states, "states") is None:
            states = as_numbers(self.states, "states")
        else:
            states = as_rows(self.states, names, "states", finite=False)
        episodes = as_numbers(self.episodes, "episodes")
        if not np.isfinite(episodes).all():
            raise InputError("episodes must be finite numbers")
        checked = {"state_names": names, "states": states, "conditions": conditions}
        vars(self).update(checked, episodes=np.asarray(self.episodes))
        rows = len(self.layout.checked(self.conditions))
        if self.states.shape != (rows, len(self.state_names)) or self.episodes.shape != (rows,):
            raise InputError("states, conditions and episodes must have one row for each time")

    @property
    def layout(self) -> Conditions:
        """Those of `vessel` are told by their number."""
        return VESSEL if np.shape(self.conditions)[-1:] == (len(VESSEL.keys),) else SHIP

    def starts(self, steps: int = 1) -> Indices:
        """The rows from which the episode goes on for `steps` more."""
        steps = as_integer(steps, "steps")
        run = np.cumsum(np.diff(self.episodes, prepend=self.episodes[0]) != 0)
        return np.flatnonzero(run[:-steps] == run[steps:])

    def episode_rows(self) -> list[Indices]:
        """The rows of each episode."""
        return np.split(np.arange(len(self.episodes)), np.flatnonzero(np.diff(self.episodes)) + 1)

    def split(self, seed: int) -> tuple[Indices, ...]:
        """Transitions for training, validation and test: 70, 10 and 20 %, in runs of up to 100."""
        starts, seed = self.starts(), as_integer(seed, "seed", at_least=0)
        if len(starts) < 10:
            raise InputError(
                f"training needs at least 10 transitions, and the data have {len(starts)}"
            )
        runs = np.array_split(starts, 10 * -(-len(starts) // 1000))
        tenth = np.random.default_rng(seed).permutation(len(runs)) % 10
        part = np.repeat(np.digitize(tenth, [7, 8]), [len(run) for run in runs])
        return starts[part == 0], starts[part == 1], starts[part == 2]

    def columns(self, names: tuple[str, ...]) -> Array:
        """These states, in this order. All must have been measured throughout."""
        names = _as_names(names, "names")
        for name in names:
            if name not in self.state_names:
                raise InputError(f"the data have no column {name!r}")
        values = self.states[:, [self.state_names.index(name) for name in names]]
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"the data have no value for {names[column]} in data row {row + 1}")
        return values

    def predicted_by(self, model: PhysicalModel) -> Array:
        """Every row, predicted from the first row of its episode. NaN after diverging."""
        require_model(model)
        predicted, episodes = self.columns(model.state_names), self.episode_rows()
        for length in {len(rows) for rows in episodes} - {1}:
            rows = np.array([rows for rows in episodes if len(rows) == length])
            parameters = model.dae_parameters(self.conditions[rows[:, :-1]])
            predicted[rows[:, 1:]] = model.sweep(predicted[rows[:, 0]], parameters)
        split = len(model.differential_names)
        predicted[:, split:] = model.algebraic_states(predicted, self.conditions)
        return predicted

    def errors(
        self, model: PhysicalModel, predicted: Array, reference: "Dataset | None" = None
    ) -> tuple[float, float]:
        """The mean squared errors of a model's differential states, and of its algebraic ones.

        They are in standard deviations of `reference`, by default these data. A state that never
        moves counts as no error, and a diverged prediction gives infinity.
        """
        require_model(model)
        require_type(reference, Dataset | None, "reference", "a Dataset")
        predicted = as_rows(predicted, model.state_names, "predicted", finite=False)
        if predicted.shape[:-1] not in ((), (1,), (len(self.states),)):
            raise InputError("predicted must have a row for each row of the data")
        deviation = spread((reference or self).columns(model.state_names), model.state_scale)
        error = (predicted - self.columns(model.state_names)) / np.where(
            deviation > 0, deviation, np.inf
        )
        squares = np.where(np.isfinite(error), error, np.inf) ** 2
        split = len(model.differential_names)
        return float(squares[:, :split].mean()), float(squares[:, split:].mean())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .npz or a .csv file.

        Args:
            path: Its suffix chooses the format.
            overwrite: Replace a file that is there.

        Raises:
            InputError: The file exists, or has another suffix.
            OSError: The disk failed. Any earlier file is unchanged.
        """
        path = as_path(path, "path")
        check_destination(path, overwrite)
        with replacing(path) as partial:
            if path.suffix == ".npz":
                np.savez(partial, format=FORMAT, **vars(self))
                return
            count = len(self.states)
            labels = [np.full(count, FORMAT), self.episodes, np.arange(count) * self.sample_s]
            names = (*LEADING_COLUMNS, *self.layout.keys, *self.state_names)
            values = np.column_stack([*labels, self.conditions, self.states])
            write_matrix(partial, names, values)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a .npz file, or a table in any dialect and any units that its headings state.

        Args:
            path: A file, or a `TableFile`.

        Returns:
            The data set.

        Raises:
            InputError: The file cannot be read, or lacks a column.
        """
        if as_path(path, "path").suffix != ".npz":
            return cls._from_table(DatasetTable(path))
        try:
            with np.load(path, allow_pickle=False) as stored:
                check_format(int(stored["format"]), FORMAT, path)
                arrays = [stored[key] for key in ("states", "conditions", "episodes")]
                names = tuple(stored["state_names"].tolist())
                return cls(names, arrays[0], arrays[1], arrays[2], float(stored["sample_s"]))
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a readable data set: {error}") from None

    @classmethod
    def _from_table(cls, table: DatasetTable) -> Self:
        table.check_format(FORMAT)
        times_s = table.times(
            table.locate("time_s") or table.locate("time") or table.need("time_s"), "s"
        )
        episodes = np.zeros(len(times_s))
        if table.has("episode"):
            episodes = table.numbers(table.need("episode").place)
        within = np.flatnonzero(np.diff(episodes) == 0)
        steps_s = np.diff(times_s)[within]
        if len(steps_s) == 0:
            raise InputError(f"{table.path} needs at least two rows in one episode")
        sample_s = float(np.median(steps_s))
        uneven = (np.abs(steps_s - sample_s) > 1e-3 * sample_s) | (steps_s <= 0)
        if uneven.any():
            raise InputError(
                f"{table.where(within[uneven.argmax()] + 1)}: time_s does not advance by "
                f"{sample_s:g} s; start a new episode after a gap"
            )
        layout = VESSEL if table.has(VESSEL.keys[1]) and not table.has(SHIP.keys[1]) else SHIP
        conditions = np.column_stack([table.within(k, *logged_range(k, None)) for k in layout.keys])
        names, states = table.states()
        return cls(names, states, conditions, episodes.astype(int), round(sample_s, 6))


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix not in (".npz", ".csv"):
        raise InputError(f"{path}: a data set's name must end in .npz or .csv")
    check_file(path, overwrite)
