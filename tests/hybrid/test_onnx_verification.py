"""The comparison with an independent runtime, and the checksums of a bundle's networks."""

import hashlib
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pyomo.environ as pyo
import pytest
import scipy.special

import pccopt
from pccopt import blocks
from pccopt.hybrid import activations
from pccopt.hybrid.bundle import VERIFIED, verified_checksums
from pccopt.hybrid.learnt import LearntTerms
from pccopt.hybrid.onnx_reader import nodes as onnx_nodes
from pccopt.ship.hybrid_model import SHIPPED
from tests.hybrid.onnx_graphs import embedded, node, write_graph

X = np.float32([[0.7, -1.6, 2.4]])
RELEASED = Path(__file__).parents[1] / "released"
f32 = np.float32


@pytest.fixture
def path(tmp_path):
    return tmp_path / "net.onnx"


def misread_tanh(monkeypatch, wrong=lambda x: np.tanh(1.001 * x)):
    monkeypatch.setitem(activations.FUNCTIONS, "tanh", lambda _use, x: wrong(x))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: np.tanh(1.01 * x),
        lambda x: np.where(x < -500, 0, np.tanh(x)),
        lambda x: x * np.nan,
    ],
)
def test_a_misread_network_is_refused(path, monkeypatch, dtype, batch, wrong):
    write_graph(path, [node("Tanh", ["x"], ["y"])], np.zeros((batch, 3), dtype))
    assert embedded(path, X) == pytest.approx(np.tanh(X[0]))
    misread_tanh(monkeypatch, wrong)
    with pytest.raises(pccopt.InputError, match=r"net\.onnx.*differs from onnxruntime.*output \d"):
        blocks.Network(path, X[0].tolist())


def test_the_points_reach_the_range_that_a_scaling_implies(path, monkeypatch):
    nodes = [node("Sub", ["x", "mean"], ["a"]), node("Div", ["a", "scale"], ["b"])]
    constants = {"mean": f32([2e6, 350, -4e4]), "scale": f32([1e4, 2, 300])}
    write_graph(path, [*nodes, node("Tanh", ["b"], ["y"])], X, constants)
    misread_tanh(monkeypatch, lambda x: np.where(abs(x) < 2, x / 2, np.tanh(x)))
    with pytest.raises(pccopt.InputError, match="differs"):
        blocks.Network(path, [0, 0, 0])


def test_float64_is_held_to_a_tighter_tolerance(path, monkeypatch):
    write_graph(path, [node("Tanh", ["x"], ["y"])], X.astype(float))
    misread_tanh(monkeypatch, lambda x: np.tanh(x) + 1e-7)
    with pytest.raises(pccopt.InputError, match="differs"):
        blocks.Network(path, [0, 0, 0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_cancellation_is_no_difference(path, dtype):
    nodes = [node("Add", ["x", "big"], ["a"]), node("Sub", ["a", "big"], ["y"])]
    write_graph(path, nodes, X.astype(dtype), {"big": dtype(1e7)})
    assert embedded(path, X) == pytest.approx(X[0])


@pytest.mark.parametrize(
    "dtype, options",
    [
        (np.float64, {}),  # for which onnxruntime has no Erf
        (np.float32, {"ir_version": 99}),
        (np.float32, {"opset": 99}),
    ],
)
def test_a_file_that_onnxruntime_cannot_load_is_still_checked(path, monkeypatch, dtype, options):
    nodes = [node("Erf", ["x"], ["a"]), node("Tanh", ["a"], ["y"])]
    write_graph(path, nodes, X.astype(dtype), **options)
    assert embedded(path, X) == pytest.approx(np.tanh(scipy.special.erf(X[0])))
    misread_tanh(monkeypatch)
    with pytest.raises(pccopt.InputError, match="differs from onnxruntime"):
        blocks.Network(path, [0, 0, 0])


def test_without_onnxruntime_the_reference_evaluator_checks(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    write_graph(path, [node("Tanh", ["x"], ["y"])], X)
    assert embedded(path, X) == pytest.approx(np.tanh(X[0]))
    misread_tanh(monkeypatch)
    with pytest.raises(pccopt.InputError, match="differs from ONNX's reference evaluator"):
        blocks.Network(path, [0, 0, 0])


@pytest.mark.parametrize(
    "kinds",
    [["Log"], ["Exp", "Exp"], ["Sigmoid", "Log"], ["Softplus", "Log"], ["Reciprocal", "Sin"]],
)
def test_overflow_and_singularities_are_no_difference(path, kinds):
    names = ["x", *kinds[1:], "y"]
    nodes = [node(kind, [names[i]], [names[i + 1]]) for i, kind in enumerate(kinds)]
    assert np.isfinite(embedded(write_graph(path, nodes, X), [0.5, 1, 2])).all()


def test_a_narrow_domain_is_found_from_the_initial_values(path, monkeypatch):
    nodes = [
        node("Sub", ["x", "centre"], ["a"]),
        node("Mul", ["a", "a"], ["b"]),
        node("Sub", ["one", "b"], ["c"]),
        node("Sqrt", ["c"], ["d"]),
        node("Tanh", ["d"], ["y"]),
    ]
    write_graph(path, nodes, X[:, :1], {"centre": f32(777), "one": f32(1)})
    with pytest.warns(pccopt.DataWarning, match="could not be compared"), np.errstate(all="ignore"):
        blocks.Network(path, [0])
    misread_tanh(monkeypatch, np.sin)
    with pytest.raises(pccopt.InputError, match="differs"):
        blocks.Network(path, [777.5])


def test_a_wrong_number_of_outputs_is_refused(path, monkeypatch):
    write_graph(path, [node("Flatten", ["x"], ["y"])], X)
    monkeypatch.setattr(onnx_nodes, "evaluate_node", lambda _n, given, _o: [given[0][:, :2]])
    with pytest.raises(pccopt.InputError, match="2 outputs, and onnxruntime gives 3"):
        blocks.Network(path, [0, 0, 0])


EXTERNAL = {"save_as_external_data": True, "location": "weights.bin", "size_threshold": 0}


def test_a_users_external_data_end_up_inside_the_block(path):
    write_graph(
        path, [node("MatMul", ["x", "w"], ["y"])], X, {"w": f32([[1], [2], [3]])}, **EXTERNAL
    )
    stored = pickle.dumps(blocks.Network(path, [1, 1, 2]))
    (path.parent / "weights.bin").unlink()
    network = pickle.loads(stored)
    network.initialize()
    assert pyo.value(network.outputs[0]) == 9


def resaved_bundle(tmp_path, **saving):
    """A shipped bundle with other bytes in one network, and a checksum that matches them."""
    folder = shutil.copytree(SHIPPED / "paper-small", tmp_path / "bundle")
    model, card = (
        onnx.load(folder / "residual.onnx"),
        json.loads((folder / "card.json").read_text()),
    )
    model.doc_string = "edited"
    onnx.save(model, folder / "residual.onnx", **saving)
    stored = (folder / "residual.onnx").read_bytes()
    card["sha256"]["residual.onnx"] = hashlib.sha256(stored).hexdigest()
    (folder / "card.json").write_text(json.dumps(card))
    return folder


def test_a_bundle_may_not_have_external_data(tmp_path):
    with pytest.raises(pccopt.InputError, match=r"weights\.bin, which no checksum covers"):
        pccopt.HybridModel.load(resaved_bundle(tmp_path, **EXTERNAL))


def test_a_bundle_is_compared_unless_its_very_bytes_were(tmp_path, monkeypatch):
    edited = resaved_bundle(tmp_path)
    pccopt.HybridModel.load(edited)
    misread_tanh(monkeypatch)
    for folder in (edited, RELEASED / "bundle", RELEASED / "2.0" / "plant-terms"):
        with pytest.raises(pccopt.InputError, match="differs from onnxruntime"):
            pccopt.HybridModel.load(folder)


def test_new_terms_are_compared_when_they_are_saved_and_not_again(tmp_path, monkeypatch):
    learnt = pccopt.HybridModel.load(RELEASED / "2.0" / "plant-terms").learnt
    first, second = (LearntTerms(learnt.card, list(learnt.terms.values())) for _ in range(2))
    first.save(tmp_path / "first", overwrite=False)
    misread_tanh(monkeypatch)
    pccopt.HybridModel.load(tmp_path / "first")
    with pytest.raises(pccopt.InputError, match="differs from onnxruntime"):
        second.save(tmp_path / "second", overwrite=False)


@pytest.mark.parametrize("folder", sorted(SHIPPED.glob("*/")), ids=lambda each: each.name)
def test_the_shipped_cards_claim_only_what_holds(folder):
    card = json.loads((folder / "card.json").read_text())
    files = {each.name: each.read_bytes() for each in folder.glob("*.onnx")}
    assert card["training"][VERIFIED] == verified_checksums(files)


def test_a_verified_bundle_opens_without_a_runtime(small, tmp_path):
    small.save(tmp_path / "copy")
    code = (
        "import sys, pccopt; pccopt.HybridModel.load(sys.argv[1]);"
        "sys.exit(bool({'onnxruntime', 'onnx.reference'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "copy"], check=True)
