"""Recorded states and conditions of any model, in episodes: split them, and score predictions."""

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
    """Row k holds the state at a time and the conditions that then last for one sample."""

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

    def errors(
        self, model: DiscreteModel, predicted: Array, reference: "Transitions | None" = None
    ) -> tuple[float, float]:
        """The mean squared errors of a model's differential states, and of its algebraic ones.

        They are in standard deviations of `reference`, by default these data. A state that never
        moves counts as no error, and a diverged prediction gives infinity.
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
