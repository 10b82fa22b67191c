import numpy as np
import pytest

import pccopt
from pccopt.examples import unstable_cstr
from tests.small_models import tank, tank_system


def test_on_a_linear_system_one_step_is_the_optimum_at_any_state():
    m = tank()
    system, forecast = tank_system(m), [[1.0, 0.0], [1.0, 0.1], [-1.0, 0.1]]
    options = {"cost": m.cost, "move_penalties": 0.1, "largest_moves": 0.8, "moves": 5}
    options["limits"] = [pccopt.Limit(m.x, upper=0.6, penalty=10)]
    quick, exact = (pccopt.Controller(system, **options) for _ in range(2))
    for expected, met in ((0.0, 0.0), (0.2, 0.5), (0.5, 0.1)):
        decision = quick.prepare_step([expected], forecast).feedback([met])
        best = exact.step([met], forecast).plan.moves
        assert decision.plan.moves == pytest.approx(best, abs=5e-4)
        assert quick.memory["sample"] == exact.memory["sample"]


def test_the_error_of_the_feedback_is_of_second_order(paper, small, state):
    options = {"moves": 2, "hold": 5, "price_final_state": False}
    errors, perturbation = (
        [],
        small.state_scale * (np.arange(len(state)) == small.index("reboiler.temperature")),
    )
    for size in (4e-3, 1e-3):
        controller = pccopt.TrackingMPC(paper, small, **options)
        plan = controller.prepare_step(state, 0.55).feedback(state + size * perturbation).plan
        best = (
            pccopt.TrackingMPC(paper, small, **options).step(state + size * perturbation, 0.55).plan
        )
        errors.append(np.abs(plan.moves - best.moves).max())
    assert errors[1] < errors[0] / 8


@pytest.mark.parametrize("split", [False, True])
def test_it_holds_an_unstable_reactor(split):
    m = unstable_cstr.model()
    system = pccopt.System(
        m, m.time, inputs=[m.coolant], disturbances=[m.feed_temperature], sample=0.05
    )
    start, ends = system.steady_state([300, 350]), []
    for solver in (pccopt.Sqp(), pccopt.RealTimeIteration()):
        controller = pccopt.Controller(
            system, cost=m.cost, move_penalties=0.01, moves=40, solver=solver
        )
        state = expected = start
        for _ in range(40):
            if split and isinstance(solver, pccopt.RealTimeIteration):
                inputs = controller.prepare_step(expected, 350).feedback(state).inputs
            else:
                inputs = controller.step(state, 350).inputs
            expected = system.rollout(state, [[*inputs, 350]])[0]
            state = system.simulate(state, [[*inputs, 353]])[0]
        ends.append(state)
    assert ends[1] == pytest.approx(ends[0], rel=2e-3)


def test_a_hard_limit_that_cannot_be_met_is_an_error():
    m = tank()
    controller = pccopt.Controller(
        tank_system(m), cost=m.cost, limits=[pccopt.Limit(m.x, upper=1)], moves=3
    )
    prepared = controller.prepare_step([0.0], [[0.5, 0.0]])
    with pytest.raises(pccopt.SolveError, match="hard constraint x <= 1"):
        prepared.feedback([9.0])
    with pytest.raises(pccopt.InputError, match="finite"):
        prepared.feedback([np.nan])
    assert not controller.memory


def test_the_command_line_offers_it(cli):
    summary = cli(
        "run", "--solver", "rti", "--moves", 3, "--hold", 5, "--hours", 0.3, "--load", 0.6
    )
    converged = cli("run", "--moves", 3, "--hold", 5, "--hours", 0.3, "--load", 0.6, "--out", "b")
    assert summary["failed_solves"] == 0
    assert summary["mean_cost_usd_per_s"] == pytest.approx(
        converged["mean_cost_usd_per_s"], rel=1e-3
    )
