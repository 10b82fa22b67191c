"""A default that a result rests on, for the list in a report."""

from typing import NamedTuple


class Assumption(NamedTuple):
    """A default in use. `is_assumed` marks one that no published source gives for this case."""

    subject: str
    value: str
    source: str
    is_assumed: bool
