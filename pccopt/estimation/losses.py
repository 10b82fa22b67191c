"""The losses of a moving-horizon estimator, on residuals in standard deviations."""

from typing import Any, NamedTuple, Self

import numpy as np

from pccopt.arguments import as_number
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.settings import check_choice

# The usual scales, which lose 5 % of the efficiency under Gaussian noise.
_SCALES = {"quadratic": np.inf, "huber": 1.345, "cauchy": 2.385}


class Loss(NamedTuple):
    """Half the square of a small residual. A robust loss grows more slowly beyond its `scale`."""

    name: str
    scale: float

    @classmethod
    def checked(cls, name: Any, scale: Any) -> Self:
        check_choice(name, _SCALES, "loss")
        if scale is not None and name == "quadratic":
            raise InputError("loss_scale needs a robust loss: 'huber' or 'cauchy'")
        return cls(
            name, _SCALES[name] if scale is None else as_number(scale, "loss_scale", above=0)
        )

    def total(self, residuals: Array) -> float:
        if self.name == "cauchy":
            return float(self.scale**2 / 2 * np.log1p((residuals / self.scale) ** 2).sum())
        inner = np.minimum(np.abs(residuals), self.scale)
        return float((inner * (np.abs(residuals) - inner / 2)).sum())

    def weights(self, residuals: Array) -> Array:
        """The factors on the residuals that give half their squares the gradient of the loss."""
        ratios = np.abs(residuals) / self.scale
        found: Array = (
            np.hypot(1, ratios) if self.name == "cauchy" else np.maximum(ratios, 1) ** 0.5
        )
        return 1 / found
