"""Write nested dicts as TOML, which the standard library can only read."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pccopt.errors import InputError

_WIDTH = 100
_PAIRS_ON_A_LINE = 4


def _string(text: str) -> str:
    def escaped(found: re.Match[str]) -> str:
        mark = found[0]
        return "\\" + mark if mark in '"\\' else f"\\u{ord(mark):04X}"

    # A file's name may hold bytes that are no text, and that UTF-8 cannot store.
    text = re.sub(r"[\ud800-\udfff]", "\ufffd", text)
    return '"' + re.sub(r'["\\\x00-\x1f\x7f-\x9f\u2028\u2029]', escaped, text) + '"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _value(given: Any, path: str) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, str):
        return _string(given)
    if isinstance(given, int | float):
        return repr(float(given) if isinstance(given, float) else given)
    if isinstance(given, Mapping):
        pairs = (f"{_key(key)} = {_value(each, f'{path}.{key}')}" for key, each in given.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(given, list | tuple):
        return "[" + ", ".join(_value(each, path) for each in given) + "]"
    raise InputError(f"{path} = {given!r:.60} cannot be written in TOML; give it a value")


def _line(key: str, given: Any, path: str) -> str:
    line = f"{_key(key)} = {_value(given, path)}"
    if len(line) <= _WIDTH or not isinstance(given, list | tuple):
        return line
    items = [_value(each, path) + "," for each in given]
    starts = range(0, len(items), _PAIRS_ON_A_LINE)
    rows = ("    " + " ".join(items[at : at + _PAIRS_ON_A_LINE]) for at in starts)
    return "\n".join([f"{_key(key)} = [", *rows, "]"])


def _is_tables(given: Any) -> bool:
    is_filled_list = isinstance(given, list | tuple) and len(given) > 0
    return is_filled_list and all(isinstance(each, Mapping) for each in given)


def _lines(table: Mapping[str, Any], prefix: str, comments: Mapping[str, str]) -> Iterator[str]:
    nested = {k: v for k, v in table.items() if (isinstance(v, Mapping) and v) or _is_tables(v)}
    for key, value in table.items():
        if key not in nested:
            yield _line(key, value, prefix + key)
    for key, value in nested.items():
        path = prefix + _key(key)
        for each in [value] if isinstance(value, Mapping) else value:
            yield ""
            yield from (f"# {line}" for line in comments.get(path, "").splitlines())
            yield f"[{path}]" if each is value else f"[[{path}]]"
            yield from _lines(each, path + ".", comments)


def toml_text(content: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """The text that `tomllib` reads as `content`. `comments` stand above tables, by their path."""
    return "\n".join(_lines(content, "", comments)) + "\n"
