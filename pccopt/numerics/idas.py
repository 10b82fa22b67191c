"""SUNDIALS IDAS on a DAE, as the reference for everything else."""

import threading
from typing import Any

import casadi
import numpy as np

from pccopt.errors import SolveError
from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import Dae
from pccopt.numerics.deferral import Deferral
from pccopt.numerics.process import muted_stderr
from pccopt.numerics.shared import SharedByCopies

_LONGEST_CALL = 16
# Slaved states can stray until IDAS gives up. The sample is then taken again in pieces.
_PIECES, _SHORTEST_PIECE = 16, 1e-3


class Idas(SharedByCopies):
    """Variable-order integration, restarted wherever the parameters change.

    `slaved` algebraic states do not limit the steps, and are solved anew at the end of each sample.
    """

    def __init__(
        self, dae: Dae, sample: float, tolerance: float = 1e-7, slaved: bool = False
    ) -> None:
        self._dae, self._sample, self._tolerance, self._slaved = dae, sample, tolerance, slaved
        self._local = threading.local()  # two threads in one integrator corrupt its memory

    def integrator(self, samples: float) -> Any:
        """Over some whole samples, or a part of one."""
        built = vars(self._local).setdefault("integrators", {})
        if samples not in built:
            dae, split = self._dae, self._dae.differential
            problem = {
                "x": dae.states[:split],
                "z": dae.states[split:, 0],
                "p": dae.parameters,
                "ode": dae.residuals[:split],
                "alg": dae.residuals[split:, 0] / dae.row_scale[split:],
            }
            options = {
                "reltol": self._tolerance,
                "abstolv": list(self._tolerance * dae.scale),
                # On the vessel, whose states are slaved, QR is twice as fast.
                "linear_solver": "qr" if self._slaved else "csparse",
                "suppress_algebraic": self._slaved,
                "max_num_steps": 50_000,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
            }
            grid = list(self._sample * np.minimum(np.arange(samples) + 1, samples))
            built[samples] = casadi.integrator("idas", "idas", problem, 0, grid, options)
        return built[samples]

    def consistent(self, state: Array, parameters: Array) -> Array:
        """The state with its algebraic part solved for these parameters."""
        solved = self._dae.consistent(state, parameters, self._sample)
        if solved is None:
            raise SolveError("the algebraic states have no solution at this state and these inputs")
        return solved

    def _ends(self, state: Array, parameters: Array, samples: float) -> Array:
        """Raises RuntimeError if IDAS fails."""
        split, state = self._dae.differential, self.consistent(state, parameters)
        with Deferral(), muted_stderr():
            result = self.integrator(samples)(x0=state[:split], z0=state[split:], p=parameters)
        moved = result["xf"].full()
        ends = np.vstack([moved, result["zf"].full().reshape(-1, moved.shape[1])]).T
        return (
            np.array([self.consistent(end, parameters) for end in ends]) if self._slaved else ends
        )

    def _some_ends(self, state: Array, parameters: Array, samples: float) -> Array:
        """Those of all these samples, or else of the first."""
        try:
            return self._ends(state, parameters, samples)
        except RuntimeError:
            if not self._slaved or samples < _SHORTEST_PIECE:
                raise
        for _ in range(_PIECES):
            (state,) = self._some_ends(state, parameters, min(samples, 1) / _PIECES)
        return state[None]

    def run(self, start: Array, parameters: Array) -> Array:
        """The state at the end of each sample, given one row of parameters for each."""
        ends = np.empty((len(parameters), len(start)))
        state, done = start, 0
        while done < len(parameters):
            window = parameters[done : done + _LONGEST_CALL]
            count = int(np.cumprod((window == window[0]).all(axis=1)).sum())
            try:
                found = self._some_ends(state, window[0], count)
            except SolveError:
                raise
            except RuntimeError as error:
                reason = str(error).strip().splitlines()[-1].split(": ")[-1]
                raise SolveError(
                    f"IDAS failed after time {done * self._sample:g} of the simulation: {reason}"
                ) from None
            ends[done : done + len(found)] = found
            state, done = found[-1], done + len(found)
        return ends
