"""The closed loop of `control_loop`, whose policy, estimator and plant are matched by name."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pccopt.arguments import as_integer, as_number, as_rows, by_name, described
from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.inputs import input_row
from pccopt.control.open_loop import OpenLoop
from pccopt.control.policy import model_of
from pccopt.errors import InputError, SolveError, suggest
from pccopt.simulation.benchmark import Pair
from pccopt.simulation.history import ESTIMATE, ESTIMATOR_TABLE, READING, History, column_name
from pccopt.simulation.loop import ClosedLoop, Interval
from pccopt.simulation.matching import StateMatch
from pccopt.simulation.process import ExternalPlant, FunctionProcess, Plant, SimulatedPlant
from pccopt.simulation.scoring import Scoring
from pccopt.simulation.store import Columns
from pccopt.system.continuous import Model


def _conditions_of(model: Any) -> tuple[str, ...]:
    return (*model.input_names, *getattr(model, "disturbance_names", ()))


class SystemLoop(ClosedLoop):
    """A closed loop whose policy, estimator and plant may each have a model of their own.

    `model` is the policy's, or else the estimator's or the plant's. It is None if there is none.
    """

    result_type = History
    foresight, batch = True, False
    random: np.random.Generator
    scoring: Scoring

    def __init__(
        self, policy: Any, plant: Any, estimator: Any, samples: int, disturbances: Any, start: Any
    ) -> None:
        self._estimated = model_of(estimator)
        self.model = model_of(policy) or self._estimated
        if (plant := self.model if plant is None else plant) is None:
            raise InputError("the policy has no `model`, so the loop needs a `plant`")
        self.model = self.model or (plant if isinstance(plant, Model) else None)
        self._estimated = self._estimated or self.model
        self._name_conditions(plant)
        if isinstance(policy, OpenLoop):
            policy = policy.for_plant(lambda given: self._rows(given, self.input_names, "inputs"))
        hold = as_integer(getattr(policy, "hold", 1), "the policy's hold")
        self._horizon = as_integer(getattr(policy, "horizon_samples", hold), "horizon_samples")
        given = self._checked_disturbances(policy, disturbances)
        coming = given[np.minimum(np.arange(samples + self._horizon), len(given) - 1)]
        driven = self._driven(plant, start)
        super().__init__(policy, driven, estimator, self.input_names, coming, samples, hold)
        self._match_states()
        self._recorded: set[int] = set()
        self._instances: list[Pair] = []
        self._estimator_rows: list[tuple[Array, Array]] = []

    def _name_conditions(self, plant: Any) -> None:
        is_process = hasattr(plant, "read") and hasattr(plant, "step")
        if isinstance(plant, type) or not (
            isinstance(plant, Model) or is_process or callable(plant)
        ):
            raise InputError(
                "the plant must be a pccopt.System, a function, or a process with `read` and "
                f"`step`, not {described(plant)}"
            )
        named = self.model or plant
        if not hasattr(named, "input_names"):
            raise InputError("neither the policy nor the plant names the inputs; set `input_names`")
        self.input_names, self._policy_names = tuple(named.input_names), _conditions_of(named)
        taken = getattr(plant, "input_names", self.input_names)
        plant_names = (*taken, *getattr(plant, "disturbance_names", ()))
        for name in (name for name in self.input_names if name not in plant_names):
            raise InputError(f"the plant has no input {name}; {suggest(name, plant_names)}")
        estimated = _conditions_of(self._estimated or named)
        self.condition_names = tuple(dict.fromkeys([*self._policy_names, *plant_names, *estimated]))
        self.sample_length = as_number(getattr(named, "sample", 1.0), "the sample", above=0)
        for role, other in (("the plant", plant), ("the estimator's system", self._estimated)):
            if getattr(other, "sample", self.sample_length) != self.sample_length:
                raise InputError(
                    f"{role} and the controller's system have different sampling times (`sample`)"
                )

    def _rows(self, given: Any, names: Sequence[str], what: str) -> Array:
        return as_rows(self.model.named(given, what) if self.model else given, names, what)

    def _checked_disturbances(self, policy: Any, given: Any) -> Array:
        names = self.condition_names[len(self.input_names) :]
        if isinstance(policy, Controller) and self.condition_names == self._policy_names:
            rows = policy.checked_forecast(given)
            return rows.reshape(len(rows), len(names))
        if not names and given is None:
            return np.empty((1, 0))
        labelled = by_name(given, "the disturbances")
        if self.condition_names == self._policy_names or labelled is None:
            rows = self._rows(given, names, "the disturbances")
        else:  # the labels may be components of either model
            rows = as_rows({str(k): v for k, v in labelled.items()}, names, "the disturbances")
        if rows.ndim > 2:
            raise InputError("the disturbances must have one row for each sample")
        return np.atleast_2d(rows)

    def _driven(self, plant: Any, start: Any) -> Plant:
        if isinstance(plant, Model):
            first = plant.initial_state() if start is None else start
            return SimulatedPlant(plant, plant.one_state(first, "start"))
        if hasattr(plant, "read"):
            if start is not None:
                raise InputError("a process gives its own initial state, so leave `start` out")
        elif named := by_name(start, "start"):
            plant = FunctionProcess(plant, {str(name): each for name, each in named.items()})
        elif self.model is not None:
            first = self.model.one_state(
                self.model.initial_state() if start is None else start, "start"
            )
            plant = FunctionProcess(
                plant, dict(zip(self.model.differential_names, first, strict=False))
            )
        else:
            raise InputError(
                "a function as the plant needs `start`, its initial state as a mapping by name"
            )
        return ExternalPlant(plant, self.condition_names)

    def _match_states(self) -> None:
        """Reject, before anything is applied, a policy or an estimator that lacks a measurement."""
        plant, estimator, model = self.plant, self.estimator, self.model
        self._source = plant
        if estimator is not None:
            if plant.model is None or not hasattr(estimator, "measure"):
                plant.require(estimator.sensor_names, "the estimator")
            if self._estimated is None:
                return
            self._source = SimulatedPlant(self._estimated, self._estimated.initial_state())
        if model is not None:
            self._match = StateMatch(self._source, model)
            needed = getattr(self.policy, "measured_states", model.differential_names)
            if {*self._match.lacks(needed)} - {*model.differential_names}:
                needed = model.differential_names  # an algebraic state follows from all of these
            for name in self._match.lacks(needed):
                owner = "the plant" if estimator is None else "the estimator's system"
                raise InputError(
                    f"the policy needs the state {name}, which {owner} does not have; give it "
                    f"a quantity of that name{', or use an estimator' * (estimator is None)}"
                )

    def begin(self, start_inputs: Any, record: int) -> None:
        """Reset the policy, and choose the decisions whose problems are kept."""
        if start_inputs is not None:
            given = self.model.named(start_inputs, "start_inputs") if self.model else start_inputs
            self.inputs = input_row(given, self.input_names, "the current inputs")
        if hasattr(self.policy, "reset"):
            self.policy.reset(self.inputs)
        firsts = range(0, self.samples, self.hold)
        self._recorded = {firsts[-1 - i * (len(firsts) - 1) // record] for i in range(record)}

    def initial_estimate(self) -> Array:
        return np.array(self._estimated.initial_state() if self._estimated else self.plant.state)

    def _places(self, names: Sequence[str]) -> list[int]:
        return [self.condition_names.index(name) for name in names]

    def columns_for(self, part: Any) -> list[int]:
        if isinstance(part, Plant):
            return self._places(part.condition_names)
        is_own = part is self.estimator and self._estimated is not None
        return self._places(_conditions_of(self._estimated) if is_own else self._policy_names)

    def time_text(self) -> str:
        return f"time {self.sample * self.sample_length:g}"

    def generator(self) -> np.random.Generator:
        return self.random

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"generator": json.dumps(self.random.bit_generator.state)}

    def restore(self, arrays: dict[str, Any]) -> None:
        super().restore(arrays)
        self.random.bit_generator.state = json.loads(str(arrays["generator"]))

    def forecast(self, random: np.random.Generator) -> tuple[Array, bool]:
        end = self.sample + self._horizon
        width = len(self._policy_names) - len(self.input_names)
        rows = self.disturbances[
            self.sample : min(end, self.samples) if self.batch else end, :width
        ]
        if estimates := getattr(self.estimator, "disturbances", None):
            # The policy must not see the true values of what is not measured.
            rows, names = rows.copy(), self._policy_names[len(self.input_names) :]
            for name in estimates.keys() & set(names):
                rows[:, names.index(name)] = estimates[name]
        last = self.batch and self.sample + len(rows) == self.samples
        return rows if self.foresight else rows[[0] * len(rows)], last

    def known_state(self) -> Array:
        state = self.plant.state if self.estimator is None else np.array(self.estimator.state)
        if self._estimated is not None and state.shape != self._source.state.shape:
            names = ", ".join(self._source.state_names)
            raise InputError(f"the estimator's state must hold one number for each of {names:.200}")
        if self.model is not None and not self._match.is_identity:
            nominal = self.model.equations.nominal[: len(self.input_names)]
            inputs = nominal if self.inputs is None else self.inputs
            row = np.append(inputs, self.disturbances[max(self.sample - 1, 0)])
            rows = row[self.columns_for(self._source)], row[self.columns_for(self.policy)]
            state = self._match(state, *rows)
        if not np.isfinite(state).all():
            name = (self.model or self.plant).state_names[np.isfinite(state).argmin()]
            raise SolveError(
                f"{name} is not finite at {self.time_text()}, so the policy cannot act"
            )
        if self.sample in self._recorded:
            forecast, last = self.forecast(self.random)
            problem = self.policy.problem(state, forecast, self.sample, last=last)
            self._instances.append(Pair.of(problem))
        return state

    def estimate(self, conditions: Array, readings: Array, sample: int) -> None:
        read = np.array(readings, dtype=float).ravel()
        if sample == 0:
            self._keep_estimate(np.full(len(read), np.nan))
        super().estimate(conditions, readings, sample)
        self._keep_estimate(read)

    def _keep_estimate(self, readings: Array) -> None:
        self._estimator_rows.append((np.array(self.estimator.state, dtype=float).ravel(), readings))

    def _estimator_table(self, last_sample: int) -> Columns:
        """The rows that were kept since the last call, which end at this sample's start."""
        rows, self._estimator_rows = self._estimator_rows, []
        columns = {"time": np.arange(1 - len(rows), 1.0) + last_sample}
        columns["time"] *= self.sample_length
        named = {ESTIMATE: self._source.state_names, READING: self._sensor_names}
        for (prefix, names), values in zip(named.items(), zip(*rows, strict=True), strict=True):
            labels = names if len({*names}) == len(values[0]) else range(len(values[0]))
            columns |= {
                f"{prefix}{k}": v for k, v in zip(labels, np.transpose(values), strict=True)
            }
        return columns

    @property
    def _sensor_names(self) -> list[str]:
        return [str(name) for name in getattr(self.estimator, "sensor_names", ())]

    def table_names(self, record: dict[str, Any]) -> tuple[str, ...]:
        return (*History.stored_tables, *[ESTIMATOR_TABLE] * (ESTIMATOR_TABLE in record["columns"]))

    def accept_earlier(self, stored: dict[str, Any], record: dict[str, Any]) -> None:
        """A run that release 2 began has no table of estimates, and goes on without one."""
        if ESTIMATOR_TABLE not in stored.get("columns", ()):
            record["columns"].pop(ESTIMATOR_TABLE, None)

    def tabulate(self, interval: Interval) -> dict[str, Columns]:
        """A row holds the state at one time, and the conditions that are applied from then on."""
        first, start, known, conditions, path, solve = interval
        states = np.vstack([start, path])
        if first + len(path) < self.samples:
            states = states[:-1]
        conditions = np.vstack([conditions, conditions[-1]])[: len(states)]
        times = (first + np.arange(len(states), dtype=float)) * self.sample_length
        columns = dict(zip(self.plant.state_names, states.T, strict=True))
        columns |= dict(zip(self.condition_names, conditions.T, strict=True))
        if self.estimator is not None and self.model is not None:
            for name in (n for n in self.model.differential_names if not self.plant.has(n)):
                columns[f"estimated_{name}"] = np.full(len(times), known[self.model.index(name)])
        tables: dict[str, Columns] = {
            "trajectory": {"time": times, **{column_name(k): v for k, v in columns.items()}},
            "solves": {name: [value] for name, value in {"time": times[0], **solve}.items()},
        }
        if self.estimator is not None:
            tables[ESTIMATOR_TABLE] = self._estimator_table(first + len(path))
        return tables

    def result(self, record: dict[str, Any], tables: dict[str, Columns]) -> History:
        trajectory, before = tables["trajectory"], record["settings"]["start_inputs"] or ()
        scores, unmet = self.scoring(trajectory, self.hold, self.input_names, before)
        model = self.plant.model or self.model
        history = History(
            record, trajectory, tables["solves"], scores, unmet, self._instances, model
        )
        return history._with_estimator_table(tables.get(ESTIMATOR_TABLE, {}))
