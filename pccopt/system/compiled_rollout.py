"""A batch of shooting intervals for compiled solvers: what `Rollout` does, without Python."""

from typing import Any

import numpy as np

from pccopt.compiled.dense import add_product, add_scaled, clear, copy, dot, in_blocks
from pccopt.compiled.struct import Integers, Matrices, Matrix, Struct, Vector, call
from pccopt.integrate.radau import NEWTON_TOLERANCE, padded
from pccopt.system.correction import CorrectionRoutines
from pccopt.system.model import DiscreteModel


def _links(networks: CorrectionRoutines | None, arrays: dict[str, Any]) -> dict[str, Any]:
    """The tables through which the integrator calls a correction after each sample."""
    uses = {
        "apply": ("centred", "ends", "_units"),
        "forward": ("_unit_derivatives", "_unit_tangents"),
        "adjoint": ("_unit_derivatives", "_unit_adjoints"),
    }
    if networks is None:
        return {f"_{routine}_link": np.zeros(1, np.int64) for routine in uses}
    work = networks.library.new_workspace()
    links: dict[str, Any] = {"_networks_work": work}
    for routine, names in uses.items():
        given = (work, networks.packed, *(arrays[name] for name in names))
        addresses = [networks.library.address(routine), *(each.ctypes.data for each in given)]
        links[f"_{routine}_link"] = np.array(addresses, np.int64)
    return links


class CompiledRollout(Struct):
    """Intervals of `hold` samples, each with its own start and its own constant inputs.

    The directions of the sensitivities are the inputs and then the initial differential states,
    each in units of its `scale`.

    Attributes:
        starts: A row for each interval. The algebraic states are only a guess.
        rows: The DAE's parameters in each sample.
        centred: What a correction is given in each sample.
        ends: The state after each sample.
        tangents: The sensitivities of those states, and then of the inputs.
        seeds: What `add_half_hessians` multiplies the `ends` by.
        stage_tangents: As `tangents`, at each stage of an interval in turn.
        stage_seeds: What `add_half_hessians` multiplies each stage by, with the opposite sign.
    """

    hold: int
    scale: Vector
    scaling: Vector
    starts: Matrix
    rows: Matrix
    centred: Matrix
    stages: Matrices
    ends: Matrix
    tangents: Matrices
    seeds: Matrix
    stage_tangents: Matrices
    stage_seeds: Matrix
    _elements: int
    _inverse_step: float
    _controls: int
    _first_hidden: int
    _advance: int
    _linearise: int
    _forward: int
    _adjoint: int
    _hessian: int
    _hessian_product: int
    _work: Vector
    _hessian_work: Vector
    _apply_link: Integers
    _forward_link: Integers
    _adjoint_link: Integers
    _solved: Vector
    _repeated: Matrix
    _factors: Vector
    _carried: Matrices
    _driven: Matrices
    _watched: Integers
    _base_stages: Matrices
    _costates: Matrix
    _multipliers: Matrix
    _entries: Matrix
    _products: Matrix
    _units: Matrix
    _unit_derivatives: Matrix
    _unit_tangents: Matrices
    _unit_adjoints: Matrix
    _unit_products: Matrix

    def __init__(self, model: DiscreteModel, intervals: int, hold: int, *, exact: bool) -> None:
        """Only an `exact` one has second derivatives."""
        radau, dae = model.radau, model.equations.dae
        step, hessian = radau.code, radau.compile_hessian() if exact else None
        networks = model.correction.routines() if model.correction else None
        samples, size, width = intervals * hold, dae.size, dae.size + dae.controls
        stages, hidden = hold * model.elements * model.points, networks.hidden if networks else 0
        directions = in_blocks(padded(dae.controls + dae.differential))
        shapes = {
            "scale": (dae.controls + dae.differential,),
            "scaling": radau.scaling.shape,
            "starts": (intervals, size),
            "rows": (samples, dae.parameters.numel()),
            "centred": (samples, len(model.equations.parsed.conditions) + 1),
            "stages": (intervals, stages, size),
            "ends": (samples, size),
            "tangents": (samples, width, directions),
            "seeds": (samples, size),
            "_solved": (intervals,),
            "_repeated": (intervals * stages, dae.parameters.numel()),
            "_factors": (samples * model.elements * step.routines.factor_size,),
            "_carried": (intervals, size, directions),
            "_driven": (hold, dae.controls, directions),
            "_base_stages": (intervals, stages, size),
            "stage_tangents": (intervals, stages * width, directions),
            "_costates": (intervals, size),
            "stage_seeds": (intervals * stages, size),
            "_multipliers": (intervals * stages, size),
            "_entries": (intervals, stages * len(hessian.routines.rows) if hessian else 0),
            "_products": (stages * width, directions),
            "_units": (samples, hidden),
            "_unit_derivatives": (samples, hidden),
            "_unit_tangents": (samples, hidden, directions),
            "_unit_adjoints": (samples, hidden),
            "_unit_products": (hidden, directions),
        }
        values: dict[str, Any] = {name: np.zeros(shape) for name, shape in shapes.items()}
        for name in ("advance", "linearise", "forward", "adjoint"):
            values[f"_{name}"] = step.library.address(name)
        for name in ("hessian", "hessian_product") if hessian else ():
            values[f"_{name}"] = hessian.library.address(name) if hessian else 0
        super().__init__(
            hold=hold,
            _elements=model.elements,
            _inverse_step=model.elements / model.sample,
            _controls=dae.controls,
            _first_hidden=networks.first_hidden if networks else 0,
            _work=step.library.new_workspace(),
            _hessian_work=hessian.library.new_workspace() if hessian else np.zeros(0),
            _watched=np.arange(width),
            _owners=(step, hessian, networks),  # of the code at those addresses
            **values,
            **_links(networks, values),
        )

    def set_inputs(self, interval: int, inputs: Vector) -> None:
        for sample in range(interval * self.hold, (interval + 1) * self.hold):
            for i in range(self._controls):
                self.centred[sample, i] += inputs[i] - self.rows[sample, i]
                self.rows[sample, i] = inputs[i]

    def predict_stages(self, changes: Matrix) -> None:
        """To first order, after these changes in each interval's directions since `linearise`."""
        size = len(self.starts[0])
        for k in range(len(self.stages)):
            for stage in range(len(self.stages[k])):
                first = stage * (size + self._controls)
                for i in range(size):
                    moved = dot(changes[k], self.stage_tangents[k, first + i])
                    self.stages[k, stage, i] = self._base_stages[k, stage, i] + moved

    def advance(self, is_guessed: bool, is_chained: bool) -> bool:
        """Integrate each interval. False if Newton's method fails.

        The `stages` may be a guess. Chained intervals start where the one before them ends.
        """
        intervals = 1 if is_chained else len(self.starts)
        hold = len(self.rows) // intervals
        call(
            self._advance, self._work, intervals, hold, self.starts, self.rows, self.stages,
            self._solved, self.scaling, self._inverse_step, self._elements, NEWTON_TOLERANCE,
            is_guessed, True, self._apply_link,
        )  # fmt: skip
        for k in range(intervals):
            if self._solved[k] < hold:
                return False
        each = len(self.stages[0]) // self.hold
        for k in range(0 if self._units.size else len(self.starts)):  # a correction writes its own
            for j in range(self.hold):
                copy(self.ends[k * self.hold + j], self.stages[k, (j + 1) * each - 1])
        return True

    def leaves_bounds(self, share: float) -> bool:
        """Whether a stage is outside its bounds by this share of its scale, as false roots are."""
        size, stages = len(self.starts[0]), self.stages.flat
        stacked = len(self.scaling) // 4  # the scales, the pivots' floors, and the two bounds
        for i in range(size if self.scaling[len(self.scaling) - 1] else 0):
            margin = share * self.scaling[i]
            lower, upper = self.scaling[2 * stacked + i], self.scaling[3 * stacked + i]
            for at in range(i, self.stages.size, size):
                if not lower - margin <= stages[at] <= upper + margin:
                    return True
        return False

    def _repeat_rows(self, times: int) -> None:
        for sample in range(len(self.rows)):
            for j in range(times):
                copy(self._repeated[sample * times + j], self.rows[sample])

    def linearise(self) -> None:
        """Find the `tangents`, by the implicit function theorem."""
        intervals, controls = len(self.starts), self._controls
        copy(self._base_stages, self.stages)
        self._repeat_rows(self._elements)
        call(
            self._linearise, self._work, len(self.rows) * self._elements, self.stages,
            self._repeated, self._factors, self.scaling, self._inverse_step,
        )  # fmt: skip
        clear(self._carried)
        for k in range(intervals):
            for i in range(controls, len(self.scale)):
                self._carried[k, i - controls, i] = self.scale[i]
        for j in range(self.hold):
            for i in range(controls):
                self._driven[j, i, i] = self.scale[i]
        for sample in range(len(self._units)):
            units, weight = self._units[sample], self.centred[sample, len(self.centred[0]) - 1]
            for i in range(len(units)):
                factor = 1.0 if i < self._first_hidden else weight
                self._unit_derivatives[sample, i] = factor * (1 - units[i] * units[i])
        call(
            self._forward, self._work, intervals, self.hold, len(self._products[0]), self._factors,
            self._carried, self._driven, self.stage_tangents, self._inverse_step, self._elements,
            len(self._watched), self._watched, self.tangents, self._forward_link,
        )  # fmt: skip

    def add_half_hessians(self, halves: Matrices) -> None:
        """Add H for each interval, where H + H' is the Hessian of `seeds` times `ends`."""
        if not (self._entries.size or self._units.size):
            return
        hold, stages, size = self.hold, len(self.stages[0]), len(self.scale)
        clear(self._costates)
        copy(self._multipliers, self.stage_seeds)
        call(
            self._adjoint, self._work, len(halves), hold, self._factors, self._costates, self.seeds,
            self._multipliers, self._inverse_step, self._elements, self._adjoint_link,
        )  # fmt: skip
        self._repeat_rows(stages // hold)
        call(
            self._hessian, self._hessian_work, len(self._multipliers), self._base_stages,
            self._repeated, self._multipliers, self._entries,
        )  # fmt: skip
        for k in range(len(halves)):
            tangents, products = self.stage_tangents[k], self._products
            call(
                self._hessian_product, self._hessian_work, stages, len(products[0]),
                self._entries[k], tangents, products,
            )  # fmt: skip
            add_product(halves[k], tangents, products, len(products), size, size)
            for sample in range(k * hold, (k + 1) * hold if self._units.size else 0):
                tangents, products = self._unit_tangents[sample], self._unit_products
                clear(products)
                for i in range(len(products)):  # tanh'' = -2 tanh tanh'
                    second = -self._unit_adjoints[sample, i] * self._units[sample, i]
                    add_scaled(products[i], second, tangents[i], size)
                add_product(halves[k], tangents, products, len(products), size, size)
