"""Open-loop prediction errors on fresh data."""

import math

from pccopt.errors import InputError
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


def evaluate(
    scenario: Scenario, model: PhysicalModel, *, steps: int = 1800, seed: int = 0
) -> dict[str, float]:
    """Open-loop errors of the model, and of the imperfect model, on ten fresh episodes."""
    model.check_fits(scenario)
    data = fresh_data(scenario, steps=steps, seed=seed)
    imperfect = PhysicalModel.imperfect(scenario, elements=model.elements, points=model.points)
    errors = {}
    for prefix, each in (("", model), ("imperfect_", imperfect)):
        errors[f"{prefix}mse_x"], errors[f"{prefix}mse_z"] = data.errors(
            each, data.predicted_by(each)
        )
    for part in "xz":
        own, theirs = errors[f"mse_{part}"], errors[f"imperfect_mse_{part}"]
        errors[f"reduction_{part}"] = 1 - own / theirs if math.isfinite(theirs) else math.nan
    return errors
