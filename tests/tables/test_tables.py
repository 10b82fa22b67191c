"""Sensor logs, data sets, routes and measurements, in a plant's own names and units."""

import json
from pathlib import Path

import numpy as np
import pytest

import pccopt
from pccopt.cli.main import main
from pccopt.estimation.records import episodes_of
from pccopt.tables.table import Table

HEADS = "time_s,solvent_flow_m3_per_s,fuel_flow_kg_per_s,seawater_flow_m3_per_s,load,"
HEADS += "reboiler.temperature"
OURS = (
    HEADS + "\n0,0.03,0.25,0.03,0.55,388.1\n40,0.03,0.25,0.03,0.55,\n80,0.02,0.25,0.03,0.6,388.3\n"
)
THEIRS = (
    "Zeit;FI-1 (m³/h);FI-2;FI-3 [l/s];Last %;TI-101;Bemerkung\n"
    "13.03.2025 10:00:00;108;900;30;55;114,95;\n13.03.2025 10:00:40;108;900;30;55;-999;Störung\n"
    "13.03.2025 10:01:20;72;900;30;60;115,15;\n"
)
MAP = {
    "Zeit": "time",
    "FI-1": "solvent_flow",
    "FI-2": "fuel_flow_kg_per_h",
    "FI-3": "seawater_flow",
    "Last %": "load [%]",
    "TI-101": "reboiler.temperature [°C]",
}


def saved(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_a_plants_own_tags_and_units_give_the_same_data(tmp_path, exact):
    ours = pccopt.Dataset.load(saved(tmp_path, OURS))
    file = pccopt.TableFile(saved(tmp_path, THEIRS), columns=MAP, missing=-999)
    with pytest.warns(pccopt.DataWarning, match="not used: Bemerkung"):
        theirs = pccopt.Dataset.load(file)
    with pytest.warns(pccopt.DataWarning, match="not used: Bemerkung"):
        (episode,) = episodes_of(exact, file)
    assert theirs.sample_s == 40 and theirs.state_names == ours.state_names
    for conditions in (theirs.conditions, episode.conditions):
        assert conditions == pytest.approx(ours.conditions)
    for states in (theirs.states[:, 0], episode.readings["reboiler.temperature"]):
        assert states == pytest.approx(ours.states[:, 0], nan_ok=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("388.3", "-999", r"line 4: reboiler\.temperature is -999.*--missing=-999"),
        ("388.1", "114.95", r"line 2: reboiler\.temperature is 114\.95 K.*\[degC\]"),
        ("80,0.02", "80,72", r"line 4: solvent_flow_m3_per_s is 72 m3/s.*\[m3/h\]"),
        ("0.6,", "60,", r"line 4: load is 60.*\[%\]"),
        ("temperature", "temperature [bar]", "is in bar, which does not convert"),
        ("388.3", "388.3 kg", "is in kg"),
        ("load", "laod", "laod"),
    ],
)
def test_an_impossible_value_names_its_line(tmp_path, exact, old, new, message):
    path = saved(tmp_path, OURS.replace(old, new))
    for reader in (pccopt.Dataset.load, lambda each: episodes_of(exact, each)):
        with pytest.raises(pccopt.InputError, match=message):
            reader(path)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (MAP | {"TI-101": "reboiler.temprature"}, r"TI-101 is mapped.*'reboiler\.temperature'"),
        ({"time": "Zeit"}, "heading first, as in Zeit=time"),
        ({"TI-110": "load"}, "did you mean 'TI-101'"),
    ],
)
def test_a_wrong_map_is_refused(tmp_path, exact, columns, message):
    with pytest.raises(pccopt.InputError, match=message):
        episodes_of(exact, pccopt.TableFile(saved(tmp_path, THEIRS), columns=columns))


def test_the_fit_command_maps_columns_and_names_those_that_it_drops(tmp_path, capfd):
    text = THEIRS.replace("Bemerkung", "exchanger_tube_temperature")
    pairs = "\n".join(
        f"{json.dumps(k)} = {json.dumps(v, ensure_ascii=False)}" for k, v in MAP.items()
    )
    words = ["fit", saved(tmp_path, text), "--map", saved(tmp_path, pairs, "tags.toml")]
    assert main([*map(str, words), "--missing=-999", "--parameters", "wetted_area_factor"]) == 0
    assert "did you mean 'exchanger.tube_temperature'" in capfd.readouterr().err


PRESSURES = "source,mea_mass_fraction,temperature_C,loading_mol_per_mol,p_co2_kPa\n"


def test_measurements_in_other_units_score_the_same(tmp_path):
    ours = pccopt.validate(saved(tmp_path, PRESSURES + "a,0.3,40,0.4,0.2\na,0.3,80,0.3,1.5\n"))
    text = "w (wt%),temperature_K,loading (mol/mol),p_co2 [Pa],sorce\n"
    text += "30,313.15,0.4,200,a\n30,353.15,0.3,1500,a\n45,313.15,0.45,600,b\n"
    theirs = pccopt.validate(
        pccopt.TableFile(saved(tmp_path, text), columns={"w": "mea_mass_fraction"})
    )
    assert theirs.summary()["mean_error"] == pytest.approx(ours.summary()["mean_error"])
    assert theirs.left_out == 1 and "not used: sorce (did you mean 'source'?)" in theirs.notes
    with pytest.raises(pccopt.InputError, match=r"left out.*30 wt%"):
        pccopt.validate(saved(tmp_path, PRESSURES + "a,0.15,40,0.4,0.2\n"))


LEGS = "leg,duration (d),load %,sea temperature (°C),empty tank,ETA\n"
LEGS += "Out,1.5,55,12,,Mon\nPort,0.5,0,,yes,Tue\n"


def test_a_route_as_a_table_or_in_other_units(tmp_path):
    with pytest.warns(pccopt.DataWarning, match="not used: ETA"):
        table = pccopt.Route.load(saved(tmp_path, LEGS))
    with pytest.warns(pccopt.DataWarning) as warned:
        assert pccopt.Route.load(saved(tmp_path, LEGS + "Total,2,155,,,\n")) == table
    assert "line 4: the total is left out" in str(warned[0].message)
    text = 'legs = [\n{ name = "Out", hours = 36, load_pct = 55, sea_temperature_C = 12 },\n'
    text += '{ name = "Port", hours = 12, load = 0, empty_tank = true },\n]'
    for route in (table, pccopt.Route.load(saved(tmp_path, text, "route.toml"))):
        out, port = route.legs
        assert [out.hours, out.load, out.sea_temperature_K] == pytest.approx([36, 0.55, 285.15])
        assert (port.name, port.empty_tank, port.sea_temperature_K) == ("Port", True, None)
    with pytest.raises(pccopt.InputError, match="line 3: leg 2: load"):
        pccopt.Route.load(saved(tmp_path, text.replace("load = 0", "load = 7"), "route.toml"))
    with pytest.raises(pccopt.InputError, match=r"line 2: sea temperature.* is 558.15 K"):
        pccopt.Route.load(saved(tmp_path, LEGS.replace("12", "285")))


def test_legs_are_never_read_as_a_log(tmp_path, cli):
    Path("legs.csv").write_text(
        LEGS.replace("ETA", "priced share").replace("Mon", "1").replace("Tue", "1"),
        encoding="utf-8",
    )
    assert "legs of a route" in cli("log", "legs.csv", fails=True)
    assert "a route needs a plant" in cli("run", "--load", "legs.csv", fails=True)
    with pytest.raises(pccopt.InputError, match=r"how long each leg lasts.*--time-column 1"):
        pccopt.read_log(saved(tmp_path, "hours,load\n4,0.2\n26,0.5\n24,0.7\n"))


def test_a_table_longer_than_a_block_keeps_its_lines(tmp_path):
    rows = [f"{40 * row},0.03,0.25,0.03,0.55,{388 + row % 7 / 10}" for row in range(50_000)]
    found = pccopt.Dataset.load(saved(tmp_path, "\n".join([HEADS, *rows])))
    assert np.array_equal(found.states[:, 0], 388 + np.arange(50_000) % 7 / 10)
    rows[45_000] += "x!"
    with pytest.raises(pccopt.InputError, match=r"line 45003: '388.4x!'"):
        pccopt.Dataset.load(saved(tmp_path, "\n".join([HEADS, "# a remark", *rows])))


def test_a_commented_row_of_data_is_named_in_a_warning(tmp_path):
    text = "leg,hours,load\nOut,10,0.5\n# calm, we hope, at last\n{}#2 Suez,20,0.6\n"
    with pytest.warns(pccopt.DataWarning, match="1 row.* skipped as comments, from line 4"):
        assert pccopt.Route.load(saved(tmp_path, text.format(""))).hours == 10
    assert pccopt.Route.load(saved(tmp_path, text.format("'"))).legs[1].name == "#2 Suez"


@pytest.mark.parametrize("gap", ["", "NaN", "n/a"])
def test_a_first_leg_with_a_gap_is_not_taken_for_the_heading(tmp_path, gap):
    with pytest.raises(pccopt.InputError, match="line 2"):
        pccopt.Route.load(saved(tmp_path, f"leg,hours,load\nOut,10,{gap}\nBack,30,0.7\n"))


@pytest.mark.parametrize("names", [("101", "102"), ("2025-01-01", "b"), ("a|1|2", "b;3;4")])
def test_a_header_is_found_though_its_names_look_like_data(tmp_path, names):
    path = tmp_path / "table.csv"
    path.write_text(f"step,batch,{','.join(names)}\n0,7,1.5,x|1|2\n1,7,2.5,x|1|2\n")
    table = Table(path)
    assert table.names == ["step", "batch", *names] and table.numbers(2).tolist() == [1.5, 2.5]


@pytest.mark.parametrize("title", ["Export of batch 7\n\n", "sep=,\n"])
def test_numeric_names_are_found_under_a_title(tmp_path, title):
    (tmp_path / "table.csv").write_text(f"{title}step,101,102\n0,1.5,7\n1,2.5,7\n")
    assert Table(tmp_path / "table.csv").numbers("101").tolist() == [1.5, 2.5]
