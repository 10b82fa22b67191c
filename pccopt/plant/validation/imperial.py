"""Imperial College's pilot absorber as a system, with the measured runs of a file."""

import contextlib
import warnings
from collections.abc import KeysView, Sequence
from typing import Any

import numpy as np
from pyomo.dae import ContinuousSet
from pyomo.environ import ConcreteModel

from pccopt.arguments import as_integer, require_type
from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError, SolveError, suggest
from pccopt.files import PathLike, as_path
from pccopt.plant.validation.imperial_fit import FITTED_CONSTANTS, fit_constants, input_rows
from pccopt.plant.validation.imperial_model import (
    BEDS,
    FEEDS,
    PRESSURE,
    RIG,
    THERMOMETER_PAIRS,
    THERMOMETERS,
    PilotAbsorber,
)
from pccopt.plant.validation.imperial_runs import (
    BOTTOM,
    FLOWS,
    INLET,
    TOP,
    Runs,
    read_runs,
    sensor_name,
)
from pccopt.system.system import System
from pccopt.tables.quantities import Quantities

CHEMISTRY = "wide-range"
ELEMENTS = 2
# A column at rest has no one steady state, so a start takes each flow as at least this share of
# its typical value.
_LEAST_FLOW_SHARE = 0.2
# The sensors above the top bed, and below each bed.
_LEVELS = [[TOP], *([*map(sensor_name, pair)] for pair in THERMOMETER_PAIRS), [BOTTOM]]
_WITHOUT_ANALYSER = (
    "without the analyser's readings, the lean loading and the meters' factors cannot be told "
    "apart; the fit may predict temperatures well, but do not trust its constants one by one"
)


class PilotRuns:
    """The system for a file's runs. `ImperialPilot` documents the attributes."""

    thermometers = tuple(map(sensor_name, THERMOMETERS))
    fitted_constants = FITTED_CONSTANTS

    def __init__(self, logged: Runs, chemistry: str, elements: int) -> None:
        model = ConcreteModel()
        model.time = ContinuousSet(bounds=(0, logged.sample_s))
        parameters = RIG.replace(chemistry=chemistry, absorber_elements=elements)
        model.rig = rig = PilotAbsorber(model.time, parameters)
        rig.host = [model]  # a block refers to its parent only weakly
        self.system = System(
            rig, model.time, disturbances=[*FEEDS, PRESSURE], sample=logged.sample_s, elements=4,
            points=1, tolerance=1e-6, fixed_scales=True, split_steps=True,
            check_time_invariance=False,
        )  # fmt: skip
        self.runs = {run.name: run.table(logged.sample_s) for run in logged.runs}
        self._depths = rig.cell_depths()

    def _check(self, run: Any, model: Any) -> None:
        require_type(run, str, "run", "the name of a run")
        if run not in self.runs:
            raise InputError(f"no run {run!r}; {suggest(run, self.runs)}")
        require_type(model, System, "model", "the pilot's `system`, or a model made from it")
        if model.state_names != self.system.state_names or model.sample != self.system.sample:
            raise InputError("model must be this pilot's `system`, or a model made from it")

    def start(self, run: str, model: System) -> dict[str, float]:
        """Estimate the initial state of a run from its first row alone.

        The estimate is the steady state at the first inputs, with its temperatures shifted to match
        the first measurements. The shift is interpolated linearly between the sensors.

        Args:
            run: The name of one of `runs`.
            model: The pilot's `system`, or a model made from it with other parameters or networks.

        Returns:
            The value of each differential state, by name. This is the form of one entry in the
            `starts` of `learn_terms`.

        Raises:
            InputError: There is no such run, or the model was not made from `system`.
            SolveError: The model has no steady state at the first inputs.
        """
        self._check(run, model)
        state = self._shifted(run, self._steady(run, model))
        return {name: float(state[model.index(name)]) for name in model.differential_names}

    def _steady(self, run: str, model: System, near: Array | None = None) -> Array:
        least = {name: _LEAST_FLOW_SHARE * FEEDS[name].value for name in FLOWS}
        inputs = [max(self.runs[run][n][0], least.get(n, 0)) for n in model.disturbance_names]
        physics = model if model.correction is None else model.physics
        if near is not None:
            with contextlib.suppress(SolveError):
                return physics.steady_state(inputs, near=near)
        return physics.steady_state(inputs)

    def _shifted(self, run: str, steady_state: Array) -> Array:
        """The state with its temperatures shifted to the run's first readings."""
        state, model = steady_state.copy(), self.system
        first = {name: column[0] for name, column in self.runs[run].items()}
        cells = [model.index(f"absorber.liquid_temperature.{n}") for n in self._depths]
        depths = list(self._depths.values())
        steady = np.interp(range(BEDS + 1), depths, state[cells])
        read = {name: value for name, value in first.items() if np.isfinite(value)}
        shifts = {
            level: np.mean(values) - steady[level]
            for level, names in enumerate(_LEVELS)
            if (values := [read[name] for name in names if name in read])
        }
        state[cells] += np.interp(depths, list(shifts), list(shifts.values()))
        shifted = steady + np.interp(range(BEDS + 1), list(shifts), list(shifts.values()))
        for level, names in enumerate(_LEVELS[:-1]):
            for name in names:
                state[model.index(name)] = read.get(name, shifted[level])
        return state

    def predict(self, run: str, model: System) -> Array:
        """Simulate a run in open loop, from its estimated initial state and its measured inputs.

        The integrator is IDAS, or the compiled integrator for a model that comes from `train`.

        Args:
            run: The name of one of `runs`.
            model: The pilot's `system`, or a model made from it with other parameters or networks.

        Returns:
            The temperatures of `thermometers` in K, with shape (rows of the run, 8).

        Raises:
            InputError: There is no such run, or the model was not made from `system`.
            SolveError: The simulation failed.
        """
        self._check(run, model)
        inputs = input_rows(model, self.runs[run])
        try:
            start = self._shifted(run, self._steady(run, model))
            path = (model.simulate if model.correction is None else model.rollout)(start, inputs)
        except SolveError as error:
            raise SolveError(f"run {run}: {error}") from None
        return np.vstack([start, path])[:, [*map(model.index, self.thermometers)]]

    def fit(self, runs: Sequence[str]) -> System:
        """Fit the eight constants named in `fitted_constants`, by the output-error method.

        The fit does not use the stored values of those constants. It takes up to a minute.

        Args:
            runs: The names of the runs to fit.

        Returns:
            A copy of `system` with the fitted values in its `parameters`. A `DataWarning` is issued
            if the runs lack the CO₂ analyser, without which some constants are not identifiable.

        Raises:
            InputError: A run does not exist, or no run has measurements after its first row.
            SolveError: A simulation failed, or the fit did not converge.
        """
        require_type(runs, list | tuple | KeysView, "runs", "a list of the names of runs")
        for run in runs:
            self._check(run, self.system)
        if not any(np.isfinite(self.runs[r][n][1:]).any() for r in runs for n in self.thermometers):
            raise InputError("runs must name a run that has readings after its first row")
        if not any(np.isfinite(self.runs[run].get(INLET, np.nan)).any() for run in runs):
            warnings.warn(_WITHOUT_ANALYSER, DataWarning, stacklevel=2)
        steady: dict[str, Array] = {}

        def start_of(run: str, model: System) -> Array:
            steady[run] = self._steady(run, model, steady.get(run))
            return self._shifted(run, steady[run])

        return fit_constants(self.system, {run: self.runs[run] for run in runs}, start_of)


class ImperialPilot(PilotRuns):
    """A model of the pilot absorber at Imperial College London, with measured runs from a file.

    The model consists of five packed beds of the `vessel` plant, with their metal and heat loss, on
    15 wt% MEA. Zhuang et al. (2022), Computers in Industry 143, 103747, describe the plant and its
    data. See docs/tutorials/pilot-plant.md.

    Args:
        path: The path of a table, or a `TableFile`. docs/results/validation.md lists its columns.
        elements: The number of finite elements in each bed, from 1 to 4. Two elements give a
            converged solution, and one is faster.

    Attributes:
        system: The `System`, with nothing fitted to this plant. Its disturbances are the feed flows
            in kg/h and m³/h, the feed temperatures in K, and the pressure in kPa.
        runs: The table of each run, by name, in the form that `learn_terms` takes. It has one row
            for each sample of `system`. A missing measurement is NaN.
        thermometers: The names of the eight thermometers between the beds, in pairs from the top.
            Each is a state of `system` and a column of each table, in K.
        fitted_constants: The parameter values that `pccopt validate` uses, to pass to
            `system.with_parameters`. They were fitted to the three published runs, so an error on
            those runs is not an out-of-sample error.

    Raises:
        InputError: An argument is invalid, or the table does not have the expected layout.
    """

    def __init__(self, path: PathLike, *, elements: int = ELEMENTS) -> None:
        as_path(path, "path")
        elements = as_integer(elements, "elements", at_most=4)
        super().__init__(read_runs(Quantities(path), analyser=True), CHEMISTRY, elements)
