"""The plants and their units as blocks for other people's Pyomo flowsheets. See docs/how-to/embedding.md.

Each takes the host's time set: a ContinuousSet, or a Set of points for steady states.
"""

import pccopt.pyomo_solver.solver  # noqa: F401  (registers the solver)
from pccopt.hybrid.embedding import Network
from pccopt.hybrid.term_block import Term
from pccopt.plant.blocks import (
    Absorber,
    CaptureSection,
    Desorber,
    LeanRichExchanger,
    MakeUp,
    Plant,
    Reboiler,
    SeawaterCooler,
)
from pccopt.plant.vessel.blocks import (
    Blower,
    Boiler,
    Bypass,
    CO2Tank,
    Condenser,
    CrossExchanger,
    Economiser,
    Engine,
    KettleReboiler,
    Liquefaction,
    MakeUpTank,
    PackedAbsorber,
    PackedStripper,
    Quench,
    Sump,
    TrimCooler,
    Vessel,
)
from pccopt.ship.trajectory import Trajectory

__all__ = [
    "Absorber",
    "Blower",
    "Boiler",
    "Bypass",
    "CO2Tank",
    "CaptureSection",
    "Condenser",
    "CrossExchanger",
    "Desorber",
    "Economiser",
    "Engine",
    "KettleReboiler",
    "LeanRichExchanger",
    "Liquefaction",
    "MakeUp",
    "MakeUpTank",
    "Network",
    "PackedAbsorber",
    "PackedStripper",
    "Plant",
    "Quench",
    "Reboiler",
    "SeawaterCooler",
    "Sump",
    "Term",
    "Trajectory",
    "TrimCooler",
    "Vessel",
]
