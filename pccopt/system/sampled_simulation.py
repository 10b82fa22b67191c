"""Simulation of models whose states jump between samples: dead time, and discrete time."""

import dataclasses

import casadi
import numpy as np

from pccopt.arrays import Array, all_finite
from pccopt.copying import SharedByCopies
from pccopt.errors import SolveError
from pccopt.integrate.dae import Dae
from pccopt.integrate.idas import Idas
from pccopt.integrate.tolerances import StateSizes
from pccopt.symbolic.evaluator import Evaluator, column


class DelayedIdas(SharedByCopies):
    """Shifts the delay lines exactly, and gives IDAS what leaves them as parameters."""

    def __init__(self, dae: Dae, tolerance: float) -> None:
        self._lines = lines = dae.lines
        self._kept = kept = np.setdiff1d(range(dae.size), np.r_[tuple(e.states for e in lines)])
        self._ends = [line.first + line.length - 1 for line in lines]
        places = {each.element_hash(): i for i, each in enumerate(casadi.vertsplit(dae.parameters))}
        self._sources = [places[line.source.element_hash()] for line in lines]
        # An input that changes only in a line need not restart IDAS.
        self._read = np.setdiff1d(range(len(places)), self._sources)
        process = dataclasses.replace(
            dae,
            states=dae.states[kept.tolist()],
            parameters=column([dae.parameters[self._read.tolist(), 0], dae.states[self._ends]]),
            residuals=dae.residuals[kept.tolist()],
            differential=int((kept < dae.differential).sum()),
            scale=dae.scale[kept],
            row_scale=dae.row_scale[kept],
            order=(),
            newton_bounds=dae.bounds[:, kept],
            lines=(),
        )
        self._idas = Idas(process, dae.period, tolerance)

    def run(self, start: Array, parameters: Array, outputs: int = 1) -> Array:
        """As `Idas.run`."""
        samples = len(parameters)
        lines = np.empty((samples, len(start)))
        for line, source in zip(self._lines, self._sources, strict=True):
            history = np.concatenate([start[line.states][::-1], parameters[:, source]])
            newest = line.length + np.arange(samples)
            lines[:, line.states] = history[newest[:, None] - np.arange(line.length)]
        path = lines.repeat(outputs, axis=0)
        rows = np.hstack([parameters[:, self._read], lines[:, self._ends]])
        path[:, self._kept] = self._idas.run(start[self._kept], rows, outputs)
        return path


class Recursion(SharedByCopies):
    """Steps a discrete-time model, without the compiled integrator."""

    def __init__(self, dae: Dae) -> None:
        self._dae, count = dae, dae.differential
        stepped = dae.states[:count] + dae.period * dae.residuals[:count]
        self._step = Evaluator([dae.states, dae.parameters], [casadi.densify(stepped)])

    def run(self, start: Array, parameters: Array, outputs: int = 1) -> Array:
        """As `Idas.run`. The model has no values within a sample, so all `outputs` are its end."""
        dae, count = self._dae, self._dae.differential
        path, state = np.empty((len(parameters), len(start))), start
        sizes = StateSizes(dae, dae.period, start)

        def consistent(state: Array, row: Array) -> Array:
            return np.append(state[:count], sizes.consistent(state, row)[count:])

        for k, row in enumerate(parameters):
            try:
                if k == 0 or (row != parameters[k - 1]).any():
                    state = consistent(state, row)
                state = np.append(self._step.each(state[None], row[None])[0], state[count:])
                if not all_finite(state):
                    raise SolveError("a state leaves the domain of the equations, or overflows")
                path[k] = state = consistent(state, row)
            except SolveError as error:
                raise SolveError(f"the simulation fails in sample {k}: {error}") from None
        return path.repeat(outputs, axis=0)


def simulator(dae: Dae, sample: float, tolerance: float) -> Idas | DelayedIdas | Recursion:
    """The reference integrator for this kind of model."""
    if dae.is_discrete:
        return Recursion(dae)
    return DelayedIdas(dae, tolerance) if dae.lines else Idas(dae, sample, tolerance)
