"""The decisions and warnings recorded while a log is read, and helpers to word them."""

import shlex

import numpy as np

from pccopt.arrays import Array


class Notes:
    def __init__(self) -> None:
        self.decisions: list[str] = []
        self.warnings: list[str] = []

    def add(self, text: str, *, warn: bool = False) -> None:
        kept = self.warnings if warn else self.decisions
        kept += [text] * (text not in kept)


def shell_option(option: str, value: str) -> str:
    """Format a command-line option with its value, quoted for a shell."""
    plain = shlex.quote(value) == value or any(letter in value for letter in '"$`\\!')
    separator = "=" if value.startswith("-") else " "
    return option + separator + (shlex.quote(value) if plain else f'"{value}"')


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(texts: list[str], limit: int = 8, separator: str = ", ") -> str:
    return separator.join(texts[:limit]) + f" and {len(texts) - limit} more" * (len(texts) > limit)


def value_range(values: Array) -> str:
    values = values[np.isfinite(values)]
    return f"{values.min():g} to {values.max():g}" if len(values) else "no reading"


def timespan(seconds: float) -> str:
    return f"{seconds / 3600:.4g} h" if seconds >= 3600 else f"{seconds:.4g} s"
