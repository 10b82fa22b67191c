"""How a hybrid model of the ship's plant is trained."""

from typing import Self

from pccopt.hybrid.recipe import Training


class Recipe(Training):
    """The defaults are pccopt's own recipe. `fade_in_port` fades the correction below 10 % load."""

    fade_in_port: bool = True

    @classmethod
    def paper(cls) -> Self:
        """The paper's recipe."""
        return cls(
            epochs=1000,
            learning_rate=1e-4,
            schedule="constant",
            loss="squared",
            fade_in_port=False,
        )
