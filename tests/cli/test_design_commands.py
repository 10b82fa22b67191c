"""`design` and `ship`, and the board's report, whose sentences must agree with its figures."""

import html
import json
import re
import tomllib
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pccopt
from pccopt.cli.main import main
from pccopt.ship.reports import board_text
from pccopt.ship.reports.board import write_board_report

SHIP = """format = 1
name = "<b>Ærø</b> & co"
type = "container"
deadweight_t = 23000
design_speed_kn = 19

[[engines]]
role = "main"
cycle = "four-stroke"
count = 2
rated_kW = 4500
fuel = "MGO"
fuel_g_per_kWh = 180
"""
ROUTE = """legs = [
    { name = "Out", hours = 48, load = 0.7 },
    { name = "Port", hours = 12, load = 0, empty_tank = true },
]
"""


def text_of(path):
    page = Path(path).read_text(encoding="utf-8").partition("</style>")[2]
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "ship.toml").write_text(SHIP, encoding="utf-8")
    (folder / "route.toml").write_text(ROUTE)
    words = ["--ship", folder / "ship.toml", "--load", folder / "route.toml", "--avoid", 0.25]
    with redirect_stdout(printed := StringIO()):
        assert main(["design", *map(str, words), "--out", str(folder / "out"), "--json"]) == 0
    scenario = pccopt.Scenario.load(folder / "out/scenario.toml")
    plan = pccopt.plan_voyage(scenario, pccopt.Route.load(folder / "route.toml"), avoid=0.25)
    return SimpleNamespace(folder=folder, result=json.loads(printed.getvalue()), plan=plan)


def test_the_figures_agree_with_a_hand_calculation(designed):
    result = designed.result
    assert result["main_engine_co2_t"] == pytest.approx(9000 * 0.7 * 48 * 180e-6 * 3.206, rel=1e-4)
    assert result["net_co2_avoided_t"] == pytest.approx(0.25 * result["co2_produced_t"], rel=1e-6)
    passes, annuity = 330 * 24 / 60, sum(1.08**-year for year in range(1, 21))
    yearly = passes * result["running_cost_usd"] + result["capital_usd"] * (0.03 + 1 / annuity)
    assert result["total_usd_per_t_avoided"] == pytest.approx(
        yearly / (passes * result["net_co2_avoided_t"])
    )
    assert result["uncertainty"] and result["regulations"]["cii"] and len(result["legs"]) == 2


def test_the_written_scenario_gives_the_same_figures(designed):
    for key, value in designed.plan.summary().items():
        expected = None if value is None else pytest.approx(value, rel=1e-6, abs=1e-6)
        assert designed.result[key] == expected, key
    assert designed.result["design"]["tank_t"] == designed.plan.scenario.limits.tank_t


def test_the_first_screen_has_the_four_answers(designed):
    result, page = designed.result, designed.folder / "out/report.html"
    first = text_of(page).partition("The equipment fills")[0]
    for expected in (
        "<b>Ærø</b> & co",
        f"{result['design']['absorber_diameter_m']:g} m in diameter",
        f"{result['total_usd_per_t_avoided']:,.0f} $/t of CO2 avoided",
        f"{result['avoided_t_per_year']:,.0f} t a year",
        f"{result['break_even_co2_price_usd_per_t']:,.0f} $/t",
    ):
        assert expected in first
    assert "<b>" not in page.read_text(encoding="utf-8")
    assert all(each.value in text_of(page) for each in designed.plan.scenario.ship.assumptions())


def test_the_terminal_has_the_cost_of_allowances_and_the_rating(designed):
    ets, cii = board_text.regulations(designed.plan)
    figures = designed.result["regulations"]
    before, after = (each["co2_usd"] + each["other_gases_usd"] for each in figures["ets"].values())
    assert f"{before / 1e6:.2f} million $ a year without the plant, {after / 1e6:.2f}" in ets
    assert f"{figures['cii']['with_plant']['attained']:.2f} g/(t nmi)) with it" in cii


@pytest.mark.parametrize("is_stated", [False, True])
def test_large_default_auxiliary_loads_are_pointed_out(designed, is_stated):
    loads = dict.fromkeys(("berth_kW", "manoeuvring_kW", "sea_kW"), 800) if is_stated else {}
    ship = designed.plan.scenario.ship.replace(auxiliary_load=loads, boiler=loads)
    plan = pccopt.plan_voyage(pccopt.Scenario.for_ship(ship), [0.0] * 20 + [0.7], tank_t=100)
    assert any("are defaults" in each for each in board_text.cautions(plan)) != is_stated


def revised(designed, **changes):
    sizes = designed.result["design"] | {"tank_t": changes.get("tank_t")}
    return SimpleNamespace(
        plan=designed.plan.revised(**changes),
        sizes=sizes | {"tank_t": sizes["tank_t"] or designed.result["design"]["tank_t"]},
        binding=(),
        notes=(),
        uncertainty=lambda: None,
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_sentence_contradicts_the_figures(designed, seed):
    random = np.random.default_rng(seed)
    price, tank_t = [20, 150, 2000][seed % 3] * random.uniform(0.8, 1.2), random.uniform(20, 120)
    design = revised(
        designed, co2_price_usd_per_t=price, tank_t=tank_t, avoid=[None, 0.03][seed % 2]
    )
    figures = design.plan.summary()
    said = " ".join([board_text.verdict(design.plan), *board_text.limits(design)])
    said += " ".join(" ".join(each) for each in board_text.key_figures(design))
    assert ("the plant pays" in said) == (figures["npv_usd"] >= 0)
    assert ("the plant pays" in said) == (price >= figures["break_even_co2_price_usd_per_t"])
    assert ("building nothing is cheaper" in said.lower()) == (figures["npv_usd"] < 0)
    assert ("avoids no CO2" in said) == (figures["net_co2_avoided_t"] < 1e-6)
    assert ("tank is full" in said) == (figures["fullest_tank_t"] > 0.995 * tank_t)
    assert ("pays for more" in said) == bool(seed % 2 and figures["avoided_share"] > 0.031)


def test_the_report_of_a_plant_that_stays_off(designed, tmp_path):
    write_board_report(revised(designed, co2_price_usd_per_t=5, avoid=None), tmp_path / "r.html")
    text = text_of(tmp_path / "r.html")
    assert "would not run" in text and "The plant stores" not in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_design_is_not_overwritten_unasked(designed, cli):
    before = (designed.folder / "out/scenario.toml").read_bytes()
    error = cli("design", "--ship", "feeder", "--out", designed.folder / "out", fails=True)
    assert "--overwrite" in error
    assert (designed.folder / "out/scenario.toml").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--ship", "feedr"), "feeder"),
        (("--ship", "feeder", "--avoid", 30), "fraction"),
        (("--ship", "feeder", "--max-height", -1), "--max-height"),
        (("--ship", "feeder", "--rated-kw", 5000), "--rated-kw"),
        (("--ship", "feeder", "--load", 0), "never run"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, words, cause):
    assert cause in cli("design", *words, "--out", "out", fails=True)
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["container", "feeder", "tanker"])
def test_the_printed_ship_loads_and_lists_its_defaults(capfd, tmp_path, name):
    main(["ship", name])
    (path := tmp_path / "mine.toml").write_text(capfd.readouterr().out, encoding="utf-8")
    assert (ship := pccopt.Ship.load(path)) == pccopt.Ship.load(name)
    main(["ship", str(path)])
    marked = [line for line in capfd.readouterr().out.splitlines() if line.startswith("*")]
    assert len(marked) == sum(each.is_assumed for each in ship.assumptions()) > 0


def test_the_regulations_are_printed_as_toml(capfd):
    main(["ship", "--regulations"])
    assert tomllib.loads(capfd.readouterr().out)["format"] == 1
