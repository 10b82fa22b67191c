"""IPOPT's options as people write them, in a mapping or a file, and in the types that it needs."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.errors import InputError

# IPOPT prints a complaint about a wrong type, so the likely one is tried first.
_COUNTS = re.compile(
    r"iters?$|_iter_|_level$|_steps$|^max_soc$|^soc_method$|resets$|_trigger$|_history$|_skipping$"
    r"|_variables$|_index$|_percent$|^mumps_.*scaling$|_order$|_block_size$|_amalgamation$"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([de][+-]?\d+)?", re.IGNORECASE)
_PATHS = ("output_file", "option_file_name", "hsllib", "pardisolib")
_WORD_OR_COMMENT = re.compile(r'#.*|"([^"]*)"|(\S+)')


def without_prefix(name: str) -> str:
    """An option's name without the phase that it is for, as in `resto.tol`."""
    return name.rpartition(".")[2]


def _plain(name: str, given: Any) -> str | float:
    if isinstance(given, bool | np.bool_):
        return "yes" if given else "no"
    value = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(value, str):
        is_path = without_prefix(name) in _PATHS
        if is_path or not _NUMBER.fullmatch(value.strip()):
            # C reads only as far as a null character, and IPOPT 3.11 prints a wrong value by
            # passing it to printf as the format.
            if re.search(r"[\0\ud800-\udfff]", value) or ("%" in value and not is_path):
                raise _refusal(name, given)
            return value
        value = value.lower().replace("d", "e")
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise _refusal(name, given) from None
    return int(number) if number.is_integer() and abs(number) < 2**31 else number


def _refusal(name: str, given: Any) -> InputError:
    return InputError(f"IPOPT rejects the option {name} = {given!r:.200}")


def set_options(options: Mapping[str, Any], accept: Callable[[str, Any], bool]) -> None:
    for name, given in options.items():
        readings = [value := _plain(name, given)]
        if isinstance(value, int):
            readings.insert(bool(_COUNTS.search(name)), float(value))
        if not any(accept(name, each) for each in readings):
            raise _refusal(name, given)


def _entry(name: Any, given: Any) -> tuple[str, str | float]:
    if not (isinstance(name, str) and re.fullmatch(r"[\w.]{1,100}", name, re.ASCII)):
        raise InputError(f"IPOPT has no option {name!r:.60}")
    return name.lower(), _plain(name.lower(), given)


def _read_file(path: Any) -> dict[str, str | float]:
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except (OSError, TypeError) as error:
        raise InputError(f"the options file {path} cannot be read: {error}") from None
    words = [each[each.lastindex] for each in _WORD_OR_COMMENT.finditer(text) if each.lastindex]
    if len(words) % 2:
        raise InputError(f"the options file {path} must have a name and a value on each line")
    # As in IPOPT, the first of two values holds.
    return dict(reversed(list(map(_entry, words[::2], words[1::2]))))


def stated_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as numbers and text, with those of the file that `option_file_name` names.

    The file is read here, so that its options can be checked. They take precedence, as in IPOPT.
    """
    stated = dict(map(_entry, options.keys(), options.values()))
    path = stated.pop("option_file_name", "")
    in_file = _read_file(path) if path != "" else {}
    in_file.pop("option_file_name", None)
    for name, value in in_file.items():
        if stated.get(name, value) != value:
            logging.getLogger("pccopt").warning(
                "%s sets %s to %s, in place of %s", path, name, value, stated[name]
            )
    return stated | in_file
