"""`pccopt.ipopt` under Pyomo's new solver interface, `pyomo.contrib.solver`."""

import contextlib
import datetime
import io
import logging
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import TerminationCondition as Legacy
from pyomo.version import version_info

from pccopt.errors import InputError, SolveError, suggest

if version_info >= (6, 9, 2):
    from pyomo.contrib.solver.common import base, solution_loader
    from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
else:
    from pyomo.contrib.solver import base
    from pyomo.contrib.solver import solution as solution_loader
    from pyomo.contrib.solver.results import Results, SolutionStatus, TerminationCondition

    NoOptimalSolutionError = NoSolutionError = SolveError

# These have been renamed or moved between Pyomo's releases.
_Loader: Any = (
    getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
)
_Availability = getattr(base, "Availability", None) or base.SolverBase.Availability
_UNKNOWN = getattr(SolutionStatus, "unknown", SolutionStatus.infeasible)

_LOG = logging.getLogger("pccopt")
_OUTCOMES = {
    Legacy.optimal: (TerminationCondition.convergenceCriteriaSatisfied, SolutionStatus.optimal),
    Legacy.infeasible: (TerminationCondition.locallyInfeasible, SolutionStatus.infeasible),
    Legacy.unbounded: (TerminationCondition.unbounded, _UNKNOWN),
    Legacy.maxIterations: (TerminationCondition.iterationLimit, _UNKNOWN),
    Legacy.maxTimeLimit: (TerminationCondition.maxTimeLimit, _UNKNOWN),
    Legacy.minStepLength: (TerminationCondition.minStepLength, _UNKNOWN),
    Legacy.invalidProblem: (TerminationCondition.error, SolutionStatus.noSolution),
}


def _outcome(legacy: Any) -> tuple[Any, Any]:
    if legacy.termination_condition == Legacy.infeasible and not legacy.message.startswith("local"):
        return TerminationCondition.provenInfeasible, SolutionStatus.noSolution
    return _OUTCOMES.get(legacy.termination_condition, (TerminationCondition.error, _UNKNOWN))


def _error(kind: type[Exception], message: str) -> Exception:
    """In Pyomo 6.9.2 the constructors of these errors take no message."""
    error = kind()
    error.args = (message,)
    return error


def _selected(pairs: Iterable[tuple[Any, float]], wanted: Iterable[Any] | None) -> Any:
    """As in Pyomo's own loaders, what was not part of the solve is left out."""
    found = ComponentMap(pairs)
    return found if wanted is None else ComponentMap((e, found[e]) for e in wanted if e in found)


class IterateLoader(_Loader):
    """The values, duals and reduced costs at the point where a solve ended."""

    def __init__(self, iterate: Any, message: str) -> None:
        self._iterate, self._message = iterate, message

    def _found(self) -> Any:
        if self._iterate is None:
            raise _error(NoSolutionError, f"there is no solution to load: {self._message}")
        return self._iterate

    def get_number_of_solutions(self) -> int:
        return int(self._iterate is not None)

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._found().primals(), vars_to_load)

    get_primals = get_vars  # its name in earlier releases of Pyomo

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> dict[Any, float]:
        return dict(_selected(self._found().suffix_values("dual"), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._found().suffix_values("rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        self._found().load_suffixes("rc")

    def load_solution(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        self.load_vars()
        self.load_import_suffixes()


class IpoptSolver(base.SolverBase):
    """The solver of `SolverFactory("pccopt.ipopt")` in `pyomo.contrib.solver`.

    Args:
        **settings: Defaults for the keywords of `solve`. They are kept in `config`.
    """

    name, summary = "pccopt.ipopt", "IPOPT with derivatives from CasADi"
    CONFIG = base.SolverBase.CONFIG()
    # Scripts set this to get duals. It shapes the .nl file, which is not written.
    CONFIG.declare("writer_config", ConfigDict(implicit=True))

    def __init__(self, **settings: Any) -> None:
        super().__init__(name=settings.pop("name", self.name))
        self.config = self._configured(settings)
        self._nlp: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nlp": None}

    def available(self) -> Any:
        return _Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        """That of IPOPT."""
        from pccopt.optimize.ipopt import ipopt_version

        return ipopt_version()[:3]

    def _configured(self, settings: dict[str, Any]) -> Any:
        for name in settings.keys() - set(self.config):
            raise InputError(f"{self.name} takes no keyword {name!r}; {suggest(name, self.config)}")
        try:
            config = self.config(value=settings, preserve_implicit=True)
        except ValueError as error:
            raise InputError(str(error)) from None
        return config

    def solve(self, model: Any, **settings: Any) -> Any:
        """Solve a model. docs/how-to/pyomo-solver.md describes each keyword.

        Args:
            model: A Pyomo model or block.
            **settings: The keywords of Pyomo's `SolverConfig`, for this solve alone.

        Returns:
            Pyomo's `Results`.

        Raises:
            InputError: A keyword, an option or a part of the model cannot be taken.
            NoOptimalSolutionError: The solve failed, and `raise_exception_on_nonoptimal_result`.
            NoSolutionError: There is no point to load, and `load_solutions`.
        """
        config, results, began = self._configured(settings), Results(), time.perf_counter()
        if (config.threads or 1) > 1:  # Pyomo's `ipopt` also only warns
            _LOG.warning("%s runs on one thread, not on %d", self.name, config.threads)
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.timing_info.timer = config.timer = config.timer or HierarchicalTimer()
        legacy, last, results.solver_log = self._run(model, config)
        results.solver_name, results.solver_version = self.name, self.version()
        results["solver_config" if "solver_config" in results else "solver_configuration"] = config
        results.termination_condition, results.solution_status = _outcome(legacy)
        results.extra_info.solver_message = legacy.message
        results.extra_info.iteration_count = legacy.iterations
        if "iteration_count" in results:
            results.iteration_count = legacy.iterations
        has_point = results.solution_status != SolutionStatus.noSolution
        results.solution_loader = IterateLoader(last if has_point else None, legacy.message)
        optimal = results.solution_status == SolutionStatus.optimal
        if optimal:
            results.incumbent_objective = last.objective
        elif config.raise_exception_on_nonoptimal_result:
            raise _error(NoOptimalSolutionError, f"{self.name} found no optimum: {legacy.message}")
        if config.load_solutions:
            results.solution_loader.load_solution()
            if optimal:
                last.audit()
            else:
                _LOG.warning("the last iterate of a failed solve was loaded: %s", legacy.message)
        results.timing_info.wall_time = time.perf_counter() - began
        return results

    def _run(self, model: Any, config: Any) -> tuple[Any, Any, str]:
        """The solver's part of the legacy results, the last iterate, and IPOPT's log."""
        from pccopt.optimize.ipopt_log import open_log
        from pccopt.pyomo_solver.solving import IpoptSession  # registering must stay quick

        log = io.StringIO()
        streams = [log, *config.tee]
        with contextlib.ExitStack() as stack:
            if config.working_dir is not None:
                with contextlib.suppress(OSError):  # opening the log reports it
                    Path(config.working_dir).mkdir(parents=True)
                streams.append(stack.enter_context(open_log(Path(config.working_dir, "ipopt.log"))))
            config.timer.start("solve")
            stack.callback(config.timer.stop, "solve")
            solving = IpoptSession(config.solver_options.value(), config.time_limit, streams)
            results, last, self._nlp = solving.solve(model, self._nlp)
        return results.solver, last, log.getvalue()
