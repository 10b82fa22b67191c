"""Closed loops whose solves fail or whose limits are missed, hard problems, and mistakes."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from tests.small_models import first_order, model_of, system_of


class SolvesOnce:
    def __init__(self):
        self.status = "solved"

    def solve(self, problem):
        plan, self.status = pccopt.Plan(np.array([[4.0], [3.0], [2.0]]), self.status), "failed"
        return plan


@pytest.mark.parametrize("hold", [1, 2])
def test_the_fallback_follows_the_last_plan_and_holds_its_end(hold):
    m = first_order()
    controller = pccopt.Controller(system_of(m), cost=m.x, moves=3, hold=hold, solver=SolvesOnce())
    right = np.repeat([4, 3, 2, 2, 2], hold)
    assert pccopt.control_loop(controller, 5 * hold)["u"][:-1] == pytest.approx(right)
    controller.solver = SolvesOnce()
    controller.reset()
    applied = [controller.step([0]).inputs, *(controller.fall_back([0]) for _ in right[1:])]
    assert np.ravel(applied) == pytest.approx(right)


def oscillator_loop(sample, **limit):
    m = model_of(lambda m, t: [m.v[t], m.u[t] - m.x[t]], {"x": 0, "v": 0}, (-3, 3))
    system = system_of(m, sample=sample, elements=3, points=3)
    controller = pccopt.Controller(
        system, cost=lambda m, t: (m.x[t] - 2) ** 2, limits=[pccopt.Limit(m.x, **limit)], moves=8
    )
    return pccopt.control_loop(controller, 6)


@pytest.mark.parametrize("penalty", [None, 100])
def test_an_overshoot_between_samples_is_reported(penalty):
    history = oscillator_loop(1, upper=1, penalty=penalty)
    x, v, u = (history[name][:-1, None] for name in "xvu")
    times = np.linspace(0, 1, 400)
    overshoot = (u + (x - u) * np.cos(times) + v * np.sin(times)).max() - 1
    (sentence,) = history.unmet
    assert history["x"].max() < 1.001 and "between samples" in sentence
    assert float(sentence.split("by up to ")[1].split(";")[0]) == pytest.approx(overshoot, rel=0.03)


def test_a_jump_at_the_start_of_a_sample_is_reported():
    m = first_order()
    for rate in m.dx.values():
        rate.setub(0.5)
    controller = pccopt.Controller(system_of(m, sample=1), cost=lambda m, t: -m.x[t], moves=3)
    assert "dx <= 0.5 is violated between samples" in pccopt.control_loop(controller, 3).unmet[0]


def test_the_way_back_from_a_start_outside_a_limit_is_no_overshoot():
    m = first_order((-9, 9), 3.0)
    controller = pccopt.Controller(
        system_of(m, sample=1, points=3),
        cost=lambda m, t: -m.x[t],
        limits=[pccopt.Limit(m.x, upper=1)],
    )
    assert not pccopt.control_loop(controller, 3).unmet


def test_a_filter_starts_afresh_in_a_new_loop_and_goes_on_in_a_continued_one():
    m = first_order()
    system = system_of(m, sample=0.25)
    controller = pccopt.Controller(system, cost=lambda m, t: (m.x[t] - 2) ** 2, moves=4)
    estimator = pccopt.KalmanFilter(system, {m.x: 0.1})
    first, second = (pccopt.control_loop(controller, 8, estimator=estimator)["x"] for _ in range(2))
    assert second == pytest.approx(first)
    continued = pccopt.control_loop(controller, 2, estimator=estimator, start=[second[-1]])
    assert continued["x"] == pytest.approx(2, abs=0.1)


def test_the_least_time_to_cover_a_distance():
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.u, m.pace = pyo.Var(m.time, bounds=(-1, 1)), pyo.Var(m.time, bounds=(0, 30), initialize=1)
    m.x, m.v, m.last = (pyo.Var(m.time, initialize=0) for _ in range(3))
    m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
    m.motion = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.pace[t] * m.v[t])
    m.force = pyo.Constraint(m.time, rule=lambda m, t: m.dv[t] == m.pace[t] * m.u[t])
    system = system_of(m, inputs=[m.u, m.pace], disturbances=[m.last], sample=1 / 8)
    arrival = [
        pccopt.Limit(lambda m, t: m.last[t] * (m.x[t] - 4), 0, 0),
        pccopt.Limit(lambda m, t: m.last[t] * m.v[t], 0, 0),
    ]
    controller = pccopt.Controller(system, cost=m.pace, limits=arrival, moves=8)
    moves = controller.step(system.start, [0] * 7 + [1]).plan.moves
    assert moves[:, 1].mean() == pytest.approx(2 * np.sqrt(4), rel=1e-3)


@pytest.mark.slow
def test_a_pendulum_on_a_cart_is_swung_up():
    def rates(m, t):
        angle = m.angle[t]
        return [m.v[t], m.u[t], m.spin[t], (9.81 * pyo.sin(angle) - m.u[t] * pyo.cos(angle)) / 0.4]

    def cost(m, t):
        speeds = m.v[t] ** 2 + m.spin[t] ** 2
        return 10 * m.angle[t] ** 2 + m.x[t] ** 2 + 0.1 * speeds + 0.01 * m.u[t] ** 2

    m = model_of(rates, {"x": 0, "v": 0, "angle": np.pi, "spin": 0}, (-10, 10))
    system = system_of(m)
    controller = pccopt.Controller(system, cost=cost, limits=[pccopt.Limit(m.x, -1, 1)], moves=45)
    problem, plan = controller.problem(system.start), controller.step(system.start).plan
    assert np.cos(problem.predict(plan.moves, plan.states).states[-1, 2]) > 0.99


@pytest.mark.slow
def test_tanks_that_nearly_drain_are_solved_on_more_elements():
    names = [f"h{i}" for i in range(80)]

    def rates(m, t):
        flows = [m.u[t], *(pyo.sqrt(m.component(name)[t]) for name in names)]
        return [10 * (flows[i] - flows[i + 1]) for i in range(len(names))]

    m = model_of(rates, dict.fromkeys(names, 1), (0.1, 3), held=1)
    options = {"cost": lambda m, t: (m.h50[t] - 1.5) ** 2 + 0.1 * m.u[t], "move_penalties": 0.1}
    coarse, fine = (
        pccopt.Controller(system := system_of(m, sample=1, elements=count), **options).step(
            system.start
        )
        for count in (2, 8)
    )
    assert "with 6 elements" in coarse.plan.message
    assert coarse.inputs == pytest.approx(fine.inputs, rel=1e-2)


def test_a_limit_on_iterations_that_the_user_gives_is_kept():
    m = model_of(lambda m, t: [m.u[t] - m.x[t] ** 3], {"x": 2}, (-5, 5))
    options = {"cost": lambda m, t: (m.x[t] + 1) ** 4, "solver": pccopt.Sqp(max_iterations=1)}
    with pytest.raises(pccopt.SolveError, match="iteration limit"):
        pccopt.Controller(system_of(m), **options).step([2])


MISTAKES = {
    "tolerance": lambda m, s, c: pccopt.Sqp(tolerance=np.nan),
    "max_iterations": lambda m, s, c: pccopt.Sqp(max_iterations=0),
    "options": lambda m, s, c: pccopt.Ipopt(options="tol=1e-3"),
    "samples": lambda m, s, c: pccopt.CrossEntropy(samples=50.5),
    "the cost": lambda m, s, c: pccopt.Controller(s, cost=lambda m, t: m.x[t] <= 1),
    "rule of the cost": lambda m, s, c: pccopt.Controller(s, cost=lambda m, t: None),
    "limits": lambda m, s, c: pccopt.Controller(s, limits=3),
    "move_penalties": lambda m, s, c: pccopt.Controller(s, move_penalties={m.u: [1, 2]}),
    "time_budget_s": lambda m, s, c: pccopt.Controller(s, time_budget_s="1"),
    "current inputs": lambda m, s, c: c.reset([[1], [2]]),
    "sample": lambda m, s, c: c.step([0], sample=0.5),
    "near": lambda m, s, c: c.steady_optimum(near=[[1], [2]]),
    "the controller": lambda m, s, c: pccopt.control_loop(s, 3),
    "the plant": lambda m, s, c: pccopt.control_loop(c, 3, plant=m),
    "the estimator": lambda m, s, c: pccopt.control_loop(c, 3, estimator=pccopt.KalmanFilter),
    "seed": lambda m, s, c: pccopt.control_loop(c, 3, seed=-1),
    "start": lambda m, s, c: pccopt.control_loop(c, 3, start=[[1], [2]]),
    "the state x": lambda m, s, c: s.state({m.x: [1, 2]}),
    "a column": lambda m, s, c: pccopt.control_loop(c, 1)[3],
}


@pytest.mark.parametrize("argument", MISTAKES)
def test_an_ordinary_mistake_is_named(argument):
    system = system_of(m := first_order())
    with pytest.raises(pccopt.InputError, match=argument):
        MISTAKES[argument](m, system, pccopt.Controller(system, cost=m.x, moves=2))


def test_a_miss_is_reported_whatever_the_zero_of_its_unit():
    m = model_of(lambda m, t: [m.u[t] - (m.x[t] - 1e5)], {"x": 1e5}, (0, 100))
    fast = model_of(lambda m, t: [1.2 * m.u[t] - (m.x[t] - 1e5)], {"x": 1e5}, (0, 100))
    controller = pccopt.Controller(
        system_of(m, sample=1),
        cost=lambda m, t: -m.x[t],
        limits=[pccopt.Limit(m.x, upper=1e5 + 20)],
    )
    assert not pccopt.control_loop(controller, 3).unmet
    history = pccopt.control_loop(controller, 3, plant=system_of(fast, sample=1))
    assert history["x"][1] == pytest.approx(1e5 + 24, abs=0.1) and "is violated" in history.unmet[0]


def test_a_bound_that_falls_unforeseen_within_a_hold_is_reported():
    m = first_order()
    m.supply = pyo.Param(m.time, initialize=5, mutable=True)
    for t in m.time:
        m.u[t].setub(m.supply[t])
    controller = pccopt.Controller(
        system_of(m, disturbances=[m.supply]), cost=lambda m, t: -m.x[t], hold=2, largest_moves=1
    )
    assert pccopt.control_loop(controller, 4, [5, 1], foresight=False).unmet == [
        "a bound of u is violated from time 0.1, by up to 4",
        "the input rate constraint on u is violated from time 0.2, by up to 3",
    ]


def test_a_filter_on_another_sample_is_refused():
    m = first_order()
    estimator = pccopt.KalmanFilter(system_of(m, sample=2), {m.x: 0.1})
    with pytest.raises(pccopt.InputError, match=r"estimator's system .* sampling times"):
        pccopt.control_loop(pccopt.Controller(system_of(m), cost=m.x), 2, estimator=estimator)
