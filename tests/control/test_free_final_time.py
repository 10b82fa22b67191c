"""Constant inputs and move blocking, against exact solutions."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import Controller, Ipopt, Limit, Sqp
from tests.control.test_terminal_constraints import GRADIENT_SOLVERS, arriving, cart
from tests.small_models import model_of, system_of

# The Gauss-Newton Hessian of a linear cost is zero.
NEWTON_SOLVERS = [s for s in GRADIENT_SOLVERS if getattr(s, "hessian", "exact") == "exact"]


def timed(rates, start, bounds, durations, guess, moves=20, held=0):
    """A model whose time runs from 0 to 1, with its duration as the second input."""

    def stretched(m, t):
        if m.component("duration") is None:
            m.duration = pyo.Var(m.time, bounds=durations, initialize=guess)
        return [m.duration[t] * rate for rate in rates(m, t)]

    m = model_of(stretched, start, bounds, end=1, held=held)
    return m, pccopt.System(m, m.time, inputs=[m.u, m.duration], sample=1 / moves)


def least_time(m, system, limits, solver):
    options = {"constant_inputs": [m.duration], "moves": round(1 / system.sample)}
    controller = Controller(
        system, terminal_cost=m.duration, limits=limits, solver=solver, **options
    )
    moves = controller.step(system.start).plan.moves
    assert np.ptp(moves[:, 1]) == 0
    return moves[0, 1], moves[:, 0]


def timed_cart(length, time, guess):
    """Its greatest force is a unit of length in a unit of time squared."""
    force, durations = length / time**2, (0.05 * time, 25 * time)
    start = {"x": 0.0, "v": 0.0}
    return timed(lambda m, t: [m.v[t], m.u[t]], start, (-force, force), durations, guess * time)


@pytest.mark.parametrize("solver", NEWTON_SOLVERS, ids=repr)
def test_a_cart_takes_the_least_time_with_and_without_a_speed_limit(solver):
    m, system = timed_cart(1, 1, guess=1)
    duration, forces = least_time(m, system, arriving(m, 1), solver)
    assert duration == pytest.approx(2, rel=1e-6)
    assert forces == pytest.approx(np.repeat([1, -1], 10), abs=1e-3)
    limits = [*arriving(m, 1), Limit(m.v, upper=0.5, at="points")]
    duration, forces = least_time(m, system, limits, solver)
    assert duration == pytest.approx(2.5, rel=1e-5)
    assert forces == pytest.approx(np.repeat([1, 0, -1], [4, 12, 4]), abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("guess", [0.1, 1, 20])
@pytest.mark.parametrize(("length", "time"), [(1e-3, 1e-2), (1e6, 3600)])
def test_neither_the_units_nor_the_guess_change_the_least_time(length, time, guess):
    m, system = timed_cart(length, time, guess)
    for solver in (Sqp(), Ipopt()):
        assert least_time(m, system, arriving(m, length), solver)[0] == pytest.approx(2 * time)


@pytest.mark.parametrize("solver", [Sqp(), Sqp(backend="condensing"), Ipopt("full")], ids=repr)
def test_the_brachistochrone_is_a_cycloid(solver):
    def sliding(m, t):
        return [m.v[t] * pyo.sin(m.u[t]), m.v[t] * pyo.cos(m.u[t]), 9.81 * pyo.cos(m.u[t])]

    m, system = timed(sliding, {"x": 0.0, "y": 0.0, "v": 0.0}, (0, np.pi), (0.05, 10), 1, held=0.5)
    limits = [Limit(m.x, np.pi, np.pi, at="end"), Limit(m.y, 2, 2, at="end")]
    duration, angles = least_time(m, system, limits, solver)
    assert 1 < duration / (np.pi / 9.81**0.5) < 1.0005  # twenty straight pieces are a bit slower
    assert angles == pytest.approx(np.pi / 2 * (np.arange(20) + 0.5) / 20, abs=2e-3)


@pytest.mark.parametrize("solver", [Sqp(), Sqp(backend="condensing"), Ipopt()], ids=repr)
def test_a_boat_crosses_a_current_in_a_straight_line(solver):
    """Zermelo's problem. One state is zero throughout, and must not get the scale of its error."""

    def sailing(m, t):
        return [pyo.cos(m.u[t]) + 0.5, pyo.sin(m.u[t])]

    m, system = timed(sailing, {"x": 0.0, "y": 0.0}, (-np.pi, np.pi), (0.05, 10), 9, held=1.5)
    limits = [Limit(m.x, 0, 0, at="end"), Limit(m.y, 1, 1, at="end")]
    duration, headings = least_time(m, system, limits, solver)
    assert duration == pytest.approx(0.75**-0.5)
    assert headings == pytest.approx(2 * np.pi / 3, abs=1e-3)


@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
def test_a_design_variable_is_traded_against_the_running_cost(solver):
    """A steady push p costs 20 p^2 once, and shares the work of x' = u + p with the input."""

    def rates(m, t):
        if m.component("push") is None:
            m.push = pyo.Var(m.time, bounds=(-5, 5), initialize=0)
        return [m.u[t] + m.push[t]]

    m = model_of(rates, {"x": 0.0}, (-5, 5))
    system = system_of(m, inputs=[m.u, m.push])
    controller = Controller(
        system,
        cost=lambda m, t: m.u[t] ** 2,
        terminal_cost=lambda m, t: 20 * m.push[t] ** 2,
        limits=[Limit(m.x, 3, 3, at="end")],
        constant_inputs=[m.push],
        moves=10,
        solver=solver,
    )
    assert controller.step([0]).plan.moves == pytest.approx(np.tile([2, 1], (10, 1)), abs=1e-5)


@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
@pytest.mark.parametrize("hold", [[1, 1, 2, 4, 8], [4, 2, 6]], ids=str)
def test_blocked_moves_solve_the_linear_quadratic_problem(solver, hold):
    """With a penalty on moves and a terminal equality, against the optimality conditions."""
    m, samples, moves = cart(force=100), sum(hold), len(hold)
    blocks = np.eye(moves).repeat(hold, axis=0)
    since = 0.1 * np.subtract.outer(np.arange(1, samples + 1), np.arange(samples))
    positions = (since.clip(0) ** 2 - (since - 0.1).clip(0) ** 2) / 2 @ blocks
    changes, speed = np.eye(moves) - np.eye(moves, k=-1), 0.1 * blocks.sum(axis=0)
    hessian = positions.T @ positions + 0.01 * blocks.T @ blocks + 0.05 * changes.T @ changes
    conditions = np.block([[hessian, speed[:, None]], [speed, 0]])
    exact = np.linalg.solve(conditions, np.append(positions.sum(axis=0), 0))[:-1]
    controller = Controller(
        system_of(m),
        cost=lambda m, t: (m.x[t] - 1) ** 2 + 0.01 * m.u[t] ** 2,
        limits=[Limit(m.v, 0, 0, at="end")],
        move_penalties=0.05,
        hold=hold,
        solver=solver,
    )
    controller.reset([0])
    assert controller.step([0, 0]).plan.moves[:, 0] == pytest.approx(exact, abs=1e-4)
