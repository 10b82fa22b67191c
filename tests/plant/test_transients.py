"""`validate` on files laid out as Imperial College's runs, and the pilot absorber behind it."""

import csv
import json
import math

import numpy as np
import pytest
from pyomo.util import check_units

import pccopt
from pccopt.cli.main import main
from pccopt.examples import ImperialPilot

TAGS = ("TT307", "TT308", "TT305", "TT306", "TT206", "TT207", "TT204", "TT205")
BEDS = [f"{tag}_C" for tag in TAGS]
INPUTS = ["FT103_kg_h", "TT210_C", "FT303_m3_h", "FT302_kg_h", "TT107_C", "PT403_barg"]
HEADINGS = ["time_s", *INPUTS, "TT412_C", *BEDS, "TT109_C"]
# Every fourth row from the start of run 140206_1, rounded (Zhuang et al. 2022).
TEXT = """
0 254 41.1 23 12.3 25 0.87 55.0 48.7 49.5 43.7 41.9 38.0 38.9 38.2 38.3 45.3
173 253 46.4 23 15.6 26 0.91 52.7 52.1 52.6 47.1 45.2 39.9 40.8 38.9 40.8 47.8
346 253 40.4 24 14.2 26 0.85 45.2 49.6 49.8 49.1 47.7 42.6 43.4 41.9 43.3 50.2
518 253 39.6 25 15.3 26 0.84 43.5 44.2 44.7 46.9 47.5 44.6 45.3 43.4 45.6 51.5
691 253 41.1 25 13.7 27 0.80 41.0 42.1 42.4 44.1 45.0 44.6 45.4 46.5 48.5 52.4
864 252 37.9 26 14.7 27 0.78 39.6 39.4 39.8 41.8 42.8 43.2 44.1 46.6 47.6 53.5
1037 251 39.7 26 13.6 28 0.74 39.2 38.7 39.2 39.8 40.6 41.4 42.3 46.5 47.3 53.7
1210 252 40.2 26 13.7 28 0.71 37.9 37.9 38.2 38.9 39.4 39.6 40.5 44.7 44.5 54.2
"""
MEASURED = [[*map(float, line.split())] for line in TEXT.strip().splitlines()]


def rows(**changes):
    """The measured rows, with some columns replaced. None removes one."""
    columns = dict(zip(HEADINGS, zip(*MEASURED, strict=True), strict=True)) | changes
    columns = {
        name: np.broadcast_to(v, len(MEASURED)) for name, v in columns.items() if v is not None
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def written(path, table):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)
    return path


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return written(tmp_path_factory.mktemp("pilot") / "run.csv", rows())


@pytest.fixture(scope="module")
def validated(measured):
    return pccopt.validate(measured)


@pytest.fixture(scope="module")
def pilot(measured):
    return ImperialPilot(measured, elements=1)


def test_the_error_is_the_rms_over_eight_thermometers_after_the_first_row(validated):
    (series,), summary = validated.series, validated.summary()
    later = np.array([[row[name] for name in BEDS] for row in rows()])[1:]
    assert summary["points"] == later.size and series.measured == pytest.approx(later.ravel())
    assert summary["mean_error"] == pytest.approx(
        math.sqrt(np.mean((series.modelled - later.ravel()) ** 2))
    )
    assert summary["mean_error"] < 2


def test_the_warm_front_reaches_each_level_when_the_measured_one_does(validated):
    (run,) = validated.transients
    peaks = [each[:, ::2].argmax(axis=0) for each in (run.modelled, run.measured)]
    assert np.abs(peaks[0] - peaks[1]).max() <= 1 and peaks[0][-1] > peaks[0][0]


def test_no_reading_after_the_first_row_reaches_the_model(validated, tmp_path):
    table = rows()
    for row in table[1:]:
        row |= dict.fromkeys([*BEDS, "TT412_C", "TT109_C"], 20.0)
    table[2]["TT307_C"] = ""
    for row in table:
        row["TT205_C"] = table[0]["TT205_C"]
    other = pccopt.validate(written(tmp_path / "other.csv", table))
    assert other.transients[0].modelled == pytest.approx(validated.transients[0].modelled)
    assert other.summary()["points"] == validated.summary()["points"] - 1
    assert any("TT205 never changes" in note for note in other.notes)
    assert any("1 bed temperature(s) are blank" in note for note in other.notes)


def test_the_command_follows_a_trip_of_the_pump_in_each_run_and_plots_it(tmp_path, capsys):
    tripped = rows(FT103_kg_h=[250, -1, 0, *[250] * (len(MEASURED) - 3)], run="trip")[:5]
    stopped = rows(FT103_kg_h=0, FT303_m3_h=0, FT302_kg_h=0, run="at $rest$")[:2]
    path = written(tmp_path / "runs.csv", tripped + stopped)
    assert main(["validate", str(path), "--out", str(tmp_path / "out"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    summary = found["files"][str(path)]
    assert summary["points"] == 8 * 5 and list(summary["by_run"]) == ["trip", "at $rest$"]
    assert any("FT103_kg_h is below zero in 1 row" in note for note in summary["notes"])
    assert any("at $rest$, FT103_kg_h is about 0, far from" in note for note in summary["notes"])
    assert 0 < found["mean_error"] < 10 and (tmp_path / "out" / "transients.png").exists()


TIMES = [row[0] for row in MEASURED]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows(TT210_C=None), "no column 'TT210_C'"),
        (rows(TT210_C=315.0), "line 2: TT210_C is 315"),
        (rows(FT302_kg_h=""), "line 2.*FT302_kg_h"),
        (rows(time_s=[*TIMES[:3], *TIMES[:-3]]), "line 5: time_s must rise"),
        (rows(time_s=[*TIMES[:-1], 9000]), "the inputs are unknown for"),
        (
            rows(run=["a", "a", "b", "b", *["a"] * (len(TIMES) - 4)]),
            "run a continues after another",
        ),
        (rows(run=["a", *["b"] * (len(TIMES) - 1)]), "run a has only one row"),
        (rows(TT206_C=None, TT207_C=None), "no column 'TT206_C'"),
        (rows(PT403_barg=None, PT403_kPa=180), "PT403_bara if it is absolute"),
        (rows(PT403_barg=None, PT403_bar=0.9), "PT403_barg if it is gauge"),
        (rows(TT204_C="", TT205_C=""), "needs TT204 or TT205"),
    ],
)
def test_a_file_that_cannot_be_simulated_is_refused_with_its_cause(table, message, tmp_path):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.validate(written(tmp_path / "bad.csv", table))


def test_the_papers_chemistry_is_refused(measured):
    with pytest.raises(pccopt.InputError, match="use wide-range"):
        pccopt.validate(measured, chemistry="paper")


def test_a_table_has_the_inputs_in_the_middle_of_each_sample(pilot):
    table = pilot.runs["all"]
    assert pilot.system.sample == 173 and len(table["time"]) == len(MEASURED)
    assert table["lean_temperature"][0] - 273.15 == pytest.approx(
        (MEASURED[0][2] + MEASURED[1][2]) / 2, abs=0.02
    )
    assert table["absorber.pressure"][-1] == pytest.approx(101.325 + 100 * MEASURED[-1][6])


def test_stamps_an_absolute_pressure_and_one_thermometer_of_a_pair_are_read(pilot, tmp_path):
    stamps = [f"2014-02-06 10:{int(s) // 60:02}:{int(s) % 60:02}" for s in TIMES]
    absolute = [row["PT403_barg"] + 1.01325 for row in rows()]
    table = rows(time_s=None, timestamp=stamps, PT403_barg=None, PT403_bara=absolute, TT308_C=None)
    found = ImperialPilot(written(tmp_path / "other.csv", table), elements=1).runs["all"]
    assert np.isnan(found.pop("thermometer.TT308")).all()
    for name, column in found.items():
        assert column == pytest.approx(pilot.runs["all"][name]), name


def test_a_run_starts_at_its_first_readings(pilot):
    start = pilot.start("all", pilot.system)
    assert [start[name] - 273.15 for name in pilot.thermometers] == pytest.approx(
        [rows()[0][name] for name in BEDS]
    )
    assert set(start) == set(pilot.system.differential_names)


def test_the_steady_rig_closes_its_heat_balance(pilot):
    """Without heat losses, the solvent and the saturated gas carry off the heat of absorption."""
    model = pilot.system.with_parameters(
        {"absorber.heat_loss_coefficient": 0, "head_heat_loss": 1e-9, "lean_loading": 0.1}
    )
    row = [400, 313.15, 20, 5, 313.15, 180]
    state = model.steady_state(row)
    rise_K = model.value("bottom_temperature", state, row) - 313.15
    assert 400 * 3.95 * rise_K == pytest.approx(5 / 44.01 * 84_000, rel=0.04)


def test_the_rigs_own_equations_have_consistent_units(pilot):
    rig = pilot.system.equations.parsed.entry("lean_flow").parent_block()
    check_units.assert_units_consistent(rig.top_temperature_equation[0])
    check_units.assert_units_equivalent(
        rig.absorber.feed_flux[0, "CO2"], rig.absorber.feed_flux.unit
    )


def test_wrong_arguments_are_refused(pilot, measured):
    with pytest.raises(pccopt.InputError, match="no run 'al'"):
        pilot.predict("al", pilot.system)
    with pytest.raises(pccopt.InputError, match="must be this pilot's"):
        pilot.predict("all", pccopt.examples.load("van-der-pol").system)
    with pytest.raises(pccopt.InputError, match="a list of the names"):
        pilot.fit("all")
    with pytest.raises(pccopt.InputError, match="must name a run"):
        pilot.fit([])
    with pytest.raises(pccopt.InputError, match="elements"):
        ImperialPilot(measured, elements=0)
