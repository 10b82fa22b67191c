"""Small ONNX files, and what pccopt and onnxruntime make of them."""

import numpy as np
import onnx
import onnxruntime
import pyomo.environ as pyo
import pytest
from onnx import helper, numpy_helper

from pccopt import blocks

node = helper.make_node


def write_graph(path, nodes, x, constants=None, opset=18, functions=(), ir_version=9, **saving):
    """A graph from "x", of the type and shape of x, to "y"."""
    given = helper.make_tensor_value_info("x", helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
    stored = [numpy_helper.from_array(np.asarray(v), name) for name, v in (constants or {}).items()]
    graph = helper.make_graph(
        nodes, "g", [given], [helper.make_empty_tensor_value_info("y")], stored
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("own", 1)]
    model = helper.make_model(
        graph, opset_imports=opsets, ir_version=ir_version, functions=functions
    )
    onnx.save(model, path, **saving)
    return path


def branch(nodes, output):
    return helper.make_graph(nodes, "branch", [], [helper.make_empty_tensor_value_info(output)])


def embedded(path, row, **options):
    """The outputs by the block's forward pass, at which its equations must hold."""
    network = blocks.Network(path, np.ravel(row).tolist(), **options)
    for each in network.component_data_objects(pyo.Constraint):
        size = max([1, *(abs(pyo.value(side)) for side in each.expr.args)])
        assert abs(pyo.value(each.body) - pyo.value(each.upper)) < 1e-7 * size
    return np.array([pyo.value(each) for each in network.outputs.values()])


def by_onnxruntime(path, x):
    """The outputs for the first row of x."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(path, options)
    return session.run(None, {session.get_inputs()[0].name: x})[0].reshape(len(x), -1)[0]


def assert_agrees(path, x, tolerance=2e-5):
    expected = by_onnxruntime(path, x)
    assert embedded(path, x[0]) == pytest.approx(expected, rel=tolerance, abs=tolerance)
