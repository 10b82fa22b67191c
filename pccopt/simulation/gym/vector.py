"""The vector environment, which steps many episodes in one call of the compiled integrator."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode

from pccopt.arguments import as_integer, described
from pccopt.arrays import Mask
from pccopt.errors import InputError
from pccopt.settings import check_choice
from pccopt.simulation.gym.checks import (
    NO_RENDERING,
    as_reset_mask,
    as_seeds,
    as_step_limit,
    check_options,
)
from pccopt.simulation.gym.episodes import Episodes, Task


class VectorEnv(gymnasium.vector.VectorEnv[Any, Any, Any]):
    """A Gymnasium vector environment that simulates many episodes as one batch, on all cores.

    It behaves like Gymnasium's `SyncVectorEnv` of `count` copies of the environment. After a reset
    with the seed s, episode i equals the single environment's episode with the seed s + i.

    Args:
        env: The `SystemEnv` or `PlantEnv` to copy, without wrappers.
        count: The number of parallel episodes, which is Gymnasium's `num_envs`.
        max_episode_steps: The number of steps after which an episode is truncated, as by
            Gymnasium's `TimeLimit`.
        autoreset_mode: A Gymnasium `AutoresetMode`, or its value. By default, an episode that has
            ended starts again at its next step.

    Raises:
        InputError: An argument has a wrong type, or is out of range.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        count: int,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
    ) -> None:
        if not isinstance(task := getattr(env, "_task", None), Task):
            raise InputError(f"env must be a SystemEnv or a PlantEnv, not {described(env)}")
        self.num_envs = count = as_integer(count, "the count of episodes")
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice(autoreset_mode, [mode.value for mode in AutoresetMode], "autoreset_mode")
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = env.render_mode
        self._step_limit = as_step_limit(max_episode_steps)
        self._episodes: Episodes = Episodes(task, count)
        self.single_action_space = env.action_space
        self.single_observation_space = env.observation_space
        self.action_space = gymnasium.vector.utils.batch_space(env.action_space, count)
        self.observation_space = gymnasium.vector.utils.batch_space(env.observation_space, count)
        self._generators = [seeding.np_random() for _ in range(count)]  # each with its seed
        self._started, self._over = False, np.zeros(count, dtype=bool)

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """The random number generator of each episode."""
        return tuple(generator for generator, _ in self._generators)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each episode's generator."""
        return tuple(seed for _, seed in self._generators)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start all episodes again, or those that a mask marks.

        Args:
            seed: One for each episode, or s for s, s + 1 and so on. None keeps a generator.
            options: `reset_mask` is a boolean array with shape (count,). Any other entry gives a
                warning.

        Returns:
            The observations of all episodes, and an empty `info`.

        Raises:
            InputError: A seed or the mask is wrong. No episode has then changed.
            ResetNeeded: The first reset leaves an episode out.
        """
        seeds = as_seeds(seed, self.num_envs)
        check_options(options, "reset_mask")
        chosen = np.ones(self.num_envs, dtype=bool)
        if options and "reset_mask" in options:
            chosen = as_reset_mask(options["reset_mask"], self.num_envs)
        if not (self._started or chosen.all()):
            raise gymnasium.error.ResetNeeded("the first reset must start every episode")
        for which in np.flatnonzero(chosen).tolist():
            if seeds[which] is not None:
                self._generators[which] = seeding.np_random(seeds[which])
        self._restart(chosen)
        self._started = True
        return self._episodes.observations(), {}

    def _restart(self, chosen: Mask) -> None:
        for which in np.flatnonzero(chosen).tolist():
            self._episodes.restart(which, self._generators[which][0])
        self._over = self._over & ~chosen

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Advance every episode by one step.

        Args:
            actions: With shape (count, inputs).

        Returns:
            The observations, rewards, terminations, truncations and `info`, as Gymnasium batches
            them.

        Raises:
            InputError: An action is not finite, or the shape is wrong.
            ResetNeeded: No episode has begun, or one has ended and autoreset is disabled.
        """
        mode, moving = self.autoreset_mode, ~self._over
        if not self._started:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        if mode is AutoresetMode.DISABLED and not moving.all():
            raise gymnasium.error.ResetNeeded(
                f"episode {moving.argmin()} has ended; call reset with a reset_mask"
            )
        rewards, (terminated, truncated) = np.zeros(len(moving)), np.zeros((2, len(moving)), bool)
        values: dict[str, Any] = {}
        if moving.any():
            outcome = self._episodes.step(actions, np.flatnonzero(moving))
            rewards[moving], terminated[moving], truncated[moving] = outcome[:3]
            truncated |= moving & (self._episodes.taken >= self._step_limit)
            for key, each in outcome.info.items():
                values[key] = np.zeros(len(moving), each.dtype)
                values[key][moving] = each
        self._restart(~moving)
        self._over = ended = terminated | truncated
        if mode is AutoresetMode.SAME_STEP and ended.any():
            info = _batched_info(values, ~ended) | self._final_info(values, ended)
            self._restart(ended)
        else:
            info = _batched_info(values, moving)
        return self._episodes.observations(), rewards, terminated, truncated, info

    def _final_info(self, values: dict[str, Any], ended: Mask) -> dict[str, Any]:
        """The final observations and info, which a same-step autoreset would otherwise lose."""
        observations, last = self._episodes.observations(), np.full(self.num_envs, None)
        for which in np.flatnonzero(ended):
            last[which] = observations[which]
        final = {"final_obs": last, "final_info": _batched_info(values, ended)}
        return final | {f"_{key}": ended.copy() for key in final}

    def render(self) -> Any:
        """Warn that there is nothing to render, and return None for each episode."""
        warnings.warn(NO_RENDERING, stacklevel=2)
        return (None,) * self.num_envs


def _batched_info(values: dict[str, Any], present: Mask) -> dict[str, Any]:
    """Gymnasium pairs each key with a mask `_key` of the episodes that have it."""
    info = {}
    for key, each in values.items() if present.any() else ():
        info[key], info[f"_{key}"] = np.where(present, each, np.zeros_like(each)), present.copy()
    return info
