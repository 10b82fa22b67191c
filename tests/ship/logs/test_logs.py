import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.loads import LoadLog

pytestmark = pytest.mark.filterwarnings("ignore::pccopt.DataWarning")

SECONDS, LOADS = [0, 1800, 5400, 7200], [0.5, 0.25, 0.75, 0.75]
TIMES = [datetime.datetime(2024, 3, 13, 23) + datetime.timedelta(seconds=s) for s in SECONDS]


def rows(header, form):
    lines = [
        form.format(s=s, m=s // 60, h=s / 3600, t=t, f=f, p=100 * f, kw=21600 * f, half=10.8 * f)
        for s, t, f in zip(SECONDS, TIMES, LOADS, strict=True)
    ]
    return "\n".join([header] * bool(header) + lines) + "\n"


CLEAN = rows("time_s,load", "{s},{f}")
SAME = {
    "clean": CLEAN,
    "minutes and percent": rows("Time (min),Engine load [%]", "{m},{p}"),
    "hours and percent signs": rows("hours\tload", "{h}\t{p}%"),
    "power": rows("id,stamp,speed,ME1_SHAFT_POWER", "7,{t},12.5,{kw}"),
    "two engines": rows("time,ME1 power MW,ME2 power MW,Aux power kW", "{t},{half},{half},400"),
    "port and starboard": rows("time,Load port %,Load stbd %", "{t},{p},{p}"),
    "nanoseconds": rows("time,load", "{t:%Y-%m-%dT%H:%M:%S}.123456789Z,{f}"),
    "zones that change": "t,load\n2024-03-31T01:00+01:00,.5\n2024-03-31T01:30+01:00,.25\n"
    "2024-03-31T03:30+02:00,.75\n2024-03-31T02:00Z,.75\n",
    "american": rows("Date,Load", "{t:%m/%d/%Y %I:%M %p},{f}"),
    "month names": rows("Date,Load", '"{t:%a, %d %b %Y %H:%M:%S}",{f}'),
    "date and time apart": rows("Date,Time,Load", "{t:%d/%m/%Y},{t:%H:%M},{f}"),
    "clock past midnight": rows("Time,Load", "{t:%H:%M:%S},{f}"),
    "german": rows("Zeit;Drehzahl;Leistung (kW)", "{t:%d.%m.%Y %H:%M};81,5;{kw:_.1f}")
    .replace(".0\n", ",0\n")
    .replace("_", "."),
    "chinese": rows("时间,航速,主机负荷", "{t},12,{f}"),
    "unix": rows("timestamp,load", "170000{s:04},{f}"),
    "no header": rows("", "{t},{f}"),
    "title and footer": "MV Example, voyage 12\nExported 2024-03-15\n\n" + CLEAN + "\nTotal,2.25\n",
    "units row": rows("time,power\nmin,kW", "{m},{kw}"),
    "untidy": "time_s,load\n5400,0.75\n0,0.5\n900,\n1800,0.25\n1800,0.25\n7200,0.75\n",
    "a row of few units": rows("time,draught,power,speed,wind\n,,MW,,", "{t},9,{half},12,4")
    .replace(",9,5.4", ",9,10.8")
    .replace(",9,2.7", ",9,5.4")
    .replace(",9,8.1", ",9,16.2"),
    "units above names": rows("min,kW\ntime,power", "{m},{kw}"),
    "a logger's header": rows("TOA5,ship\nTIMESTAMP,RECORD,Power\nTS,RN,kW\n,,Avg", "{t},{m},{kw}"),
    "machines above names": rows(
        ",Main engine,,Aux engine\ntime,rpm,Power kW,Power kW", "{t},80,{kw},500"
    ),
    "units in the time's cells": "t,load\n0 s,.5\n30 min,.25\n1.5 h,.75\n2 h,.75\n",
    "russian": rows("Время;Мощность ГД, кВт", "{t};{kw}"),
    "compound words": rows(
        "Zeit;Hauptmaschinenleistung [kW];Hilfsdieselleistung [kW]", "{t};{kw};9"
    ),
    "initials": rows("Date,M/E Load (% MCR),A/E Load (%)", "{t},{p},40"),
    "a state that changes": rows("time,mode,load", "{t},mode {m},{f}"),
    "json records": "[" + rows("", '{{"time": "{t}", "load": {f}}},').rstrip(",\n") + "]",
    "full-width letters": rows("time,power（ｋＷ）", "{t},{kw}").replace("400.0", "４００．０"),
    "grouped": rows("time_s,power_kW", '{s},"{kw:,.1f}"'),
    "byte-order mark": b"\xef\xbb\xbf" + CLEAN.replace("\n", "\r\n").encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "latin-1": rows("Durée (s);Charge", "{s};{f}").replace(".", ",").encode("cp1252"),
}


def read(tmp_path, content, **options):
    (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pccopt.read_log(tmp_path / "log.csv", **options)


@pytest.mark.parametrize("name", SAME)
def test_every_spelling_gives_the_same_voyage(tmp_path, name):
    log = read(tmp_path, SAME[name])
    assert log.times_s == pytest.approx(SECONDS) and log.loads == pytest.approx(LOADS)
    assert log.summary()["mean_load"] == pytest.approx(0.4375)


def test_a_workbook_with_real_dates_and_percentages(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Noon report"], [], ["Time", "Load"], *zip(TIMES, LOADS, strict=True)):
        book.active.append(row)
    for cell in book.active["B"][3:]:
        cell.number_format = "0%"
    book.save(tmp_path / "log.xlsx")
    log = pccopt.read_log(tmp_path / "log.xlsx")
    assert log.times_s == pytest.approx(SECONDS) and log.loads == pytest.approx(LOADS)


@pytest.mark.parametrize(
    "content, flag, option, hours",
    [
        (rows("time,load", "{m},{f}"), "--time-unit", {"time_unit": "min"}, 2),
        (
            "t,load\n01/02/2024 23:00,0.5\n02/02/2024 01:00,0.5\n",
            "--date-order",
            {"date_order": "dmy"},
            2,
        ),
        (rows("time_s,a,b", "{s},{f},0.1"), "--column", {"column": "a"}, 2),
        (rows("time_s,power", "{s},{half}"), "--load-unit", {"load_unit": "MW"}, 2),
        (rows("time_s,power kW", "{s},40000"), "--rated-kw", {"rated_kw": 5e4}, 2),
        ("time_s;power kW\n0;10.800\n7200;5.400\n", "--decimal", {"decimal": ","}, 2),
        (rows("time_s,time_h,load", "{s},{h},{f}"), "--time-column", {"time_column": "time_h"}, 2),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, flag, option, hours):
    with pytest.raises(pccopt.InputError, match=flag):
        read(tmp_path, content)
    assert read(tmp_path, content, **option).hours == hours


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\x01IHDR", "not text"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        ("time_s,load\n0,0.5\n", "two different times"),
        (CLEAN.replace("0.25", "high"), "line 3: 'high'"),
        (CLEAN.replace("0.25", "-1.4"), "line 3.*outside 0 to 1"),
        (CLEAN.replace("0.25", "0,25"), "line 3: 3 cells"),
        ("t,load\n2024-02-28,0.5\n2024-02-31,0.5\n", "line 3: '2024-02-31'"),
        ('{"Package": {"Header": {}}}', "ISO 19848"),
        ('{"Package": ', "not valid JSON"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(pccopt.InputError, match=message):
        read(tmp_path, content)


@given(st.lists(st.tuples(st.floats(0.5, 500), st.floats(0, 1)), min_size=1, max_size=30))
def test_resampling_conserves_energy(steps):
    spans, loads = np.array(steps).T
    resampled = LoadLog(np.append(0, spans.cumsum()), np.append(loads, 0)).resample(40)
    covered = np.minimum(40, spans.sum() - 40 * np.arange(len(resampled)))
    assert resampled @ covered == pytest.approx(spans @ loads, abs=1e-3)
