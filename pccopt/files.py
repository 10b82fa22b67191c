"""Safe file access: size limits, text encodings, format versions and atomic writes."""

import codecs
import contextlib
import errno
import io
import json
import os
import re
import shutil
import threading
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from pccopt.arguments import described, require_type
from pccopt.errors import InputError, PccoptError

PathLike: TypeAlias = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# These errors mean that the user gave a bad path. Any other is a failure of the disk.
_BAD_PATH_ERRNOS = (
    errno.EACCES, errno.EEXIST, errno.EINVAL, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG,
    errno.ENOENT, errno.ENOTDIR, errno.EPERM, errno.EROFS,
)  # fmt: skip
_PARTIAL_NAME = re.compile(r"\..*\.(?P<pid>\d{1,9})-\d+\.partial(\.\w+)?")


class WriteError(OSError, PccoptError):
    """A file could not be written, as on a full disk."""

    def __str__(self) -> str:
        return f"{self.filename} cannot be written: {self.strerror}"


class BadPathError(WriteError, InputError):
    """No file can be written at the path that was given."""


def as_path(given: Any, name: str) -> Path:
    """Convert the argument called `name` to a `Path`, or raise `InputError`."""
    require_type(given, str | os.PathLike, name, "a path")
    if "\0" in str(given):
        raise InputError(f"{name} is not a valid path: it holds a null character")
    return Path(given)


def check_flag(given: Any, name: str) -> None:
    """Reject a flag that is not boolean, such as `overwrite="no"`, which would count as true."""
    if not (given is None or (getattr(given, "ndim", 0) == 0 and given in (True, False))):
        raise InputError(f"{name} must be True or False, not {described(given)}")


def is_bad_path(error: OSError) -> bool:
    return error.errno in _BAD_PATH_ERRNOS


@contextlib.contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Re-raise an `OSError` as a `WriteError` that names `path`, and not a temporary file."""
    try:
        yield
    except OSError as error:
        kind = BadPathError if is_bad_path(error) else WriteError
        reason = "a part of its path is a file" if error.errno == errno.EEXIST else error.strerror
        raise kind(error.errno, reason or str(error), str(path)) from None


@contextlib.contextmanager
def open_limited(path: Path, limit_mb: float) -> Iterator[BinaryIO]:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        if path.stat().st_size > limit_mb * 1e6:
            raise InputError(f"{path} is larger than the limit of {limit_mb:g} MB")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_bytes(path: Path, limit_mb: float) -> bytes:
    with open_limited(path, limit_mb) as file:
        return file.read()


def encoding_of(file: BinaryIO, given: str | None) -> str:
    """The given encoding, or else the detected one. Invalid Unicode is read as Windows-1252."""
    head = file.read(200)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    name = given or marked or "utf-8"
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, name)
        try:
            while text.read(1 << 20):
                pass
        finally:
            text.detach()
    except (UnicodeError, LookupError):
        if given or marked:
            raise InputError(f"the file cannot be read as {name} text") from None
        return "cp1252"
    return name


def decode(content: bytes) -> str:
    """Decode a text file, and normalise its line endings."""
    text = content.decode(encoding_of(io.BytesIO(content), None), errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_format(found: Any, newest: int, what: Any) -> None:
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no valid format version")
    if found > newest:
        raise InputError(
            f"{what} has format {found}, and this pccopt reads up to {newest}; upgrade it"
        )


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        content = json.loads(decode(read_bytes(path, limit_mb=100)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_format(content.get("format") if isinstance(content, dict) else None, newest_format, path)
    return dict(content)


def read_toml(path: Path, newest_format: int, example: str = "") -> dict[str, Any]:
    """Parse a TOML file, and check and remove its `format` key, which defaults to 1.

    `example` is the command that prints a template, for the message about an empty file.
    """
    try:
        content = tomllib.loads(decode(read_bytes(path, limit_mb=5)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not content:
        hint = f"; `pccopt {example}` prints one to start from" * bool(example)
        raise InputError(f"{path} is empty{hint}")
    check_format(content.pop("format", 1), newest_format, path)
    return content


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise `InputError` if writing would overwrite something. An empty folder is allowed."""
    check_flag(overwrite, "overwrite")
    with writing(path):
        taken = path.exists() and (not path.is_dir() or any(path.iterdir()))
    if taken and not overwrite:
        raise InputError(
            f"{path} already exists; choose another name, or overwrite it (--overwrite)"
        )


def check_file(path: Path, overwrite: bool) -> None:
    """Raise `InputError` unless a single file may be written there."""
    with writing(path):
        is_folder = path.is_dir()
    if is_folder:
        raise InputError(f"{path} is a folder; give the name of a file")
    refuse_existing(path, overwrite)


def move(source: Path, target: Path, named: Path | None = None) -> None:
    """Rename, replacing any file at the target. A failure names `named`, or else the target."""
    with writing(named or target):
        target.parent.mkdir(parents=True, exist_ok=True)
        # Windows refuses while any program has the file open, if only to scan it for a moment.
        for wait_s in (0.01, 0.1, 0.5, 1.5):
            try:
                return os.replace(source, target)
            except PermissionError:
                time.sleep(wait_s)
            except OSError as error:
                if error.errno != errno.EXDEV:  # a subfolder may link to another disk
                    raise
                with replacing(target) as partial:
                    shutil.copy2(source, partial)
                return source.unlink()
    raise InputError(f"{named or target} cannot be replaced; close any program that has it open")


def is_partial(path: Path) -> bool:
    """Whether this is a temporary name that `replacing` gives."""
    return _PARTIAL_NAME.fullmatch(path.name) is not None


def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of writers that were killed."""
    if os.name != "posix":  # on Windows, os.kill(pid, 0) would end the process
        return
    with contextlib.suppress(OSError):
        for match in filter(None, (_PARTIAL_NAME.fullmatch(p.name) for p in folder.iterdir())):
            try:
                os.kill(int(match["pid"]), 0)
            except ProcessLookupError:
                (folder / match.string).unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write atomically: yield a temporary path, and rename it to `path` if the block succeeds."""
    check_file(path, overwrite=True)
    partial = path.with_name(
        f".{path.stem}.{os.getpid()}-{threading.get_native_id()}.partial{path.suffix}"
    )
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_abandoned(path.parent)
            yield partial
        move(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
