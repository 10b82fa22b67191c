"""Second derivatives of multipliers . f, in the states and the controls."""

from typing import Any

import casadi
import numpy as np

from pccopt.numerics.dae import Dae
from pccopt.numerics.kernel.emit import REAL, Routine
from pccopt.numerics.kernel.graph import emit_function
from pccopt.numerics.kernel.routines import carve, lowered, routine


class CurvatureRoutines:
    """`curvature` gives the Hessian's upper triangle at each stage, and `bend` applies it."""

    def __init__(self, dae: Dae, lanes: int) -> None:
        self.dae, self.lanes = dae, lanes
        residuals, varied = lowered(dae)
        multipliers = casadi.SX.sym("multiplier", dae.size)
        hessian = casadi.triu(casadi.hessian(casadi.dot(multipliers, residuals), varied)[0])
        self.rows, self.columns = map(np.array, hessian.sparsity().get_triplet())
        self._arguments, self._hessian = [dae.states, dae.parameters, multipliers], hessian

    def emit(self, module: Any) -> int:
        function = casadi.Function("hessian", self._arguments, [casadi.cse(self._hessian)])
        hessian, scratch_size = emit_function(module, self.lanes, function)
        code = routine(module, self.lanes, "curvature")
        work, count, *sources, out = code.arguments
        sizes = [argument.numel() for argument in self._arguments]
        *inputs, entries, scratch = carve(work, *sizes, len(self.rows))
        with code.loop(0, count, self.lanes) as first:
            for into, size, source in zip(inputs, sizes, sources, strict=True):
                code.gather(into, size, source, size, first, count)
            code.call(hessian, *inputs, entries, scratch)
            code.scatter(entries, len(self.rows), out, len(self.rows), first, count)
        code.finish()
        self._emit_bend(routine(module, self.lanes, "bend"))
        return int(sum(sizes) + len(self.rows) + scratch_size)

    def _emit_bend(self, code: Routine) -> None:
        """The triangle, with half its diagonal, times each stage's tangents."""
        work, count, directions, all_entries, tangents, out = code.arguments
        width, product = self.dae.size + self.dae.controls, work.vectors()
        rows, columns = code.table(self.rows), code.table(self.columns)
        shares = code.table(np.where(self.rows == self.columns, 0.5, 1), REAL)
        with code.loop(0, count) as stage, code.loop(0, directions, self.lanes) as first:
            entries, corner = (
                all_entries + stage * len(self.rows),
                stage * width * directions + first,
            )
            code.clear(product, width)
            with code.loop(0, len(self.rows)) as i:
                tangent = tangents.read_lanes(corner + columns[i] * directions)
                product[rows[i]] = product[rows[i]] + entries[i] * shares[i] * tangent
            with code.loop(0, width) as k:
                out.write_lanes(corner + k * directions, product[k])
        code.finish()
