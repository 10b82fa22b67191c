"""Names that the command line's help lists, kept apart from code that is slow to import."""

BASELINES = ("waste-heat", "ratio", "constant", "pi", "best-rule", "tracking", "foresight")
ADAPTED = ("active_amine_fraction", "wetted_area_factor")
SOLVERS = ("ipopt", "ipopt-full", "sqp", "sqp-bfgs", "ce", "ce-paper")
# `sqp` chooses one of these back ends, so a benchmark runs them only on request.
FORCED_BACKENDS = ("sqp-riccati", "sqp-condensing")
SUITE_SOLVERS = ("sqp", "ipopt")
# The other SOLVERS take minutes for each solve on the vessel.
QUICK_SOLVERS = ("ipopt", "sqp", "sqp-bfgs")
_SLOW = (0.4, 0.7)
_MANOEUVRING = (0.8, 1.0)
_LOW = (0.1, 0.3)
# Ranges of engine load, each with its share of the data.
LOAD_MIXES = {
    "mixed": {_SLOW: 0.6, _MANOEUVRING: 0.15, _LOW: 0.25},
    "slow-steaming": {_SLOW: 1.0},
    "manoeuvring": {_MANOEUVRING: 1.0},
    "low-load": {_LOW: 1.0},
    "all": {(0.0, 1.0): 0.9, (0.0, 0.0): 0.1},
}
