"""Terminal and collocation-point constraints on the ship's plant, and on hybrid models."""

import numpy as np
import pytest

import pccopt
from pccopt import EconomicMPC, Ipopt, Limit, Sqp
from tests.control.test_point_constraints import check_derivatives

TEMPERATURE = "reboiler.temperature"


def cost(q):
    return q["auxiliary_fuel_usd_per_s"] + 100 * (q[TEMPERATURE] - 391) ** 2


@pytest.mark.parametrize("seed", range(2))
def test_the_derivatives_hold_the_learnt_correction(paper, small, state, seed):
    limit = Limit(lambda q: q["rich_loading"] * q[TEMPERATURE] ** 2, upper=1, at="points")
    problem = EconomicMPC(paper, small, moves=2, hold=2, limits=[limit]).problem(state, 0.55)
    assert problem.costs.terms.interior
    check_derivatives(problem.nlp(), seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", [Sqp(), Sqp(backend="riccati", fallback=False), Ipopt(), Ipopt("full")], ids=repr
)
def test_a_hybrid_model_keeps_to_both_kinds(paper, small, state, solver):
    now, options = state[small.index(TEMPERATURE)], {"moves": 3, "hold": 1, "cost": cost}
    free = EconomicMPC(paper, small, **options).problem(state, 0.55)
    reached = free.predict(Sqp().solve(free).moves).states[-1, small.index(TEMPERATURE)]
    bound, end = (now + reached) / 2, (3 * now + reached) / 4
    side = "upper" if reached > now else "lower"
    limits = [
        Limit(TEMPERATURE, **{side: bound}, at="points"),
        Limit(TEMPERATURE, end, end, at="end"),
    ]
    controller = EconomicMPC(paper, small, limits=limits, solver=solver, **options)
    problem, moves = controller.problem(state, 0.55), controller.step(state, 0.55).plan.moves
    ends, stages = small.advance(state[None], problem.rows(moves)[None])
    path = np.append(
        ends[0, :, small.index(TEMPERATURE)], stages[0, :, :-1, small.index(TEMPERATURE)]
    )
    assert (np.sign(reached - now) * (path - bound)).max() == pytest.approx(0, abs=1e-4)
    assert ends[0, -1, small.index(TEMPERATURE)] == pytest.approx(end, abs=1e-4)


def test_a_voyage_reports_both_kinds(paper, exact):
    limits = [
        Limit("rich_loading", upper=0.2, penalty=1e-6, at="points"),
        Limit("lean_loading", upper=0.01, penalty=1e-6, at="end"),
    ]
    controller = EconomicMPC(paper, exact, moves=2, hold=1, limits=limits)
    run = pccopt.closed_loop(paper, controller, load=0.55, hours=2 / 9)
    first, last = run.summary()["unmet"]
    assert first.startswith("the constraint rich_loading <= 0.2 is violated from 0.00 h to 0.22 h")
    assert last.startswith("the constraint lean_loading <= 0.01 at the end is violated from 0.21 h")
    assert last.endswith(f"{run.trajectory['lean_loading'][-1] - 0.01:.3g}")
