"""Finds rules that use the value of time, which Pyomo folds into their expressions as a number."""

import contextlib
from typing import Any, NoReturn

from pccopt.system.catalogue import Catalogue, Entry, indices_of


class _WatchedTime:
    """Indexes as one time does, and notes any other use but a comparison with the ends."""

    def __init__(self, at: float, first: float, last: float) -> None:
        self.at, self.first, self.last, self.used = at, first, last, False

    def __hash__(self) -> int:
        return hash(self.at)

    def __eq__(self, other: object) -> Any:
        return self.at == other

    def _beside(self, other: float) -> float:
        self.used |= self.first < other < self.last
        return self.at

    def __lt__(self, other: float) -> bool:
        return self._beside(other) < other

    def __le__(self, other: float) -> bool:
        return self._beside(other) <= other

    def __gt__(self, other: float) -> bool:
        return self._beside(other) > other

    def __ge__(self, other: float) -> bool:
        return self._beside(other) >= other

    def _use(self, *_others: Any) -> NoReturn:
        self.used = True
        raise TypeError("time is used as a number")

    __float__ = __neg__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _use
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __mod__ = __floordiv__ = _use


def uses_clock(catalogue: Catalogue, entry: Entry) -> bool:
    """Whether the rule of this constraint or expression does arithmetic with time."""
    component = entry.parent_component()
    place = catalogue.place_of_time(component)
    rule = getattr(component, "_rule", None) or getattr(component, "rule", None)
    if place is None or rule is None:
        return False
    index = list(indices_of(entry))
    watched = _WatchedTime(index[place], catalogue.time.first(), catalogue.time.last())
    index[place] = watched
    with contextlib.suppress(Exception):  # a rule that cannot be run again tells nothing
        try:
            rule(component.parent_block(), tuple(index) if len(index) > 1 else watched)
        except TypeError as error:
            watched.used |= _WatchedTime.__name__ in str(error)
    return watched.used
