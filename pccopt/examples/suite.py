"""Benchmark solvers on the standard examples."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tqdm import tqdm

from pccopt.arguments import as_integer, require_type
from pccopt.control.problem import Problem, Solver
from pccopt.control.solvers.named import solvers_named
from pccopt.errors import InputError
from pccopt.examples import catalogue
from pccopt.examples.example import Example
from pccopt.files import check_flag
from pccopt.settings import check_choice
from pccopt.simulation.benchmark import Pair, Records, cases_of, check_solvers, repeats_of
from pccopt.simulation.trials import Trial, attempt, is_refusal, lack_of_support, prepare, record_of

_LOG = logging.getLogger("pccopt")
_INSTANCES = 20
_FEWER_INSTANCES = {"paper": 5, "vessel": 3}
_FIRST_PROBLEM = -1  # its number among the instances
_PATIENCE_S = 10.0


def run_suite(
    solvers: Sequence[str] | Mapping[str, Solver | Sequence[Solver]],
    names: Sequence[str | Example] | None = None,
    *,
    instances: int | None = None,
    seed: int = 0,
    seeds: int = 1,
    progress: bool = False,
) -> Records:
    """Benchmark solvers on the standard examples.

    Each solver solves an example's first problem, and then instances from its closed loop, each
    from a cold and from a warm start. The solver's `prepare`, one cold solve and one warm solve run
    first and are not timed, so that compilation stays out of the times.

    If a solver raises an exception or returns no usable solution, its record is marked `failed` and
    has a `reason`. A solver that does not declare the features that an example needs is not run on
    it, and its records are marked `unsupported`. See docs/how-to/benchmarks.md.

    Args:
        solvers: A list of names, as `pccopt bench --solvers` takes them, from which a new solver is
            made for each example. Or a dict from labels to solvers, in which a list of solvers
            stands for repeats of one method with different seeds.
        names: A list of examples, each a name or a result of `load`. The default is all the control
            examples.
        instances: The number of instances of each example. The default is 20, but 5 for `paper`
            and 3 for `vessel`.
        seed: The random seed of the closed loops that supply the instances.
        seeds: The number of repeats, with different seeds, of each cross-entropy solver that is
            given by name.
        progress: Whether to show a progress bar for each example.

    Returns:
        A list with a record for each solve. Its `table()` summarises them, `plot()` draws a
        performance profile, and `plot_phases()` shows where the time goes.

    Raises:
        InputError: An example is unknown, repeated or has nothing to control, a solver cannot be
            loaded, or another argument has the wrong type or range.
        SolveError: The closed loop that supplies an example's instances failed.

    Example:
        >>> records = pccopt.examples.run_suite(["sqp"], ["van-der-pol"], instances=2)
        >>> [(row["start"], row["solves"], row["failures"]) for row in records.table()]
        [('cold', 3, 0), ('warm', 2, 0)]
    """
    chosen = checked_examples(catalogue.names() if names is None else names)
    count = None if instances is None else as_integer(instances, "instances", at_most=10_000)
    seed, seeds = as_integer(seed, "seed", at_least=0), as_integer(seeds, "seeds")
    check_flag(progress, "progress")
    records = Records()
    for each in chosen:
        made = _solvers(solvers, seeds)
        example, first, pairs = _set_up(each, count, seed, progress)
        solves = list(_compare(example, first, pairs, made, progress))
        scale = _cost_scale(example, solves)
        records += [{**solve, "cost_scale": scale} for solve in solves]
    return records


def checked_examples(given: Any) -> list[str | Example]:
    require_type(given, list | tuple, "names", 'a list, such as ["klatt-engell"]')
    if not given:
        raise InputError("name at least one example")
    names = [each.name if isinstance(each, Example) else each for each in given]
    for each, name in zip(given, names, strict=True):
        is_loaded = isinstance(each, Example)
        if each.kind == "estimation" if is_loaded else each in catalogue.names("estimation"):
            raise InputError(f"the suite compares solvers of control problems, and {name} has none")
        if not is_loaded:
            check_choice(each, catalogue.names(), "example")
        if names.count(name) > 1:
            raise InputError(f"the example {name!r} is named twice")
    return list(given)


def _solvers(given: Any, seeds: int) -> Mapping[str, Solver | Sequence[Solver]]:
    require_type(given, list | tuple | Mapping, "solvers", "a list of names, or a dict of solvers")
    if not given:
        raise InputError("name at least one solver")
    if isinstance(given, Mapping):
        check_solvers(given)
        if not all(map(repeats_of, given.values())):
            raise InputError("a list of solvers under one name must not be empty")
        return given
    for name in given:
        require_type(name, str, "each solver in a list", "a name; give solvers in a dict by name")
    return solvers_named(given, seeds)


@contextlib.contextmanager
def _logged_if_slow(level: int, message: str) -> Iterator[None]:
    timer = threading.Timer(_PATIENCE_S, _LOG.log, (level, "%s", message))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _set_up(
    given: str | Example, count: int | None, seed: int, progress: bool
) -> tuple[Example, Problem, list[Pair]]:
    name = given if isinstance(given, str) else given.name
    level = logging.WARNING if progress else logging.INFO
    with _logged_if_slow(level, f"setting up {name}; on first use, this also compiles its model"):
        example = catalogue.load(given) if isinstance(given, str) else given
        first = example.problem()
    once = "on first use only; it may take minutes"
    with _logged_if_slow(logging.WARNING, f"compiling the exact Hessian of {name}, {once}"):
        first.model.radau.compile_hessian()
    with _logged_if_slow(level, f"recording instances of {name} in closed loop"):
        pairs = example.instances(count or _FEWER_INSTANCES.get(name, _INSTANCES), seed)
    return example, first, pairs


def _cost_scale(example: Example, solves: Sequence[Mapping[str, Any]]) -> float:
    """The magnitude of the first optimum. Later optima are near zero at a set-point."""
    good = [each for each in solves if not each["failed"]]
    first = [each["model_objective"] for each in good if each["instance"] == _FIRST_PROBLEM]
    largest = max((abs(each["model_objective"]) for each in good), default=0.0)
    return float(abs(example.reference_objective or min(first, default=0.0)) or largest or 1.0)


def _compare(
    example: Example,
    first: Problem,
    pairs: Sequence[Pair],
    solvers: Mapping[str, Solver | Sequence[Solver]],
    progress: bool,
) -> Iterator[dict[str, Any]]:
    cases, reference = cases_of(pairs, Pair._fields), example.reference_objective
    cases.insert(0, (_FIRST_PROBLEM, "cold", first))
    runs = [(name, *run) for name, given in solvers.items() for run in enumerate(repeats_of(given))]
    shared = {"example": example.name, "horizon": len(first.move_of)}
    with tqdm(total=len(runs) * len(cases), desc=example.name, disable=not progress) as bar:
        for name, repeat, solver in runs:
            lack = lack_of_support(solver, first)
            error = lack or prepare(solver, first)
            for problem in () if error else (first, pairs[0].warm):
                attempt(solver, problem)  # whatever is compiled on first use is not timed
            # Scoring waits, as it would evict a fast solver from the processor's caches.
            trials = []
            for _, _, problem in cases:
                trials.append(Trial(0.0, error=error) if error else attempt(solver, problem))
                bar.update()
            for (number, start, problem), trial in zip(cases, trials, strict=True):
                yield {
                    **shared,
                    "solver": name,
                    "repeat": repeat,
                    "instance": number,
                    "start": start,
                    "reference_objective": reference if problem is first else None,
                    "refused": lack is not None or is_refusal(solver, trial.error),
                    "unsupported": lack is not None,
                    **record_of(trial, problem, example.system),
                }
