"""Pickling of objects that hold closures, CasADi symbols and compiled code.

It serves to send them to other processes. No stored file uses it.
"""

import copy
import copyreg
import functools
import io
import pickle
import threading
import types
import weakref
from collections.abc import Callable
from typing import Any, Self

import casadi
import cloudpickle
from pyomo.environ import units

_CACHED = type(functools.cache(len))


def _pyomo_units() -> Any:
    return units


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        return (_pyomo_units, ()) if item is units else super().reducer_override(item)


class Closure:
    """Makes a local function picklable. The function must not refer to the block that owns it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    def __getstate__(self) -> bytes:
        _Pickler(file := io.BytesIO()).dump(self._function)
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        self._function = pickle.loads(state)


def forget_rules(component: Any) -> None:
    """Drop the rule of a fully constructed Pyomo component, as it would prevent pickling."""
    for name in vars(component).keys() & {"rule", "_rule"}:  # Pyomo has had both
        vars(component)[name] = None


def _with_cache(function: Callable[..., Any], size: int | None) -> Any:
    return functools.lru_cache(size)(function)


def _is_local_cache(item: Any) -> bool:
    return isinstance(item, _CACHED) and (
        isinstance(item.__wrapped__, types.MethodType) or "<locals>" in item.__qualname__
    )


@functools.cache
def _cached_properties(kind: type) -> frozenset[str]:
    return frozenset(
        name
        for each in kind.__mro__
        if each.__module__.startswith("pccopt.")
        for name, member in vars(each).items()
        if isinstance(member, functools.cached_property)
    )


class _SymbolPickler(_Pickler):
    """Collects CasADi expressions, which share their symbols only if serialised together."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.expressions: list[Any] = []

    def persistent_id(self, item: Any) -> int | None:
        if type(item) is not casadi.SX:
            return None
        self.expressions.append(item)
        return len(self.expressions) - 1

    def reducer_override(self, item: Any) -> Any:
        kind: Any = type(item)
        if kind is weakref.ref:  # Pyomo.DAE keeps these
            return weakref.ref, (item(),)
        if kind is threading.local:
            return threading.local, ()
        if _is_local_cache(item):
            return _with_cache, (item.__wrapped__, item.cache_parameters()["maxsize"])
        if isinstance(item, Picklable) or _cached_properties(kind):
            state = {
                k: v
                for k, v in (item.__getstate__() or {}).items()
                if k not in _cached_properties(kind)
            }
            return copyreg.__newobj__, (kind,), state  # type: ignore[attr-defined]
        return super().reducer_override(item)


def _unpack(packed: bytes, symbolic: str) -> Any:
    expressions = casadi.StringDeserializer(symbolic).unpack() if symbolic else []

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return expressions[number]

    return Unpacker(io.BytesIO(packed)).load()


class Picklable:
    """A mixin that pickles an object with all that it holds, except cached properties."""

    def __reduce_ex__(self, _protocol: Any) -> tuple[Any, ...]:
        pickler, symbolic = _SymbolPickler(file := io.BytesIO()), casadi.StringSerializer()
        pickler.dump(self)
        if not pickler.expressions:
            return _unpack, (file.getvalue(), "")
        symbolic.pack(pickler.expressions)
        return _unpack, (file.getvalue(), symbolic.encode())

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        duplicate = memo[id(self)] = object.__new__(type(self))
        for name, item in vars(self).items():
            if _is_local_cache(item):  # otherwise it would still call the original's method
                size = item.cache_parameters()["maxsize"]
                vars(duplicate)[name] = _with_cache(copy.deepcopy(item.__wrapped__, memo), size)
            else:
                vars(duplicate)[name] = copy.deepcopy(item, memo)
        return duplicate
