"""The built-in solvers by name, as benchmarks run them: each by its own method alone."""

from pccopt.control.problem import Solver
from pccopt.control.solvers.cross_entropy import CrossEntropy, PaperCrossEntropy
from pccopt.control.solvers.ipopt import Ipopt
from pccopt.control.solvers.sqp import Sqp
from pccopt.errors import InputError


def sqp_bfgs() -> Sqp:
    """A few quasi-Newton steps, for a good initial guess and a model that is slow to compile."""
    return Sqp(hessian="bfgs", cost_tolerance=2e-3, max_iterations=30, fallback=False)


def standard_solvers(seeds: int) -> dict[str, list[Solver]]:
    """New solvers under each name: one, or a sampler for each seed."""
    if not 1 <= seeds <= 1000:
        raise InputError(f"the samplers need 1 to 1000 seeds, not {seeds}")
    return {
        "ipopt": [Ipopt(fallback=False)],
        "ipopt-full": [Ipopt("full", fallback=False)],
        "sqp": [Sqp(fallback=False)],
        "sqp-riccati": [Sqp(backend="riccati", fallback=False)],
        "sqp-condensing": [Sqp(backend="condensing", fallback=False)],
        "sqp-bfgs": [sqp_bfgs()],
        "ce": [CrossEntropy(seed=seed) for seed in range(seeds)],
        "ce-paper": [PaperCrossEntropy(seed=seed) for seed in range(seeds)],
    }
