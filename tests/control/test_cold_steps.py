"""A first step skips the checks whose outcome is plain, and no others."""

import numpy as np
import pytest

import pccopt
from pccopt.control import checks, solving
from pccopt.control.horizon import first_sample, growth_per_sample
from tests.small_models import lag, model_of, system_of


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


def test_a_start_at_the_systems_scales_needs_no_review_and_a_tiny_one_gets_it(monkeypatch):
    example = pccopt.examples.load("van-der-pol")
    controller, reviews = example.controller(), counted(monkeypatch, solving, "step_response")
    controller.step(example.start, [[0.0]])
    assert not reviews
    # So near the origin the model is linear, and the plan is in proportion to the start.
    plans = []
    for size in (1e-4, 1e-9):
        controller.reset([0.0])
        plans.append(controller.step(size * example.start, [[0.0]]).plan.moves / size)
    assert reviews and np.abs(plans[0]).max() > 0.1
    assert plans[1] == pytest.approx(plans[0], abs=1e-4)


def test_the_grid_is_checked_again_only_for_another_state_or_parameter(monkeypatch):
    m = lag()
    system = system_of(m, sample=1)
    controller = pccopt.Controller(system, cost=m.x, moves=2)
    calls = counted(monkeypatch, checks, "_agrees_with_short_steps")
    for start, count in ((0.0, 1), (0.01, 1), (0.5, 2)):
        controller.reset()
        controller.step(system.start + start * system.state_scale)
        assert len(calls) == count
    m.k = 1.01 * m.k.value
    controller.reset()
    controller.step(system.start)
    assert len(calls) == 3


def test_a_grid_that_is_too_coarse_is_reported_after_each_reset():
    m = lag()
    system = system_of(m, sample=1, elements=1, points=1)
    controller = pccopt.Controller(system, cost=m.x, moves=2)
    for _ in range(2):
        controller.reset()
        with pytest.warns(pccopt.RangeWarning, match="more `elements`"):
            controller.step(system.start)


def test_the_growth_of_a_spiral_is_the_modulus_of_its_eigenvalues():
    m = model_of(
        lambda m, t: [0.3 * m.x[t] + m.v[t], m.u[t] - m.x[t] + 0.3 * m.v[t]],
        {"x": 1, "v": 0},
        (0, 1),
    )
    system = system_of(m, sample=1, points=3)
    first = first_sample(system, system.start, system.dae_parameters(np.zeros(1)))
    assert growth_per_sample(first, system) == pytest.approx(np.exp(0.3), rel=1e-4)


@pytest.mark.parametrize(("weight", "is_reviewed"), [(0.0, False), (1e3, True)])
def test_a_weak_input_that_is_hardly_used_is_reviewed_only_if_it_is_dear(
    monkeypatch, weight, is_reviewed
):
    example = pccopt.examples.load("klatt-engell")
    forecast = example.forecast(1)

    def plan():
        controller = example.controller(
            cost=lambda m, t: m.cost[t] + weight * (m.heat[t] / 50 + 1) ** 2
        )
        return controller.step(example.start, forecast).plan.moves

    reviews = counted(monkeypatch, solving, "step_response")
    moves = plan()
    assert bool(reviews) == is_reviewed
    monkeypatch.setattr(solving, "starts_at_its_scales", lambda *_: False)
    assert moves == pytest.approx(plan(), rel=1e-3, abs=1e-3)
