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
        render_mode: Gymnasium's keyword. Nothing is rendered, so any mode but None gives a warning.

    Attributes:
        action_names: What each entry of an action is. `observation_names` are an observation's.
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
        """Start an episode.

        Args:
            seed: The seed of the random number generator. None keeps the generator.
            options: There are none, so any entry gives a warning.

        Returns:
            The first observation, and an empty `info`.

        Raises:
            InputError: The seed is not a whole number of at least 0.
        """
        check_options(options)
        super().reset(seed=as_seed(seed))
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

    def render(self) -> None:
        """Warn that there is nothing to render."""
        warnings.warn(NO_RENDERING, stacklevel=2)

    def vector(self, count: int) -> VectorEnv:
        """This many episodes side by side."""
        return VectorEnv(self, count)

    def mpc_return(self, seed: int) -> float:
        """The score to beat: what the controller earns in this seed's episode, seeing as much."""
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
