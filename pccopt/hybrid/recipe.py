"""How a hybrid model is trained."""

import math
from typing import Literal

from pydantic import Field

from pccopt.settings import Settings


class Training(Settings):
    """The sizes of the two networks, and the optimiser's settings."""

    inference_units: int = Field(default=150, ge=1, le=10_000)
    residual_units: int = Field(default=600, ge=1, le=10_000)
    epochs: int = Field(default=300, ge=1)
    batch: int = Field(default=200, ge=1)
    learning_rate: float | None = Field(default=None, gt=0)
    schedule: Literal["constant", "cosine"] = "cosine"
    loss: Literal["squared", "huber"] = "huber"
    rollout_updates: int = Field(default=0, ge=0)
    rollout_steps: int = Field(default=32, ge=2)

    def peak_rate(self, units: int) -> float:
        """Unless it is set, the rate falls with the width: wide layers need smaller steps."""
        return self.learning_rate or 0.075 / math.sqrt(units)
