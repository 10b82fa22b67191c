"""Teaches Numba a `Struct` and its arrays, as bare pointers that need no run-time library."""

import functools
import inspect
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from pccopt.compiled.struct import ArrayKind, Struct, call

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_INNER = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


class StructType(types.Type):
    def __init__(self, struct: type[Struct]) -> None:
        self.fields = struct.layout
        super().__init__(f"{struct.__module__}.{struct.__name__}")


class View(types.Type):
    """A C-contiguous array."""

    def __init__(self, dtype: Any, dimensions: int) -> None:
        self.dtype, self.dimensions = dtype, dimensions
        super().__init__(f"View({dtype}, {dimensions})")

    def indexed(self, index: Any) -> Any:
        left = self.dimensions - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return View(self.dtype, left) if left else self.dtype


@functools.cache
def struct_type(struct: Any) -> StructType:
    """Numba finds methods by a type's class, so each struct has its own."""
    kind = type(struct.__name__, (StructType,), {})
    extending.register_model(kind)(extending.models.OpaqueModel)
    for name, method in inspect.getmembers(struct, inspect.isfunction):
        if not name.startswith("__"):
            implementation = functools.wraps(method)(lambda *_, method=method: method)
            extending.overload_method(kind, name, jit_options=_INNER)(implementation)
    for field in struct.layout.values():  # before Numba first reads its registries
        _type_of(field.kind)
    found: StructType = kind(struct)
    return found


@extending.register_model(View)
class _ViewModel(extending.models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        shape = types.UniTuple(types.int64, view.dimensions)
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), ("shape", shape)])


def _type_of(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        return View(numba.from_dtype(kind.dtype), kind.dimensions)
    return _NUMBERS.get(kind) or struct_type(kind)


@templates.infer_getattr
class _StructAttributes(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return _type_of(struct.fields[name].kind) if name in struct.fields else None


@templates.infer_getattr
class _ViewAttributes(templates.AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        return {"size": types.int64, "flat": View(view.dtype, 1)}.get(name)


def _entry(builder: Any, table: Any, place: int, kind: Any) -> Any:
    words = builder.bitcast(table, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(place)]), kind.as_pointer())


def _constant_entry(builder: Any, table: Any, place: int, kind: Any) -> Any:
    """Addresses and shapes never change, which lets LLVM read them outside loops."""
    loaded = builder.load(_entry(builder, table, place, kind))
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loaded


def _view(context: Any, builder: Any, kind: View, data: Any, shape: list[Any]) -> Any:
    view = cgutils.create_struct_proxy(kind)(context, builder)
    view.data, view.shape = data, cgutils.pack_array(builder, shape)
    return view._getvalue()


def _parts(builder: Any, view: Any) -> tuple[Any, list[Any]]:
    data, shape = (builder.extract_value(view, part) for part in range(2))
    return data, cgutils.unpack_tuple(builder, shape)


def _stored_as(kind: Any) -> Any:
    return types.float64 if kind is float else types.int64


@extending.lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, struct: StructType, table: Any, name: str) -> Any:
    kind, place = struct.fields[name]
    found = _type_of(kind)
    if isinstance(found, View):
        data = _constant_entry(
            builder, table, place, context.get_value_type(found.dtype).as_pointer()
        )
        axes = range(place + 1, place + 1 + found.dimensions)
        shape = [_constant_entry(builder, table, axis, _WORD) for axis in axes]
        return _view(context, builder, found, data, shape)
    if isinstance(found, StructType):
        return _constant_entry(builder, table, place, context.get_value_type(found))
    stored = builder.load(_entry(builder, table, place, context.get_value_type(_stored_as(kind))))
    return context.cast(builder, stored, _stored_as(kind), found)


@extending.lower_setattr_generic(StructType)
def _write_field(context: Any, builder: Any, signature: Any, given: Any, name: str) -> None:
    kind, place = signature.args[0].fields[name]
    if kind not in _NUMBERS:
        raise TypeError(f"compiled code cannot replace {name}")
    number = context.cast(builder, given[1], signature.args[1], _stored_as(kind))
    builder.store(number, _entry(builder, given[0], place, number.type))


@extending.lower_getattr_generic(View)
def _read_attribute(context: Any, builder: Any, kind: View, view: Any, name: str) -> Any:
    data, shape = _parts(builder, view)
    size = functools.reduce(builder.mul, shape)
    return size if name == "size" else _view(context, builder, View(kind.dtype, 1), data, [size])


def _located(builder: Any, view: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address at an index, and the shape that is left."""
    (data, shape), offset = _parts(builder, view), _WORD(0)
    indices = [index] if index.type == _WORD else cgutils.unpack_tuple(builder, index)
    for axis, length in enumerate(shape):
        offset = builder.mul(offset, length)
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


def _on_views(function: Callable[..., Any], result: Callable[..., Any]) -> Any:
    """Types a built-in function of a view, and returns the decorator of its lowering."""

    @templates.infer_global(function)
    class Template(templates.AbstractTemplate):
        def generic(self, given: Any, _keywords: Any) -> Any:
            return result(*map(types.unliteral, given)) if isinstance(given[0], View) else None

    return extending.lower_builtin(function, View, types.VarArg(types.Any))


@_on_views(len, lambda view: types.int64(view))
def _length(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
    return _parts(builder, given[0])[1][0]


@_on_views(operator.getitem, lambda view, index: view.indexed(index)(view, index))
def _read_item(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    address, shape = _located(builder, *given)
    if shape:
        return _view(context, builder, signature.return_type, address, shape)
    return builder.load(address)


@_on_views(operator.setitem, lambda view, index, _: types.none(view, index, view.indexed(index)))
def _write_item(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
    builder.store(given[2], _located(builder, *given[:2])[0])
    return context.get_dummy_value()


@templates.infer_global(call)
class _CallTemplate(templates.AbstractTemplate):
    def generic(self, given: Any, _keywords: Any) -> Any:
        plain = map(types.unliteral, given)
        return types.none(*(types.int64 if each == types.boolean else each for each in plain))


@extending.lower_builtin(call, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    routine, *arguments = (
        _parts(builder, each)[0] if isinstance(kind, View) else each
        for kind, each in zip(signature.args, given, strict=True)
    )
    prototype = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    builder.call(builder.inttoptr(routine, prototype.as_pointer()), arguments)
    return context.get_dummy_value()


def register_functions(module: ModuleType) -> None:
    """Let compiled code call the functions that this module defines."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            extending.register_jitable(**_INNER)(function)
