import copy

import numpy as np
import pyomo.environ as pyo
import pytest
from small_models import lag, system_of, tank, tank_system

import pccopt

gymnasium = pytest.importorskip("gymnasium")
check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env


@pytest.fixture
def tank_env():
    m = tank()
    controller = pccopt.Controller(
        tank_system(m), cost=m.cost, limits=[pccopt.Limit(m.x, upper=0.5, penalty=3)],
        move_penalties=0.1, moves=4, hold=2,
    )  # fmt: skip
    return pccopt.envs.SystemEnv(
        controller,
        5,
        lambda random: random.uniform(0, 1, (10, 2)),
        start=lambda r: r.normal(size=1),
    )


@pytest.fixture(scope="module")
def plant_env():
    return gymnasium.make("pccopt.envs:pccopt/paper-v0", hours=0.5).unwrapped


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
def test_gymnasiums_checker(tank_env, plant_env):
    check_env(tank_env)
    check_env(plant_env)


def test_rewards_are_the_exact_solutions_cost(tank_env):
    observation, _ = tank_env.reset(seed=3)
    random = np.random.default_rng(3)
    (x,), rows, before = random.normal(size=1), random.uniform(0, 1, (10, 2)), 0.0
    for step, action in enumerate((0.9, -0.2, 3.0, 0.1, 0.4)):
        assert observation[2:6] == pytest.approx(rows[2 * step : 2 * step + 2].ravel())
        u, cost = 2 * min(action, 1), 0.0
        for target, price in rows[2 * step : 2 * step + 2]:
            x = u + (x - u) * np.exp(-0.5)
            cost += (x - target) ** 2 + price * u + 3 * max(x - 0.5, 0)
        observation, reward, terminated, truncated, _ = tank_env.step([action])
        assert reward == pytest.approx(-cost - 0.1 * (u - before) ** 2, rel=1e-5)
        assert (terminated, truncated) == (False, step == 4)
        before = u
    with pytest.raises(gymnasium.error.ResetNeeded):
        tank_env.step([0.0])


def test_the_vector_form_is_gymnasiums_own_over_two_episodes(tank_env):
    ours = tank_env.vector(3)
    theirs = gymnasium.vector.SyncVectorEnv([lambda: copy.deepcopy(tank_env)] * 3)
    assert np.array_equal(ours.reset(seed=7)[0], theirs.reset(seed=7)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (12, 3, 1)):
        for one, other in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            assert one == pytest.approx(other, rel=1e-6)


def test_the_plants_rewards_are_a_voyages_dollars(paper):
    env = pccopt.envs.PlantEnv(paper, hours=1, load=0.7)
    env.reset()
    total = sum(env.step([0.0, -0.8, 0.0])[1] for _ in range(9))
    lower, upper = paper.limits.input_bounds()
    rows = [[*lower + (upper - lower) * [0.5, 0.1, 0.5], 0.7]] * 90
    simulator = pccopt.Simulator(paper)
    found = simulator.quantities(
        simulator.rollout(pccopt.steady_state(paper, 0.55).state, rows), rows
    )
    taxed = np.maximum(found["co2_released_kg_per_s"] - paper.economics.free_co2_kg_per_s, 0)
    cost = (
        rows[0][1] * paper.economics.fuel_price_usd_per_kg
        + paper.economics.co2_price_usd_per_kg * taxed
    )
    assert total == pytest.approx(-40 * cost.sum(), rel=1e-3)


def test_the_mpc_beats_random_and_constant_agents(plant_env):
    vector = gymnasium.make_vec("pccopt/paper-v0", 8, hours=0.5)
    vector.reset(seed=[4] * 8)
    actions = np.random.default_rng(0).uniform(-1, 1, (8, 3))
    returns = sum(vector.step(actions)[1] for _ in range(5))
    assert plant_env.mpc_return(4) > returns.max()


def test_a_wrecked_plant_ends_its_episode_at_a_loss():
    m = lag(lambda m, t: m.dx[t] == -m.u[t] * (1 + pyo.sqrt(m.x[t])))
    env = pccopt.envs.SystemEnv(pccopt.Controller(system_of(m), cost=m.x), 9).vector(2)
    env.reset(seed=0)
    outcomes = [env.step([[1.0], [-1.0]]) for _ in range(3)]
    observations, rewards, terminated, _, info = next(each for each in outcomes if each[2].any())
    assert terminated.tolist() == info["failed"].tolist() == [True, False]
    assert np.isfinite(observations).all() and rewards[0] < 9 * rewards[1]


def test_what_it_cannot_take_is_refused(paper, tank_env):
    m = lag()
    m.u.setub(None)
    with pytest.raises(pccopt.InputError, match="both bounds on the input u"):
        pccopt.envs.SystemEnv(pccopt.Controller(system_of(m), cost=m.x), 3)
    with pytest.raises(pccopt.InputError, match="whole and positive"):
        pccopt.envs.PlantEnv(paper, preview=0)
    tank_env.reset()
    with pytest.raises(pccopt.InputError, match="finite number for each of u"):
        tank_env.step([np.nan])
