"""`design` and `plan` say what they are doing on standard error, and are never silent for long."""

import io
import re
import subprocess
import sys
import time

import pytest

from pccopt.cli import progress
from pccopt.cli.main import main
from pccopt.ship.progress import PROGRESS, report_stage, report_step

LINE = re.compile(r"\[ *\d+ s\] (.*)")


def without_progress(text):
    return [line for line in text.splitlines() if not LINE.fullmatch(line)]


def stages(text):
    return list(dict.fromkeys(found.partition(":")[0] for found in LINE.findall(text)))


def wait_for(stream, words):
    deadline = time.monotonic() + 20
    while words not in stream.getvalue():
        assert time.monotonic() < deadline, stream.getvalue()
        time.sleep(0.01)


def test_a_silence_is_broken_by_the_latest_step(monkeypatch):
    monkeypatch.setattr(progress, "LONGEST_SILENCE_S", 0.05)
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    with progress.showing_progress("Reading"):
        wait_for(stream, "Reading: still working\n")
        report_stage("Sizing")
        report_step("round 2")
        wait_for(stream, "Sizing: round 2\n")
    printed = stream.getvalue()
    report_stage("Afterwards")
    assert stream.getvalue() == printed and stages(printed) == ["Reading", "Sizing"]
    assert PROGRESS.propagate and not PROGRESS.handlers


def test_a_closed_standard_error_does_not_stop_the_command(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.close()
    with progress.showing_progress("Reading"):
        assert PROGRESS.handlers


@pytest.mark.parametrize("words", [["design", "--ship", "container", "--out", "out"], ["plan"]])
def test_the_first_line_comes_before_the_slow_imports(tmp_path, words):
    script = f"""
import os, sys
from pccopt.cli.main import main

class Stream:
    def write(self, text):
        print(text, sorted({{"casadi", "scipy", "pyomo.environ"}} & set(sys.modules)), flush=True)
        os._exit(0)

sys.stderr = Stream()
main({words})
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    first, imported = printed.splitlines()
    assert stages(first)[0].startswith("Loading") and imported.strip() == "[]"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("plan", ["Loading", "Building", "Optimising", "Writing"]),
        pytest.param(
            "design --ship feeder --avoid 0.2",
            ["Loading", "Optimising", "Planning", "Estimating", "Writing"],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_stage_is_announced_on_standard_error(capsys, tmp_path, words, expected):
    assert main([*words.split(), "--load", "0.7", "--hours", "48", "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    announced = [stage.split()[0] for stage in stages(err)]
    assert [word for word in announced if word in expected] == expected
    assert not without_progress(err) and not LINE.search(out) and "report.html" in out


def test_json_comes_without_progress(capsys):
    assert main(["plan", "--load", "0", "--hours", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("{") and len(out.splitlines()) == 1 and not err
