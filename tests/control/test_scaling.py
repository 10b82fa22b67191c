"""Results that must not depend on loose bounds, on units or on the sample."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import pccopt
from tests.small_models import first_order, model_of, system_of

WIDTHS = [10, 1e5, 1e9, 1e20, None]


def within(width, unit=1.0):
    return (None, None) if width is None else (-width * unit, width * unit)


def growing(rate=0.7, start=1.0):
    return model_of(lambda m, t: [(rate - m.u[t]) * m.x[t]], {"x": start}, (0, 1), held=0.2)


@pytest.mark.parametrize("sample", [1, 2, 0.5])
def test_growth_is_right_where_a_trial_step_is_singular(sample):
    system = system_of(growing(), sample=sample)
    ends = system.simulate([1], np.full(4, 0.2))[:, 0]
    assert ends == pytest.approx(np.exp(0.5 * sample * np.arange(1, 5)), rel=1e-6)
    assert system.state_scale[0] < 1e3


def test_a_hard_limit_holds_on_a_growing_state():
    m = growing()
    controller = pccopt.Controller(
        system_of(m, sample=1, points=3),
        cost=lambda m, t: -m.x[t],
        limits=[pccopt.Limit(m.x, upper=2)],
        moves=4,
    )
    history = pccopt.control_loop(controller, 8)
    assert history["x"].max() == pytest.approx(2, abs=2e-3) and not history.unmet


@pytest.mark.parametrize("start", [1e-12, 1e-30])
def test_growth_from_a_tiny_start(start):
    m = model_of(lambda m, t: [m.x[t] * (1 - m.x[t]) + m.u[t]], {"x": 0.5}, (0, 1))
    time = -np.log(start)
    end = system_of(m, sample=time / 8).simulate([start], np.zeros(8))[-1, 0]
    assert end == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("time_unit", [1e-12, 1e9])
def test_simulation_in_any_unit_of_time(time_unit):
    m = model_of(lambda m, t: [(m.u[t] - m.x[t]) / time_unit], {"x": 0}, (0, 1))
    ends = system_of(m, sample=time_unit).simulate([0], [1, 1, 1])[:, 0]
    assert ends == pytest.approx(1 - np.exp(-np.arange(1, 4)), rel=1e-6)


@pytest.mark.parametrize("width", WIDTHS)
def test_an_oscillator_within_any_bounds(width):
    m = model_of(lambda m, t: [m.v[t], m.u[t] - m.x[t]], {"x": 0, "v": 0}, within(width))
    system, exact = system_of(m, sample=0.5, points=3), 1 - np.cos(0.5 * np.arange(1, 21))
    for integrate in (system.simulate, system.rollout):
        assert integrate(system.start, np.ones(20))[:, 0] == pytest.approx(exact, abs=1e-5)


def test_a_pulse_between_equal_rows_is_not_stepped_over():
    def rates(m, t):
        return [1, pyo.Expr_if(pyo.inequality(9, m.clock[t], 11), 1, 0) + m.u[t]]

    system = system_of(model_of(rates, {"clock": 0, "x": 0}), sample=1)
    assert system.simulate(system.start, np.zeros(16))[-1, 1] == pytest.approx(2, abs=1e-5)


def test_a_stiff_model_over_a_long_sample():
    def rates(a, b, c):
        return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    m = model_of(lambda m, t: rates(m.a[t], m.b[t], m.c[t]), {"a": 1, "b": 0, "c": 0})
    system = pccopt.System(m, m.time, sample=1e8)
    right = solve_ivp(lambda _, y: rates(*y), (0, 1e8), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-20)
    assert system.simulate(system.start, [[]])[0] == pytest.approx(right.y[:, -1], rel=1e-4)


def test_a_blow_up_is_reported_in_its_sample():
    system = system_of(model_of(lambda m, t: [m.x[t] ** 2 + m.u[t]], {"x": 0.4}), sample=1)
    with pytest.raises(pccopt.SolveError, match="sample 2, between time 2 and 3"):
        system.simulate([0.4], np.zeros(5))


def test_sensitivities_that_cannot_fit_in_memory_are_refused():
    with pytest.raises(pccopt.InputError, match="GB"):
        system_of(first_order()).sensitivities([0], np.zeros(100_000))


def least_squares_moves(target):
    decay, steps = np.exp(-0.5), np.arange(5)
    response = np.tril((1 - decay) * decay ** (steps[:, None] - steps))
    return np.linalg.solve(response.T @ response + 0.1 * np.eye(5), target * response.sum(axis=0))


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_optimum_in_any_unit_within_any_bounds(width, unit):
    m = model_of(lambda m, t: [m.u[t] / unit - m.x[t]], {"x": 0}, within(width, unit))
    system = system_of(m, sample=0.5, points=3)
    solvers = [pccopt.Sqp(), *map(pccopt.Ipopt, ("shooting", "multiple", "full"))]
    for solver in solvers + [pccopt.CrossEntropy(iterations=60, tolerance=0)] * bool(width):
        controller = pccopt.Controller(
            system,
            cost=lambda m, t: (m.x[t] - 0.9) ** 2 + 0.1 * (m.u[t] / unit) ** 2,
            limits=[pccopt.Limit(m.x, -1e20, 1)],
            moves=5,
            solver=solver,
        )
        moves = controller.step([0]).plan.moves[:, 0] / unit
        right, problem = least_squares_moves(0.9), controller.problem([0])
        found, best = problem.evaluate(unit * np.array([moves, right])[..., None]).objective
        assert found == pytest.approx(best, rel=0.03), solver
        assert isinstance(solver, pccopt.CrossEntropy) or moves == pytest.approx(right, abs=2e-3)
    assert controller.steady_optimum().inputs / unit == pytest.approx(0.9 / 1.1, rel=1e-3)


@pytest.mark.parametrize("width", [10, 1e9])
@pytest.mark.parametrize("solver", [pccopt.Sqp(), pccopt.Ipopt(), pccopt.RealTimeIteration()])
def test_a_loop_rests_at_zero_and_then_follows_set_points_of_any_size(width, solver):
    m = first_order(within(width))
    m.target = pyo.Var(m.time)
    controller = pccopt.Controller(
        system_of(m, disturbances=[m.target], sample=1),
        cost=lambda m, t: (m.x[t] - m.target[t]) ** 2,
        limits=[pccopt.Limit(m.x, lower=0)],
        moves=3,
        solver=solver,
    )
    targets = np.repeat([0, 1e-7, 1, 0.5], 2)
    history = pccopt.control_loop(controller, 8, targets, foresight=False)
    assert history["x"][1:] == pytest.approx(targets, rel=1e-2, abs=1e-12)
    assert not history.unmet and not history.summary()["failed_solves"]


@pytest.mark.parametrize("width", [10, 1e9, 1e20])
@pytest.mark.parametrize(("start", "bound"), [(3, 1), (3e-9, 1e-9), (1, 0)])
def test_a_limit_that_cannot_be_met_is_reported_within_any_bounds(width, start, bound):
    m = first_order((0, width), start)
    controller = pccopt.Controller(
        system_of(m, sample=0.5), cost=m.u, limits=[pccopt.Limit(m.x, upper=bound)], moves=4
    )
    with pytest.raises(pccopt.SolveError, match="hard constraint"):
        controller.step([start])
    assert "is violated" in pccopt.control_loop(controller, 2).unmet[0]


def test_one_loose_input_does_not_hide_another():
    m = first_order((0, 1))
    m.v = pyo.Var(m.time, bounds=(-1e9, 1e9))
    controller = pccopt.Controller(
        system_of(m, inputs=[m.u, m.v]),
        cost=lambda m, t: (m.u[t] - 0.3) ** 2 + (m.v[t] - 2) ** 2,
        moves=2,
        solver=pccopt.Ipopt(),
    )
    assert controller.step([0]).inputs == pytest.approx([0.3, 2], abs=1e-3)


def test_a_linear_cost_drives_an_input_to_a_wide_bound_that_is_real():
    m = first_order((0, 1e8), 1.0, held=1)
    controller = pccopt.Controller(system_of(m, sample=1), cost=lambda m, t: -m.x[t], moves=3)
    assert controller.step([1]).plan.moves == pytest.approx(1e8, rel=1e-5)


@pytest.mark.parametrize(("held", "cells"), [(0.1, 4), (0.8, 1), (None, 1e-9)])
def test_the_steady_optimum_of_a_chemostat_is_not_its_washout(held, cells):
    def rates(m, t):
        growth = 0.6 * m.s[t] / (0.5 + m.s[t]) * m.x[t]
        return [growth - m.u[t] * m.x[t], m.u[t] * (10 - m.s[t]) - 2 * growth]

    system = system_of(model_of(rates, {"x": cells, "s": 10}, (0, 1), held=held), sample=1)
    best = pccopt.Controller(system, cost=lambda m, t: -m.u[t] * m.x[t]).steady_optimum()
    assert best.inputs == pytest.approx(0.6 * (1 - np.sqrt(0.5 / 10.5)), rel=1e-4)


@pytest.mark.parametrize("penalty", [None, 1, 1e3, 1e8])
def test_the_steady_optimum_and_its_price_under_any_exact_penalty(penalty):
    m = model_of(lambda m, t: [m.u[t] - m.x[t] ** 2], {"x": 1}, (0.1, 50), held=1)
    controller = pccopt.Controller(
        system_of(m, points=3),
        cost=lambda m, t: 1e3 + 1e-3 * (m.u[t] - 10 * m.x[t]),
        limits=[pccopt.Limit(m.x, upper=2, penalty=penalty)],
    )
    best = controller.steady_optimum()
    assert best.inputs == pytest.approx(4, rel=1e-5)
    # A unit more of x saves the input that would have brought it there within a sample.
    assert best.prices == pytest.approx(-1e-3 * 4 * np.exp(-0.4) / (1 - np.exp(-0.4)), rel=1e-3)
