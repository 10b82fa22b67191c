"""Replace the several files of a result together, or not at all.

A new result is written to a staging folder inside its destination. So the destination itself is
never renamed, and may be the current directory or a link, and hold the user's own files. A commit
then has three steps, and the folder never shows files of both results:

1. The old result's files move to a backup folder.
2. The staging folder is renamed to `ready`. This is the commit point.
3. Its files move into place, and the backup is deleted.

Whoever next opens the folder undoes a commit that stopped before step 2, and completes any other.
"""

import contextlib
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pccopt.errors import InputError
from pccopt.files import (
    WriteError,
    check_flag,
    is_partial,
    move,
    refuse_existing,
    remove_abandoned,
    writing,
)

_PREFIX = ".pccopt"
# Releases 1 and 2 leave this in a run's folder.
OLD_LOCK = ".lock"
_COMMIT_WAIT_S = 5.0


def _nothing(_folder: Path, _staging: Path) -> Iterable[str]:
    return ()


@dataclass(frozen=True)
class ResultKind:
    """How one kind of result is laid out in its folder.

    Attributes:
        noun: Its name in messages.
        old_files: Given the destination and the staging folder, returns the relative paths of the
            old result's files. They are removed even if the new result has none of that name.
        resumed_from: The file that a computation resumes from, if it can be resumed.
        checkpoint: The file that only an unfinished result has.
    """

    noun: str
    old_files: Callable[[Path, Path], Iterable[str]] = _nothing
    resumed_from: str | None = None
    checkpoint: str | None = None

    def unfinished(self, folder: Path) -> Path:
        """The staging folder of a computation that can be resumed."""
        return folder / f"pccopt-unfinished-{self.noun}"

    def can_resume(self, folder: Path) -> bool:
        return self.resumed_from is not None and (folder / self.resumed_from).exists()


class _Shared(threading.local):
    """The folders that this thread has locked, and that nested calls may write to."""

    def __init__(self) -> None:
        self.folders: set[Path] = set()


_shared = _Shared()


def _is_temporary(path: Path) -> bool:
    return path.name.startswith(f"{_PREFIX}.") or is_partial(path)


def _files_in(folder: Path) -> list[Path]:
    """Relative paths at any depth, with links as files and without temporary ones."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not path.is_symlink() and not _is_temporary(path):
            found += [path.name / inner for inner in _files_in(path)]
        elif not _is_temporary(path):
            found.append(Path(path.name))
    return found


def _is_empty(folder: Path) -> bool:
    return not folder.is_dir() or all(
        _is_temporary(path) or path.name == OLD_LOCK for path in folder.iterdir()
    )


def _remove(folder: Path) -> None:
    if folder.exists():
        with writing(folder):
            shutil.rmtree(folder)


class _Transaction:
    """One atomic replacement in a folder. Those with different labels are independent."""

    def __init__(self, folder: Path, label: str = "") -> None:
        stem = f"{_PREFIX}.{label}." if label else f"{_PREFIX}."
        self.folder, self.staging = folder, folder / f"{stem}new"
        self._backup, self._ready = folder / f"{stem}old", folder / f"{stem}ready"
        self._lock = folder / f"{stem}lock"

    @property
    def is_half_committed(self) -> bool:
        return os.path.lexists(self._backup) or os.path.lexists(self._ready)

    @contextlib.contextmanager
    def locked(self, wait_s: float = 0) -> Iterator[None]:
        """Hold the folder's file lock, which the operating system releases if the process dies."""
        from filelock import FileLock, Timeout  # slow to import

        lock, real = FileLock(self._lock, timeout=wait_s), Path(os.path.realpath(self.folder))
        is_new = not os.path.lexists(real)
        with writing(self.folder):
            real.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(Timeout):
                lock.acquire()
        if not lock.is_locked:
            raise InputError(f"another run or command is writing to {self.folder}")
        try:
            self.recover()
            _remove(self.staging)
            remove_abandoned(self.folder)
            yield
        finally:
            # Unlink the lock file while holding it, so that another writer's is never removed.
            # Windows refuses that, and there filelock removes it.
            with contextlib.suppress(OSError):
                self._lock.unlink()
            lock.release()
            if is_new:
                with contextlib.suppress(OSError):
                    real.rmdir()

    def recover(self) -> None:
        """Complete a commit that passed its commit point, or else undo it."""
        source = self._ready if self._ready.exists() else self._backup
        if not source.exists():
            return
        for name in _files_in(source):
            move(source / name, self.folder / name)
        if self._backup.exists():
            for subfolder in {name.parent for name in _files_in(self._backup)} - {Path()}:
                with contextlib.suppress(OSError):  # unless it is empty, it is still needed
                    (self.folder / subfolder).rmdir()
        _remove(self._backup)
        _remove(self._ready)

    def _check_place(self, name: Path) -> None:
        if (self.folder / name).is_dir():
            raise InputError(
                f"{self.folder / name} is a folder, but the result needs a file of that name"
            )
        for parent in (self.folder / each for each in name.parents):
            if os.path.lexists(parent) and not parent.is_dir():
                raise InputError(f"{parent} is a file, but the result needs a folder of that name")

    def commit(self, staging: Path, kind: ResultKind) -> None:
        new = _files_in(staging)
        for name in new:
            self._check_place(name)
            with writing(self.folder / name), (staging / name).open("r+b") as file:
                os.fsync(file.fileno())
        old = dict.fromkeys([*map(Path, kind.old_files(self.folder, staging)), *new])
        try:
            for name in old:
                if (self.folder / name).is_file():
                    move(self.folder / name, self._backup / name, named=self.folder / name)
            move(staging, self._ready, named=self.folder)
            self.recover()
        except BaseException:
            self.recover()
            raise

    @contextlib.contextmanager
    def staged(self, kind: ResultKind, staging: Path) -> Iterator[None]:
        """Commit if the block succeeds. Otherwise keep only progress that can be resumed."""
        _remove(self.staging)
        try:
            with writing(self.folder):
                staging.mkdir(exist_ok=True)
            yield
            self.commit(staging, kind)
        except WriteError as error:
            if Path(error.filename).is_relative_to(staging):
                error.filename = str(self.folder / Path(error.filename).relative_to(staging))
            raise
        finally:
            if staging == self.staging or not kind.can_resume(staging):
                shutil.rmtree(staging, ignore_errors=True)


@contextlib.contextmanager
def _locking(folder: Path) -> Iterator[bool]:
    """Lock the folder, unless an enclosing call has. Yields whether this call took the lock."""
    key = Path(os.path.realpath(folder))
    if key not in _shared.folders:
        with _Transaction(folder).locked():
            yield True
        return
    _shared.folders.remove(key)
    try:
        yield False
    finally:
        _shared.folders.add(key)


@contextlib.contextmanager
def _allowing_nested(folder: Path) -> Iterator[None]:
    _shared.folders.add(key := Path(os.path.realpath(folder)))
    try:
        yield
    finally:
        _shared.folders.discard(key)


def recover(folder: Path) -> None:
    """Complete or roll back any interrupted commit. Call it before reading a result."""
    if (transaction := _Transaction(folder)).is_half_committed:
        with transaction.locked(_COMMIT_WAIT_S):
            pass


def check_folder(folder: Path, kind: ResultKind, overwrite: bool, resume: bool = False) -> None:
    """Raise `InputError` unless a result of this kind may be written there."""
    check_flag(overwrite, "overwrite")
    check_flag(resume, "resume")
    recover(folder)
    with writing(folder):
        if folder.is_file():
            raise InputError(f"{folder} is a file, and a {kind.noun} needs a folder")
        replacing = kind.can_resume(kind.unfinished(folder))
        if resume and overwrite and not replacing:
            raise InputError(
                f"a {kind.noun} cannot be both resumed and overwritten; drop --overwrite"
            )
        if overwrite or (resume and (replacing or kind.can_resume(folder))):
            return
        if replacing or (kind.checkpoint and (folder / kind.checkpoint).exists()):
            raise InputError(
                f"{folder} holds an unfinished {kind.noun}; use --resume or --overwrite"
            )
        if not _is_empty(folder):
            refuse_existing(folder, overwrite)


@contextlib.contextmanager
def saving(folder: Path, kind: ResultKind, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the result in `folder` if the block succeeds."""
    check_folder(folder, kind, overwrite)
    with _locking(folder):
        check_folder(folder, kind, overwrite)  # again, now that no other writer can come between
        transaction = _Transaction(folder)
        with transaction.staged(kind, transaction.staging), _allowing_nested(transaction.staging):
            yield transaction.staging
        _remove(kind.unfinished(folder))


@contextlib.contextmanager
def computing(
    folder: Path, kind: ResultKind, overwrite: bool, resume: bool = False, *, shared: bool = True
) -> Iterator[Path]:
    """Yield the folder for a result that is written as it is computed.

    That is `folder` itself if it is empty or holds what is resumed, and else a staging folder.
    If it is `shared`, the block may call other functions that write a result there.
    """
    check_folder(folder, kind, overwrite, resume)
    with _locking(folder) as outermost:
        check_folder(folder, kind, overwrite, resume)
        transaction, work = _Transaction(folder), kind.unfinished(folder)
        if not (resume and kind.can_resume(work)):
            _remove(work)
            if resume or _is_empty(folder):
                work = folder
            elif kind.resumed_from is None:
                work = transaction.staging
        with (
            contextlib.nullcontext() if work == folder else transaction.staged(kind, work),
            _allowing_nested(work) if shared else contextlib.nullcontext(),
        ):
            yield work
        if outermost and kind.checkpoint:  # not sooner, as a step that follows may still fail
            (folder / kind.checkpoint).unlink(missing_ok=True)


def write_together(folder: Path, texts: dict[str, str], overwrite: bool) -> None:
    """Write files that belong together, by name, into a folder that other writers may be using."""
    transaction = _Transaction(folder, label=next(iter(texts)))
    with transaction.locked(_COMMIT_WAIT_S):
        for name in texts:
            refuse_existing(folder / name, overwrite)
        with transaction.staged(ResultKind("file"), transaction.staging):
            for name, text in texts.items():
                with writing(folder / name):
                    (transaction.staging / name).write_text(text, encoding="utf-8")


def is_unchanged(name: str, folder: Path, staging: Path) -> bool:
    """Whether the new result's file of this name equals the old one's."""
    old, new = folder / name, staging / name
    return old.is_file() and new.is_file() and old.read_bytes() == new.read_bytes()
