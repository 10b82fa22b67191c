"""The cache of machine code: what it reuses, what it distrusts, and what it leaves on disk."""

import ast
import os
import shutil
from pathlib import Path

import platformdirs
import pytest

import pccopt
from pccopt.integrate.kernel import cache
from pccopt.integrate.kernel.jit import Library

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PCCOPT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles(identity="test"):
    builds = []
    Library(identity, lambda module: builds.append(module) or 1)
    return bool(builds)


def test_compiled_code_is_cached_and_a_damaged_entry_is_rebuilt(folder):
    assert compiles() and not compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert compiles() and not compiles()


def test_a_kernel_under_the_name_of_another_is_not_run(folder):
    cache.store("one", b"first")
    (first,) = folder.iterdir()
    cache.store("two", b"second")
    (second,) = set(folder.iterdir()) - {first}
    first.replace(second)
    assert cache.load("two") is None


@pytest.mark.parametrize(
    "source", ["__init__.py", "integrate/dae.py", "integrate/kernel/emit.py", "symbolic/nodes.py"]
)
def test_the_key_covers_the_version_and_the_source(source, tmp_path, monkeypatch):
    copy = shutil.copytree(
        Path(pccopt.__file__).parent, tmp_path / "pccopt", ignore=shutil.ignore_patterns("*.pyc")
    )
    monkeypatch.setattr(cache, "__file__", str(copy / "integrate/kernel/cache.py"))
    before = cache._generator_digest()
    with (copy / source).open("a") as file:
        file.write('__version__ = "99"\n')
    assert cache._generator_digest() not in (before, None)


@pytest.mark.parametrize("library", [cache.casadi, cache.llvmlite, cache.np, cache.scipy])
def test_the_key_covers_the_libraries(library, monkeypatch):
    before = cache._generator_digest()
    monkeypatch.setattr(library, "__version__", "99")
    assert cache._generator_digest() != before


def test_the_code_generator_imports_nothing_that_the_key_leaves_out():
    for source in Path(cache.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pccopt"):
                covered = ("pccopt.integrate", "pccopt.symbolic.nodes")
                assert node.module.startswith((*covered, "pccopt.arrays", "pccopt.errors"))


@posix
@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o770, 0o702])
def test_a_folder_that_others_can_write_to_is_not_used(mode, folder, caplog):
    assert compiles()
    folder.chmod(mode)
    assert compiles() and compiles("another")
    assert len(list(folder.iterdir())) == 1 and folder.stat().st_mode & 0o7777 == mode
    assert caplog.text.count("other users can write to it") == 1


@posix
def test_a_kernel_that_others_can_write_to_is_replaced(folder):
    assert compiles()
    next(folder.iterdir()).chmod(0o666)
    assert compiles() and not compiles()


@posix
@pytest.mark.parametrize("owner, private", [(1000, True), (0, True), (1001, False)])
def test_only_our_own_files_and_those_of_root_are_trusted(owner, private, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert cache._is_private(os.stat_result((0o644, 0, 0, 1, owner, 0, 0, 0, 0, 0))) == private


@posix
def test_a_default_folder_that_the_group_can_write_to_is_emptied_and_closed(tmp_path, monkeypatch):
    monkeypatch.delenv("PCCOPT_CACHE", raising=False)
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda name: str(tmp_path))
    assert compiles()
    tmp_path.chmod(0o775)
    assert compiles() and not compiles()
    assert tmp_path.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("answer", [RuntimeError, KeyError, "relative/pccopt"])
def test_without_a_home_directory_there_is_no_cache(answer, tmp_path, monkeypatch):
    def user_cache_dir(name):
        if isinstance(answer, str):
            return answer
        raise answer

    monkeypatch.delenv("PCCOPT_CACHE", raising=False)
    monkeypatch.setattr(platformdirs, "user_cache_dir", user_cache_dir)
    monkeypatch.chdir(tmp_path)
    assert compiles() and compiles()
    assert not list(tmp_path.iterdir())


def test_a_chosen_folder_that_cannot_be_made_is_reported(folder, caplog):
    folder.write_text("a file")
    assert compiles() and compiles()
    assert caplog.text.count("not cached") == 1 and folder.read_text() == "a file"


def test_a_failed_write_leaves_nothing(folder, monkeypatch):
    def full(*_):
        raise OSError("no space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert compiles()
    assert not list(folder.iterdir())


def test_the_least_recently_used_kernels_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    for age, name in enumerate("abc"):
        cache.store(name, bytes(1000))
        os.utime(cache._path(name), (age, age))
    for name in ("notes.txt", "old.kernel-partial", "new.kernel-partial"):
        (folder / name).write_bytes(bytes(9000))
    for name in ("notes.txt", "old.kernel-partial"):
        os.utime(folder / name, (0, 0))
    assert cache.load("a")
    cache.store("d", bytes(1000))
    assert [name for name in "abcd" if cache.load(name)] == ["a", "c", "d"]
    others = {each.name for each in folder.iterdir() if each.suffix != ".kernel"}
    assert others == {"notes.txt", "new.kernel-partial"}
