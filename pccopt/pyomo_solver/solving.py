"""One solve of a Pyomo model by IPOPT, with its results as Pyomo reports them."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.optimize.dependent_constraints import dependent_constraint
from pccopt.optimize.ipopt import OUT_OF_TIME, solve_ipopt
from pccopt.optimize.ipopt_checks import usable_options
from pccopt.optimize.ipopt_log import transcribing
from pccopt.optimize.ipopt_options import stated_options
from pccopt.optimize.nlp import NOT_FINITE, Multipliers, NlpResult
from pccopt.pyomo_solver.failures import TOO_FEW_FREE, contradiction, explain
from pccopt.pyomo_solver.nlp import PyomoNlp
from pccopt.pyomo_solver.results import Iterate, given_duals
from pccopt.symbolic.hooks import validated_blocks
from pccopt.symbolic.kinks import KinkRelaxation
from pccopt.symbolic.pyomo_rows import PyomoRows

# With MUMPS's defaults, the flowsheets' collocation is regularised at every step and crawls. The
# perturbation must be tiny: a network magnifies it in each state that barely moved in training.
# It stalls a problem with large multipliers, so other models begin with IPOPT's own options.
DEFAULT_OPTIONS = {"perturb_always_cd": "yes", "jacobian_regularization_value": 1e-12}
_CONDITIONS = {
    "locally infeasible": Condition.infeasible,
    "infeasible": Condition.infeasible,
    "inconsistent bounds": Condition.infeasible,
    "diverging iterates": Condition.unbounded,
    "iteration limit": Condition.maxIterations,
    "search direction too small": Condition.minStepLength,
    TOO_FEW_FREE: Condition.invalidProblem,
    OUT_OF_TIME: Condition.maxTimeLimit,
}
_AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
_AMPL_ONLY = ("halt_on_ampl_error", "wantsol", "solver")
_OPTIONS_FILE = "ipopt.opt"
_DEFAULT_MAX_ITER = 3000
_DIRECT_ITERATIONS = 30
_SMOOTHING_WIDTHS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 0.0)  # the last stands for the model's own
_MAX_VIOLATION = 1e-6
_WARM_START = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **{f"warm_start_{each}_push": 1e-9 for each in ("bound", "slack_bound", "mult_bound")},
}


def _is_yes(given: Any) -> bool:
    return given is True or str(given).lower() == "yes"


def _default_file(options: Mapping[str, Any]) -> str:
    """The options file that Pyomo's `ipopt` would read from the working folder, if any."""
    if not Path(_OPTIONS_FILE).is_file():
        return ""
    if any(str(name).startswith("OF_") for name in options):
        logging.getLogger("pccopt").warning(
            "%s is ignored, as OF_ options are given", _OPTIONS_FILE
        )
        return ""
    return _OPTIONS_FILE


class IpoptSession:
    """The runs of IPOPT that one solve takes. They share its limits on time and iterations."""

    def __init__(
        self, options: Mapping[str, Any], timelimit: float | None, streams: Sequence[TextIO]
    ) -> None:
        named = {str(name).removeprefix("OF_"): each for name, each in options.items()}
        self._halt = _is_yes(named.get("halt_on_ampl_error"))
        given = {
            _AMPL_NAMES.get(name, name): each
            for name, each in named.items()
            if name not in _AMPL_ONLY and each is not None
        }
        if "option_file_name" not in given:
            given["option_file_name"] = _default_file(options)
        self._options = usable_options(stated_options(given))
        self._timelimit, self._streams, self._iterations = timelimit, streams, 0
        self._defaults: Mapping[str, Any] = {}
        self._iterations_before = 0

    def _run(
        self, nlp: PyomoNlp, start: Array, duals: Multipliers | None, **changes: Any
    ) -> NlpResult:
        options = {**self._defaults, **self._options, **changes}
        if self._iterations or "max_iter" in changes:
            most = self._options.get("max_iter", self._iterations_before + _DEFAULT_MAX_ITER)
            left = int(min(most, 2**31 - 1)) - self._iterations
            options["max_iter"] = max(0, min(left, changes.get("max_iter", left)))
        with transcribing(options, self._streams) as (settings, pass_on):
            result = solve_ipopt(
                nlp, start, settings, duals, self._deadline, watch=pass_on, halt=self._halt
            )
        self._iterations += result.iterations
        return result

    def _attempt(self, nlp: PyomoNlp, widths: Sequence[float]) -> NlpResult:
        start, duals = nlp.refresh(), None
        if (reason := contradiction(nlp)) is not None:
            return NlpResult(start, False, reason, 0)
        if not len(start):
            finite = math.isfinite(nlp.objective(start))
            return NlpResult(start, finite, "optimal" if finite else NOT_FINITE, 0, refused=start)
        if _is_yes(self._options.get("warm_start_init_point")):
            duals = nlp.multipliers(given_duals(nlp.source))
        if len(widths) > 1:
            return self._by_continuation(nlp, start, widths)
        short_run = {"max_iter": _DIRECT_ITERATIONS} if nlp.source.kinks else {}
        return self._run(nlp, start, duals, **short_run)

    def _by_continuation(self, nlp: PyomoNlp, start: Array, widths: Sequence[float]) -> NlpResult:
        duals, warm_start = None, dict[str, Any]()
        for width in widths:
            nlp.smooth_by(width)
            result = self._run(nlp, start, duals, **warm_start)
            if not result.converged:
                break
            start, duals, warm_start = result.x, result.multipliers, _WARM_START
        return result

    def _with_all_bounds(
        self, nlp: PyomoNlp, widths: Sequence[float] = ()
    ) -> tuple[PyomoNlp, NlpResult]:
        result = self._attempt(nlp, widths)
        at_limit = result.message in (OUT_OF_TIME, "iteration limit")
        if at_limit or not nlp.violates_eliminated_bounds(result):
            return nlp, result
        full_space = PyomoNlp(nlp.source, full_space=True)
        return full_space, self._attempt(full_space, widths)

    def _with_relaxed_kinks(self, nlp: PyomoNlp) -> tuple[PyomoNlp, NlpResult]:
        source = nlp.source
        relaxed_rows = PyomoRows(
            source.model, folded=source.folded, relaxation=KinkRelaxation(source.kinks)
        )
        relaxed, result = self._with_all_bounds(PyomoNlp(relaxed_rows), _SMOOTHING_WIDTHS)
        # A relaxed kink may differ from the smoothed one by half its width.
        close = max(each.rounding.value for each in source.kinks) <= 2 * _MAX_VIOLATION
        if (result.converged and close) or result.message == OUT_OF_TIME:
            return relaxed, result
        full_space = PyomoNlp(source, full_space=True)
        start = full_space.refresh()
        if result.converged:
            start = full_space.scaled(
                Iterate(relaxed_rows, relaxed.solution(result)).within(source).found.values
            )
        return full_space, self._run(full_space, start, None)

    def _with_defaults(
        self, nlp: PyomoNlp, defaults: Mapping[str, Any]
    ) -> tuple[PyomoRows, PyomoNlp, NlpResult]:
        """Solve from the model's values, with these options wherever the user gave none."""
        self._defaults, self._iterations_before = defaults, self._iterations
        nlp, result = self._with_all_bounds(nlp)
        # A fixed zero can switch off a term that has no derivative, or a whole equation.
        if result.message in (NOT_FINITE, TOO_FEW_FREE) and nlp.source.can_fold:
            nlp, result = self._with_all_bounds(PyomoNlp(PyomoRows(nlp.source.model, folded=True)))
        source, final = nlp.source, result.message in (OUT_OF_TIME, NOT_FINITE, TOO_FEW_FREE)
        if source.kinks and result.iterations and not (result.converged or final):
            nlp, result = self._with_relaxed_kinks(nlp)
        return source, nlp, result

    def _deserves_retry(self, nlp: PyomoNlp, result: NlpResult) -> bool:
        """Whether the optimum is suspect, or IPOPT gave up before any limit of the user's."""
        if result.converged:
            return not self._defaults and dependent_constraint(nlp, result) is not None
        if result.message == "iteration limit":
            return "max_iter" not in self._options and self._iterations >= _DEFAULT_MAX_ITER
        stopped = result.message == OUT_OF_TIME or (self._halt and result.message == NOT_FINITE)
        return self._iterations > 0 and not stopped

    def _with_either_defaults(self, nlp: PyomoNlp) -> tuple[PyomoRows, PyomoNlp, NlpResult]:
        """Try IPOPT's own options and ours, the likelier first. Of two failures, give the first."""
        ours_first = nlp.eliminates_networks or bool(validated_blocks(nlp.source.model))
        first = self._with_defaults(nlp, DEFAULT_OPTIONS if ours_first else {})
        same = DEFAULT_OPTIONS.keys() <= self._options.keys() and not nlp.eliminates_networks
        if same or not self._deserves_retry(*first[1:]):
            return first
        full_space = PyomoNlp(nlp.source, full_space=True)
        second = self._with_defaults(full_space, {} if ours_first else DEFAULT_OPTIONS)
        return second if second[-1].converged else first

    @np.errstate(all="ignore")
    def _within_exact_bounds(self, nlp: PyomoNlp, result: NlpResult) -> NlpResult:
        """IPOPT relaxes each bound by at least 1e-8, which is much for a variable near 1e-7."""
        if not (result.converged and nlp.is_spoilt_by_clipping(result.x)):
            return result
        if "bound_relax_factor" not in self._options:
            start = np.clip(result.x, nlp.lower, nlp.upper)
            again = self._run(nlp, start, result.multipliers, **_WARM_START, bound_relax_factor=0.0)
            if again.converged:
                return again
        logging.getLogger("pccopt").warning(
            "the solution meets the constraints only within bounds that IPOPT relaxed; scale the "
            "variables at their bounds, or set bound_relax_factor=0"
        )
        return result

    def solve(self, model: Any, nlp: PyomoNlp | None) -> tuple[Any, Iterate, PyomoNlp]:
        """The results, the last iterate and the translation. `nlp` is reused if still current."""
        began = time.perf_counter()
        if not (hasattr(model, "component_data_objects") or isinstance(model, IBlock)):
            raise InputError(f"the solver takes a Pyomo model or one block, not {model!r:.60}")
        for block in validated_blocks(model):
            block.validate_inputs()
        if nlp is None or nlp.source.model is not model or not nlp.source.is_current():
            nlp = PyomoNlp(PyomoRows(model))
        self._deadline = time.perf_counter() + (
            math.inf if self._timelimit is None else self._timelimit
        )
        kept, (source, nlp, result) = nlp, self._with_either_defaults(nlp)
        result = self._within_exact_bounds(nlp, result)
        if (row := dependent_constraint(nlp, result)) is not None:
            logging.getLogger("pccopt").warning(
                "%s is linearly dependent on other constraints, so the solution is feasible but "
                "may not be optimal; remove the redundant constraint",
                nlp.source.constraints[nlp.rows[1 + row] - 1].name,
            )

        results = SolverResults()
        results.problem.name = model.name
        results.problem.number_of_variables = len(source.variables)
        results.problem.number_of_constraints = len(source.constraints)
        results.solver.message = result.message if result.converged else explain(nlp, result)
        results.solver.iterations = self._iterations
        results.solver.time = time.perf_counter() - began
        ending = result.message.partition(";")[0]
        condition = _CONDITIONS.get(ending, Condition.internalSolverError)
        results.solver.termination_condition = Condition.optimal if result.converged else condition
        stopped = SolverStatus.warning if ending in _CONDITIONS else SolverStatus.error
        results.solver.status = SolverStatus.ok if result.converged else stopped
        with np.errstate(all="ignore"):
            objective = nlp.stated_objective(result.x) if result.converged else None
            last = Iterate(nlp.source, nlp.solution(result), objective)
        return results, last.within(source), kept
