"""The hybrid model of the ship's plant, and the bundles that ship with pccopt."""

import math
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.errors import InputError, nearest, suggest
from pccopt.files import PathLike, as_path
from pccopt.hybrid.bundle import OTHER_OWNER, Bundle, Card, read_card
from pccopt.hybrid.learnt import LearntTerms, TermsCard
from pccopt.hybrid.model import Hybrid
from pccopt.plant.parameters import PlantParameters
from pccopt.ship.flowsheets.registry import BUNDLED
from pccopt.ship.models import PhysicalModel
from pccopt.ship.scenario import Scenario

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the bundles inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


class PlantCard(Card):
    """Adds the parameters of the true plant, and of the model that the networks correct."""

    plant: PlantParameters
    physics: PlantParameters


def _parameters(card: TermsCard, folder: Any) -> Any:
    kind: Any
    for kind in BUNDLED:
        if card.physics and card.physics.keys() <= kind.model_fields.keys():
            return kind(**card.physics)
    raise InputError(f"{folder} {OTHER_OWNER}")


class HybridModel(Hybrid, PhysicalModel):
    """A hybrid model of the capture plant: the imperfect first-principles model with networks.

    The neural networks are either unknown terms inside the equations, learnt from a sensor log, or
    the paper's inference and residual networks. Use it wherever a `PhysicalModel` is accepted. Get
    it from `load`, `learn_terms` or `train`.

    Args:
        folder: The folder of a saved hybrid model (a model bundle).

    Attributes:
        card: The model card: how the networks were trained, and their errors.
            docs/reference/formats.md lists its keys.

    Raises:
        InputError: The folder holds no hybrid model of a built-in plant, or its files are damaged.
    """

    def __init__(self, folder: Path | LearntTerms) -> None:
        if isinstance(folder, LearntTerms):
            self.name, card = "trained", folder.card
        else:
            folder = as_path(folder, "folder")
            self.name, card = folder.name, read_card(folder, PlantCard, terms=TermsCard)
        if isinstance(card, TermsCard):
            super().__init__(_parameters(card, folder), sample_s=card.sample)
            self._attach(
                folder if isinstance(folder, LearntTerms) else LearntTerms.read(folder, card)
            )
        else:
            grid = {"elements": card.elements, "points": card.points}
            super().__init__(card.physics, sample_s=card.sample_s, **grid)
            self._attach(Bundle(folder, card, self))
        self._trained_on = self.parameters

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load a built-in hybrid model, or a saved one.

        Args:
            source: `"paper"`, `"paper-small"`, `"ship"`, `"vessel"`, `"worn"`, or the folder of a
                saved model.

        Returns:
            The model.

        Raises:
            InputError: There is no such model, or its files are damaged.

        Example:
            >>> model = pccopt.HybridModel.load("paper-small")
            >>> model.sample_s
            40.0
        """
        shipped = sorted(card.parent.name for card in SHIPPED.glob("*/card.json"))
        as_path(source, "source")
        if source in shipped:
            return cls(SHIPPED / source)
        if not Path(source).is_dir():
            raise InputError(
                f"no model {str(source)!r} and no such folder; {suggest(str(source), shipped)}"
            )
        return cls(Path(source))

    def check_fits(self, scenario: Scenario) -> None:
        if scenario.conditions != self.equations.conditions:
            raise InputError(f"the hybrid model {self.name!r} belongs to another flowsheet")
        # What was learnt from sensors knows nothing of the true plant but its readings.
        tables = [("imperfect", self._trained_on, scenario.imperfect_plant)]
        if isinstance(self.card, PlantCard):
            tables.insert(0, ("plant", self.card.plant, scenario.plant))
        for table, ours, theirs in tables:
            for key, trained in ours:
                given = getattr(theirs, key)
                close = isinstance(given, float) and math.isclose(given, trained)
                if not (given == trained or close or key == "tank_start_t"):
                    raise InputError(
                        f"the hybrid model {self.name!r} belongs to another plant: {table}.{key} "
                        f"is {trained} there and {given} in the scenario; train one with `pccopt "
                        "train`, or use the exact or imperfect model"
                    )
        super().check_fits(scenario)

    def describe(self, scenario: Scenario) -> str:
        return f"hybrid {self.name} ({self._networks.mark})"

    def algebraic_states(self, states: ArrayLike, conditions: ArrayLike) -> Array:
        if not isinstance(self._networks, Bundle):
            return super().algebraic_states(states, conditions)
        return self._networks.correction.infer(*self._for_inference(states, conditions))


def load_model(source: PathLike, scenario: Scenario) -> PhysicalModel:
    """`hybrid` (the scenario's bundle), `imperfect`, `exact`, or a bundle's name or folder."""
    if source == "exact":
        return PhysicalModel.exact(scenario)
    if source == "imperfect":
        return PhysicalModel.imperfect(scenario)
    if source == "hybrid":
        source = scenario.bundle or scenario.capture_plant.learning.bundle
        if not source:
            raise InputError(
                f"{scenario.name} has no bundle (a trained hybrid model); use the exact or the "
                "imperfect model"
            )
    near = nearest(str(source), ("hybrid", "exact", "imperfect"))
    if near not in (None, source) and not Path(source).is_dir() and not (SHIPPED / source).is_dir():
        raise InputError(f"no model {str(source)!r} and no such folder; did you mean {near!r}?")
    model = HybridModel.load(source)
    model.check_fits(scenario)
    return model
