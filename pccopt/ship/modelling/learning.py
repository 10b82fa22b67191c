"""What `learn_terms` and `train` need to know of a scenario."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.estimation.physics import Physics
from pccopt.files import write_json
from pccopt.hybrid.bundle import Card
from pccopt.hybrid.learnt import LearntTerms
from pccopt.ship.hybrid_model import HybridModel, PlantCard
from pccopt.ship.modelling.recipe import Recipe
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario

# In port no gas flows to wash an error out, so a correction there would pile up.
_PORT_LOAD = 0.1


class ScenarioPhysics(Physics):
    """A scenario's imperfect model, which becomes a `HybridModel`."""

    source: Scenario

    def for_terms(self) -> tuple[PhysicalModel, dict[str, Any], Mapping[str, Sequence[str]]]:
        learning = self.source.capture_plant.learning
        model = PhysicalModel.imperfect(self.source, elements=learning.fine_elements or 2)
        return model, model.parameters.model_dump(), learning.terms

    def with_terms(self, terms: LearntTerms) -> HybridModel:
        return HybridModel(terms)

    def for_correction(self) -> tuple[PhysicalModel, Recipe]:
        if not (plant := self.source.capture_plant).learning.corrects_states:
            raise InputError(
                f"{plant.name} does not support the paper's residual networks; use `learn_terms`"
            )
        return PhysicalModel.imperfect(self.source), Recipe()

    def correction_range(
        self, conditions: Array, split: tuple[Indices, ...], recipe: Any
    ) -> tuple[tuple[Indices, ...], dict[str, Any]]:
        least_load = _PORT_LOAD * recipe.fade_in_port
        split = tuple(part[conditions[part, -1] >= least_load] for part in split)
        if not all(map(len, split)):
            raise InputError(f"too few of the data have a load above {_PORT_LOAD}")
        return split, {"load_range": (least_load, 1.0), "load_fade": _PORT_LOAD / 3}

    def with_correction(self, folder: Path, card: Card) -> HybridModel:
        card = PlantCard(**dict(card), plant=self.source.plant, physics=self.source.imperfect_plant)
        write_json(folder / "card.json", card.model_dump())
        return HybridModel(folder)
