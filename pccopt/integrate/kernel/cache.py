"""A disk cache of compiled kernels. Without a usable folder, start-up only takes longer."""

import contextlib
import functools
import hashlib
import logging
import os
import stat
import tempfile
import time
from pathlib import Path

import casadi
import llvmlite
import numpy as np
import platformdirs
import scipy
from llvmlite import binding

MAX_BYTES = 256 * 2**20
_KERNEL = ".kernel"
_PARTIAL = ".kernel-partial"
_ABANDONED_AFTER_S = 600.0
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOG = logging.getLogger("pccopt")


def _generator_digest() -> bytes | None:
    """A hash of the code generator's source and versions. None if the source cannot be read."""
    package = Path(__file__).parents[2]
    versions = [each.__version__ for each in (casadi, llvmlite, np, scipy)]
    digest = hashlib.sha256(f"{versions} {binding.llvm_version_info}".encode())
    sources = [*sorted((package / "integrate").rglob("*.py")), package / "symbolic" / "nodes.py"]
    try:
        lines = (package / "__init__.py").read_bytes().splitlines()
        digest.update(b"".join(line for line in lines if line.startswith(b"__version__")))
        for source in sources:
            digest.update(source.read_bytes())
    except OSError:
        return None
    return digest.digest()


# At import, since an upgrade may replace the source while this process runs the old code.
_GENERATOR = _generator_digest()


def load(identity: str) -> bytes | None:
    """The code stored for `identity`, unless it is missing or damaged, or others could write it."""
    path = _path(identity)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            content = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, code):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the least recently used go first
    return code


def store(identity: str, code: bytes) -> None:
    """Store the code for `identity` atomically, and keep the cache within its size."""
    path = _path(identity)
    if path is None:
        return
    with contextlib.suppress(OSError):
        handle, partial = tempfile.mkstemp(_PARTIAL, dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, code) + code)
            os.replace(partial, path)  # Windows refuses while another process reads the same code
        finally:
            Path(partial).unlink(missing_ok=True)
    _evict(path.parent, MAX_BYTES)


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the key too, so that a kernel under another's name is not run."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _path(identity: str) -> Path | None:
    if _GENERATOR is None or (folder := _folder()) is None:
        return None
    return folder / (hashlib.sha256(_GENERATOR + identity.encode()).hexdigest()[:32] + _KERNEL)


def _folder() -> Path | None:
    chosen = os.environ.get("PCCOPT_CACHE")
    try:
        folder = Path(chosen or platformdirs.user_cache_dir("pccopt")).expanduser()
        if not (chosen or folder.is_absolute()):
            return None
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not chosen and not _is_private(folder.stat()):  # as made under a umask of 002
            with contextlib.suppress(OSError):
                folder.chmod(0o700)
                _evict(folder, 0)
        if _is_private(folder.stat()):
            return folder
        _warn_once(folder, "other users can write to it")
    except (OSError, RuntimeError, KeyError) as error:  # the last two mean no home directory
        if chosen:
            _warn_once(Path(chosen), str(error))
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user and root can write. Windows keeps its permissions elsewhere."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _warn_once(folder: Path, reason: str) -> None:
    _LOG.warning(
        "compiled kernels are not cached in %s: %s; set PCCOPT_CACHE to a folder of your own",
        folder,
        reason,
    )


def _evict(folder: Path, max_bytes: int) -> None:
    """Remove the least recently used kernels, and what a killed process left half written."""
    kernels = []
    for path in folder.glob(f"*{_KERNEL}*"):
        with contextlib.suppress(OSError):  # another process may have removed it
            status = path.lstat()
            if path.suffix == _KERNEL:
                kernels.append((status.st_mtime, status.st_size, path))
            elif path.suffix == _PARTIAL and time.time() - status.st_mtime > _ABANDONED_AFTER_S:
                path.unlink()
    total = 0
    for _, size, path in sorted(kernels, reverse=True):
        total += size
        if total > max_bytes:
            with contextlib.suppress(OSError):
                path.unlink()
