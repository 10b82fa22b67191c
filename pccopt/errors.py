"""The errors and the warnings that pccopt raises on purpose."""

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


class DataWarning(UserWarning):
    """A file was read, but a part of it was left out or rests on an assumption."""


def nearest(name: str, choices: Iterable[str]) -> str | None:
    by_casefold = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(name.casefold(), by_casefold, n=1)
    return by_casefold[found[0]] if found else None


def suggest(name: str, choices: Iterable[str]) -> str:
    """Format the nearest valid name, or else all of them, for the end of an error message."""
    valid = list(choices)
    if (found := nearest(name, valid)) is not None:
        return f"did you mean {found!r}?"
    return "choose from " + ", ".join(valid[:20]) + (", ..." if len(valid) > 20 else "")
