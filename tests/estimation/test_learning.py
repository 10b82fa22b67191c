"""Terms learnt from sensors on a user's system, against kinetics that are known."""

import json
import subprocess
import sys

import numpy as np
import onnx.reference
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.estimation import learning
from pccopt.estimation.defaults import Round
from pccopt.estimation.log_checks import CheckedLog
from pccopt.estimation.state_trajectory import Trajectory
from pccopt.estimation.trainable_model import TrainableModel
from pccopt.estimation.training_rounds import TrainingRounds
from tests.small_models import fermenter, fermenter_log, monod

RATE = {"rate": ["sugar"]}
SUGARS = np.linspace(0.2, 1.1, 10)


@pytest.fixture(scope="module")
def plant():
    return fermenter(monod)


@pytest.fixture(scope="module")
def physics():
    return fermenter()


@pytest.fixture(scope="module")
def logs(plant):
    return [fermenter_log(plant, 150, seed)[0] for seed in range(5)]


@pytest.fixture(scope="module")
def hybrid(physics, logs):
    return pccopt.learn_terms(physics, logs, RATE)


def test_the_learnt_rate_is_the_true_one_within_its_band(hybrid):
    assert hybrid.term("rate", {"sugar": SUGARS}) == pytest.approx(monod(SUGARS), rel=0.03)
    sugar, _, lower, upper = np.transpose(hybrid.card.terms[0].arguments[0].curve)
    assert np.mean((lower < monod(sugar)) & (monod(sugar) < upper)) > 0.7
    assert np.median((upper - lower) / monod(sugar)) < 0.15


def test_the_report_ranks_the_hybrid_above_the_fit_above_the_physics(hybrid):
    cells = hybrid.card.sensors["cells"]
    assert cells["hybrid"] == pytest.approx(0.02, rel=0.25)
    assert 1.5 * cells["hybrid"] < cells["fit"] < cells["physics"]
    assert not hybrid.card.findings and "plain fit" in hybrid.report()


def test_it_predicts_fresh_inputs_and_keeps_the_mass_balance(hybrid, plant):
    log, states = fermenter_log(plant, 100, 99)
    for predict in (hybrid.simulate, hybrid.rollout):
        predicted = predict(states[0], log["dilution"][:-1])
        assert np.abs(predicted - states[1:]).max() < 0.04
        # Cells over their yield plus sugar does not depend on the rate at all.
        weights = [{"cells": 2, "sugar": 1}[name] for name in plant.state_names]
        assert predicted @ weights == pytest.approx(states[1:] @ weights, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_outliers_and_a_slow_sensor_do_not_spoil_it(physics, logs, seed):
    random, spoilt = np.random.default_rng(seed), []
    for log in logs:
        cells = log["cells"] + 3 * (random.random(150) < 0.04)
        cells[random.random(150) < 0.2] = np.nan
        sugar = np.where(np.arange(150) % 8 == 3, log["sugar"], np.nan)
        spoilt.append({"dilution": log["dilution"], "cells": cells, "sugar": sugar})
    learnt = pccopt.learn_terms(physics, spoilt, RATE | {"cell_yield": []}, seed=seed)
    assert learnt.term("rate", {"sugar": SUGARS}) == pytest.approx(monod(SUGARS), rel=0.07)
    assert learnt.term("cell_yield") == pytest.approx(0.5, rel=0.01)


def test_a_term_may_depend_on_a_state_that_no_sensor_reads(physics, logs):
    blind = [{name: log[name] for name in ("dilution", "cells")} for log in logs]
    learnt = pccopt.learn_terms(physics, blind, RATE)
    assert learnt.term("rate", {"sugar": SUGARS}) == pytest.approx(monod(SUGARS), rel=0.07)


def test_it_says_when_a_constant_would_do(physics):
    plain = physics.with_parameters(rate=0.3)
    learnt = pccopt.learn_terms(physics, [fermenter_log(plain, 150, s)[0] for s in range(5)], RATE)
    assert "no better than a plain parameter fit" in learnt.report()
    assert learnt.term("rate", {"sugar": SUGARS}) == pytest.approx(0.3, rel=0.03)


def test_it_says_when_the_data_cannot_determine_a_term(physics, plant):
    steady = plant.steady_state([0.15])[plant.index("cells")]
    cells = steady + 0.02 * np.random.default_rng(0).normal(size=200)
    log = {"dilution": np.full(200, 0.15), "cells": cells}
    report = pccopt.learn_terms(physics, log, {"rate": ["dilution"], "cell_yield": []}).report()
    assert "cannot determine how rate depends on dilution" in report
    assert "cannot determine rate: it is about" in report


def test_the_gradient_of_the_objective_matches_finite_differences(physics, logs):
    log, random = CheckedLog(physics, logs[:2]), np.random.default_rng(0)
    forms = learning._forms(physics, RATE | {"cell_yield": []})
    trajectory = Trajectory(TrainableModel(physics, forms, 3, log.names), log)
    trajectory.initial_guess(16)
    size = len(trajectory.weights)
    trajectory.weights = 0.2 * random.normal(size=size)
    at = trajectory.iterate(log.spans, Round(16, 0.03, 1), np.arange(size), np.ones(size))
    gradient = at.subproblem.gradient
    step = 1e-6 * random.normal(size=len(gradient))
    assert (at.moved(-step)[1] - at.moved(step)[1]) / 4 == pytest.approx(gradient @ step, rel=1e-4)


def test_far_outside_its_data_a_term_is_the_physics(hybrid, physics):
    assert hybrid.term("rate", {"sugar": 9}) == pytest.approx(0.2, rel=1e-6)
    start = physics.state({"cells": 0.05, "sugar": 9})
    assert hybrid.rollout(start, [[0.1]]) == pytest.approx(physics.rollout(start, [[0.1]]))


def _controller(model, **options):
    limit = pccopt.Limit("sugar", upper=0.8, penalty=1.0)
    cost = lambda m, t: -m.dilution[t] * m.cells[t]  # noqa: E731
    return pccopt.Controller(model, cost=cost, limits=[limit], moves=4, hold=2, **options)


def test_a_loop_counts_its_solves_outside_the_data(hybrid, physics, plant):
    start = plant.state({"cells": 0.5, "sugar": 5})
    history = pccopt.control_loop(_controller(hybrid), 60, plant=plant, start=start)
    outside = history.solves["outside_data"]
    assert outside[0] == 1 and outside[-1] == 0
    assert history.summary()["solves_outside_data"] == outside.sum()
    assert "solves_outside_data" not in pccopt.control_loop(_controller(physics), 2).summary()


@pytest.mark.parametrize(
    "solver",
    [pccopt.Ipopt(), pccopt.Ipopt("full"), pccopt.Sqp(), pccopt.CrossEntropy()],
    ids=["ipopt", "full", "sqp", "sampler"],
)
def test_every_solver_controls_as_it_would_on_the_true_plant(hybrid, physics, plant, solver):
    def moves(model, chosen):
        return _controller(model, solver=chosen).step(plant.steady_state([0.2])).plan.moves

    best = moves(plant, pccopt.Ipopt())
    assert moves(hybrid, solver)[:2] == pytest.approx(best[:2], abs=0.01)
    assert moves(physics, pccopt.Ipopt())[:2] != pytest.approx(best[:2], abs=0.03)


def test_the_filter_finds_an_unmeasured_state_through_the_term(hybrid, physics, plant):
    log, states = fermenter_log(plant, 120, 7)

    def error(model):
        estimator = pccopt.KalmanFilter(model, {"cells": 0.02})
        estimator.reset(model.start)
        found = [
            estimator.step([row], [reading])
            for row, reading in zip(log["dilution"], log["cells"][1:], strict=False)
        ]
        return np.abs(np.array(found) - states[1:])[60:].max()

    assert error(hybrid) < 0.03 < error(physics) / 3


def test_a_start_is_found_in_spite_of_an_outlier(hybrid, plant):
    log, states = fermenter_log(plant, 30, 3)
    log["cells"][4] += 3
    found = pccopt.fit_start(hybrid, {name: log[name] for name in ("dilution", "cells")})
    assert found == pytest.approx(states[0], abs=0.1)


def test_a_bundle_means_the_same_to_onnx_and_omlt(hybrid, tmp_path):
    hybrid.save(tmp_path)
    (term,) = json.loads((tmp_path / "card.json").read_text())["terms"]
    (sugar,), network = term["arguments"], onnx.load(tmp_path / "term-1.onnx")
    scaled = {network.graph.input[0].name: (SUGARS[:, None] - sugar["mean"]) / sugar["scale"]}
    (output,) = onnx.reference.ReferenceEvaluator(network).run(None, scaled)
    expected = hybrid.term("rate", {"sugar": SUGARS})
    assert term["physics"] * np.exp(output[:, 0]) == pytest.approx(expected, rel=1e-10)

    host = pyo.ConcreteModel()
    host.sugar = pyo.Var(initialize=0.9)
    host.rate = pccopt.blocks.Term(hybrid, "rate", {"sugar": host.sugar})
    host.wanted = pyo.Constraint(expr=host.rate.output == expected[3])
    pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(host))
    assert host.sugar.value == pytest.approx(SUGARS[3], rel=1e-5)


def test_terms_are_learnt_saved_and_loaded_without_torch(hybrid, physics, tmp_path):
    script = (
        "import sys; sys.path += sys.argv[2:]\n"
        "class NoTorch:\n"
        "    def find_spec(name, *_):\n"
        "        if name in ('torch', 'onnxscript'): raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, NoTorch)\n"
        "import pccopt\n"
        "from tests.small_models import fermenter, fermenter_log, monod\n"
        "plant, physics = fermenter(monod), fermenter()\n"
        "logs = [fermenter_log(plant, 150, seed)[0] for seed in range(5)]\n"
        "pccopt.learn_terms(physics, logs, {'rate': ['sugar']}, out=sys.argv[1])\n"
        "model = pccopt.HybridSystem.load(sys.argv[1], physics)\n"
        "print(model.rollout(model.start, [[0.2]] * 5)[-1, 0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path, *sys.path])
    assert float(printed) == pytest.approx(hybrid.rollout(hybrid.start, [[0.2]] * 5)[-1, 0])


def test_a_bundle_is_loaded_on_its_own_system_alone(hybrid, physics, tmp_path):
    hybrid.save(tmp_path)
    with pytest.raises(pccopt.InputError, match=r"another system: it has cell_yield = 0\.5"):
        pccopt.HybridSystem.load(tmp_path, physics.with_parameters(cell_yield=0.4))
    with pytest.raises(pccopt.InputError, match="another kind of model"):
        pccopt.HybridModel.load(tmp_path)


def test_the_figure_has_the_term_and_its_band(hybrid, tmp_path):
    (panel,) = hybrid.plot_terms(tmp_path / "terms.png").axes
    sugar, rate = panel.lines[0].get_data()
    assert rate == pytest.approx(hybrid.term("rate", {"sugar": sugar}), rel=1e-4)
    assert panel.collections and (tmp_path / "terms.png").stat().st_size


def test_an_interrupted_training_ends_as_a_whole_one(hybrid, physics, logs, tmp_path, monkeypatch):
    advance, rounds = TrainingRounds.advance, []

    def interrupted(training, tick):
        rounds.append(int(training.memory["done"]))
        if len(rounds) == 7:
            raise KeyboardInterrupt
        advance(training, tick)

    monkeypatch.setattr(TrainingRounds, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pccopt.learn_terms(physics, logs, RATE, out=tmp_path)
    with pytest.raises(pccopt.InputError, match="unfinished training"):
        pccopt.learn_terms(physics, logs, RATE, out=tmp_path)
    with pytest.raises(pccopt.InputError, match="other data, terms or settings"):
        pccopt.learn_terms(physics, logs[1:], RATE, out=tmp_path, resume=True)
    resumed = pccopt.learn_terms(physics, logs, RATE, out=tmp_path, resume=True)
    assert rounds == [*range(7), *range(6, 10)]
    assert resumed.card.errors == pytest.approx(hybrid.card.errors, rel=1e-9)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["card.json", "term-1.onnx"]


@pytest.mark.parametrize("solver", [pccopt.Ipopt(), pccopt.Ipopt("full")], ids=["", "full"])
@pytest.mark.slow
def test_the_papers_two_networks_correct_any_system(physics, plant, solver, tmp_path):
    whole = [fermenter_log(plant, 100, seed, noise=0)[0] for seed in range(20)]
    recipe = pccopt.Recipe(residual_units=16, epochs=150)
    pccopt.train(physics, whole, recipe).save(tmp_path)
    corrected = pccopt.HybridSystem.load(tmp_path, physics)
    log, states = fermenter_log(plant, 100, 99)
    errors = [
        np.mean((each.rollout(states[0], log["dilution"][:-1]) - states[1:]) ** 2)
        for each in (corrected, physics)
    ]
    assert errors[0] < 0.01 * errors[1]
    start = plant.steady_state([0.2])
    found, best = (_controller(m, solver=solver).step(start).plan.moves for m in (corrected, plant))
    assert found[:2] == pytest.approx(best[:2], abs=0.015)
