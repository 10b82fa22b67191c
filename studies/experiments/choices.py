"""Models and solvers by the names that the studies' jobs use."""

import pccopt


def model_named(name: str, scenario: pccopt.Scenario) -> pccopt.PhysicalModel:
    if name in ("exact", "imperfect"):
        return getattr(pccopt.PhysicalModel, name)(scenario)
    return pccopt.HybridModel.load(name)


def solver_named(name: str, seed: int = 0) -> pccopt.Solver:
    known: dict[str, pccopt.Solver] = {
        "ipopt": pccopt.Ipopt(),
        "ipopt-multiple": pccopt.Ipopt("multiple"),
        "ipopt-full": pccopt.Ipopt("full"),
        "sqp": pccopt.Sqp(),
        "ce": pccopt.CrossEntropy(seed=seed),
        "ce-paper": pccopt.PaperCrossEntropy(seed=seed),
    }
    return known[name]
