"""Open-loop prediction errors on fresh data."""

import numpy as np

from pccopt.errors import InputError
from pccopt.hybrid.correction import spread
from pccopt.numerics.arrays import Array
from pccopt.voyage.dataset import Dataset
from pccopt.voyage.excitation import generate_data
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.scenario import Scenario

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
    if not 2 <= steps <= MAX_STEPS:
        raise InputError(f"steps must be from 2 to {MAX_STEPS}, not {steps}")
    return generate_data(
        scenario,
        steps * episodes,
        loads=loads,
        seed=_FRESH + seed,
        episode_samples=steps,
        integrator="idas",
    )


def predict(model: PhysicalModel, data: Dataset) -> Array:
    """Every row of the data, predicted from the first row of its episode. NaN after diverging."""
    predicted = data.columns(model.state_names)
    episodes = data.episode_rows()
    for length in {len(rows) for rows in episodes} - {1}:
        rows = np.array([rows for rows in episodes if len(rows) == length])
        parameters = model.dae_parameters(data.conditions[rows[:, :-1]])
        predicted[rows[:, 1:]] = model.sweep(predicted[rows[:, 0]], parameters)
    split = model.equations.dae.differential
    predicted[:, split:] = model.algebraic_states(predicted, data.conditions)
    return predicted


def mean_squared_errors(
    model: PhysicalModel, predicted: Array, data: Dataset, reference: Dataset | None = None
) -> tuple[float, float]:
    """Of the differential and the algebraic states, in standard deviations of `reference`.

    A state that never moves counts as no error. A diverged prediction gives infinity.
    """
    dae = model.equations.dae
    deviation = spread((reference or data).columns(model.state_names), dae.scale)
    error = (predicted - data.columns(model.state_names)) / np.where(
        deviation > 0, deviation, np.inf
    )
    squares = np.where(np.isfinite(error), error, np.inf) ** 2
    return float(squares[:, : dae.differential].mean()), float(
        squares[:, dae.differential :].mean()
    )


def evaluate(
    scenario: Scenario, model: PhysicalModel, *, steps: int = 1800, seed: int = 0
) -> dict[str, float]:
    """Open-loop errors of the model, and of the imperfect model, on ten fresh episodes."""
    model.check_fits(scenario)
    data = fresh_data(scenario, steps=steps, seed=seed)
    imperfect = PhysicalModel.imperfect(scenario, elements=model.elements, points=model.points)
    errors = {}
    for prefix, each in (("", model), ("imperfect_", imperfect)):
        errors[f"{prefix}mse_x"], errors[f"{prefix}mse_z"] = mean_squared_errors(
            each, predict(each, data), data
        )
    for part in "xz":
        errors[f"reduction_{part}"] = 1 - errors[f"mse_{part}"] / errors[f"imperfect_mse_{part}"]
    return errors
