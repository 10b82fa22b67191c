"""The capture plants and their unit models, as blocks for your own Pyomo or IDAES flowsheet.

Each plant or unit block takes your model's time set. It is dynamic on a ContinuousSet, and each
point of a plain Set is a separate steady state. Material ports have IDAES's members: `flow_mol`
(mol/s), `temperature` (K), `pressure` (Pa) and `mole_frac_comp`. See docs/how-to/embedding.md.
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
