"""`SolverFactory("pccopt.ipopt")`: IPOPT for any smooth Pyomo model, with no executable."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.environ import SolverFactory, Suffix
from pyomo.opt import Solution, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pccopt.errors import InputError
from pccopt.numerics.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.numerics.nlp import NlpResult
from pccopt.numerics.pyomo_nlp import PyomoNlp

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


@SolverFactory.register("pccopt.ipopt", doc="IPOPT with derivatives from CasADi")
class PyomoIpopt:
    """Keeps its translation for as long as only the model's numbers change."""

    name = "pccopt.ipopt"

    def __init__(self, options: Mapping[str, Any] | None = None, **_factory_settings: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._nlp: PyomoNlp | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: Any) -> None:
        self._nlp = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> Any:
        """Solve the model. Its values change only on success. No files or labels are written."""
        began = time.perf_counter()
        if self._nlp is None or self._nlp.model is not model or not self._nlp.is_current():
            self._nlp = PyomoNlp(model)
        nlp = self._nlp
        start = nlp.refresh()
        if len(start) == 0:
            raise InputError(
                f"{model.name} has no free variable in any active constraint or objective"
            )
        settings = {**DEFAULT_OPTIONS, "print_level": 5 * tee, **self.options, **(options or {})}
        if not tee:
            settings["print_level"] = 0
        deadline = math.inf if timelimit is None else time.perf_counter() + timelimit
        result = solve_ipopt(nlp, start, settings, deadline=deadline)

        results = SolverResults()
        results.problem.name = model.name
        results.problem.number_of_variables = len(nlp.variables)
        results.problem.number_of_constraints = len(nlp.rows)
        results.solver.name, results.solver.message = self.name, result.message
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
            nlp.store(result.x)
            for name, component, number in _duals(nlp, result):
                suffix = model.component(name)
                if isinstance(suffix, Suffix) and suffix.import_enabled():
                    suffix[component] = number
        elif result.converged:
            results.solution.insert(_solution(nlp, result))
        return results


def _duals(nlp: PyomoNlp, result: NlpResult) -> Iterator[tuple[str, Any, float]]:
    """As AMPL has them: the objective's derivative in each right-hand side and bound."""
    if result.multipliers is None:
        return
    rows, lower, upper = (np.asarray(each) / nlp.row_scale[0] for each in result.multipliers)
    for name, components, numbers in (
        ("dual", nlp.rows, -rows * nlp.row_scale[1:]),
        ("ipopt_zL_out", nlp.variables, lower * nlp.variable_scale),
        ("ipopt_zU_out", nlp.variables, -upper * nlp.variable_scale),
    ):
        for component, number in zip(components, numbers, strict=True):
            yield name, component, float(number)


def _solution(nlp: PyomoNlp, result: NlpResult) -> Any:
    solution = Solution()
    solution._cuid = False
    for variable, number in zip(nlp.variables, result.x / nlp.variable_scale, strict=True):
        solution.variable[variable.name] = {"Value": float(number)}
    for name, component, number in _duals(nlp, result):
        if name == "dual":
            solution.constraint[component.name] = {"Dual": number}
        else:
            solution.variable[component.name][name] = number
    return solution
