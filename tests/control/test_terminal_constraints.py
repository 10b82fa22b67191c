"""Limits at the end of the horizon."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import Controller, InputError, Ipopt, Limit, SolveError, Sqp
from pccopt.optimize.l1_qp import L1Qp
from tests.small_models import first_order, model_of, system_of

GRADIENT_SOLVERS = [
    Sqp(backend="riccati", fallback=False),
    Sqp(backend="riccati", hessian="gauss-newton", fallback=False),
    Sqp(backend="condensing", fallback=False),
    Sqp(backend="condensing", hessian="gauss-newton", fallback=False),
    Sqp(hessian="bfgs", fallback=False),
    Ipopt("shooting"),
    Ipopt("multiple"),
    Ipopt("full"),
    pccopt.RealTimeIteration(),
]


def cart(position=0.0, speed=0.0, force=10.0):
    """A double integrator."""
    bounds = (None, None) if force is None else (-force, force)
    m = model_of(lambda m, t: [m.v[t], m.u[t]], {"x": position, "v": speed}, bounds)
    m.energy = pyo.Expression(m.time, rule=lambda m, t: m.u[t] ** 2)
    return m


def least_energy(start, end, moves, sample):
    """The double integrator's forces of least norm, by linear algebra."""
    effects = [sample**2 * (moves - np.arange(moves) - 0.5), np.full(moves, sample)]
    drift = [start[0] + start[1] * moves * sample, start[1]]
    return np.linalg.pinv(effects) @ np.subtract(end, drift)


def arriving(m, position=0.0, speed=0.0, **options):
    return [
        Limit(m.x, position, position, at="end", **options),
        Limit(m.v, speed, speed, at="end", **options),
    ]


@pytest.fixture(scope="module")
def plain():
    m = cart()
    return m, system_of(m)


@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
def test_equalities_give_the_forces_of_least_energy(plain, solver):
    m, system = plain
    for start, end in [
        ((0, 0), (1, 0)),
        ((1, 1), (0, 0)),
        ((1e-4, 0), (0, 0)),
        ((300, 0), (301, -1)),
    ]:
        controller = Controller(system, cost=m.energy, limits=arriving(m, *end), solver=solver)
        forces = least_energy(start, end, 20, 0.1)
        found = controller.step(start).plan.moves[:, 0]
        assert found == pytest.approx(forces, abs=1e-6 * np.abs(forces).max())


@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
def test_an_unreachable_one_fails_with_its_name_and_amount(plain, solver):
    m, system = plain
    limit = Limit(m.x, lower=21.5, at="end", name="distance")
    message = (
        "distance >= 21.5 at the end is violated: the best solution found violates it "
        "by 1.5 at time 2;"
    )
    with pytest.raises(SolveError, match=message):
        Controller(system, cost=m.energy, limits=[limit], solver=solver).step([0, 0])


@pytest.mark.parametrize("solver", [pccopt.CrossEntropy(), pccopt.PaperCrossEntropy()], ids=repr)
def test_a_sampler_reaches_a_terminal_set_and_keeps_to_the_points(plain, solver):
    m, system = plain
    limits = [Limit(m.x, 0.2, 0.3, at="end"), Limit(m.v, upper=0.6, at="points")]
    controller = Controller(system, cost=m.energy, limits=limits, moves=3, hold=2, solver=solver)
    forces = controller.step([0, 0]).plan.moves
    states = system.simulate([0, 0], forces.repeat(2, axis=0))
    assert 0.2 - 1e-4 <= states[-1, 0] <= 0.21
    assert states[:, 1].max() <= 0.6 + 1e-4


def test_a_soft_one_is_paid_once(plain):
    m, system = plain
    controller = Controller(
        system, cost=m.energy, limits=[Limit(m.x, lower=9, penalty=3, at="end")]
    )
    effects = 0.01 * (19.5 - np.arange(20))
    assert controller.step([0, 0]).plan.moves[:, 0] == pytest.approx(1.5 * effects, abs=1e-6)


def test_it_falls_on_the_last_sample_of_a_batch(plain):
    m, system = plain
    controller = Controller(system, cost=m.energy, limits=arriving(m, 0.5), hold=2)
    problem = controller.problem([0, 0], np.empty((7, 0)), last=True)
    assert np.flatnonzero(problem.to_casadi().prices.any(axis=1)).tolist() == [6]
    forces = controller.step([0, 0], np.empty((7, 0)), last=True).plan.moves.repeat(2, axis=0)
    assert system.simulate([0, 0], forces[:7])[-1] == pytest.approx([0.5, 0], abs=1e-5)


def test_a_steady_optimum_is_not_bound_by_it():
    m = first_order()
    limit = Limit(m.x, upper=1, at="end")
    controller = Controller(system_of(m), cost=lambda m, t: (m.x[t] - 3) ** 2, limits=[limit])
    assert controller.steady_optimum().state == pytest.approx([3], abs=1e-5)


def test_the_fingerprint_tells_costs_apart_by_their_last_digits(plain):
    _, system = plain
    costs = [lambda m, t, k=k: (m.x[t] - k) ** 2 for k in (3.0, 3.0, 3 + 1e-12)]
    one, same, other = (Controller(system, cost=each).terms.fingerprint() for each in costs)
    assert one == same != other


def test_only_its_use_changes_the_fingerprint_and_the_features(plain):
    m, system = plain
    terms = [
        Controller(system, limits=[Limit(m.x, 1, at=at)]).terms
        for at in ("samples", "end", "points")
    ]
    assert len({each.fingerprint() for each in terms}) == 3
    assert [[*each.features] for each in terms] == [
        [],
        ["terminal_constraints"],
        ["point_constraints"],
    ]


@pytest.mark.parametrize("at", ["final", None, 3, ["end"]])
def test_an_unknown_place_is_refused(at):
    with pytest.raises(InputError, match="must be 'samples', 'end' or 'points', not"):
        Limit("x", 1, at=at)


def test_the_two_sides_of_an_equality_share_no_multiplier():
    """With |d|^2 / 2 and d0 + d1 = 1, from a warm start that has one side violated."""
    rows = np.array([[1.0, 1.0], [-1.0, -1.0]])
    constraints = (np.array([-1.0, 1.0]), rows, np.full(2, 50.0))
    qp = L1Qp(np.zeros(2), np.eye(2), *constraints, np.full(2, -9.0), np.full(2, 9.0))
    step, multipliers = qp.solve(np.array([49.5, 50.0]), 1e-9)
    assert step == pytest.approx([0.5, 0.5])
    assert multipliers == pytest.approx([0, 0.5])


@pytest.mark.parametrize("backend", ["riccati", "condensing"])
def test_curved_equalities_take_few_iterations(backend):
    """Bryson and Ho's transfer to the largest circular orbit, whose radius is 1.525."""

    def rates(m, t):
        r, radial, around, thrust = m.r[t], m.p[t], m.q[t], 0.1405 / (1 - 0.0749 * m.clock[t])
        return [
            radial,
            around**2 / r - 1 / r**2 + thrust * pyo.sin(m.u[t]),
            thrust * pyo.cos(m.u[t]) - radial * around / r,
            1,
        ]

    m = model_of(rates, {"r": 1.0, "p": 0.0, "q": 1.0, "clock": 0.0}, (-1, 7), held=1)
    system = system_of(m, sample=3.32 / 30)
    circular = Limit(lambda m, t: m.q[t] - m.r[t] ** -0.5, 0, 0, at="end")
    controller = Controller(
        system,
        terminal_cost=lambda m, t: -m.r[t],
        limits=[Limit(m.p, 0, 0, at="end"), circular],
        moves=30,
        solver=Sqp(backend=backend, fallback=False, max_iterations=60),
    )
    end = system.simulate(system.start, controller.step(system.start).plan.moves)[-1]
    radius, radial, around = (end[system.index(name)] for name in "rpq")
    assert radius == pytest.approx(1.525, abs=0.012)  # the angle may turn either way round
    assert [radial, around] == pytest.approx([0, radius**-0.5], abs=1e-4)
