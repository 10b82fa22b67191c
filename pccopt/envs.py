"""Gymnasium environments of any controlled system and of the bundled plants.

Importing this module registers `pccopt/paper-v0`, `pccopt/ship-v0` and `pccopt/vessel-v0`.
"""

import copy
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, require_type
from pccopt.control.controller import Controller
from pccopt.control.episodes import Draw, Episodes, Task
from pccopt.control.loop import decide
from pccopt.errors import InputError
from pccopt.files import PathLike, check_flag
from pccopt.voyage.controllers import EconomicMPC
from pccopt.voyage.loads import Load, voyage_loads
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.scenario import Scenario
from pccopt.voyage.steady import steady_state

try:
    import gymnasium
except ImportError:
    raise ImportError(
        'pccopt.envs needs Gymnasium; in the checkout, run: pip install ".[gym]"'
    ) from None

__all__ = ["PlantEnv", "SystemEnv", "VectorEnv"]

_START_LOAD, _LARGEST = 0.55, float(np.finfo(np.float32).max)


def _seed(given: Any) -> int | None:
    return None if given is None else as_integer(given, "seed", at_least=0)


def _drawn(given: Any) -> Draw:
    return given if callable(given) else lambda _: given


class SystemEnv(gymnasium.Env[Any, Any]):
    """A controller's problem for an agent: the reward is minus its cost and its penalties.

    An action holds each input, from -1 to 1 between its bounds, for the controller's `hold`. An
    observation is the state over its scale, the last action, the disturbances of the `preview`,
    and the share of the episode that has passed.

    Args:
        controller: It gives the system, the cost, the limits, and any inputs in force at first.
        steps: How many actions an episode has.
        disturbances: As `control_loop` takes them, or a function that draws them from a NumPy
            generator.
        start: The first state, or such a function; by default, that which the model holds.
        preview: For how many samples the disturbances are shown; by default, those of one step.
        batch: An episode's end is a real one, where the terminal cost falls.

    Attributes:
        action_names: What each entry of an action is. `observation_names` are an observation's.
    """

    def __init__(
        self,
        controller: Controller,
        steps: int,
        disturbances: Any = None,
        *,
        start: Any = None,
        preview: int | None = None,
        batch: bool = False,
    ) -> None:
        expected = "a Controller, which gives the cost and the limits"
        require_type(controller, Controller, "controller", expected)
        check_flag(batch, "batch")
        own, hold = copy.copy(controller), controller.hold
        first = _drawn(own.model.initial_state() if start is None else start)
        shown = hold if preview is None else preview
        self._adopt(Task(own, steps, hold, first, _drawn(disturbances), shown, batch))

    def _adopt(self, task: Task) -> None:
        self._task: Task = task
        self._episodes, self._over = Episodes(task, 1), True
        self.action_space = gymnasium.spaces.Box(-1, 1, task.span.shape)
        model = task.model
        shown = [f"{name}+{k}" for k in range(task.preview) for name in model.disturbance_names]
        self.action_names = tuple(model.input_names)
        self.observation_names = (*model.state_names, *model.input_names, *shown, "elapsed")
        shape = (len(self.observation_names),)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, shape)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=_seed(seed))
        self._episodes.restart(0, self.np_random)
        self._over = False
        return self._episodes.observations()[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._over:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        rewards, terminated, truncated, info = self._episodes.step([action], np.arange(1))
        self._over, ends = (
            bool(terminated[0] | truncated[0]),
            (bool(terminated[0]), bool(truncated[0])),
        )
        plain = {key: each[0].item() for key, each in info.items()}
        return self._episodes.observations()[0], float(rewards[0]), *ends, plain

    def vector(self, count: int) -> "VectorEnv":
        """This many episodes side by side."""
        return VectorEnv(self, count)

    def mpc_return(self, seed: int) -> float:
        """The score to beat: what the controller earns in this seed's episode, seeing as much."""
        task, episodes = self._task, Episodes(self._task, 1)
        episodes.restart(0, gymnasium.utils.seeding.np_random(_seed(seed))[0])
        task.controller.reset(episodes.inputs[0])
        total, length = 0.0, task.steps * task.hold
        for sample in range(0, length, task.hold):
            known = episodes.coming()[0]
            if task.batch:
                known = known[np.minimum(np.arange(length - sample), len(known) - 1)]
            situation = (
                episodes.states[0],
                task.forecast(known),
                sample,
                task.batch,
                f"sample {sample}",
            )
            inputs, _ = decide(task.controller, *situation)
            outcome = episodes.step([task.action(inputs)], np.arange(1))
            total += float(outcome.rewards[0])
            if outcome.terminated[0]:
                break
        return total


class PlantEnv(SystemEnv):
    """A bundled plant under its scenario's cost and limits. Rewards are in dollars.

    A step is one interval between solves. Episodes start at the cheapest steady state at a load of
    0.55.

    Args:
        scenario: One without changes under way, or its name or file.
        hours: The length of an episode.
        load: As `closed_loop` takes it; by default, a random profile for each episode.
        preview: As for a `SystemEnv`.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike = "paper",
        *,
        hours: float = 8.0,
        load: Load = None,
        preview: int | None = None,
    ) -> None:
        require_type(
            scenario, Scenario | str | os.PathLike, "scenario", "a Scenario, or its name or file"
        )
        plant = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        if len(plant.periods) > 1 or plant.unloadings:
            raise InputError(f"{plant.name} changes under way, which an environment cannot follow")

        def loads(random: np.random.Generator) -> Any:
            return voyage_loads(plant, load, hours=hours, seed=int(random.integers(2**31)))

        hold, controller = plant.samples_per_solve, EconomicMPC(plant, PhysicalModel.exact(plant))
        steps, steady = (
            -(-len(loads(np.random.default_rng(0))) // hold),
            steady_state(plant, _START_LOAD),
        )
        controller.reset(steady.inputs)
        shown = hold if preview is None else preview
        self._adopt(
            Task(controller, steps, hold, _drawn(steady.state), loads, shown, False, plant.sample_s)
        )


class VectorEnv(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """Episodes of one environment in the lanes of the kernel, on all cores.

    With a seed s, episode i is that of the single environment with the seed s + i. One that has
    ended starts again at its next step.
    """

    metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}

    def __init__(self, env: SystemEnv, count: int) -> None:
        require_type(env, SystemEnv, "env", "a SystemEnv or a PlantEnv")
        self.num_envs = count = as_integer(count, "the count of episodes")
        self._episodes: Episodes = Episodes(env._task, count)
        self.single_action_space = env.action_space
        self.single_observation_space = env.observation_space
        self.action_space = gymnasium.vector.utils.batch_space(env.action_space, count)
        self.observation_space = gymnasium.vector.utils.batch_space(env.observation_space, count)
        self._randoms: list[np.random.Generator] = []

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: Any = None
    ) -> tuple[Any, dict[str, Any]]:
        count = self.num_envs
        if seed is not None or not self._randoms:
            seeds: Any = [None] * count if seed is None else seed
            seeds = (
                as_integer(seeds, "seed", at_least=0) + np.arange(count)
                if np.ndim(seeds) == 0
                else seeds
            )
            if len(seeds) != count:
                raise InputError(f"give one seed, or {count}")
            self._randoms = [gymnasium.utils.seeding.np_random(_seed(each))[0] for each in seeds]
        for which, random in enumerate(self._randoms):
            self._episodes.restart(which, random)
        self._over = np.zeros(count, dtype=bool)
        return self._episodes.observations(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._randoms:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        moving = ~self._over
        rewards, (terminated, truncated) = np.zeros(len(moving)), np.zeros((2, len(moving)), bool)
        info: dict[str, Any] = {}
        if moving.any():
            outcome = self._episodes.step(actions, np.flatnonzero(moving))
            rewards[moving], terminated[moving], truncated[moving] = outcome[:3]
            for key, values in outcome.info.items():
                info[key], info[f"_{key}"] = np.zeros(len(moving), values.dtype), moving
                info[key][moving] = values
        for which in np.flatnonzero(self._over).tolist():
            self._episodes.restart(which, self._randoms[which])
        self._over = terminated | truncated
        return self._episodes.observations(), rewards, terminated, truncated, info


def _plants(num_envs: int = 1, **options: Any) -> VectorEnv:
    return PlantEnv(**options).vector(num_envs)


for _name in ("paper", "ship", "vessel"):
    gymnasium.register(
        f"pccopt/{_name}-v0", "pccopt.envs:PlantEnv",
        vector_entry_point="pccopt.envs:_plants", kwargs={"scenario": _name},
    )  # fmt: skip
