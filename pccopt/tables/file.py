"""A table's file, with what its user says about it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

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
        missing: Numbers or words that mean no reading.
        decimal: The decimal mark, where the numbers leave it open.
        encoding: Of a file that is neither Unicode nor Windows-1252.
        sheet: Of a workbook with several.
    """

    path: PathLike
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    missing: str | float | Sequence[str | float] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)
