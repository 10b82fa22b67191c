"""Terminal and collocation-point constraints in closed loops and in episodes."""

import numpy as np
import pytest

import pccopt
from pccopt import Controller, Limit
from pccopt.envs import SystemEnv
from tests.control.test_terminal_constraints import arriving, cart, least_energy
from tests.small_models import system_of


@pytest.fixture(scope="module")
def plain():
    m = cart()
    return m, system_of(m)


def test_a_batch_follows_its_first_plan_to_the_terminal_state(plain):
    m, system = plain
    controller = Controller(system, cost=m.energy, limits=arriving(m, 1.0), moves=10)
    history = pccopt.control_loop(controller, 10, batch=True)
    assert history["u"][:-1] == pytest.approx(least_energy((0, 0), (1, 0), 10, 0.1), abs=1e-2)
    assert history.summary()["failed_solves"] == 0
    assert history.unmet == []


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("is_own", [False, True])
def test_only_the_end_of_a_batch_is_scored(plain, batch, is_own):
    m, system = plain
    limits = [Limit(m.x, lower=2, penalty=1e-9, at="end")]
    controller = Controller(system, cost=m.energy, terminal_cost=5.0, limits=limits, moves=3)
    history = pccopt.control_loop(controller, 4, batch=batch, limits=None if is_own else limits)
    assert history.unmet == ["the constraint x >= 2 at the end is violated by 2"] * batch
    assert history["stage_cost"] == pytest.approx(0, abs=1e-9)


def test_a_limit_at_the_points_lessens_the_overshoot_between_samples():
    m = cart(speed=1.0, force=50)
    system, unmet = system_of(m, sample=0.25, points=3), {}
    for at in ("samples", "points"):
        limits = [Limit(m.x, upper=0.03, at=at)]
        controller = Controller(system, cost=m.energy, limits=limits, moves=4)
        unmet[at] = pccopt.control_loop(controller, 2).unmet
    assert "x <= 0.03 is violated between samples" in unmet["samples"][0]
    assert unmet["points"] == []


@pytest.mark.parametrize("batch", [False, True])
def test_an_episode_pays_at_the_points_and_at_the_end_of_a_batch(plain, batch):
    m, system = plain
    limits = [Limit(m.v, upper=0, penalty=2, at="points"), Limit(m.x, 5, penalty=3, at="end")]
    env = SystemEnv(Controller(system, limits=limits), 3, batch=batch)
    env.reset(seed=0)
    rewards = np.array([env.step([1.0])[1] for _ in range(3)])
    mean_speeds, position = np.array([0.5, 1.5, 2.5]), 10 * 0.3**2 / 2
    assert -rewards == pytest.approx(2 * mean_speeds + [0, 0, 3 * (5 - position) * batch])
