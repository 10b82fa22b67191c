"""Names survive in the CSV, TOML and JSON that pccopt writes."""

import contextlib
import csv
import io
import json
import tomllib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pccopt
from pccopt.cli.main import main
from pccopt.simulation.store import RunFolder
from pccopt.tables.table import Table
from pccopt.tables.writer import append_csv

FORMULAS = ("=1+1", "+a.b", "-a.b", "@a.b", " =1", "\t=1", "\r=1", "\n=1", "＝1", "a,=1", "a;=1")
AWKWARD = ("'a.b'", "'=1", 'a"b', "x[1,2]", "#1", "液位", "a  b", "a\u2028b", "1", "2.5", "Load")
UNIT_LIKE = ("tank.level_m", "a.temperature_C", "c.x[1]", "a.T", "a.t", "time_s", "a.level [m]")
NAMES = (*FORMULAS, *AWKWARD, *UNIT_LIKE)
LEADING = (
    "format,episode,time_s,solvent_flow_m3_per_s,fuel_flow_kg_per_s,seawater_flow_m3_per_s,load"
)


def dataset_of(names):
    states = np.arange(3.0 * len(names)).reshape(3, -1) / 7
    conditions = np.tile([0.03, 0.2, 0.03, 0.55], (3, 1))
    return pccopt.Dataset(names, states, conditions, np.zeros(3, int), 40.0)


def stored(folder, headings, cells):
    """As releases 1 and 2 wrote it, with no quotes and no escapes."""
    rows = [f"1,0,{time_s},0.03,0.2,0.03,0.55,{cells}\n" for time_s in (0, 40)]
    (folder / "old.csv").write_text(f"{LEADING},{headings}\n" + "".join(rows), encoding="utf-8")
    return folder / "old.csv"


def formulas_in(path):
    with path.open(newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    return [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.text("=+-@'\",;#[]. \t\r\na1液", max_size=5), min_size=1, max_size=4))
@example(list(NAMES))
@example([";1", ";", "2025-01-01"])
def test_a_data_sets_names_are_no_formulas_and_come_back(tmp_path_factory, names):
    path, data = tmp_path_factory.mktemp("data") / "data.csv", dataset_of(names)
    data.save(path)
    back = pccopt.Dataset.load(path)
    assert not formulas_in(path) and back.state_names == data.state_names
    assert np.array_equal(back.states, data.states)


def test_a_semicolon_or_a_tab_starts_no_cell(tmp_path):
    append_csv(tmp_path / "table.csv", {"a;=1": [-1], "b\t=1": ["c;=1"]})
    assert (tmp_path / "table.csv").read_bytes() == b'"a;=1","b\t=1"\r\n-1.0,"c;=1"\r\n'


def test_unescaped_headings_in_an_older_data_set_come_back(tmp_path):
    names = ("=1+1", "'a.b'", "x[1,2]", "tank-1.level", "level")
    data = pccopt.Dataset.load(stored(tmp_path, ",".join(names), "1,2,3,4,5"))
    assert data.state_names == names and data.states[0].tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(pccopt.InputError, match="more headings than its 9 columns"):
        pccopt.Dataset.load(stored(tmp_path, "a.b,c,d.e", "1,2"))


def test_a_data_set_keeps_its_states_in_another_dialect(tmp_path):
    path = stored(tmp_path, "'=1+1,level", "1.5,2.5")
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    data = pccopt.Dataset.load(path)
    assert data.state_names == ("=1+1", "level") and data.states[0].tolist() == [1.5, 2.5]


def test_a_saved_data_set_may_be_edited_and_mapped(tmp_path):
    headings = "reboiler.temperature_C,my.temperature [degC],TI-1,spare,Remarks"
    columns = {"TI-1": "rich_sump.temperature [degC]", "spare": ""}
    file = pccopt.TableFile(stored(tmp_path, headings, "115,20,40,7,fine"), columns=columns)
    with pytest.warns(pccopt.DataWarning, match="not used: Remarks$"):
        data = pccopt.Dataset.load(file)
    assert data.state_names == ("reboiler.temperature", "my.temperature", "rich_sump.temperature")
    assert data.states[0] == pytest.approx([388.15, 293.15, 313.15])


def test_a_runs_headings_and_messages_are_no_formulas_and_come_back(tmp_path):
    columns = {name: [1.0] * len(NAMES) for name in NAMES} | {"message": list(NAMES)}
    RunFolder(tmp_path).append("solves", columns)
    back = RunFolder(tmp_path).read("solves")
    assert not formulas_in(tmp_path / "solves.csv")
    assert {name: values.tolist() for name, values in back.items()} == columns


def test_the_table_reader_removes_the_escape_alone(tmp_path):
    legs = ["#1 out", "'t Zand", "=A1", '="x"']
    columns = {"name": legs, "'a.b'": [1] * 4, "-x": [2] * 4}
    append_csv(tmp_path / "legs.csv", columns)
    table = Table(tmp_path / "legs.csv")
    assert table.names == list(columns) and table.cells("name") == legs


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii", "utf-16"])
def test_printed_toml_and_json_are_utf8_with_the_same_name(tmp_path, encoding):
    name = "Troms\xf8\x85a\u2028b\u2029\U00020bb7"
    (tmp_path / "mine.toml").write_text(f"base = 'paper'\nname = '{name}'\n", encoding="utf-8")
    for parse, flags in ((tomllib.loads, []), (json.loads, ["--json"])):
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as out:
            assert main(["scenario", str(tmp_path / "mine.toml"), *flags]) == 0
        assert parse(out.buffer.getvalue().decode("utf-8"))["name"] == name


def test_a_line_separator_in_a_name_does_not_move_a_routes_lines(tmp_path):
    legs = "{name = 'a\u2028b', hours = 1, load = 0.5},\n{hours = 1, load = 7},"
    (tmp_path / "route.toml").write_text(f"legs = [\n{legs}\n]", encoding="utf-8")
    with pytest.raises(pccopt.InputError, match="line 3"):
        pccopt.Route.load(tmp_path / "route.toml")
