"""A mixin for immutable objects that hold compiled code, which cannot be deep-copied."""

from typing import Any, Self


class SharedByCopies:
    def __deepcopy__(self, _memo: Any) -> Self:
        return self
