"""Scenario trees, unequal holds and constant inputs on the bundled plants."""

import numpy as np
import pytest

import pccopt

IN_FORCE = [0.03, 0.2, 0.03]
LOADS = {"load": [lambda load: load - 0.1, lambda load: load + 0.2]}
OPTIONS = {
    "loads": {"moves": 2, "hold": 2, "uncertain": LOADS, "probabilities": [0.7, 0.3]},
    "parameter": {
        "moves": 2,
        "hold": 2,
        "uncertain": {"wetted_area_factor": [0.7, lambda factor: factor]},
        "robust_horizon": 2,
    },
    "blocking": {"hold": [1, 3], "constant_inputs": ["seawater_flow"]},
}


@pytest.mark.parametrize("model", ["exact", "small"])
def test_the_objective_is_the_mean_of_the_nominal_controllers(paper, state, model, request):
    model = request.getfixturevalue(model)
    uncertain = LOADS | {"wetted_area_factor": [0.7, 1.0]}
    options = {"moves": 2, "hold": 2, "price_final_state": False}
    robust = pccopt.EconomicMPC(
        paper, model, uncertain=uncertain, probabilities={"load": [0.7, 0.3]}, **options
    )
    problem = robust.problem(state, 0.6)
    moves = np.random.default_rng(0).uniform(problem.lower, problem.upper)
    cases = [(load, factor) for load in (0.5, 0.8) for factor in (0.7, 1.0)]
    nominal = [
        pccopt.EconomicMPC(paper, model.with_parameters(wetted_area_factor=factor), **options)
        .problem(state, load)
        .evaluate(own)
        .objective
        for (load, factor), own in zip(cases, problem.scenario_moves(moves), strict=True)
    ]
    assert len(set(nominal)) == 4
    expected = np.dot([0.35, 0.35, 0.15, 0.15], nominal)
    assert problem.evaluate(moves).objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize(
    ("kind", "model"),
    [
        (pccopt.EconomicMPC, "small"),
        pytest.param(pccopt.TrackingMPC, "exact", marks=pytest.mark.slow),
    ],
)
def test_the_solvers_agree(paper, state, kind, model, name, request):
    found = []
    for solver in (pccopt.Sqp(), pccopt.Ipopt(), pccopt.CrossEntropy(samples=32, elites=5)):
        controller = kind(paper, request.getfixturevalue(model), solver=solver, **OPTIONS[name])
        controller.reset(IN_FORCE)
        problem = controller.problem(state, 0.6)
        moves = controller.step(state, 0.6).plan.moves
        assert problem.allows(moves) and (name != "blocking" or np.ptp(moves[:, 2]) < 1e-9)
        found.append(problem.evaluate(moves).objective)
    gain = problem.evaluate(problem.guess).objective - found[0]
    assert gain > 0 and found[1] == pytest.approx(found[0], abs=1e-3 * gain)
    assert -1e-3 * gain < found[2] - found[0] < 0.2 * gain


def test_a_long_move_keeps_the_bounds_of_all_its_samples(paper, exact, state):
    change = {"at_hours": 200 / 3600, "limits": {"seawater_flow_m3_per_s": (0.035, 0.04)}}
    scenario = paper.replace(samples_per_solve=1, changes=[change])
    lowest = paper.limits.seawater_flow_m3_per_s[0]
    for hold, expected in (
        ([2, 2, 4], [lowest, lowest, 0.035]),
        ([2, 4, 2], [lowest, 0.035, 0.035]),
    ):
        controller = pccopt.EconomicMPC(scenario, exact, hold=hold, price_final_state=False)
        assert controller.problem(state, 0.6).lower[:, 2].tolist() == expected


def test_a_robust_voyage_is_recorded_and_not_resumed_as_another(paper, exact, tmp_path):
    def voyage(**options):
        controller = pccopt.EconomicMPC(paper, exact, hold=[10, 20], **options)
        return pccopt.closed_loop(paper, controller, load=0.6, hours=0.3, out=tmp_path, resume=True)

    run = voyage(uncertain=LOADS)
    assert (run.summary()["solves"], run.summary()["failed_solves"]) == (3, 0)
    assert run.settings["holds"] == [10, 20] and run.settings["price_final_state"]
    with pytest.raises(pccopt.InputError, match="uncertain"):
        voyage(uncertain={"load": [0.5, 0.8]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": 3, "hold": [1, 2]}, "hold lists 2 control intervals"),
        ({"hold": [1, 2.5]}, "each entry of hold"),
        ({"uncertain": {"lode": [0.5]}}, "'load'"),
        ({"uncertain": {"load": [0.5, 1.2]}}, "load"),
        ({"uncertain": {"layers": [4, 5]}}, "layers"),
        ({"constant_inputs": ["steam"]}, "constant_inputs"),
        ({"robust_horizon": 2}, "uncertain"),
    ],
)
def test_mistakes_are_refused(paper, exact, state, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.EconomicMPC(paper, exact, **options).problem(state, 0.6)


@pytest.mark.slow
def test_the_vessel_starts_on_every_branch_and_rests_on_a_full_tank():
    vessel = pccopt.Scenario.load("vessel")
    model, best = pccopt.PhysicalModel.exact(vessel), pccopt.steady_state(vessel, 0.6)
    options = {"hold": [3, 6], "uncertain": {"load": [0.5, 0.7]}}
    controller = pccopt.EconomicMPC(vessel, model, solver=pccopt.Sqp(hessian="bfgs"), **options)
    at_rest = vessel.limits.input_bounds()[0]
    controller.reset(at_rest)
    problem = controller.problem(best.state, 0.6)
    for row, load in ((1, 0.5), (2, 0.7)):
        steady = controller.steady_optimum(load).inputs
        assert problem.guess[row] == pytest.approx(steady, abs=0.02)
    plan = controller.step(best.state, 0.6).plan
    solved, guessed = problem.evaluate([plan.moves, problem.guess]).objective
    assert plan.status == "solved" and solved < guessed

    full = best.state.copy()
    full[model.index("tank.stored")] = vessel.limits.tank_t
    assert controller.step(full, 0.6, 3).plan.moves == pytest.approx(np.tile(at_rest, (3, 1)))
