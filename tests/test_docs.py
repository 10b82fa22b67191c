import re
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pccopt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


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


def test_the_pyomo_mpc_loop():
    assert example("pyomo_mpc")["temperature"] == pytest.approx(390.5, abs=0.02)


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert capsys.readouterr().out


def test_links_lead_somewhere_and_every_public_name_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
    text = "".join(page.read_text() for page in PAGES)
    assert [
        name for name in (*pccopt.__all__, *pccopt.blocks.__all__) if f"`{name}" not in text
    ] == []
