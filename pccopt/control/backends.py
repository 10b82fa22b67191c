"""The choice between the SQP method's back ends."""

import functools
import logging

from pccopt.control.compiled_sqp import PROGRAM
from pccopt.control.horizon import condensing_fits, is_large, multiple_shooting_fits
from pccopt.control.problem import Problem
from pccopt.errors import SolveError

# The fixed cost of a solve from Python, in the units of `_is_faster`: about a nanosecond each.
_PYTHON_OVERHEAD = 4e6
# A large model is condensed only in the inputs that no bound holds. This is a typical share.
_FREE_SHARE = 1 / 3
_LOG = logging.getLogger("pccopt")


def _is_faster(problem: Problem) -> bool:
    """By operation counts, weighted to fit timings on 16 to 128 states and 5 to 150 moves."""
    model, moves, inputs = problem.model, len(problem.last_samples), len(problem.previous_inputs)
    points = len(problem.move_of) * model.elements * model.points
    tangents = points * (len(model.state_names) + inputs)
    stage, large = len(model.differential_names) + inputs, is_large(model)
    condensed = moves * inputs * (_FREE_SHARE if large else 1)
    stages, scenarios = len(problem.interval_ends), len(problem.probabilities)
    by_riccati = scenarios * tangents * stage**2 + stages * stage**3
    by_condensing = scenarios * tangents * condensed * (8 + condensed / 20)
    by_condensing += 3 * (scenarios * condensed) ** 3
    return by_riccati <= by_condensing + (0 if large else scenarios * _PYTHON_OVERHEAD)


@functools.cache
def _can_compile() -> bool:
    try:
        return bool(PROGRAM.functions)
    except (SolveError, OSError) as error:
        _LOG.warning(
            "SQP falls back to the backend 'condensing', which can be far slower, because: %s",
            error,
        )
        return False


def suits_riccati(problem: Problem) -> bool:
    """Whether it should be faster than condensing, or condensing cannot take the problem."""
    model, moves, samples = problem.model, len(problem.last_samples), len(problem.move_of)
    if not _is_faster(problem):
        is_needed = problem.guess_states is not None or not condensing_fits(model, moves, samples)
        if not (is_needed and multiple_shooting_fits(model, samples * len(problem.probabilities))):
            return False
    return _can_compile()
