"""A run's folder. Its tables grow as the run goes, so an interruption loses one solve at most."""

import contextlib
import csv
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pccopt.errors import InputError
from pccopt.files import append_csv, read_json, refuse_existing, replacing, write_json

FORMAT = 1
TABLES = ("trajectory", "solves", "states")
_TEXT_COLUMNS = ("status", "message")
_OUTPUTS = (
    "run.json",
    "checkpoint.npz",
    "figure.png",
    "report.html",
    "plan.json",
    "legs.csv",
    *(f"{t}.csv" for t in TABLES),
)

Columns: TypeAlias = dict[str, Any]


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read_record(self) -> dict[str, Any]:
        return read_json(self.path / "run.json", FORMAT)

    def write_record(self, record: Mapping[str, Any]) -> None:
        write_json(self.path / "run.json", {"format": FORMAT, **record})

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second run out. The system frees the lock when a process dies."""
        from filelock import FileLock, Timeout

        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock", timeout=0).acquire()
        except Timeout:
            raise InputError(f"another run is writing to {self.path}") from None
        with lock:
            yield

    def check_free(self, overwrite: bool) -> None:
        if self.path.is_file():
            raise InputError(f"{self.path} is a file, and results need a folder")
        if not overwrite and (self.path / "checkpoint.npz").exists():
            raise InputError(f"{self.path} holds an unfinished run; use --resume or --overwrite")
        if not self.path.is_dir() or any(each.name != ".lock" for each in self.path.iterdir()):
            refuse_existing(self.path, overwrite)

    def clear(self) -> None:
        """Remove an earlier run's files, and nothing else."""
        for name in _OUTPUTS:
            (self.path / name).unlink(missing_ok=True)

    def append(self, table: str, columns: Columns) -> None:
        append_csv(self.path / f"{table}.csv", columns)

    def read(self, table: str) -> Columns:
        path = self.path / f"{table}.csv"
        try:
            with path.open(newline="", encoding="utf-8-sig") as file:
                names, *rows = csv.reader(file)
            names = [name.removeprefix("'") for name in names]
            columns = dict(zip(names, zip(*rows, strict=True), strict=True))
            return {
                name: np.array([cell.removeprefix("'") for cell in cells])
                if name in _TEXT_COLUMNS
                else np.array(cells, dtype=float)
                for name, cells in columns.items()
            }
        except (OSError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is missing or damaged: {error}") from None

    def checkpoint(self, arrays: Mapping[str, Any]) -> None:
        sizes = [(self.path / f"{table}.csv").stat().st_size for table in TABLES]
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
            sizes = dict(zip(TABLES, arrays["table_bytes"], strict=True))
            if any(
                (self.path / f"{table}.csv").stat().st_size < size for table, size in sizes.items()
            ):
                raise ValueError("a table is shorter than it was")
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be resumed from: {error}") from None
        for table, size in sizes.items():
            os.truncate(self.path / f"{table}.csv", size)
        return arrays

    def finish(self) -> None:
        (self.path / "checkpoint.npz").unlink(missing_ok=True)
