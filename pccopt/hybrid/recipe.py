"""How a hybrid model is trained."""

from typing import Literal, Self

from pydantic import Field

from pccopt.settings import Settings


class Recipe(Settings):
    """The defaults are pccopt's own recipe; `Recipe.paper()` is the paper's."""

    inference_units: int = Field(150, ge=1, le=10_000)
    residual_units: int = Field(600, ge=1, le=10_000)
    epochs: int = Field(400, ge=1)
    batch: int = Field(200, ge=1)
    learning_rate: float = Field(3e-3, gt=0)
    schedule: Literal["constant", "cosine"] = "cosine"
    rollout_updates: int = Field(300, ge=0)
    rollout_steps: int = Field(16, ge=2)
    fade_outside_loads: bool = True

    @classmethod
    def paper(cls) -> Self:
        return cls(
            epochs=1000,
            learning_rate=1e-4,
            schedule="constant",
            rollout_updates=0,
            fade_outside_loads=False,
        )
