"""Checks of a user's options, as IPOPT accepts some with which it then crashes the process."""

import logging
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pccopt.errors import InputError
from pccopt.numerics.ipopt_options import without_prefix
from pccopt.numerics.ipopt_trial import is_available

_LINEAR_SOLVERS = (
    "ma27", "ma57", "ma77", "ma86", "ma97", "pardiso", "pardisomkl", "spral", "wsmp", "custom",
)  # fmt: skip
# Choices that need a library which an IPOPT may lack.
_OPTIONAL = {
    "linear_solver": _LINEAR_SOLVERS,
    "linear_system_scaling": ("mc19",),
    "nlp_scaling_method": ("equilibration-based",),
    "dependency_detector": ("ma28", "wsmp"),
}
_LIBRARY_PATHS = ("hsllib", "pardisolib")
# IPOPT only compares with these. Any other number that overflows would reach MUMPS.
_THRESHOLDS = re.compile(r"tol$|_time$|_inf$|(^|[._])max(_|$)")
_LARGEST = 1e100
# The restoration phase shares the objects that these choose.
_OF_BOTH_PHASES = {
    "hessian_approximation": "exact",
    "line_search_method": "filter",
    "mehrotra_algorithm": "no",
}


def _fault(name: str, value: Any, options: Mapping[str, Any]) -> str | None:
    """Why IPOPT must not be given this value, if there is a reason."""
    plain = without_prefix(name)
    if not isinstance(value, str):
        if math.isnan(value):
            return "it is not a number"
        if abs(value) > _LARGEST and not _THRESHOLDS.search(plain):
            return f"it must be at most {_LARGEST:g} in size"
        if plain == "warm_start_target_mu" and value > 0:
            return "this experimental option crashes IPOPT; set mu_init instead"
        if plain in ("limited_memory_max_history", "mu_init") and value <= 0:
            return "it must be positive"
    elif plain in ("max_iter", "mu_init"):  # these are used before IPOPT sees them
        return "it must be a number"
    elif plain in _OF_BOTH_PHASES and plain != name:
        if value.lower() != str(options.get(plain, _OF_BOTH_PHASES[plain])).lower():
            return f"the restoration phase must have the same {plain} as the main one"
    elif plain == "warm_start_same_structure" and value.lower() == "yes":
        return "each solve gives IPOPT a new problem; set warm_start_init_point instead"
    elif name == "output_file" and value:
        try:
            Path(value).open("ab").close()
        except OSError as error:
            return f"it cannot be written: {error.strerror}"
    return None


def usable_options(stated: Mapping[str, Any]) -> dict[str, Any]:
    """The result of `stated_options`, with MUMPS in place of a linear solver that is missing.

    Raises:
        InputError: An option would crash IPOPT, or needs anything else that is missing.
    """
    usable = dict(stated)
    libraries = tuple((name, stated[name]) for name in _LIBRARY_PATHS if name in stated)
    for name, value in stated.items():
        plain, choice = without_prefix(name), str(value).lower()
        fault = _fault(name, value, stated)
        if choice in _OPTIONAL.get(plain, ()) and not is_available(plain, choice, libraries):
            if plain == "linear_solver":
                logging.getLogger("pccopt").warning("this IPOPT has no %s, so it uses MUMPS", value)
                usable[name] = "mumps"
            else:
                fault = "it needs a library that this IPOPT lacks"
        if fault is not None:
            raise InputError(f"the IPOPT option {name} = {value!r:.200} cannot be used: {fault}")
    return usable
