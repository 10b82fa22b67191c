"""The differences from a release's record that the checks accept, each with its reason."""

# Release 2 chooses these defaults by plant. On release 1's plants, each has its old value.
_CHOSEN_BY_PLANT = {
    "pccopt:EconomicMPC: moves defaults to null, not 10",
    "pccopt:EconomicMPC: hold defaults to null, not 20",
    "pccopt:TrackingMPC: moves defaults to null, not 10",
    "pccopt:TrackingMPC: hold defaults to null, not 20",
    "pccopt:evaluate: steps defaults to null, not 1800",
    'pccopt:validate: chemistry defaults to null, not "refined"',
    'pccopt run: --model defaults to null, not "hybrid"',
    "pccopt data: --samples defaults to null, not 50000",
    "pccopt train: --samples defaults to null, not 50000",
    'pccopt train: --recipe defaults to null, not "improved"',
    'pccopt evaluate: --model defaults to null, not "hybrid"',
    "pccopt evaluate: --steps defaults to null, not 1800",
    'pccopt validate: --chemistry defaults to null, not "refined"',
    'pccopt bench: --model defaults to null, not "hybrid"',
    "pccopt bench: --horizons defaults to null, not [5, 10, 15, 20]",
}
# docs/upgrading.md announces this one.
_DEFAULT_SOLVER = {
    "pccopt run: --solver no longer states the default ipopt",
    "run: settings.solver of run.json is equal to Sqp, not equal to Ipopt",
}
# The private solver of a planned run became a setting of `Sqp`, which takes the same steps.
_PLANNED_SOLVER = {
    "run vessel: settings.solver of run.json is equal to Sqp, not equal to TrustRegion"
}
_ACCEPTED = {"1.0": _CHOSEN_BY_PLANT | _DEFAULT_SOLVER, "2.0": _PLANNED_SOLVER}


def unexpected(release, breaks):
    return [line for line in breaks if line not in _ACCEPTED.get(release, ())]
