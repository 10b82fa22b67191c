"""How a hybrid model of the ship's plant is trained."""

from typing import Self

from pccopt.hybrid.recipe import Training


class Recipe(Training):
    """The settings with which `train` trains the paper's inference and residual networks.

    The defaults are pccopt's own settings, and `paper` gives those of Zhang et al.

    Attributes:
        inference_units: The number of hidden units of the network that infers the algebraic states.
        residual_units: The number of hidden units of the network that corrects each sample.
        epochs: The number of passes over the training data.
        batch: The number of rows in a mini-batch.
        learning_rate: The peak learning rate. By default, 0.075 divided by the square root of the
            number of hidden units.
        schedule: The learning rate schedule: `"constant"` or `"cosine"`.
        loss: The loss function: `"squared"` or `"huber"`.
        rollout_updates: The number of further gradient steps on the multi-step prediction error.
        rollout_steps: The number of samples in each multi-step prediction.
        fade_in_port: Whether the correction fades out below an engine load of 10 %.

    Raises:
        InputError: A key is unknown, or a value is out of range.
    """

    fade_in_port: bool = True

    @classmethod
    def paper(cls) -> Self:
        """Make the training settings of Zhang et al.

        Returns:
            A recipe with 1000 epochs, a constant learning rate of 1e-4, a squared loss and no
            fading.
        """
        return cls(
            epochs=1000,
            learning_rate=1e-4,
            schedule="constant",
            loss="squared",
            fade_in_port=False,
        )
