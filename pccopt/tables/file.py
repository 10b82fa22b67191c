"""The path of a table, with the user's options for reading it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from pccopt.arguments import require_type
from pccopt.errors import InputError
from pccopt.files import PathLike


@dataclass(frozen=True)
class TableFile:
    """The path of a table, with options for reading it. Pass it in place of a table's path.

    Use it when a file has its own column names, missing-value markers or number format. The file is
    not opened until it is used. See docs/reference/tables.md.

    Attributes:
        path: The path of a CSV, TSV, xlsx or JSON file.
        columns: A mapping from headings in the file to pccopt's names, such as `{"TI-101":
            "reboiler.temperature [degC]"}`. If the name has no unit in brackets, the unit in the
            heading is used. An empty name leaves the column out.
        missing: The numbers or words that mark a missing value.
        decimal: The decimal mark, `"."` or `","`. It is needed only if the numbers are ambiguous.
        encoding: The text encoding. It is needed only if the file is neither Unicode nor
            Windows-1252.
        sheet: The name of the sheet to read, if a workbook has several. With a list of names, the
            rows of those sheets are joined in that order.

    Raises:
        InputError: An option has the wrong type, or `decimal` is neither a point nor a comma.

    Example:
        >>> file = pccopt.TableFile("log.csv", columns={"LI-101": "level [cm]"}, missing=-999)
        >>> print(file)
        log.csv
    """

    path: PathLike
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    missing: str | float | Sequence[str | float] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_type(self.path, str | os.PathLike, "path", "the path of a file")
        require_type(self.columns, Mapping, "columns", "a mapping from headings to names")
        for heading, name in self.columns.items():
            require_type(heading, str, "each heading in columns", "text")
            require_type(name, str | None, f"the name for {heading} in columns", "text")
        markers = "a number, a word or a list of those"
        require_type(self.missing, str | int | float | Iterable, "missing", markers)
        for option in ("decimal", "encoding"):
            require_type(getattr(self, option), str | None, option, "text")
        require_type(self.sheet, str | Sequence | None, "sheet", "text, or a list of texts")
        for name in sheet_names(self):
            require_type(name, str, "each name in sheet", "text")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)


def sheet_names(file: TableFile) -> list[str]:
    return [file.sheet] if isinstance(file.sheet, str) else list(file.sheet or ())
