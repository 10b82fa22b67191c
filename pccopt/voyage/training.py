"""Training a hybrid model of the ship's plant. It needs the `train` extra."""

import tempfile
from pathlib import Path

from pccopt.errors import InputError
from pccopt.files import write_json
from pccopt.hybrid.training import train_networks
from pccopt.voyage.dataset import Dataset
from pccopt.voyage.hybrid_model import HybridModel, PlantCard
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.recipe import Recipe
from pccopt.voyage.scenario import Scenario

# In port no gas flows to wash an error out, so a correction there would pile up.
_PORT_LOAD = 0.1


def train(
    scenario: Scenario,
    data: Dataset,
    recipe: Recipe | None = None,
    *,
    seed: int = 0,
    origin: str = "",
    progress: bool = False,
) -> HybridModel:
    """Learn what the scenario's imperfect model misses of the data. `origin` goes on the card."""
    recipe = recipe or Recipe()
    if data.sample_s != scenario.sample_s:
        raise InputError(f"the data's sample is {data.sample_s:g} s, not {scenario.sample_s:g} s")
    physics, least_load = PhysicalModel.imperfect(scenario), _PORT_LOAD * recipe.fade_in_port
    data.columns(physics.state_names)
    split = tuple(part[data.conditions[part, -1] >= least_load] for part in data.split(seed))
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
        whole = PlantCard(**dict(card), plant=scenario.plant, physics=physics.parameters)
        write_json(folder / "card.json", whole.model_dump())
        return HybridModel(folder)
