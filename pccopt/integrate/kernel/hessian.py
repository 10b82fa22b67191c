"""Code for the Hessian of multipliers . f, in the states and the controls."""

from typing import Any

import casadi

from pccopt.integrate.dae import Dae
from pccopt.integrate.kernel.batches import emit_batched
from pccopt.integrate.kernel.emit import Routine
from pccopt.integrate.kernel.routines import lowered, partition, routine
from pccopt.integrate.kernel.updates import Updates


class HessianRoutines:
    """Emits `hessian`, which gives minus half the Hessian at each stage, and `hessian_product`.

    The half is the upper triangle, with half of the diagonal.
    """

    def __init__(self, dae: Dae, lanes: int) -> None:
        self.dae, self.lanes = dae, lanes
        residuals, varied = lowered(dae)
        multipliers = casadi.SX.sym("multiplier", dae.size)
        hessian = casadi.triu(casadi.hessian(casadi.dot(multipliers, residuals), varied)[0])
        hessian = casadi.diag(casadi.diag(hessian)) / 2 - hessian
        self.rows, self.columns = hessian.sparsity().get_triplet()
        self._arguments, self._hessian = [dae.states, dae.parameters, multipliers], hessian

    def emit(self, module: Any) -> int:
        size = emit_batched(module, self.lanes, "hessian", self._arguments, self._hessian)
        self._emit_product(routine(module, self.lanes, "hessian_product"))
        return size + self.dae.controls

    def _emit_product(self, code: Routine) -> None:
        work, count, directions, all_entries, tangents, out = code.arguments
        width = self.dae.size + self.dae.controls
        product, tangent, _ = partition(work, width, width)
        updates = Updates(list(zip(self.rows, range(len(self.rows)), self.columns, strict=True)))
        with code.loop(0, count) as stage, code.loop(0, directions, self.lanes) as first:
            offset = stage * width * directions + first
            with code.loop(0, width) as k:
                product[k], tangent[k] = code.real(0), tangents.read_lanes(offset + k * directions)
            updates.emit(code, product, all_entries + stage * len(self.rows), tangent)
            with code.loop(0, width) as k:
                out.write_lanes(offset + k * directions, product[k])
        code.finish()
