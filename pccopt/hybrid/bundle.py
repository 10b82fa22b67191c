"""The folder that stores networks: ONNX files and a JSON card."""

import contextlib
import hashlib
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError, RangeWarning, SolveError
from pccopt.files import read_bytes, read_json, write_json, writing
from pccopt.hybrid.correction import NetworkCorrection, Scaling
from pccopt.hybrid.onnx_reader.file import MAX_FILE_MB
from pccopt.hybrid.onnx_reader.graph import read_network
from pccopt.hybrid.tensors import Layer
from pccopt.settings import Settings
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import one_step
from pccopt.transactions import ResultKind, is_unchanged, recover, saving

FORMAT = 2
NETWORK_FILES = ("inference.onnx", "residual.onnx")
OTHER_OWNER = (
    "belongs to another kind of model; HybridModel opens the bundles of the bundled plants, and "
    "HybridSystem those of a System"
)
TERMS_FIGURE = "terms.png"
# In the card's `training`, to which earlier releases allow further keys.
VERIFIED = "verified_sha256"
_NETWORK_NAME = re.compile(r"(inference|residual|term-\d+)\.onnx")
_RANGE_MARGIN = 0.1


class Card(Settings):
    """The metadata of a pair of networks. docs/reference/formats.md lists the keys."""

    format: int = 1  # which release 1 can open
    sample_s: float
    elements: int
    points: int
    scaling: Scaling
    training_minimum: list[float]
    training_maximum: list[float]
    training: dict[str, Any]
    errors: dict[str, float]
    sha256: dict[str, str]


def read_card(folder: Path, correction: type[Card], *, terms: type[Settings]) -> Any:
    """Read a bundle's card, as a card of learnt terms or of a correction."""
    recover(folder)
    content = read_json(folder / "card.json", FORMAT)
    if content.get("kind", "terms") not in ("terms", "correction"):
        raise InputError(f"{folder / 'card.json'} is damaged: its kind is {content['kind']!r:.40}")
    kind = terms if content.get("kind") == "terms" else correction
    if kind is correction and ("kind" in content) != ("kind" in correction.model_fields):
        raise InputError(f"{folder} {OTHER_OWNER}")
    try:
        return kind(**content)
    except InputError as error:
        raise InputError(f"{folder / 'card.json'} is damaged: {error}") from None


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def checked_files(folder: Path, names: Sequence[str], sums: Mapping[str, str]) -> dict[str, bytes]:
    files = {name: read_bytes(folder / name, limit_mb=MAX_FILE_MB) for name in names}
    for name, stored in files.items():
        if checksum(stored) != sums.get(name):
            raise InputError(f"{folder / name} is damaged: it does not match the card's checksum")
    return files


def verified_checksums(files: Mapping[str, bytes]) -> dict[str, str]:
    """The checksums of new networks, each of which is first compared with onnxruntime."""
    for name, content in files.items():
        read_network(Path(name), content)
    return {name: checksum(content) for name, content in files.items()}


def stored_layers(path: Path, content: bytes, training: Mapping[str, Any]) -> list[Layer]:
    """Read a bundle's network, and compare it with onnxruntime.

    The comparison is skipped if the card's `training` lists this content's checksum as verified.
    """
    verified = training.get(VERIFIED)
    known = isinstance(verified, dict) and verified.get(path.name) == checksum(content)
    return read_network(path, content, verify=not known)


def bundle_files(folder: Path, staging: Path) -> list[str]:
    """The files of the bundle that a save replaces. None if the card stays the same."""
    if not (folder / "card.json").exists() or is_unchanged("card.json", folder, staging):
        return []
    networks = [path.name for path in folder.iterdir() if _NETWORK_NAME.fullmatch(path.name)]
    with contextlib.suppress(InputError, KeyError, TypeError):  # a damaged card lists none
        listed = read_json(folder / "card.json", FORMAT)["sha256"]
        networks = [name for name in networks if name in listed]
    return ["card.json", *networks, TERMS_FIGURE]


BUNDLE = ResultKind("bundle", bundle_files)


def save_bundle(
    folder: Path, files: Mapping[str, bytes], card: dict[str, Any], overwrite: bool
) -> None:
    with saving(folder, BUNDLE, overwrite) as staging:
        for name, content in files.items():
            with writing(staging / name):
                (staging / name).write_bytes(content)
        write_json(staging / "card.json", card)


def network_files(model: DiscreteModel) -> tuple[str, ...]:
    """A model without algebraic states has nothing to infer."""
    return NETWORK_FILES[model.state_names == model.differential_names :]


def _no_network(inputs: int) -> list[Layer]:
    return [Layer(np.empty((inputs, 0)), np.empty(0), "tanh"), Layer(np.empty((0, 0)), np.empty(0))]


class Bundle:
    """The networks of a card, checked against it and against the model that they correct."""

    def __init__(self, folder: Path, card: Card, model: DiscreteModel) -> None:
        self.card, self._names = card, model.state_names
        self._scale = model.state_scale[: len(model.differential_names)]
        names, conditions = network_files(model), len(model.equations.parsed.conditions)
        self._files = checked_files(folder, names, card.sha256)
        *inferring, residual = (
            stored_layers(folder / name, self._files[name], card.training) for name in names
        )
        inference = inferring[0] if inferring else _no_network(len(self._scale) + conditions)
        self._check_sizes(inference, residual, conditions, folder)
        sizes = (conditions, len(model.input_names))
        self.correction = NetworkCorrection(inference, residual, card.scaling, *sizes)

    def _check_sizes(
        self, inference: list[Layer], residual: list[Layer], conditions: int, folder: Path
    ) -> None:
        size, differential = len(self._names), len(self._scale)
        width, card = size + conditions, self.card
        for what, found, needed in (
            ("inference inputs", len(inference[0].weights), differential + conditions),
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

    def save(self, folder: Path, overwrite: bool) -> None:
        save_bundle(folder, self._files, self.card.model_dump(), overwrite)

    @property
    def mark(self) -> str:
        """A short checksum that identifies these networks."""
        return self.card.sha256[NETWORK_FILES[1]][:8]

    def _excess(self, state: Array) -> Array:
        count = len(self._scale)
        lowest = np.array(self.card.training_minimum[:count])
        highest = np.array(self.card.training_maximum[:count])
        excess: Array = np.maximum(lowest - state[:count], state[:count] - highest)
        return excess / np.maximum(highest - lowest, 1e-3 * self._scale)

    def covers(self, state: Array) -> bool:
        return bool(self._excess(state).max() <= _RANGE_MARGIN)

    def check_range(self, state: Array) -> bool:
        if not self.covers(state):
            worst = int(self._excess(state).argmax())
            lowest, highest = self.card.training_minimum, self.card.training_maximum
            warnings.warn(
                f"{self._names[worst]} is outside the range that the bundle was trained on "
                f"({lowest[worst]:.4g} to {highest[worst]:.4g}); controllers and estimators use "
                "the first-principles model without its networks there",
                RangeWarning,
                stacklevel=3,
            )
        return self.covers(state)


def fixed_point(model: DiscreteModel, state: Array, row: Array) -> Array:
    """A steady state of the corrected discrete-time model, by Newton's method from nearby."""
    count, scale = len(model.differential_names), model.state_scale
    state = model.advance(state[None], np.tile(row, (1, 20, 1)))[0][0, -1]
    # The shift is pseudo-transient continuation, which keeps pure integrators nonsingular.
    for shift in np.maximum(0.03 * 0.5 ** np.arange(80), 1e-8):
        end, jacobian = one_step(model, state, row)
        residual_step = (end - state)[:count]
        if not (np.isfinite(residual_step).all() and np.isfinite(jacobian).all()):
            break
        if np.abs(residual_step / scale[:count]).max() < 1e-10:
            return end
        change = np.linalg.solve(
            (1 + shift) * np.eye(count) - jacobian[:count, :count], residual_step
        )
        state[:count] += change / max(1, 5 * np.abs(change / scale[:count]).max())
        state[count:] = end[count:]
    raise SolveError("the hybrid model has no steady state near these conditions")
