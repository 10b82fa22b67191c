"""Whether every call that an earlier signature accepted still means the same."""

import dataclasses
import inspect
import json
import math
from collections.abc import Mapping

POSITIONAL = ("positional_only", "positional_or_keyword")
BY_KEYWORD = ("positional_or_keyword", "keyword_only")
VARIADIC = {"var_positional": "*args", "var_keyword": "**kwargs"}
OPTIONS = {"name": "options", "kind": "var_keyword"}
_PASSED_ON = ("keyword_only", "var_keyword")


def plain(value):
    """A default as JSON holds it, so that 1 equals 1.0 and a tuple equals a list."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, str | int | float):
        return value
    # Not repr, which for a Pyomo unit is its address in memory.
    return str(value)


def describe(function):
    """The parameters in order, each with its `name`, its `kind` and any `default`."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {f.name: f.default_factory for f in fields if callable(f.default_factory)}
    parameters = []
    for name, parameter in inspect.signature(function).parameters.items():
        parameters.append({"name": name, "kind": parameter.kind.name.lower()})
        if parameter.default is not parameter.empty:
            default = factories[name]() if name in factories else parameter.default
            parameters[-1]["default"] = plain(default)
    return parameters


def describe_method(cls, name):
    """Without `self`. Where it passes `**options` on to a base class, those are listed instead."""
    own, *inherited = (vars(base)[name] for base in cls.__mro__ if name in vars(base))
    parameters = describe(own)[1:]
    for method in filter(inspect.isfunction, inherited):
        if OPTIONS not in parameters:
            break
        taken = {each["name"] for each in parameters[:-1]}
        passed = [each for each in describe(method) if each["kind"] in _PASSED_ON]
        parameters[-1:] = [each for each in passed if each["name"] not in taken]
    return parameters


def default_breaks(name, then, now):
    if "default" in then and "default" not in now:
        yield f"{name} lost its default"
    elif "default" in then and then["default"] != now["default"]:
        yield f"{name} defaults to {json.dumps(now['default'])}, not {json.dumps(then['default'])}"


def breaks(then, now):
    """A phrase for each way in which a call that `then` accepted fails or changes under `now`."""
    named = {each["name"]: each for each in now if each["kind"] not in VARIADIC}
    places = [each["name"] for each in now if each["kind"] in POSITIONAL]
    matched = set()
    for place, old in enumerate(then):
        name, kind = old["name"], old["kind"]
        if kind in VARIADIC:
            if not any(each["kind"] == kind for each in now):
                yield f"no longer takes {VARIADIC[kind]}"
            elif kind == "var_positional" and len(places) > place:
                yield f"{places[place]} was inserted before *args"
            continue
        if name.startswith("_"):
            matched.add(name)
            continue
        # No caller can have used the name of a positional-only parameter.
        by_place = kind == "positional_only" and place < len(places) and name not in named
        new = named.get(places[place] if by_place else name)
        if new is None:
            yield f"{name} is gone"
            continue
        matched.add(new["name"])
        if kind in POSITIONAL and new["kind"] not in POSITIONAL:
            yield f"{name} became keyword-only"
        elif kind in POSITIONAL and (found := places.index(new["name"])) != place:
            yield f"{name} moved from position {place} to {found}"
        if kind in BY_KEYWORD and new["kind"] not in BY_KEYWORD:
            yield f"{name} became positional-only"
        yield from default_breaks(name, old, new)
    for name, new in named.items():
        if name not in matched and "default" not in new:
            yield f"{name} is new and required"
