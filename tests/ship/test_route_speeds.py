import warnings

import pytest

import pccopt
from pccopt.errors import DataWarning
from pccopt.ship.particulars.ship import Ship

SHIP = Ship.load("feeder").replace(design_speed_kn=20, design_load=0.8)
SCENARIO = pccopt.Scenario.for_ship(SHIP)


def load(tmp_path, text, suffix=".csv"):
    path = tmp_path / f"route{suffix}"
    path.write_text(text + "\n", encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return pccopt.Route.load(path)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".toml", "legs = [{ hours = 5, speed_kn = 10 }, { hours = 2, speed_kn = 0 }]"),
        (".toml", "legs = [{ distance_nm = 50, speed_kn = 10 }, { hours = 2, load = 0 }]"),
        (".toml", "legs = [{ distance_nm = 50, hours = 5 }, { hours = 2, distance_nm = 0 }]"),
        (".toml", "legs = [{ hours = 5, speed_knots = 10 }, { hours = 2, load = 0 }]"),
        (".csv", "leg,hours,Speed (kts)\nOut,5,10\nPort,2,0"),
        (".csv", "leg,hours,speed (km/h)\nOut,5,18.52\nPort,2,0"),
        (".csv", "leg,hours,distance (km)\nOut,5,92.6\nPort,2,0"),
        (".csv", "leg,Distance [NM],speed_kn,hours,load\nOut,50,10,,\nPort,,,2,0"),
        (".csv", "leg,distance_nm,speed_kn,hours\nOut,50,10.0,5\nPort,0,0,2"),
    ],
)
def test_half_the_design_speed_takes_an_eighth_of_its_load(tmp_path, suffix, text):
    route = load(tmp_path, text, suffix)
    assert route.on(SCENARIO)[1] == pytest.approx([0.1] * 60 + [0] * 24)
    assert pccopt.Route(**route.model_dump()) == route


def test_legs_of_speed_may_be_columns_in_python():
    route = pccopt.Route(legs={"distance_nm": [100, 30], "speed_kn": [20, 10]})
    loads = route.at_loads(SCENARIO)
    assert [(leg.hours, round(leg.load, 9)) for leg in loads.legs] == [(5, 0.8), (3, 0.1)]
    assert loads.varied().hours == pytest.approx(8)
    with pytest.raises(pccopt.InputError, match="at_loads"):
        route.varied()


def test_a_leg_of_a_load_is_dumped_with_the_keys_it_always_had():
    (leg,) = pccopt.Route(legs=[{"hours": 1, "load": 0.5}]).model_dump()["legs"]
    assert list(leg) == ["name", "hours", "load", "sea_temperature_K", "priced_share", "empty_tank"]


@pytest.mark.parametrize(
    ("scenario", "speed_kn", "cause"),
    [
        (pccopt.Scenario.load("vessel"), 12, "leg 2 gives a speed.* no ship"),
        (SCENARIO.replace(ship={"design_speed_kn": None, "design_load": None}), 12, "design_speed"),
        (SCENARIO, 23, "leg 2: 23 kn needs 122%"),
    ],
)
def test_a_speed_that_gives_no_load_is_refused(scenario, speed_kn, cause):
    route = pccopt.Route(legs=[{"hours": 1, "load": 0.5}, {"hours": 1, "speed_kn": speed_kn}])
    with pytest.raises(pccopt.InputError, match=cause):
        route.on(scenario)


@pytest.mark.parametrize(
    ("leg", "cause"),
    [
        ({"hours": 1, "load": 0.5, "speed_kn": 12}, "both load and speed_kn"),
        ({"distance_nm": 100, "load": 0.5}, "both load and distance_nm"),
        ({"hours": 5, "speed_kn": 10, "distance_nm": 80}, "50 nautical miles, not"),
        ({"hours": 5, "speed_kn": 10, "distance_nm": 0}, "50 nautical miles, not"),
        ({"distance_nm": 100, "speed_kn": 0}, "hours is missing"),
        ({"distance_nm": 100, "speed_kn": "fast"}, "speed_kn = 'fast'"),
        ({"hours": 1}, "load is missing; give it, or speed_kn"),
    ],
)
def test_a_leg_that_says_too_much_or_too_little_is_refused(leg, cause):
    with pytest.raises(pccopt.InputError, match=f"leg 1: .*{cause}"):
        pccopt.Route(legs=[leg])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("leg,hours,load\nOut,24,high\nBack,24,0.5", "line 2: 'high' in load"),
        ("leg,hours,load\nOut,h,0.5\nBack,24,0.5", "line 2: 'h' in hours"),
        ("Voyage 7\nleg,hours,speed_kn\nOut,tbd,tbd\nBack,24,12", "line 3: 'tbd' in hours"),
        ("leg,hours,load,a,b,c\nOut,long,,,,\nBack,24,0.5,1,2,3", "line 2: 'long' in hours"),
        ("leg,distance,speed\nOut,100,10", r"distance \[nm\]"),
        ("leg,hours,speed (rpm)\nOut,10,72", "rpm"),
    ],
)
def test_a_wrong_table_names_its_cell_even_in_the_first_leg(tmp_path, text, cause):
    with pytest.raises(pccopt.InputError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("leg,hours,load,speed_kn\nOut,24,0.5,12", "not used: speed_kn"),
        (
            "leg,hours,load,speed_kn\nOut,24,0.5,12\nBack,24,,10",
            "line 2: .* does not use its speed",
        ),
        ("leg,hours,load\nOutward,,\nOut,24,0.5", "line 2 has no hours"),
    ],
)
def test_what_a_table_does_not_use_is_named(tmp_path, text, left_out):
    (tmp_path / "route.csv").write_text(text)
    with pytest.warns(DataWarning, match=left_out):
        assert pccopt.Route.load(tmp_path / "route.csv").legs[0].load == 0.5


def test_a_unit_may_follow_a_heading_without_brackets(tmp_path):
    route = load(tmp_path, "leg,hours,load %,sea temperature °C\nAt sea,24,60,15")
    assert route.legs[0].sea_temperature_K == pytest.approx(288.15)
