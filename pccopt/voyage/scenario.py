"""A scenario: the plant, what the controller believes of it, prices and limits."""

import functools
import tomllib
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from pccopt.errors import InputError, suggest
from pccopt.files import PathLike, check_format, decode, read_bytes
from pccopt.numerics.arrays import Array
from pccopt.plant.economics import Economics
from pccopt.plant.flowsheet import INPUT_KEYS
from pccopt.plant.parameters import NUMERIC_KEYS, STRUCTURE_KEYS, PlantParameters
from pccopt.settings import Settings, merge

FORMAT = 1
BUNDLED = Path(__file__).parent / "scenarios"

_Flow = Annotated[float, Field(ge=0, le=10)]
_Circulation = Annotated[float, Field(gt=0, le=10)]
_Kelvin = Annotated[float, Field(ge=273, le=450)]
_Weight = Annotated[float, Field(ge=0)]
_Step = Annotated[float, Field(gt=0, allow_inf_nan=False)] | None


class Limits(Settings):
    """Inputs and moves have hard limits. Outputs have soft ones, at the prices given here."""

    solvent_flow_m3_per_s: tuple[_Circulation, _Circulation] = (0.02, 0.04)
    fuel_flow_kg_per_s: tuple[_Flow, _Flow] = (0.194, 0.333)
    seawater_flow_m3_per_s: tuple[_Flow, _Flow] = (0.02, 0.04)
    reboiler_temperature_K: tuple[_Kelvin, _Kelvin] = (385.15, 393.15)
    capture_target: float = Field(default=0.0, ge=0, lt=1)
    solvent_move_m3_per_s: _Step = None
    fuel_move_kg_per_s: _Step = None
    seawater_move_m3_per_s: _Step = None
    temperature_penalty_usd_per_K_s: float = Field(default=1.0, gt=0, le=1e3)
    capture_penalty_usd_per_kg: float = Field(default=10.0, gt=0, le=1e3)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for key in (*INPUT_KEYS, "reboiler_temperature_K"):
            lower, upper = getattr(self, key)
            if lower > upper:
                raise ValueError(f"{key}: the lower limit {lower} is above the upper, {upper}")
        return self

    def input_bounds(self) -> Array:
        """The lower bounds, then the upper."""
        return np.array([getattr(self, key) for key in INPUT_KEYS]).T

    def largest_moves(self) -> Array:
        moves = (self.solvent_move_m3_per_s, self.fuel_move_kg_per_s, self.seawater_move_m3_per_s)
        return np.array([np.inf if move is None else move for move in moves])


class Tracking(Settings):
    """The diagonals of the tracking MPC's weights, on unscaled outputs and inputs."""

    output_weights: tuple[_Weight, _Weight] = (3.0, 10.0)
    input_weights: tuple[_Weight, _Weight, _Weight] = (0.08, 0.08, 0.08)
    set_point_load: float = Field(default=0.55, ge=0, le=1)


class Change(Settings):
    """From `at_hours` on. The controller foresees prices and limits, but not the plant."""

    at_hours: float = Field(ge=0)
    economics: dict[str, Any] = {}
    limits: dict[str, Any] = {}
    plant: dict[str, float] = {}


class Period(NamedTuple):
    start_s: float
    plant: PlantParameters
    economics: Economics
    limits: Limits


class Scenario(Settings):
    """Load one by name or from a TOML file, and vary it with `replace`."""

    name: str = "paper"
    bundle: str = "paper-small"
    sample_s: float = Field(default=40.0, ge=1, le=3600)
    samples_per_solve: int = Field(default=10, ge=1, le=1000)
    plant: PlantParameters = PlantParameters()
    imperfect: dict[str, float] = {}
    economics: Economics = Economics()
    limits: Limits = Limits()
    tracking: Tracking = Tracking()
    changes: tuple[Change, ...] = Field(default=(), max_length=10_000)

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        for where, keys in (
            ("imperfect", self.imperfect),
            *(("changes", c.plant) for c in self.changes),
        ):
            for key in keys:
                if key in STRUCTURE_KEYS:
                    raise ValueError(f"{where}: {key} can be set under [plant] alone")
                if key not in NUMERIC_KEYS:
                    raise ValueError(f"{where}: unknown key {key!r}; {suggest(key, NUMERIC_KEYS)}")
        for where, part in (("imperfect", "imperfect_plant"), ("changes", "periods")):
            try:
                getattr(self, part)
            except InputError as error:
                raise ValueError(f"{where}: {error}") from None
        return self

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load `paper`, `ship` or a TOML file. Keys that a file leaves out come from its `base`."""
        path = scenario_path(source)
        content = _read(path)
        if path.parent != BUNDLED:
            base = content.pop("base", "paper")
            if base not in bundled_scenarios():
                raise InputError(
                    f"{path}: no base {base!r}; {suggest(str(base), bundled_scenarios())}"
                )
            bundle = content.get("bundle")
            if isinstance(bundle, str) and bundle and (path.parent / bundle).is_dir():
                content["bundle"] = str((path.parent / bundle).resolve())
            content = merge(_read(scenario_path(base)) | {"name": path.stem}, content)
        try:
            return cls(**content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def imperfect_plant(self) -> PlantParameters:
        return self.plant.replace(**self.imperfect)

    @functools.cached_property
    def periods(self) -> list[Period]:
        """The spans of the voyage in which nothing changes."""
        periods = [Period(0.0, self.plant, self.economics, self.limits)]
        for change in sorted(self.changes, key=lambda change: change.at_hours):
            _, plant, economics, limits = periods[-1]
            periods.append(
                Period(
                    change.at_hours * 3600,
                    plant.replace(**change.plant),
                    economics.replace(**change.economics),
                    limits.replace(**change.limits),
                )
            )
        return periods

    def periods_at(self, first_sample: int, samples: int) -> list[Period]:
        """The period in force at the start of each sample."""
        times_s = (first_sample + np.arange(samples)) * self.sample_s + 1e-6
        starts_s = [period.start_s for period in self.periods]
        return [self.periods[i - 1] for i in np.searchsorted(starts_s, times_s)]


def bundled_scenarios() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def scenario_path(source: PathLike) -> Path:
    if source in bundled_scenarios():
        return BUNDLED / f"{source}.toml"
    if not Path(source).suffix and not Path(source).exists():
        raise InputError(
            f"no scenario {str(source)!r}; {suggest(str(source), bundled_scenarios())}"
        )
    return Path(source)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(decode(read_bytes(path, limit_mb=5)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not content:
        raise InputError(f"{path} is empty; `pccopt scenario paper` prints one to start from")
    check_format(content.pop("format", 1), FORMAT, path)
    return content
