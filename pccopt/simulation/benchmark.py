"""Solvers compared on the same recorded states, with every plan scored by one simulator."""

import dataclasses
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from tqdm import tqdm

from pccopt.adapters import adapter_for
from pccopt.arguments import as_number, require_type
from pccopt.control.features import check_supported
from pccopt.control.problem import Problem, Solver
from pccopt.errors import InputError
from pccopt.files import PathLike
from pccopt.settings import check_choice
from pccopt.simulation.suite_table import suite_table
from pccopt.simulation.trials import Trial, attempt, is_refusal, prepare, record_of
from pccopt.system.continuous import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Pair(NamedTuple):
    """One problem with a cold start, in the middle of the input bounds, and a warm start."""

    cold: Problem
    warm: Problem

    @classmethod
    def of(cls, warm: Problem) -> Self:
        bounded = np.isfinite(warm.upper - warm.lower) & ~warm.has_loose_bounds
        middle = (
            np.where(bounded, warm.lower, warm.previous_inputs)
            + np.where(bounded, warm.upper - warm.lower, 0) / 2
        )
        states = None if warm.guess_states is None else warm.constant_states()
        cold = dataclasses.replace(warm, guess=warm.clip(middle), warm=False, guess_states=states)
        return cls(dataclasses.replace(cold, expected_states=None), warm)


class Records(list[dict[str, Any]]):
    """The result of `benchmark`: a list with one dict for each solve.

    The main keys of a record are `solver`, `instance`, `start`, `solve_s`, `iterations`, `failed`,
    `reason`, `objective` and `cost`. It is constructed like a list, and raises no error of its own.

    Args:
        iterable: The records, such as a selection from an earlier result.
    """

    def __init__(self, iterable: Iterable[dict[str, Any]] = (), /) -> None:
        super().__init__(iterable)

    def table(self) -> list[dict[str, Any]]:
        """Summarise the records by solver.

        Returns:
            A list with a dict for each horizon, solver and start (cold or warm). For the records of
            `examples.run_suite`, the example takes the place of the horizon. Each dict has the
            counts of solves and failures, the median and worst solve time in seconds, and the
            median iterations. Its gap is the most by which the objective exceeded that of the best
            solver on the same instance.
        """
        return suite_table(self) if self and "example" in self[0] else summarise(self)

    def plot(self, path: PathLike | None = None, *, tolerance: float = 1e-4) -> "Figure":
        """Plot the Dolan-Moré performance profiles of the solvers, for cold and warm starts.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. An existing file is replaced.
            tolerance: An instance counts as solved if the objective is within this distance of the
                best solver's. For the records of `examples.run_suite`, it is a fraction of each
                example's cost scale.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The tolerance is negative, or the path does not end in an image format.
        """
        from pccopt.drawing import save
        from pccopt.simulation.figures import performance_profile  # Matplotlib is slow to import

        figure = performance_profile(self, as_number(tolerance, "tolerance", at_least=0))
        if path is not None:
            save(figure, path)
        return figure

    def plot_phases(self, path: PathLike | None = None) -> "Figure":
        """Draw how the time of each solver on each example splits into phases.

        Args:
            path: A .png, .svg or .pdf file to save it in.

        Returns:
            The figure.

        Raises:
            InputError: The records are not from `examples.run_suite`, or the path cannot be used.
        """
        from pccopt.drawing import save
        from pccopt.simulation.figures import phase_figure

        if not self or "example" not in self[0]:
            raise InputError("plot_phases needs the records of pccopt.examples.run_suite")
        figure = phase_figure(self.table())
        if path is not None:
            save(figure, path)
        return figure


def check_solvers(solvers: Any) -> None:
    require_type(solvers, Mapping, "solvers", 'a dict by name, such as {"sqp": Sqp()}')
    for name, given in solvers.items():
        for solver in repeats_of(given):
            if isinstance(solver, type) or not hasattr(solver, "solve"):
                raise InputError(f"solvers[{name!r}] must be a solver, such as Sqp()")


def _check_arguments(instances: Any, solvers: Any, starts: Any) -> None:
    require_type(instances, Sequence, "instances", "a list, as from record_instances")
    if not instances:
        raise InputError("there are no instances to solve; record some first")
    for instance in instances:
        require_type(instance, Pair, "each of the instances", "one that was recorded")
    check_solvers(solvers)
    needed = frozenset().union(*(problem.features for pair in instances for problem in pair))
    for given in solvers.values():
        for solver in repeats_of(given):
            check_supported(solver, needed)
    require_type(starts, list | tuple | set, "starts", 'a list, such as ["warm"]')
    for start in starts:
        check_choice(start, Pair._fields, "starts")


def benchmark(
    scenario: Any,
    instances: Sequence[Pair],
    solvers: Mapping[str, Solver | Sequence[Solver]],
    *,
    starts: Sequence[str] = ("cold", "warm"),
    progress: bool = False,
) -> Records:
    """Compare solvers on recorded optimal control problems.

    Each solve is timed, and its solution is scored by an accurate simulation with IDAS. With a
    scenario tree, the scores are expected values, and the violation is the worst of any scenario.
    See docs/how-to/benchmarks.md.

    Args:
        scenario: The plant on which the solutions are scored: a `System`, or a ship's `Scenario`.
        instances: The problems, from `record_instances` or from `History.instances`.
        solvers: The solvers, by name. A list of solvers under one name is treated as repetitions,
            such as one solver with several seeds.
        starts: The initial guesses to solve from: `"cold"`, `"warm"` or both. A cold start is the
            middle of the input bounds, and a warm start is the guess that the controller had.
        progress: Whether to show a progress bar.

    Returns:
        A record for each solve. If a solver raised an exception or gave no usable solution,
        `failed` is true and `reason` says why. `build_s` is the one-off time of the solver's
        `prepare` on the first instance, in seconds.

    Raises:
        InputError: An argument is invalid, a solver does not declare a feature that the instances
            need, or a built-in solver cannot handle them.

    Example:
        >>> example = pccopt.examples.load("van-der-pol")
        >>> history = pccopt.control_loop(example.controller(), 6, {"set_point": 0.0}, record=2)
        >>> solvers = {"sqp": pccopt.Sqp(), "ipopt": pccopt.Ipopt(fallback=False)}
        >>> records = pccopt.benchmark(example.system, history.instances, solvers, starts=["warm"])
        >>> [(row["solver"], row["solves"], row["failures"]) for row in records.table()]
        [('sqp', 2, 0), ('ipopt', 2, 0)]
    """
    if (compare := adapter_for(scenario, "benchmark")) is None:
        require_type(scenario, Model, "scenario", "a Scenario or a System")
    return (compare or compare_solvers)(scenario, instances, solvers, starts, progress)


def compare_solvers(
    simulator: Model,
    instances: Sequence[Pair],
    solvers: Mapping[str, Solver | Sequence[Solver]],
    starts: Sequence[str],
    progress: bool,
) -> Records:
    _check_arguments(instances, solvers, starts)
    records, cases = Records(), cases_of(instances, starts)
    for name, given in tqdm(solvers.items(), desc="solvers", disable=not progress, leave=False):
        for repeat, solver in enumerate(repeats_of(given)):
            first = instances[0].cold
            began = time.perf_counter()
            error = prepare(solver, first)
            first.evaluate(first.guess)
            label = {"solver": name, "repeat": repeat, "horizon": len(first.move_of)}
            label["build_s"] = time.perf_counter() - began
            for number, start, problem in cases:
                trial = Trial(0.0, error=error) if error else attempt(solver, problem)
                if trial.error and is_refusal(solver, trial.error):
                    raise trial.error
                measured = record_of(trial, problem, simulator)
                records.append({**label, "instance": number, "start": start, **measured})
    return records


def cases_of(instances: Sequence[Pair], starts: Sequence[str]) -> list[tuple[int, str, Problem]]:
    """Each problem to solve, after its instance's number and its start."""
    return [
        (n, start, getattr(pair, start)) for n, pair in enumerate(instances) for start in starts
    ]


def repeats_of(given: Solver | Sequence[Solver]) -> Sequence[Solver]:
    return given if isinstance(given, Sequence) else [given]


def summarise(records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    # Where the records' violation has a unit in its key, the costs are in $/s, as format 1 has it.
    violation = next((key for each in records for key in each if key.startswith("violation")), "")
    unit = "" if violation == "violation" else "_usd_per_s"
    best: dict[Any, float] = {}
    groups: dict[Any, list[Mapping[str, Any]]] = {}
    for record in records:
        groups.setdefault((record["horizon"], record["solver"], record["start"]), []).append(record)
        if not record["failed"]:
            case = (record["horizon"], record["instance"])
            best[case] = min(best.get(case, np.inf), record["model_objective"])
    rows = []
    for (horizon, solver, start), group in groups.items():
        good = [each for each in group if not each["failed"]]
        times_s = [each["solve_s"] for each in group]
        gaps = [each["model_objective"] - best[horizon, each["instance"]] for each in good]
        rows.append(
            {
                "horizon": horizon,
                "solver": solver,
                "start": start,
                "solves": len(group),
                "failures": len(group) - len(good),
                "build_s": max(each["build_s"] for each in group),
                "median_s": float(np.median(times_s)),
                "worst_s": max(times_s),
                "iterations": float(np.median([each["iterations"] for each in group])),
                f"cost{unit}": float(np.mean([each["cost"] for each in good])) if good else None,
                violation: max((each[violation] for each in good), default=None),
                f"gap{unit}": max(gaps, default=None),
            }
        )
    return rows
