"""Where one row of the batch lies in an ONNX graph's inputs and outputs."""

import math
from typing import Any, NamedTuple

import numpy as np

from pccopt.errors import InputError
from pccopt.hybrid.onnx_reader.nodes import MIXES_ROWS
from pccopt.hybrid.tensors import Affine

# A fixed batch is traced at its own size up to this, so that every shape is the file's.
MAX_TRACED_BATCH = 256
# A larger one is traced at this size, the least that `Squeeze` leaves alone.
REDUCED_BATCH = 2


class Input(NamedTuple):
    """A graph's input. `rows` is None if it has no batch axis."""

    name: str
    dtype: np.dtype[Any]
    rows: int | None
    row_shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.row_shape)


def declared_shape(value: Any) -> tuple[int, ...]:
    """Zero stands for an axis of any length."""
    return tuple(max(axis.dim_value, 0) for axis in value.type.tensor_type.shape.dim)


def traced_rows(rows: int) -> int:
    return rows if rows <= MAX_TRACED_BATCH else REDUCED_BATCH


def traced_inputs(inputs: list[Input]) -> list[Affine]:
    """Each at the shape of its batch, with the network's inputs in the first row."""
    masks = []
    for each in inputs:
        shape = each.row_shape if each.rows is None else (traced_rows(each.rows), *each.row_shape)
        masks.append(np.arange(math.prod(shape)).reshape(shape) < each.size)
    joined = Affine.of_source(0, np.concatenate([mask.ravel() for mask in masks]))
    firsts = np.cumsum([0, *(mask.size for mask in masks)])
    return [
        joined.at(first + np.arange(mask.size).reshape(mask.shape))
        for first, mask in zip(firsts, masks, strict=False)
    ]


def reduced_constant(kind: str, place: int, constant: Any, batch: int) -> Any:
    """An operand that states the size of a large batch, for the reduced one that is traced."""
    if kind in ("Reshape", "Expand") and place == 1 and constant.size:
        if constant[0] > 0 and constant[0] % batch == 0:
            return np.append(constant[0] // batch * REDUCED_BATCH, constant[1:])
    elif kind != "MatMul" and (kind, place) != ("Gemm", 1) and constant.ndim > 1:
        return constant[:REDUCED_BATCH] if len(constant) == batch else constant
    return constant


def by_row(values: Any, axis: int | None, rows: int) -> Any:
    """An output with a line for each row of the batch, or one line if it has no batch axis."""
    return values.reshape(1, -1) if axis is None else np.moveaxis(values, axis, 0).reshape(rows, -1)


def batch_axis(output: Affine, rows: int) -> int | None:
    """The axis along which an output holds the rows in turn, or None if it holds only the first."""
    if output.traced.all():
        return None
    for axis, length in enumerate(output.shape):
        if length % rows == 0 and by_row(output.traced, axis, rows)[0].all():
            return axis
    raise InputError(MIXES_ROWS)
