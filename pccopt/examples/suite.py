"""Any solvers, compared on the examples."""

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
    """Time solvers on each example's first problem, and on instances from its closed loop.

    On each example, a solver's `prepare` and one solve from each start come first, untimed. A
    solver that raises an exception or returns no usable plan has a failed solve, with a `reason`.
    One that does not declare an example's features is not run on it, and is marked `unsupported`.

    Args:
        solvers: Names as `pccopt bench --solvers` takes them, for a new solver on each example.
            Or a dict of solvers by name, in which a list of solvers stands for several seeds.
        names: The examples, by name or as `load` returns them. By default, all.
        instances: How many of each example. By default 20, but 5 of `paper` and 3 of `vessel`.
        seed: Of the closed loops that give the instances.
        seeds: How many times each built-in sampler runs, if it is given by name.
        progress: Show a bar for each example.

    Returns:
        A record for each solve. They have a `table()`, a `plot()` and a `plot_phases()`.

    Raises:
        InputError: An argument cannot be used, or a solver cannot be loaded.
        SolveError: An example's closed loop failed.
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
def _told_if_slow(level: int, message: str) -> Iterator[None]:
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
    with _told_if_slow(level, f"setting up {name}; on first use, this also compiles its model"):
        example = catalogue.load(given) if isinstance(given, str) else given
        first = example.problem()
    once = "on first use only; it may take minutes"
    with _told_if_slow(logging.WARNING, f"compiling the exact Hessian of {name}, {once}"):
        first.model.radau.compile_hessian()
    with _told_if_slow(level, f"recording instances of {name} in closed loop"):
        pairs = example.instances(count or _FEWER_INSTANCES.get(name, _INSTANCES), seed)
    return example, first, pairs


def _cost_scale(example: Example, solves: Sequence[Mapping[str, Any]]) -> float:
    """The size of the first optimum. Later ones are near zero once a set point is reached."""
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
