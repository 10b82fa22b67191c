"""The tutorial that learns a fermenter's kinetics, run as its reader would run it."""

import re
import shutil

import pytest

from tests.docs.test_docs import ROOT, python_blocks

PAGE = ROOT / "docs" / "tutorials" / "hybrid-model.md"


def words(text):
    """The text without its numbers, whose last digits depend on the platform."""
    return " ".join(re.sub(r"\d[\d.]*", "", text).split())


def test_the_tutorial_learns_the_kinetics_and_improves_control(tmp_path, monkeypatch, capsys):
    shutil.copy(ROOT / "docs" / "examples" / "fermenter.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(PAGE)), names := {})
    hybrid, results = names["hybrid"], names["results"]
    assert hybrid.term("cell_yield") == pytest.approx(0.5, rel=0.01)
    assert hybrid.term("rate", {"sugar": 1.0}) == pytest.approx(0.5 / 1.8, rel=0.02)
    productivity, sugar = results["hybrid"]
    assert sugar == pytest.approx(0.6, abs=0.02)
    assert productivity > 1.4 * results["first-principles"][0]

    printed = words(capsys.readouterr().out)
    _data, report, control = re.findall(r"```text\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert words(report) in printed and words(control) in printed
