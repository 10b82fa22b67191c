"""One instance of the control problem, and the solver protocol."""

from dataclasses import dataclass
from typing import Protocol

from pccopt.control.full import FullNlp
from pccopt.control.instance import Instance, Plan
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.stage_form import StageForm, stage_form
from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_file
from pccopt.transactions import write_together


@dataclass(frozen=True, eq=False)
class Problem(Instance):
    """Choose the moves that cost least. A controller's `problem` method makes one.

    Args:
        model: The prediction model.
        start: The state now.
        loads: The forecast as the controller takes it; `forecast` has it as rows.
        move_of: The move that acts in each sample.
        costs: The controller's cost and limits, with this problem's numbers.
        lower: The least inputs, with a row for each move.
        upper: The greatest.
        largest_moves: How far each move may be from the one before.
        previous_inputs: Those in force.
        guess: The initial guess, within all of these.
        warm: Whether that is a warm start from an earlier plan.
        sample: The number of the first sample.
        time_budget_s: How long a solve may take.
        guess_states: A guess of the state after each move, if multiple shooting is called for.
        expected_states: Otherwise, those of the last plan, if its solver gave them.
        scale_review: The controller's record of when it last reviewed the model's scales.
    """

    def nlp(self) -> ShootingNlp:
        """The problem as the smooth NLP that the gradient solvers get, for a solver of your own."""
        return ShootingNlp(self, self.guess_states)

    def to_casadi(self) -> StageForm:
        """The cost and the limits of each sample. The model's `to_casadi` gives its equations."""
        return stage_form(self)

    def write_nl(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the full NLP, started at `guess`, with .row and .col files that name its parts.

        Args:
            path: The .nl file. The other two are written beside it.
            overwrite: Replace earlier files of these names, all three together.

        Raises:
            InputError: A file exists, or cannot be written at this path.
            OSError: The disk failed. Any earlier files are unchanged.
        """
        path = as_path(path, "path")
        check_file(path, overwrite)
        if path.suffix in (".row", ".col"):
            raise InputError(f"path names the .nl file, so it cannot end in {path.suffix}")
        names = [path.name, path.with_suffix(".row").name, path.with_suffix(".col").name]
        texts = dict(zip(names, FullNlp(self).nl_files(), strict=True))
        write_together(path.parent, texts, overwrite)


class Solver(Protocol):
    """Anything with this method can solve a controller's problems.

    An optional `prepare(problem)` does one-off work, which is timed apart.
    """

    def solve(self, problem: Problem) -> Plan:
        """The best plan that can be found by the problem's `deadline`."""
        ...
