import numpy as np
import pytest

from pccopt.optimize import trust


def descend(evaluate, price=100.0, most_steps=100):
    start, box = np.zeros(2), (np.full(2, -2.0), np.full(2, 2.0))
    return trust.minimise(
        lambda x, _: evaluate(x), start, evaluate(start), box, np.array([price]), np.eye(2),
        tolerance=1e-10, most_steps=most_steps,
    )  # fmt: skip


def on_a_disc(x):
    return trust.Local(-x.sum(), -np.ones(2), np.array([x @ x - 1]), 2 * x[None])


def test_it_finds_the_optimum_on_a_curved_limit_and_its_multiplier():
    found = descend(on_a_disc)
    assert found.converged and [*found.x, *found.multipliers] == pytest.approx([0.5**0.5] * 3, 1e-4)


def test_a_limit_that_is_too_cheap_is_crossed():
    assert descend(on_a_disc, price=0.4).x == pytest.approx([1.25, 1.25], rel=1e-4)


def test_it_says_so_when_it_runs_out_of_steps_or_stalls_at_an_edge():
    assert not descend(on_a_disc, most_steps=2).converged
    stalled = descend(lambda x: on_a_disc(x) if x[0] < 0.3 else None)
    assert not stalled.converged and stalled.x[0] == pytest.approx(0.3, abs=1e-4)
