"""The one simulation loop: estimate, decide, apply, record and checkpoint."""

import abc
import contextlib
import json
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from tqdm import tqdm

from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.decision import Decision
from pccopt.control.inputs import input_row
from pccopt.control.policy import decide, model_of
from pccopt.errors import InputError, SolveError
from pccopt.simulation.history import NO_SOLVE, OUTSIDE, History
from pccopt.simulation.process import Plant
from pccopt.simulation.store import RUN, Columns, RunFolder, joined
from pccopt.threads import serial_blas
from pccopt.transactions import computing

MAX_SAMPLES = 1_000_000

_LOG = logging.getLogger("pccopt")


class Interval(NamedTuple):
    """What happened from one decision to the next.

    Attributes:
        sample: The number of its first sample.
        start: The plant's state at the decision.
        known: The state that the policy was shown.
        conditions: The inputs and disturbances, a row for each sample.
        path: The plant's state at the end of each sample.
        solve: The row for the table of solves.
    """

    sample: int
    start: Array
    known: Array
    conditions: Array
    path: Array
    solve: dict[str, Any]


class ClosedLoop(abc.ABC):
    """A policy, a plant and perhaps an estimator. A subclass says what they see and what is kept.

    A row of conditions holds the inputs of `input_names`, and then a row of `disturbances`.
    """

    result_type: ClassVar[type[History]]
    description: ClassVar[str] = "closed loop"

    def __init__(
        self,
        policy: Any,
        plant: Plant,
        estimator: Any,
        input_names: tuple[str, ...],
        disturbances: Array,
        samples: int,
        hold: int,
    ) -> None:
        self.policy, self.plant, self.estimator = policy, plant, estimator
        self.input_names, self.disturbances = input_names, disturbances
        self.samples, self.hold, self.sample = samples, hold, 0
        self.inputs: Array | None = None

    @abc.abstractmethod
    def time_text(self) -> str:
        """The present time, for a message."""

    @abc.abstractmethod
    def generator(self) -> np.random.Generator:
        """The source of this interval's noise."""

    @abc.abstractmethod
    def forecast(self, random: np.random.Generator) -> tuple[Array, bool]:
        """What the policy is told of the disturbances, and whether the run ends with those rows."""

    @abc.abstractmethod
    def known_state(self) -> Array:
        """What the policy is told of the state."""

    @abc.abstractmethod
    def tabulate(self, interval: Interval) -> dict[str, Columns]:
        """The new rows of each of the result's tables."""

    @abc.abstractmethod
    def result(self, record: dict[str, Any], tables: dict[str, Columns]) -> Any:
        """The finished run."""

    def columns_for(self, part: Any) -> slice | list[int]:
        """The columns of the conditions that the plant, the policy or the estimator takes."""
        return slice(None)

    def estimate(self, conditions: Array, readings: Array, sample: int) -> None:
        """Give the estimator the measurements at the end of this sample."""
        self.estimator.step(conditions[self.columns_for(self.estimator)], readings)

    def table_names(self, record: dict[str, Any]) -> tuple[str, ...]:
        """The tables that a run with this record keeps."""
        return self.result_type.stored_tables

    def accept_earlier(self, stored: dict[str, Any], record: dict[str, Any]) -> None:
        """Reconcile the record of an earlier release's run with this one's, before they compare."""
        return

    def snapshot(self) -> dict[str, Any]:
        """All that the next interval depends on."""
        arrays = {"sample": self.sample, "state": self.plant.state, "inputs": self.inputs}
        for role, part in self._parts().items():
            memory = getattr(part, "memory", {})
            rule = f"a checkpoint needs the {role}'s memory to be a dict of arrays"
            if not isinstance(memory, Mapping):
                raise InputError(rule)
            for key in (key for key, value in memory.items() if not _is_storable(value)):
                raise InputError(f"{rule}, but its entry {key!r} is not an array")
            arrays |= {f"{role}.{key}": value for key, value in memory.items()}
        return arrays

    def restore(self, arrays: dict[str, Any]) -> None:
        self.sample, self.inputs = int(arrays["sample"]), arrays["inputs"]
        for role, part in self._parts().items():
            if hasattr(part, "memory"):
                own = [key for key in arrays if key.startswith(f"{role}.")]
                part.memory = {key.partition(".")[2]: arrays[key] for key in own}
            elif role != "process":
                _LOG.warning("the %s has no `memory`, so it resumes as if it had no state", role)
        self.plant.resume_from(arrays["state"])

    def _parts(self) -> dict[str, Any]:
        process = getattr(self.plant, "process", None)
        parts = {"controller": self.policy, "estimator": self.estimator, "process": process}
        return {role: part for role, part in parts.items() if part is not None}

    def _decide(self, known: Array, random: np.random.Generator) -> tuple[Array, dict[str, Any]]:
        (forecast, last), when = self.forecast(random), self.time_text()
        last = last and isinstance(self.policy, Controller)
        chosen = decide(self.policy, known.copy(), forecast.copy(), self.sample, when, last=last)
        solve = dict(NO_SOLVE)
        if isinstance(chosen, Decision):
            chosen, plan, solve["solve_s"] = chosen
            solve |= {"status": plan.status, "iterations": plan.iterations}
            solve |= {"message": str(plan.message), "method": plan.method}
        what, model = f"the policy's inputs at {when}", model_of(self.policy) or self.plant.model
        named = model.named(chosen, what) if model else chosen
        return input_row(named, self.input_names, what), solve

    def _readings(self, path: Array, conditions: Array, random: np.random.Generator) -> Array:
        plant, estimator = self.plant, self.estimator
        if plant.model is not None and hasattr(estimator, "measure"):
            return np.asarray(estimator.measure(plant.model, path, conditions, random))
        return plant.values(estimator.sensor_names, path, conditions)

    def interval(self) -> dict[str, Columns]:
        """Decide, and run the plant until the next decision."""
        policy, plant, first, random = self.policy, self.plant, self.sample, self.generator()
        estimates = getattr(self.estimator, "parameters", {})
        if estimates and model_of(policy):
            policy.model = policy.model.with_parameters(**estimates)
        start, known = plant.state, self.known_state()
        inputs, solve = self._decide(known, random)
        held = self.disturbances[first : min(first + self.hold, self.samples)]
        conditions = np.hstack([np.tile(inputs, (len(held), 1)), held])
        estimates = {**estimates, **getattr(self.estimator, "disturbances", {})}
        solve |= {f"estimated_{name}": number for name, number in estimates.items()}
        if hasattr(model := model_of(policy), "is_outside_data"):
            outside = model.is_outside_data(known, conditions[0, self.columns_for(policy)])
            solve |= {} if outside is None else {OUTSIDE: float(outside)}
        applied = conditions[:, self.columns_for(plant)]
        try:
            path = plant.advance(applied, first)
        except SolveError as error:
            when = self.time_text()
            raise SolveError(f"the plant cannot be simulated after {when}: {error}") from None
        if self.estimator is not None:
            for k, readings in enumerate(self._readings(path, applied, random)):
                self.estimate(conditions[k], readings, first + k)
        tables = self.tabulate(Interval(first, start, known, conditions, path, solve))
        self.sample, self.inputs = first + len(held), inputs
        return tables

    def run(
        self,
        record: dict[str, Any],
        out: Path | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: bool = False,
    ) -> Any:
        """Run to the end. With `out`, each interval is stored and checkpointed as it ends."""
        names, parts, folder = self.table_names(record), [], None
        with contextlib.ExitStack() as stack:
            stack.enter_context(serial_blas())
            stack.enter_context(_restored(self.policy))
            if out is not None:
                writing = computing(
                    out, self.result_type.result_kind, overwrite, resume, shared=False
                )
                folder = RunFolder(stack.enter_context(writing), names)
            if folder and resume and RUN.can_resume(folder.path):
                stored = folder.read_record()
                self.result_type.check_record(stored, folder.path)
                self.accept_earlier(stored, record)
                _check_same(stored, record, folder.path)
                folder = RunFolder(folder.path, names := self.table_names(record))
                for role, part in self._parts().items():
                    if not hasattr(part, "settings"):
                        _LOG.warning(
                            "the %s has no `settings`, so it is assumed to be unchanged", role
                        )
                if "summary" in stored:
                    return self.result_type.load(folder.path)
                if (arrays := folder.rewind()) is not None:
                    self.restore(arrays)
                    parts.append({name: folder.read(name) for name in names})
            bar = tqdm(
                desc=self.description,
                total=self.samples,
                initial=self.sample,
                unit="sample",
                disable=not progress,
            )
            stack.enter_context(bar)
            while self.sample < self.samples:
                parts.append(tables := self.interval())
                # A table that an earlier release began goes on with the columns that it has.
                tables["solves"] = {key: tables["solves"][key] for key in parts[0]["solves"]}
                if folder is not None:
                    arrays = self.snapshot()
                    if len(parts) == 1:
                        folder.begin(record)
                    folder.checkpoint({name: tables[name] for name in names}, arrays)
                bar.update(self.sample - bar.n)
            result = self.result(record, {n: joined([part[n] for part in parts]) for n in names})
            if folder is not None:
                result.complete(folder)
        return result


def _is_storable(value: Any) -> bool:
    """Whether NumPy can save it without pickle."""
    try:
        return np.asarray(value).dtype != object
    except ValueError:
        return False


@contextlib.contextmanager
def _restored(policy: Any) -> Iterator[None]:
    """Adapted parameters, and the settings of a resumed run, end with the loop."""
    names = ["model"] * (model_of(policy) is not None)
    names += ["solver", "price_final_state"] * isinstance(policy, Controller)
    before = {name: getattr(policy, name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if getattr(policy, name) is not value:
                setattr(policy, name, value)


def _check_same(stored: dict[str, Any], record: dict[str, Any], folder: Path) -> None:
    def flattened(each: dict[str, Any]) -> dict[str, Any]:
        described = each.keys() - {"format", "settings", "summary", "columns"}
        return {key: each[key] for key in sorted(described)} | dict(each["settings"])

    if keys := _first_difference(flattened(stored), flattened(json.loads(json.dumps(record)))):
        name = re.sub("s?_sha256$", "", keys[0]) + f" ({'.'.join(keys[1:])})" * (len(keys) > 1)
        raise InputError(
            f"the run in {folder} had another {name}, so it cannot be resumed; use the same "
            "settings, or overwrite it"
        )


def _first_difference(then: Any, now: Any) -> list[str]:
    """The path of keys to the first value that differs between two nested dicts, or []."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in (key for key in now | then if then.get(key) != now.get(key)):
            return [key, *_first_difference(then.get(key), now.get(key))]
    return []
