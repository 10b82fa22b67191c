"""The path of a table, with the user's options for reading it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from pccopt.arguments import require_type
from pccopt.errors import InputError
from pccopt.files import PathLike


@dataclass(frozen=True)
class TableFile:
    """A table with your own column names or dialect. Give it wherever a table's path is taken.

    Attributes:
        path: A CSV, TSV, xlsx or JSON file.
        columns: From a heading in the file to pccopt's name, such as
            `{"TI-101": "reboiler.temperature [degC]"}`. Without a unit in brackets, the heading's
            own holds. An empty name leaves the column out.
        missing: Numbers or words that mark a missing value.
        decimal: The decimal mark, if the numbers are ambiguous.
        encoding: The text encoding, if it is neither Unicode nor Windows-1252.
        sheet: The sheet's name, if the workbook has several. With a list of names, the rows of
            those sheets are joined in that order.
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
