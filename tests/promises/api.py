"""The Python interface: what a release's names offer, and what today's no longer do."""

import dataclasses
import inspect
import pkgutil
import typing

import pydantic

from tests.promises import instances, signatures

# Users rely on these base classes of other libraries, and on the built-in ones.
_FOREIGN_BASES = {"gymnasium": ("Env", "VectorEnv"), "pyomo": ("Block",)}
_ABSENT = object()


def find(path):
    """The object at an import path, or the class of a result that `instances` can obtain."""
    if path in instances.RETURNED:
        return type(instances.instance(path))
    return pkgutil.resolve_name(path)


def is_settings(item):
    return inspect.isclass(item) and issubclass(item, pydantic.BaseModel)


def field_names(cls):
    if is_settings(cls):
        return list(cls.model_fields)
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def _bases(cls):
    def promised(base):
        package = base.__module__.partition(".")[0]
        if package == "pccopt":
            return issubclass(base, BaseException)
        return package == "builtins" or base.__name__ in _FOREIGN_BASES.get(package, ())

    return sorted({base.__name__ for base in cls.__mro__[1:-1] if promised(base)})


def _settings(cls, defaults=None, prefix=""):
    """Each key with its default and choices. A group's keys are listed as `group.key`."""
    keys = {}
    for name, field in cls.model_fields.items():
        key = keys[prefix + name] = {}
        if typing.get_origin(field.annotation) is typing.Literal:
            key["choices"] = list(typing.get_args(field.annotation))
        if defaults is None and field.is_required():
            continue
        own = field.get_default(call_default_factory=True)
        default = own if defaults is None else getattr(defaults, name)
        if isinstance(default, pydantic.BaseModel):
            key["default"] = "a group"
            keys |= _settings(type(default), default, f"{prefix}{name}.")
        else:
            key["default"] = signatures.plain(default)
    return keys


def _member(path, cls, name):
    """A property, a field and an attribute are all read alike, so each is a `value`."""
    static = inspect.getattr_static(cls, name, _ABSENT)
    if isinstance(static, classmethod | staticmethod):
        return {"kind": "class method", "parameters": signatures.describe(getattr(cls, name))}
    if static is not _ABSENT and inspect.isfunction(inspect.unwrap(static)):
        return {"kind": "method", "parameters": signatures.describe_method(cls, name)}
    if static is not _ABSENT or name in field_names(cls):
        return {"kind": "value"}
    found = getattr(instances.instance(path), name, _ABSENT)
    if inspect.isroutine(found):
        return {"kind": "method", "parameters": signatures.describe(found)}
    return None if found is _ABSENT else {"kind": "value"}


def describe(path, members=(), *, called=True):
    """What `path` offers, with those of `members` that it has, and its parameters if `called`."""
    item, found = find(path), {}
    if is_settings(item):
        found["settings"] = _settings(item)
    elif called and callable(item):
        found["parameters"] = signatures.describe(item)
        if inspect.isclass(item) and signatures.OPTIONS in found["parameters"]:
            found["parameters"] = signatures.describe_method(item, "__init__")
    if inspect.isclass(item):
        found["bases"] = _bases(item)
        if hasattr(item, "_fields"):
            found["tuple"] = list(item._fields)
        described = {name: _member(path, item, name) for name in members}
        found["members"] = {name: each for name, each in described.items() if each}
    return found


def _settings_breaks(then, now):
    for key, old in then.items():
        if key not in now:
            yield f"{key} is gone"
            continue
        yield from signatures.default_breaks(key, old, now[key])
        for choice in old.get("choices", ()):
            if choice not in now[key].get("choices", [choice]):
                yield f"{key} no longer takes {choice!r}"
    for key, new in now.items():
        if key not in then and "default" not in new:
            yield f"{key} is new and required"


def _own_breaks(then, now):
    if "parameters" in then and "parameters" not in now:
        yield "cannot be called as it was"
    elif "parameters" in then:
        yield from signatures.breaks(then["parameters"], now["parameters"])
    if "settings" in then:
        yield from _settings_breaks(then["settings"], now.get("settings", {}))
    if "bases" in then and "bases" not in now:
        yield "is no longer a class"
    for base in then.get("bases", ()):
        if base not in now.get("bases", ()):
            yield f"no longer derives from {base}"
    if "tuple" in then and then["tuple"] != now.get("tuple"):
        yield f"unpacks to {now.get('tuple')}, not {then['tuple']}"


def _member_breaks(then, now):
    if now is None:
        yield "is gone"
    elif then["kind"] != now["kind"] and (then["kind"], now["kind"]) != ("method", "class method"):
        yield f"is a {now['kind']}, not a {then['kind']}"
    elif "parameters" in then:
        yield from signatures.breaks(then["parameters"], now["parameters"])


def breaks(record):
    """A line for each promise in a release's record that today's code does not keep."""
    for path, then in record.items():
        try:
            find(path)
        except (ImportError, AttributeError) as error:
            returned = path in instances.RETURNED
            yield f"{path}: cannot be obtained: {error}" if returned else f"{path}: is gone"
            continue
        module, _, name = path.rpartition(":")
        if then.get("exported") and name not in find(module).__all__:
            yield f"{path}: is not in __all__"
        now = describe(path, then.get("members", ()), called="parameters" in then)
        yield from (f"{path}: {text}" for text in _own_breaks(then, now))
        for name, member in then.get("members", {}).items():
            found = now.get("members", {}).get(name)
            yield from (f"{path}.{name}: {text}" for text in _member_breaks(member, found))
