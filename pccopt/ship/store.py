"""A run's folder. Its tables grow as the run goes, so an interruption loses one solve at most."""

import csv
import dataclasses
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from pccopt.errors import InputError
from pccopt.files import read_json, replacing, write_json
from pccopt.ship.choices import BASELINES
from pccopt.tables.writer import append_csv, unescaped
from pccopt.transactions import OLD_LOCK, ResultKind, recover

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
    OLD_LOCK,
    *(f"{t}.csv" for t in TABLES),
)

Columns: TypeAlias = dict[str, Any]


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _run_files(folder: Path, _staging: Path) -> list[str]:
    """Without a record, files of these names are the user's own."""
    return list(_OUTPUTS) if any((folder / n).exists() for n in ("run.json", "plan.json")) else []


def _voyage_in(folder: Path) -> tuple[Any, Any] | None:
    try:
        record = RunFolder(folder).read_record()
        return record["scenario"], record["settings"]["loads_sha256"]
    except (InputError, KeyError, TypeError):
        return None


def _run_and_baseline_files(folder: Path, staging: Path) -> list[str]:
    """A run in a subfolder is a baseline only if it sailed the same scenario and loads."""
    names, voyage = _run_files(folder, staging), _voyage_in(folder)
    for baseline in BASELINES:
        if (staging / baseline).is_dir() or (voyage and _voyage_in(folder / baseline) == voyage):
            names += [f"{baseline}/{name}" for name in _run_files(folder / baseline, staging)]
    return names


RUN = ResultKind("run", _run_files, resumed_from="run.json", checkpoint="checkpoint.npz")
RUN_WITH_BASELINES = dataclasses.replace(RUN, old_files=_run_and_baseline_files)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def to_read(cls, path: Path) -> Self:
        """The run in this folder or, if there is none yet, the one that is staged for it."""
        recover(path)
        only_staged = not RUN.can_resume(path) and RUN.can_resume(RUN.unfinished(path))
        return cls(RUN.unfinished(path) if only_staged else path)

    def read_record(self) -> dict[str, Any]:
        return read_json(self.path / "run.json", FORMAT)

    def write_record(self, record: Mapping[str, Any]) -> None:
        write_json(self.path / "run.json", {"format": FORMAT, **record})

    def begin(self, record: Mapping[str, Any]) -> None:
        """Drop any rows that were written before a first checkpoint."""
        self.write_record(record)
        for table in TABLES:
            (self.path / f"{table}.csv").unlink(missing_ok=True)

    def append(self, table: str, columns: Columns) -> None:
        append_csv(self.path / f"{table}.csv", columns)

    def read(self, table: str) -> Columns:
        path = self.path / f"{table}.csv"
        try:
            with path.open(newline="", encoding="utf-8-sig") as file:
                names, *rows = csv.reader(file)
            names = [unescaped(name) for name in names]
            columns = dict(zip(names, zip(*rows, strict=True), strict=True))
            return {
                name: np.array([unescaped(cell) for cell in cells])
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
