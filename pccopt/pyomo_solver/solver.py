"""`SolverFactory("pccopt.ipopt")`: IPOPT for any smooth Pyomo model, with no executable."""

import contextlib
import shlex
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverStatus

from pccopt.errors import InputError, SolveError, suggest

# They shape the .nl file, which is not written.
_WRITER_OPTIONS = (
    "column_order", "export_defined_variables", "export_nonlinear_variables", "file_determinism",
    "include_all_variable_bounds", "io_options", "linear_presolve", "output_fixed_variable_bounds",
    "row_order", "scale_model", "show_section_timing", "skip_trivial_constraints", "writer_config",
)  # fmt: skip


def _parsed(text: str) -> dict[str, str]:
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""  # for Windows paths
    pairs = [word.partition("=") for word in words]
    if not all(name and given for name, _, given in pairs):
        raise InputError(f"options must be written as name=value, not {text!r}")
    return {name: given for name, _, given in pairs}


@SolverFactory.register("pccopt.ipopt", doc="IPOPT with derivatives from CasADi")
class PyomoIpopt:
    """Keeps its translation for as long as only the model's numbers change."""

    name = type = "pccopt.ipopt"

    def __init__(self, options: Mapping[str, Any] | None = None, **factory_settings: Any) -> None:
        self.options = Bunch(**{**factory_settings.get("solver_options", {}), **(options or {})})
        self.config = Bunch(writer_config=Bunch())  # IDAES writes to it
        self._nlp: Any = None
        self._last: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nlp": None, "_last": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: Any) -> None:
        self._nlp = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        """As for `ipopt`, which always starts from the variables' values."""
        return False

    def version(self) -> tuple[int, ...]:
        """That of IPOPT."""
        from pccopt.optimize.ipopt import ipopt_version

        return ipopt_version()

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        for name, given in (_parsed(options) if isinstance(options, str) else options).items():
            self.options[name] = given

    def solve(
        self,
        model: Any,
        *,
        tee: Any = False,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        logfile: Any = None,
        suffixes: Sequence[str] = (),
        options_string: str = "",
        solver_options: Mapping[str, Any] | None = None,
        warmstart: bool = False,
        report_timing: bool = False,
        **of_the_writer: Any,
    ) -> Any:
        """Solve the model with IPOPT. Its variables change only if the solve succeeds.

        The arguments are described in docs/how-to/pyomo-solver.md.
        """
        from pccopt.optimize.ipopt_log import open_log
        from pccopt.pyomo_solver.solving import IpoptSession  # registering must stay quick

        for name in of_the_writer.keys() - set(_WRITER_OPTIONS):
            known = suggest(name, self.solve.__kwdefaults__ or ())
            raise InputError(f"solve() takes no keyword {name!r}; {known}")
        settings = {**self.options, **(options or {}), **(solver_options or {})}
        settings |= _parsed(options_string)
        streams = [tee if hasattr(tee, "write") else sys.stdout] if tee else []
        self._last = None
        with contextlib.ExitStack() as files:
            if logfile is not None:
                streams.append(files.enter_context(open_log(logfile)))
            results, last, self._nlp = IpoptSession(settings, timelimit, streams).solve(
                model, self._nlp
            )
        results.solver.name, self._last = self.name, last
        if load_solutions and results.solver.status == SolverStatus.ok:
            last.load()
            last.audit()
        else:
            results.solution.insert(last.as_solution())
        if report_timing:
            print(f"{results.solver.time:14.2f} seconds required for the solve")
        return results

    def load_vars(self) -> None:
        """Give the model the last iterate of the last solve, with its duals, even if it failed."""
        if self._last is None:
            raise SolveError("there is no iterate to load; solve a model first")
        self._last.load()
