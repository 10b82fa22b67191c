import re
import runpy
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pccopt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIALS = ("tutorial", "from-csv")


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_the_idaes_flowsheet():
    absorber = example("idaes_flowsheet")["fs"].absorber
    assert absorber.gas_inlet.temperature[0].value == pytest.approx(313.15)
    assert pyo.value(absorber.co2_produced[0]) == pytest.approx(750 * 0.055 * 0.04401)


def test_the_design_optimisation():
    found = example("design_optimisation")
    assert (
        pyo.value(found["m"].cost) < found["before"]
        and 4.1 < found["plant"].absorber.height.value < 39.9
    )


@pytest.mark.study
def test_the_pyomo_mpc_loop():
    assert example("pyomo_mpc")["temperature"] == pytest.approx(390.5, abs=0.02)


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.study] * (p.stem == "routes"))
        for p in PAGES
        if "```python" in p.read_text() and p.stem not in TUTORIALS
    ],
    ids=lambda p: p.name,
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(page)), {})
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_is_current_and_has_every_public_name():
    maker = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert maker["page"]() == (ROOT / "docs" / "reference.md").read_text()
    public = set(pccopt.__all__) - {"blocks", "examples"}
    public |= {
        f"{m}.{name}" for m in ("blocks", "envs", "examples") for name in getattr(pccopt, m).__all__
    }
    assert {name for _, name, _ in maker["entries"]()} - set(maker["RETURNED"]) == public


def test_the_tutorial_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *blocks, last = python_blocks(ROOT / "docs" / "tutorial.md")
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


def test_the_tutorial_on_sensors_does_what_it_says(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(ROOT / "docs" / "from-csv.md")), names := {})
    assert names["hybrid"].term("cell_yield") == pytest.approx(0.5, rel=0.01)
    (harvest, sugar), (plain_harvest, _) = names["found"]["hybrid"], names["found"]["physics"]
    assert sugar == pytest.approx(0.6, abs=0.02) and harvest > 1.4 * plain_harvest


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
        assert title.startswith("# ") and opening[0].isupper() and "." in opening, page.name


def test_the_citation_has_this_version():
    assert f"\nversion: {pccopt.__version__}\n" in (ROOT / "CITATION.cff").read_text()
