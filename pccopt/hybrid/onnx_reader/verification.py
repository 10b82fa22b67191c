"""Compare the layers that were read from an ONNX file with an independent runtime's results."""

import warnings
from typing import Any

import numpy as np
import onnx

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.hybrid.onnx_reader import runtimes
from pccopt.hybrid.onnx_reader.batch import by_row
from pccopt.hybrid.onnx_reader.file import OnnxFile
from pccopt.hybrid.onnx_reader.operators import domain_of, label
from pccopt.hybrid.onnx_reader.rounding_error import outputs_with_tolerance
from pccopt.hybrid.onnx_reader.runtimes import Runtime
from pccopt.hybrid.onnx_reader.trace import Trace, is_real
from pccopt.hybrid.tensors import Layer

_POINTS_PER_SCALE = 8
# An ONNX file states no range for its inputs, which may be standardised or in any physical unit.
_SCALES = (1e-3, 0.1, 1.0, 3.0, 10.0, 100.0, 1e3, 1e5)
_FLOAT32_ERROR = float(np.finfo(np.float32).eps)
# Far above float64's own, as folding a scaling into the weights hides its cancellation.
_FLOAT64_ERROR = 1e-11


def compare(file: OnnxFile, trace: Trace, near: Array | None) -> bool:
    """Run the graph at seeded points, and check the layers against it.

    A difference from onnxruntime on the file itself may be float32's rounding. So a run in float64
    then decides, as it does for a file that onnxruntime cannot load. ONNX's reference evaluator
    serves only if onnxruntime runs neither.

    Args:
        file: The parsed file.
        trace: What was read from it.
        near: Values of the inputs around which to add points.

    Returns:
        Whether the graph was finite at any point, so that there was something to compare.

    Raises:
        InputError: They differ, or nothing can run the graph.
    """
    _check_attributes(file, trace)
    difference, failure = None, None
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        points = _sample_points(trace.layers[0], sum(each.size for each in trace.inputs), near)
        for start in (
            runtimes.as_stored,
            runtimes.in_float64,
            runtimes.by_reference_evaluator,
        ):
            # We use that evaluator ourselves, so it must not overrule onnxruntime.
            if difference and start is runtimes.by_reference_evaluator:
                break
            try:
                runtime = start(file, trace)
                inputs, expected, rows = _run(runtime, trace, points)
            except Exception as error:  # onnxruntime's errors have no narrower base
                failure = error if failure is None or isinstance(failure, ImportError) else failure
                continue
            if np.isfinite(expected).any():
                difference = _difference(runtime, trace, inputs, expected, rows)
                if difference is None:
                    return True
            elif not difference and start is not runtimes.as_stored:
                return False
    raise InputError(
        difference or f"no runtime can run it, so what was read cannot be checked: {failure}"
    )


def _check_attributes(file: OnnxFile, trace: Trace) -> None:
    """onnxruntime rejects one from another opset, but the reference evaluator would ignore it."""
    for node in trace.nodes:
        domain = domain_of(node)
        try:
            schema = onnx.defs.get_schema(node.op_type, file.opsets[domain], domain)
        except (onnx.defs.SchemaError, TypeError):
            continue
        for name in (each.name for each in node.attribute if each.name not in schema.attributes):
            raise InputError(
                f"{label(node)} has the attribute {name!r}, which opset {file.opsets[domain]} "
                "does not define"
            )


def _sample_points(first: Layer, width: int, near: Array | None) -> Array:
    random = np.random.default_rng(0)

    def normal() -> Array:
        return random.normal(size=(_POINTS_PER_SCALE, width))

    groups = [np.zeros((1, width)), *(scale * normal() for scale in _SCALES)]
    # Logarithms and roots need all inputs positive, and fractions lie below 1.
    groups += [scale * random.uniform(size=(_POINTS_PER_SCALE, width)) for scale in _SCALES[2::2]]
    # A scaling inside the graph shows its range: that in which the first sums are of order 1.
    norms = np.linalg.norm(first.weights, axis=1)
    width_of_range = np.nan_to_num(1 / norms, posinf=1.0)
    centre = width_of_range * np.linalg.lstsq(first.weights.T * width_of_range, -first.biases)[0]
    groups += [centre + scale * width_of_range * normal() for scale in (0.3, 1.0, 3.0)]
    if near is not None:
        groups += [near[None], *(near * (1 + scale * normal()) for scale in (0.01, 0.3))]
    return random.permutation(np.concatenate(groups))


def _run(runtime: Runtime, trace: Trace, points: Array) -> tuple[Array, Array, Array]:
    """The points as the inputs' types hold them, the outputs, and each one's row in its batch."""
    batch, inputs, outputs = trace.batch, [], []
    ends = np.cumsum([each.size for each in trace.inputs])[:-1]
    # Each row tests another point, unless the rows share an input or an output.
    separate = None not in trace.batch_axes and all(each.rows == batch for each in trace.inputs)
    used = min(batch, len(points)) if separate else 1
    for first in range(0, len(points), used):
        parts = np.split(points[np.arange(first, first + batch) % len(points)], ends, axis=1)
        parts = list(map(_representable, parts, runtime.dtypes))
        feeds = {
            each.name: part[0].reshape(each.row_shape)
            if each.rows is None
            else part[: each.rows].reshape(each.rows, *each.row_shape)
            for each, part in zip(trace.inputs, parts, strict=True)
        }
        results = zip(runtime.run(feeds), trace.batch_axes, strict=True)
        outputs.append(np.hstack([by_row(each, axis, batch)[:used] for each, axis in results]))
        inputs.append(np.hstack([part[:used].astype(float) for part in parts]))
    rows = np.tile(np.arange(float(used)), len(inputs))
    return np.vstack(inputs), np.vstack(outputs).astype(float), rows


def _representable(values: Array, dtype: np.dtype[Any]) -> Any:
    if is_real(dtype):
        return values.astype(dtype)
    if dtype.kind == "b":
        return values > 0
    # Small enough that sums and products of them do not wrap round.
    limit = np.iinfo(dtype).max ** 0.5
    return np.clip(values.round(), -limit if dtype.kind == "i" else 0, limit).astype(dtype)


def _difference(
    runtime: Runtime, trace: Trace, inputs: Array, expected: Array, rows: Array
) -> str | None:
    """A description of the largest difference, or None if all are within rounding error."""
    error = _FLOAT64_ERROR if runtime.float64 else _FLOAT32_ERROR
    floor = float(np.finfo(float).eps) * trace.largest_offset
    found, tolerance = outputs_with_tolerance(trace.layers, inputs, error, floor)
    if found.shape != expected.shape:
        return (
            f"it was read with {found.shape[1]} outputs, and {runtime.name} gives "
            f"{expected.shape[1]}"
        )
    # Runtimes differ in where they overflow, and in whether an activation passes NaN on.
    comparable = np.isfinite(expected) & np.isfinite(found) & np.isfinite(tolerance)
    excess = np.where(comparable, np.abs(found - expected) / tolerance, 0.0)
    never_finite = np.isfinite(expected).any(axis=0) & ~np.isfinite(found).any(axis=0)
    excess[np.isfinite(expected) & never_finite] = np.inf
    if excess.max() <= 1:
        return None
    point, output = np.unravel_index(excess.argmax(), excess.shape)
    cause = (
        "the rows of its fixed batch are not all the same function"
        if excess[rows == 0].max() <= 1
        else f"what was read from it differs from {runtime.name}'s result"
    )
    where = np.array2string(inputs[point], precision=6, separator=", ", threshold=8)
    return (
        f"{cause}: output {output} is {found[point, output]:.9g} as read and "
        f"{expected[point, output]:.9g} by {runtime.name}, at the inputs {where}"
    )
