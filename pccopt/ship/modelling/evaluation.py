"""Open-loop prediction errors on fresh data."""

import math

import numpy as np

from pccopt.arguments import as_integer
from pccopt.arrays import Array
from pccopt.hybrid.correction import standard_deviation
from pccopt.ship.modelling.dataset import Dataset
from pccopt.ship.modelling.excitation import generate_data
from pccopt.ship.models import PhysicalModel, Simulator, require_model
from pccopt.ship.scenario import Scenario, require_scenario
from pccopt.ship.sensors import Sensors

# Keeps the test data apart from training data of the same seed.
_FRESH = 1 << 40
MAX_STEPS = 100_000


def fresh_data(
    scenario: Scenario,
    *,
    steps: int = 1800,
    episodes: int = 10,
    loads: str = "mixed",
    seed: int = 0,
) -> Dataset:
    """Test episodes under the paper's excitation, simulated by IDAS."""
    steps = as_integer(steps, "steps", at_least=2, at_most=MAX_STEPS)
    return generate_data(
        scenario,
        steps * episodes,
        loads=loads,
        seed=_FRESH + seed,
        episode_samples=steps,
        integrator="idas",
    )


def _sensor_error(model: PhysicalModel, predicted: Array, data: Dataset, plant: Simulator) -> float:
    """Each sensor's error is in standard deviations of its true values."""
    names = [name for name, _ in Sensors().noises(plant)]
    true, own = (
        np.transpose(list(each.columns(names, states, data.conditions).values()))
        for each, states in ((plant, data.states), (model, predicted))
    )
    deviation = standard_deviation(true, np.abs(true).max(axis=0))
    error = (own - true) / np.where(deviation > 0, deviation, np.inf)
    return float(np.mean(np.where(np.isfinite(error), error, np.inf) ** 2))


def evaluate(
    scenario: Scenario, model: PhysicalModel, *, steps: int | None = None, seed: int = 0
) -> dict[str, float]:
    """Compare a model's open-loop prediction error with the imperfect model's, on new test data.

    The test data are ten newly simulated episodes of the true plant.

    Args:
        scenario: The true plant, and the imperfect model of it.
        model: The model to evaluate.
        steps: The number of samples in an episode. By default 1800, or 240 on `vessel`.
        seed: The seed of the episodes.

    Returns:
        The normalised mean squared errors `mse_x`, `mse_z` and `mse_sensors`, of the differential
        states, the algebraic states and the noise-free values of the default sensors. The imperfect
        model's errors have the prefix `imperfect_`. `reduction_x`, `reduction_z` and
        `reduction_sensors` are the fractions of those errors that the model removes.

    Raises:
        InputError: An argument has the wrong type or range, or the model does not fit the scenario.
        SolveError: The plant could not be simulated.
    """
    require_scenario(scenario)
    require_model(model, scenario)
    seed = as_integer(seed, "seed", at_least=0)
    learning = scenario.capture_plant.learning
    steps = learning.evaluation_steps if steps is None else steps
    data, plant = fresh_data(scenario, steps=steps, seed=seed), Simulator(scenario)
    if learning.fine_elements:
        model = model.with_elements(max(model.elements, learning.fine_elements))
    imperfect = PhysicalModel.imperfect(scenario, elements=model.elements, points=model.points)
    errors = {}
    for prefix, each in (("", model), ("imperfect_", imperfect)):
        predicted = data.predicted_by(each)
        errors[f"{prefix}mse_x"], errors[f"{prefix}mse_z"] = data.errors(each, predicted)
        errors[f"{prefix}mse_sensors"] = _sensor_error(each, predicted, data, plant)
    for part in ("x", "z", "sensors"):
        own, theirs = errors[f"mse_{part}"], errors[f"imperfect_mse_{part}"]
        errors[f"reduction_{part}"] = 1 - own / theirs if 0 < theirs < math.inf else math.nan
    return errors
