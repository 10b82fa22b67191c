"""Lets a general function take an application's objects, without importing the application."""

import pkgutil
from typing import Any


def adapter_for(given: object, role: str) -> Any:
    """What the object's class lists under `adapters[role]` as `module:name`, or None."""
    name = getattr(type(given), "adapters", {}).get(role)
    return None if name is None else pkgutil.resolve_name(name)
