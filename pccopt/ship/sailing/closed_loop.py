"""A voyage: a policy against the simulator of a capture plant."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, require_type
from pccopt.control.open_loop import OpenLoop
from pccopt.control.policy import Policy, model_of, require_policy, settings_of
from pccopt.errors import InputError
from pccopt.estimation.estimator import Estimator, require_estimator
from pccopt.files import PathLike
from pccopt.plant.packing import warn_of_flooding
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.steady import steady_state
from pccopt.ship.loads import Forecast, Load, LoadLog, fit_log, voyage_loads
from pccopt.ship.models import Simulator
from pccopt.ship.sailing.run import LOAD_NOTES, Run
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.sailing.voyage_loop import VoyageLoop, VoyagePlant
from pccopt.ship.scenario import Scenario
from pccopt.simulation.store import checked_out
from pccopt.threads import serial_blas


def _check_model(scenario: Scenario, part: Any, role: str) -> None:
    if (model := model_of(part)) is None:
        return
    if tuple(model.input_names) != scenario.conditions.inputs:
        raise InputError(f"the {role}'s model and the scenario are of different flowsheets")
    if model.sample != scenario.sample_s:
        raise InputError(f"the {role}'s model and the scenario have different sample times")


def check_information(scenario: Scenario, forecast: Any, estimator: Any) -> None:
    """Raise `InputError` unless these can tell a controller of the scenario's loads and state."""
    require_type(forecast, Forecast | None, "forecast", "a Forecast, such as Forecast(error=0.05)")
    require_estimator(estimator)
    _check_model(scenario, estimator, "estimator")


def closed_loop(
    scenario: Scenario,
    controller: Policy | EconomicMPC,
    *,
    load: Load = None,
    hours: float | None = None,
    seed: int = 0,
    forecast: Forecast | None = None,
    estimator: Estimator | None = None,
    start_inputs: ArrayLike | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Simulate a voyage in closed loop, with a controller acting on the true plant.

    The plant starts at its steady state for the first load and `start_inputs`.

    Args:
        scenario: The plant, its constraints and the prices.
        controller: An `EconomicMPC`, a `TrackingMPC`, an `OpenLoop`, a `PID` or any other `Policy`.
            It is called once every `samples_per_solve` samples of the scenario.
        load: The engine load, from 0 to 1: one number, one for each sample, or a log from
            `read_log`. By default it is random, as in `voyage_loads`.
        hours: The length of the voyage, in h. By default, the length of `load`, or else 8.
        seed: The seed of the random load, the forecast errors and the measurement noise.
        forecast: What the controller knows of future loads. By default, the forecast is perfect.
        estimator: A state estimator. The controller then sees its estimate instead of the true
            state.
        start_inputs: The inputs before the voyage, in the order of the model's `input_names`, or by
            name. By default, those of the economic steady-state optimum.
        out: A folder to which the results are written during the run.
        resume: Whether to continue the interrupted run in `out`.
        overwrite: Whether to replace the run in `out`, once this run is complete.
        progress: Whether to show a progress bar.

    Returns:
        The run, with its trajectory and a record of each solve.

    Raises:
        InputError: An argument has the wrong type or range, or `out` already holds other results.
        SolveError: The plant could not be simulated.
        OSError: Writing failed. Any earlier run is unchanged.

    Example:
        >>> paper = pccopt.Scenario.load("paper")
        >>> controller = pccopt.EconomicMPC(paper, pccopt.PhysicalModel.exact(paper), moves=2)
        >>> run = pccopt.closed_loop(paper, controller, load=0.7, hours=0.2)
        >>> len(run.trajectory["time_s"]), run.summary()["failed_solves"]
        (18, 0)
    """
    expected = "a Scenario (for a System, use pccopt.control_loop)"
    require_type(scenario, Scenario, "scenario", expected)
    require_policy(controller, "controller")
    _check_model(scenario, controller, "controller")
    check_information(scenario, forecast, estimator)
    seed, layout = as_integer(seed, "seed", at_least=0), scenario.conditions
    if start_inputs is not None:
        start_inputs = layout.input_row(start_inputs, "start_inputs")
    if isinstance(load, LoadLog):
        load = fit_log(scenario, load, keep_engine=True)[1]
    loads, forecast = voyage_loads(scenario, load, hours=hours, seed=seed), forecast or Forecast()
    if isinstance(controller, OpenLoop):

        def checked(given: Any) -> Any:
            rows = np.atleast_2d(layout.ordered(given, layout.inputs, "inputs"))
            return [layout.input_row(row, "inputs") for row in rows]

        controller = controller.for_plant(checked, scenario.samples_per_solve)
    folder = checked_out(out, resume, overwrite)
    settings = {
        **settings_of(controller, "controller"),
        **settings_of(estimator, "estimator"),
        "forecast": repr(forecast),
        "seed": seed,
        "start_inputs": None if start_inputs is None else np.ravel(start_inputs).tolist(),
        "samples": len(loads),
        "loads_sha256": hashlib.sha256(loads.tobytes()).hexdigest(),
    }
    if notes := list(getattr(load, "notes", ())):
        settings[LOAD_NOTES] = notes
    with serial_blas():
        steady = steady_state(scenario, loads[0], start_inputs)
        simulator = controller.simulator if isinstance(controller, Supervisor) else Simulator
        plant = VoyagePlant(scenario, simulator(scenario), steady.state, steady.inputs)
        loop = VoyageLoop(scenario, controller, plant, loads, forecast, estimator, seed)
    record = {"scenario": scenario.model_dump(), "settings": settings}
    run: Run = loop.run(record, folder, resume=resume, overwrite=overwrite, progress=progress)
    for column in scenario.plant.columns:
        warn_of_flooding(column, float(run.trajectory[f"{column}_flooding"].max()))
    return run
