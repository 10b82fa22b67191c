"""For what never changes once it is built, and holds compiled code that cannot be copied."""

from typing import Any, Self


class SharedByCopies:
    def __deepcopy__(self, _memo: Any) -> Self:
        return self
