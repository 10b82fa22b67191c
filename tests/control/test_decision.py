import copy
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import Limit
from pccopt.control.decision import Decision
from pccopt.examples import quadruple_tank
from tests.small_models import lag, system_of

SAMPLE = 0.1


def exact(start, inputs, k=2.0):
    """x' = u - k x after each sample."""
    decay, path = np.exp(-np.broadcast_to(k, len(inputs)) * SAMPLE), [start]
    for u, each in zip(inputs, decay, strict=True):
        path.append(each * path[-1] + (1 - each) * u * SAMPLE / -np.log(each))
    return np.array(path[1:])


def regulator(**options):
    m = lag()
    m.tariff = pyo.Param(initialize=3.0, mutable=True)
    m.bill = pyo.Expression(m.time, rule=lambda m, t: m.tariff * m.u[t] + m.k * m.x[t])
    options = {
        "moves": 5,
        "limits": [Limit(lambda t: 2 * m.x[t], upper=2.8, name="twice")],
    } | options
    return m, pccopt.Controller(
        system_of(m, points=3), cost=lambda t: (m.x[t] - 1.5) ** 2 + 0.01 * m.u[t] ** 2, **options
    )


@pytest.mark.parametrize(
    "solver", [pccopt.Sqp(), pccopt.Ipopt(), pccopt.CrossEntropy(iterations=3)], ids=repr
)
def test_the_prediction_is_the_exact_solution_under_the_plan(solver):
    m, mpc = regulator(solver=solver, hold=2)
    decision = mpc.step([0.5], sample=3)
    prediction, inputs = decision.prediction, decision.plan.moves[:, 0].repeat(2)
    x = exact(0.5, inputs)
    assert prediction.time == pytest.approx(SAMPLE * np.arange(4, 14))
    assert prediction.names == ("twice", "x", "u") and prediction.probabilities is None
    for quantity, expected in [
        ("x", x),
        (m.x, x),
        (m.u, inputs),
        ("twice", 2 * x),
        ("bill", 3 * inputs + 2 * x),
        (m.dx, inputs - 2 * x),
        (lambda m, t: m.x[t] ** 2, x**2),
    ]:
        assert prediction[quantity] == pytest.approx(expected, abs=1e-7)
    with pytest.raises(pccopt.InputError, match="did you mean 'bill'"):
        prediction["bil"]


def test_later_changes_do_not_reach_it():
    m, mpc = regulator()
    decision = mpc.step(state := np.array([0.5]))
    m.k, m.tariff, state[0] = 9, 100, 3
    mpc.step([1.0])
    inputs = decision.plan.moves[:, 0]
    assert decision.prediction["bill"] == pytest.approx(3 * inputs + 2 * exact(0.5, inputs))
    decision.prediction["x"][:] = 0
    assert decision.prediction["x"].all() and decision.multipliers.kkt_error < 1e-6


def test_it_has_the_parameters_that_the_system_was_given():
    _, mpc = regulator()
    mpc.model = mpc.model.with_parameters(tariff=0, k=1)
    prediction = mpc.step([0.5]).prediction
    assert prediction["bill"] == pytest.approx(exact(0.5, prediction["u"], k=1))


@pytest.mark.parametrize("hold", [1, 2])
def test_a_batch_ends_with_its_last_sample(hold):
    prediction = regulator(hold=hold)[1].step([0.5], np.empty((3, 0)), last=True).prediction
    assert prediction.time == pytest.approx([0.1, 0.2, 0.3])
    assert prediction["bill"].shape == prediction["x"].shape == (3,)


def test_a_real_time_iteration_starts_at_the_state_that_came():
    _, mpc = regulator()
    prediction = mpc.prepare_step([0.5]).feedback([0.8]).prediction
    assert prediction["x"] == pytest.approx(exact(0.8, prediction["u"]))


def test_an_unstable_plant_stays_on_the_plan():
    m, mpc = regulator(moves=200, limits=[])
    m.k = -5
    m.u.setlb(-20)
    decision = mpc.step([0.5])
    # The steady optimum has u = -5 x, and minimises (x - 1.5)^2 + 0.01 u^2.
    assert decision.prediction["x"][30:170] == pytest.approx(1.2, abs=1e-5)
    assert np.abs(exact(0.5, decision.prediction["u"], -5)).max() > 1e6
    assert not decision.multipliers["u"].any()


def test_a_tree_has_a_row_for_each_scenario():
    uncertain = {"uncertain": {"k": [1.5, 2.5]}, "probabilities": {"k": [0.25, 0.75]}}
    prediction = regulator(robust_horizon=2, **uncertain)[1].step([0.5]).prediction
    assert prediction.probabilities == pytest.approx(np.array([1, 3, 3, 9]) / 16)
    for i, (first, later) in enumerate([(1.5, 1.5), (1.5, 2.5), (2.5, 1.5), (2.5, 2.5)]):
        k, inputs = np.array([first, *[later] * 4]), prediction["u"][i]
        assert prediction["bill"][i] == pytest.approx(3 * inputs + k * exact(0.5, inputs, k))
    frame = prediction.to_pandas()
    assert frame.index.names == ["scenario", "time"]
    assert np.array_equal(frame.loc[2, "x"], prediction["x"][2])
    assert len(prediction.plot(names=["bill"]).axes[0].lines) == 4


def test_unequal_intervals_and_limits_at_the_points():
    _, mpc = regulator(hold=[1, 3], moves=2, limits=[Limit("x", upper=1.2, at="points")])
    decision = mpc.step([0.5])
    assert decision.prediction.names == ("x", "u")
    assert decision.prediction["x"] == pytest.approx(
        exact(0.5, decision.plan.moves[[0, 1, 1, 1], 0])
    )


def test_an_indexed_quantity_has_a_last_axis():
    example = quadruple_tank.example()
    prediction = example.controller().step(example.start, example.forecast(1)).prediction
    assert np.array_equal(prediction[example.model.level][:, 2], prediction["level.3"])
    assert list(prediction.to_pandas(["voltage"])) == ["voltage.1", "voltage.2"]


@pytest.mark.slow
def test_the_ship_predicts_its_accounts_at_the_scenarios_prices(paper, exact, state):
    mpc = pccopt.EconomicMPC(paper, exact, moves=2, hold=3, price_final_state=False)
    problem, decision = mpc.problem(state, 0.55, 2), mpc.step(state, 0.55, 2)
    prediction = decision.prediction
    assert prediction.time == pytest.approx(40 * np.arange(3, 9))
    cost = problem.simulate(decision.plan.moves, pccopt.Simulator(paper)).cost
    assert prediction["cost_usd_per_s"].mean() == pytest.approx(cost, rel=1e-3)


def test_the_plot_starts_now_and_draws_the_limits(tmp_path):
    m, mpc = regulator(limits=[Limit("x", upper=1.4), Limit("x", upper=1.0, at="end")])
    prediction = mpc.step([0.5]).prediction
    states, inputs = prediction.plot(tmp_path / "plan.png").axes
    path, limit, terminal = (line.get_ydata() for line in states.lines)
    assert path == pytest.approx([0.5, *prediction[m.x]]) and (limit == 1.4).all()
    assert np.isnan(terminal[:-1]).all() and terminal[-1] == 1
    assert inputs.lines[0].get_drawstyle() == "steps-post" and (tmp_path / "plan.png").exists()
    assert inputs.lines[0].get_ydata()[:-1] == pytest.approx(prediction["u"])


def test_a_decision_is_still_a_named_tuple_of_three():
    decision = regulator()[1].step([0.5])
    inputs, plan, solve_s = decision
    assert list(decision._asdict()) == ["inputs", "plan", "solve_s"]
    bill = decision.prediction["bill"]
    for other in (decision._replace(inputs=[0]), copy.copy(decision), copy.deepcopy(decision)):
        assert type(other) is Decision and np.array_equal(other.prediction["bill"], bill)
    for own in (Decision(inputs, plan, solve_s=solve_s), decision._replace(plan=pccopt.Plan([]))):
        assert "status: solved" in repr(pickle.loads(pickle.dumps(own))) and own._repr_html_()
        with pytest.raises(pccopt.InputError, match="does not come from a controller's solve"):
            own.prediction  # noqa: B018


def test_a_pickle_has_the_trajectory_and_not_the_model():
    decision = regulator()[1].step([0.5])
    packed = pickle.dumps(decision)
    prediction = pickle.loads(packed).prediction
    assert b"pyomo" not in packed and np.array_equal(prediction["x"], decision.prediction["x"])
    assert prediction.plot().axes
    with pytest.raises(pccopt.InputError, match="pickled prediction"):
        prediction["bill"]
