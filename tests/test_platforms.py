"""What differs on Windows and macOS, as far as it can be shown here."""

import os
import subprocess
import sys

import pytest

import pccopt
from pccopt import files
from pccopt.optimize.ipopt import is_ipopt


@pytest.mark.parametrize(
    "library, others",
    [
        ("libipopt-3.dll", ["libsipopt-3.dll", "libcasadi_nlpsol_ipopt.dll", "libipopt.dll.a"]),
        ("libipopt.3.dylib", ["libipopt.dylib", "libsipopt.3.dylib"]),
        ("libipopt.so.3", ["libipopt.so", "libipopt.so.3.14.19", "libsipopt.so.3"]),
    ],
)
def test_ipopt_is_found_among_the_files_of_casadis_wheels(library, others):
    assert list(filter(is_ipopt, [*others, library])) == [library]


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_has_open(tmp_path, monkeypatch, refusals):
    path, replace, left = tmp_path / "run.json", os.replace, iter(range(refusals))
    path.write_text("old")

    def refusing(source, target):
        if next(left, None) is not None:
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    if refusals == 2:
        files.write_json(path, "new")
    else:
        with pytest.raises(pccopt.InputError, match="close any program"):
            files.write_json(path, "new")
    assert path.read_text().strip() == ('"new"' if refusals == 2 else "old")
    assert list(tmp_path.iterdir()) == [path]


def test_a_console_that_lacks_the_letters(tmp_path):
    rows = "time,主机 power [kW]\n2026-01-01 00:00,9000\n2026-01-01 01:00,9000\n"
    (tmp_path / "log.csv").write_text(rows, encoding="utf-8")
    for words in (["plan", "--help"], ["log", "log.csv"]):
        done = subprocess.run(
            [sys.executable, "-X", "warn_default_encoding", "-m", "pccopt", *words],
            cwd=tmp_path, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"},
        )  # fmt: skip
        assert done.returncode == 0 and b"pccopt" not in done.stderr.replace(
            sys.prefix.encode(), b""
        )
    assert rb"\u4e3b" in done.stdout
