"""A voyage: a controller against the simulator."""

import contextlib
import hashlib
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from pccopt.arguments import as_integer, require_type
from pccopt.arrays import Array
from pccopt.control.solvers.gradient import Ipopt
from pccopt.errors import InputError, SolveError
from pccopt.estimation.kalman import KalmanFilter
from pccopt.files import PathLike, as_path, check_flag
from pccopt.plant.packing import warn_of_flooding
from pccopt.ship.accounts import MISSED, account
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.control.open_loop import OpenLoop
from pccopt.ship.control.steady import steady_state
from pccopt.ship.loads import Forecast, Load, voyage_loads
from pccopt.ship.models import Simulator
from pccopt.ship.sailing.run import LOAD_NOTES, Run
from pccopt.ship.sailing.supervisor import NO_SOLVE, Supervisor
from pccopt.ship.scenario import Scenario, scenario_from
from pccopt.ship.sensors import TANK
from pccopt.ship.store import RUN, TABLES, Columns, RunFolder, joined
from pccopt.simulation.history import OUTSIDE
from pccopt.simulation.loop import REPORTED, adapt, borrowed, coverage, decide
from pccopt.threads import serial_blas
from pccopt.transactions import check_folder, computing

_PRICED = "price_final_state"


class _Loop:
    """Everything that moves from one solve to the next."""

    def __init__(
        self,
        scenario: Scenario,
        controller: EconomicMPC | OpenLoop | Supervisor,
        estimator: KalmanFilter | None,
        loads: Array,
        forecast: Forecast,
        seed: int,
    ) -> None:
        self.scenario, self.controller, self.estimator = scenario, controller, estimator
        self.loads, self.forecast, self.seed = loads, forecast, seed
        self.simulator = Simulator(scenario)
        self._plants = {
            id(p): self.simulator.with_parameters(**dict(p.plant)) for p in scenario.periods
        }
        self._parts = {
            name: part
            for name, part in (("controller", controller), ("estimator", estimator))
            if isinstance(part, EconomicMPC | Supervisor | KalmanFilter)
        }
        self.sample, self._unloadings = 0, set(scenario.unloadings)

    def _unloaded(self, state: Array, sample: int) -> Array:
        """The state that this sample starts from."""
        if sample not in self._unloadings:
            return state
        return np.where(np.arange(len(state)) == self.simulator.index(TANK), 0.0, state)

    def start(self, inputs: ArrayLike | None) -> None:
        steady = steady_state(self.scenario, self.loads[0], inputs)
        self.state, self.inputs = self._unloaded(steady.state, 0), steady.inputs
        if isinstance(self.controller, Supervisor):
            rows, periods = (
                self.scenario.rows(self.inputs, self.loads[:1]),
                self.scenario.periods_at(0, 1),
            )
            self.controller.start(
                self.inputs, account(self.simulator, periods, self.state[None], rows)
            )
        if isinstance(self.controller, EconomicMPC):
            self.controller.reset(self.inputs)
        if self.estimator is not None:
            self.estimator.reset_steady(self.scenario.rows(self.inputs, self.loads[:1])[0])
            self.estimator.memory["state"] = self._unloaded(self.estimator.state, 0)

    def snapshot(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {"sample": self.sample, "state": self.state, "inputs": self.inputs}
        for name, part in self._parts.items():
            arrays |= {f"{name}.{key}": value for key, value in part.memory.items()}
        return arrays

    def restore(self, arrays: dict[str, Any]) -> None:
        self.sample, self.state, self.inputs = (
            int(arrays["sample"]),
            arrays["state"],
            arrays["inputs"],
        )
        for name, part in self._parts.items():
            part.memory = {
                k.split(".")[1]: v for k, v in arrays.items() if k.startswith(f"{name}.")
            }

    def _decide(self, known: Array, random: np.random.Generator) -> tuple[Array, dict[str, Any]]:
        controller, sample = self.controller, self.sample
        if isinstance(controller, OpenLoop):
            interval = sample // self.scenario.samples_per_solve
            return controller.inputs[min(interval, len(controller.inputs) - 1)], NO_SOLVE
        coming = self.loads[sample : sample + controller.horizon_samples]
        forecast = self.forecast.issue(coming, self.scenario.sample_s, random)
        if isinstance(controller, Supervisor):
            return controller.decide(known, self.scenario.disturbances(forecast, sample), sample)
        last = self.forecast.knows_end and sample + len(forecast) == len(self.loads)
        when = f"{sample * self.scenario.sample_s / 3600:.2f} h"
        return decide(controller, known, forecast, sample, last, when)

    def _own_limits(self, states: Array, conditions: Array, sample: int) -> Columns:
        """How far the plant is beyond each limit that the user gave the controller."""
        controller = self.controller
        if not isinstance(controller, EconomicMPC) or not np.isnan(controller.terms.spreads).any():
            return {}
        values, costs = controller.review(self.simulator, states, conditions, sample)
        excess = costs.excess(values)
        excess[excess <= REPORTED * costs.spreads] = 0
        inequalities = zip(controller.terms.inequalities, excess.T, strict=True)
        return {
            MISSED + inequality.label: column
            for inequality, column in inequalities
            if np.isnan(inequality.spread)
        }

    def interval(self) -> dict[str, Columns]:
        """Decide, sail until the next solve, and return the new rows of each table."""
        scenario, estimator, controller = self.scenario, self.estimator, self.controller
        # Seeded by the time, so that a resumed run draws the same numbers.
        random = np.random.default_rng([self.seed, 1, self.sample])
        known = self.state if estimator is None else estimator.state
        if not isinstance(controller, OpenLoop):
            adapt(controller, estimator)
        inputs, record = self._decide(known, random)
        loads = self.loads[self.sample : self.sample + scenario.samples_per_solve]
        conditions = scenario.rows(inputs, loads, self.sample)
        record = record | {"co2_prediction_error_kg_per_s": np.nan}
        record |= {
            f"estimated_{k}": v for k, v in (estimator.parameters if estimator else {}).items()
        }
        if not isinstance(controller, OpenLoop):
            record |= coverage(controller.model, known, conditions[0])
        first, start_s, start = self.sample, self.sample * scenario.sample_s, self.state
        states, trajectory = self._sail(conditions)
        trajectory |= self._own_limits(states, conditions, first)
        if isinstance(controller, Supervisor):
            controller.observe(trajectory, first)
        if not isinstance(controller, OpenLoop) and record["status"] != "fixed":
            with contextlib.suppress(SolveError):  # the error then stays NaN
                expected = controller.model.for_state(known).rollout(known, conditions)[-1]
                released = controller.model.quantities(expected, conditions[-1])[
                    "co2_released_kg_per_s"
                ]
                record["co2_prediction_error_kg_per_s"] = (
                    released[0] - trajectory["co2_released_kg_per_s"][-1]
                )
        if estimator is not None:
            measured = estimator.measure(self.simulator, states, conditions, random)
            for sample, (row, readings) in enumerate(zip(conditions, measured, strict=True), first):
                estimator.step(row, readings)
                estimator.memory["state"] = self._unloaded(estimator.state, sample + 1)
        names = ("time_s", *self.simulator.state_names)
        return {
            "trajectory": {
                "time_s": start_s + scenario.sample_s * np.arange(1, len(loads) + 1),
                **trajectory,
            },
            "solves": {name: [value] for name, value in {"time_s": start_s, **record}.items()},
            "states": {name: [value] for name, value in zip(names, (start_s, *start), strict=True)},
        }

    def _sail(self, conditions: Array) -> tuple[Array, Columns]:
        paths, accounts = [], []
        periods = self.scenario.periods_at(self.sample, len(conditions))
        for key, group in itertools.groupby(periods, id):
            span = list(group)
            rows, conditions = conditions[: len(span)], conditions[len(span) :]
            try:
                paths.append(self._plants[key].rollout(self.state, rows))
            except SolveError as error:
                hours = self.sample * self.scenario.sample_s / 3600
                raise SolveError(
                    f"the plant cannot be simulated after {hours:.2f} h: {error}"
                ) from None
            accounts.append(account(self._plants[key], span, paths[-1], rows, self.inputs))
            self.state, self.inputs, self.sample = (
                self._unloaded(paths[-1][-1], self.sample + len(span)),
                rows[-1, : len(self.inputs)],
                self.sample + len(span),
            )
        return np.concatenate(paths), joined(accounts)


def _check_same(stored: dict[str, Any], record: dict[str, Any], folder: Path) -> None:
    now = json.loads(json.dumps(record))
    then = {
        "scenario": json.loads(scenario_from(stored["scenario"]).model_dump_json()),
        **stored["settings"],
    }
    asked = {"scenario": now["scenario"], **now["settings"]}
    for key in {**asked, **then}:
        if then.get(key) != asked.get(key) and key != LOAD_NOTES:
            name = "load" if key == "loads_sha256" else key
            raise InputError(
                f"the run in {folder} had another {name}, so it cannot be resumed like this"
            )


def _keep_old_defaults(controller: EconomicMPC, then: dict[str, Any], now: dict[str, Any]) -> None:
    """Release 1 had no price on the final state and solved by IPOPT. Its runs end as they began."""
    if _PRICED not in then:
        controller.price_final_state = False
        del now[_PRICED]
    if controller.has_default_solver and then.get("solver") == repr(Ipopt()):
        controller.solver, now["solver"] = Ipopt(), then["solver"]


def check_out(out: PathLike | None, resume: bool, overwrite: bool) -> None:
    """Raise `InputError` unless a run may write there."""
    check_flag(resume, "resume")
    check_flag(overwrite, "overwrite")
    if out is not None:
        check_folder(as_path(out, "out"), RUN, overwrite, resume)
    elif resume:
        raise InputError("resuming needs the run's folder (--out)")


def check_information(scenario: Scenario, forecast: Any, estimator: Any) -> None:
    """Raise `InputError` unless these can tell a controller of the scenario's loads and state."""
    require_type(forecast, Forecast | None, "forecast", "a Forecast, such as Forecast(error=0.05)")
    require_type(estimator, KalmanFilter | None, "estimator", "a KalmanFilter")
    if estimator is not None and tuple(estimator.model.input_names) != scenario.conditions.inputs:
        raise InputError("the estimator's model and the scenario are of different flowsheets")


def closed_loop(
    scenario: Scenario,
    controller: EconomicMPC | OpenLoop,
    *,
    load: Load = None,
    hours: float | None = None,
    seed: int = 0,
    forecast: Forecast | None = None,
    estimator: KalmanFilter | None = None,
    start_inputs: ArrayLike | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Sail from the steady state at the first load and `start_inputs`, by default the cheapest.

    Args:
        scenario: The plant, its limits and the prices.
        controller: An `EconomicMPC`, a `TrackingMPC` or an `OpenLoop`.
        load: As `voyage_loads` takes it.
        hours: The voyage's length; by default that of the loads, or 8.
        seed: Of any random load, forecast errors and sensor noise.
        forecast: What the controller knows of the loads; by default, all.
        estimator: A filter whose estimate the controller sees in place of the whole state.
        start_inputs: In the order of the model's `input_names`, or by name.
        out: A folder that the results go to as they come.
        resume: Continue the interrupted run in `out`.
        overwrite: Replace the run in `out`, once this one is complete.
        progress: Show a bar.

    Returns:
        The run, with its trajectory and its solves.

    Raises:
        InputError: An argument cannot be used, or `out` holds something else.
        SolveError: The plant cannot be simulated.
        OSError: The disk failed. Any earlier run is unchanged.
    """
    expected = "a Scenario (for a System, use pccopt.control_loop)"
    require_type(scenario, Scenario, "scenario", expected)
    expected = "an EconomicMPC, a TrackingMPC or an OpenLoop"
    require_type(controller, EconomicMPC | OpenLoop | Supervisor, "controller", expected)
    check_information(scenario, forecast, estimator)
    seed = as_integer(seed, "seed", at_least=0)
    if start_inputs is not None:
        start_inputs = scenario.conditions.input_row(start_inputs, "start_inputs")
    loads, forecast = voyage_loads(scenario, load, hours=hours, seed=seed), forecast or Forecast()
    model = controller.model if isinstance(controller, EconomicMPC) else None
    if model is not None and model.sample_s != scenario.sample_s:
        raise InputError("the controller's model and the scenario have different sample times")
    if model is not None and model.equations.conditions != scenario.conditions:
        raise InputError("the controller's model and the scenario are of different flowsheets")
    if isinstance(controller, OpenLoop):
        scenario.conditions.check_inputs(controller.inputs.shape[1:])
    check_out(out, resume, overwrite)
    settings = {
        **controller.settings(),
        **(controller.about if isinstance(controller, Supervisor) else {}),
        **(estimator.settings() if estimator else {"estimator": None}),
        "forecast": repr(forecast),
        "seed": seed,
        "start_inputs": None if start_inputs is None else np.ravel(start_inputs).tolist(),
        "samples": len(loads),
        "loads_sha256": hashlib.sha256(loads.tobytes()).hexdigest(),
    }
    if notes := list(getattr(load, "notes", ())):
        settings[LOAD_NOTES] = notes
    record = {"scenario": scenario.model_dump(), "settings": settings}
    loop = _Loop(scenario, controller, estimator, loads, forecast, seed)
    folder = None
    parts: list[dict[str, Columns]] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(serial_blas())
        if isinstance(controller, EconomicMPC):
            stack.enter_context(borrowed(controller))
        loop.start(start_inputs)
        if out is not None:
            writing = computing(Path(out), RUN, overwrite, resume, shared=False)
            folder = RunFolder(stack.enter_context(writing))
            if resume and RUN.can_resume(folder.path):
                stored = folder.read_record()
                if isinstance(controller, EconomicMPC):
                    _keep_old_defaults(controller, stored["settings"], settings)
                _check_same(stored, record, folder.path)
                if "summary" in stored:
                    return Run.load(folder.path)
                if (arrays := folder.rewind()) is not None:
                    loop.restore(arrays)
                    parts.append({table: folder.read(table) for table in TABLES})
        bar = stack.enter_context(
            tqdm(
                total=len(loads),
                initial=loop.sample,
                desc="voyage",
                unit="sample",
                disable=not progress,
            )
        )
        while loop.sample < len(loads):
            parts.append(loop.interval())
            if OUTSIDE not in parts[0]["solves"]:  # release 1 began the table without it
                parts[-1]["solves"].pop(OUTSIDE, None)
            if folder is not None:
                if len(parts) == 1:
                    folder.begin(record)
                for table, columns in parts[-1].items():
                    folder.append(table, columns)
                folder.checkpoint(loop.snapshot())
            bar.update(loop.sample - bar.n)
        run = Run(
            scenario, settings, *(joined([part[table] for part in parts]) for table in TABLES)
        )
        if folder is not None:
            folder.write_record(run.record())
            folder.finish()
    for column in scenario.plant.columns:
        warn_of_flooding(column, float(run.trajectory[f"{column}_flooding"].max()))
    return run
