"""The examples with optional features or estimators, in the benchmarks and against the rivals."""

import dataclasses

import numpy as np
import pytest

import pccopt
from pccopt import examples
from pccopt.cli.benchmarks import _cells
from pccopt.simulation.suite_table import failure_lines
from studies.experiments.rival_do_mpc import DoMpc
from studies.experiments.rival_robust_models import PROBLEMS
from tests.examples.reference import by_do_mpc

FEATURES = {
    "klatt-engell-robust": ["scenario_tree"],
    "minimum-time": ["constant_inputs", "terminal_constraints"],
    "van-der-pol-blocked": ["move_blocking", "point_constraints"],
    "quadruple-tank-delayed": ["dead_time"],
    "network-pendulum": ["discrete_time"],
}


class Counting:
    """A user's solver, which counts its calls."""

    def __init__(self, features=None):
        self.calls = 0
        if features is not None:
            self.features = features

    def prepare(self, problem):
        self.calls += 1

    def solve(self, problem):
        self.calls += 1
        return pccopt.Sqp().solve(problem)


def short(name, **options):
    return dataclasses.replace(examples.load(name, **options), _decisions=1)


@pytest.mark.parametrize("name", FEATURES)
def test_the_suite_runs_only_solvers_that_declare_every_feature(name):
    solvers = {"none": Counting(), "some": Counting(FEATURES[name][1:])}
    solvers["all"] = Counting(FEATURES[name])
    records = examples.run_suite(solvers, [short(name)], instances=1)
    assert solvers["none"].calls == solvers["some"].calls == 0
    table = records.table()
    assert [_cells(row)["failures"] for row in table] == ["unsupported"] * 4 + [0, 0]
    assert abs(table[-2]["reference_gap"]) < 1e-5
    assert FEATURES[name][0] in failure_lines(records)[1]


def test_benchmark_refuses_an_undeclared_feature_before_any_solve():
    example, able = short("van-der-pol-blocked"), Counting(FEATURES["van-der-pol-blocked"])
    instances = [*short("van-der-pol").instances(1), *example.instances(1)]
    with pytest.raises(pccopt.InputError, match="'move_blocking', 'point_constraints'"):
        pccopt.benchmark(example.system, instances, {"able": able, "old": [Counting()]})
    assert able.calls == 0


def test_records_without_the_key_unsupported_still_give_a_table():
    records = examples.run_suite(["sqp"], [short("van-der-pol")], instances=1)
    older = [{key: each[key] for key in each.keys() - {"unsupported"}} for each in records]
    assert pccopt.Records(older).table() == records.table()


@pytest.mark.parametrize("with_states", [False, True])
def test_a_tree_is_scored_by_idas_in_every_scenario(with_states):
    example, factors, shares = examples.load("klatt-engell-robust"), [0.7, 1.3], [0.25, 0.75]
    controller = example.controller(
        uncertain={"rate_factor": factors}, probabilities={"rate_factor": shares},
        limits=[], move_penalties=None, moves=4,
    )  # fmt: skip
    problem = controller.problem(example.start, [[0.6]])
    moves = np.column_stack([np.linspace(10, 40, 7), np.full(7, -1000.0)])
    expected, states = 0, []
    for factor, share, own in zip(factors, shares, problem.scenario_moves(moves), strict=True):
        plant = example.system.with_parameters(rate_factor=factor)
        rows = np.column_stack([own, np.full(4, 0.6)])
        expected += share * np.mean((plant.simulate(example.start, rows)[:, 1] - 0.6) ** 2)
        states.append(plant.rollout(example.start, rows))
    solver, states = Counting(["scenario_tree"]), np.vstack(states) if with_states else None
    solver.solve = lambda _: pccopt.Plan(moves, states=states)
    arguments = example.system, [pccopt.simulation.benchmark.Pair.of(problem)], {"fixed": solver}
    record = pccopt.benchmark(*arguments)[0]
    assert record["objective"] == pytest.approx(expected, rel=1e-3 if with_states else 1e-5)
    if with_states:
        states[-2] *= 1.01  # in the second scenario alone
        assert "do not follow" in pccopt.benchmark(*arguments)[0]["reason"]


@pytest.mark.parametrize("name", FEATURES)
def test_the_plain_rivals_refuse_every_feature(name):
    with pytest.raises(pccopt.InputError, match=FEATURES[name][0]):
        DoMpc(examples.load(name).problem(), compiled=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_robust_horizon_of_two_agrees_with_do_mpc(name):
    example, (first, second) = examples.load(name), PROBLEMS[name].values
    values, set_point = [first[1:], second[1:]], example.forecast(1)
    theirs = by_do_mpc(example, PROBLEMS[name]._replace(values=values), moves=5, robust_horizon=2)
    uncertain = dict(zip(example.settings["uncertain"], map(list, values), strict=True))
    objectives = []
    for robust_horizon in (1, 2):
        controller = example.controller(uncertain=uncertain, moves=5, robust_horizon=robust_horizon)
        problem = controller.problem(example.start, set_point)
        decision = controller.step(example.start, set_point)
        objectives.append(problem.evaluate(decision.plan.moves).objective)
    assert len(problem.scenarios) == 16
    assert objectives[1] == pytest.approx(theirs.objective, rel=1e-6)
    assert objectives[0] != pytest.approx(theirs.objective, rel=1e-4)
    assert (np.abs(decision.inputs - theirs.inputs) < 1e-3 * problem.input_span).all()


def test_the_minimum_time_plan_is_the_exact_one():
    plan = pccopt.Sqp().solve(examples.load("minimum-time").problem())
    exact = np.column_stack([np.repeat([1, 0, -1], [5, 10, 5]), np.full(20, 4)])
    assert plan.moves == pytest.approx(exact, abs=1e-4)


def test_the_gas_phase_estimate_recovers_from_its_prior():
    example = examples.load("gas-phase-reactor")
    (states, readings), estimator = example.readings(30, seed=3), example.estimator()
    assert states[-1, 0] == pytest.approx(3 / (1 + 0.32 * 3 * 3), rel=1e-5)
    assert 0.05 < np.std(readings[:, 0] - states.sum(axis=1)) < 0.15
    assert estimator.state.tolist() == [0.1, 4.5]
    assert [estimator.step([], each) for each in readings][-1] == pytest.approx(states[-1], abs=0.1)


def test_the_estimator_removes_the_offset():
    example, errors = examples.load("offset-free"), []
    for changes in ({}, {"adapt": [], "initial_std": None, "process_noise": {"level": 0.1}}):
        estimator = example.estimator(pccopt.KalmanFilter, **changes)
        history = pccopt.control_loop(
            example.controller(), 30, 0.2, plant=example.plant, estimator=estimator
        )
        errors.append(abs(np.mean(history["level"][-10:]) - 1.2))
    assert errors[0] < 0.005 and errors[1] > 0.02


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: examples.load("gas-phase-reactor").problem(), "nothing to control"),
        (lambda: examples.run_suite(["sqp"], ["gas-phase-reactor"]), "has none"),
        (lambda: examples.load("van-der-pol").readings(3), "no sensors"),
        (lambda: examples.load("offset-free").estimator(windw=3), "did you mean 'window'"),
        (lambda: examples.names("estimate"), "did you mean 'estimation'"),
    ],
)
def test_what_an_example_lacks_is_refused(call, message):
    with pytest.raises(pccopt.InputError, match=message):
        call()
