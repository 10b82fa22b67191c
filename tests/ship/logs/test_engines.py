"""A log, the options and the scenario agree on the main engines, or the user is told."""

import json
import warnings
from pathlib import Path

import pytest

import pccopt
from pccopt.ship.loads import fit_log
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.planning.passage import lay_out
from tests.ship.logs.test_layouts import hourly, steady
from tests.ship.logs.test_logs import read

POWER = steady("time,ME power (kW)", 3000)
PERCENT = steady("time,ME load (%)", 60)
FUEL = hourly("time,ME HFO (t)", 0, 0.6, 0.6)
SIMULATE = ("simulate", "--inputs", "0.03,0.2,0.03", "--hours", 0.05)


@pytest.fixture(scope="module")
def vessel():
    return pccopt.Scenario.load("vessel")


@pytest.fixture(scope="module")
def feeder():
    return pccopt.Scenario.for_ship(Ship.load("feeder"))


@pytest.fixture
def no_warning():
    with warnings.catch_warnings(action="error", category=pccopt.DataWarning):
        yield


@pytest.mark.slow
@pytest.mark.parametrize("load", ["0.6", "route.toml", "power.csv", "fuel.csv"])
def test_the_options_set_the_engine_for_any_load(cli, load):
    Path("route.toml").write_text("format = 1\nlegs = [{ hours = 2, load = 0.6 }]\n")
    for name, content in (("power", POWER), ("fuel", FUEL)):
        Path(f"{name}.csv").write_text(content)
    column = ("--column", 2) * (load == "fuel.csv")
    plan = cli("plan", "--load", load, "--hours", 2, "--rated-kw", 5000, "--sfoc", 200, *column)
    assert plan["co2_produced_t"] == pytest.approx(3000 * 2 * 200 * 3.114 / 1e6, rel=1e-4)
    notes = " ".join(plan["notes"])
    assert "keeps its size" in notes and "pccopt design" in notes and "built-in" not in notes


@pytest.mark.slow
def test_the_built_in_ship_is_named_everywhere(cli):
    Path("log.csv").write_text(PERCENT)
    with pytest.warns(pccopt.DataWarning) as caught:
        pccopt.plan_voyage(pccopt.Scenario.load("vessel"), pccopt.read_log("log.csv"))
    (warning,) = (str(each.message) for each in caught if each.category is pccopt.DataWarning)
    assert "21600 kW" in warning and "--rated-kw" in warning
    assert f"warning: {warning}" in cli("plan", "--load", "log.csv", "--out", "out")["notes"]
    assert "the built-in ship is assumed" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_run_on_another_engine_does_without_the_bundle(cli):
    run = cli("run", "--load", 0.6, "--hours", 0.02, "--rated-kw", 15000, "--moves", 2)
    assert "exact" in " ".join(run["notes"])


def test_a_simulation_has_the_engine_and_resumes_on_the_one_it_began_with(cli):
    def engine_kW(folder):
        record = json.loads(Path(folder, "run.json").read_text())
        return record["scenario"]["plant"]["total_engine_power_kW"]

    assert "15000 kW" in cli(*SIMULATE, "--rated-kw", 15000, "--out", "small")["notes"][0]
    cli(*SIMULATE, "--out", "old")
    resumed = cli(*SIMULATE, "--rated-kw", 15000, "--out", "old", "--resume")
    assert resumed["notes"][0].startswith("warning: this run was begun")
    assert (engine_kW("small"), engine_kW("old")) == (15000, 21600)


def test_options_that_do_not_fit_are_refused(cli):
    Path("log.csv").write_text(POWER)
    Path("ship.toml").write_text(
        'base = "vessel"\n[[ship.engines]]\nrole = "main"\nrated_kW = 6000\nfuel = "MGO"\n'
    )
    for command in (("plan", "--load", 0.5), ("log", "log.csv")):
        words = (*command, "--scenario", "ship.toml")
        assert "have 6000 kW" in cli(*words, "--rated-kw", 5000, fails=True)
        assert "--sfoc contradicts" in cli(*words, "--sfoc", 205, fails=True)
    assert cli(*words, "--rated-kw", 6000)["mean_load"] == 0.5
    assert cli("log", "log.csv", "--ship", "feeder")["mean_load"] == pytest.approx(1 / 3)
    assert "leave one out" in cli(*words, "--ship", "feeder", fails=True)
    assert "--rated-kw does not fit" in cli("plan", "--load", 0.5, "--rated-kw", 9e6, fails=True)
    assert "must be positive" in cli("plan", "--load", 0.5, "--rated-kw", 0, fails=True)


@pytest.mark.usefixtures("no_warning")
@pytest.mark.parametrize("content", [POWER, PERCENT, FUEL])
def test_a_plan_takes_the_engine_that_read_log_was_given(tmp_path, vessel, content):
    passage = lay_out(vessel, read(tmp_path, content, column=2, rated_kw=5000, sfoc=200))
    plant = passage.scenario.plant
    assert plant.total_engine_power_kW == 5000 and passage.loads == pytest.approx(0.6)
    assert {rate for _, rate in plant.engine_fuel_g_per_kWh} == {200}


@pytest.mark.usefixtures("no_warning")
@pytest.mark.parametrize("content", [POWER, PERCENT, FUEL])
def test_a_log_that_was_read_alone_is_fitted_to_the_scenario(tmp_path, vessel, content):
    engine = {"total_engine_power_kW": 5000, "engine_fuel_g_per_kWh": [[0, 200], [1, 200]]}
    log = read(tmp_path, content, column=2)
    assert pccopt.voyage_loads(vessel.replace(plant=engine), log) == pytest.approx(0.6)


def test_another_fuel_is_converted_as_if_the_ship_had_been_given(tmp_path, feeder):
    content = FUEL.replace("HFO", "MGO")
    with pytest.warns(pccopt.DataWarning, match="by heating value"):
        direct = read(tmp_path, content, column=2, scenario=feeder)
    _, later = fit_log(feeder, read(tmp_path, content, column=2))
    assert later.loads == pytest.approx(direct.loads, rel=1e-6)


def test_an_engine_that_cannot_change_gets_a_warning(tmp_path, paper):
    with pytest.warns(pccopt.DataWarning, match="shares of 5000 kW.*engine of 21600 kW"):
        loads = pccopt.voyage_loads(paper, read(tmp_path, POWER, rated_kw=5000))
    assert loads == pytest.approx(0.6)
    with pytest.warns(pccopt.DataWarning, match="built-in ship"):
        pccopt.voyage_loads(paper, read(tmp_path, POWER))
    with warnings.catch_warnings(action="error"):
        pccopt.voyage_loads(paper, read(tmp_path, POWER, rated_kw=21600))


def test_a_log_that_contradicts_the_scenario_is_refused(tmp_path, vessel, feeder):
    with pytest.raises(pccopt.InputError, match="have 9000 kW"):
        lay_out(feeder, read(tmp_path, POWER, rated_kw=5000))
    with pytest.raises(pccopt.InputError, match=r"read for Feeder.*for_ship"):
        lay_out(vessel, read(tmp_path, POWER, ship="feeder"))
    with pytest.raises(pccopt.InputError, match="another ship"):
        lay_out(feeder, read(tmp_path, steady("time,ME power (kW)", 18000)))
