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
        raise InputError("the data hold no state")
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
    """Train the paper's two networks, which correct each sample of the physics. It needs PyTorch.

    They need every state in every row, without noise. For sensors, use `learn_terms`.

    Args:
        scenario: A scenario, whose imperfect model is then the physics, or a `System`.
        data: A `Dataset`, or anything else that `fit_parameters` takes.
        recipe: A `Recipe`: the networks' sizes and the optimiser's settings.
        seed: Of the split of the data, the initial weights and the batches.
        origin: A description of the data, for the card.
        progress: Show a bar.

    Returns:
        A `HybridModel`, or for a system a `HybridSystem`.

    Raises:
        InputError: An argument cannot be used, or the data lack a state.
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
