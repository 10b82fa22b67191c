from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.cli.main import main
from tests.cli.test_progress import without_progress

VESSEL = pccopt.Scenario.load("vessel")


def test_the_printed_route_is_ten_days_with_a_port_call(capsys, tmp_path):
    main(["route"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    route = pccopt.Route.load(tmp_path / "mine.toml")
    assert route == pccopt.Route.load() and route.hours == 240
    assert [leg.load for leg in route.legs if leg.empty_tank] == [0]


def test_a_leg_takes_from_the_scenario_what_it_leaves_out():
    legs = [
        {"hours": 1, "load": 0.5, "sea_temperature_K": 280, "priced_share": 0.5},
        {"hours": 0.5, "load": 0, "empty_tank": True},
        {"hours": 1, "load": 1},
    ]
    scenario, loads = pccopt.Route(legs=legs).on(VESSEL)
    periods = scenario.periods_at(0, len(loads))
    assert loads.tolist() == [0.5] * 12 + [0] * 6 + [1] * 12
    assert scenario.disturbances(loads)[:, 1].tolist() == [280] * 12 + [303.15] * 18
    assert [each.economics.priced_share for each in periods] == [0.5] * 12 + [1] * 18
    assert list(scenario.unloadings) == [18]


@given(st.lists(st.tuples(st.floats(0.1, 30), st.floats(0, 1)), min_size=1, max_size=8))
def test_legs_off_the_samples_keep_their_length_and_energy(legs):
    route = pccopt.Route(legs=[{"hours": hours, "load": load} for hours, load in legs])
    loads = route.on(VESSEL)[1]
    assert len(loads) == pytest.approx(12 * route.hours, abs=0.51)
    assert loads.sum() == pytest.approx(12 * sum(h * x for h, x in legs), abs=0.51 * len(legs))


def test_a_varied_route_keeps_its_times_and_its_port():
    route = pccopt.Route.load()
    (planned, loads), (met, others) = route.on(VESSEL), route.varied(seed=1).on(VESSEL)
    assert met.unloadings == planned.unloadings and np.array_equal(others == 0, loads == 0)
    assert 0.04 < (others - loads).std() < 0.12
    assert route.varied(seed=1) == route.varied(seed=1) != route.varied(seed=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("legs = [{hours = 1, load = 0.5}, {hours = 0, load = 0.5}]", "leg 2: hours"),
        ("legs = [{hours = 0.01, load = 0.5}]", "less than a sample"),
        ("legs = [{hours = 1, load = 55}]", "leg 1: load"),
        ("legs = [{hours = 1, load = true}]", "leg 1: load"),
        ("legs = [{hours = 1, load = nan}]", "leg 1: load"),
        ("legs = [{hours = 1, load = 0.5, priced_share = 1.5}]", "priced_share"),
        ("legs = [{hours = 1, load = 0.5, sea_temperature_K = 15}]", "sea_temperature_K"),
        ("legs = [{hours = 1, load = 0.5, emty_tank = true}]", "emty_tank"),
        ("lgs = [{hours = 1, load = 0.5}]", "lgs"),
        ("legs = [[1, 0.5]]", "leg 1 must be a table"),
        ("legs = []", "at least one leg"),
        ("format = 2\nlegs = [{hours = 1, load = 0.5}]", "format"),
    ],
)
def test_a_bad_route_gets_one_line_and_status_2(capsys, tmp_path, text, cause):
    (tmp_path / "r.toml").write_text(text)
    assert main(["plan", "--load", str(tmp_path / "r.toml")]) == 2
    (line,) = without_progress(capsys.readouterr().err)
    assert cause in line


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("plan --avoid 30", "from 0 to 1"),
        ("plan --tank-t 0", "the tank"),
        ("plan --co2-price -1", "CO2 price"),
        ("plan --scenario ship", "vessel"),
        ("run --avoid 0.3", "--avoid needs a plant that has a tank"),
        ("run --scenario ship --co2-price 80", "--co2-price"),
        ("run --scenario ship --tank-t 80", "--tank-t"),
        ("run --scenario ship --load r.toml", "a route needs"),
        ("run --scenario vessel --avoid 0.3 --no-plan", "--no-plan"),
        ("run --scenario vessel --against ration", "ratio"),
    ],
)
def test_an_option_that_cannot_be_honoured_gets_one_line_and_status_2(
    capsys, tmp_path, monkeypatch, words, cause
):
    monkeypatch.chdir(tmp_path)
    Path("r.toml").write_text("legs = [{hours = 1, load = 0.5}]")
    assert main(words.split()) == 2
    (line,) = without_progress(capsys.readouterr().err)
    assert cause in line and not Path("runs").exists()


def test_a_route_and_a_scenario_may_not_both_change_the_sea():
    changing = VESSEL.replace(changes=[{"at_hours": 3, "sea_temperature_K": 290}])
    with pytest.raises(pccopt.InputError, match="both the route and the scenario"):
        pccopt.Route.load().on(changing)
