"""The layouts that ships export, each with a load that is known."""

import datetime
import html
import json
from pathlib import Path

import numpy as np
import pytest

import pccopt
from tests.ship.logs.test_logs import read

pytestmark = pytest.mark.filterwarnings("ignore::pccopt.DataWarning")


def hourly(header, *rows, hours=1):
    """Each row gets the next stamp. Rows joined by | share one."""
    first, lines = datetime.datetime(2025, 1, 1), [header]
    for count, row in enumerate(rows):
        stamp = first + datetime.timedelta(hours=count * hours)
        lines += [f"{stamp:%Y-%m-%d %H:%M},{part}" for part in str(row).split("|")]
    return "\n".join(lines) + "\n"


def steady(header, row):
    return hourly(header, row, row, row)


def mean(tmp_path, content, **options):
    return read(tmp_path, content, **options).summary()["mean_load"]


HALF = {
    "tags": steady("time,tag,value,unit", "ME.power,10.8,MW|ME.speed,80,rpm|DG1.power,900,kW"),
    "tags with no header": steady("", "ShaftPower,10800,kW|ShaftSpeed,80,rpm").lstrip(),
    "tags with a number for each row": hourly(
        "time,row,tag,value", "1,ME power kW,10800|2,ME rpm,80", "3,ME power kW,10800|4,ME rpm,80"
    ),
    "a row for each engine": steady("time,engine,power_kW", "1,8000|2,2800"),
    "engines and tags": steady(
        "time,unit,signal,value", "ME1,load %,40|ME2,load %,60|ME1,rpm,500|ME2,rpm,500"
    ),
    "engines out of step": "t (s),machine,kW\n0,ME1,8000\n1,ME2,2800\n600,ME1,8000\n601,ME2,2800\n",
    "a total beside its parts": steady("time,ME1 kW,ME2 kW,Total power kW", "8000,2800,10800"),
    "a total among rows": steady("time,engine,power kW", "ME1,8000|ME2,2800|ME total,10800"),
    "a total that cancels astern": steady(
        "time,Port power kW,Stbd power kW,Power kW", "8000,-2800,5200"
    ),
    "a mean beside its parts": steady("time,ME1 load %,ME2 load %,ME load %", "40,60,50"),
    "a rating in the title": "Rated power,21600,kW\n" + steady("time,load,speed", ".5,12"),
    "a name first, and a late reading": "ship,time,load\nA,2025-01-01,\nA,2025-01-02,.5\n"
    "A,2025-01-03,.5\n",
    "horsepower": steady("time,BHP", 14483),
    "metric horsepower": steady("time,Puissance moteur (ch)", 14684),
    "ps as a side": steady("time,Power PS (kW),Power SB (kW)", "8000,2800"),
    "watts": steady("time,power_W", 10_800_000),
    "a column of units": steady("time,speed,speed unit,power,power unit", "12,kn,10.8,MW"),
    "units that change": hourly("time,power,unit", "10.8,MW", "10800,kW", "14483,hp", "0,W"),
    "a west wind": steady("time,power (kW),wind", "10800,W"),
    "a limit beside it": steady("time,ME output,Load limit %,MCR (kW)", "10800,90,21600"),
    "a consumer beside it": steady("time,ME power (kW),Zerkleinerer power (kW)", "10800,150"),
    "an arrival time first": "ETA,Report time,load\n2025-02-01 06:00,2025-01-01 12:00,.4\n"
    "2025-02-01 07:00,2025-01-02 12:00,.6\n2025-02-01 12:00,2025-01-03 12:00,.6\n",
    "marks": hourly("time,power_kW", 10800, -999, 10800, 9999, 10800, 6553.5, "Bad Input", 10800),
    "a mark in one engine": hourly("time,ME1 kW,ME2 kW", "5400,5400", "5400,-99", "5400,5400"),
    "a bad quality": hourly("time,power kW,quality", "10800,Good", "0,Bad", "10800,Good"),
    "a late first reading": hourly("time,ME power (kW),Speed", *[",0.1"] * 300, *["10800,9"] * 3),
    "astern": hourly("time,Shaft power (kW)", 16200, -5400, 0),
    "a noon mean": hourly("date,Avg ME power last 24h (kW)", "", 5400, 16200, hours=24),
    "a start and an end": "from,to,load\n2025-01-01 00:00,2025-01-01 01:00,.25\n"
    "2025-01-01 01:00,2025-01-01 02:00,.75\n",
    "a date and an hour": "date,hour,load\n2025-01-01,0,.25\n2025-01-01,12,.75\n2025-01-02,0,0\n",
    "a time in four digits": "date,time,load\n2025-01-01,0630,.3\n2025-01-01,2330,.7\n"
    "2025-01-02,1630,0\n",
    "an ending time": hourly("period end,load", 0, 0.25, 0.75),
}


@pytest.mark.parametrize("name", HALF)
def test_it_is_read_without_a_question(tmp_path, name):
    assert mean(tmp_path, HALF[name]) == pytest.approx(0.5, abs=1e-4)


def iso_19848():
    def table(channels, hours, values):
        sets = [{"TimeStamp": f"2026-03-01T0{h}:00:00Z", "Value": values} for h in hours]
        return {"DataChannelID": channels, "DataSet": sets}

    event = {"TimeStamp": "2026-03-01T04:00:00Z", "DataChannelID": "0301", "Value": "0"}
    series = [
        {"TabularData": [table(["0301", "0302"], [0], ["5400", "80"]), table(["9"], [0, 1], [7])]},
        {"TabularData": [table(["0302", "0301"], [2, 3], ["81", "16200"])]},
        {"EventData": {"DataSet": [event]}},
    ]
    return json.dumps({"Package": {"Header": {}, "TimeSeriesData": series}})


SHIPS = hourly("time,vessel,power_kW", "Alpha,10800|Beta,2000", "Alpha,10800|Beta,2000")
QUESTIONS = {
    "ships": (
        SHIPS,
        r"Alpha \(10800 to 10800\), Beta.*--where vessel=Alpha",
        {"where": {"vessel": "Alpha"}},
    ),
    "ships under another word": (
        SHIPS.replace("vessel", "asset"),
        "--where asset=Alpha",
        {"where": {"asset": "alpha"}},
    ),
    "numbered ships": (
        steady("time,id,ME power kW", "1,10800|2,2000"),
        "--where id=1",
        {"where": {"id": 1}},
    ),
    "ships in turn": (
        "t (h),x,load\n0,A,.5\n1,A,.5\n0.5,B,.1\n1.5,B,.1\n",
        "--where x=A",
        {"where": {"x": "A"}},
    ),
    "generators": (
        steady("time,DG1 power (kW),DG2 power (kW),Scrubber power (kW)", "5400,5400,150"),
        r"DG1 power \(kW\) \(5400 to 5400, kW\).*--column",
        {"column": ["DG1 power", "DG2 power (kW)"]},
    ),
    "an unknown word": (steady("time,Kühlung (kW)", 10800), "--column", {"column": "Kühlung"}),
    "an engine with an unknown word": (
        steady("time,ME1 power kW,ME2 power korr kW", "8000,2800"),
        "--column",
        {"column": [2, 3]},
    ),
    "a name that pandas repeated": (
        steady("time,Power kW,Power kW.1", "10800,10800"),
        "--column",
        {"column": "Power kW"},
    ),
    "a total that is not their sum": (
        steady("time,ME1 kW,ME2 kW,Total power kW", "8000,2800,14000"),
        "--column",
        {"column": ["ME1 kW", "ME2 kW"]},
    ),
    "one tag, of a pump": (
        steady("time,tag,value", "pump power kW,10800"),
        "--column",
        {"column": "pump power kW"},
    ),
    "a scaled unit": (
        steady("time,Power (100 kW)", 10.8),
        "--column",
        {"column": 2, "load_unit": "MW"},
    ),
    "a unit in the title": (
        "All powers in MW\n" + steady("time,power", 10800),
        "--load-unit",
        {"load_unit": "kW"},
    ),
    "iso 19848": (
        iso_19848(),
        r"0301 \(0 to 16200, no unit\).*--column",
        {"column": "0301", "load_unit": "kW"},
    ),
    "codes of quality": (
        hourly("time,load,quality", ".5,192", "0,0", ".5,192"),
        "--where quality=192",
        {"where": {"quality": 192}},
    ),
    "a word": (
        hourly("time,load", 0.5, "STBY", 0.5),
        "line 3.*--missing STBY",
        {"missing": "stby"},
    ),
    "an unusual mark": (
        hourly("time,power kW", 10800, 88888, 10800),
        "line 3.*--missing 88888",
        {"missing": 88888},
    ),
    "an engine that is not logged": (
        hourly("time,ME1 kW,ME2 kW", "5400,5400", "10800,", "5400,5400"),
        "--gaps zero",
        {"gaps": "zero"},
    ),
    "no time": ("Power (kW),Speed (kn)\n5400,13\n16200,13\n", "--step", {"step": "10min"}),
    "engines with no name": (steady("time,kW", "8000|2800"), "--repeats sum", {"repeats": "sum"}),
    "an engine and no quantity": (steady("time,Engine", 50), "--column", {"column": "Engine"}),
    "tags that are numbers": (steady("time,0301,0302", "10800,80"), "0301", {"column": "0301"}),
    "an arrival time in an unknown word": (
        "Ankunft,Datum,Last\n2025-02-01 06:00,2025-01-01,.4\n2025-02-01 07:00,2025-01-02,.6\n"
        "2025-02-01 12:00,2025-01-03,.6\n",
        "--time-column",
        {"time_column": "Datum"},
    ),
    "one column": ("Power (kW)\n5400\n16200\n", "--step", {"step": 60}),
    "fuel burnt": (
        hourly("date,ME fuel (t),Boiler fuel (t)", ",", "25.92,1", "77.76,1", hours=24),
        "--sfoc",
        {"column": "ME fuel", "sfoc": 200},
    ),
    "a rate of fuel": (steady("time,ME FO consumption t/day", 46.008), "--column", {"column": 2}),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_question_names_the_option_that_settles_it(tmp_path, name):
    content, question, answer = QUESTIONS[name]
    with pytest.raises(pccopt.InputError, match=question):
        read(tmp_path, content)
    assert mean(tmp_path, content, **answer) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    "content",
    [steady("time,ME speed (rpm)", 80), steady("", "720,rpm"), steady("time,Load", "40 t")],
)
def test_another_unit_is_no_load_even_when_it_is_named(tmp_path, content):
    with pytest.raises(pccopt.InputError, match="holds no load"):
        read(tmp_path, content)
    with pytest.raises(pccopt.InputError, match="from which no load follows"):
        read(tmp_path, content, column=2)


def test_a_possible_sentinel_stays_among_similar_readings(tmp_path):
    assert read(tmp_path, hourly("time,power kW", 9990, 9999, 10005)).gaps_s.size == 0
    assert mean(tmp_path, hourly("time,load %", 1, 99, 50)) == 0.5
    assert mean(tmp_path, hourly("time,kW", 11601, 9999, 0), missing="none") == 0.5


@pytest.mark.parametrize(
    ("filling", "expected"), [("hold", 0.65), ("zero", 0.2 + 0.05), ("linear", 0.5), ("mean", 0.5)]
)
def test_a_gap_is_filled_as_asked(tmp_path, filling, expected):
    content = hourly("time,load", 0.8, "", "", 0.2, 0.2, hours=24)
    with pytest.warns(pccopt.DataWarning, match="1 gap of 48 h.*after line 2.*--gaps"):
        assert read(tmp_path, content).gaps_s.tolist() == [[86_400, 3 * 86_400]]
    log = read(tmp_path, content, gaps=filling)
    assert log.summary()["mean_load"] == pytest.approx(expected)
    assert not any("warning" in note for note in log.notes)


def test_noon_reports(tmp_path):
    content = hourly("Report date,ME load,Steaming hours", "0,0", ".8,12", ".6,24", hours=24)
    with pytest.warns(pccopt.DataWarning, match="--stamps end"):
        assert mean(tmp_path, content) == pytest.approx(0.4)
    with pytest.warns(pccopt.DataWarning, match='--running-hours "Steaming hours"'):
        assert mean(tmp_path, content, stamps="end") == pytest.approx(0.7)
    assert mean(tmp_path, content, stamps="end", running_hours="Steaming hours") == 0.5


def test_the_plant_burns_the_fuel_that_the_report_gives(cli):
    Path("noon.csv").write_text(hourly("date,ME HFO (t),ME MGO (t)", ",", "24,6", hours=24))
    load = cli("log", "noon.csv", "--scenario", "vessel", "--column", 2, "--column", 3)["mean_load"]
    plant = pccopt.VesselParameters()
    g_per_kWh = np.interp(load, *np.transpose(plant.engine_fuel_g_per_kWh))
    assert load * 21600 * 24 * g_per_kWh / 1e6 == pytest.approx(30, rel=1e-4)


@pytest.mark.parametrize(
    ("day", "clocks", "hours"),
    [
        ("2025-10-26", "01:30 02:00 02:30 02:00 02:30 03:00", 2.5),
        ("2025-10-26", "01:00 02:00 02:00 03:00", 3),
        ("2025-10-26", "03:00 02:30 02:00 02:30 02:00 01:30", 2.5),
        ("2025-03-30", "01:00 01:30 03:00 03:30", 1.5),
    ],
)
def test_a_time_zone_straightens_the_clock(tmp_path, day, clocks, hours):
    content = "time,load\n" + "".join(f"{day} {clock},0.5\n" for clock in clocks.split())
    log = read(tmp_path, content, time_zone="Europe/Oslo")
    assert log.hours == hours and np.ptp(np.diff(log.times_s)) == 0


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("america/new york", "America/New_York"),
        ("America/São Paulo", "America/Sao_Paulo"),
        ("gmt-3", "-03:00"),
        ("UTC+5.5", "+05:30"),
        ("UTC \N{MINUS SIGN} 3:30", "-03:30"),
        *[(name, None) for name in ("CEST", "AEST", "JST", "UTC+5.30", "Etc/GMT 3", "Cordoba", "")],
        *[(name, None) for name in ("Asia/Mumbai", "Asia/Bali", "America/Monterey")],
    ],
)
def test_the_hint_for_a_time_zone_has_the_clocks_that_were_meant(tmp_path, name, hint):
    with pytest.raises(pccopt.InputError, match="no time zone") as refusal:
        read(tmp_path, "time,load\n2025-07-01 00:00,.5\n2025-07-01 01:00,.5\n", time_zone=name)
    guess = str(refusal.value).partition("did you mean ")[2]
    assert guess == (f"{hint!r}?" if hint else "")


def test_ambiguous_times(tmp_path):
    content = "time,load\n" + "".join(
        f"2025-03-30 {c},.5\n" for c in ("01:00", "02:30", "02:00", "04:00")
    )
    with pytest.warns(pccopt.DataWarning, match="runs back on line 4.*--time-zone"):
        read(tmp_path, content)
    with pytest.raises(pccopt.InputError, match="line 3: clocks in Europe/Oslo skip"):
        read(tmp_path, content, time_zone="Europe/Oslo")
    with pytest.raises(pccopt.InputError, match="did you mean 'Europe/Oslo'"):
        read(tmp_path, content, time_zone="Europe/Olso")


@pytest.mark.parametrize(
    "window",
    [
        {"start": 1.5, "end": "210min"},
        {"start": "2025-01-01 01:30", "end": datetime.datetime(2025, 1, 1, 3, 30)},
        {"start": "2025-01-01T00:30Z", "end": "2025-01-01 03:30", "time_zone": "+01:00"},
    ],
)
def test_a_window_ignores_what_lies_outside_it(tmp_path, window):
    log = read(tmp_path, hourly("time,load %", 0, 20, 40, 60, 80, 700, 0), **window)
    assert log.times_s / 3600 == pytest.approx([0, 0.5, 1.5, 2])
    assert log.loads[:-1] == pytest.approx([0.2, 0.4, 0.6])


def test_any_window_of_a_long_log_is_a_voyage(tmp_path, paper):
    content = "Time (d),load %\n0,50\n390,30\n400,30\n"
    with pytest.raises(pccopt.InputError, match=r"400 days.*--start"):
        pccopt.voyage_loads(paper, read(tmp_path, content))
    assert pccopt.voyage_loads(paper, read(tmp_path, content), hours=1).tolist() == [0.5] * 90
    assert {*pccopt.voyage_loads(paper, read(tmp_path, content, start="395d"))} == {0.3}
    with pytest.raises(pccopt.InputError, match="leave nothing"):
        read(tmp_path, content, start="500d")


def test_the_command_draws_the_log_and_the_report_repeats_its_notes(cli, capfd):
    Path("log.csv").write_text("t (min),<b>x</b>,power kW\n0,1,10800\n2,1,-999\n4,1,5400\n6,1,0\n")
    notes = cli("log", "log.csv", "--out", "log.png")["notes"]
    assert Path("log.png").stat().st_size > 5000
    assert "already exists" in cli("log", "log.csv", "--out", "log.png", fails=True)
    pccopt.cli.main.main(["log", "log.csv"])
    assert f" 0.5 |{'#' * 24}{':' * 24}\n" in capfd.readouterr().out
    cli("simulate", "--load", "log.csv", "--inputs", "0.03,0.2,0.03", "--out", "trip")
    cli("report", "trip", "--out", "page.html")
    page = Path("page.html").read_text()
    assert len(notes) == 6 and all(html.escape(note) in page for note in notes)
    assert "--load names none" in cli("simulate", "--load", 0.5, "--start", "2h", fails=True)
