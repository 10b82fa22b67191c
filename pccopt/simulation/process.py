"""What a closed loop drives: a simulated model, or a process that is written in Python."""

import abc
import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from pccopt.arguments import as_numbers, by_name, described
from pccopt.arrays import Array
from pccopt.control.policy import require_signature, settings_of
from pccopt.errors import InputError, suggest
from pccopt.system.continuous import Model
from pccopt.system.outputs import Outputs


class Process(Protocol):
    """The interface of a plant that is not a Pyomo model, such as a simulator or real equipment.

    Pass an object with the methods `read` and `step` to `control_loop` as its plant. Values are
    exchanged by name. The loop also uses the attributes below if the object has them.

    Attributes:
        input_names: The names of the inputs. They are needed only if neither the policy nor the
            estimator has a `model`.
        disturbance_names: The names of any disturbances that the process takes besides the model's.
        sample: The sampling time. The default is the model's, or 1 if there is no model.
        memory: A dict of arrays with the internal state, which a checkpoint stores. A run can be
            resumed only if the process has it. Real equipment keeps its own state, so give it an
            empty dict.
        settings: A dict of numbers and text that is stored with the run, as for a `Policy`.
    """

    def read(self) -> Mapping[str, float]:
        """Read the current measurements.

        Returns:
            The measurements, by the names of the policy's states or the estimator's sensors. Every
            call must give the same names. NaN marks a missing measurement, which only an estimator
            can handle.
        """
        ...

    def step(self, conditions: Mapping[str, float]) -> None:
        """Apply the inputs and disturbances, and return when one sample has passed.

        Args:
            conditions: The value of each input and disturbance during this sample, by name.

        Raises:
            SolveError: Raise it if the process cannot be advanced. The closed loop then stops.
        """
        ...


class Plant(abc.ABC):
    """A process as the loop sees it, with arrays in the order of its own names."""

    model: Any = None
    state: Array
    state_names: tuple[str, ...]
    condition_names: tuple[str, ...]

    @abc.abstractmethod
    def advance(self, conditions: Array, sample: int) -> Array:
        """Run for these rows from this sample on, and give the state at the end of each."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """What tells it from another plant, in the record of a run."""

    def resume_from(self, state: Array) -> None:
        self.state = state

    def has(self, name: str) -> bool:
        return name in self.state_names

    def values(self, names: Sequence[str], states: Array, conditions: Array) -> Array:
        """These quantities at each state, with shape (..., names)."""
        return states[..., [self.state_names.index(name) for name in names]]

    def require(self, names: Sequence[str], needed_by: str) -> None:
        for name in (name for name in names if not self.has(name)):
            hint = suggest(name, self.state_names)
            raise InputError(f"{needed_by} needs {name}, which the plant does not have; {hint}")


class SimulatedPlant(Plant):
    """A model under IDAS. Any of its variables and expressions can be read."""

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self.state, self.state_names = model, start, tuple(model.state_names)
        self.condition_names = (*model.input_names, *model.disturbance_names)
        self._outputs = functools.cache(self._compile)

    def advance(self, conditions: Array, sample: int) -> Array:
        path: Array = self.model.simulate(self.state, conditions)
        self.state = path[-1]
        return path

    def settings(self) -> dict[str, Any]:
        return {"plant": fingerprint(self.model)}

    def has(self, name: str) -> bool:
        return super().has(name) or name in self.model.equations.quantity_names()

    def _compile(self, names: tuple[str, ...]) -> Outputs:
        equations = self.model.equations
        return Outputs(equations, [equations.quantity(name, name) for name in names])

    def values(self, names: Sequence[str], states: Array, conditions: Array) -> Array:
        if {*names} <= {*self.state_names}:
            return super().values(names, states, conditions)
        outputs = self._outputs(tuple(names))
        return outputs.values.each(self.model.output_points(outputs, states, conditions))


class ExternalPlant(Plant):
    """A user's `Process`. Its state is whatever it reports."""

    def __init__(self, process: Process, condition_names: tuple[str, ...]) -> None:
        self.process, self.condition_names, self.state_names = process, condition_names, ()
        require_signature(process.step, "the process's step", "conditions")
        self.state = self._read()

    def _read(self) -> Array:
        found = self.process.read()
        if not (readings := by_name(found, "the process's measurements")):
            raise InputError(
                f"the process must give its measurements by name, not {described(found)}"
            )
        self.state_names = self.state_names or tuple(map(str, readings))
        for name in {*self.state_names}.symmetric_difference(readings):
            raise InputError(
                f"{name!r} is not among the process's measurements both before and after a step"
            )
        values = as_numbers(
            [readings[name] for name in self.state_names], "the process's measurements"
        )
        if values.ndim > 1:
            raise InputError("the process must give one number for each name")
        return values

    def advance(self, conditions: Array, sample: int) -> Array:
        path = []
        for row in conditions.tolist():
            self.process.step(dict(zip(self.condition_names, row, strict=True)))
            path.append(self._read())
        self.state = path[-1]
        return np.array(path)

    def resume_from(self, state: Array) -> None:
        if not hasattr(self.process, "memory"):
            raise InputError(
                "the process has no `memory`, so its state at the checkpoint is lost; give it "
                "one, or an empty one if it is equipment that keeps its own state"
            )
        self.state = self._read()  # equipment has moved on since the checkpoint

    def settings(self) -> dict[str, Any]:
        return settings_of(self.process, "plant")


class FunctionProcess:
    """A function from the state and the conditions, both by name, to the next state."""

    def __init__(self, function: Callable[..., Any], start: Mapping[str, Any]) -> None:
        require_signature(function, "the plant", "state", "conditions")
        self._function, self.memory = function, dict(start)

    def settings(self) -> dict[str, Any]:
        return {"plant": getattr(self._function, "__name__", type(self._function).__name__)}

    def read(self) -> Mapping[str, float]:
        return self.memory

    def step(self, conditions: Mapping[str, float]) -> None:
        state = {name: float(number) for name, number in self.memory.items()}
        self.memory = self._function(state, conditions)


def fingerprint(model: Model, outputs: Sequence[Outputs] = ()) -> str:
    """A digest of a model's equations, any networks, and the parameters of it and of `outputs`."""
    equations = model.equations
    used = {name for each in outputs for name in each.constants}
    used &= equations.parsed.catalogue.entries.keys()
    parameters = model.constants([*equations.parameter_names, *sorted(used)]).tolist()
    networks = getattr(getattr(model, "card", None), "sha256", None)
    return digest(model.state_names, model.sample, equations.dae.residuals, parameters, networks)


def digest(*parts: Any) -> str:
    """A short hash of arrays, by their numbers, and of other things, by their text."""
    content = (
        each.tobytes() if isinstance(each, np.ndarray) else f"{each} ".encode() for each in parts
    )
    return hashlib.sha256(b"".join(content)).hexdigest()[:16]
