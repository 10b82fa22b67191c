"""IPOPT's options as people write them, in the types that it insists on."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pccopt.errors import InputError

# IPOPT prints a complaint about a wrong type, so the likely one is tried first.
_COUNTS = re.compile(
    r"iters?$|_iter_|_level$|_steps$|^max_soc$|^soc_method$|resets$|_trigger$|_history$|_skipping$"
    r"|_variables$|_index$|_percent$|^mumps_.*scaling$|_order$|_block_size$|_amalgamation$"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([de][+-]?\d+)?", re.IGNORECASE)


def _readings(name: str, given: Any) -> list[Any]:
    if isinstance(given, bool | np.bool_):
        return ["yes" if given else "no"]
    if isinstance(given, os.PathLike):
        return [os.fspath(given)]
    if isinstance(given, str):
        if "file" in name.removeprefix("file_") or not _NUMBER.fullmatch(given.strip()):
            return [given]
        given = given.lower().replace("d", "e")
    try:
        number = float(given)
    except (TypeError, ValueError):
        return []
    if not number.is_integer() or abs(number) >= 2**31:
        return [number]
    return [int(number), number] if _COUNTS.search(name) else [number, int(number)]


def set_options(options: Mapping[str, Any], accept: Callable[[str, Any], bool]) -> None:
    for name, given in options.items():
        if not any(accept(name, value) for value in _readings(name, given)):
            raise InputError(f"IPOPT refuses the option {name} = {given!r}")
