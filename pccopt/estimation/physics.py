"""The physics that `learn_terms` and `train` start from: a `System`, or an adapter's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pccopt.adapters import adapter_for
from pccopt.arrays import Array, Indices
from pccopt.errors import InputError
from pccopt.files import write_json
from pccopt.hybrid.bundle import Card
from pccopt.hybrid.learnt import LearntTerms
from pccopt.hybrid.model import Hybrid, HybridSystem, SystemCard
from pccopt.hybrid.recipe import Training
from pccopt.system.model import DiscreteModel
from pccopt.system.system import System


class Physics:
    """How networks are added to a `System`. An application overrides this for its own models."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def for_terms(self) -> tuple[DiscreteModel, dict[str, Any], Mapping[str, Sequence[str]]]:
        """The model to learn terms in, its parameters for the card, and the default terms."""
        return self.source, self.source.parameters, {}

    def with_terms(self, terms: LearntTerms) -> Hybrid:
        return HybridSystem(self.source, terms)

    def for_correction(self) -> tuple[DiscreteModel, Training]:
        """The model to correct, and the default recipe."""
        return self.source, Training()

    def correction_range(
        self, conditions: Array, split: tuple[Indices, ...], recipe: Training
    ) -> tuple[tuple[Indices, ...], dict[str, Any]]:
        """The rows of each part of the split to train on, and the fade for the `Scaling`."""
        return split, {"load_range": None}

    def with_correction(self, folder: Path, card: Card) -> Hybrid:
        """Complete the card of the networks in the folder, and load them."""
        card = SystemCard(
            **card.model_dump(exclude={"format"}),
            state_names=list(self.source.state_names),
            condition_names=list(self.source.equations.parsed.conditions),
            physics=self.source.parameters,
        )
        write_json(folder / "card.json", card.model_dump())
        return HybridSystem.load(folder, self.source)


def physics_of(source: object, argument: str) -> Physics:
    """Of a system, or of an application's own kind of source. `argument` is its name in errors."""
    if adapter := adapter_for(source, "physics"):
        return adapter(source)
    if not isinstance(source, System) or isinstance(source, Hybrid):
        raise InputError(f"{argument} must be a Scenario, or a System that has no networks yet")
    return Physics(source)
