"""Train the two networks that correct each sample of a model. It needs PyTorch."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, require_type
from pccopt.errors import InputError
from pccopt.estimation.physics import physics_of
from pccopt.estimation.records import Data, episodes_of
from pccopt.estimation.transitions import Transitions
from pccopt.hybrid.recipe import Training
from pccopt.hybrid.training import train_networks
from pccopt.system.model import DiscreteModel
from pccopt.system.system import System


def _transitions(model: DiscreteModel, data: Data) -> Transitions:
    episodes = episodes_of(model, data)
    names = tuple(dict.fromkeys(name for each in episodes for name in each.readings))
    if not names:
        raise InputError("the data have no column for any state of the model")
    found = Transitions(
        names,
        np.concatenate([each.columns(names) for each in episodes]),
        np.concatenate([each.conditions for each in episodes]),
        np.repeat(range(len(episodes)), [len(each.conditions) for each in episodes]),
        model.sample,
    )
    try:
        found.columns(model.state_names)
    except InputError as error:
        raise InputError(f"{error}; to learn from sensors alone, use `learn_terms`") from None
    return found


def train(
    scenario: System | Any,
    data: Data,
    recipe: Training | None = None,
    *,
    seed: int = 0,
    origin: str = "",
    progress: bool = False,
) -> Any:
    """Train the two networks of Zhang et al., which correct a model after each sample.

    The inference network predicts the algebraic states, and the residual network predicts the
    first-principles model's one-step error in the differential states. Training needs PyTorch, and
    a noise-free record of every state in every row. To learn from noisy sensors, use `learn_terms`.

    Args:
        scenario: The first-principles model: a `System`, or a `Scenario`, whose imperfect model is
            then used.
        data: A `Dataset`, or data in any other form that `fit_parameters` takes.
        recipe: A `Recipe`, which holds the networks' sizes and the optimiser's settings.
        seed: The seed of the data split, the initial weights and the order of the batches.
        origin: A description of the data, which is saved with the model.
        progress: Whether to show a progress bar.

    Returns:
        A `HybridModel` for a scenario, or a `HybridSystem` for a `System`.

    Raises:
        InputError: An argument is invalid, or the data lack a state.
        SolveError: The training diverged.
    """
    require_type(recipe, Training | None, "recipe", "a Recipe, such as Recipe.paper()")
    require_type(origin, str, "origin", "text")
    seed, physics = as_integer(seed, "seed", at_least=0), physics_of(scenario, "scenario")
    model, default_recipe = physics.for_correction()
    data, recipe = _transitions(model, data), recipe or default_recipe
    split, fading = physics.correction_range(data.conditions, data.split(seed), recipe)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / "trained"
        folder.mkdir()
        card = train_networks(
            model, data, split, recipe, folder,
            fading=fading, seed=seed, origin=origin, progress=progress,
        )  # fmt: skip
        return physics.with_correction(folder, card)
