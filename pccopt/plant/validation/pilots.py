"""Read steady pilot-plant runs, and compare the vessel's absorber and stripper with them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pccopt.errors import InputError, SolveError
from pccopt.plant.components import MOLAR_MASS_KG_PER_KMOL, weighted_sum
from pccopt.plant.solvent import steam_pressure_kPa
from pccopt.plant.validation.pilot_model import PilotModel
from pccopt.plant.validation.results import Series, Validation
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.tables.quantities import Quantities

_RANGES = {
    "diameter_m": (0.01, 30),
    "packed_height_m": (0.1, 100),
    "bed_height_m": (0.1, 100),
    "packing_area_m2_per_m3": (30, 1000),
    "absorber_beds": (1, 6),
    "intercoolers": (0, 5),
    "intercooler_K": (273, 373),
    "pressure_kPa": (50, 500),
    "absorber_pressure_kPa": (50, 500),
    "gas_flow_kmol_per_h": (1e-3, 1e7),
    "gas_flow_kg_per_h": (1e-2, 1e9),
    "gas_temperature_K": (273, 400),
    "y_co2": (1e-5, 0.5),
    "y_h2o": (0, 0.5),
    "lean_flow_kg_per_h": (1e-2, 1e9),
    "rich_flow_kg_per_h": (1e-2, 1e9),
    "lean_temperature_K": (273, 400),
    "feed_temperature_K": (273, 430),
    "reboiler_temperature_K": (273, 450),
    "reboiler_duty_kW": (0, 1e7),
    "lean_loading": (0, 0.7),
    "rich_loading": (0, 0.7),
    "mea_mass_fraction": (0.05, 0.6),
    "lean_mea_mass_fraction": (0.05, 0.6),
    "capture_pct": (0, 100),
    "capture_gas_side_pct": (0, 100),
}
_COLUMN = ("diameter_m", "packed_height_m", "packing_area_m2_per_m3", "pressure_kPa")
_FEEDS = ("gas_temperature_K", "y_co2", "lean_flow_kg_per_h", "lean_temperature_K", "lean_loading")
# The National Carbon Capture Center's absorber. Its intercoolers' temperature is not published.
_NCCC = {
    "diameter_m": 0.641,
    "bed_height_m": 6.17,
    "packing_area_m2_per_m3": 250.0,
    "intercooler_K": 313.15,
}
_TITLES = {
    "capture_pct": "capture, %",
    "lean_loading": "lean loading",
    "rich_loading": "rich loading",
    "reboiler_temperature_K": "reboiler temperature, K",
}


class Run(NamedTuple):
    """One pilot run. `given` holds feeds and plant parameters. A stripper run has no beds."""

    name: str
    where: str
    given: dict[str, float]
    measured: dict[str, float]
    beds: int = 0
    intercoolers: int = 0

    @property
    def campaign(self) -> str:
        return re.sub(r"\d+$", "", self.name) + " runs"


def _rows(table: Quantities, *names: str) -> list[tuple[str, str, dict[str, float]]]:
    """Each row's run name, location in the file, and numbers."""
    columns = {name: table.within(name, *_RANGES[name]).tolist() for name in names}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    runs = table.texts("run") if table.has("run") else ["all"] * len(rows)
    return [(runs[i], table.where(i), row) for i, row in enumerate(rows)]


def _sizes(role: str, row: dict[str, float]) -> dict[str, float]:
    return {
        f"{role}_diameter_m": row["diameter_m"],
        f"{role}_height_m": row["packed_height_m"],
        f"{role}_pressure_kPa": row["pressure_kPa"],
    }


def absorber_runs(table: Quantities) -> list[Run]:
    """Runs of a single-bed absorber, with mole fractions on a wet basis."""
    names = (*_COLUMN, *_FEEDS, "gas_flow_kmol_per_h", "y_h2o", "mea_mass_fraction", "capture_pct")
    return [
        Run(name, where, row | _sizes("absorber", row), {"capture_pct": row["capture_pct"]}, 1)
        for name, where, row in _rows(table, *names)
    ]


def stacked_runs(table: Quantities) -> list[Run]:
    """Runs of a stacked absorber, with a mass flow of saturated gas and CO2 on a dry basis."""
    names = ("absorber_beds", "intercoolers", "absorber_pressure_kPa", "gas_flow_kg_per_h")
    more = ("lean_mea_mass_fraction", "capture_gas_side_pct", *filter(table.has, _NCCC))
    runs = []
    for name, where, read in _rows(table, *names, *_FEEDS, *more):
        row = _NCCC | read
        beds, coolers = row["absorber_beds"], row["intercoolers"]
        if beds % 1 or coolers % 1 or coolers >= beds:
            raise InputError(
                f"{where}: {beds:g} absorber_beds cannot have {coolers:g} intercoolers"
            )
        water = steam_pressure_kPa(row["gas_temperature_K"]) / row["absorber_pressure_kPa"]
        if water > 0.5:
            raise InputError(f"{where}: gas_temperature_K is too high for a saturated gas")
        co2 = row["y_co2"] * (1 - water)
        gas = {"N2": 1 - co2 - water, "CO2": co2, "H2O": water}
        kmol_per_h = row["gas_flow_kg_per_h"] / weighted_sum(gas, MOLAR_MASS_KG_PER_KMOL)
        row |= {"y_co2": co2, "y_h2o": water, "gas_flow_kmol_per_h": kmol_per_h}
        row["absorber_diameter_m"] = row["diameter_m"]
        row["absorber_height_m"] = beds * row["bed_height_m"]
        row["mea_mass_fraction"] = row["lean_mea_mass_fraction"]
        measured = {"capture_pct": row["capture_gas_side_pct"]}
        runs.append(Run(name, where, row, measured, int(beds), int(coolers)))
    return runs


def stripper_runs(table: Quantities) -> list[Run]:
    feed = ("rich_flow_kg_per_h", "feed_temperature_K", "rich_loading", "mea_mass_fraction")
    results, defaults, runs = ("lean_loading", "reboiler_temperature_K"), VesselParameters(), []
    for name, where, row in _rows(table, *_COLUMN, *feed, "reboiler_duty_kW", *results):
        # The reboiler's size sets only its rate of boiling, so scale it with the column.
        size_t = defaults.reboiler_t * (row["diameter_m"] / defaults.stripper_diameter_m) ** 2
        row |= _sizes("stripper", row) | {"reboiler_t": size_t, "reboiler_heat_loss_kW_per_K": 0}
        runs.append(Run(name, where, row, {key: row[key] for key in results}))
    return runs


def loop_runs(absorbers: Quantities, strippers: Quantities) -> list[Run]:
    """The runs without intercooling that both files have."""
    found = {}
    for table, runs in (
        (absorbers, stacked_runs(absorbers)),
        (strippers, stripper_runs(strippers)),
    ):
        found[table] = {run.name: run for run in runs}
        if not table.has("run") or len(found[table]) < len(runs):
            raise InputError(f"{table.path} needs a column `run`, with a name for each row")
    joined = [
        run._replace(
            given=other.given | run.given,
            measured=run.measured | {k: other.given[k] for k in ("lean_loading", "rich_loading")},
        )
        for run in found[absorbers].values()
        if not run.intercoolers and (other := found[strippers].get(run.name))
    ]
    if not joined:
        raise InputError(f"{absorbers.path} and {strippers.path} share no run without intercooling")
    return joined


class PilotSolver:
    """Solves pilot runs, reusing one model for each arrangement of columns."""

    def __init__(self, chemistry: str) -> None:
        if chemistry == "paper":
            raise InputError(
                "these runs need the vessel's columns: use calibrated or refined, or wide-range"
            )
        self._parameters = VesselParameters().replace(chemistry=chemistry)
        self._models: dict[tuple[int, int, int], PilotModel] = {}

    def solve(self, run: Run) -> dict[str, float]:
        # A stripper's initial guesses suit a range of pressures.
        kPa = 25 * round(run.given.get("stripper_pressure_kPa", 0) / 25)
        layout = beds, coolers, _ = run.beds, run.intercoolers, kPa
        if layout not in self._models:
            parameters = self._parameters.replace(
                absorber_beds=beds or 1,
                absorber_intercoolers=coolers,
                stripper_pressure_kPa=kPa or 190,
            )
            self._models[layout] = PilotModel(parameters, absorbs=beds > 0, strips=kPa > 0)
        try:
            return self._models[layout].solve(run.given)
        except SolveError as error:
            raise SolveError(f"{run.where}: {error}") from None

    def compare(self, runs: Sequence[Run]) -> list[Series]:
        return compared(runs, list(map(self.solve, runs)))


def compared(runs: Sequence[Run], results: Sequence[dict[str, float]]) -> list[Series]:
    """Pair measured with modelled values. Only the first quantity is scored."""
    groups = [run.campaign for run in runs]
    series: list[Series] = []
    for key in runs[0].measured:
        measured = np.array([run.measured[key] for run in runs])
        modelled = np.array([result[key] for result in results])
        errors = np.abs(modelled - measured)
        series.append(Series(_TITLES[key], measured, modelled, errors, groups, scored=not series))
    return series


CAPTURE_MEASURE = "mean absolute error in points of capture"
_STRIPPER_NOTE = (
    "the stripper is assumed to lose no heat, and to receive all condensate as reflux at 313 K"
)


def _stacked_notes(table: Quantities) -> tuple[str, ...]:
    assumed = ", ".join(f"{key} = {_NCCC[key]:g}" for key in _NCCC if not table.has(key))
    basis = "the gas is taken as saturated, with y_co2 on a dry basis"
    return (
        (basis, f"the file lacks these columns, so their values are assumed: {assumed}")
        if assumed
        else (basis,)
    )


def stacked_absorbers(table: Quantities, chemistry: str) -> Validation:
    series = PilotSolver(chemistry).compare(stacked_runs(table))
    return Validation(CAPTURE_MEASURE, series, 0, _stacked_notes(table))


def strippers(table: Quantities, chemistry: str) -> Validation:
    series = PilotSolver(chemistry).compare(stripper_runs(table))
    return Validation("mean absolute error in lean loading", series, 0, (_STRIPPER_NOTE,))


def closed_loops(absorbers: Quantities, strippers: Quantities, chemistry: str) -> Validation:
    runs = loop_runs(absorbers, strippers)
    notes = (*_stacked_notes(absorbers), _STRIPPER_NOTE)
    left_out = len(absorbers.cells("run")) - len(runs)
    return Validation(CAPTURE_MEASURE, PilotSolver(chemistry).compare(runs), left_out, notes)
