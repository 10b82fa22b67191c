"""Limits at every collocation point."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize

import pccopt
from pccopt import Controller, InputError, Ipopt, Limit, SolveError, Sqp
from pccopt.control import compiled_sqp
from pccopt.control.condensing import Condensing
from pccopt.control.riccati_solver import RiccatiSolver
from pccopt.control.shooting import Shooting
from tests.control.test_riccati import reactor
from tests.control.test_terminal_constraints import GRADIENT_SOLVERS, cart
from tests.small_models import system_of

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
WEIGHTS = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])
MOVES, SAMPLE, WALL = 5, 0.2, 0.12


@pytest.fixture(scope="module")
def bouncing():
    """Bryson and Denham's problem: reverse a unit speed in unit time, short of a wall."""
    m = cart(speed=1.0, force=50)
    return m, system_of(m, sample=SAMPLE, elements=1, points=3)


def controller_of(bouncing, solver=None, **wall):
    m, system = bouncing
    limits = [
        Limit(m.x, **{"upper": WALL, "at": "points"} | wall),
        Limit(m.x, 0, 0, at="end"),
        Limit(m.v, -1, -1, at="end"),
    ]
    return Controller(system, cost=m.energy, limits=limits, moves=MOVES, solver=solver)


def positions(forces, shares=NODES):
    """Exactly, at these shares of each sample."""
    times = SAMPLE * np.add.outer(np.arange(MOVES), shares)
    since = times[..., None] - SAMPLE * np.arange(MOVES)
    return times + (since.clip(0) ** 2 - (since - SAMPLE).clip(0) ** 2) @ forces / 2


def by_scipy(penalty=None, shares=NODES):
    """The same problem on the exact solution of the equations, with a slack for each point."""
    count = MOVES * len(shares) if penalty else 0
    prices = np.tile(WEIGHTS, MOVES) * penalty if penalty else np.empty(0)

    def room(z):
        return WALL - positions(z[:MOVES], shares).ravel() + (z[MOVES:] if penalty else 0)

    def ends(z):
        return [positions(z[:MOVES])[-1, -1], 2 + SAMPLE * z[:MOVES].sum()]

    found = minimize(
        lambda z: (z[:MOVES] @ z[:MOVES] + prices @ z[MOVES:]) / MOVES,
        np.zeros(MOVES + count),
        method="SLSQP",
        bounds=[(None, None)] * MOVES + [(0, None)] * count,
        constraints=[{"type": "ineq", "fun": room}, {"type": "eq", "fun": ends}],
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert found.success
    return found.x[:MOVES], found.fun


@pytest.mark.parametrize("penalty", [None, 100.0])
@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
def test_each_solver_finds_the_optimum_of_the_exact_equations(bouncing, solver, penalty):
    controller, (forces, objective) = (
        controller_of(bouncing, solver, penalty=penalty),
        by_scipy(penalty),
    )
    problem = controller.problem(bouncing[1].start)
    moves = controller.step(bouncing[1].start).plan.moves
    assert moves[:, 0] == pytest.approx(forces, abs=2e-3)
    if penalty:
        assert positions(forces).max() > 1.05 * WALL
        assert problem.evaluate(moves).objective == pytest.approx(objective, rel=1e-3)


def test_a_limit_at_the_samples_is_crossed_between_them(bouncing):
    start = bouncing[1].start
    loose = controller_of(bouncing, at="samples").step(start).plan.moves
    excess = positions(loose[:, 0]).max() - WALL
    assert excess > 1e-3
    problem = controller_of(bouncing).problem(start)
    assert problem.costs.terms.features == {"point_constraints", "terminal_constraints"}
    assert problem.evaluate(loose).violation == pytest.approx(excess, rel=1e-6)
    assert problem.evaluate([loose, loose], rough=True).violation == pytest.approx(excess, rel=1e-3)
    assert problem.simulate(loose, bouncing[1]).violation == pytest.approx(excess, rel=1e-3)
    assert pickle.loads(pickle.dumps(problem)).evaluate(loose).violation == pytest.approx(excess)
    times = SAMPLE * np.add.outer(np.arange(MOVES), NODES).ravel()
    beyond = positions(loose[:, 0]).ravel() - WALL
    assert problem.breach(pccopt.Plan(loose)) == (
        f"the hard constraint x <= 0.12 is violated from time {times[beyond > 1e-5][0]:.6g}: "
        f"the best solution found violates it by {excess:.4g} "
        f"at time {times[beyond.argmax()]:.6g}; "
        "relax it, or make it a soft constraint by giving its Limit a `penalty`"
    )


@pytest.mark.parametrize(("elements", "points"), [(1, 1), (3, 1), (1, 3), (4, 3)])
def test_a_lasting_violation_costs_what_it_does_at_the_samples(elements, points):
    m = cart()
    system, rest = system_of(m, elements=elements, points=points), np.zeros((4, 1))
    for at in ("samples", "points"):
        controller = Controller(system, limits=[Limit(m.x, lower=2, penalty=7, at=at)], moves=4)
        assert controller.problem(system.start).evaluate(rest).penalty == pytest.approx(14)


def test_a_finer_grid_gets_its_own_points(bouncing):
    problem = controller_of(bouncing, penalty=3).problem(bouncing[1].start)
    finer, moves = problem.with_model(problem.model.with_elements(2), problem.guess), problem.guess
    excess = positions(moves[:, 0], np.append(NODES, 1 + NODES) / 2) - WALL
    assert finer.predict(moves).outputs.shape == (MOVES, 2 + 5)
    soft = ~finer.costs.terms.hard
    paid = (finer.costs.prices * finer.costs.excess(finer.predict(moves).values))[:, soft].sum()
    assert paid == pytest.approx(3 * (excess.clip(0) @ np.tile(WEIGHTS, 2)).sum() / 2)


def curved_limits(m):
    """On an algebraic state, and on a nonlinear quantity of states and an input."""
    return [
        Limit(m.rate, upper=0.75, at="points"),
        Limit(lambda m, t: m.u[t] * pyo.sin(m.heat[t]) * m.a[t], upper=0.2, penalty=2, at="points"),
        Limit(m.heat, upper=0.9),
    ]


def check_derivatives(nlp, seed):
    """Of the Lagrangian, against central differences."""
    random = np.random.default_rng(seed)
    x = nlp.start(nlp.problem.guess)
    x = np.clip(x + 0.02 * random.normal(size=len(x)), nlp.lower + 0.01, nlp.upper - 0.01)
    free = nlp.lower < nlp.upper
    x, step = np.where(free, x, nlp.lower), 1e-5 * random.normal(size=len(x)) * free
    multipliers = random.normal(size=len(nlp.constraint_lower))

    def gradient(x):
        rows, columns = nlp.jacobian_pattern
        return nlp.gradient(x) + np.bincount(columns, nlp.jacobian(x) * multipliers[rows], len(x))

    def lagrangian(x):
        return nlp.objective(x) + multipliers @ nlp.constraints(x)

    change = (lagrangian(x + step) - lagrangian(x - step)) / 2
    assert gradient(x) @ step == pytest.approx(change, rel=1e-4)
    lower = np.zeros((len(x), len(x)))
    lower[nlp.hessian_pattern] = nlp.hessian(x, multipliers, 1.0)
    change = (gradient(x + step) - gradient(x - step)) / 2
    product = (lower + np.tril(lower, -1).T) @ step
    assert product == pytest.approx(change, abs=1e-4 * np.abs(change).max())


@pytest.fixture(scope="module")
def dae():
    m, system = reactor()
    return m, system.with_elements(2)


@pytest.mark.parametrize("is_multiple", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_are_exact(dae, seed, is_multiple):
    m, system = dae
    controller = Controller(
        system, cost=m.economic, limits=curved_limits(m), moves=4, hold=seed + 1
    )
    problem = controller.problem(system.start)
    states = problem.predict(problem.guess).states[problem.last_samples]
    check_derivatives(
        problem.with_changes(guess_states=states if is_multiple else None).nlp(), seed
    )


def test_the_adjoint_gradient_is_that_of_the_forward_sweep(dae):
    m, system = dae
    controller = Controller(system, cost=m.economic, limits=curved_limits(m), moves=4, hold=2)
    shooting = Condensing(controller.problem(system.start))
    x = shooting.point(shooting.problem.guess)
    gradient, jacobian = shooting.evaluate(x).derivatives
    multipliers = np.random.default_rng(0).random(len(jacobian))
    expected = gradient + multipliers @ jacobian
    assert shooting.lagrangian_gradient(x, multipliers) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", GRADIENT_SOLVERS, ids=repr)
def test_the_solvers_agree_on_a_dae(dae, solver):
    m, system = dae
    form = {"cost": m.economic, "limits": curved_limits(m), "moves": 5, "hold": 2}
    problem = Controller(system, **form).problem(system.start)
    found, reference = (problem.evaluate(each.solve(problem).moves) for each in (solver, Ipopt()))
    assert found.objective == pytest.approx(reference.objective, rel=1e-4)


def test_exports_hold_the_points_or_refuse(bouncing, tmp_path):
    problem = controller_of(bouncing).problem(bouncing[1].start)
    assert len(problem.nlp().constraint_lower) == 3 * MOVES + 4
    problem.write_nl(tmp_path / "wall.nl")
    rows = (tmp_path / "wall.row").read_text().split()
    assert sum(row.startswith("inequality[0,") for row in rows) == 3
    with pytest.raises(InputError, match=r"collocation points, as x <= 0\.12 is"):
        problem.to_casadi()


def test_a_steady_optimum_keeps_to_it(dae):
    m, system = dae
    optima = [
        Controller(
            system, cost=m.economic, limits=[Limit(m.rate, upper=0.4, at=at)]
        ).steady_optimum()
        for at in ("samples", "points")
    ]
    assert optima[1].state[system.index("rate")] == pytest.approx(0.4, abs=1e-5)
    assert optima[1].cost == pytest.approx(optima[0].cost, rel=1e-5)


def test_a_wall_that_is_hit_within_the_first_sample_fails_with_that_time():
    m = cart(speed=1.0, force=10)
    limits, system = (
        [Limit(m.x, upper=0.01, at="points")],
        system_of(m, sample=SAMPLE, elements=1, points=3),
    )
    with pytest.raises(SolveError, match=r"x <= 0\.01 is violated from time 0\.0310102.* 0\.12899"):
        Controller(system, cost=m.energy, limits=limits, moves=3).step(system.start)


def test_too_many_points_are_refused_at_once():
    m = cart()
    system = system_of(m, elements=100, points=3)
    controller = Controller(system, limits=[Limit(m.x, -1, 1, at="points")], moves=2, hold=1000)
    with pytest.raises(InputError, match="1200000 inequalities, and the limit is 1000000"):
        controller.problem(system.start)


@pytest.mark.parametrize(
    "solver", [Sqp(backend="riccati", fallback=False), Ipopt("full")], ids=repr
)
def test_every_scenario_of_a_tree_keeps_to_it_under_blocked_moves(solver):
    m = cart(speed=1.0, force=50)
    m.del_component(m.ode)
    m.gain = pyo.Param(initialize=1.0, mutable=True)
    m.moving = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.v[t])
    m.pushed = pyo.Constraint(m.time, rule=lambda m, t: m.dv[t] == m.gain * m.u[t])
    system, gains = system_of(m, sample=SAMPLE, elements=1, points=3), [1.2, 0.8]
    controller = Controller(
        system,
        cost=m.energy,
        limits=[Limit(m.x, upper=0.07, at="points")],
        hold=[1, 1, 3],
        uncertain={"gain": gains},
        solver=solver,
    )
    problem, plan = controller.problem(system.start), controller.step(system.start).plan
    forces = problem.scenario_moves(plan.moves)[..., 0].repeat([1, 1, 3], axis=1)
    peaks = [positions(gain * own).max() for gain, own in zip(gains, forces, strict=True)]
    assert peaks[0] < 0.06
    assert peaks[1] == pytest.approx(0.07, abs=1e-6)


def test_a_discrete_time_model_has_no_points_inside_a_step():
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, 5)
    m.x, m.u = pyo.Var(m.k, initialize=3), pyo.Var(m.k, bounds=(-5, 5), initialize=0)
    m.step = pyo.Constraint(range(5), rule=lambda m, k: m.x[k + 1] == m.x[k] + m.u[k])
    system, limit = pccopt.System(m, m.k, inputs=[m.u]), Limit(m.x, upper=1, at="points")
    controller = Controller(system, cost=lambda m, k: m.u[k] ** 2, limits=[limit], moves=3)
    assert controller.step([3]).plan.moves[:, 0] == pytest.approx([-2, 0, 0], abs=1e-4)


def test_the_compiled_hessian_is_that_of_the_python_sweeps(dae):
    m, system = dae
    controller = Controller(system, cost=m.economic, limits=curved_limits(m), moves=3, hold=2)
    problem = controller.problem(system.start)
    solver = RiccatiSolver(problem, exact=True)
    solver.from_guess(compiled_sqp.prepare)
    stages, riccati = solver.compiled.problem, solver.compiled.riccati
    multipliers = np.random.default_rng(0).random(len(solver.compiled.qp.multipliers))
    stages.hessian(riccati, multipliers, np.zeros_like(riccati.costates), True)
    states = problem.predict(problem.guess).states[problem.last_samples]
    shooting = Shooting(problem, states)
    of_paths = multipliers.reshape(3, -1)[:, : stages.path_rows].ravel()
    whole = shooting.exact_hessian(shooting.point(problem.guess), of_paths).reshape(3, 4, 3, 4)
    expected = np.roll(whole[range(3), :, range(3)], 2, axis=(1, 2))  # the inputs come first
    assert riccati.hessian[:, :4, :4] == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())
