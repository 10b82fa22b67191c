"""Recorded states, inputs and disturbances, in the layout of docs/reference/formats.md."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from pccopt.arguments import as_numbers, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.estimation.transitions import FORMAT, Transitions, read_archive
from pccopt.files import PathLike, as_path, check_file, replacing
from pccopt.plant.conditions import SHIP, VESSEL, Conditions, logged_range
from pccopt.ship.modelling.dataset_table import LEADING_COLUMNS, DatasetTable
from pccopt.ship.models import PhysicalModel, require_model
from pccopt.tables.quantities import STAMP_NAMES
from pccopt.tables.writer import write_matrix


@dataclass(frozen=True)
class Dataset(Transitions):
    """Recorded states, inputs and disturbances of a capture plant, for training and fitting.

    Row k holds the state at one time, and the inputs and disturbances during the sample that
    follows. NaN marks a state that was not measured.

    Args:
        state_names: The names of the recorded states.
        states: The states, with shape (rows, states), or a table by name.
        conditions: The inputs and disturbances, with shape (rows, inputs + disturbances), or a
            table by name.
        episodes: The episode number of each row, with shape (rows,). A new number starts an
            unrelated episode.
        sample_s: The time between rows, in s.

    Raises:
        InputError: The shapes disagree, or an input or disturbance is out of range.
    """

    def __post_init__(self) -> None:
        if (labelled := by_name(self.conditions, "conditions")) is not None:
            layout = VESSEL if len(labelled) == len(VESSEL.keys) else SHIP
            vars(self)["conditions"] = layout.checked(labelled)
        self.layout.checked(as_numbers(self.conditions, "conditions"))
        super().__post_init__()

    @property
    def layout(self) -> Conditions:
        """The flowsheet's conditions, which are recognised by their number."""
        return VESSEL if np.shape(self.conditions)[-1:] == (len(VESSEL.keys),) else SHIP

    def predicted_by(self, model: PhysicalModel) -> Array:
        """Predict each episode in open loop from its first row.

        Args:
            model: A `PhysicalModel` or a `HybridModel`.

        Returns:
            The predicted states, with shape (rows, states), in the order of the model's
            `state_names`. They are NaN after a prediction diverges.

        Raises:
            InputError: `model` is not a model of a capture plant, or the data lack one of its
                states.
        """
        require_model(model)
        predicted, episodes = self.columns(model.state_names), self.episode_rows()
        for length in {len(rows) for rows in episodes} - {1}:
            rows = np.array([rows for rows in episodes if len(rows) == length])
            parameters = model.dae_parameters(self.conditions[rows[:, :-1]])
            predicted[rows[:, 1:]] = model.batch_rollout(predicted[rows[:, 0]], parameters)
        split = len(model.differential_names)
        predicted[:, split:] = model.algebraic_states(predicted, self.conditions)
        return predicted

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save the data set as a NumPy archive or as CSV.

        Args:
            path: The file to write. Its suffix, `.npz` or `.csv`, selects the format.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists and `overwrite` is False, or the suffix is another one.
            OSError: Writing failed. Any earlier file is unchanged.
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
        """Load a data set from an `.npz` file, or from a CSV, TSV or xlsx table.

        Units that are stated in a table's headings are converted.

        Args:
            path: The file, or a `TableFile` that says how to read it.

        Returns:
            The data set.

        Raises:
            InputError: The file cannot be read, lacks a column, or has unevenly spaced times.
        """
        if as_path(path, "path").suffix != ".npz":
            return cls._from_table(DatasetTable(path))
        return read_archive(path, cls)

    @classmethod
    def _from_table(cls, table: DatasetTable) -> Self:
        time = next(filter(None, map(table.locate, ("time_s", "time", *STAMP_NAMES))), None)
        if time is not None:
            table.drop_total(time)
        table.check_format(FORMAT)
        times_s = table.times(time or table.need("time_s"), "s")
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
