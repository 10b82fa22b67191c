"""Recorded trajectories of any model, in episodes, to train networks and score predictions."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pccopt.arguments import as_integer, as_number, as_numbers, as_rows, by_name, require_type
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.estimation.checks import check_model
from pccopt.files import PathLike, check_format
from pccopt.hybrid.correction import standard_deviation
from pccopt.system.model import DiscreteModel

FORMAT = 1


def _as_names(given: Any, what: str) -> tuple[str, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        names = tuple(given)
        if all(isinstance(name, str) for name in names):
            return names
    raise InputError(f"{what} must be a list of states' names")


@dataclass(frozen=True)
class Transitions:
    """Row k holds the state at sample k, and the inputs and disturbances until the next row."""

    state_names: tuple[str, ...]
    states: Array
    conditions: Array
    episodes: Indices
    sample_s: float

    def __post_init__(self) -> None:
        names = _as_names(self.state_names, "state_names")
        as_number(self.sample_s, "sample_s", above=0)
        conditions = as_numbers(self.conditions, "conditions")
        if by_name(self.states, "states") is None:
            states = as_numbers(self.states, "states")
        else:
            states = as_rows(self.states, names, "states", finite=False)
        episodes, rows = as_numbers(self.episodes, "episodes"), conditions.shape[:-1]
        if not np.isfinite(episodes).all():
            raise InputError("episodes must be finite numbers")
        if len(rows) != 1 or states.shape != (*rows, len(names)) or episodes.shape != rows:
            raise InputError("states, conditions and episodes must have one row for each time")
        checked = {"state_names": names, "states": states, "conditions": conditions}
        vars(self).update(checked, episodes=np.asarray(self.episodes))

    def starts(self, steps: int = 1) -> Indices:
        """Find the rows from which a prediction of several samples stays within one episode.

        Args:
            steps: The length of the prediction in samples, at least 1.

        Returns:
            The row numbers, as a 1-D integer array.

        Raises:
            InputError: `steps` is not a positive integer.
        """
        steps = as_integer(steps, "steps")
        run = np.cumsum(np.diff(self.episodes, prepend=self.episodes[0]) != 0)
        return np.flatnonzero(run[:-steps] == run[steps:])

    def episode_rows(self) -> list[Indices]:
        """Group the rows by episode.

        Returns:
            One integer array of row numbers for each episode.
        """
        return np.split(np.arange(len(self.episodes)), np.flatnonzero(np.diff(self.episodes)) + 1)

    def split(self, seed: int) -> tuple[Indices, ...]:
        """Split the transitions at random: 70 % for training, 10 % to validate and 20 % to test.

        A transition is a row together with the next row of its episode. Consecutive transitions
        stay together, in blocks of up to 100.

        Args:
            seed: The seed of the random split.

        Returns:
            Three integer arrays of row numbers: for training, validation and testing.

        Raises:
            InputError: The data have fewer than 10 transitions, or `seed` is not an integer of at
                least 0.
        """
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
        """Select recorded states by name.

        Args:
            names: The names of the states, in the order wanted.

        Returns:
            The values in the model's units, with shape (rows, len(names)).

        Raises:
            InputError: A state is not in the data, or has a missing value in some row.
        """
        names = _as_names(names, "names")
        for name in names:
            if name not in self.state_names:
                raise InputError(f"the data have no column {name!r}")
        values = self.states[:, [self.state_names.index(name) for name in names]]
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"the data have no value for {names[column]} in data row {row + 1}")
        return values

    def errors(
        self, model: DiscreteModel, predicted: Array, reference: "Transitions | None" = None
    ) -> tuple[float, float]:
        """Score predicted states against these data, by their normalised mean squared error.

        Each error is divided by the state's standard deviation in the reference data. A state that
        never changes counts as no error, and a diverged prediction gives infinity.

        Args:
            model: The model that made the prediction. It gives the states' names and order.
            predicted: The predicted states, with shape (rows, states). A single state is compared
                with every row.
            reference: The data whose standard deviations are used. The default is these data.

        Returns:
            The mean squared error of the differential states, and that of the algebraic states.
            Both are dimensionless.

        Raises:
            InputError: `predicted` has the wrong shape, or the data lack a state of the model.
        """
        check_model(model)
        require_type(reference, Transitions | None, "reference", "a Dataset")
        predicted = as_rows(predicted, model.state_names, "predicted", finite=False)
        if predicted.shape[:-1] not in ((), (1,), (len(self.states),)):
            raise InputError("predicted must have a row for each row of the data")
        deviation = standard_deviation(
            (reference or self).columns(model.state_names), model.state_scale
        )
        error = (predicted - self.columns(model.state_names)) / np.where(
            deviation > 0, deviation, np.inf
        )
        squares = np.where(np.isfinite(error), error, np.inf) ** 2
        split = len(model.differential_names)
        return float(squares[:, :split].mean()), float(squares[:, split:].mean())


_Kind = TypeVar("_Kind", bound=Transitions)


def read_archive(path: PathLike, kind: type[_Kind]) -> _Kind:
    """Read a .npz file. docs/reference/formats.md has the layout."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            check_format(int(stored["format"]), FORMAT, path)
            arrays = [stored[key] for key in ("states", "conditions", "episodes")]
            names = tuple(stored["state_names"].tolist())
            return kind(names, arrays[0], arrays[1], arrays[2], float(stored["sample_s"]))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable data set: {error}") from None
