"""Columns and files that hold no load, and logs of speed."""

import json

import numpy as np
import pytest

import pccopt
from pccopt.ship.particulars.ship import Ship
from tests.ship.logs.test_layouts import hourly, mean, steady
from tests.ship.logs.test_logs import read

pytestmark = pytest.mark.filterwarnings("ignore::pccopt.DataWarning")

ENGINES = [{"role": "main", "rated_kW": 5000, "count": 2, "fuel": "MGO"}]
# At 10 kn, its load is 0.8 / 8.
SHIP = Ship(name="Test", engines=ENGINES, design_speed_kn=20, design_load=0.8)
AIS = hourly(
    "BaseDateTime,MMSI,LAT,LON,SOG,COG,Heading,VesselName,Status,Draft",
    *(f"999000002,5{i}.1,-3.2,{kn},41,511,EXAMPLE,0,9" for i, kn in enumerate((10, 102.3, 10, 10))),
)


@pytest.mark.parametrize(
    "heading",
    [
        *("ME (rev/min)", "ME speed", "Engine speed (%)", "ME_RPM", "Shaft revolutions"),
        *("Motordrehzahl", "HM (U/min)", "Régime moteur", "Обороты ГД", "主机转速", "ME r/min"),
        *("SOG", "Speed", "Fahrt", "STW_kn", "COG", "Latitude", "Charge air temp", "Draft aft"),
        *("Wind speed", "ME torque (%)", "Pitch %"),
    ],
)
def test_another_measure_is_refused_even_if_it_is_named(tmp_path, heading):
    content = steady(f"time,{heading}", 50)
    for options in ({}, {"column": heading}, {"column": 2, "rated_kw": 9000}):
        with pytest.raises(pccopt.InputError, match=r"no (engine )?load"):
            read(tmp_path, content, **options)
    assert mean(tmp_path, content, column=2, load_unit="percent") == 0.5


def test_an_unknown_name_is_read_as_percent_only_with_a_warning(tmp_path):
    with pytest.warns(pccopt.DataWarning, match="taken in percent"):
        read(tmp_path, steady("time,XT4711", 72), column=2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,ME power (kW),Lat,,Lon,", "10800,46°10',N,008°50',W"),
        ("time,Lat,,Lon,,ME power", "4610.0,S,00850.0,W,10800"),
        ("time,y,,x,,Power (kW)", "46.1,N,8.5,W,10800"),
        ("time,Breite,NS,Länge,OW,kW", "46,N,8,W,10800"),
        ("time,Lat,N/S,Lon,E/W,Value", "46,N,8,W,10800"),
        ("time,Position,Hemisphere,Value", "46°10'N 8°50'W,W,10800"),
        ("time,Lat,Lon,Power (kW)", "46.0 N,8.0 W,10800"),
        ("time,A,B,Power (kW)", "46.0N,8.0W,10800"),
        ("time,Lat (N),Lon (W),Power (kW)", "46,8,10800"),
        ("time,Lon,unit,Power (kW)", "8,W,10800"),
        ("time,tag,value", "lon,8 W|power,10800 kW"),
        ("time,Wind,Power (kW)", "5 W,10800"),
        ("time,Power (kW),", "10800,W"),
        ("time,wind from,kW", "WNW,10800"),
        ("time,Shaft power,", "10800000,W"),
        ("time,Value", "10800000 W"),
    ],
)
def test_west_is_told_from_watts(tmp_path, header, row):
    assert mean(tmp_path, steady(header, row)) == 0.5


def test_a_ship_that_crosses_the_meridian_is_one_series(tmp_path):
    content = hourly(
        "time,Lon,,kW", "0.2,W,5400", "0.1,W,5400", "0.1,E,16200", "0.2,E,16200", ",,0"
    )
    assert mean(tmp_path, content) == 0.5


@pytest.mark.parametrize(
    "content",
    [
        AIS,
        steady("time,Speed (kn)", 10),
        steady("time,speed_km_h", 18.52),
        steady("time,Ship speed [m/s]", 5.144444),
        steady("Zeit,Fahrt über Grund", "10 kn"),
        steady("time,SOG,STW,Wind speed (kn),Current speed,ME speed", "12,10,30,2,80"),
        steady("time,Avg speed (knots),Aux engine power (kW),Cargo load (t)", "10,600,9000"),
        steady("time,tag,value,unit", "speed over ground,10,kn|shaft speed,80,rpm"),
    ],
)
def test_a_speed_needs_a_ship_with_a_design_speed(tmp_path, content):
    with pytest.raises(pccopt.InputError, match=r"no engine load.*--ship"):
        read(tmp_path, content)
    with pytest.raises(pccopt.InputError, match=r"design_speed_kn.*--ship"):
        read(tmp_path, content, ship=Ship(engines=ENGINES))
    log = read(tmp_path, content, ship=SHIP)
    assert log.loads == pytest.approx(0.1) and "propeller law" in " ".join(log.notes)


def test_ais_is_named_when_its_speed_cannot_be_taken(tmp_path):
    fleet = steady("time,mmsi,lat,speed,course", "999000001,55,14,20|999000002,56,9,20")
    scaled = steady("time,MMSI,SPEED (KNOTSx10),STATUS", "999000001,140,0")
    for content in (fleet, scaled):
        with pytest.raises(pccopt.InputError, match=r"AIS export.*--ship"):
            read(tmp_path, content)


def test_a_load_is_better_than_a_speed(tmp_path):
    assert mean(tmp_path, steady("time,SOG,ME power (kW)", "10,5000"), ship=SHIP) == 0.5
    for other in ("Výkon (kW)", "ME fuel (t/d)", "Zatížení (%)"):
        content = steady(f"time,SOG,{other}", "10,40")
        with pytest.raises(pccopt.InputError, match="--column"):
            read(tmp_path, content, ship=SHIP)
        assert mean(tmp_path, content, ship=SHIP, column="SOG") == pytest.approx(0.1)
    with pytest.raises(pccopt.InputError, match="one --column"):
        read(tmp_path, content, ship=SHIP, column=[2, 3])
    for heading in ("ME speed", "Wind speed (kn)", "Current speed"):
        with pytest.raises(pccopt.InputError, match="no load follows"):
            read(tmp_path, steady(f"time,{heading}", 10), ship=SHIP, column=2)


def test_speeds_at_the_ends_of_the_range(tmp_path):
    log = read(tmp_path, hourly("time,SOG", 0.3, 20, 23, -10, 0), ship=SHIP)
    assert log.loads == pytest.approx([0, 0.8, 1, 0.1, 0])
    with pytest.raises(pccopt.InputError, match=r"line 3: 72.*far over.*--missing 72"):
        read(tmp_path, hourly("time,Speed", 10, 72, 10), ship=SHIP)
    with pytest.warns(pccopt.DataWarning, match="1 such row left out"):
        log = read(tmp_path, hourly("time,SOG", 10, 72, *[10] * 200), ship=SHIP)
    assert log.loads == pytest.approx(0.1)
    content = steady("time,v", 18.52)
    assert mean(tmp_path, content, ship=SHIP, load_unit="km/h") == pytest.approx(0.1)


def test_a_log_that_may_be_of_another_ship(tmp_path):
    with pytest.warns(pccopt.DataWarning, match="has 2 main engines, and the log gives 1"):
        read(tmp_path, steady("time,ME1 power (kW)", 4000), ship=SHIP)
    with pytest.warns(pccopt.DataWarning, match="never exceeds 9.0% of the 10000 kW of Test"):
        read(tmp_path, steady("time,ME power (kW)", 900), ship=SHIP)
    with pytest.raises(pccopt.InputError, match="the 10000 kW of Test"):
        read(tmp_path, steady("time,ME power (kW)", 19000), ship=SHIP)


RMC = "$GNRMC,083000,A,5130.0,N,00005.0,E,11.0,90.0,020125,,*00"
SUMMARY = "IMO Number,Name,Reporting Period,Total fuel consumption [m tonnes],Time at sea [hours]"
OTHER_FORMATS = {
    "sentences": (f"{RMC}\n$IIVHW,,T,,M,11.0,N,,K*00\n" * 2, "NMEA 0183.*position, speed.*export"),
    "sentences with times": (f"2025-01-02 08:30:00;{RMC}\n" * 3, "NMEA 0183"),
    "sentences in utf-16": (f"Log of 2 January\n{RMC}\n{RMC}\n".encode("utf-16"), "NMEA 0183"),
    "ais": ("\\c:1735806600*00\\!AIVDM,1,1,,A,1000000000,0*00\n" * 2, "NMEA 0183.*AIS"),
    "frames": ("2025-01-02-08:30:00.000,2,127489,0,255,3,00,1A,ff\n" * 3, "NMEA 2000.*Decode"),
    "quoted frames": (
        '"08:30:00"; "2"; "127489"; "0"; "255"; "3"; "0"; "1A"; "ff"\n' * 3,
        "NMEA 2000",
    ),
    "candump": ("(1735806600.1) can0 09F20000#002001FFFF7FFFFF\n" * 3, "NMEA 2000"),
    "raw frames": ("08:30:00.107 R 09F20000 00 20 01 FF FF 7F FF FF\n" * 3, "NMEA 2000"),
    "wrapped frames": ("$PCDIN,01F200,00000000,0F,002001FFFF7FFFFF*00\n" * 3, "NMEA 2000"),
    "frames in a table": (steady("time,PGN,src,data", "127488,16,00 20 01 FF"), "NMEA 2000"),
    "xml": ('<?xml version="1.0"?>\n<Package/>\n', "XML.*JSON"),
    "one ship's year": (
        f"{SUMMARY}\n1000001,Alpha,2023,4000,4000\n",
        r"yearly summary.*--load NUMBER --hours 4000.*1000 kg/h.* load of 0.5 ",
    ),
    "a fleet's years": (
        f"{SUMMARY}\n1000001,A,2023,4000,4000\n1000001,A,2024,90,80\n1000002,B,2024,70,60\n",
        "yearly summary.*--hours HOURS",
    ),
    "no year": ("IMO;Annual fuel (t);Hours underway\n1000001;4000;4000\n", "yearly summary"),
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_another_format_is_refused_with_its_cause(tmp_path, name):
    content, cause = OTHER_FORMATS[name]
    with pytest.raises(pccopt.InputError, match=cause):
        read(tmp_path, content, rated_kw=10_000, sfoc=200)


def test_a_plan_gives_the_same_cause(cli, tmp_path):
    (tmp_path / "bridge.log").write_text(OTHER_FORMATS["sentences"][0])
    assert "NMEA 0183" in cli("plan", "--load", "bridge.log", fails=True)


def test_logs_that_resemble_other_formats_are_read(tmp_path):
    reports = steady("time,IMO,Year,Total CO2 (t),ME load (%)", "1000001,2025,90,50")
    decoded = steady("time,PGN,Engine load (%)", "127489,50")
    assert mean(tmp_path, reports) == mean(tmp_path, decoded) == 0.5


def test_serial_dates(tmp_path):
    log = read(tmp_path, "Date,load\n45658,.1\n45659,.5\n45660,0\n", start="2025-01-02")
    assert log.hours == 24 and log.loads[0] == 0.5


def package(*, channels=(), series=False):
    entries = [
        {
            "DataChannelID": {"LocalID": f"/ship/{short}/x", "ShortID": short},
            "Property": {"Name": name, "Unit": {"UnitSymbol": unit}},
        }
        for short, name, unit in channels
    ]
    sets = [{"TimeStamp": f"2025-01-01T0{h}:00Z", "Value": [90, 6, 4.8]} for h in range(3)]
    table = {"DataChannelID": ["A1", "B1", "/ship/B2/x"], "DataSet": sets}
    content = {"DataChannelList": {"DataChannel": entries}} if channels else {}
    content |= {"TimeSeriesData": [{"TabularData": [table]}]} if series else {}
    return json.dumps({"Package": content})


CHANNELS = [("A1", "Shaft", "min-1"), ("B1", "ME1 power", "MW"), ("B2", "ME2 power", "MW")]


@pytest.mark.parametrize("apart", [False, True])
def test_a_channel_list_names_the_channels(tmp_path, apart):
    (tmp_path / "list.json").write_text(package(channels=CHANNELS))
    content = package(channels=() if apart else CHANNELS, series=True)
    options = {"channel_list": tmp_path / "list.json"} if apart else {}
    for column in ((), ["ME1 power", "me2_power"], ["/ship/B1/x", "B2"]):
        assert mean(tmp_path, content, column=column, **options) == pytest.approx(0.5)
    with pytest.raises(pccopt.InputError, match="A1 Shaft is in min-1"):
        read(tmp_path, content, column="A1", **options)


def test_a_channel_list_also_names_the_columns_of_a_table(tmp_path):
    (tmp_path / "list.json").write_text(package(channels=CHANNELS))
    log = read(tmp_path, steady("time,A1,B1,B2", "90,6,4.8"), channel_list=tmp_path / "list.json")
    assert np.allclose(log.loads, 0.5)


def test_a_channel_list_that_is_missing_or_wrong(tmp_path):
    series, path = package(series=True), tmp_path / "list.json"
    for options in ({}, {"column": "A1"}, {"column": "ME1 power"}):
        with pytest.raises(pccopt.InputError, match="--channel-list"):
            read(tmp_path, series, **options)
    with pytest.raises(pccopt.InputError, match=r"holds no readings.*--channel-list"):
        read(tmp_path, package(channels=CHANNELS))
    for log, listing, cause in (
        (series, series, "holds no ISO 19848 DataChannelList"),
        (series, "a,b", "not valid JSON"),
        (series, '{"DataChannel": [{}]}', "not laid out"),
        (series, package(channels=[("Z", "Other", "kW")]), "lists no channel"),
        (package(channels=CHANNELS, series=True), package(channels=[("B1", "", "kW")]), "in MW"),
    ):
        path.write_text(listing)
        with pytest.raises(pccopt.InputError, match=cause):
            read(tmp_path, log, channel_list=path)
