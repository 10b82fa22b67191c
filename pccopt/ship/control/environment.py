"""A capture plant as a Gymnasium environment."""

import os
from typing import Any

import numpy as np

from pccopt.arguments import require_type
from pccopt.errors import InputError
from pccopt.files import PathLike
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.steady import steady_state
from pccopt.ship.loads import Load, voyage_loads
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario
from pccopt.simulation.gym.checks import as_render_mode
from pccopt.simulation.gym.episodes import Task
from pccopt.simulation.gym.single import SystemEnv, as_sampler

_START_LOAD = 0.55


class PlantEnv(SystemEnv):
    """A Gymnasium environment for a ship's capture plant, with rewards in dollars.

    The cost and the constraints are the scenario's. One step lasts for the scenario's
    `samples_per_solve` samples. Each episode starts at the economic steady-state optimum for a load
    of 0.55.

    Args:
        scenario: A `Scenario`, or its name or file. It must have no changes during the voyage.
        hours: The length of an episode, in h.
        load: The engine load, as for `closed_loop`. By default, each episode has its own random
            load.
        preview: The number of samples of the load forecast in each observation. By default, those
            of one step.
        render_mode: The render mode, as for a `SystemEnv`.

    Raises:
        InputError: An argument has the wrong type or range, or the scenario has changes during the
            voyage.
        SolveError: The initial steady state was not found.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike = "paper",
        *,
        hours: float = 8.0,
        load: Load = None,
        preview: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = as_render_mode(render_mode)
        require_type(
            scenario, Scenario | str | os.PathLike, "scenario", "a Scenario, or its name or file"
        )
        plant = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        if len(plant.periods) > 1 or plant.unloadings:
            raise InputError(
                f"{plant.name} has changes during the voyage, which an environment cannot follow; "
                "remove its `changes`"
            )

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
            Task(
                controller,
                steps,
                hold,
                as_sampler(steady.state),
                loads,
                shown,
                False,
                plant.sample_s,
            )
        )
