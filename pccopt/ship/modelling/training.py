"""The former home of `train`."""

import pccopt.ship.modelling.learning  # noqa: F401
from pccopt.estimation.correction_training import train as train
