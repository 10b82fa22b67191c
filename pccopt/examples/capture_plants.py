"""The two built-in CO2 capture plants of a ship, under economic MPC with an exact model."""

import functools

import numpy as np

from pccopt import EconomicMPC, PhysicalModel, Scenario, steady_state
from pccopt.examples.example import Example, Steps


def _example(name: str, description: str, source: str, decisions: int) -> Example:
    scenario = Scenario.load(name)
    moves, hold = scenario.capture_plant.horizon
    steady = steady_state(scenario, 0.55)
    _, *others = scenario.disturbances(np.array([[0.55]]), 0)[0].tolist()
    load = Steps(0.7, 0.3, 0.9, samples_between=2 * hold)
    return Example(
        description=description,
        source=source,
        kind="economic",
        model=None,
        system=PhysicalModel.exact(scenario),
        start=steady.state,
        first_inputs=tuple(map(float, steady.inputs)),
        settings={"moves": moves, "hold": hold},
        _disturbances=[load, *(Steps(each, each, each) for each in others)],
        _decisions=decisions,
        _noise=1e-4,  # 0.04 K
        _controller=functools.partial(EconomicMPC, scenario),
    )


def paper() -> Example:
    return _example(
        "paper",
        "Minimise the cost of fuel and of released CO2, as the engine's load jumps.",
        "The built-in scenario `paper`. The loads are ours.",
        decisions=20,
    )


def vessel() -> Example:
    return _example(
        "vessel",
        "Minimise the cost of a whole ship's capture plant, as the engine's load jumps.",
        "The built-in scenario `vessel`. The numbers are ours.",
        decisions=3,  # the linear terminal cost takes seconds to compute at each new load
    )
