"""The errors and the warnings that pccopt raises on purpose."""

import difflib
from collections.abc import Iterable


class PccoptError(Exception):
    """The base class of `InputError` and `SolveError`. Catch it to handle both."""


class InputError(PccoptError, ValueError):
    """An argument, a model or a file cannot be used as given.

    The message names the cause and, where there is one, the remedy. It is also a `ValueError`.
    """


class SolveError(PccoptError, RuntimeError):
    """A numerical method failed: an optimisation, a simulation or a steady-state search.

    A controller also raises it when it cannot satisfy a hard constraint. It is also a
    `RuntimeError`. The usual causes are explained in docs/how-to/faq.md.
    """


class RangeWarning(UserWarning):
    """A result may be unreliable, or a model may not do what was intended.

    For example, a model is used outside its range of validity, the discretisation is too coarse, or
    a solution takes a state beyond its variable's bounds.
    """


class DataWarning(UserWarning):
    """A file was read, but some of its data were left out or were interpreted by an assumption."""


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
