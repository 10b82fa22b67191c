"""The base of every validated, immutable group of settings."""

import re
from collections.abc import Collection
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from pccopt.arguments import by_name
from pccopt.errors import InputError, nearest, suggest


class Settings(BaseModel):
    """Rejects unknown keys and bad values with one line that names the key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_describe(error)) from None

    # Nested groups must raise pydantic's own error, which carries the path to the key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            for key, value in values.items():
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
                if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                    raise ValueError(f"{key} cannot be true or false")
        return values

    def replace(self, **changes: Any) -> Self:
        """Make a validated copy with some settings changed. The original is not modified.

        Args:
            **changes: The new values, by key. For a group of settings, a dict changes only the keys
                that it contains.

        Returns:
            A new object of the same class.

        Raises:
            InputError: A key is unknown, or a value is invalid. The message names the key.
        """
        return type(self)(**merge(self.model_dump(), changes))


def check_choice(given: Any, choices: Collection[str], name: str) -> None:
    """Raise `InputError` unless the argument called `name` is one of `choices`."""
    if not (isinstance(given, str) and given in choices):
        raise InputError(f"{name}: no option {given!r:.60}; {suggest(str(given), choices)}")


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(base.get(key), dict) and not isinstance(value, Settings):
            value = by_name(value, key) or value
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def _describe(error: ValidationError) -> str:
    first = error.errors()[0]
    path = ".".join(str(part) for part in first["loc"])
    if first["type"] == "value_error":
        return f"{path}: " * bool(path) + str(first["ctx"]["error"])
    if first["type"] == "missing":
        return f"{path} is missing"
    reason = first["msg"].replace("Input should", "should", 1)
    if first["type"] == "literal_error" and isinstance(first["input"], str):
        near = nearest(first["input"], re.findall(r"'([^']*)'", first["ctx"]["expected"]))
        reason += f"; did you mean {near!r}?" * (near is not None)
    return f"{path} = {repr(first['input'])[:60]}: {reason}"
