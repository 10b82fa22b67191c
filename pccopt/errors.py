"""The errors and the warning that pccopt raises on purpose."""

import difflib
from collections.abc import Iterable


class PccoptError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(PccoptError, ValueError):
    """An argument or a file cannot be used as given."""


class SolveError(PccoptError, RuntimeError):
    """A numerical method did not reach an answer."""


class RangeWarning(UserWarning):
    """A model is used outside the range in which it is known to hold."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """Word the nearest valid name, or the valid names, for the end of a message."""
    valid = list(choices)
    nearest = difflib.get_close_matches(name, valid, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(valid[:20]) + (", ..." if len(valid) > 20 else "")
