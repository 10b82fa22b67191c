"""The pilot absorber's unknown constants, and their fit by the output-error method."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import scipy.optimize

from pccopt.arrays import Array
from pccopt.errors import SolveError
from pccopt.plant.validation.imperial_runs import ABOVE_LOWEST_BED, BOTTOM, INLET, TOP
from pccopt.system.system import System


class _Constant(NamedTuple):
    fitted: float
    guess: float
    lowest: float
    highest: float


# `python -m pccopt.validation.fit_pilot` prints the fitted values. The guess of the CO2 meter's
# factor is from the analyser, which in every run reads about half of what the meters imply.
_CONSTANTS = {
    "lean_loading": _Constant(0.108, 0.15, 0.01, 0.4),
    "co2_meter_factor": _Constant(0.532, 0.5, 0.1, 1.5),
    "nitrogen_meter_factor": _Constant(1.17, 1.0, 0.1, 2.5),
    "head_heat_capacity": _Constant(106.0, 50.0, 1.0, 300.0),
    "head_heat_loss": _Constant(0.0299, 0.02, 1e-4, 0.1),
    "absorber.shell_metal_factor": _Constant(0.637, 1.0, 0.0, 5.0),
    "absorber.heat_loss_coefficient": _Constant(4.6, 10.0, 0.0, 60.0),
    "absorber.gas_film_factor": _Constant(0.245, 0.5, 0.05, 3.0),
}
FITTED_CONSTANTS = MappingProxyType({name: each.fitted for name, each in _CONSTANTS.items()})
# The errors that count alike: 1 K at a level, which has a pair of thermometers between the beds.
_PAIRED_THERMOMETER_K = 2**0.5
_ERROR_SCALES = {TOP: 1.0, BOTTOM: 1.0, ABOVE_LOWEST_BED: 0.3}
_INLET_CO2_SHARE = 0.15
_DIFFERENCE_STEP = 1e-3
_COST_TOLERANCE = 1e-3
_MAX_EVALUATIONS = 40


def input_rows(model: System, table: Mapping[str, Array]) -> Array:
    """A row for each sample of a run. The table's last row only closes the last sample."""
    return np.transpose([table[name][:-1] for name in model.disturbance_names])


def _scaled_errors(model: System, start: Array, table: Mapping[str, Array]) -> Array:
    """Each sensor counts alike, however often it was read, and so does each run."""
    inputs = input_rows(model, table)
    states, found = model.rollout(start, inputs), [np.empty(0)]
    for name in sorted(table.keys() - {"time", *model.disturbance_names}):
        if (read := np.isfinite(measured := table[name][1:])).any():
            scale = _ERROR_SCALES.get(name, _PAIRED_THERMOMETER_K)
            if name == INLET:
                scale = _INLET_CO2_SHARE * max(measured[read].mean(), 1.0)
            errors = (model.value(name, states, inputs) - measured)[read]
            found.append(errors / (scale * np.sqrt(read.sum())))
    return np.concatenate(found)


def fit_constants(
    system: System,
    tables: Mapping[str, Mapping[str, Array]],
    start_of: Callable[[str, System], Array],
) -> System:
    """Least squares on open-loop runs, whose initial states follow the constants."""
    _, guess, lowest, highest = np.transpose(list(_CONSTANTS.values()))

    def model_at(values: Array) -> System:
        return system.with_parameters(dict(zip(_CONSTANTS, values.tolist(), strict=True)))

    def errors(values: Array) -> Array:
        model = model_at(values)
        runs = (_scaled_errors(model, start_of(run, model), table) for run, table in tables.items())
        return np.concatenate(list(runs))

    failed = np.full_like(errors(guess), np.inf)

    def errors_or_failure(values: Array) -> Array:
        try:
            return errors(values)
        except SolveError:  # the trust region shrinks
            return failed

    try:
        found = scipy.optimize.least_squares(
            errors_or_failure, guess, bounds=(lowest, highest), x_scale=highest - lowest,
            diff_step=_DIFFERENCE_STEP, ftol=_COST_TOLERANCE, max_nfev=_MAX_EVALUATIONS,
        )  # fmt: skip
    except ValueError:  # a derivative is not finite
        raise SolveError("the model has no solution near the constants being fitted") from None
    if not found.success:
        raise SolveError(f"the fit of the constants did not converge: {found.message}")
    return model_at(found.x)
