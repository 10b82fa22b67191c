"""Read the runs of Imperial College's pilot absorber, and put them on a uniform sample."""

from typing import NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.validation.imperial_model import PRESSURE, THERMOMETER_PAIRS, THERMOMETERS
from pccopt.plant.validation.results import ZERO_CELSIUS_K
from pccopt.tables.quantities import STAMP_NAMES, Quantities
from pccopt.tables.table import key

# The column that tells this layout from the others.
LEAN_FLOW = "FT103_kg_h"
TOP, BOTTOM = "top_temperature", "bottom_temperature"
# The model's name for what the analyser reads at each of the two lowest sampling points.
INLET, ABOVE_LOWEST_BED = "inlet_co2_percent", "co2_percent_above_lowest_bed"
_ANALYSER = {6: INLET, 5: ABOVE_LOWEST_BED}
_CELSIUS = (0, 130)
# Each input's column and range. A meter at rest may read a little below zero.
FLOWS = {
    "lean_flow": (LEAN_FLOW, -50, 3000),
    "nitrogen_flow": ("FT303_m3_h", -5, 500),
    "co2_flow": ("FT302_kg_h", -5, 200),
}
_FEED_TEMPERATURES = {"lean_temperature": "TT210_C", "gas_temperature": "TT107_C"}
_ENDS = {TOP: "TT412_C", BOTTOM: "TT109_C"}
# Each heading of the pressure, with the bar to add to it.
_PRESSURES = {"PT403_barg": 1.01325, "PT403_bara": 0.0}
_LONGEST_GAP_SAMPLES = 5
_LONGEST_SAMPLE_S = 600.0


def sensor_name(tag: str) -> str:
    return f"thermometer.{tag}"


class Run(NamedTuple):
    """One run as it was logged, in the model's names and units. Times count from its first row."""

    name: str
    where: str
    times_s: Array
    inputs: dict[str, Array]
    readings: dict[str, Array]

    def grid_s(self, sample_s: float) -> Array:
        """Uniform times that cover the run, to within the logger's rounding."""
        return sample_s * np.arange(max(np.ceil(self.times_s[-1] / sample_s - 0.05), 1) + 1)

    def table(self, sample_s: float) -> dict[str, Array]:
        """Row k has the nearest readings to time k, and the inputs in the middle of sample k."""
        grid_s = self.grid_s(sample_s)
        columns = {
            name: np.interp(grid_s + sample_s / 2, self.times_s, values)
            for name, values in self.inputs.items()
        }
        nearest = np.interp(grid_s, self.times_s, range(len(self.times_s))).round().astype(int)
        is_read = np.abs(self.times_s[nearest] - grid_s) < sample_s / 2
        for name, values in self.readings.items():
            columns[name] = np.where(is_read, values[nearest], np.nan)
        return {"time": grid_s, **columns}


class Runs(NamedTuple):
    runs: list[Run]
    sample_s: float
    notes: tuple[str, ...]


def _inputs(table: Quantities) -> tuple[dict[str, Array], list[str]]:
    inputs, notes = {}, []
    for name, (column, lowest, highest) in FLOWS.items():
        flow = table.within(column, lowest, highest)
        if negative := int((flow < 0).sum()):
            notes.append(f"{column} is below zero in {negative} row(s), and is taken as zero")
        inputs[name] = np.maximum(flow, 0)
    for name, column in _FEED_TEMPERATURES.items():
        inputs[name] = table.within(column, 0, 90) + ZERO_CELSIUS_K
    return inputs | {PRESSURE: _pressure_kPa(table)}, notes


def _pressure_kPa(table: Quantities) -> Array:
    """The heading must say whether it is gauge or absolute, which a unit alone does not."""
    stated = [
        name
        for name in _PRESSURES
        if (column := table.locate(name)) and key(table.names[column.place]) == key(name)
    ]
    if len(stated) != 1:
        raise InputError(
            f"{table.path} needs one column for the pressure, in bar: PT403_barg if it is gauge, "
            "or PT403_bara if it is absolute; see --map"
        )
    offset_bar = _PRESSURES[stated[0]]
    return 100 * (table.within(stated[0], 0.8 - offset_bar, 5) + offset_bar)


def _readings(table: Quantities) -> dict[str, Array]:
    """One thermometer of a pair may be missing, and is then blank throughout."""
    for first, second in THERMOMETER_PAIRS:
        if not table.has(f"{second}_C"):
            table.need(f"{first}_C")
    columns = {sensor_name(tag): f"{tag}_C" for tag in THERMOMETERS} | _ENDS
    return {sensor_name(tag): np.full(len(table), np.nan) for tag in THERMOMETERS} | {
        name: table.within(column, *_CELSIUS, blanks=True) + ZERO_CELSIUS_K
        for name, column in columns.items()
        if table.has(column)
    }


def _analyses(table: Quantities) -> dict[str, Array]:
    if not (table.has("AT400_co2_pct") and table.has("sampling_point")):
        return {}
    percent = table.within("AT400_co2_pct", -1, 100, blanks=True)
    points = table.within("sampling_point", 0, 6, blanks=True)
    return {name: np.where(points == point, percent, np.nan) for point, name in _ANALYSER.items()}


def _rows_of_runs(table: Quantities) -> dict[str, slice]:
    names = table.texts("run") if table.has("run") else ["all"] * len(table)
    firsts = [row for row, name in enumerate(names) if not row or name != names[row - 1]]
    found: dict[str, slice] = {}
    for first, end in zip(firsts, [*firsts[1:], len(names)], strict=True):
        if not names[first] or names[first] in found:
            fault = (
                f"run {names[first]} continues after another run"
                if names[first]
                else "run is blank"
            )
            raise InputError(f"{table.where(first)}: {fault}; keep each run's rows together")
        if end - first < 2:
            raise InputError(f"{table.where(first)}: run {names[first]} has only one row")
        found[names[first]] = slice(first, end)
    return found


def _sample_s(table: Quantities, times_s: Array, rows_of: dict[str, slice]) -> float:
    """The usual interval between rows, without the logger's rounding."""
    later = np.concatenate([np.arange(rows.start + 1, rows.stop) for rows in rows_of.values()])
    steps_s = times_s[later] - times_s[later - 1]
    if (steps_s <= 0).any():
        where = table.where(int(later[(steps_s <= 0).argmax()]))
        raise InputError(f"{where}: time_s must rise within a run; name the runs in a column `run`")
    usual_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    if steps_s.max() > min(_LONGEST_GAP_SAMPLES * usual_s, _LONGEST_SAMPLE_S):
        raise InputError(
            f"{table.where(int(later[steps_s.argmax()]))}: the inputs are unknown for "
            f"{steps_s.max():g} s before this row; begin another run here"
        )
    return float(f"{steps_s[np.abs(steps_s / usual_s - 1) < 0.1].mean():.3g}")


def read_runs(table: Quantities, *, analyser: bool) -> Runs:
    """The runs of a file, with the analyser's readings if they are wanted."""
    time = table.need(next(filter(table.locate, ("time_s", "time", *STAMP_NAMES)), "time_s"))
    table.drop_total(time)
    (inputs, notes), readings = _inputs(table), _readings(table)
    readings |= _analyses(table) if analyser else {}
    rows_of, times_s = _rows_of_runs(table), table.times(time, "s")
    sample_s, runs = _sample_s(table, times_s, rows_of), []
    for name, rows in rows_of.items():
        where = table.where(rows.start)
        for pair in THERMOMETER_PAIRS:
            if all(np.isnan(readings[sensor_name(tag)][rows.start]) for tag in pair):
                raise InputError(
                    f"{where}: a run starts from its first row, which needs {' or '.join(pair)}"
                )
        own = ({name: column[rows] for name, column in each.items()} for each in (inputs, readings))
        runs.append(Run(name, where, times_s[rows] - times_s[rows.start], *own))
    return Runs(runs, sample_s, tuple(notes))
