import pytest

from tests.docs.test_docs import ROOT, python_blocks


def test_the_tutorial_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *blocks, last = python_blocks(ROOT / "docs" / "tutorials" / "first-controller.md")
    exec("\n".join(blocks), found := {})
    history, cheap, dear = found["history"], 22, 40
    assert history.summary()["failed_solves"] == 0 and (tmp_path / "tutorial.png").exists()
    assert [history["temperature"][cheap], history["a"][50]] == pytest.approx([350, 0.35], rel=1e-3)
    assert (
        history["heat"][dear] < history["heat"][cheap]
        and history["flow"][dear] < history["flow"][cheap]
    )
    exec(last, found)
    assert found["history"].solves["estimated_activity"][-1] == pytest.approx(0.7, abs=0.03)
