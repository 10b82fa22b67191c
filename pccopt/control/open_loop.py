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
    """Applies constant inputs, or a schedule of them, whatever the plant does.

    A row lasts one sample in `control_loop`, and from one solve time to the next in `closed_loop`.
    The last row holds.

    Args:
        inputs: One row or several, in the order of the model's `input_names`, or a mapping or table
            by name. A loop refuses them if they are not its plant's inputs.

    Attributes:
        inputs: The schedule, with shape (rows, inputs), in the order in which it was given.

    Raises:
        InputError: They are not finite numbers.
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
        """The row for this sample, as `Policy.step` gives it."""
        return np.array(self.inputs[min(sample // self._samples_per_row, len(self.inputs) - 1)])
