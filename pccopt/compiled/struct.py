"""Objects that Python and machine code share: arrays, numbers, and methods on them."""

import ctypes
import typing
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from pccopt.arrays import Array, Indices, address_of

_NUMBERS = (int, bool, float)


class ArrayKind(NamedTuple):
    dtype: type
    dimensions: int


Vector: TypeAlias = Annotated[Array, ArrayKind(np.float64, 1)]
Matrix: TypeAlias = Annotated[Array, ArrayKind(np.float64, 2)]
Matrices: TypeAlias = Annotated[Array, ArrayKind(np.float64, 3)]
Integers: TypeAlias = Annotated[Indices, ArrayKind(np.int64, 1)]


class Field(NamedTuple):
    """`kind` is int, float, bool, an `ArrayKind` or a class of `Struct`."""

    kind: Any
    place: int


def _fields_of(struct: type) -> dict[str, Field]:
    """Each annotated attribute's place in the table. An array has its address, then its shape."""
    fields, place = {}, 0
    for name, hint in typing.get_type_hints(struct, include_extras=True).items():
        kind = hint.__metadata__[0] if hasattr(hint, "__metadata__") else hint
        fields[name] = Field(kind, place)
        place += 1 + (kind.dimensions if isinstance(kind, ArrayKind) else 0)
    return fields


def _number(kind: type, place: int) -> property:
    if kind is float:
        return property(
            lambda struct: struct._reals[place],
            lambda struct, number: struct._reals.__setitem__(place, number),
        )
    return property(
        lambda struct: struct._integers[place],
        lambda struct, number: struct._integers.__setitem__(place, number),
    )


class Struct:
    """Its annotated attributes are mirrored in a table, whose `address` machine code is given.

    Compiled methods may assign numbers, and write into arrays. They cannot allocate, slice or
    raise, and they check no index. An array has `len`, `size`, `flat` and indexing by integers.
    """

    layout = dict[str, Field]()

    def __init_subclass__(cls) -> None:
        cls.layout = _fields_of(cls)
        for name, (kind, place) in cls.layout.items():
            if kind in _NUMBERS:
                setattr(cls, name, _number(kind, place))

    def __init__(self, **values: Any) -> None:
        """Numbers that are not given are zero."""
        words: list[int] = []
        for name, (kind, _) in self.layout.items():
            if kind in _NUMBERS:
                words.append(0)
            elif isinstance(kind, ArrayKind):
                array = values[name]
                if (array.dtype, array.ndim) != kind or not array.flags.c_contiguous:
                    raise TypeError(f"{name} must be a contiguous array of {kind}")
                words += (address_of(array), *array.shape)
            else:
                words.append(values[name].address)
        table = np.array(words, np.int64)
        self._integers, self._reals = table.data, table.view(float).data
        self.address = address_of(table)
        for name, given in values.items():
            setattr(self, name, given)

    def __reduce__(self) -> Any:
        raise TypeError(f"{type(self).__name__} holds addresses, so it cannot be copied")


def call(routine: int, *arguments: Any) -> None:
    """Call the C function at this address, with arrays as pointers, and integers as 64 bits."""
    kinds = [ctypes.c_double if isinstance(each, float) else ctypes.c_int64 for each in arguments]
    plain = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments]
    ctypes.CFUNCTYPE(None, *kinds)(routine)(*plain)
