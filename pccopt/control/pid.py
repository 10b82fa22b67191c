"""Decentralised PID control of any system, with anti-windup by back-calculation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, as_number, as_rows, require_type
from pccopt.arrays import Array
from pccopt.control.inputs import ForInputs, for_each_input, input_row
from pccopt.errors import InputError, suggest
from pccopt.pickling import Picklable
from pccopt.system.bounds import bounds_under
from pccopt.system.continuous import Model
from pccopt.system.equations import Quantity
from pccopt.system.outputs import Outputs


class PID(Picklable):
    """A PID controller with one loop for each paired input, and with anti-windup.

    The control law is u = K (e + ∫e dt / Ti - Td dy/dt), where e = r - y is the control error. The
    derivative acts on the filtered measurement, so a set-point step causes no derivative kick. The
    integral term starts at the current input, and an input without a loop stays at its current
    value.

    The inputs are clipped to their variables' bounds and to `largest_moves`. While an input is
    saturated, back-calculation makes the integral term track it, with the time constant √(Ti Td),
    or Ti if there is no derivative action.

    The set-point and each tuning parameter take one value for all loops, or a mapping from inputs
    to values.

    Args:
        system: The system that gives the names, the bounds and the sampling time. Its dynamics are
            not used.
        loops: A mapping from each manipulated input, or its name, to the controlled variable y.
        set_point: The set-point r: a number, a mutable parameter, a disturbance or any expression.
        gain: The proportional gain K, in units of the input per unit of y. It is negative if
            raising the input lowers y.
        integral_time: The integral time Ti, in the model's unit of time. By default there is no
            integral action.
        derivative_time: The derivative time Td, in the model's unit of time.
        derivative_filter: The filter coefficient N. The derivative's filter has the time constant
            Td / N.
        largest_moves: The input rate constraint, which is the largest change in an input from one
            step to the next. It is given as for a `Controller`.

    Raises:
        InputError: A name is unknown, or a tuning parameter is missing or out of range.

    Example:
        >>> system = pccopt.examples.load("van-der-pol").system
        >>> pid = pccopt.PID(system, {"force": "position"}, set_point=0.5, gain=2, integral_time=5)
        >>> pid.step({"position": 0.4, "velocity": 0}, {"set_point": 0}).round(3)
        array([0.2])
    """

    def __init__(
        self,
        system: Model,
        loops: Mapping[Any, Quantity],
        *,
        set_point: Quantity | Mapping[Any, Quantity],
        gain: float | Mapping[Any, float],
        integral_time: float | Mapping[Any, float] = np.inf,
        derivative_time: float | Mapping[Any, float] = 0.0,
        derivative_filter: float | Mapping[Any, float] = 10.0,
        largest_moves: ForInputs = None,
    ) -> None:
        require_type(system, Model, "system", "a pccopt.System")
        require_type(loops, Mapping, "loops", 'a mapping such as {"pump": "level"}')
        self.model, pairs = system, system.named(loops, "loops")
        if not pairs:
            raise InputError("loops must pair at least one input with a quantity")
        for name in pairs.keys() - {*system.input_names}:
            raise InputError(f"loops: {name} is not an input; {suggest(name, system.input_names)}")
        self._pairs, self._paired = pairs, [system.input_names.index(name) for name in pairs]
        self._set_points = self._for_each_loop(set_point, "set_point")
        quantities = [
            *(system.equations.quantity(each, "a loop's quantity") for each in pairs.values()),
            *(system.equations.quantity(each, "set_point") for each in self._set_points),
        ]
        self._outputs = Outputs(system.equations, quantities)
        self.measured_states = tuple(system.state_names[i] for i in self._outputs.states)
        self._gain = self._tuning(gain, "gain")
        self._integral_time = self._tuning(
            integral_time, "integral_time", np.inf, above=0, finite=False
        )
        self._derivative_time = self._tuning(derivative_time, "derivative_time", 0, at_least=0)
        self._filter = self._tuning(derivative_filter, "derivative_filter", 10, above=0)
        self._largest_moves = for_each_input(system, largest_moves, np.inf, "largest_moves")
        self.reset()

    def _for_each_loop(self, given: Any, option: str, default: float | None = None) -> list[Any]:
        if not isinstance(given, Mapping):
            return [given] * len(self._pairs)
        named = self.model.named(given, option)
        for name in named.keys() - self._pairs.keys():
            raise InputError(f"{option}: {name} has no loop; the keys are {', '.join(self._pairs)}")
        for name in self._pairs.keys() - named.keys() if default is None else ():
            raise InputError(f"{option} needs a value for the loop of {name}")
        return [named.get(name, default) for name in self._pairs]

    def _tuning(self, given: Any, option: str, default: float | None = None, **rule: Any) -> Array:
        values = self._for_each_loop(given, option, default)
        return np.array([as_number(each, option, **rule) for each in values])

    def settings(self) -> dict[str, Any]:
        """The loops and their tuning, for the record of a run."""
        names = self._outputs.constants
        parameters = zip(names, self.model.constants(names).tolist(), strict=True)
        tuning = {
            "gain": self._gain,
            "integral_time": self._integral_time,
            "derivative_time": self._derivative_time,
            "derivative_filter": self._filter,
            "largest_moves": self._largest_moves,
        }
        return {
            "controller": type(self).__name__,
            "loops": ", ".join(f"{name}: {_label(each)}" for name, each in self._pairs.items()),
            "set_point": ", ".join(map(_label, self._set_points)),
            "parameters": ", ".join(f"{name}: {value!r}" for name, value in parameters),
            **{option: ", ".join(map(repr, each.tolist())) for option, each in tuning.items()},
        }

    def reset(self, inputs: ArrayLike | None = None) -> None:
        """Clear the integral term and the derivative filter.

        Args:
            inputs: The current inputs, with shape (inputs,), or a mapping by name. Without them,
                the loops start from the inputs' values in the Pyomo model, and the input rate
                constraint does not apply to the first step.

        Raises:
            InputError: `inputs` is not one finite number for each input.
        """
        self.memory: dict[str, Array] = {}
        if inputs is not None:
            given = self.model.named(inputs, "the current inputs")
            self.memory["inputs"] = input_row(given, self.model.input_names, "the current inputs")

    def step(self, state: ArrayLike, forecast: Any = None, sample: int | None = None) -> Array:
        """Compute the inputs to apply now.

        Args:
            state: The current state, with shape (states,), or a mapping by name.
            forecast: The disturbances, as for `Controller.step`. Only the first row is used.
            sample: The number of the current sample. By default it is one more than at the last
                step.

        Returns:
            The inputs, with shape (inputs,).

        Raises:
            InputError: An argument is invalid, or a loop's control error is not finite.
        """
        model, memory, paired = self.model, self.memory, self._paired
        last = int(memory.get("sample", -1))
        sample = last + 1 if sample is None else as_integer(sample, "sample", at_least=last + 1)
        disturbances = np.empty((1, 0))
        if model.disturbance_names:
            given = model.named(forecast, "the forecast")
            disturbances = np.atleast_2d(as_rows(given, model.disturbance_names, "the forecast"))
        lower, upper = bounds_under(model, model.input_names, disturbances[:1])[:, 0]
        before = memory.get("inputs", np.clip(model.equations.nominal[: len(lower)], lower, upper))
        row = np.append(before, disturbances[0])
        point = model.output_points(self._outputs, model.one_state(state, "state"), row)
        measured, set_points = np.split(self._outputs.values.each(point), 2)
        for name in np.array([*self._pairs])[~np.isfinite(set_points - measured)]:
            raise InputError(f"the loop of {name} has no finite control error in sample {sample}")
        proportional = self._gain * (set_points - measured)
        integral, derivative = before[paired], np.zeros(len(paired))
        if "sample" in memory:
            integral, derivative = self._advanced(measured, (sample - last) * model.sample)
        wanted = before.copy()
        wanted[paired] = proportional + integral + derivative
        reach = self._largest_moves if "inputs" in memory else np.inf
        inputs = np.clip(np.clip(wanted, before - reach, before + reach), lower, upper)
        self.memory = {
            "inputs": inputs,
            "sample": np.array(sample),
            "measured": measured,
            "proportional": proportional,
            "integral": integral,
            "derivative": derivative,
            "saturation": (inputs - wanted)[paired],
        }
        return inputs.copy()

    def _advanced(self, measured: Array, elapsed: float) -> tuple[Array, Array]:
        """The integral by forward Euler, and the filtered derivative by backward Euler."""
        memory, integral_time = self.memory, self._integral_time
        derivative_time = self._derivative_time
        other_time = np.where(derivative_time > 0, derivative_time, integral_time)
        tracking = np.minimum(elapsed / np.sqrt(integral_time * other_time), 1)
        integral = memory["integral"] + elapsed / integral_time * memory["proportional"]
        change = self._gain * self._filter * (measured - memory["measured"])
        kept = derivative_time / (derivative_time + self._filter * elapsed)
        return integral + tracking * memory["saturation"], kept * (memory["derivative"] - change)


def _label(quantity: Any) -> str:
    return str(getattr(quantity, "__name__", quantity))
