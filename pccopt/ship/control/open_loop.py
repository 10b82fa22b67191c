"""An open-loop schedule of a capture plant's inputs."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import by_name
from pccopt.errors import InputError
from pccopt.plant.conditions import SHIP, VESSEL


class OpenLoop:
    """Applies constant inputs, or one row for each solve interval, whatever happens.

    Args:
        inputs: One row or several, in the order of the model's `input_names`, or a mapping or table
            by name.

    Raises:
        InputError: They are not the inputs of a bundled plant, or one is negative.
    """

    def __init__(self, inputs: ArrayLike) -> None:
        labels = by_name(inputs, "inputs") or {}
        of_vessel = labels.keys() & {*VESSEL.inputs, *VESSEL.input_keys} - {*SHIP.inputs}
        layout = VESSEL if of_vessel else SHIP
        self.inputs = np.array(layout.ordered(inputs, layout.inputs, "inputs"), ndmin=2)
        widths = ((len(SHIP.inputs),), (len(VESSEL.inputs),))
        if self.inputs.shape[1:] not in widths or not len(self.inputs):
            raise InputError(
                f"inputs are {SHIP.inputs_in_words}; on vessel, {VESSEL.inputs_in_words}"
            )
        if not (np.isfinite(self.inputs) & (self.inputs >= 0)).all():
            raise InputError("inputs must be finite and not negative")

    def settings(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.inputs.tobytes()).hexdigest()[:16]
        constant = ", ".join(f"{each:.6g}" for each in self.inputs[0])
        return {"controller": "OpenLoop", "inputs": constant if len(self.inputs) == 1 else digest}
