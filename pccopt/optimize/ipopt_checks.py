"""Checks of a user's options, as IPOPT accepts some with which it then crashes the process."""

import logging
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pccopt.errors import InputError
from pccopt.optimize.ipopt_options import without_prefix
from pccopt.optimize.ipopt_trial import is_available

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
# The restoration phase shares the objects that these choose. Each is given with its default.
_OF_BOTH_PHASES = {"hessian_approximation": "exact", "line_search_method": "filter"}
# These factorise a matrix before there are slacks to scale it by.
_LEAST_SQUARES_STARTS = (
    "least_square_init_primal",
    "least_square_init_duals",
    "mehrotra_algorithm",
)


def _choice(options: Mapping[str, Any], name: str, default: str) -> str:
    return str(options.get(name, default)).lower()


def _number_error(name: str, value: float) -> str | None:
    if math.isnan(value):
        return "it is not a number"
    if abs(value) > _LARGEST and not _THRESHOLDS.search(name):
        return f"it must be at most {_LARGEST:g} in size"
    if name == "warm_start_target_mu" and value > 0:
        return "this experimental option crashes IPOPT; set mu_init instead"
    if name in ("limited_memory_max_history", "mu_init") and value <= 0:
        return "it must be positive"
    return None


def _text_error(name: str, value: str, options: Mapping[str, Any]) -> str | None:
    plain, choice = without_prefix(name), value.lower()
    if plain in ("max_iter", "mu_init"):  # these are used before IPOPT sees them
        return "it must be a number"
    if plain in _OF_BOTH_PHASES and choice != _choice(options, plain, _OF_BOTH_PHASES[plain]):
        return f"the restoration phase must have the same {plain} as the main one"
    if (name, choice) == ("resto.mehrotra_algorithm", "yes"):
        return "it crashes the restoration phase"
    if (plain, choice) == ("warm_start_same_structure", "yes"):
        return "each solve gives IPOPT a new problem; set warm_start_init_point instead"
    if (name, choice) == ("linear_system_scaling", "slack-based"):
        always = _choice(options, "linear_scaling_on_demand", "yes") == "no"
        for other in _LEAST_SQUARES_STARTS if always else ():
            if _choice(options, other, "no") == "yes":
                return f"it crashes with linear_scaling_on_demand = no and {other} = yes"
    if name == "output_file" and value:
        try:
            Path(value).open("ab").close()
        except OSError as error:
            return f"it cannot be written: {error.strerror}"
    return None


def usable_options(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options from `stated_options`, and return those to pass to IPOPT.

    MUMPS replaces a linear solver that is missing.

    Raises:
        InputError: An option would crash IPOPT, or needs anything else that is missing.
    """
    usable = dict(stated)
    libraries = tuple((name, stated[name]) for name in _LIBRARY_PATHS if name in stated)
    for name, value in stated.items():
        plain, choice = without_prefix(name), str(value).lower()
        if isinstance(value, str):
            fault = _text_error(name, value, stated)
        else:
            fault = _number_error(plain, value)
        if choice in _OPTIONAL.get(plain, ()) and not is_available(plain, choice, libraries):
            if plain == "linear_solver":
                logging.getLogger("pccopt").warning("this IPOPT has no %s, so it uses MUMPS", value)
                usable[name] = "mumps"
            else:
                fault = "it needs a library that this IPOPT lacks"
        if (plain, choice) == ("check_derivatives_for_naninf", "yes"):
            # Our callbacks always make this check. IPOPT 3.11's crashes after a failed evaluation.
            usable[name] = "no"
        if fault is not None:
            raise InputError(f"the IPOPT option {name} = {value!r:.200} cannot be used: {fault}")
    if _choice(stated, "mehrotra_algorithm", "no") == "yes":
        # The restoration phase would inherit it, and read a predictor step that it never computes.
        usable["resto.mehrotra_algorithm"] = "no"
    return usable
