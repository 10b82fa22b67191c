"""Training the paper's two networks, on its plant or on a user's system. It needs PyTorch."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, require_type
from pccopt.errors import InputError
from pccopt.estimation.records import Data, episodes_of
from pccopt.files import write_json
from pccopt.hybrid.model import Hybrid, HybridSystem, SystemCard
from pccopt.hybrid.training import train_networks
from pccopt.ship.hybrid_model import HybridModel, PlantCard
from pccopt.ship.modelling.dataset import Dataset
from pccopt.ship.modelling.recipe import Recipe
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario, VesselScenario
from pccopt.system.model import DiscreteModel
from pccopt.system.system import System

# In port no gas flows to wash an error out, so a correction there would pile up.
_PORT_LOAD = 0.1


class _SystemData(Dataset):
    def __post_init__(self) -> None:
        """Its conditions are a system's, which has checked them."""


def _as_dataset(model: DiscreteModel, data: Data) -> Dataset:
    episodes = episodes_of(model, data)
    names = tuple(dict.fromkeys(name for each in episodes for name in each.readings))
    if not names:
        raise InputError("the data hold no state")
    return _SystemData(
        names,
        np.concatenate([np.column_stack([each.column(n) for n in names]) for each in episodes]),
        np.concatenate([each.conditions for each in episodes]),
        np.repeat(range(len(episodes)), [len(each.conditions) for each in episodes]),
        model.sample,
    )


def _physics(given: Scenario | System) -> DiscreteModel:
    if isinstance(given, VesselScenario):
        raise InputError("vessel has no correction of whole states; use `learn_terms`")
    if isinstance(given, Scenario):
        return PhysicalModel.imperfect(given)
    if not isinstance(given, System) or isinstance(given, Hybrid):
        raise InputError("scenario must be a Scenario, or a System that has no networks yet")
    return given


def train(
    scenario: Scenario | System,
    data: Data,
    recipe: Recipe | None = None,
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
        recipe: The networks' sizes and the optimiser's settings.
        seed: Of the split of the data, the first weights and the batches.
        origin: Words on the data, for the card.
        progress: Show a bar.

    Returns:
        A `HybridModel`, or for a system a `HybridSystem`.

    Raises:
        InputError: An argument cannot be used, or the data lack a state.
    """
    require_type(recipe, Recipe | None, "recipe", "a Recipe, such as Recipe.paper()")
    require_type(origin, str, "origin", "text")
    seed = as_integer(seed, "seed", at_least=0)
    recipe, physics = recipe or Recipe(), _physics(scenario)
    data = _as_dataset(physics, data)
    try:
        data.columns(physics.state_names)
    except InputError as error:
        raise InputError(f"{error}; to learn from sensors alone, use `learn_terms`") from None
    split, fading = data.split(seed), dict[str, Any](load_range=None)
    if isinstance(scenario, Scenario):
        least_load = _PORT_LOAD * recipe.fade_in_port
        split = tuple(part[data.conditions[part, -1] >= least_load] for part in split)
        if not all(map(len, split)):
            raise InputError(f"too few of the data have a load above {_PORT_LOAD}")
        fading = {"load_range": (least_load, 1.0), "load_fade": _PORT_LOAD / 3}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / "trained"
        folder.mkdir()
        card = train_networks(
            physics, data, split, recipe, folder,
            fading=fading, seed=seed, origin=origin, progress=progress,
        )  # fmt: skip
        if isinstance(scenario, Scenario):
            card = PlantCard(**dict(card), plant=scenario.plant, physics=scenario.imperfect_plant)
            write_json(folder / "card.json", card.model_dump())
            return HybridModel(folder)
        card = SystemCard(
            **card.model_dump(exclude={"format"}),
            state_names=list(scenario.state_names),
            condition_names=list(scenario.equations.reading.conditions),
            physics=scenario.parameters,
        )
        write_json(folder / "card.json", card.model_dump())
        return HybridSystem.load(folder, scenario)
