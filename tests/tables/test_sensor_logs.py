"""Serial dates and rows of totals, in sensor logs, data sets and routes."""

import numpy as np
import openpyxl
import pytest

import pccopt
from pccopt.estimation.log_file import read_columns

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")

NAMES = ["solvent_flow (m3/h)", "fuel_flow (kg/h)", "seawater_flow (m3/h)", "load (%)"]
READINGS = [108, 900, 108, 55]
DAY = 45_790.25


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def save(rows):
        path = tmp_path / f"log.{request.param}"
        if request.param == "csv":
            path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
            return path
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return path

    return save


def log(times, heading="time"):
    rows = [[time, *READINGS, 388 + n / 10] for n, time in enumerate(times)]
    return [[heading, *NAMES, "reboiler.temperature"], *rows]


def serial(step_s, decimals=10, count=6):
    return [round(DAY + n * step_s / 86_400, decimals) for n in range(count)]


def lengths(path, model):
    return [len(each["reboiler.temperature"]) for each in read_columns(path, model)]


@pytest.mark.parametrize("heading", ["time", "Timestamp", "Date/Time", "Date", "time (Excel)"])
@pytest.mark.parametrize("decimals", [10, 5])
def test_serial_dates_are_times(saved, exact, heading, decimals):
    path = saved(log(serial(40, decimals), heading))
    assert pccopt.Dataset.load(path).sample_s == 40
    assert lengths(path, exact) == [6]


def test_serial_dates_may_have_their_times_of_day_beside_them(saved, exact):
    days, seconds = np.divmod(86_300 + 40 * np.arange(6), 86_400)
    rows = log((seconds / 86_400).round(8).tolist())
    dates = ["Date", *(45_790 + days).tolist()]
    path = saved([[date, *row] for date, row in zip(dates, rows, strict=True)])
    assert pccopt.Dataset.load(path).sample_s == 40
    assert lengths(path, exact) == [6]


def test_a_gap_in_serial_dates_starts_an_episode(saved, exact):
    times = serial(40, count=9)
    assert lengths(saved(log(times[:4] + times[6:])), exact) == [4, 3]


def test_serial_dates_with_another_period_are_refused_in_seconds(saved, exact):
    with pytest.raises(pccopt.InputError, match="moves by 60, and the model's sample is 40"):
        read_columns(saved(log(serial(60))), exact)


@pytest.mark.parametrize("seed", range(8))
def test_the_period_of_serial_dates_survives_their_rounding(tmp_path, seed):
    random = np.random.default_rng(seed)
    step_s, decimals = random.choice([40, 60, 90, 300, 600, 3600]), random.integers(4, 11)
    start = random.integers(36_000, 50_000) + random.integers(86_400) / 86_400
    times = [f"{start + n * step_s / 86_400:.{decimals}f}" for n in range(50)]
    (tmp_path / "log.csv").write_text("\n".join(",".join(map(str, row)) for row in log(times)))
    assert pccopt.Dataset.load(tmp_path / "log.csv").sample_s == step_s


def test_seconds_in_the_range_of_serial_dates_stay_seconds(saved, exact):
    path = saved(log(range(45_000, 45_240, 40)))
    assert pccopt.Dataset.load(path).sample_s == 40
    assert lengths(path, exact) == [6]


@pytest.mark.parametrize(
    ("step", "heading", "unit", "sample_s"),
    [
        (0.25, "time", "serial date", 21_600),
        (0.25, "time", "h", 900),
        (0.5, "time", "s", 0.5),
        (40 / 3600, "time", "h", 40),
        (40 / 86_400, "time_s", "serial date", 40),
    ],
)
def test_doubtful_times_ask_and_the_map_settles_it(saved, step, heading, unit, sample_s):
    path = saved(log([45_000 + n * step for n in range(6)], heading))
    with pytest.raises(pccopt.InputError, match=rf'--map "{heading}=time \[serial date\]"'):
        pccopt.Dataset.load(path)
    file = pccopt.TableFile(path, columns={heading: f"time [{unit}]"})
    assert pccopt.Dataset.load(file).sample_s == pytest.approx(sample_s)


SUMS = [324, 2700, 324, 165, 1164.3]
MEANS = [*READINGS, 388.1]
STAMPS = [f"2025-05-13 10:0{n * 40 // 60}:{n * 40 % 60:02}" for n in range(3)]


@pytest.mark.parametrize("times", [[0, 40, 80], STAMPS, serial(40, count=3)], ids=str)
@pytest.mark.parametrize(
    ("at", "added"),
    [
        (4, [["Total", *SUMS]]),
        (4, [[""] * 6, ["GRAND TOTAL:", *SUMS], ["average", *MEANS], ["Max", *MEANS]]),
        (4, [["", "Sum", *SUMS[1:]]]),
        (4, [["", *MEANS[:-1], "Avg."]]),
        (3, [["Subtotal of the morning", *SUMS]]),
        (3, [[40, "Total", *SUMS[1:]]]),
        (1, [["Totals", *SUMS]]),
    ],
)
def test_a_row_of_totals_is_left_out_with_a_note(saved, exact, times, at, added):
    rows = log(times)
    path = saved(rows[:at] + added + rows[at:])
    with pytest.warns(pccopt.DataWarning, match=r"line \d: the .* is left out"):
        assert pccopt.Dataset.load(path).states[:, 0] == pytest.approx([388, 388.1, 388.2])
    with pytest.warns(pccopt.DataWarning, match="is left out"):
        assert lengths(path, exact) == [3]


def test_a_total_above_the_header_is_a_title(saved):
    assert len(pccopt.Dataset.load(saved([["Total", *SUMS], *log([0, 40, 80])])).states) == 3


@pytest.mark.parametrize(
    ("remarks", "last", "rows"),
    [
        (["", "", "", "Total"], [120, *SUMS], 3),
        (["", "", "", "Mean"], [40, *MEANS], 3),
        (["", "total", "", "max"], [120, *MEANS], 4),
        (["Sum"] * 4, [120, *MEANS], 4),
    ],
)
def test_a_remark_does_not_make_a_reading_a_total(saved, remarks, last, rows):
    table = [
        [*row, remark]
        for row, remark in zip([*log([0, 40, 80]), last], ["note", *remarks], strict=True)
    ]
    with pytest.warns(pccopt.DataWarning) as caught:
        assert len(pccopt.Dataset.load(saved(table)).states) == rows
    assert any("left out" in str(each.message) for each in caught) == (rows == 3)


def test_a_total_under_a_saved_data_set_keeps_its_states(tmp_path):
    path, conditions = tmp_path / "data.csv", np.tile([0.03, 0.25, 0.03, 0.55], (2, 1))
    pccopt.Dataset(("x", "y"), np.ones((2, 2)), conditions, np.zeros(2, int), 40.0).save(path)
    path.write_text(path.read_text() + ",,,,,,,Total,2\n")
    with pytest.warns(pccopt.DataWarning, match="line 4: the total is left out"):
        assert pccopt.Dataset.load(path).state_names == ("x", "y")


@pytest.mark.parametrize("added", [["Grand total", 30, ""], ["Average", 15, 0.5]])
def test_a_routes_total_is_no_leg(saved, added):
    legs = [["leg", "hours", "load"], ["Total terminal", 10, 0.4], ["Max", 20, 0.6]]
    assert len(pccopt.Route.load(saved(legs)).legs) == 2
    with pytest.warns(pccopt.DataWarning, match="line 4: the .* is left out"):
        assert len(pccopt.Route.load(saved([*legs, added])).legs) == 2
