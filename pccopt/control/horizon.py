"""Checks along the prediction horizon: its size, and open-loop stability."""

import functools
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeev

from pccopt.arguments import DefaultInteger, as_integer
from pccopt.arrays import Array, all_finite
from pccopt.errors import InputError
from pccopt.integrate.radau import padded
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import memory_excess, one_step

MAX_MOVES = 2000
MAX_HORIZON_SAMPLES = 10_000
MAX_SCENARIOS = 1000
MAX_TREE_SAMPLES = 50_000
MAX_TREE_INPUTS = 3000  # in all nodes, for the dense QPs of condensing
# Condensing alone has this limit, as its work grows with the square of the horizon.
MAX_MOVES_TIMES_SAMPLES = 300_000
# Every iteration writes all of it, so more would take a minute an iteration.
_MAX_MULTIPLE_SHOOTING_GB = 2.0
_FEWER_MOVES = (
    "use fewer control intervals (`moves`) with more samples in each (`hold`), or a longer "
    "sampling time"
)
# Single shooting is left once a change in the start would grow this many times over the horizon.
LARGEST_GROWTH = 10.0
# Eigenvalues take cubic time, so a larger system leaves it only once it has failed.
_MAX_STATES_TESTED = 300
_MAX_STATES_OF_SMALL_MODEL = 50
_NONE = np.empty(0, dtype=int)


def checked_holds(model: DiscreteModel, moves: int, hold: int | Sequence[int]) -> tuple[int, ...]:
    """The samples in each control interval, unless no kind of shooting can take that horizon."""
    limits = (
        f"the prediction horizon takes 1 to {MAX_MOVES} control intervals (`moves`) and up to "
        f"{MAX_HORIZON_SAMPLES} samples in all"
    )
    if isinstance(hold, list | tuple | range) or np.ndim(hold) == 1:
        listed: Any = hold
        if not (isinstance(moves, DefaultInteger) or moves == len(listed)):
            raise InputError(f"hold lists {len(listed)} control intervals, and moves is {moves}")
        if not 1 <= len(listed) <= MAX_MOVES:
            raise InputError(f"{limits}, not {len(listed)} control intervals")
        holds = tuple(as_integer(each, "each entry of hold") for each in listed)
        if sum(holds) > MAX_HORIZON_SAMPLES:
            raise InputError(f"{limits}, not {sum(holds)} samples")
    else:
        whole = isinstance(moves, Integral) and isinstance(hold, Integral)
        if not (whole and 1 <= moves <= MAX_MOVES and 1 <= hold <= MAX_HORIZON_SAMPLES / moves):  # type: ignore[operator]
            raise InputError(f"{limits}, not moves={moves} with hold={hold}")
        holds = (int(hold),) * moves  # type: ignore[arg-type]
    excess = _condensing_excess(model, len(holds), sum(holds))
    if excess and not multiple_shooting_fits(model, sum(holds)):
        raise InputError(f"{excess}; {_FEWER_MOVES}")
    return holds


def check_tree(model: DiscreteModel, holds: Sequence[int], branches: int, depth: int) -> int:
    """The number of scenarios, unless it is beyond a limit. `depth` is the robust horizon."""
    remedy = "use fewer uncertain values, or a shorter robust_horizon or horizon"
    if depth * math.log(branches) > math.log(MAX_SCENARIOS + 0.5):
        raise InputError(
            f"{branches} branches in each of {depth} control intervals make more than the limit of "
            f"{MAX_SCENARIOS} scenarios; {remedy}"
        )
    scenarios = int(branches**depth)
    if (samples := scenarios * sum(holds)) > MAX_TREE_SAMPLES:
        raise InputError(
            f"the {scenarios} scenarios have {samples} samples in all, and the limit is "
            f"{MAX_TREE_SAMPLES}; {remedy}"
        )
    inputs = scenarios * len(holds) * len(model.input_names)
    can_condense = inputs <= MAX_TREE_INPUTS and condensing_fits(model, len(holds), samples)
    if scenarios > 1 and not can_condense and (excess := _multiple_shooting_excess(model, samples)):
        raise InputError(f"for {scenarios} scenarios, {excess}; {remedy}")
    return scenarios


def _condensing_excess(model: DiscreteModel, moves: int, samples: int) -> str | None:
    if moves * samples > MAX_MOVES_TIMES_SAMPLES:
        return (
            "the number of control intervals times the horizon's samples is limited to "
            f"{MAX_MOVES_TIMES_SAMPLES} in single shooting, and is {moves * samples}"
        )
    stages, variables = samples * model.elements * model.points, moves * len(model.input_names)
    tangents = stages * len(model.state_names) * variables / 2
    return memory_excess(max(tangents, 4 * variables**2), "the derivatives of this horizon")


def condensing_fits(model: DiscreteModel, moves: int, samples: int) -> bool:
    """Whether the dense derivatives of single shooting are within the limits on size."""
    return _condensing_excess(model, moves, samples) is None


def check_condensing(model: DiscreteModel, moves: int, samples: int) -> None:
    """Raise an InputError that states the limit, unless `condensing_fits`."""
    if excess := _condensing_excess(model, moves, samples):
        raise InputError(f"{excess}; {_FEWER_MOVES}, or solve it by multiple shooting")


def _multiple_shooting_excess(model: DiscreteModel, samples: int) -> str | None:
    inputs, stages = len(model.input_names), samples * model.elements * model.points
    tangents = stages * (len(model.state_names) + inputs) * (len(model.differential_names) + inputs)
    if (gigabytes := 16e-9 * tangents) > _MAX_MULTIPLE_SHOOTING_GB:
        return (
            f"the derivatives of multiple shooting on this horizon would take {gigabytes:.1f} GB, "
            f"and are limited to {_MAX_MULTIPLE_SHOOTING_GB:g}"
        )
    return None


def multiple_shooting_fits(model: DiscreteModel, samples: int) -> bool:
    """Whether the sensitivities of each control interval in its own start fit in memory."""
    return _multiple_shooting_excess(model, samples) is None


def check_multiple_shooting(model: DiscreteModel, samples: int) -> None:
    """Raise an InputError that states the limit, unless `multiple_shooting_fits`."""
    if excess := _multiple_shooting_excess(model, samples):
        raise InputError(f"{excess}; use fewer samples, or single shooting")


def is_large(model: DiscreteModel) -> bool:
    """Whether derivatives in all the states cost far more than those in the moves alone."""
    return len(model.state_names) > _MAX_STATES_OF_SMALL_MODEL


class FirstSample(NamedTuple):
    """The state after one sample, and its Jacobian in the differential states and the inputs."""

    end: Array
    jacobian: Array


def first_sample(model: DiscreteModel, state: Array, row: Array) -> FirstSample | None:
    """Under this row of the DAE's parameters. None if the model is too large, or fails there."""
    dae, radau, rows = model.equations.dae, model.radau, row[None, None]
    if (count := dae.differential) > _MAX_STATES_TESTED:
        return None
    stages = None if model.correction else radau.try_advance(state[None], rows)
    if stages is None:
        end, jacobian = one_step(model, state, row)
    else:  # the same, without the bookkeeping of a rollout, which takes as long again
        seeds = _seeds(dae.size, count, dae.controls)
        tangents = radau.forward_sensitivities(radau.linearise(stages, rows), *seeds, _NONE)[0]
        end, jacobian = stages[0, 0, -1], tangents[0, :, : count + dae.controls]
    return FirstSample(end, jacobian) if all_finite(jacobian[:count, :count]) else None


@functools.lru_cache(maxsize=16)
def _seeds(states: int, differential: int, inputs: int) -> tuple[Array, Array]:
    directions = padded(differential + inputs)
    of_states = np.eye(states, directions)
    of_states[differential:] = 0
    return of_states[None], np.eye(inputs, directions, differential)[None]


def is_unstable(first: FirstSample | None, model: DiscreteModel, samples: int) -> bool:
    return bool(growth_per_sample(first, model) > LARGEST_GROWTH ** (1 / samples))


def growth_per_sample(first: FirstSample | None, model: DiscreteModel) -> float:
    """The spectral radius of the linearised step, or 0 where it is not worked out."""
    count = model.equations.dae.differential
    if first is None or not count:
        return 0.0
    scale = model.state_scale[:count]
    transition = first.jacobian[:count, :count] * scale / scale[:, None]
    # On a small matrix, NumPy's `eigvals` spends most of its time outside this routine.
    real, imaginary = dgeev(transition, compute_vl=False, compute_vr=False)[:2]
    return max(map(math.hypot, real.tolist(), imaginary.tolist()))
