"""Immutable objects: sharing those that hold compiled code, and making others quickly."""

from typing import Any, Self, TypeVar

Kind = TypeVar("Kind")


class SharedByCopies:
    def __deepcopy__(self, _memo: Any) -> Self:
        return self


def with_attributes(kind: type[Kind], attributes: dict[str, Any]) -> Kind:
    """A frozen dataclass with these fields and cached properties, faster than by its `__init__`."""
    made = object.__new__(kind)
    object.__setattr__(made, "__dict__", attributes)
    return made
