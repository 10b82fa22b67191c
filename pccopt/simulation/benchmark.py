"""Solvers compared on the same recorded states, with every plan scored by one simulator."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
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
    """What `benchmark` gives: a list with a record for each solve. It wraps any such list."""

    def table(self) -> list[dict[str, Any]]:
        """One row for each horizon, solver and start. `gap` is the most over the best plan.

        The records of `examples.run_suite` have a row for each example, solver and start.
        """
        return suite_table(self) if self and "example" in self[0] else summarise(self)

    def plot(self, path: PathLike | None = None, *, tolerance: float = 1e-4) -> "Figure":
        """The Dolan-Moré performance profile. A solve counts within `tolerance` of the best.

        For the records of `examples.run_suite`, that is a share of each example's cost scale.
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
    """Time each solver on each instance, and score its plans by IDAS.

    A record's `build_s` is the time of any `prepare` of the solver, on the first instance. A
    solver that raises an exception or returns no usable plan has `failed`, with a `reason`. On a
    scenario tree, the scores are expected values, and the violation is the worst of any scenario.

    Args:
        scenario: The truth that plans are scored on: a scenario, or a `System`.
        instances: From `record_instances`, or the `instances` of a `control_loop`.
        solvers: By name. A sequence of solvers under one name stands for several seeds.
        starts: Which of the two first guesses to solve from.
        progress: Show a bar.

    Returns:
        A record for each solve.

    Raises:
        InputError: An argument cannot be used, a solver does not declare a feature that the
            instances have, or a built-in solver cannot take them.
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
