"""Compare the absorber's dynamics with measured runs of Imperial College's pilot plant."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.validation.imperial import CHEMISTRY, ELEMENTS, PilotRuns
from pccopt.plant.validation.imperial_model import THERMOMETER_PAIRS, THERMOMETERS
from pccopt.plant.validation.imperial_runs import FLOWS, Run, read_runs, sensor_name
from pccopt.plant.validation.results import ZERO_CELSIUS_K, Series, Validation
from pccopt.tables.quantities import Quantities

LEVEL_NAMES = [f"below bed {bed}" for bed in range(1, len(THERMOMETER_PAIRS) + 1)]
# The metered flows of the runs that the constants were fitted to.
_FITTED_FLOWS = {"lean_flow": (200, 300), "nitrogen_flow": (23, 69), "co2_flow": (8, 18)}
_EXTRAPOLATION_FACTOR = 2.0
_BED_CROSSING_S = 180.0
_STUCK_READINGS = 8


def rms(errors: Array) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


class Transient(NamedTuple):
    """One run's thermometers in °C, with a row for each of its times."""

    name: str
    times_s: Array
    measured: Array
    modelled: Array

    @property
    def is_scored(self) -> bool:
        return bool(np.isfinite(self.measured[1:]).any())

    def series(self) -> Series:
        read = np.isfinite(self.measured[1:])
        measured, modelled = self.measured[1:][read], self.modelled[1:][read]
        groups = np.broadcast_to(np.repeat(LEVEL_NAMES, 2), read.shape)[read].tolist()
        quantity = f"temperature in run {self.name}, °C"
        return Series(quantity, measured, modelled, np.abs(modelled - measured), groups)


@dataclass(frozen=True)
class TransientValidation(Validation):
    """Its errors are root mean squares."""

    transients: tuple[Transient, ...] = ()

    def mean_of(self, errors: Array) -> float:
        return rms(errors)

    def summary(self) -> dict[str, Any]:
        by_run = {
            each.name: rms(each.series().errors) for each in self.transients if each.is_scored
        }
        return super().summary() | {"by_run": by_run}


def _doubts(run: Run) -> Iterator[str]:
    """What suggests a wrong unit, a faulty sensor, or conditions that the fit never saw."""
    for name, (lowest, highest) in _FITTED_FLOWS.items():
        usual = float(np.median(run.inputs[name]))
        if not lowest / _EXTRAPOLATION_FACTOR <= usual <= highest * _EXTRAPOLATION_FACTOR:
            yield (
                f"in run {run.name}, {FLOWS[name][0]} is about {usual:.3g}, far from the {lowest} "
                f"to {highest} that the constants were fitted on; check its unit"
            )
    if run.times_s[-1] < _BED_CROSSING_S:
        yield f"run {run.name} lasts only {run.times_s[-1]:.3g} s; check the unit of its times"
    for tag in THERMOMETERS:
        readings = run.readings[sensor_name(tag)]
        if len(read := readings[np.isfinite(readings)]) >= _STUCK_READINGS and not np.ptp(read):
            yield (
                f"in run {run.name}, {tag} never changes, but is still scored; if the sensor is "
                "dead, leave its column blank"
            )


def compare_transients(table: Quantities, chemistry: str) -> TransientValidation:
    if chemistry == "paper":
        raise InputError(f"these runs need the vessel's columns: use {CHEMISTRY}")
    logged = read_runs(table, analyser=False)
    pilot = PilotRuns(logged, chemistry, ELEMENTS)
    model, transients = pilot.system.with_parameters(pilot.fitted_constants), []
    for run in logged.runs:
        on_grid, grid_s = pilot.predict(run.name, model), run.grid_s(logged.sample_s)
        modelled = np.transpose([np.interp(run.times_s, grid_s, each) for each in on_grid.T])
        measured = np.transpose([run.readings[name] for name in pilot.thermometers])
        celsius = (measured - ZERO_CELSIUS_K, modelled - ZERO_CELSIUS_K)
        transients.append(Transient(run.name, run.times_s, *celsius))
    scored = [each for each in transients if each.is_scored]
    if not scored:
        raise InputError(f"{table.path} has no bed temperature after a run's first row")
    held_K = rms(np.vstack([each.measured[1:] - each.modelled[0] for each in scored]))
    notes = [
        *logged.notes,
        "for comparison, holding the first measurements constant gives an RMS error of "
        f"{held_K:.2f} K",
        "the rig's constants were fitted beforehand to the runs 140206_1, 140214_1 and 140227_1"
        + f", with the {CHEMISTRY} chemistry" * (chemistry != CHEMISTRY),
    ]
    notes += [note for run in logged.runs for note in _doubts(run)]
    if blank := sum(int(np.isnan(each.measured[1:]).sum()) for each in transients):
        notes.append(f"{blank} bed temperature(s) are blank, and are not scored")
    series = [each.series() for each in scored]
    return TransientValidation("RMS error in K", series, 0, tuple(notes), tuple(transients))
