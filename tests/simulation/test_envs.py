import copy
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from tests.small_models import lag, system_of, tank, tank_system

gymnasium = pytest.importorskip("gymnasium")
check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env
AutoresetMode = gymnasium.vector.AutoresetMode


def tank_env_of(steps, **keywords):
    m = tank()
    controller = pccopt.Controller(
        tank_system(m), cost=m.cost, limits=[pccopt.Limit(m.x, upper=0.5, penalty=3)],
        move_penalties=0.1, moves=4, hold=2,
    )  # fmt: skip
    return pccopt.envs.SystemEnv(
        controller,
        steps,
        lambda random: random.uniform(0, 1, (10, 2)),
        start=lambda r: r.normal(size=1),
        **keywords,
    )


@pytest.fixture
def tank_env():
    return tank_env_of(5)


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


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if theirs is None:
        assert ours is None
    elif isinstance(theirs, list | tuple) or theirs.dtype == object:
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours.astype(float), theirs.astype(float), rtol=1e-5, atol=1e-6)


def compare_with_gymnasiums(ours, theirs, calls):
    """Seeded steps and resets, with every kind of seed and with or without a mask."""
    random, ended = np.random.default_rng(0), np.zeros(3, bool)
    disabled = ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED
    assert ours.metadata["autoreset_mode"] is theirs.metadata["autoreset_mode"]
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    seeds = itertools.cycle([None, [1, None, 2], 2**70, [None] * 3, 5])
    for _ in range(calls):
        if (disabled and ended.any()) or random.random() < (0.5 if ended.any() else 0.15):
            mask, seed = (random.random(3) < 0.4) | (ended & disabled), next(seeds)
            options = {"reset_mask": mask} if mask.any() else {}
            expected = theirs.reset(seed=seed, options=dict(options))
            assert_same(ours.reset(seed=seed, options=options), expected)
            ended = ended & ~mask & mask.any()
        else:
            actions = random.uniform(-0.5, 0.5, ours.action_space.shape)
            assert_same(ours.step(actions), expected := theirs.step(actions))
            ended = expected[2] | expected[3]
        assert ours.np_random_seed == theirs.np_random_seed
        for one, other in zip(ours.np_random, theirs.np_random, strict=True):
            assert one.bit_generator.state == other.bit_generator.state


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit, batch", [(None, False), (2, False), (3, True)])
def test_the_vector_form_is_gymnasiums_own(mode, limit, batch):
    env = tank_env_of(3, batch=batch)

    def single():
        copied = copy.deepcopy(env)
        return gymnasium.wrappers.TimeLimit(copied, limit) if limit else copied

    ours = pccopt.envs.VectorEnv(env, 3, max_episode_steps=limit, autoreset_mode=mode.value)
    theirs = gymnasium.vector.SyncVectorEnv([single] * 3, autoreset_mode=mode)
    compare_with_gymnasiums(ours, theirs, 60)


@pytest.mark.slow
def test_a_registered_plants_vector_form_is_gymnasiums_own():
    name, keywords = "pccopt.envs:pccopt/paper-v0", {"max_episode_steps": 2, "render_mode": None}
    ours = gymnasium.make_vec(name, 3, hours=0.5, **keywords)
    theirs = gymnasium.make_vec(name, 3, "sync", hours=0.5, **keywords)
    compare_with_gymnasiums(ours, theirs, 20)
    check_env(theirs.envs[0].unwrapped)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"options": {"reset_mask": [True, False]}}, "NumPy array of booleans"),
        ({"options": {"reset_mask": None}}, "NumPy array of booleans"),
        ({"options": {"reset_mask": np.array([1, 0])}}, "NumPy array of booleans"),
        ({"options": {"reset_mask": np.ones(3, bool)}}, r"shape \(2,\)"),
        ({"options": {"reset_mask": np.zeros(2, bool)}, "seed": 1}, "at least one"),
        ({"options": "reset_mask"}, "options must be a dict"),
        ({"seed": [1]}, "one seed, or 2"),
        ({"seed": [1, -1]}, "seed must be a whole number"),
        ({"seed": "12"}, "seed must be a whole number"),
    ],
)
def test_a_refused_reset_changes_nothing(tank_env, arguments, message):
    many = tank_env.vector(2)
    many.reset(seed=8)
    many.step(np.zeros((2, 1)))
    with pytest.raises(pccopt.InputError, match=message):
        many.reset(**arguments)
    assert many.np_random_seed == (8, 9)
    assert many.step(np.zeros((2, 1)))[0][:, -1] == pytest.approx(2 / 5)


def test_an_episode_that_is_not_under_way_needs_a_reset(tank_env):
    many = pccopt.envs.VectorEnv(tank_env, 2, max_episode_steps=1, autoreset_mode="Disabled")
    with pytest.raises(gymnasium.error.ResetNeeded, match="first reset"):
        many.reset(options={"reset_mask": np.array([True, False])})
    many.reset()
    many.step(np.zeros((2, 1)))
    many.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gymnasium.error.ResetNeeded, match="episode 1 has ended"):
        many.step(np.zeros((2, 1)))


def test_gymnasiums_keywords_reach_a_registered_plant():
    keywords = {"hours": 0.5, "render_mode": None, "autoreset_mode": AutoresetMode.SAME_STEP}
    many = gymnasium.make_vec("pccopt.envs:pccopt/paper-v0", 2, max_episode_steps=1, **keywords)
    many.reset(seed=0)
    observations, _, _, truncated, info = many.step(np.zeros((2, 3)))
    assert truncated.all() and info["_final_obs"].all() and not observations[:, -1].any()


def test_an_unknown_option_is_named_in_a_warning(tank_env):
    with pytest.warns(UserWarning, match="no option 'low'.*it takes none"):
        tank_env.reset(options={"low": 0})
    with pytest.warns(UserWarning, match="did you mean 'reset_mask'"):
        tank_env.vector(2).reset(options={"resetmask": np.ones(2, bool)})


def test_a_render_mode_is_kept_with_a_warning():
    with pytest.warns(UserWarning, match="render_mode='human'.*no render modes"):
        env = tank_env_of(2, render_mode="human")
    assert env.render_mode == env.vector(2).render_mode == "human"
    with pytest.warns(UserWarning, match="no render modes"):
        assert (env.render(), env.vector(2).render()) == (None, (None, None))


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
    with pytest.raises(pccopt.InputError, match="env must be a SystemEnv"):
        pccopt.envs.VectorEnv(gymnasium.wrappers.TimeLimit(tank_env, 1), 2)
    with pytest.raises(pccopt.InputError, match="max_episode_steps must be"):
        pccopt.envs.VectorEnv(tank_env, 2, max_episode_steps=0)
    with pytest.raises(pccopt.InputError, match="did you mean 'SameStep'"):
        pccopt.envs.VectorEnv(tank_env, 2, autoreset_mode="same_step")
    tank_env.reset()
    with pytest.raises(pccopt.InputError, match="finite number for each of u"):
        tank_env.step([np.nan])
