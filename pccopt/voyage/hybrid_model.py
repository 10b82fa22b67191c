"""The hybrid model, and the folder that stores it: two ONNX files and a JSON card."""

import hashlib
import math
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.errors import InputError, RangeWarning, SolveError, suggest
from pccopt.files import PathLike, read_bytes, read_json, refuse_existing, replacing, write_json
from pccopt.hybrid.correction import Correction, Scaling
from pccopt.hybrid.network import Layer, read_network
from pccopt.numerics.arrays import Array
from pccopt.plant.equations import CONDITIONS
from pccopt.plant.parameters import PlantParameters
from pccopt.settings import Settings
from pccopt.system.rollout import Rollout
from pccopt.voyage.models import PhysicalModel, checked_conditions
from pccopt.voyage.scenario import Scenario

FORMAT = 1
_RANGE_MARGIN = 0.1
NETWORK_FILES = ("inference.onnx", "residual.onnx")
_PACKAGE = Path(__file__).parents[1]
# A wheel carries the bundles inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


class Card(Settings):
    """What a pair of networks means and where it came from. docs/formats.md lists the keys."""

    format: int = FORMAT
    plant: PlantParameters
    physics: PlantParameters
    sample_s: float
    elements: int
    points: int
    scaling: Scaling
    training_minimum: list[float]
    training_maximum: list[float]
    training: dict[str, Any]
    errors: dict[str, float]
    sha256: dict[str, str]


class HybridModel(PhysicalModel):
    """The imperfect physics plus the two networks that correct it."""

    correction: Correction

    def __init__(self, folder: Path) -> None:
        content = read_json(folder / "card.json", FORMAT)
        try:
            self.card = card = Card(**content)
        except InputError as error:
            raise InputError(f"{folder / 'card.json'} is damaged: {error}") from None
        super().__init__(
            card.physics, sample_s=card.sample_s, elements=card.elements, points=card.points
        )
        self.name = folder.name
        self._files = {name: read_bytes(folder / name, limit_mb=500) for name in NETWORK_FILES}
        for name, stored in self._files.items():
            if hashlib.sha256(stored).hexdigest() != card.sha256.get(name):
                raise InputError(
                    f"{folder / name} is damaged: it does not match the card's checksum"
                )
        inference, residual = (read_network(folder / name) for name in NETWORK_FILES)
        self._check_sizes(inference, residual, folder)
        self.correction = Correction(inference, residual, card.scaling)

    def _check_sizes(self, inference: list[Layer], residual: list[Layer], folder: Path) -> None:
        size, differential = len(self.state_names), self.equations.dae.differential
        width, card = size + len(CONDITIONS), self.card
        for what, found, needed in (
            ("inference inputs", len(inference[0].weights), differential + len(CONDITIONS)),
            ("inference outputs", len(inference[-1].biases), size - differential),
            ("residual inputs", len(residual[0].weights), width),
            ("residual outputs", len(residual[-1].biases), differential),
            (
                "activations",
                [each.activation for each in inference + residual],
                ["tanh", "linear"] * 2,
            ),
            ("means", len(card.scaling.mean), width),
            ("scales", len(card.scaling.scale), width),
            ("residual means", len(card.scaling.residual_mean), differential),
            ("residual scales", len(card.scaling.residual_scale), differential),
            ("training minima", len(card.training_minimum), width),
            ("training maxima", len(card.training_maximum), width),
        ):
            if found != needed:
                raise InputError(f"{folder} is damaged: its {what} are {found}, not {needed}")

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
        refuse_existing(Path(folder), overwrite)
        for name, content in self._files.items():
            with replacing(Path(folder) / name) as partial:
                partial.write_bytes(content)
        write_json(Path(folder) / "card.json", self.card.model_dump())

    def check_fits(self, scenario: Scenario) -> None:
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
        count = self.equations.dae.differential
        lowest = np.array(self.card.training_minimum[:count])
        highest = np.array(self.card.training_maximum[:count])
        beyond = np.maximum(lowest - state[:count], state[:count] - highest)
        beyond /= np.maximum(highest - lowest, 1e-3 * self.equations.dae.scale[:count])
        if beyond.max() > _RANGE_MARGIN:
            worst = int(beyond.argmax())
            warnings.warn(
                f"{self.state_names[worst]} is outside the range that the bundle was trained on "
                f"({lowest[worst]:.4g} to {highest[worst]:.4g}); "
                "controllers and estimators use its physics alone there",
                RangeWarning,
                stacklevel=2,
            )
        return bool(beyond.max() <= _RANGE_MARGIN)

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """A fixed point of the corrected step, by Newton's method from that of the physics."""
        state = super().steady_state(conditions, near=near)
        rows = self.dae_parameters(checked_conditions(conditions)[None])
        count, scale = self.equations.dae.differential, self.equations.dae.scale
        state = self.sweep(state[None], np.repeat(rows[None], 20, axis=1))[0, -1]
        # The shift makes each iteration a long implicit step, which idle states survive.
        for shift in np.maximum(0.03 * 0.5 ** np.arange(80), 1e-8):
            step = Rollout(self, state, rows, np.zeros(1, dtype=int))
            drift = (step.states[1] - state)[:count]
            if not np.isfinite(drift).all():
                break
            if np.abs(drift / scale[:count]).max() < 1e-10:
                return np.array(step.states[1])
            slope = step.transition(0)[:count, :count]
            change = np.linalg.solve((1 + shift) * np.eye(count) - slope, drift)
            state[:count] += change / max(1, 5 * np.abs(change / scale[:count]).max())
            state[count:] = step.states[1, count:]
        raise SolveError("the hybrid model has no steady state near these conditions")


def load_model(source: PathLike, scenario: Scenario) -> PhysicalModel:
    """`hybrid` (the scenario's bundle), `imperfect`, `exact`, or a bundle's name or folder."""
    if source == "exact":
        return PhysicalModel.exact(scenario)
    if source == "imperfect":
        return PhysicalModel.imperfect(scenario)
    model = HybridModel.load(scenario.bundle if source == "hybrid" else source)
    model.check_fits(scenario)
    return model
