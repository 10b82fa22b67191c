import shutil

import pytest

from tests.docs.test_docs import ROOT, python_blocks


def test_the_tutorial_on_sensors_does_what_it_says(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(ROOT / "docs" / "tutorials" / "hybrid-model.md")), names := {})
    assert names["hybrid"].term("cell_yield") == pytest.approx(0.5, rel=0.01)
    (harvest, sugar), (plain_harvest, _) = names["found"]["hybrid"], names["found"]["physics"]
    assert sugar == pytest.approx(0.6, abs=0.02) and harvest > 1.4 * plain_harvest
