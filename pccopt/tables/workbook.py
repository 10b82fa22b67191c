"""The cells of an xlsx workbook as text."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers.expat import ExpatError

from pccopt.errors import InputError, suggest
from pccopt.tables.sheet_xml import Lines, Merge, scan_sheet

_MAX_UNPACKED_MB = 1000
_WORKBOOK_PART = "xl/workbook.xml"

Row = tuple[int, list[str]]


class Sheet(NamedTuple):
    """The rows that are not empty, with their numbers. `uncalculated` formulas have no value."""

    name: str
    rows: list[Row]
    merges: list[Merge]
    uncalculated: Lines


def read_sheets(path: Path, content: bytes, names: Sequence[str]) -> list[Sheet]:
    """The named sheets in that order, or else every sheet."""
    import openpyxl  # slow to import, and few runs need it

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > 1e6 * _MAX_UNPACKED_MB:
                raise InputError(f"{path} unpacks to more than the limit of {_MAX_UNPACKED_MB} MB")
            settings = archive.read(_WORKBOOK_PART) if _WORKBOOK_PART in archive.namelist() else b""
        awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        for name in names:
            if name not in pages:
                raise InputError(f"{path} has no sheet {name!r}; {suggest(str(name), pages)}")
        return [_read_sheet(pages[name], awaits_calculation) for name in names or pages]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError, ExpatError):
        raise InputError(f"{path} is not a readable xlsx workbook") from None


def _read_sheet(page: Any, awaits_calculation: bool) -> Sheet:
    page.reset_dimensions()  # some writers record a wrong size
    every = ((line, [*map(_cell_text, cells)]) for line, cells in enumerate(page.iter_rows(), 1))
    rows = [row for row in every if any(row[1])]
    with page._get_source() as xml:  # openpyxl has no public way to a sheet's XML
        return Sheet(page.title, rows, *scan_sheet(xml, awaits_calculation))


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and "%" in (cell.number_format or ""):
        return f"{100 * value:.12g}%"
    return "" if value is None else str(value).strip()
