"""What results show in a terminal, in a notebook and in pandas."""

import json
import sys
from html.parser import HTMLParser

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.simulation.system_loop import SystemLoop
from tests.promises.test_stored import RELEASE_2
from tests.simulation.test_stored_runs import interrupted, mpc_loop
from tests.small_models import model_of, system_of, tank, tank_system

MARKUP = "<img src=x>&amp;"


@pytest.fixture(scope="module")
def system():
    return tank_system(tank())


@pytest.fixture(scope="module")
def history(system):
    return mpc_loop(system)


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, _attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_users_names_stay_text():
    m = model_of(lambda m, t: [m.u[t] - m.component(MARKUP)[t]], {MARKUP: 0}, (0, 2))
    m.u.doc = MARKUP
    system = system_of(m)
    limits = [pccopt.Limit(MARKUP, lower=0.1)]
    mpc = pccopt.Controller(system, cost="u", limits=limits, moves=2)
    decision = mpc.step([0])
    results = (decision.prediction, decision.multipliers, system.linearize([0], [0]))
    for shown in (system, mpc, mpc.problem([0]), decision, *results, pccopt.control_loop(mpc, 2)):
        page = Page(shown)
        assert page.tags <= {"div", "strong", "table", "tr", "th", "td"} and MARKUP in page.text
        assert repr(shown).startswith(f"<{type(shown).__name__} ") and "\n" not in repr(shown)


def test_a_systems_repr_follows_its_parameters_and_never_fails():
    m = model_of(lambda m, t: [m.u[t] - m.x[t]], {"x": 0}, (0, 2))
    m.k = pyo.Param(initialize=2, mutable=True)
    m.z = pyo.Var(m.time)
    m.gain = pyo.Constraint(m.time, rule=lambda m, t: m.z[t] == m.k * m.x[t])
    system = system_of(m, delays={"u": 0.1})
    assert "algebraic states: z; inputs: u; parameters: k = 2; sample: 0.1" in repr(system)
    m.k = None
    assert "parameters: k;" in repr(system) and "dead time" in Page(system).text


@pytest.mark.slow
def test_the_ships_objects_stay_short(paper, exact, small):
    run = pccopt.Run.load(RELEASE_2 / "finished" / "vessel")
    for shown in (exact, small, pccopt.Simulator(paper), pccopt.EconomicMPC(paper, exact), run):
        assert len(repr(shown)) < 700 and len(Page(shown).text) < 3000
    assert "a correction" in repr(small)
    assert np.array_equal(run.to_pandas()["load"], run["load"])
    assert run.to_pandas("states").index.name == "time_s"


def test_a_history_goes_to_pandas(history, monkeypatch):
    frame = history.to_pandas()
    assert np.array_equal(frame.index, history["time"]) and np.array_equal(frame["x"], history["x"])
    frame.iloc[:] = 0
    assert history["x"].any()
    assert list(history.to_pandas("solves")["status"]) == ["solved"] * 5
    assert history.to_pandas("readings").shape == (10, 1)
    with pytest.raises(pccopt.InputError, match="no table 'states'"):
        history.to_pandas("states")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(pccopt.InputError, match="pip install pandas"):
        history.to_pandas()


def test_the_readings_give_the_estimates_again(system, history):
    again = pccopt.KalmanFilter(system, {"x": 0.01})
    again.reset(system.start)
    readings, estimates = history.readings["x"], [again.state[0]]
    for k in range(9):
        again.step([history[name][k] for name in ("u", "target", "price")], [readings[k + 1]])
        estimates.append(again.state[0])
    assert history.estimates["x"] == pytest.approx(estimates, abs=1e-12)
    assert np.isnan(readings[0]) and 1e-3 < np.std((readings - history["x"])[1:]) < 0.03
    legend = history.plot().legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["plant", "estimate", "measurement"]
    assert mpc_loop(system, estimator=None).estimates == {}


def test_estimates_are_stored_and_resumed(system, history, tmp_path, monkeypatch):
    history.save_run(tmp_path / "saved")
    interrupted(monkeypatch, lambda out: mpc_loop(system, out=out), tmp_path / "run")
    resumed = mpc_loop(system, out=tmp_path / "run", resume=True)
    for other in (resumed, *map(pccopt.History.load, (tmp_path / "run", tmp_path / "saved"))):
        assert other.estimates["x"] == pytest.approx(history.estimates["x"])
        assert other.readings["x"] == pytest.approx(history.readings["x"], nan_ok=True)
    mpc_loop(system, estimator=None, out=tmp_path / "run", overwrite=True)
    assert not (tmp_path / "run" / "estimator_samples.csv").exists()


def test_a_run_that_began_without_estimates_ends_without(system, history, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # as release 2 stored it
        patch.setattr(SystemLoop, "table_names", lambda *_: ("trajectory", "solves"))
        interrupted(monkeypatch, lambda out: mpc_loop(system, out=out), tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    del record["columns"]["estimator_samples"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    for run in (mpc_loop(system, out=tmp_path, resume=True), pccopt.History.load(tmp_path)):
        assert run["x"] == pytest.approx(history["x"]) and not run.estimates
