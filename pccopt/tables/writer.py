"""The one writer of CSV files. It escapes text that a spreadsheet would run as a formula."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.files import writing

# = + - @ and their full-width forms start a formula, even after white space that an import trims.
# `#` starts an error value or a comment, and the apostrophe is the escape itself.
_NEEDS_ESCAPE = re.compile(r"[=+\-@＝＋－＠\s#']")
# Spreadsheets may also split at a semicolon or a tab, which would start a new cell.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def unescaped(cell: str) -> str:
    """Undo the escaping of a cell. An apostrophe that escapes nothing is part of the text."""
    return cell[1:] if cell.startswith("'") and _NEEDS_ESCAPE.match(cell, 1) else cell


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return repr(float(value))
    text = "'" + value if _NEEDS_ESCAPE.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _row(values: Iterable[Any]) -> str:
    return ",".join(map(_cell, values))


def append_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Add rows of numbers and text, after a header if the file is new."""
    with writing(path), path.open("a", newline="", encoding="utf-8") as file:
        if file.tell() == 0:
            file.write(_row(columns) + "\r\n")
        file.writelines(_row(row) + "\r\n" for row in zip(*columns.values(), strict=True))


def write_matrix(path: Path, headings: Sequence[str], values: Array) -> None:
    """Write a header, and then numbers with shape (rows, headings)."""
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        file.write(_row(headings) + "\n")
        np.savetxt(file, values, "%.17g", ",")
