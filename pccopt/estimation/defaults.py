"""What the filter, the fits and the training assume of a model, unless it supplies its own."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pccopt.system.model import DiscreteModel


class Round(NamedTuple):
    """One run of Levenberg-Marquardt on a multiple-shooting problem.

    Attributes:
        length: The samples in each segment.
        defect_std: The standard deviation of the continuity residuals, relative to the states'
            sizes. None takes the model's process noise.
        trials: The most trial steps.
        hidden: Whether the networks' hidden layers are trained too.
    """

    length: int
    defect_std: float | None
    trials: int
    hidden: bool = True


class Schedule(NamedTuple):
    """The rounds of a training. Checkpoints count them, so a schedule must not change.

    Attributes:
        constants: The rounds that fit one constant for each term.
        networks: The rounds that then train the networks.
        validation_samples: The longest open-loop simulation on the held-out data.
        validation_trials: The most trial steps in a fit of its initial state.
    """

    constants: tuple[Round, ...]
    networks: tuple[Round, ...]
    validation_samples: int
    validation_trials: int


# Short, loosely tied segments avoid local minima, and long ones then fit the open-loop error.
_GROWING = (Round(8, 0.03, 15), Round(8, 0.01, 30), Round(64, 0.003, 30), Round(1024, 0.003, 45))
GROWING_SEGMENTS = Schedule(_GROWING, (*_GROWING, *_GROWING[-1:] * 2), 1024, 10)
# For a stable model that is roughly right, and so large that each trial takes seconds.
FIXED_SEGMENTS = Schedule(
    (Round(72, None, 3), Round(72, None, 2)),
    (Round(72, None, 3, hidden=False), Round(72, None, 4), Round(72, None, 4)),
    288,
    3,
)


class EstimationDefaults(NamedTuple):
    """Prior knowledge of a model. It supplies its own by a method `estimation_defaults()`.

    Attributes:
        steady_start: An episode starts near the model's `start_of_log`, such as the steady state
            of a stable plant. Otherwise the initial state is unknown, and is found from the data.
        sized_parameters: `parameter_range` gives the true order of magnitude of each parameter.
            Otherwise that is found from the parameter's effect.
        schedule: The rounds in which terms are learnt.
        possible_range: For a quantity's name, the lowest and highest value that it can ever have.
        largest_error_factor: For a quantity's name, the factor by which the model may miss its
            readings before their unit must be wrong. None if the model may be far off.
    """

    steady_start: bool = False
    sized_parameters: bool = False
    schedule: Schedule = GROWING_SEGMENTS
    possible_range: Callable[[str], tuple[float, float]] = lambda _: (-math.inf, math.inf)
    largest_error_factor: Callable[[str], float | None] = lambda _: None


def defaults_of(model: DiscreteModel) -> EstimationDefaults:
    defaults: EstimationDefaults = getattr(model, "estimation_defaults", EstimationDefaults)()
    return defaults
