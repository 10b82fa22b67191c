"""How far a stage's outputs move with its states and inputs, which gives them their scales."""

import functools

import casadi
import numpy as np

from pccopt.arrays import Array, Indices, read_only
from pccopt.symbolic.evaluator import SmallFunction
from pccopt.system.outputs import Outputs

# A quantity's scale is how far it moves with these shares of the states' and the inputs' scales.
STATE_STEP = 0.01
INPUT_STEP = 0.1
_PROBES = 8
_MAX_EXPANDED = 2000  # operations in a probe, up to which all probes are written out


def variations(
    stage: Outputs,
    state: Array,
    state_sizes: Array,
    input_sizes: Array,
    conditions: Array,
    constants: Array,
) -> list[float]:
    """How far each output moves, on average, with small shares of these sizes around a state."""
    function, rows = _probes(stage, len(state)), _probe_rows(len(conditions))
    probed = (conditions.take(rows, axis=0), constants.take(rows, axis=0))
    return function(state, state_sizes, input_sizes, *probed)


@functools.lru_cache(maxsize=256)
def _probe_rows(count: int) -> Indices:
    """Samples that are spread over the horizon."""
    return read_only(np.array([round(k * (count - 1) / (_PROBES - 1)) for k in range(_PROBES)]))


@functools.lru_cache(maxsize=32)
def _probes(stage: Outputs, states: int) -> SmallFunction:
    """The mean over all probes, in one call."""
    used, varied = stage.states.tolist(), len(stage.varied)
    counts = [states, states, varied - len(used), varied]
    counts += [stage.width - len(used) - len(stage.constants), len(stage.constants)]
    arguments = [casadi.SX.sym("argument", count) for count in counts]
    state, state_sizes, input_sizes, shares, *rest = arguments
    point = casadi.vertcat(state[used, 0], *rest)
    step = shares * casadi.vertcat(STATE_STEP * state_sizes[used, 0], INPUT_STEP * input_sizes)
    stepped = point + casadi.vertcat(step, casadi.SX.zeros(stage.width - varied))
    moved = casadi.fabs(stage.values.function(stepped) - stage.values.function(point))
    part = casadi.densify(casadi.if_else(moved < np.inf, moved / _PROBES, 0))
    probe = casadi.Function("probe", arguments, [part])
    # Steps of unlike lengths, so that no sum of them cancels.
    lengths = np.sin(np.outer(1.0 + np.arange(varied) ** 1.5, np.arange(1, _PROBES + 1)))
    symbol = casadi.SX.sym if probe.n_instructions() <= _MAX_EXPANDED else casadi.MX.sym
    shared = [symbol("shared", count) for count in counts[:3]]
    rows = [symbol("rows", count, _PROBES) for count in counts[4:]]
    mean = casadi.sum2(probe.map(_PROBES)(*shared, lengths, *rows))
    return SmallFunction(casadi.Function("mean", [*shared, *rows], [casadi.densify(mean)]))
