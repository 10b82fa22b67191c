"""Environments that run one episode at a time."""

import copy
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from pccopt.arguments import require_type
from pccopt.control.controller import Controller
from pccopt.control.policy import decide
from pccopt.files import check_flag
from pccopt.simulation.gym.checks import NO_RENDERING, as_render_mode, as_seed, check_options
from pccopt.simulation.gym.episodes import Episodes, Sampler, Task
from pccopt.simulation.gym.vector import VectorEnv

_LARGEST = float(np.finfo(np.float32).max)


def as_sampler(given: Any) -> Sampler:
    return given if callable(given) else lambda _: given


class SystemEnv(gymnasium.Env[Any, Any]):
    """A Gymnasium environment for reinforcement learning, built from a controller's problem.

    The reward is the negative of the controller's cost and penalties. An action has an entry for
    each input, where -1 is its lower bound and 1 is its upper bound. It is applied for one control
    interval. An observation holds the scaled state, the last action, the previewed disturbances,
    and the fraction of the episode that has passed. See docs/how-to/environments.md.

    Args:
        controller: The controller that defines the system, the cost, the constraints and the inputs
            at the start of an episode.
        steps: The number of actions in an episode.
        disturbances: The disturbances, as `control_loop` takes them, or a function that takes a
            NumPy random generator and returns them.
        start: The initial state, or a function that draws it in the same way. The default is the
            initial state of the model.
        preview: The number of samples of the disturbances that an observation shows. The default is
            one control interval.
        batch: Whether an episode is a batch process. Its last step then terminates the episode
            instead of truncating it, and includes the terminal cost.
        render_mode: Gymnasium's keyword. Nothing is rendered, so any value but None gives a
            warning.

    Attributes:
        action_names: The name of each entry of an action.
        observation_names: The name of each entry of an observation.

    Raises:
        InputError: An argument is invalid, or an input lacks a lower or an upper bound.

    Example:
        >>> from pccopt.envs import SystemEnv
        >>> controller = pccopt.examples.load("van-der-pol").controller()
        >>> env = SystemEnv(controller, 20, {"set_point": 0.0})
        >>> env.observation_names
        ('position', 'velocity', 'force', 'set_point+0', 'elapsed')
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.5])
        >>> round(reward, 2), terminated
        (-1.19, False)
    """

    metadata = {"render_modes": []}

    def __init__(
        self,
        controller: Controller,
        steps: int,
        disturbances: Any = None,
        *,
        start: Any = None,
        preview: int | None = None,
        batch: bool = False,
        render_mode: str | None = None,
    ) -> None:
        expected = "a Controller, which gives the cost and the constraints"
        require_type(controller, Controller, "controller", expected)
        check_flag(batch, "batch")
        self.render_mode = as_render_mode(render_mode)
        own, hold = copy.copy(controller), controller.hold
        first = as_sampler(own.model.initial_state() if start is None else start)
        shown = hold if preview is None else preview
        self._adopt(Task(own, steps, hold, first, as_sampler(disturbances), shown, batch))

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
        """Start a new episode.

        Args:
            seed: The seed of the random number generator. None keeps the current generator.
            options: Gymnasium's keyword. There are no options, so any entry gives a warning.

        Returns:
            The first observation, and an empty `info` dict.

        Raises:
            InputError: The seed is not a whole number of at least 0.
        """
        check_options(options)
        super().reset(seed=as_seed(seed))
        self._episodes.restart(0, self.np_random)
        self._over = False
        return self._episodes.observations()[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action for one control interval.

        If the simulation fails, the episode terminates and is charged for its remaining samples.

        Args:
            action: A number from -1 to 1 for each input, with shape (inputs,). It is clipped to
                that range and to the input rate constraints.

        Returns:
            Gymnasium's tuple `(observation, reward, terminated, truncated, info)`. In `info`,
            `violation` is the largest constraint violation during the step, and `failed` tells
            whether the simulation failed.

        Raises:
            InputError: The action is not one finite number for each input.
            ResetNeeded: No episode has been started, or the episode has ended.
        """
        if self._over:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        rewards, terminated, truncated, info = self._episodes.step([action], np.arange(1))
        self._over, ends = (
            bool(terminated[0] | truncated[0]),
            (bool(terminated[0]), bool(truncated[0])),
        )
        plain = {key: each[0].item() for key, each in info.items()}
        return self._episodes.observations()[0], float(rewards[0]), *ends, plain

    def render(self) -> None:
        """Warn that there is nothing to render."""
        warnings.warn(NO_RENDERING, stacklevel=2)

    def vector(self, count: int) -> VectorEnv:
        """Make a vector environment that simulates several episodes as one batch.

        Args:
            count: The number of parallel episodes.

        Returns:
            The vector environment.

        Raises:
            InputError: `count` is not a positive whole number.
        """
        return VectorEnv(self, count)

    def mpc_return(self, seed: int) -> float:
        """Run the MPC controller for one episode, as a baseline for an agent.

        The controller sees the same preview of the disturbances as an agent. The environment's
        current episode is not affected.

        Args:
            seed: The seed of the episode, as for `reset`.

        Returns:
            The episode's return, which is the sum of its rewards.

        Raises:
            InputError: The seed is not a whole number of at least 0.
        """
        task, episodes = self._task, Episodes(self._task, 1)
        episodes.restart(0, seeding.np_random(as_seed(seed))[0])
        task.controller.reset(episodes.inputs[0])
        total, length = 0.0, task.steps * task.hold
        for sample in range(0, length, task.hold):
            known = episodes.coming()[0]
            if task.batch:
                known = known[np.minimum(np.arange(length - sample), len(known) - 1)]
            situation = (episodes.states[0], task.forecast(known), sample, f"sample {sample}")
            inputs = decide(task.controller, *situation, last=task.batch).inputs
            outcome = episodes.step([task.action(inputs)], np.arange(1))
            total += float(outcome.rewards[0])
            if outcome.terminated[0]:
                break
        return total
