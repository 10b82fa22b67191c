"""Models and solvers by the names that the studies' jobs use."""

import pccopt


def model_named(name: str, scenario: pccopt.Scenario) -> pccopt.PhysicalModel:
    if name in ("exact", "imperfect"):
        return getattr(pccopt.PhysicalModel, name)(scenario)
    return pccopt.HybridModel.load(name)


def solver_named(name: str, seed: int = 0, *, fallback: bool = True) -> pccopt.Solver:
    """A comparison of solvers passes `fallback=False`, so that each runs only its own method."""
    known: dict[str, pccopt.Solver] = {
        "ipopt": pccopt.Ipopt(fallback=fallback),
        "ipopt-multiple": pccopt.Ipopt("multiple", fallback=fallback),
        "ipopt-full": pccopt.Ipopt("full", fallback=fallback),
        "sqp": pccopt.Sqp(fallback=fallback),
        "ce": pccopt.CrossEntropy(seed=seed),
        "ce-paper": pccopt.PaperCrossEntropy(seed=seed),
    }
    return known[name]
