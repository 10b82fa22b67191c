import re

import pytest

from tests.docs.test_docs import ROOT, python_blocks

PAGE = ROOT / "docs" / "tutorials" / "first-controller.md"


def test_the_tutorial_does_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(PAGE)), found := {})
    shown = re.findall(r"```text\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert capsys.readouterr().out == "".join(shown)
    assert (tmp_path / "tutorial.png").exists() and (tmp_path / "noisy.png").exists()

    history, cheap, before_rise, expensive, price_falls = found["history"], 22, 29, 40, 50
    assert history["temperature"][[cheap, -1]] == pytest.approx(350, rel=1e-3)
    assert history["flow"][expensive] < history["flow"][before_rise] < history["flow"][cheap]
    assert history["heat"][expensive] == pytest.approx(0, abs=1e-3)
    assert history["a"][price_falls] == pytest.approx(0.35, rel=1e-3)
    assert len(history.unmet) == 1 and history["a"][4:].max() < 0.3501 < history["a"][3]
    assert found["noisy"].solves["estimated_activity"][-1] == pytest.approx(0.7, abs=0.03)
