"""Checks of the arguments that the filter, the fits and learning share."""

import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from pccopt.arguments import as_numbers, described, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.system.model import DiscreteModel


def check_model(model: Any) -> None:
    expected = "a pccopt.System, or a PhysicalModel or HybridModel of a bundled plant"
    require_type(model, DiscreteModel, "model", expected)


def as_readings(given: Any, what: str) -> Array:
    """An array of numbers, in which pandas' NA, which has no float value, has become NaN."""
    try:
        return as_numbers(given, what)
    except InputError:
        if (pandas := sys.modules.get("pandas")) is None:
            raise
        cells = np.asarray(given, dtype=object)
        return as_numbers(np.where(pandas.isna(cells), np.nan, cells), what)


def parameter_names(
    model: DiscreteModel, given: Any, what: str, others: Collection[str] = ()
) -> tuple[str, ...]:
    """The names of parameters, or of `others`. An indexed component stands for all its entries."""
    catalogue = model.equations.parsed.catalogue
    single = isinstance(given, str) or hasattr(given, "parent_component")
    if not single and (isinstance(given, Mapping) or not isinstance(given, Iterable)):
        raise InputError(f"{what} must be a list of parameters, not {described(given)}")
    names: list[str] = []
    for each in [given] if single else given:
        members = () if isinstance(each, str) else catalogue.members(each)
        names += members or [model.name_of(each, f"each entry of {what}")]
    for name in names:
        try:
            if name not in others:
                model.parameter_range(name)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        if names.count(name) > 1:
            raise InputError(f"{what} must name each parameter once, and has {name} twice")
    return tuple(map(str, names))


def numbers_by_name(model: DiscreteModel, given: Any, what: str) -> dict[str, Any]:
    """A mapping or a Series, whose keys may be components, as a dict by name. None is empty."""
    found = model.named({} if given is None else given, what)
    require_type(found, Mapping, what, "a mapping from names to numbers")
    return dict(found)
