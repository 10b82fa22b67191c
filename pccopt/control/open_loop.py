"""An open-loop schedule of inputs, as a policy."""

import copy
import hashlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers, as_rows, by_name
from pccopt.arrays import Array
from pccopt.errors import InputError


class OpenLoop:
    """A policy without feedback, which applies constant inputs or a schedule of inputs.

    Each row of the schedule lasts one sample in `control_loop`, and one interval between solves in
    `closed_loop`. The last row applies until the end of the run.

    Args:
        inputs: Constant inputs with shape (inputs,), or a schedule with shape (rows, inputs), in
            the order of the model's `input_names`. A mapping or a DataFrame by name works too. A
            closed loop raises `InputError` if they do not match its plant's inputs.

    Attributes:
        inputs: The schedule, with shape (rows, inputs) and its columns in the given order.

    Raises:
        InputError: `inputs` is not one or more rows of finite numbers.
    """

    def __init__(self, inputs: ArrayLike) -> None:
        labelled = by_name(inputs, "inputs")
        self._labels = None if labelled is None else list(labelled)
        if labelled is not None:
            columns = {str(label): column for label, column in labelled.items()}
            inputs = as_rows(columns, list(columns), "inputs")
        self.inputs = np.array(as_numbers(inputs, "inputs"), ndmin=2)
        self.memory: dict[str, Array] = {}  # it has no state to checkpoint
        self._is_flat, self._samples_per_row = np.ndim(inputs) < 2, 1
        if self.inputs.ndim > 2 or not self.inputs.size or not np.isfinite(self.inputs).all():
            raise InputError("inputs must be one or more rows of finite numbers")

    def for_plant(self, as_inputs: Callable[[Any], Array], samples_per_row: int = 1) -> Self:
        """A copy in the order of a plant's inputs, which `as_inputs` checks and matches by name."""
        given: Any = self.inputs[0] if self._is_flat and len(self.inputs) == 1 else self.inputs
        if self._labels is not None:
            given = dict(zip(self._labels, self.inputs.T, strict=True))
        bound = copy.copy(self)
        bound.inputs, bound._samples_per_row = np.atleast_2d(as_inputs(given)), samples_per_row
        return bound

    def settings(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.inputs.tobytes()).hexdigest()[:16]
        constant = ", ".join(f"{each:.6g}" for each in self.inputs[0])
        return {"controller": "OpenLoop", "inputs": constant if len(self.inputs) == 1 else digest}

    def step(self, state: Array, forecast: Array, sample: int) -> Array:
        """Look up the scheduled inputs. It raises no error.

        Args:
            state: The current state, which is ignored.
            forecast: The predicted disturbances, which are ignored.
            sample: The number of the current sample, counted from 0.

        Returns:
            The inputs for this sample, with shape (inputs,).
        """
        return np.array(self.inputs[min(sample // self._samples_per_row, len(self.inputs) - 1)])
