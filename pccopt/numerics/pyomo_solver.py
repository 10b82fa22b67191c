"""`SolverFactory("pccopt.ipopt")`: IPOPT for any smooth Pyomo model, with no executable."""

from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory


@SolverFactory.register("pccopt.ipopt", doc="IPOPT with derivatives from CasADi")
class PyomoIpopt:
    """Keeps its translation for as long as only the model's numbers change."""

    name = "pccopt.ipopt"

    def __init__(self, options: Mapping[str, Any] | None = None, **_factory_settings: Any) -> None:
        self.options = Bunch(**(options or {}))
        self._nlp: Any = None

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
        from pccopt.numerics.pyomo_solving import solve_model  # registering must stay quick

        settings = {"print_level": 5, **self.options, **(options or {})}
        if not tee:
            settings["print_level"] = 0
        results, self._nlp = solve_model(model, self._nlp, settings, timelimit, load_solutions)
        results.solver.name = self.name
        return results
