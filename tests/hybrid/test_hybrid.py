import dataclasses
import json
import shutil

import numpy as np
import onnxruntime
import pyomo.environ as pyo
import pytest
import torch

import pccopt
from pccopt.hybrid import training
from pccopt.hybrid.onnx_reader.graph import read_network
from pccopt.ship.hybrid_model import SHIPPED
from pccopt.ship.modelling.evaluation import fresh_data

TINY = pccopt.Recipe(inference_units=6, residual_units=10, epochs=30)


@pytest.fixture(scope="module")
def data(paper):
    return pccopt.generate_data(paper, 1000, excitation="rich", loads="slow-steaming", seed=3)


@pytest.fixture(scope="module")
def trained(paper, data):
    """The model, and the two PyTorch modules that it was exported from."""
    modules, export = [], training.export
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            training, "export", lambda net, path: (modules.append(net), export(net, path))
        )
        return pccopt.train(paper, data, TINY.replace(rollout_updates=3, rollout_steps=3)), modules


@pytest.mark.parametrize(
    "name, scenario", [("paper", "paper"), ("paper-small", "paper"), ("ship", "ship")]
)
def test_shipped_bundles_remove_99_percent_of_the_error(name, scenario):
    errors = pccopt.evaluate(
        pccopt.Scenario.load(scenario), pccopt.HybridModel.load(name), steps=450, seed=5
    )
    assert errors["mse_x"] < 0.01 * errors["imperfect_mse_x"]
    assert errors["mse_z"] < 0.2 * errors["imperfect_mse_z"]


def test_the_paper_bundle_has_the_papers_sizes():
    shapes = [
        layer.weights.shape
        for name in ("inference", "residual")
        for layer in read_network(SHIPPED / "paper" / f"{name}.onnx")
    ]
    assert shapes == [(107, 150), (150, 7), (114, 600), (600, 103)]


def test_torch_onnx_omlt_and_the_kernel_agree(paper, trained, state, tmp_path):
    model, modules = trained
    model.save(tmp_path / "bundle")
    conditions = np.array([[0.035, 0.25, 0.025, 0.6]])
    physics = pccopt.PhysicalModel.imperfect(paper).rollout(state, conditions)[0, :103]
    kernel = model.rollout(state, conditions)[0, :103]
    assert np.abs(kernel - physics).max() > 1e-3

    def runtime(name):
        session = onnxruntime.InferenceSession(tmp_path / "bundle" / f"{name}.onnx")
        return lambda x: torch.tensor(session.run(None, {"inputs": x.numpy()})[0])

    for networks in (modules, [runtime("inference"), runtime("residual")]):
        correction = training.TorchCorrection(*networks, model.card.scaling)
        change = correction(torch.tensor(state[None]), torch.tensor(conditions)).detach().numpy()
        assert physics + change[0, :103] == pytest.approx(kernel, rel=1e-10, abs=1e-14)

    m = pyo.ConcreteModel()
    m.plant = pccopt.blocks.Trajectory(model, state, [[0.03, 0.2, 0.03, 0.55]])
    for name, number in zip(
        ("solvent_flow", "fuel_flow", "seawater_flow", "load"), conditions[0], strict=True
    ):
        m.plant.component(name).fix(number)
    pyo.assert_optimal_termination(
        pyo.SolverFactory("pccopt.ipopt").solve(m, options={"tol": 1e-10})
    )
    assert [v.value for v in m.plant.state[1, :]] == pytest.approx(kernel, rel=1e-7, abs=1e-11)


def test_the_correction_fades_in_port(paper, trained, state):
    conditions = [[0.03, 0.2, 0.03, 0.0]] * 5
    physics = pccopt.PhysicalModel.imperfect(paper).rollout(state, conditions)
    assert trained[0].rollout(state, conditions) == pytest.approx(physics, rel=1e-4, abs=1e-8)


def test_rollout_gradients_pass_through_the_physics(exact, state):
    rows = exact.dae_parameters(np.array([[0.035, 0.25, 0.025, 0.6]]))
    direction = np.random.default_rng(0).normal(size=110) * state * 1e-4
    start = torch.tensor(state[None], requires_grad=True)
    training._PhysicsStep.apply(start, exact.radau, rows).sum().backward()
    ends = [
        exact.advance((state + sign * direction)[None], rows[None])[0].sum() for sign in (1, -1)
    ]
    assert start.grad.numpy()[0] @ direction == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-3)


@pytest.mark.slow
def test_training_is_seeded_and_leaves_no_paths(paper, data, tmp_path):
    first, second = (pccopt.train(paper, data, TINY.replace(epochs=2), seed=4) for _ in range(2))
    assert first.card.sha256 == second.card.sha256
    first.save(tmp_path / "bundle")
    assert b".py" not in (tmp_path / "bundle" / "residual.onnx").read_bytes()
    with pytest.raises(pccopt.InputError, match="already exists"):
        second.save(tmp_path / "bundle")


def test_the_papers_excitation_and_split(paper):
    data = pccopt.generate_data(paper, 4000)
    first = data.conditions[:2000]
    assert np.flatnonzero(np.diff(first[:, 0])).tolist() == list(range(199, 1999, 200))
    assert np.flatnonzero(np.diff(first[:, 3])).tolist() == [999]
    parts = data.split(0)
    assert [len(part) for part in parts] == [2800, 400, 800]
    assert sorted(np.concatenate(parts)) == data.starts().tolist()


def test_generated_data_match_idas(paper, data):
    rows = data.episode_rows()[0][:80]
    truth = pccopt.Simulator(paper).rollout(data.states[0], data.conditions[rows[:-1]])
    error = (truth - data.states[rows[1:]]) / np.maximum(data.states.std(axis=0), 1e-9)
    assert (error[:, :103] ** 2).mean() < 1e-6


def test_hybrid_rollouts_stay_physical_at_every_load(paper, small):
    data = fresh_data(paper, steps=300, episodes=10, loads="all")
    data.conditions[150:301, 3] = 0  # into port
    predicted = data.predicted_by(small)[data.states[:, :103].min(axis=1) > -1e-9]
    assert np.isfinite(predicted).all() and predicted[:, :103].min() > -1e-9


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_data_sets_come_back_whole(data, tmp_path, suffix):
    data.save(tmp_path / f"data{suffix}")
    back = pccopt.Dataset.load(tmp_path / f"data{suffix}")
    for field in dataclasses.fields(data):
        assert np.array_equal(getattr(back, field.name), getattr(data, field.name))


def test_training_names_what_users_data_lack(paper, data):
    states = data.states.copy()
    states[7, 102] = np.nan
    with pytest.raises(pccopt.InputError, match=r"reboiler\.temperature in data row 8"):
        pccopt.train(paper, dataclasses.replace(data, states=states), TINY)


def edit_card(folder, change):
    card = json.loads((folder / "card.json").read_text())
    change(card)
    (folder / "card.json").write_text(json.dumps(card))


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda f: (f / "residual.onnx").write_bytes(b"x" * 99), "residual.onnx is damaged"),
        (lambda f: (f / "inference.onnx").unlink(), "inference.onnx does not exist"),
        (lambda f: (f / "card.json").write_text("{"), "card.json is damaged"),
        (lambda f: edit_card(f, lambda c: c.pop("scaling")), "scaling is missing"),
        (lambda f: edit_card(f, lambda c: c["scaling"]["mean"].pop()), "means are 113"),
        (lambda f: edit_card(f, lambda c: c.update(format=3)), "upgrade"),
        (lambda f: edit_card(f, lambda c: c.update(kind="Terms")), "its kind is 'Terms'"),
        (
            lambda f: edit_card(f, lambda c: c["plant"].update(absorber_height_m=9)),
            "absorber_height_m",
        ),
    ],
)
def test_a_bad_bundle_gets_one_line(cli, tmp_path, damage, message):
    damage(shutil.copytree(SHIPPED / "paper-small", tmp_path / "bundle"))
    assert message in cli("run", "--model", "bundle", fails=True)


def test_a_state_outside_the_training_range_warns(small, state):
    hot = state.copy()
    hot[small.index("absorber.liquid_temperature.2")] = 420
    with pytest.warns(pccopt.RangeWarning, match=r"absorber\.liquid_temperature\.2"):
        assert small.for_state(hot).correction is None
    assert small.for_state(state) is small
