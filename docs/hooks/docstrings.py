"""Griffe extensions that adjust what mkdocstrings shows of the source."""

import importlib
import re
from typing import Any

import griffe


class DefaultValues(griffe.Extension):
    """Shows a default's value where the source gives the name of a constant."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                module = importlib.import_module(func.module.path)
                value = getattr(module, parameter.default.name, None)
                if isinstance(value, int | float | str | tuple):
                    parameter.default = repr(value)


class SingleExamples(griffe.Extension):
    """Griffe shows `>>>` lines as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
