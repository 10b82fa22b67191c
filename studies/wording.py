"""Definitions that several studies' pages repeat, so that each page can be read alone."""

PAPER_PLANT = (
    "The `paper` plant is the shipboard post-combustion CO₂ capture plant of Zhang et al. (arXiv "
    "2502.05833), called the paper below."
)
SHIP_PLANT = "The `ship` plant is a variant of it."
VESSEL_PLANT = "The `vessel` plant is pccopt's detailed model of amine CO₂ capture on a ship."
VESSEL_INPUTS = (
    "The four inputs are the solvent flow in kg/s, the boiler fuel in kg/s, the fraction of the "
    "exhaust that is treated, and the fraction of the waste heat that is used."
)
MODELS = (
    "The exact model has the simulated plant's own equations and constants. The imperfect model "
    "is a first-principles model that differs from the plant. A hybrid model is the imperfect "
    "model corrected by neural networks."
)
IDAS = "IDAS is the variable-step DAE integrator of SUNDIALS."
EXCESS_COST = (
    "The excess cost is the cost above the minimum fuel cost, which no controller can avoid."
)
RANGES = "A number followed by a range in brackets is the mean, with the lowest and highest value."
REFERENCE = (
    "The reference is a separate implementation of the same plant equations in CasADi, with the "
    "`refined` chemistry. Its results are recorded in this study's source, and its code is not in "
    "the repository. Agreement with it checks the implementation, and does not validate the "
    "physics. The `calibrated` chemistry is the plant's default."
)


def bullets(*items: str) -> str:
    return "\n".join(f"- {item}" for item in items)


def horizon(moves: int, hold: int) -> str:
    return f"{moves} intervals of {hold} sample{'s' * (hold > 1)}"


def open_loop_errors(steps: int) -> str:
    return (
        f"Each model predicts {steps} samples in open loop, on test data that were simulated with "
        f"IDAS and not used in training. {IDAS} The error is the mean squared error (MSE), with "
        "each state divided by its standard deviation in the mixed test set. That set combines "
        "three ranges of engine load: slow steaming, manoeuvring and low load."
    )
