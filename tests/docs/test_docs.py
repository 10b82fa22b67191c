import re
from pathlib import Path

import pytest

import pccopt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These, and the gallery, have tests of their own.
TUTORIALS = ("first-controller", "hybrid-model")


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.study] * (p.stem in ("routes", "sizing", "voyages")))
        for p in PAGES
        if "```python" in p.read_text() and p.stem not in TUTORIALS and p.parent.name != "gallery"
    ],
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(page)), {})
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_studies_import_public_names_alone():
    for path in (ROOT / "studies").rglob("*.py"):
        text = path.read_text()
        assert not re.search(
            r"from pccopt(?!\.examples import)|import pccopt\.|\.equations\b|\.radau\b|\.costs\b",
            text,
        ), path
        assert set(re.findall(r"(?<![/\w])pccopt\.([a-zA-Z]\w*)", text)) <= {
            *pccopt.__all__,
            "envs",
        }, path


def test_each_page_opens_with_a_sentence():
    for page in PAGES:
        title, opening = page.read_text(encoding="utf-8").split("\n\n")[:2]
        assert title.startswith("# ") and re.match(r"(?s)([A-Z]|pccopt ).*\.", opening), page.name


def test_the_citation_has_this_version():
    assert f"\nversion: {pccopt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
