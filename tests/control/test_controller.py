"""The general controller, against closed forms, other formulations and other solvers."""

import csv
import dataclasses
import json

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize

import pccopt
from pccopt import Limit
from pccopt.examples import klatt_engell
from studies.experiments.choices import solver_named
from studies.experiments.slsqp import Slsqp
from tests.small_models import tank, tank_system

GRADIENT_SOLVERS = ("ipopt", "ipopt-multiple", "ipopt-full", "sqp")
SOLVERS = (*GRADIENT_SOLVERS, "ce", "ce-paper")


@pytest.fixture(scope="module")
def m():
    return tank()


@pytest.fixture(scope="module")
def system(m):
    return tank_system(m)


def levels(moves, hold=1):
    x, path = 0.0, []
    for u in np.repeat(moves, hold):
        path.append(x := u + (x - u) * np.exp(-0.5))
    return np.array(path)


@pytest.mark.parametrize("name", [*SOLVERS, "own"])
def test_every_solver_finds_the_optimum_written_by_hand(m, system, name):
    targets, prices = np.array([0.2, 0.5, 1, 1, 0.3, 0.3]), np.array([0.1, 0.1, 0, 0, 0.2, 0.2])

    def objective(u):
        x = levels(u, 2)
        stages = (x - targets) ** 2 + prices * u.repeat(2) + 0.3 * np.maximum(0.25 - x, 0)
        return stages.sum() + 2 * x[-1] ** 2 + 0.05 * (np.diff(u, prepend=0.1) ** 2).sum()

    def room(u):
        return np.append(0.7 - levels(u, 2), 0.6 - np.abs(np.diff(u, prepend=0.1)))

    best = scipy.optimize.minimize(
        objective, [0.5, 0.6, 0.3], constraints={"type": "ineq", "fun": room}, tol=1e-12
    )
    controller = pccopt.Controller(
        system, cost=m.cost, terminal_cost=lambda m, t: 2 * m.x[t] ** 2,
        limits=[Limit(m.x, upper=0.7), Limit("x", lower=0.25, penalty=0.3)],
        move_penalties={m.u: 0.05}, largest_moves={"u": 0.6}, moves=3, hold=2,
        solver=Slsqp() if name == "own" else solver_named(name),
    )  # fmt: skip
    controller.reset([0.1])
    forecast = {"target": targets, "price": prices}
    problem, moves = (
        controller.problem([0], forecast),
        controller.step([0], forecast).plan.moves.ravel(),
    )
    assert 6 * problem.evaluate(moves[:, None]).objective == pytest.approx(
        objective(moves), rel=1e-5
    )
    assert room(moves).min() > -1e-5 and room(best.x).min() < 1e-6
    assert objective(moves) == pytest.approx(best.fun, rel=0.05 if name.startswith("ce") else 1e-5)


@pytest.mark.parametrize("multiple", [False, True])
def test_the_nlps_derivatives_match_finite_differences(multiple):
    m = klatt_engell.model()
    system = pccopt.System(m, m.time, inputs=[m.flow, m.heat], sample=0.005)
    controller = pccopt.Controller(
        system,
        cost=lambda t: m.cost[t] - 1e-3 * m.flow[t] * m.b[t],
        terminal_cost=m.k1,
        limits=[
            Limit(m.dreactor, upper=50, penalty=1),
            Limit(m.jacket, lower=lambda t: m.reactor[t] - 9),
        ],
        move_penalties=[1e-4, 1e-8],
        largest_moves={"flow": 9},
        moves=3,
        hold=2,
        price_final_state=True,
    )
    controller.reset([20, -2000])
    states = np.tile(system.start, (3, 1)) if multiple else None
    nlp = dataclasses.replace(controller.problem(system.start), guess_states=states).nlp()
    random = np.random.default_rng(0)
    x, duals = nlp.start(nlp.problem.guess), random.normal(size=len(nlp.constraint_lower))
    direction = random.normal(size=len(x)) * (nlp.upper > nlp.lower)

    def jacobian_at(x):
        jacobian = np.zeros((len(duals), len(x)))
        jacobian[nlp.jacobian_pattern] = nlp.jacobian(x)
        return jacobian

    def difference(function):
        found = (function(x + 1e-5 * direction) - function(x - 1e-5 * direction)) / 2e-5
        return pytest.approx(found, rel=1e-4, abs=1e-5 * np.abs(found).max())

    hessian = np.zeros((len(x), len(x)))
    hessian[nlp.hessian_pattern] = hessian[nlp.hessian_pattern[::-1]] = nlp.hessian(x, duals, 0.7)
    assert nlp.gradient(x) @ direction == difference(nlp.objective)
    assert jacobian_at(x) @ direction == difference(nlp.constraints)
    assert hessian @ direction == difference(
        lambda x: 0.7 * nlp.gradient(x) + duals @ jacobian_at(x)
    )


class Idle:
    def solve(self, problem):
        return pccopt.Plan(problem.upper)


@pytest.mark.parametrize("name", [*SOLVERS, "own"])
def test_an_infeasible_limit_is_reported_with_name_time_and_amount(m, system, name):
    solver = Idle() if name == "own" else solver_named(name)
    controller = pccopt.Controller(
        system, cost=m.cost, limits=[Limit(m.x, lower=1)], moves=3, solver=solver
    )
    with pytest.raises(
        pccopt.SolveError, match=r"x >= 1 is violated from time 2.5:.* by 0.213\d at time 2.5"
    ):
        controller.step([0], [0, 0], sample=4)  # the most input reaches 2 (1 - exp(-0.5))


def test_a_hard_limit_holds_however_much_the_cost_wants(m, system):
    """The cost hardly moves at the start, so the first price of the limit is far too low."""
    controller = pccopt.Controller(
        system, cost=lambda t: -pyo.exp(9 * m.x[t]), limits=[Limit(m.x, upper=1.2)], moves=4
    )
    assert levels(controller.step([0], [0, 0]).plan.moves.ravel())[1:] == pytest.approx(
        1.2, abs=1e-5
    )


def test_the_models_own_inequalities_parameters_and_bounds():
    m = tank()
    m.most = pyo.Param(initialize=0.4, mutable=True)
    m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.x[t] <= m.most)
    m.x.setlb(-0.2)
    controller = pccopt.Controller(tank_system(m), cost=m.cost, moves=2)
    for m.most.value in (0.4, 0.6):
        assert levels(controller.step([0], [1, 0]).inputs) == pytest.approx(m.most.value, abs=1e-5)
    with pytest.warns(pccopt.RangeWarning, match="x beyond"):
        controller.step([0], [-1, 0])


def test_inputs_without_bounds():
    m = tank()
    m.u.setlb(None), m.u.setub(None)
    system = tank_system(m)
    assert levels(
        pccopt.Controller(system, cost=m.cost, moves=2).step([0], [9, 0]).inputs
    ) == pytest.approx(9, rel=1e-5)
    with pytest.raises(pccopt.InputError, match="give u a lower and an upper"):
        pccopt.Controller(system, cost=m.cost, solver=pccopt.CrossEntropy()).step([0], [9, 0])


def test_bad_options_are_named(m, system):
    m.spare = pyo.Var(m.time)
    for options, message in (
        ({"cost": m.spare}, "uses spare, which no equation determines"),
        ({"cost": "cots"}, "did you mean 'cost'"),
        ({"cost": m.x[0] + m.x[1]}, "another time"),
        ({"cost": lambda t: t * m.x[t]}, "depends on time itself"),
        ({"limits": [m.x[0] <= 1]}, "must be a pccopt.Limit"),
        ({"move_penalties": {"x": 1}}, "x is not an input"),
        ({"largest_moves": [1, 2]}, "one for each of u"),
        ({"moves": 0}, "1 to 2000 control intervals"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            pccopt.Controller(system, **options)
    for options in ({}, {"lower": 2, "upper": 1}, {"upper": np.nan}, {"upper": 1, "penalty": 0}):
        with pytest.raises(pccopt.InputError, match="the Limit on x"):
            Limit(m.x, **options)
    with pytest.raises(pccopt.InputError, match="must hold target, price"):
        pccopt.Controller(system).step([0])


def test_a_priced_final_state_settles_a_short_horizon(m, system):
    """The steady cost (x - 1)^2 + 0.5 x is least at x = 0.75."""
    ends = []
    for priced in (False, True):
        controller = pccopt.Controller(system, cost=m.cost, moves=1, price_final_state=priced)
        ends.append(pccopt.control_loop(controller, 12, [1, 0.5])["x"][-1])
    best = controller.steady_optimum([1, 0.5])
    assert ends[0] < 0.5 and [ends[1], *best.inputs, best.cost] == pytest.approx(
        [0.75, 0.75, 0.4375], abs=1e-4
    )


def test_an_export_has_the_same_optimum(m, system, tmp_path, pounce):
    problem = pccopt.Controller(
        system, cost=m.cost, limits=[Limit(m.x, upper=0.6)], moves=3
    ).problem([0], [1, 0.1])
    problem.write_nl(tmp_path / "tank.nl")
    values = dict(
        zip(
            (tmp_path / "tank.col").read_text().split(),
            pounce(tmp_path / "tank.nl").primals,
            strict=True,
        )
    )
    moves = [values[f"move[{j},0]"] for j in range(3)]
    assert levels(moves) == pytest.approx(0.6, abs=1e-5) and not any(
        "slack" in name for name in values
    )


def test_the_loop_its_table_its_figure_and_the_benchmark(m, system, tmp_path, caplog):
    limits = [Limit(m.x, upper=0.8, name="=level")]
    controller = pccopt.Controller(system, cost=m.cost, limits=limits, move_penalties=0.01, moves=4)
    history = pccopt.control_loop(controller, 8, {"target": [0.5] * 4 + [1], "price": 0}, record=2)
    assert history["x"][1:] == pytest.approx(levels(history["u"][:-1])) and history.unmet == []
    assert history["x"][[3, 8]] == pytest.approx([0.5, 0.8], abs=0.03)
    assert history["stage_cost"][1:] == pytest.approx(
        (history["x"][1:] - history["target"][:-1]) ** 2
    )
    history.save(tmp_path / "loop.csv")
    with (tmp_path / "loop.csv").open() as file:
        assert [float(row["'=level"]) for row in csv.DictReader(file)] == history["x"].tolist()
    with pytest.raises(pccopt.InputError, match="already exists"):
        history.save(tmp_path / "loop.csv")
    assert len(history.plot(tmp_path / "loop.png").axes) == 6

    records = pccopt.benchmark(
        system, history.instances, {"ipopt": pccopt.Ipopt(), "sqp": pccopt.Sqp(), "idle": Idle()}
    )
    table = {(row["solver"], row["start"]): row for row in records.table()}
    assert table["idle", "warm"]["failures"] == 2 and table["sqp", "cold"]["gap"] < 1e-6

    flooded = pccopt.control_loop(controller, 3, [0.5, 0], start=[9])
    assert (
        flooded.summary()["failed_solves"] >= 1 and "=level <= 0.8 is violated" in flooded.unmet[0]
    )
    assert "last good plan" in caplog.text


def test_settings_tell_controllers_apart_and_are_json(m, system):
    variants = [
        {},
        {"hold": 2},
        {"solver": pccopt.Ipopt()},
        {"limits": [Limit(m.x, upper=0.7)]},
        {"limits": [Limit(m.x, upper=0.8)]},
        {"move_penalties": 0.1},
        {"largest_moves": 0.1},
    ]
    texts = [
        json.dumps(pccopt.Controller(system, cost=m.cost, **options).settings(), allow_nan=False)
        for options in (*variants, {})
    ]
    assert len(set(texts)) == len(variants) and texts[-1] == texts[0]


def test_a_status_that_is_not_known_is_named():
    class Careless:
        def solve(self, problem):
            return pccopt.Plan(problem.guess, "ok")

    example = pccopt.examples.load("van-der-pol")
    with pytest.raises(pccopt.SolveError, match="its status is 'ok', and not 'solved'"):
        example.controller(Careless()).step(example.start, example.forecast(1))


def test_a_score_prints_its_violation_without_a_unit():
    problem = pccopt.examples.load("van-der-pol").problem()
    score = problem.evaluate(problem.guess)
    assert repr(score).endswith(f"violation={score.violation_K!r})")
