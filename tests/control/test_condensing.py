"""Adjoint gradients and steps in subspaces, against finite differences and against IPOPT."""

import numpy as np
import pytest

import pccopt
from pccopt import Limit
from pccopt.control import dense_solving
from pccopt.control.prediction import Prediction
from tests.small_models import model_of, system_of

LOADS = np.repeat([0.4, 0.85, 0.55], 20)
CONDENSING = pccopt.Sqp(backend="condensing", fallback=False)


@pytest.fixture(params=["physics", "two points", "hybrid"])
def problem(request, paper, exact, small, state):
    model = {"physics": exact, "hybrid": small}.get(request.param)
    model = model or pccopt.PhysicalModel.exact(paper, elements=1, points=2)
    return pccopt.EconomicMPC(paper, model, moves=10, hold=3).problem(state, LOADS)


def somewhere(problem, seed=0):
    shares = np.random.default_rng(seed).uniform(0.3, 0.7, problem.guess.shape)
    return problem.lower + shares * problem.input_span


def test_derivatives_by_the_adjoint_and_in_a_subspace_match_differences(problem):
    random, moves = np.random.default_rng(1), somewhere(problem)
    prediction = problem.predict(moves)
    weights = random.normal(size=prediction.values.shape)
    at_end = random.normal(size=prediction.ends.shape) / problem.model.state_scale
    directions = random.normal(size=(*moves.shape, 6)) * problem.input_span[:, None]
    directions[:3], directions[:6, :, 3:] = 0, 0  # so that the sweep starts late, and widens
    tangents, gradient = prediction.along(directions), prediction.gradient(weights, at_end)
    jacobian = prediction.derivatives_in(tangents)
    hessian = prediction.hessians(weights, at_end, tangents)[0]
    for i in (0, 5):
        up, down = (problem.predict(moves + h * directions[..., i]) for h in (1e-4, -1e-4))
        of_values, of_end = (up.values - down.values) / 2e-4, (up.ends - down.ends) / 2e-4
        assert jacobian[..., i] == pytest.approx(of_values, rel=1e-4, abs=1e-5)
        expected = (weights * of_values).sum() + (at_end * of_end).sum()
        assert (gradient * directions[..., i]).sum() == pytest.approx(expected, rel=1e-5)
        change = (up.gradient(weights, at_end) - down.gradient(weights, at_end)) / 2e-4
        assert hessian[i] == pytest.approx(np.tensordot(change, directions, 2), rel=1e-4, abs=1e-4)
    assert prediction.cost_gradient().ravel() == pytest.approx(prediction.gradients.sum(axis=0))


def test_a_prediction_that_keeps_the_start_of_another_is_the_same(problem):
    moves = somewhere(problem)
    earlier = problem.predict(moves)
    moves[6:] = somewhere(problem, 1)[6:]
    kept, whole = Prediction(problem, moves, None, earlier=earlier), problem.predict(moves)
    assert np.array_equal(kept.states[:18], earlier.states[:18])
    assert kept.states == pytest.approx(whole.states, rel=1e-8, abs=1e-10)
    assert kept.jacobian == pytest.approx(whole.jacobian, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"move_penalties": [1e3, 1.0, 1e3]},
        {"limits": [Limit("reboiler_temperature_K", upper=390.0)]},
    ],
    ids=["bounds alone", "move penalties", "a hard limit"],
)
def test_a_long_cold_horizon_has_ipopts_optimum(paper, exact, state, options):
    problem = pccopt.EconomicMPC(paper, exact, moves=30, hold=2, **options).problem(state, LOADS)
    ours, theirs = CONDENSING.solve(problem), pccopt.Ipopt(fallback=False).solve(problem)
    assert (ours.status, theirs.status) == ("solved", "solved")
    objectives = problem.evaluate([ours.moves, theirs.moves]).objective
    assert objectives[0] <= objectives[1] + 1e-9
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-5)


def test_an_optimum_on_the_bounds_needs_no_forward_sensitivities(paper, exact, state, monkeypatch):
    controller = pccopt.EconomicMPC(paper, exact, moves=10, hold=1, solver=CONDENSING)
    plan = controller.step(state, 0.55).plan
    monkeypatch.delattr("pccopt.integrate.radau.Radau.forward_sensitivities")
    assert controller.step(state, 0.55).plan.moves == pytest.approx(plan.moves)


@pytest.mark.parametrize("hessian", ["exact", "gauss-newton"])
@pytest.mark.parametrize("seed", range(4))
def test_limits_release_inputs_from_their_bounds(hessian, seed, monkeypatch):
    """The cost alone holds every input at zero. The limits, also those on moves, lift many."""
    monkeypatch.setattr(dense_solving, "is_large", lambda _: True)
    random = np.random.default_rng(seed)
    m = model_of(lambda m, t: [m.u[t] - m.x[t] - 0.1 * m.x[t] ** 3], {"x": 1.5}, (0, 3))
    controller = pccopt.Controller(
        system_of(m),
        cost=lambda m, t: m.u[t] + 0.5 * m.u[t] ** 2 + m.x[t] ** 2,
        limits=[Limit("x", lower=random.uniform(0.3, 0.8), penalty=[None, 8.0][seed % 2])],
        largest_moves=random.uniform(0.05, 0.2),
        moves=50,
    )
    controller.reset([0.0])
    problem = controller.problem([1.5])
    ours = pccopt.Sqp(hessian=hessian, backend="condensing", fallback=False).solve(problem)
    theirs = pccopt.Ipopt(fallback=False).solve(problem)
    assert ours.status == "solved" and 0 < (theirs.moves > 1e-3).sum() < 50
    assert ours.moves == pytest.approx(theirs.moves, abs=1e-3)
