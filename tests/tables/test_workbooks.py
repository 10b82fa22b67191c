"""Workbooks with merged cells, formulas and several sheets."""

import itertools
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import pccopt
from pccopt.tables.table import Table

TIMES = [datetime(2025, 5, 17) + timedelta(hours=6 * n) for n in range(5)]
PLANT = ["time_s", "solvent_flow (m3/h)", "fuel_flow (kg/h)", "seawater_flow (m3/h)", "load (%)"]


@pytest.fixture
def book(tmp_path):
    def save(*sheets, merged=""):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in zip("ABC", sheets, strict=False):
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged.split():
                sheet.merge_cells(cells)
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def timed(*cells):
    return [[time, *cells] for time in TIMES]


def mean_load(path, **options):
    return pccopt.read_log(path, **options).summary()["mean_load"]


def edit(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], count = re.subn(old.encode(), new.encode(), parts[part])
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("heads", "merged", "names"),
    [
        ([["Time", "P (MW)"], [None, "Port", "Stbd"]], "A1:A2 B1:C1", "P Port (MW)|P Stbd (MW)"),
        ([["Time", "P (MW)"], [None, "Port", "Stbd"]], "B1:C1", "P Port (MW)|P Stbd (MW)"),
        ([["Time", "P (MW)"], [None, "Port", "Stbd"]], "", "P Port (MW)|P Stbd (MW)"),
        ([[None, "P (MW)"], ["Time", "Port", "Stbd"]], "B1:C1", "P Port (MW)|P Stbd (MW)"),
        ([["Time", "P (MW)"], [None, "PS", "SB"]], "A1:A2 B1:C1", "P PS (MW)|P SB (MW)"),
        ([["Time", "P (MW)"], [None, "P", "S"]], "A1:A2 B1:C1", "P P (MW)|P S (MW)"),
        ([["Time", "P (MW)"], [None, 1, 2]], "A1:A2 B1:C1", "P 1 (MW)|P 2 (MW)"),
        ([["Time", "P (MW)"], [None, 1, 2]], "B1:C1", "P 1 (MW)|P 2 (MW)"),
        ([["Time", "Pump"], [None, "kW", "rpm"]], "A1:A2 B1:C1", "Pump [kW]|Pump [rpm]"),
        ([["Time", "Pump (kW)"], [None, "P", "n (rpm)"]], "B1:C1", "Pump P (kW)|Pump n (rpm)"),
        ([["Time", "P (MW)"], [None, "min", "max"]], "B1:C1", "P min (MW)|P max (MW)"),
        ([["Time", "P (kW)"]], "B1:C1", "P (kW)|P (kW)"),
        ([["Log of May"], ["Time", "a", "b"]], "A1:C1", "a|b"),
        ([["Ship: Alpha", None, "Voyage: 12"], ["Time", "x", "y"]], "A1:B1", "x|y"),
        ([["General", "Pump"], ["Time", "x", "y"]], "B1:C1", "Pump x|Pump y"),
        ([["Time", "a", "Pump"], [None, None, "b"]], "A1:A2 B1:B2", "a|Pump b"),
        (
            [["Log"], ["Time", "Pump"], [None, "Power"], [None, "1st", "2nd"], [None, "kW", "kW"]],
            "A1:C1 A2:A5 B2:C2 B3:C3",
            "Pump Power 1st [kW]|Pump Power 2nd [kW]",
        ),
        (
            [["Time", "Pump"], [None, "Power", "Speed"], [None, "kW", "rpm"]],
            "A1:A3 B1:C1",
            "Pump Power [kW]|Pump Speed [rpm]",
        ),
    ],
)
def test_a_merged_heading_names_each_column_under_it(book, heads, merged, names):
    table = Table(book(heads + timed(5.5, 6.5), merged=merged))
    assert table.names == ["Time", *names.split("|")]
    assert table.numbers(2).tolist() == [6.5] * len(TIMES)


def test_a_generators_power_is_not_the_main_engines(book, tmp_path):
    heads = [["Time", "Main engine", "Generator"], [None, "Speed (rpm)", "Power (kW)", "U (V)"]]
    rows = heads + timed(80, 1080, 440)
    text = "\n".join(",".join(str(cell or "") for cell in [*row, None][:4]) for row in rows)
    (tmp_path / "saved.csv").write_text(text)
    for path in (book(rows, merged="A1:A2 C1:D1"), tmp_path / "saved.csv"):
        with pytest.raises(pccopt.InputError, match=r"Generator Power \(kW\)"):
            pccopt.read_log(path)
        assert mean_load(path, column="Power (kW)") == pytest.approx(0.05)


def test_two_sides_under_one_heading_add_up(book):
    rows = [["Time", "ME power (MW)"], [None, "Port", "Starboard"], *timed(3.4, 2)]
    assert mean_load(book(rows, merged="A1:A2 B1:C1")) == pytest.approx(0.25)


def test_a_range_that_only_widens_a_column_adds_none(book):
    merged = " ".join(f"B{line}:C{line}" for line in range(1, 7))
    path = book(
        [["Time", "ME power (kW)", None, "Remark"], *timed(5400, None, "ok")], merged=merged
    )
    assert mean_load(path) == pytest.approx(0.25)


def test_a_column_that_starts_far_down_has_its_merged_heading(book):
    rows = [["Step", "P (kW)"], *([n, 1, 2 if n > 250 else None] for n in range(260))]
    assert Table(book(rows, merged="B1:C1")).names == ["Step", "P (kW)", "P (kW)"]


def test_a_sensor_logs_names_are_found_with_or_without_their_groups(book):
    heads = [
        ["time_s", "Solvent", "Fuel", "Inputs", None, "Sensors (°C)"],
        [None, "flow (m3/h)", "flow (kg/h)", *PLANT[3:], "reboiler.temperature", "TI-2"],
    ]
    rows = [[40 * n, 108, 900, 108, 55, 115, 40] for n in range(3)]
    path = book(heads + rows, merged="A1:A2 D1:E1 F1:G1")
    data = pccopt.Dataset.load(pccopt.TableFile(path, columns={"TI-2": "exchanger.temperature"}))
    assert data.conditions[0] == pytest.approx([0.03, 0.25, 0.03, 0.55])
    assert data.states[0] == pytest.approx([388.15, 313.15])


def test_a_merged_date_or_power_holds_for_each_of_its_rows(book):
    rows = [[t.date(), t.time(), kw] for t, kw in zip(TIMES, (21600, 0, 0, 5400, 0), strict=True)]
    path = book([["Date", "Time", "ME power (kW)"], *rows], merged="A2:A5 C2:C3")
    assert mean_load(path) == pytest.approx((1 + 1 + 0 + 0.25) / 4)


def test_a_merged_amount_is_not_repeated(book):
    path = book([["Time", "ME fuel (t)"], *timed(12)], merged="B3:B4")
    with pytest.raises(pccopt.InputError, match=r"line 3: a number in ME fuel \(t\).*unmerge"):
        pccopt.read_log(path, column="ME fuel (t)")
    legs = [["leg", "hours", "load"], ["Out", 24, 0.5], ["Back", 24, 0.6]]
    with pytest.raises(pccopt.InputError, match="a number in hours is merged"):
        pccopt.Route.load(book(legs, merged="B2:B3"))
    assert [leg.load for leg in pccopt.Route.load(book(legs, merged="C2:C3")).legs] == [0.5, 0.5]


def test_a_number_merged_over_two_engines_is_refused_unless_it_is_zero(book):
    rows = [["Time", "ME1 power (kW)", "ME2 power (kW)"], *timed(5400, 5400)]
    with pytest.raises(pccopt.InputError, match=r"line 3: a number is merged.*unmerge"):
        pccopt.read_log(book(rows, merged="B3:C3"))
    rows[2][1] = 0
    assert mean_load(book(rows, merged="B3:C3")) == pytest.approx(0.375)


SHEET = "xl/worksheets/sheet1.xml"
NO_VALUE = "<v ?/>|<v></v>"
RECALCULATE = "have no stored values.*recalculate it and save it"


def test_a_formula_needs_its_stored_value(book):
    path = book([["Time", "ME1 power (kW)", "ME2 power (kW)"], *timed(5400, "=B2")])
    with pytest.raises(pccopt.InputError, match=rf"line 2.* ME2 power \(kW\) {RECALCULATE}"):
        pccopt.read_log(path)
    assert mean_load(path, column="ME1 power (kW)") == pytest.approx(0.25)
    edit(path, SHEET, NO_VALUE, "<v>5400</v>")
    assert mean_load(path) == pytest.approx(0.5)


def test_a_zero_is_no_value_in_a_workbook_that_awaits_calculation(book):
    path = book([["Time", "ME1 power (kW)", "ME2 power (kW)"], *timed(5400, "=0*B2")])
    edit(path, SHEET, NO_VALUE, "<v>0</v>")
    assert Table(path).uncalculated == [2]
    edit(path, "xl/workbook.xml", 'fullCalcOnLoad="1"', "")
    assert Table(path).uncalculated == []


def test_a_formula_may_give_an_empty_text(book):
    path = book([["Time", "a", "b"], *timed(1, '=IF(B2>5,B2,"")')])
    edit(path, SHEET, "><f>", ' t="str"><f>')
    assert Table(path).uncalculated == []


def test_cells_need_not_state_their_place(book):
    path = book([["Time", "a", "b", "c"], *timed(1, "=B2", 3)])
    edit(path, SHEET, r' r="[A-Z]?\d+"', "")
    assert Table(path).uncalculated == [2]


def test_formulas_that_do_not_matter_are_only_noted(book):
    rows = [["=TODAY()"], ["Time", "ME power (kW)", "Cost ($)"], *timed(5400, "=B3*2")]
    log = pccopt.read_log(book([*rows, ["Total", "=SUM(B3:B7)"]]))
    assert log.summary()["mean_load"] == pytest.approx(0.25)
    assert any("no stored values: Cost ($)" in note for note in log.notes)


@pytest.mark.parametrize(
    "rows",
    [
        [["Time", "ME power (kW)"], [TIMES[0], 5400], ["=A2+1", 5400], ["=A3+1", 5400]],
        [["Time", "ME power (kW)"], [TIMES[0], 5400], [TIMES[1], 5400], ["=A3+1", "=B3"]],
        [["Time", "Speed (rpm)", "ME power (kW)"], *timed(72, "=B2*100")],
        [["Time", "Wellenleistung X"], *timed("=1+1")],
        [["Time", "ME1 power (kW)", '="ME"&2'], *timed(5400, 5400)],
        [["Time", "ME power (kW)"], ["=NOW()", "=1+1"]],
    ],
)
def test_a_log_asks_for_formulas_in_its_times_loads_or_headings(book, rows):
    with pytest.raises(pccopt.InputError, match=RECALCULATE):
        pccopt.read_log(book(rows))


@pytest.mark.parametrize("column", [0, 2, 5])
def test_a_data_set_asks_for_a_formula_in_any_column(book, column):
    rows = [[*PLANT, "reboiler.temperature"], *([40 * n, 108, 900, 108, 55, 388] for n in range(3))]
    rows[2][column] = "=1+1"
    with pytest.raises(pccopt.InputError, match=f"line 3.*{rows[0][column][:6]}.*{RECALCULATE}"):
        pccopt.Dataset.load(book(rows))


def test_sheets_are_joined_by_their_headings_in_the_order_given(book):
    first = [["t", "a", "b"], [0, 1, 2], [1, 3, 4]]
    second = [["Second day"], ["b", "t", "a"], [6, 2, 5], ["x", 3, 7]]
    path = book(first, second, [["t", "a", "c"], [4, 1, 2], [5, 3, 4]])
    table = Table(pccopt.TableFile(path, sheet=["A", "B"]))
    assert table.numbers("a").tolist() == [1, 3, 5, 7]
    with pytest.raises(pccopt.InputError, match="sheet 'B', line 4: 'x' in b"):
        table.numbers("b")
    assert Table(pccopt.TableFile(path, sheet=("B", "A"))).numbers("t").tolist() == [2, 3, 0, 1]
    assert Table(pccopt.TableFile(path, sheet="B")).numbers("t").tolist() == [2, 3]
    for sheet, message in (
        (None, "sheets A, B, C; choose one with --sheet"),
        (["A", "C"], "'C' has no column 'b'"),
        (["A", "A"], "'A' twice"),
        (["A", "D"], "no sheet 'D'"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            Table(pccopt.TableFile(path, sheet=sheet))


def test_the_command_joins_sheets(book, cli):
    days = [
        [["Time", "ME power (kW)"], *([t, kw] for t in part)]
        for part, kw in ((TIMES[:2], 0), (TIMES[2:], 21600))
    ]
    summary = cli("log", book(*days), "--sheet", "A", "--sheet", "B")
    assert (summary["hours"], summary["mean_load"]) == pytest.approx((24, 0.5))


@pytest.mark.parametrize("seed", range(10))
def test_merging_equal_cells_changes_no_reading(book, seed):
    random = np.random.default_rng(seed)
    values = random.integers(1, 3, (12, 3))
    ranges = []
    for letter, column in zip("BCD", values.T, strict=True):
        edges = [0, *np.flatnonzero(np.diff(column)) + 1, len(column)]
        ranges += [
            f"{letter}{a + 2}:{letter}{b + 1}" for a, b in itertools.pairwise(edges) if b > a + 1
        ]
    rows = [["t", "a", "b", "c"], *([n, *row] for n, row in enumerate(values.tolist()))]
    table = Table(book(rows, merged=" ".join(ranges)))
    assert (np.column_stack([table.numbers(name) for name in "abc"]) == values).all()
