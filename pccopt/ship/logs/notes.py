"""What was decided while a log was read."""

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


def typed(option: str, value: str) -> str:
    """An option as it is typed in a shell."""
    plain = shlex.quote(value) == value or any(letter in value for letter in '"$`\\!')
    joint = "=" if value.startswith("-") else " "
    return option + joint + (shlex.quote(value) if plain else f'"{value}"')


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(texts: list[str], most: int = 8, joint: str = ", ") -> str:
    return joint.join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def spanned(values: Array) -> str:
    values = values[np.isfinite(values)]
    return f"{values.min():g} to {values.max():g}" if len(values) else "no reading"


def lasting(seconds: float) -> str:
    return f"{seconds / 3600:.4g} h" if seconds >= 3600 else f"{seconds:.4g} s"
