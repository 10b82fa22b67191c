"""Variable-step integration by SUNDIALS IDAS, the reference for the fixed-step integrator."""

import contextlib
import threading
from typing import Any, NamedTuple

import casadi
import numpy as np

from pccopt.arrays import Array
from pccopt.copying import SharedByCopies
from pccopt.deferred_errors import DeferredErrors
from pccopt.errors import SolveError
from pccopt.integrate.dae import Dae
from pccopt.integrate.tolerances import MISMATCH, StateSizes
from pccopt.process_state import muted_stderr

_MAX_SAMPLES_PER_CALL = 16
# Algebraic states outside the error test can drift until IDAS fails. The sample is then split.
_PIECES = 16
_SHORTEST_PIECE = 1e-3  # in samples
# IDAS finds the initial derivatives by a trial step, which must be shorter than the fastest mode.
_INITIAL_STEP_FRACTIONS = (1.0, 1e-4, 1e-8, 1e-12, 1e-16)
# Error control cannot see a pulse that falls between two steps.
_STEPS_PER_SAMPLE_WITH_SWITCHES = 20
_COMPARISONS = (casadi.OP_LT, casadi.OP_LE, casadi.OP_EQ)
_MAX_REFINEMENTS = 6
_REASONS = {
    "IDA_TOO_MUCH_WORK": "the steps become too short, as when a state grows without bound",
    "IDA_ERR_FAIL": "the tolerance cannot be met, as when a state grows without bound",
    "IDA_CONV_FAIL": "Newton's method fails, as when a state leaves the domain of the equations",
    "IDA_REP_RES_ERR": "the equations give NaN, as when a state leaves their domain",
}


class _Call(NamedTuple):
    """One call of IDAS: over whole samples or a part of one, with `outputs` times in each."""

    samples: float
    outputs: int


class Idas(SharedByCopies):
    """Variable-order BDF integration, restarted wherever the parameters change.

    The absolute tolerances follow the magnitudes of the states, unless the DAE has `fixed_scales`.
    Then, if over a third of the states are algebraic, it is faster to leave those out of the error
    test, and to solve them at each output.
    """

    def __init__(self, dae: Dae, sample: float, tolerance: float = 1e-7) -> None:
        self._dae, self._sample, self._tolerance = dae, sample, tolerance
        self._suppress_algebraic = dae.fixed_scales and dae.size > 1.5 * dae.differential
        self._local = threading.local()  # two threads in one integrator corrupt its memory

    def _integrator(self, call: _Call, initial_step: float) -> Any:
        built = vars(self._local).setdefault("integrators", {})
        if (call, initial_step) not in built:
            dae, split = self._dae, self._dae.differential
            count = int(np.ceil(call.samples * call.outputs))
            # CasADi skips intervals below 1e-9, so time is counted in samples.
            grid = np.minimum((np.arange(count) + 1) / call.outputs, call.samples)
            options = {
                "reltol": self._tolerance,
                "abstolv": list(self._tolerance * dae.scale),
                # On a large, well-scaled algebraic system, QR is twice as fast.
                "linear_solver": "qr" if self._suppress_algebraic else "csparse",
                "suppress_algebraic": self._suppress_algebraic,
                "max_step_size": 1 / _STEPS_PER_SAMPLE_WITH_SWITCHES if _has_switches(dae) else 1.0,
                "max_num_steps": 50_000,
                "first_time": initial_step * grid[-1],
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            if initial_step < 1:
                options["step0"] = initial_step * grid[0]
            residuals, parameters = dae.residuals, dae.parameters
            if not dae.fixed_scales:
                # Tolerances are fixed in an integrator, so its variables are scaled instead.
                factors = casadi.SX.sym("factor", dae.size)
                residuals = casadi.substitute(residuals, dae.states, dae.states * factors) / factors
                parameters = casadi.vertcat(parameters, factors)
            problem = {
                "x": dae.states[:split],
                "z": dae.states[split:, 0],
                "p": parameters,
                "ode": self._sample * residuals[:split],
                "alg": residuals[split:, 0] / dae.row_scale[split:],
            }
            built[call, initial_step] = casadi.integrator(
                "idas", "idas", problem, 0, list(grid), options
            )
        return built[call, initial_step]

    def consistent(self, state: Array, parameters: Array) -> Array:
        """The state with its algebraic part solved for these parameters."""
        solved = self._dae.consistent(state, parameters, self._sample)
        if solved is None:
            raise SolveError("the algebraic states have no solution at this state and these inputs")
        return solved

    def _integrate(self, state: Array, parameters: Array, call: _Call, sizes: Array) -> Array:
        """Integrate from a consistent state. Raises RuntimeError if IDAS fails."""
        dae, split = self._dae, self._dae.differential
        factors = sizes / dae.scale
        given, start = np.append(parameters, [] if dae.fixed_scales else factors), state / factors
        for fraction in _INITIAL_STEP_FRACTIONS:
            try:
                with DeferredErrors(), muted_stderr():
                    integrator = self._integrator(call, fraction)
                    result = integrator(x0=start[:split], z0=start[split:], p=given)
                break
            except RuntimeError as error:
                # Its first step ignores how fast the algebraic states move, and may be too long.
                at_start = "IDACalcIC" in str(error) or (
                    "IDA_ERR_FAIL" in str(error)
                    and split < dae.size
                    and not self._suppress_algebraic
                )
                if not at_start or fraction == _INITIAL_STEP_FRACTIONS[-1]:
                    raise
        moved = result["xf"].full()
        ends = factors * np.vstack([moved, result["zf"].full().reshape(-1, moved.shape[1])]).T
        return (
            np.array([self.consistent(end, parameters) for end in ends])
            if self._suppress_algebraic
            else ends
        )

    def _in_pieces(self, state: Array, parameters: Array, call: _Call) -> Array:
        """With fixed scales: the states at the outputs, of the first sample only if it is split."""
        try:
            start = self.consistent(state, parameters)
            return self._integrate(start, parameters, call, self._dae.scale)
        except RuntimeError:
            if not self._suppress_algebraic or call.samples < _SHORTEST_PIECE:
                raise
        pieces = call.outputs * -(-_PIECES // call.outputs)
        path = [state]
        for _ in range(pieces):
            path.extend(
                self._in_pieces(path[-1], parameters, _Call(min(call.samples, 1) / pieces, 1))
            )
        return np.array(path[:: pieces // call.outputs][1:])

    def _adaptively(self, state: Array, parameters: Array, call: _Call, sizes: StateSizes) -> Array:
        """The states at the outputs of as many samples as one set of absolute tolerances suits."""
        start = sizes.consistent(state, parameters)
        assumed = sizes.at_start(start, parameters)
        try:
            path = self._integrate(start, parameters, call, assumed)
        except RuntimeError:
            if call.samples > 1:
                raise
            # Rounding errors may exceed a tolerance that is relative to a tiny state.
            assumed = np.maximum(assumed, self._dae.scale)
            path = self._integrate(start, parameters, call, assumed)
        for _ in range(_MAX_REFINEMENTS):
            ends = path[call.outputs - 1 :: call.outputs]
            needed = sizes.along(ends, parameters, assumed)
            accurate = int(np.cumprod((MISMATCH * needed >= assumed).all(axis=1)).sum())
            if accurate:
                return path[: accurate * call.outputs]
            call, finer = call._replace(samples=1), np.minimum(assumed, needed[0])
            try:
                path, assumed = self._integrate(start, parameters, call, finer), finer
            except RuntimeError:
                break
        sizes.warn_if_coarse(path[call.outputs - 1], assumed)
        return path[: call.outputs]

    def run(self, start: Array, parameters: Array, outputs: int = 1) -> Array:
        """The states at evenly spaced `outputs` in each sample, given a row of parameters for each.

        Raises:
            SolveError: The integration fails. The message names the sample.
        """
        path, done = np.empty((len(parameters) * outputs, len(start))), 0
        state, sizes = start, StateSizes(self._dae, self._sample, start)

        def advance(count: int) -> Array:
            if self._dae.fixed_scales:
                return self._in_pieces(state, parameters[done], _Call(count, outputs))
            return self._adaptively(state, parameters[done], _Call(count, outputs), sizes)

        while done < len(parameters):
            window = parameters[done : done + _MAX_SAMPLES_PER_CALL]
            count, found = int(np.cumprod((window == window[0]).all(axis=1)).sum()), None
            if count > 1:
                with contextlib.suppress(RuntimeError):  # single samples will locate the failure
                    found = advance(count)
            try:
                found = advance(1) if found is None else found
            except RuntimeError as error:
                raise SolveError(
                    f"the simulation fails in sample {done}, between time "
                    f"{done * self._sample:g} and {(done + 1) * self._sample:g}: {_reason(error)}"
                ) from None
            path[done * outputs : done * outputs + len(found)] = found
            state, done = found[-1], done + len(found) // outputs
        return path


def _has_switches(dae: Dae) -> bool:
    """Whether there are comparisons or, unless speed was chosen by fixing the scales, kinks."""
    switches = _COMPARISONS if dae.fixed_scales else (*_COMPARISONS, casadi.OP_FABS)
    function = dae.function(dae.residuals)
    return any(function.instruction_id(k) in switches for k in range(function.n_instructions()))


def _reason(error: RuntimeError) -> str:
    if isinstance(error, SolveError):
        return str(error)
    for code, words in _REASONS.items():
        if code in str(error):
            return f"{words} ({code})"
    return str(error).strip().splitlines()[-1].split(": ")[-1]
