"""The compiled multiple-shooting back end of `Sqp`."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg

import pccopt
from pccopt import Controller, Ipopt, Limit, Sqp
from pccopt.control import backends, compiled_sqp
from pccopt.control.riccati_solver import RiccatiSolver
from tests.small_models import model_of, system_of, tank, tank_system

RICCATI = Sqp(backend="riccati", fallback=False)


def reactor():
    """A DAE with two inputs, in which the rate is algebraic."""
    m = model_of(lambda m, t: [0, 0], {"a": 0.8, "heat": 0.2}, (0.1, 2), held=0.5)
    m.del_component(m.ode)
    m.cooling, m.rate = pyo.Var(m.time, bounds=(0, 3), initialize=1), pyo.Var(m.time)
    m.kinetics = pyo.Constraint(
        m.time, rule=lambda m, t: m.rate[t] * (1 + m.rate[t]) == m.a[t] * pyo.exp(m.heat[t])
    )
    m.mass = pyo.Constraint(m.time, rule=lambda m, t: m.da[t] == m.u[t] * (1 - m.a[t]) - m.rate[t])
    m.energy = pyo.Constraint(
        m.time, rule=lambda m, t: m.dheat[t] == 2 * m.rate[t] - (m.u[t] + m.cooling[t]) * m.heat[t]
    )
    m.tracking = pyo.Expression(m.time, rule=lambda m, t: (m.a[t] - 0.4) ** 2 + m.cooling[t] / 100)
    m.economic = pyo.Expression(m.time, rule=lambda m, t: 0.1 * m.u[t] ** 2 - m.rate[t])
    return m, pccopt.System(m, m.time, inputs=[m.u, m.cooling], sample=0.2)


@pytest.fixture(scope="module")
def plant():
    return reactor()


FORMS = {
    "tracking": lambda m: {"cost": m.tracking, "move_penalties": 0.01},
    "hard limit": lambda m: {"limits": [Limit(m.heat, upper=0.6)]},
    "soft limit": lambda m: {
        "cost": m.tracking,
        "limits": [Limit(m.heat, upper=0.25, penalty=0.3)],
    },
    "equality": lambda m: {"limits": [Limit(m.heat, lower=0.35, upper=0.35)]},
    "move limits": lambda m: {"largest_moves": 0.2, "limits": [Limit(m.rate, upper=0.8)]},
    "blocking": lambda m: {"hold": 3, "move_penalties": [0.1, 0], "limits": [Limit(m.a, 0.5)]},
    "terminal cost": lambda m: {"terminal_cost": lambda m, t: 30 * (m.heat[t] - 0.5) ** 2},
    "final price": lambda m: {"price_final_state": True, "limits": [Limit(m.heat, upper=0.8)]},
    "one move": lambda m: {"moves": 1, "hold": 4},
}


def objective(problem, plan):
    return float(problem.evaluate(plan.moves).objective)


@pytest.mark.parametrize("form", FORMS)
def test_cold_and_warm_plans_are_those_of_ipopt_on_the_full_nlp(plant, form):
    (m, system), ipopt = plant, Ipopt("full", fallback=False)
    options = {"cost": m.economic, "moves": 8} | FORMS[form](m)
    controller, state = Controller(system, solver=RICCATI, **options), system.start
    controller.reset([0.5, 1.0])
    for _ in range(2):
        problem, decision = controller.problem(state), controller.step(state)
        best = ipopt.solve(problem)
        assert (best.status, decision.plan.method) == ("solved", "sqp")
        assert objective(problem, decision.plan) == pytest.approx(
            objective(problem, best), abs=2e-6
        )
        assert decision.plan.iterations <= 25
        state = system.simulate(state, [decision.inputs])[0]


def test_a_long_horizon_of_an_unstable_plant_gives_the_lqr_feedback():
    m = model_of(lambda m, t: [m.x[t] + m.u[t]], {"x": 1.0}, (-10, 10))
    system = system_of(m, points=3)
    controller = Controller(system, cost=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2, moves=2000)
    a, b = np.exp(0.1), np.expm1(0.1)
    # The cost counts the state after each sample, and the Riccati equation the one before it.
    p = scipy.linalg.solve_discrete_are([[a]], [[b]], [[1]], [[1]])[0, 0]
    for x in (1.0, -0.5):
        decision = controller.step([x])
        assert decision.inputs[0] == pytest.approx(-a * b * p / (1 + b * b * p) * x, rel=1e-5)
        assert decision.plan.method == "sqp" and abs(decision.plan.states[-1, 0]) < 1e-6


def test_only_an_unstable_plants_plan_has_states(plant):
    m, system = plant
    assert (
        Controller(system, cost=m.tracking, solver=RICCATI).step(system.start).plan.states is None
    )
    m = model_of(lambda m, t: [m.x[t] * (m.x[t] - 1) + m.u[t]], {"x": 0.0}, (-9, 9))
    climbing = Controller(system_of(m), cost=lambda m, t: (m.x[t] - 2) ** 2, solver=RICCATI)
    assert climbing.problem([0.0]).guess_states is None
    assert climbing.step([0.0]).plan.states[-1] == pytest.approx(2, abs=1e-4)
    assert climbing.problem([0.8]).guess_states is not None


def _check_derivatives(problem):
    """The Lagrangian's gradient and Hessian, against central differences in a random direction."""
    solver, random = RiccatiSolver(problem, exact=True), np.random.default_rng(0)
    solver.from_guess(compiled_sqp.prepare)
    riccati, point, shooting = (
        solver.compiled.riccati,
        solver.compiled.point,
        solver.compiled.problem,
    )
    size, states = len(shooting.rollout.scale), shooting.differential
    rows = random.random(len(point.inequalities)) * np.isfinite(solver.compiled.qp.penalties)
    rows *= solver.compiled.qp.penalties > 0
    costates, direction = np.zeros_like(riccati.costates), np.zeros_like(point.variables)
    costates[1:, :states] = random.normal(size=(len(costates) - 1, states))
    direction[1:, :size] = random.normal(size=(len(direction) - 1, size))
    direction[1:, shooting.inputs : size] *= 0.01 * np.abs(
        point.variables[1:, shooting.inputs : size]
    )
    here = point.variables.copy()

    def lagrangian(step):
        point.variables[:] = here + step * direction
        shooting.evaluate(point)
        shooting.differentiate(riccati, point)
        changes = np.zeros_like(costates[:, :states])
        changes[1:] = (riccati.transition[1:] @ direction[:-1, :, None])[:, :states, 0]
        changes -= direction[:, shooting.inputs : size]
        rises = riccati.jacobian.reshape(len(here), -1, here.shape[1]) @ direction[..., None]
        slope = (riccati.gradient * direction).sum() + rows @ rises.ravel()
        value = point.cost + rows @ point.inequalities + (costates * point.residuals).sum()
        return np.array([value, slope + (costates[:, :states] * changes).sum()])

    differences, slope = (lagrangian(1e-5) - lagrangian(-1e-5)) / 2e-5, lagrangian(0)[1]
    shooting.hessian(riccati, rows, costates, True)
    curvature = np.einsum("ki,kij,kj", direction, riccati.hessian, direction)
    assert [slope, curvature] == pytest.approx(differences, rel=1e-4)


def test_the_derivatives_of_a_dae_match_finite_differences(plant):
    m, system = plant
    limits = [Limit(lambda m, t: m.rate[t] * m.u[t], upper=1, penalty=1)]
    options = {"cost": m.economic, "limits": limits, "moves": 4, "hold": 2}
    _check_derivatives(Controller(system, price_final_state=True, **options).problem(system.start))


def test_the_papers_hybrid_model_has_exact_derivatives_and_the_same_optimum(paper, small, state):
    controller = pccopt.TrackingMPC(paper, small, moves=3, hold=2)
    problem = controller.problem(state, 0.6)
    plans = [each.solve(problem) for each in (RICCATI, Sqp(backend="condensing", fallback=False))]
    assert [each.status for each in plans] == ["solved"] * 2
    assert objective(problem, plans[0]) == pytest.approx(objective(problem, plans[1]), rel=1e-7)
    _check_derivatives(problem)


def test_the_machine_code_does_what_its_source_does(plant, monkeypatch):
    m, system = plant
    problem = Controller(system, cost=m.economic, moves=5, **FORMS["move limits"](m)).problem(
        system.start
    )
    compiled = RICCATI.solve(problem)
    monkeypatch.setattr(RiccatiSolver, "run", lambda self, entry: entry(self.compiled))
    interpreted = RICCATI.solve(problem)
    assert interpreted.iterations == compiled.iterations > 1
    assert interpreted.moves == pytest.approx(compiled.moves, abs=1e-9)


def test_a_plan_depends_on_no_earlier_solve_and_no_other_thread(plant):
    m, system = plant
    controller = Controller(system, cost=m.economic, **FORMS["move limits"](m))
    starts = system.start * np.random.default_rng(0).uniform(0.8, 1, (8, 3))
    problems = [controller.problem(start) for start in starts]
    alone = [RICCATI.solve(each).moves for each in problems]
    with ThreadPoolExecutor(4) as pool:
        together = [plan.moves for plan in pool.map(RICCATI.solve, problems[::-1] * 4)]
    assert np.array_equal(together, alone[::-1] * 4)


@pytest.mark.parametrize("loose", [{"tolerance": 1e-2}, {"cost_tolerance": 10.0}], ids=str)
def test_a_loose_tolerance_still_gives_the_path_of_the_plans_moves(plant, loose):
    m, system = plant
    problem = Controller(system, cost=m.economic, **FORMS["hard limit"](m)).problem(system.start)
    plan = Sqp(backend="riccati", fallback=False, **loose).solve(problem)
    assert problem.path(plan).states == pytest.approx(problem.predict(plan.moves).states, abs=1e-6)


@pytest.mark.parametrize("guarded", [True, False])
def test_a_false_root_is_avoided_or_else_refused(guarded, monkeypatch):
    """A long step takes the substrate past the pole of its rate, where growth looks unlimited."""
    problem = pccopt.examples.load("hybrid-fermenter").instances(20)[3].cold
    best = Ipopt(fallback=False).solve(problem)
    if guarded:
        assert objective(problem, RICCATI.solve(problem)) <= objective(problem, best) + 1e-6
        return
    solver = RiccatiSolver(problem, exact=True)
    solver.solve(50, 1e-6, 0.0)
    states = solver.compiled.problem.states.copy()
    assert solver._is_simulated(states)
    states[-1] *= -1
    assert not solver._is_simulated(states)


def test_a_plan_may_really_cross_a_states_bound():
    m = model_of(lambda m, t: [m.u[t]], {"x": 1.0}, (-20, 20))
    m.x.setlb(0)
    controller = Controller(system_of(m), cost=lambda m, t: (m.x[t] + 1) ** 2, solver=RICCATI)
    with pytest.warns(pccopt.RangeWarning, match="beyond its variable's bounds"):
        assert controller.step([1.0]).inputs == pytest.approx([-20], rel=1e-3)


@pytest.mark.parametrize(("name", "moves"), [("klatt-engell", 300), ("fed-batch", 60)])
def test_long_horizons_from_a_poor_guess_reach_ipopts_optimum(name, moves):
    """One guess violates a soft limit throughout, and the other's linearisation blows up."""
    problem = pccopt.examples.load(name, moves=moves).problem()
    plan = RICCATI.solve(problem)
    assert plan.status == "solved"
    nearby = Ipopt("multiple", fallback=False).solve(
        problem.with_changes(guess=plan.moves, guess_states=plan.states, warm=True)
    )
    assert objective(problem, plan) == pytest.approx(objective(problem, nearby), rel=1e-3, abs=1e-6)


def test_a_long_swing_up_is_searched_twice_for_the_better_optimum():
    problem = pccopt.examples.load("cart-pendulum", moves=45).problem()
    both, alone = Sqp().solve(problem), Sqp(backend="riccati").solve(problem)
    first, second = (problem.path(each).values[:, -1].mean() for each in (both, alone))
    assert both.iterations > alone.iterations and first <= second * (1 + 1e-6)


def test_running_out_of_time_is_not_blamed_on_a_hard_limit(plant):
    m, system = plant
    hurried = Controller(
        system, cost=m.economic, limits=[Limit(m.heat, upper=0.4)], time_budget_s=1e-7
    )
    with pytest.raises(pccopt.SolveError, match="time budget ran out") as caught:
        hurried.step(system.start)
    assert "relax it" not in str(caught.value)


def test_a_time_budget_gives_a_usable_plan(plant):
    m, system = plant
    hurried = Controller(system, cost=m.economic, solver=RICCATI, time_budget_s=1e-7)
    problem, plan = hurried.problem(system.start), hurried.step(system.start).plan
    assert plan.status == "budget" and problem.allows(plan.moves)
    assert objective(problem, plan) <= problem.evaluate(problem.guess).objective


def test_the_gauss_newton_hessian_reaches_the_same_tracking_optimum(plant):
    m, system = plant
    problem = Controller(system, **FORMS["tracking"](m)).problem(system.start)
    plan = Sqp(backend="riccati", hessian="gauss-newton", fallback=False).solve(problem)
    assert plan.moves == pytest.approx(RICCATI.solve(problem).moves, abs=1e-3)
    assert set(plan.phases_s) == {"simulation", "derivatives", "qp"}
    assert min(plan.phases_s.values()) > 0


def test_a_preparation_outlives_other_solves_and_can_be_copied():
    m = tank()
    controller, forecast = Controller(tank_system(m), cost=m.cost, moves=4), [[1.0, 0.1]]
    controller.step([0.0], forecast)
    prepared = controller.prepare_step([0.5], forecast)
    copies = [copy.deepcopy(prepared), pickle.loads(pickle.dumps(prepared))]
    first = prepared.feedback([0.7]).inputs
    controller.prepare_step([-1.0], [[-1.0, 0.0]]).feedback([-1.0])
    prepared.feedback([-3.0])
    for each in (prepared, *copies):
        assert each.feedback([0.7]).inputs == pytest.approx(first, abs=1e-9)


def test_the_back_end_follows_the_dimensions(plant, paper, exact, state):
    m, system = plant
    assert backends.suits_riccati(Controller(system, cost=m.tracking).problem(system.start))
    assert not backends.suits_riccati(pccopt.EconomicMPC(paper, exact, hold=1).problem(state, 0.5))


def test_the_back_end_is_checked_and_recorded():
    assert repr(Sqp()) == "Sqp(tolerance=1e-07, max_iterations=150)"
    assert "backend='riccati'" in repr(RICCATI)
    with pytest.raises(pccopt.InputError, match="riccati"):
        Sqp(backend="ricatti")
    with pytest.raises(pccopt.InputError, match="BFGS"):
        Sqp(backend="riccati", hessian="bfgs")


def test_without_a_compiler_only_the_forced_back_end_fails(plant, monkeypatch, caplog, tmp_path):
    m, system = plant
    problem = Controller(system, cost=m.tracking, moves=3).problem(system.start)
    best = RICCATI.solve(problem)
    monkeypatch.setenv("PCCOPT_CACHE", str(tmp_path))
    monkeypatch.setattr("sys.executable", str(tmp_path / "missing"))
    monkeypatch.delitem(vars(compiled_sqp.PROGRAM), "functions")
    monkeypatch.setattr(backends, "_can_compile", backends._can_compile.__wrapped__)
    assert Sqp().solve(problem).moves == pytest.approx(best.moves, abs=1e-3)
    assert "falls back to the backend 'condensing'" in caplog.text
    with pytest.raises(pccopt.SolveError, match="could not compile"):
        RICCATI.solve(problem)
