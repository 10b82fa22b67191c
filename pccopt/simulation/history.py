"""What a closed loop of any system leaves behind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, as_path, check_file, replacing
from pccopt.simulation.benchmark import Pair
from pccopt.system.continuous import Model
from pccopt.tables.writer import append_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTSIDE = "outside_data"
_MOST_PANELS = 12


def column_name(name: str) -> str:
    """The column for a model's quantity. It gets a prefix if the history uses that name itself."""
    return f"model.{name}" if name in ("time", "stage_cost") else name


def fallbacks(solves: Mapping[str, Array]) -> dict[str, int]:
    """For the summary of a loop under a hybrid model."""
    return {"solves_outside_data": int(solves[OUTSIDE].sum())} if OUTSIDE in solves else {}


@dataclass(frozen=True, eq=False)
class History:
    """The course of a `control_loop`.

    Attributes:
        table: Named columns, with a row for the start and for the end of each sample: `time`, the
            states, the limited quantities, and the inputs and disturbances that then last for one
            sample. `stage_cost` is that of the sample before. `pandas.DataFrame` takes it.
            A quantity of the model that is named `time` or `stage_cost` gets the prefix `model.`.
        solves: A row for each solve: `time`, `status`, `iterations`, `solve_s`, `message`, and an
            `estimated_` column for each adapted parameter. Under a hybrid model, `outside_data` is
            1 where its networks gave way to the physics.
        unmet: A sentence for each limit that the plant missed, at the end of a sample or between
            samples, with the time and the amount.
        instances: The problems that were recorded, for `benchmark`.
    """

    table: dict[str, Array]
    solves: dict[str, Array]
    unmet: list[str]
    instances: list[Pair]
    _held: tuple[str, ...] = field(repr=False)
    _shown: tuple[str, ...] = field(repr=False)
    _marks: dict[str, list[Array]] = field(repr=False)
    _plant: Model | None = field(default=None, repr=False)

    def _name_of(self, given: Any) -> str:
        """A column's name, which a component of the plant's Pyomo model may stand for."""
        if isinstance(given, str) or self._plant is None:
            return str(given)
        return column_name(self._plant.name_of(given, "a column"))

    def __getitem__(self, name: str) -> Array:
        name = self._name_of(name)
        if name not in self.table:
            raise InputError(f"no column {name!r}; {suggest(name, self.table)}")
        return self.table[name]

    def summary(self) -> dict[str, Any]:
        """The mean cost, the solver's health, and the limits that were missed."""
        status = self.solves["status"]
        return {
            "samples": len(self["time"]) - 1,
            "mean_cost": float(self["stage_cost"][1:].mean()),
            "solves": len(status),
            "failed_solves": int((status == "failed").sum()),
            "solves_out_of_time": int((status == "budget").sum()),
            **fallbacks(self.solves),
            "median_solve_s": float(np.median(self.solves["solve_s"])),
            "worst_solve_s": float(self.solves["solve_s"].max()),
            "unmet": self.unmet,
        }

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as CSV, with a first column `format` that holds its version."""
        check_file(target := as_path(path, "path"), overwrite)
        columns = {"model.format" if k == "format" else k: v for k, v in self.table.items()}
        with replacing(target) as partial:
            append_csv(partial, {"format": np.ones(len(self["time"])), **columns})

    def plot(self, path: PathLike | None = None, *, names: Sequence[str] | None = None) -> "Figure":
        """Draw some columns with their limits. Returns the figure, and saves it if given a path.

        By default they are the inputs, the disturbances, the cost, and as many of the limited
        quantities and then the states as make twelve panels.
        """
        from pccopt.drawing import save
        from pccopt.simulation.figures import loop_figure  # Matplotlib is slow to import

        if names is None:
            room = max(_MOST_PANELS - len(self._held) - 1, 3)
            names = [*self._shown[:room], "stage_cost", *self._held[:_MOST_PANELS]]
        is_one = isinstance(names, str) or hasattr(names, "parent_component")
        names = [self._name_of(each) for each in ([names] if is_one else names)]
        ends = {name: self[name] for name in names if name not in self._held}
        held = {name: self[name] for name in names if name in self._held}
        figure = loop_figure(self["time"], ends, held, self._marks)
        if path is not None:
            save(figure, path)
        return figure
