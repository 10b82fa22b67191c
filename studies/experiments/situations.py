"""The situations that an example's controller meets in closed loop."""

from typing import Any

import numpy as np

import pccopt
from studies.experiments.replay import Outcome, Situation

SMALL_STATES = 10
STATE_NOISE = 1e-3  # as a share of each state; a tenth of this on the ship's plants
SHIP_PLANTS = ("paper", "vessel")


def small_examples(only: str | None = None) -> dict[str, Any]:
    """The examples of up to 10 states that the rivals and release 2 can pose, at 20 intervals."""
    names = [name for name in pccopt.examples.names() if name not in SHIP_PLANTS]
    names = [only] if only else names
    loaded = {name: pccopt.examples.load(name) for name in names}
    return {
        name: pccopt.examples.load(name, moves=20)
        for name, example in loaded.items()
        if len(example.system.differential_names) <= SMALL_STATES
        and not (example.estimation or example.problem().features)
    }


def record(example: Any, count: int) -> list[Situation]:
    """Consecutive steps, of which `count` are warm. Disturbances jump without notice.

    The loop starts again where the example's own loop does, as at the end of a batch.
    """
    controller, random = example.controller(), np.random.default_rng(0)
    hold, situations = controller.hold, list[Situation]()
    on_ship = example.name in SHIP_PLANTS
    run_length = count if on_ship else max(e.warm.sample for e in example.instances(count)) // hold
    rows = example.forecast((run_length + 1) * hold)
    noise = STATE_NOISE / (10 if on_ship else 1)
    while count:
        state, inputs = example.start, np.array(example.first_inputs)
        controller.reset(inputs)
        for sample in range(0, (min(run_length, count) + 1) * hold, hold):
            situations.append(Situation(state, rows[sample : sample + 1], sample, inputs))
            inputs = controller.step(*situations[-1][:3]).inputs
            conditions = np.column_stack([np.tile(inputs, (hold, 1)), rows[sample : sample + hold]])
            disturbed = state * (1 + noise * random.normal(size=len(state)))
            state = example.system.simulate(disturbed, conditions)[-1]
        count -= min(run_length, count)
    return situations


def problems(example: Any, situations: list[Situation], start: str) -> list[pccopt.Problem]:
    """The problem behind each outcome of `replay`."""
    controller, found = example.controller(), []
    for state, forecast, sample, inputs in situations:
        if start == "cold" or not sample:
            controller.reset(inputs)
        if sample:
            found.append(controller.problem(state, forecast, sample))
        if start != "cold":
            controller.step(state, forecast, sample)
    return found


def scored(problem: pccopt.Problem, outcome: Outcome) -> dict[str, Any]:
    """A solve's record, with its plan's objective and penalty on our model, unless it failed."""
    figures = outcome._asdict() | dict.fromkeys(("moves", "objective", "penalty"))
    if not outcome.solved:
        return figures
    score = problem.evaluate(problem.clip(np.array(outcome.moves)))
    return figures | {"objective": float(score.objective), "penalty": float(score.penalty)}
