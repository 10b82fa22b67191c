"""One solve of a Pyomo model by IPOPT, with its results as Pyomo reports them."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.environ import Suffix
from pyomo.opt import Solution, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pccopt.errors import InputError
from pccopt.numerics.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.numerics.pyomo_nlp import PyomoNlp, Solved
from pccopt.numerics.pyomo_rows import PyomoRows

# With MUMPS's defaults, collocation problems are regularised at every step and crawl. The
# perturbation must be tiny: a network magnifies it in each state that barely moved in training.
DEFAULT_OPTIONS = {"perturb_always_cd": "yes", "jacobian_regularization_value": 1e-12}
_CONDITIONS = {
    "locally infeasible": Condition.infeasible,
    "inconsistent bounds": Condition.infeasible,
    "diverging iterates": Condition.unbounded,
    "iteration limit": Condition.maxIterations,
    "search direction too small": Condition.minStepLength,
    "too few degrees of freedom": Condition.invalidProblem,
    OUT_OF_TIME: Condition.maxTimeLimit,
}


def solve_model(
    model: Any,
    nlp: PyomoNlp | None,
    options: Mapping[str, Any],
    timelimit: float | None,
    load_solutions: bool,
) -> tuple[Any, PyomoNlp]:
    """The results, and the translation. That of the last solve is used again if it still holds."""
    began = time.perf_counter()
    if nlp is None or nlp.source.model is not model or not nlp.source.is_current():
        nlp = PyomoNlp(model)
    start = nlp.refresh()
    if len(start) == 0:
        raise InputError(f"{model.name} has no free variable in any active constraint or objective")
    settings = {**DEFAULT_OPTIONS, **options}
    deadline = math.inf if timelimit is None else time.perf_counter() + timelimit
    result = solve_ipopt(nlp, start, settings, deadline=deadline)
    if result.message not in (OUT_OF_TIME, "iteration limit") and nlp.misses_hidden_bounds(result):
        nlp = PyomoNlp(model, whole=True)
        result = solve_ipopt(nlp, nlp.refresh(), settings, deadline=deadline)

    results = SolverResults()
    results.problem.name = model.name
    results.problem.number_of_variables = len(nlp.source.variables)
    results.problem.number_of_constraints = len(nlp.source.constraints)
    results.solver.message = result.message
    refused = None if result.converged else result.refused
    if refused is not None and (culprit := nlp.not_finite_at(refused)):
        results.solver.message = (
            f"{result.message}; a value or derivative of {culprit} is not finite, "
            "so start or bound the variables where the model is smooth"
        )
    results.solver.iterations = result.iterations
    results.solver.time = time.perf_counter() - began
    condition = _CONDITIONS.get(result.message, Condition.internalSolverError)
    results.solver.termination_condition = Condition.optimal if result.converged else condition
    stopped = SolverStatus.warning if result.message in _CONDITIONS else SolverStatus.error
    results.solver.status = SolverStatus.ok if result.converged else stopped
    if result.converged and load_solutions:
        found = nlp.solution(result)
        nlp.store(found.values)
        for name, component, number in _duals(nlp.source, found):
            suffix = model.component(name)
            if isinstance(suffix, Suffix) and suffix.import_enabled():
                suffix[component] = number
    elif result.converged:
        results.solution.insert(_solution(nlp.source, nlp.solution(result)))
    return results, nlp


def _duals(source: PyomoRows, found: Solved) -> Iterator[tuple[str, Any, float]]:
    """As AMPL has them: the objective's derivative in each right-hand side and bound."""
    for name, components, numbers in (
        ("dual", source.constraints, found.duals),
        ("ipopt_zL_out", source.variables, found.lower_duals),
        ("ipopt_zU_out", source.variables, found.upper_duals),
    ):
        for component, number in zip(components, numbers, strict=True):
            yield name, component, float(number)


def _solution(source: PyomoRows, found: Solved) -> Any:
    solution = Solution()
    solution._cuid = False
    for variable, number in zip(source.variables, found.values, strict=True):
        solution.variable[variable.name] = {"Value": float(number)}
    for name, component, number in _duals(source, found):
        if name == "dual":
            solution.constraint[component.name] = {"Dual": number}
        else:
            solution.variable[component.name][name] = number
    return solution
