import dataclasses
import itertools
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt

LOADS = [0.55, 0.55, 0.95, 0.95, 0.95]
SOLVERS = {
    "shooting": pccopt.Ipopt,
    "full": lambda: pccopt.Ipopt("full"),
    "sqp": pccopt.Sqp,
    "ce": pccopt.CrossEntropy,
    "paper ce": pccopt.PaperCrossEntropy,
}


def pose(scenario, model, state, **options):
    controller = pccopt.EconomicMPC(scenario, model, **{"moves": 3, "hold": 1} | options)
    controller.reset([0.03, 0.2, 0.03])
    return controller.problem(state, LOADS)


@pytest.fixture(scope="module")
def full():
    """One solver for all the tests, so that they also prove that it needs no rebuild."""
    return pccopt.Ipopt("full")


def make(name, full):
    return full if name == "full" else SOLVERS[name]()


@pytest.mark.parametrize("driver", ["casadi", "cyipopt"])
@pytest.mark.slow
def test_both_formulations_reach_one_optimum(paper, small, state, full, driver, monkeypatch):
    if driver == "cyipopt":
        pytest.importorskip("cyipopt")
    monkeypatch.setenv("PCCOPT_IPOPT", driver)
    problem = pose(paper.replace(limits={"reboiler_temperature_K": (385.15, 389.6)}), small, state)
    plans = [solver.solve(problem) for solver in (pccopt.Ipopt(), full)]
    assert [plan.status for plan in plans] == ["solved"] * 2
    objectives = [problem.evaluate(plan.moves).objective for plan in plans]
    assert objectives[0] == pytest.approx(objectives[1], abs=1e-7)


def test_all_plans_cost_the_same_under_one_simulator(paper, small, state, full):
    problem, simulator = pose(paper, small, state), pccopt.Simulator(paper)
    costs = [
        problem.simulate(make(name, full).solve(problem).moves, simulator).objective
        for name in SOLVERS
    ]
    assert np.ptp(costs) < 5e-5
    drawn = np.random.default_rng(0).uniform(problem.lower, problem.upper, (200, 3, 3))
    assert (
        problem.evaluate(drawn).objective.min()
        > problem.evaluate(pccopt.Ipopt().solve(problem).moves).objective
    )


def test_a_warm_start_on_a_vertex_is_kept_only_if_it_is_optimal(paper, small, state):
    cold = pose(paper, small, state)
    best = pccopt.Ipopt().solve(cold)
    plans = [
        pccopt.Ipopt().solve(dataclasses.replace(cold, guess=guess, warm=True))
        for guess in (best.moves, cold.upper)
    ]
    assert plans[0].iterations <= 1 < plans[1].iterations
    for plan in plans:
        assert plan.status == "solved" and plan.moves == pytest.approx(best.moves, abs=1e-4)


def test_the_cost_is_the_papers(paper, exact, state):
    problem, moves = pose(paper, exact, state), np.tile([0.03, 0.25, 0.03], (3, 1))
    released = exact.quantities(
        exact.rollout(state, problem.conditions(moves)), problem.conditions(moves)
    )
    expected = 0.05 * np.maximum(released["co2_released_kg_per_s"] - 0.5, 0).mean() + 1.2852 * 0.25
    assert problem.evaluate(moves).cost == pytest.approx(expected)
    assert problem.evaluate(moves, rough=True).cost == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_limits_on_moves_and_a_change_of_bounds(paper, small, state, full, name):
    limits = {"solvent_move_m3_per_s": 0.001, "fuel_move_kg_per_s": 0.002}
    change = {"at_hours": 80 / 3600, "limits": {"seawater_flow_m3_per_s": (0.035, 0.04)}}
    problem = pose(
        paper.replace(samples_per_solve=1, limits=limits, changes=[change]), small, state
    )
    plan = make(name, full).solve(problem)
    steps = np.abs(np.diff(plan.moves, axis=0, prepend=[[0.03, 0.2, 0.03]]))
    assert plan.status == "solved" and plan.moves[2, 2] >= 0.035
    assert steps[:, 0].max() <= 0.001 + 1e-12 and steps[:, 1].max() <= 0.002 + 1e-12
    assert plan.moves[:, 1] == pytest.approx([0.198, 0.196, 0.194], abs=2e-4)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_capture_target_buys_capture(paper, small, state, full, name):
    free = pose(paper, small, state)
    bound = pose(
        paper.replace(limits={"capture_target": 0.9, "capture_penalty_usd_per_kg": 1e3}),
        small,
        state,
    )
    released = [
        p.predict(make(name, full).solve(p).moves).outputs[:, 0].sum() for p in (free, bound)
    ]
    assert released[1] < released[0] - 1e-4


@pytest.mark.parametrize("name", SOLVERS)
def test_a_spent_time_budget_gives_a_usable_plan(paper, small, state, full, name):
    problem = pose(paper, small, state, time_budget_s=1e-9)
    plan = make(name, full).solve(problem)
    assert plan.status == "budget" and problem.allows(plan.moves)
    assert np.isfinite(problem.evaluate(plan.moves).objective)


@pytest.mark.parametrize("controller", [pccopt.EconomicMPC, pccopt.TrackingMPC])
def test_sqp_and_ipopt_agree_inside_the_box(paper, small, state, controller):
    problem = controller(paper, small, moves=4, hold=40).problem(state, LOADS[:1])
    ipopt, sqp = (solver.solve(problem) for solver in (pccopt.Ipopt(), pccopt.Sqp()))
    assert sqp.status == "solved" and sqp.iterations < 15  # as only an exact Hessian allows
    assert ((problem.lower + 1e-3 < sqp.moves) & (sqp.moves < problem.upper - 1e-3)).any()
    objectives = problem.evaluate([ipopt.moves, sqp.moves]).objective
    assert objectives[1] == pytest.approx(objectives[0], abs=1e-6)


@pytest.mark.parametrize("name, driver", [("shooting", ""), ("shooting", "casadi"), ("sqp", "")])
def test_interruptions_and_errors_get_out(paper, exact, state, name, driver, monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)
        return np.zeros((1, 9, 9))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    monkeypatch.setenv("PCCOPT_IPOPT", driver)
    monkeypatch.setattr("pccopt.control.prediction.Prediction.hessians", interrupt)
    with pytest.raises(KeyboardInterrupt):
        SOLVERS[name]().solve(pose(paper, exact, state))
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    monkeypatch.setattr("pccopt.control.prediction.Prediction.hessians", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        SOLVERS[name]().solve(pose(paper, exact, state))


def test_sqp_says_when_it_has_not_converged(paper, small, state):
    problem = pccopt.TrackingMPC(paper, small, moves=4, hold=10).problem(state, LOADS)
    assert pccopt.Sqp(max_iterations=1).solve(problem).status == "failed"


def test_the_full_nlp_is_built_once(paper, small, state, full):
    full.prepare(pose(paper, small, state))
    built = full._built
    costlier = paper.replace(economics={"co2_price_usd_per_kg": 0.5})
    problem = pose(costlier, small.with_parameters(wetted_area_factor=0.9), state)
    costs = [
        problem.evaluate(solver.solve(problem).moves).objective for solver in (full, pccopt.Ipopt())
    ]
    assert full._built is built and costs[0] == pytest.approx(costs[1], abs=1e-7)


@pytest.mark.parametrize("sampler", [pccopt.CrossEntropy, pccopt.PaperCrossEntropy])
@pytest.mark.slow
def test_a_diverged_rollout_never_wins(paper, exact, state, sampler):
    """With free fuel and costly CO2, the plans that boil the reboiler dry look the best."""
    scenario = paper.replace(
        economics={"fuel_price_usd_per_kg": 0, "co2_price_usd_per_kg": 9},
        limits={"fuel_flow_kg_per_s": (0.2, 6), "reboiler_temperature_K": (273.15, 450)},
    )
    problem = pose(scenario, exact, state, moves=1, hold=3)
    assert problem.evaluate([[0.02, 6, 0.03]]).objective == np.inf
    plan = sampler(iterations=2, samples=16, elites=4).solve(problem)
    assert plan.status == "solved" and np.isfinite(problem.evaluate(plan.moves).objective)
    doomed = dataclasses.replace(problem, lower=problem.upper)
    assert sampler(iterations=1, samples=4, elites=2).solve(doomed).status == "failed"


@given(st.integers(0, 999), st.floats(1e-4, 0.03))
def test_clipping_is_a_projection_onto_allowed_plans(paper, exact, state, seed, step):
    problem = pose(paper.replace(limits={"solvent_move_m3_per_s": step}), exact, state)
    moves = problem.clip(np.random.default_rng(seed).normal(0.03, 0.05, (3, 3)))
    assert (
        problem.allows(moves) and (problem.lower <= moves).all() and (moves <= problem.upper).all()
    )
    assert np.abs(np.diff(moves[:, 0], prepend=0.03)).max() <= step + 1e-12


def test_bounds_win_over_limits_on_moves(paper, exact, state):
    limits = {"solvent_flow_m3_per_s": (0.036, 0.04), "solvent_move_m3_per_s": 0.001}
    plan = pccopt.Ipopt().solve(pose(paper.replace(limits=limits), exact, state))
    assert plan.status == "solved" and plan.moves[0, 0] == pytest.approx(0.036, abs=1e-6)


@pytest.mark.parametrize("name, load", [("paper", 0.55), ("paper", 0.15), ("ship", 0.8)])
@pytest.mark.slow
def test_the_steady_optimum_beats_a_grid(name, load):
    scenario = pccopt.Scenario.load(name)
    best = pccopt.steady_state(scenario, load)
    assert not best.unmet
    for inputs in itertools.product(*np.linspace(*scenario.limits.input_bounds(), 3).T):
        other = pccopt.steady_state(scenario, load, inputs)
        assert other.unmet or other.values["cost_usd_per_s"] > best.values["cost_usd_per_s"] - 1e-7


def test_a_hybrid_steady_state_stays_put(paper, small, state):
    conditions = [0.03, 0.2, 0.03, 0.55]
    found = small.steady_state(conditions)
    assert small.rollout(found, [conditions] * 50)[-1] == pytest.approx(found, rel=1e-6, abs=1e-10)
    assert found[102] == pytest.approx(state[102], abs=0.02)


@pytest.mark.parametrize("follow_load", [False, True])
def test_tracking_holds_its_set_point(paper, exact, follow_load):
    best = pccopt.steady_state(paper, 0.55)
    controller = pccopt.TrackingMPC(paper, exact, follow_load=follow_load, moves=3, hold=2)
    plan = controller.step(best.state, 0.55).plan
    assert controller.problem(best.state, 0.55).evaluate(plan.moves).objective < 1e-5


def test_an_exported_instance_has_the_same_optimum(paper, exact, state, tmp_path, pounce):
    problem = pose(paper, exact, state, moves=2)
    problem.write_nl(tmp_path / "empc.nl")
    names = (tmp_path / "empc.col").read_text().split()
    values = dict(zip(names, pounce(tmp_path / "empc.nl").primals, strict=True))
    moves = np.array([[values[f"move[{j},{i}]"] for i in range(3)] for j in range(2)])
    ours = problem.evaluate(pccopt.Ipopt().solve(problem).moves).objective
    assert problem.evaluate(problem.clip(moves)).objective == pytest.approx(ours, abs=1e-6)


def test_the_benchmark_scores_a_users_solver_and_its_failures(paper, exact):
    class Idle:
        def solve(self, problem):
            return pccopt.Plan(problem.guess if problem.warm else 9 * problem.guess)

    instances = pccopt.record_instances(paper, exact, moves=2, count=1)
    records = pccopt.benchmark(paper, instances, {"ipopt": pccopt.Ipopt(), "idle": Idle()})
    assert [record["failed"] for record in records] == [False, False, True, False]
    assert records[1]["model_objective"] <= records[3]["model_objective"] + 1e-8
