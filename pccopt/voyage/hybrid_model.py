"""The hybrid model of the ship's plant, and the bundles that ship with pccopt."""

import math
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.errors import InputError, suggest
from pccopt.files import PathLike
from pccopt.hybrid.bundle import NETWORK_FILES, Bundle, Card, fixed_point, read_card
from pccopt.hybrid.correction import NetworkCorrection
from pccopt.numerics.arrays import Array
from pccopt.plant.parameters import PlantParameters
from pccopt.voyage.models import PhysicalModel
from pccopt.voyage.scenario import Scenario

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the bundles inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


class PlantCard(Card):
    """Adds the true plant, and the physics that the networks correct."""

    plant: PlantParameters
    physics: PlantParameters


class HybridModel(PhysicalModel):
    """The imperfect physics plus the two networks that correct it."""

    correction: NetworkCorrection

    def __init__(self, folder: Path) -> None:
        self.card = card = read_card(folder, PlantCard)
        super().__init__(
            card.physics, sample_s=card.sample_s, elements=card.elements, points=card.points
        )
        self.name, self._bundle = folder.name, Bundle(folder, card, self)
        self.correction = self._bundle.correction

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load a shipped bundle by name (`paper`, `paper-small`, `ship`), or a folder."""
        shipped = sorted(card.parent.name for card in SHIPPED.glob("*/card.json"))
        if source in shipped:
            return cls(SHIPPED / source)
        if not Path(source).is_dir():
            raise InputError(
                f"no model {str(source)!r} and no such folder; {suggest(str(source), shipped)}"
            )
        return cls(Path(source))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the bundle: two ONNX files and their card."""
        self._bundle.save(Path(folder), overwrite)

    def check_fits(self, scenario: Scenario) -> None:
        if scenario.conditions is not self.equations.conditions:
            raise InputError(f"the bundle {self.name!r} belongs to another flowsheet")
        for table, ours, theirs in (
            ("plant", self.card.plant, scenario.plant),
            ("imperfect", self.card.physics, scenario.imperfect_plant),
        ):
            for key, trained in ours:
                given = getattr(theirs, key)
                if given != trained and (
                    isinstance(given, str) or not math.isclose(given, trained)
                ):
                    raise InputError(
                        f"the bundle {self.name!r} belongs to another plant: {table}.{key} is "
                        f"{trained} there and {given} in the scenario; train one with "
                        "`pccopt train`, or use the exact or imperfect model"
                    )
        super().check_fits(scenario)

    def describe(self, scenario: Scenario) -> str:
        return f"hybrid {self.name} ({self.card.sha256[NETWORK_FILES[1]][:8]})"

    def check_range(self, state: Array) -> bool:
        return self._bundle.check_range(state)

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """A fixed point of the corrected step, by Newton's method from that of the physics."""
        state = super().steady_state(conditions, near=near)
        return fixed_point(self, state, self.dae_parameters(self.checked_conditions(conditions)))

    def simulate(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        raise InputError("IDAS cannot integrate networks; use `rollout`, or simulate the `physics`")

    def algebraic_states(self, states: ArrayLike, conditions: ArrayLike) -> Array:
        rows = self.dae_parameters(np.atleast_2d(self.checked_conditions(conditions)))
        return self.correction.infer(np.atleast_2d(np.asarray(states, dtype=float)), rows)


def check_trainable(scenario: Scenario) -> None:
    if not isinstance(scenario.plant, PlantParameters):
        raise InputError("networks can be trained for the paper's flowsheet alone, not for vessel")


def load_model(source: PathLike, scenario: Scenario) -> PhysicalModel:
    """`hybrid` (the scenario's bundle), `imperfect`, `exact`, or a bundle's name or folder."""
    if source == "exact":
        return PhysicalModel.exact(scenario)
    if source == "imperfect":
        return PhysicalModel.imperfect(scenario)
    if source == "hybrid" and not scenario.bundle:
        raise InputError(f"{scenario.name} has no bundle; use the exact or the imperfect model")
    model = HybridModel.load(scenario.bundle if source == "hybrid" else source)
    model.check_fits(scenario)
    return model
