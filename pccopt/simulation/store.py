"""A run's folder. Its tables grow as the run goes, so an interruption loses one solve at most."""

import csv
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from pccopt.errors import InputError
from pccopt.files import PathLike, as_path, check_flag, read_json, replacing, write_json
from pccopt.tables.writer import append_csv, unescaped
from pccopt.transactions import OLD_LOCK, ResultKind, check_folder, recover

FORMAT = 1
Columns: TypeAlias = dict[str, Any]
_TEXT_COLUMNS_OF_SOLVES = ("status", "message", "method")
_OUTPUTS = (
    "run.json",
    "checkpoint.npz",
    "figure.png",
    "report.html",
    OLD_LOCK,
    *(f"{table}.csv" for table in ("trajectory", "solves", "states", "scores")),
    "estimator_samples.csv",
)


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def run_kind(more_files: Sequence[str] = ()) -> ResultKind:
    """A run whose folder may hold these files too. Any JSON among them is a record as well."""
    names = [*_OUTPUTS, *more_files]

    def old_files(folder: Path, _staging: Path) -> list[str]:
        # Without a record, files of these names are the user's own.
        records = (folder / name for name in names if name.endswith(".json"))
        return list(names) if any(record.exists() for record in records) else []

    return ResultKind("run", old_files, resumed_from="run.json", checkpoint="checkpoint.npz")


RUN = run_kind()


def checked_out(out: PathLike | None, resume: bool, overwrite: bool) -> Path | None:
    """The folder, if there is one. Raises `InputError` unless a run may write there."""
    check_flag(resume, "resume")
    check_flag(overwrite, "overwrite")
    if out is None:
        if resume:
            raise InputError("resuming needs the run's folder (--out)")
        return None
    check_folder(folder := as_path(out, "out"), RUN, overwrite, resume)
    return folder


class RunFolder:
    """`tables` are the names of those that grow with each checkpoint."""

    def __init__(self, path: Path, tables: Sequence[str] = ()) -> None:
        self.path, self._tables = path, tables

    @classmethod
    def to_read(cls, path: Path) -> Self:
        """The run in this folder or, if there is none yet, the one that is staged for it."""
        recover(path)
        only_staged = not RUN.can_resume(path) and RUN.can_resume(RUN.unfinished(path))
        return cls(RUN.unfinished(path) if only_staged else path)

    def file(self, table: str) -> Path:
        return self.path / f"{table}.csv"

    def read_record(self) -> dict[str, Any]:
        return read_json(self.path / "run.json", FORMAT)

    def write_record(self, record: Mapping[str, Any]) -> None:
        try:
            write_json(self.path / "run.json", {"format": FORMAT, **record})
        except (TypeError, ValueError) as error:
            raise InputError(f"a run's settings must be finite numbers and text: {error}") from None

    def begin(self, record: Mapping[str, Any]) -> None:
        """Drop any rows that were written before a first checkpoint."""
        self.write_record(record)
        for table in self._tables:
            self.file(table).unlink(missing_ok=True)

    def append(self, table: str, columns: Columns) -> None:
        append_csv(self.file(table), columns)

    def read(self, table: str) -> Columns:
        return read_columns(self.file(table), _TEXT_COLUMNS_OF_SOLVES * (table == "solves"))

    def checkpoint(self, tables: Mapping[str, Columns], arrays: Mapping[str, Any]) -> None:
        """Append these rows, and then store the arrays that the run would go on from."""
        for table, columns in tables.items():
            self.append(table, columns)
        sizes = [self.file(table).stat().st_size for table in self._tables]
        with replacing(self.path / "checkpoint.npz") as partial:
            np.savez(partial, table_bytes=sizes, **arrays)

    def rewind(self) -> dict[str, Any] | None:
        """Cut the tables back to the last checkpoint and return it, if there is one."""
        path = self.path / "checkpoint.npz"
        if not path.exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
            sizes = dict(zip(map(self.file, self._tables), arrays["table_bytes"], strict=True))
            if any(file.stat().st_size < size for file, size in sizes.items()):
                raise ValueError("a table is shorter than it was")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be resumed from: {error}") from None
        for file, size in sizes.items():
            os.truncate(file, size)
        return arrays

    def finish(self, record: Mapping[str, Any]) -> None:
        self.write_record(record)
        (self.path / "checkpoint.npz").unlink(missing_ok=True)


def read_columns(path: Path, text_columns: Sequence[str] = ()) -> Columns:
    """A table that `append_csv` wrote."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            names, *rows = filter(None, csv.reader(file))
        columns = zip(map(unescaped, names), zip(*rows, strict=True), strict=True)
        return {
            name: np.array([unescaped(cell) for cell in cells])
            if name in text_columns
            else np.array(cells, dtype=float)
            for name, cells in columns
        }
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is missing or damaged, or not as pccopt wrote it: {error}"
        ) from None
