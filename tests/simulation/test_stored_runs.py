"""A system's run is stored, resumed, loaded and reported."""

import json

import numpy as np
import pytest

import pccopt
from pccopt.simulation.store import RunFolder
from tests.simulation.plants import ExactLag, Integrator, Returns, lag_system
from tests.small_models import first_order, system_of, tank, tank_system

GIVEN = {"target": [0.5, 0.5, 1.5, 1.5, -1], "price": 0.01}


@pytest.fixture(scope="module")
def system():
    return tank_system(tank())


@pytest.fixture(scope="module")
def lag():
    return lag_system()


def mpc_loop(system, **options):
    limits = [pccopt.Limit("x", upper=1, penalty=0.1)]
    controller = pccopt.Controller(system, cost="cost", limits=limits, moves=3, hold=2)
    estimator = pccopt.KalmanFilter(system, {"x": 0.01})
    given = {"samples": 9, "disturbances": GIVEN, "estimator": estimator, "seed": 3} | options
    return pccopt.control_loop(controller, **given)


def pid_loop(system, **options):
    pid = pccopt.PID(
        system, {"u": "x"}, set_point="target", gain=1, integral_time=1, derivative_time=0.1
    )
    return pccopt.control_loop(pid, 9, **{"disturbances": GIVEN, "cost": "cost"} | options)


def python_loop(_, process=ExactLag, **options):
    process = process()
    process.input_names = ("u",)
    return pccopt.control_loop(Integrator(), 9, plant=process, **options)


def interrupted(monkeypatch, run, out):
    """The third interval's rows are written, but not its checkpoint."""
    checkpoint, calls = RunFolder.checkpoint, iter(range(99))

    def stopping(folder, tables, arrays):
        if next(calls) < 2:
            return checkpoint(folder, tables, arrays)
        folder.append("trajectory", tables["trajectory"])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "checkpoint", stopping)
        run(out=out)


def assert_same(one, other):
    assert list(one.table) == list(other.table) and one.unmet == other.unmet
    for name in one.table:
        np.testing.assert_array_equal(one[name], other[name], name)
    assert one.solves["status"].tolist() == other.solves["status"].tolist()


@pytest.mark.parametrize("loop", [mpc_loop, pid_loop, python_loop])
def test_a_resumed_run_is_the_uninterrupted_one(loop, system, tmp_path, monkeypatch):
    whole, out = loop(system), tmp_path / "run"
    interrupted(monkeypatch, lambda out: loop(system, out=out), out)
    partial = pccopt.History.load(out)["x"]
    assert 2 <= len(partial) < 9 and np.array_equal(partial, whole["x"][: len(partial)])
    with pytest.raises(pccopt.InputError, match="unfinished run"):
        loop(system, out=out)
    assert_same(loop(system, out=out, resume=True), whole)
    assert_same(pccopt.History.load(out), whole)
    assert_same(loop(system, out=out, resume=True), whole)
    assert not (out / "checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"seed": 4}, "seed"),
        ({"samples": 10}, "samples"),
        ({"start": [0.3]}, "start"),
        ({"estimator": None}, "estimator"),
        ({"disturbances": GIVEN | {"price": 0}}, "disturbance"),
    ],
)
def test_another_run_is_not_resumed(change, name, system, tmp_path, monkeypatch):
    interrupted(monkeypatch, lambda out: mpc_loop(system, out=out), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(pccopt.InputError, match=f"had another {name}"):
        mpc_loop(system, out=tmp_path, resume=True, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_changed_parameter_of_the_cost_is_noticed(system, tmp_path, monkeypatch):
    interrupted(monkeypatch, lambda out: mpc_loop(system, out=out), tmp_path)
    with pytest.raises(pccopt.InputError, match="had another"):
        mpc_loop(system.with_parameters(weight=2), out=tmp_path, resume=True)


def test_a_changed_bound_or_setting_is_noticed(tmp_path):
    m, policy = first_order(), Returns(1)
    policy.settings = {"gain": 1}
    options = {"plant": system_of(m), "out": tmp_path, "resume": True}
    pccopt.control_loop(policy, 2, **options)
    m.u.setub(4)
    with pytest.raises(pccopt.InputError, match="had another input_bound"):
        pccopt.control_loop(policy, 2, **options)
    policy.settings["gain"] = 2
    with pytest.raises(pccopt.InputError, match="had another gain"):
        pccopt.control_loop(policy, 2, **options)


def test_a_process_without_memory_is_not_resumed(tmp_path, monkeypatch):
    class Forgetful:
        def read(self):
            return {"x": 0.0}

        def step(self, conditions):
            return

    interrupted(monkeypatch, lambda out: python_loop(None, Forgetful, out=out), tmp_path)
    with pytest.raises(pccopt.InputError, match="the process has no `memory`"):
        python_loop(None, Forgetful, out=tmp_path, resume=True)


def test_a_memory_that_would_need_pickle_is_refused(lag, tmp_path):
    policy = Returns(1)
    policy.memory = {"network": object()}
    with pytest.raises(pccopt.InputError, match="memory to be a dict of arrays"):
        pccopt.control_loop(policy, 2, plant=lag, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_run_is_saved_afterwards_and_replaced_only_on_request(system, tmp_path):
    history, out = mpc_loop(system), tmp_path / "run"
    history.save_run(out)
    loaded = pccopt.History.load(out)
    assert_same(loaded, history)
    assert loaded.summary() == history.summary() and history.unmet
    assert [len(each.lines) for each in loaded.plot().axes] == [
        len(each.lines) for each in history.plot().axes
    ]
    with pytest.raises(pccopt.InputError, match="overwrite"):
        pid_loop(system, out=out)
    assert_same(pid_loop(system, out=out, overwrite=True), pccopt.History.load(out))
    with pytest.raises(pccopt.InputError, match=r"pccopt\.History\.load opens"):
        pccopt.Run.load(out)
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(record | {"format": 99}))
    with pytest.raises(pccopt.InputError, match="99"):
        pccopt.History.load(out)


def test_a_saved_table_is_loaded(system, tmp_path):
    history = pid_loop(system)
    history.save(tmp_path / "table.csv")
    loaded = pccopt.History.load(tmp_path / "table.csv")
    assert list(loaded.table) == list(history.table)
    assert loaded.summary()["mean_cost"] == history.summary()["mean_cost"]
    (tmp_path / "other.csv").write_text("format,time,stage_cost\nnan,0,1\n\n")
    with pytest.raises(pccopt.InputError, match="lacks the format"):
        pccopt.History.load(tmp_path / "other.csv")


def test_a_report_compares_policies(system, cli, tmp_path):
    pi = pid_loop(system, limits=pccopt.Limit("x", upper=1), out="pi")
    runs = {"<b>MPC": mpc_loop(system), "PI": pi}
    pccopt.write_report(runs, "same.html")
    page = (tmp_path / "same.html").read_text()
    assert "&lt;b&gt;MPC" in page and "<b>" not in page and "cannot be compared" not in page
    for history in runs.values():
        assert f"{history.summary()['mean_cost']:.6g}" in page
    assert "x &lt;= 1 is violated" in page
    pid_loop(system, cost="x", start=[1], out="other")
    cli("report", "pi", "other", "--out", "other.html")
    page = (tmp_path / "other.html").read_text()
    assert all(
        f"different {noun}" in page for noun in ("stage costs", "initial states", "constraints")
    )
