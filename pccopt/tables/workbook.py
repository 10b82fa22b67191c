"""The cells of an xlsx workbook as text."""

import datetime
import io
import zipfile
from pathlib import Path
from typing import Any

from pccopt.errors import InputError, suggest

_MAX_UNPACKED_MB = 1000

Row = tuple[int, list[str]]


def read_sheets(path: Path, content: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of the named sheet, or of every sheet, with their numbers."""
    import openpyxl  # slow to import, and few runs need it

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 1e6 * _MAX_UNPACKED_MB:
            raise InputError(f"{path} unpacks to more than the limit of {_MAX_UNPACKED_MB} MB")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet {sheet!r}; {suggest(sheet, book.sheetnames)}")
        pages = {
            page.title: _page_rows(page) for page in book.worksheets if sheet in (None, page.title)
        }
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{path} is not a readable xlsx workbook") from None
    return pages


def _page_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some writers record a wrong size
    rows = ((line, [*map(_cell_text, cells)]) for line, cells in enumerate(page.iter_rows(), 1))
    return [row for row in rows if any(row[1])]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, int | float) and "%" in (cell.number_format or ""):
        return f"{100 * value:.12g}%"
    return "" if value is None else str(value).strip()
