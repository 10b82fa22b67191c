"""Instances recorded on a voyage, and the benchmark of solvers on them."""

from typing import Any

import numpy as np

from pccopt.arguments import as_integer
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.steady import steady_state
from pccopt.ship.models import PhysicalModel, Simulator
from pccopt.ship.scenario import Scenario, require_scenario
from pccopt.simulation.benchmark import Pair, Records, compare_solvers

_INTERVALS_BETWEEN_RECORDS = 3


def record_instances(
    scenario: Scenario,
    model: PhysicalModel,
    *,
    moves: int,
    hold: int = 1,
    count: int = 5,
    seed: int = 0,
) -> list[Pair]:
    """Record optimal control problems along a simulated voyage, for benchmarking solvers.

    The engine load jumps between 0.3 and 0.9 every 7 to 30 samples. The voyage depends only on the
    seed, so every horizon and every model gets the same initial states.

    Args:
        scenario: The plant, its constraints and the prices.
        model: The prediction model of the recorded problems.
        moves: The number of control intervals in the prediction horizon.
        hold: The number of samples per control interval.
        count: The number of problem instances to record.
        seed: The seed of the random loads.

    Returns:
        The instances for `benchmark`, each with a warm and a cold start.

    Raises:
        InputError: An argument has the wrong type, or is out of range.
        SolveError: A solve on the voyage failed.
    """
    require_scenario(scenario)
    count = as_integer(count, "the count of instances", at_most=10_000)
    seed = as_integer(seed, "seed", at_least=0)
    random, every = np.random.default_rng(seed), scenario.samples_per_solve
    driver = EconomicMPC(
        scenario, PhysicalModel.exact(scenario), moves=5, hold=every, price_final_state=False
    )
    controller, simulator = (
        EconomicMPC(scenario, model, moves=moves, hold=hold),
        Simulator(scenario),
    )
    intervals = count * _INTERVALS_BETWEEN_RECORDS
    loads: list[float] = []
    while len(loads) < (intervals + 5) * every + controller.horizon_samples:
        loads += [random.uniform(0.3, 0.9)] * int(random.integers(7, 31))
    steady = steady_state(scenario, loads[0])
    state, instances = steady.state, []
    driver.reset(steady.inputs)
    for interval in range(1, intervals + 1):
        sample, recording = (interval - 1) * every, interval % _INTERVALS_BETWEEN_RECORDS == 0
        if recording:
            controller.reset(driver.memory["inputs"])
            controller.step(state, loads[sample:], sample)
        inputs = driver.step(state, loads[sample:], sample).inputs
        rows = scenario.rows(inputs, loads[sample : sample + every], sample)
        state = simulator.rollout(state, rows)[-1]
        if recording:
            warm = controller.problem(state, loads[sample + every :], sample + every)
            instances.append(Pair.of(warm))
    return instances


def compare_on_scenario(scenario: Scenario, *arguments: Any) -> Records:
    """`benchmark` on a scenario's true plant."""
    records = compare_solvers(Simulator(scenario), *arguments)
    for record in records if all(each.unit == "K" for each in scenario.limits.outputs) else ():
        record["violation_K"] = record.pop("violation")
    return records
