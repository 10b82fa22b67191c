import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from pccopt.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tutorials" / "ship-cost.md").read_text(encoding="utf-8")
FILES = [DOCS / "examples" / name for name in ("bulk_carrier.toml", "noon_reports.csv")]


def commands():
    blocks = re.findall(r"```sh\npccopt (.*?)```", PAGE, re.DOTALL)
    return [shlex.split(block.replace("\\\n", " ")) for block in blocks]


def assert_stated(figures, rel):
    """Each key is a phrase of the page, with # in the place of the figure."""
    text = " ".join(PAGE.split()).replace("−", "-")
    for phrase, value in figures.items():
        found = re.search(r"(-?\d+(?:\.\d+)?)".join(map(re.escape, phrase.split("#"))), text)
        assert found, phrase
        rounding = 0.5 * 10.0 ** -len(found[1].partition(".")[2])
        assert value == pytest.approx(float(found[1]), rel=rel, abs=rounding), phrase


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_page_shows_its_files_in_full(path):
    assert f"```{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}```" in PAGE


@pytest.mark.slow
def test_the_commands_give_the_figures_on_the_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for path in FILES:
        shutil.copy(path, tmp_path)
    ambiguous, *others = commands()

    assert main(ambiguous) == 2
    question = capsys.readouterr().err
    assert "ME HFO (t)" in question and "--column" in question

    def result(command):
        assert main([*command, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    log, design, what_if = map(result, others)
    sizes, spread, tonnes = design["design"], design["uncertainty"], design["avoided_t_per_year"]
    assert_stated(
        {
            "lasts # hours": log["hours"],
            "mean load of #": log["mean_load"],
            "at # of the MCR": log["max_load"],
            "main engine, without capture | #": design["main_engine_co2_t"],
            "add up to # t of HFO": design["main_engine_co2_t"] / 3.114,
            "whole ship, without capture | #": design["co2_produced_t"],
            "| avoided | #": design["net_co2_avoided_t"],
            "comes to # t a year": tonnes,
        },
        rel=0.001,
    )
    assert_stated(
        {
            "(CAPEX) is # million": design["capital_usd"] / 1e6,
            "displaces # t": design["lost_cargo_t"],
            "captured and stored | #": design["co2_stored_t"],
            "burns # t": design["extra_fuel_t"],
            "CO₂ disposal | #": design["usd_per_t_avoided"],
            "maintenance | #": design["maintenance_usd_per_year"] / tonnes,
            "annualised capital | #": design["annualised_capital_usd_per_year"] / tonnes,
            "**total cost** | **#": design["total_usd_per_t_avoided"],
            "(NPV) is # million": design["npv_usd"] / 1e6,
            "carbon price of # $/t": design["break_even_co2_price_usd_per_t"],
            "ranges from # to": spread["low_usd_per_t"],
            "to # $/t (the 10th": spread["high_usd_per_t"],
            "stays at # $/t": what_if["total_usd_per_t_avoided"],
            "rises to # $/t": what_if["break_even_co2_price_usd_per_t"],
        },
        rel=0.01,
    )
    # The cost is flat near its minimum, so the sizes are less certain than the costs.
    assert_stated(
        {
            "absorber | # m": sizes["absorber_diameter_m"],
            "with # m of packing": sizes["absorber_height_m"],
            "stripper | # m": sizes["stripper_diameter_m"],
            "boiler | # kg/s": sizes["boiler_fuel_kg_per_s"],
            "CO₂ tank | # t": sizes["tank_t"],
        },
        rel=0.03,
    )
    assert [each["label"] for each in spread["drivers"][:2]] == ["Equipment cost", "CO₂ disposal"]
    assert "from B to C" in Path("design/report.html").read_text(encoding="utf-8")
    assert Path("load.png").exists()
