"""The chemistry for 15 to 45 wt% MEA: against data, beyond them, in the plant, and its fit."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from idaes.core.util.model_statistics import degrees_of_freedom

import pccopt
from pccopt import blocks
from pccopt.plant.chemistry import CHEMISTRIES
from pccopt.plant.solvent import solvent_moles
from pccopt.ship.scenario_notes import scenario_notes
from pccopt.tables.quantities import Quantities
from pccopt.validation import fit_wide_range
from tests.plant.helpers import COARSE, VESSEL_GIVEN, assert_units_consistent_at, host
from tests.plant.test_validation import CAPACITIES, HEATS, STRIPPERS, written
from tests.plant.test_vessel import USUAL, VESSEL, assert_sound

WIDE = CHEMISTRIES["wide-range"]
HEADING = (
    "source,mea_mass_fraction,temperature_C,loading_mol_per_mol,p_co2_kPa,p_h2o_kPa,p_mea_kPa\n"
)
# Aronu et al. (2011); Hilliard (2008).
OTHER_STRENGTHS = HEADING + (
    "Aronu,0.15,40,0.342,0.0845,,\nAronu,0.15,80,0.211,0.3544,,\n"
    "Aronu,0.45,40,0.39,0.1087,,\nAronu,0.45,60,0.269,0.1284,,\n"
    "Hilliard,0.17,40,0.369,0.116,7.024,0.00224\n"
)
# Hilliard (2008); Ma'mun et al. (2005).
PRESSURES = (
    OTHER_STRENGTHS + "Hilliard,0.3,40,0.481,0.883,6.73,0.00247\nMa'mun,0.3,120,0.3004,43.49,,\n"
)
# Amundsen, Øi and Eimer (2009).
VISCOSITIES = (
    "property,temperature_C,mea_mass_fraction,co2_loading_mol_per_mol_mea,value,value_unit\n"
    "dynamic_viscosity,25,0.40,,3.58,mPa s\n"
)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pressures_kPa(fraction, loading, kelvin):
    moles = solvent_moles(fraction, loading)
    return WIDE.pressures_kPa(moles, loading, WIDE.free_amine(loading, kelvin), kelvin)


@settings(derandomize=True, max_examples=300)
@given(st.floats(0.01, 0.6), st.floats(1e-8, 1.5), st.floats(275, 420))
def test_the_pressures_are_sound_far_beyond_the_data(fraction, loading, kelvin):
    here, richer = (pressures_kPa(fraction, each, kelvin) for each in (loading, loading + 0.005))
    assert all(0 < kPa < math.inf for kPa in here.values())
    assert richer["CO2"] > here["CO2"] and richer["MEA"] < here["MEA"]
    assert 0 < WIDE.free_amine(loading, kelvin) < 1.001
    if loading < 0.8:
        warmer = pressures_kPa(fraction, loading, kelvin + 1)
        assert all(warmer[species] > kPa for species, kPa in here.items())


def test_all_strengths_are_scored(cli):
    found = cli("validate", written("p.csv", PRESSURES), "--chemistry", "wide-range")
    result = found["files"]["p.csv"]
    assert (result["points"], result["left_out"], result["notes"]) == (7, 0, [])
    assert result["mean_error"] == result["by_quantity"]["CO2 pressure, kPa"] < 0.25
    assert result["by_quantity"]["H2O pressure, kPa"] < 0.03
    assert result["by_quantity"]["MEA pressure, kPa"] < 0.25


@pytest.mark.usefixtures("in_empty_folder")
def test_a_strength_beyond_the_range_is_left_out():
    path = written("p.csv", PRESSURES + "made up,0.6,40,0.3,0.02,,\n")
    result = pccopt.validate(path, chemistry="wide-range")
    assert result.left_out == 1
    assert result.notes == ("1 rows are not of 15 to 45 wt% MEA, and are left out",)


@pytest.mark.parametrize("chemistry", [None, "calibrated", "paper"])
@pytest.mark.usefixtures("in_empty_folder")
def test_the_other_chemistries_point_to_it(chemistry):
    result = pccopt.validate(written("p.csv", PRESSURES), chemistry=chemistry)
    assert result.left_out == 5 and len(result.series) == 1
    assert "--chemistry wide-range" in result.notes[0]
    with pytest.raises(pccopt.InputError, match="--chemistry wide-range"):
        pccopt.validate(written("o.csv", OTHER_STRENGTHS), chemistry=chemistry)


@pytest.mark.parametrize(
    ("text", "made_up_row"),
    [
        (VISCOSITIES, "density,25,0.45,,1.02,g/cm^3\n"),
        (CAPACITIES, "0.45,0.2,298.15,3.3\n"),
        (HEATS, "0.45,313.15,0.2,85\n"),
    ],
)
@pytest.mark.usefixtures("in_empty_folder")
def test_properties_are_scored_up_to_45_percent(text, made_up_row):
    path = written("t.csv", text + made_up_row)
    usual, wide = pccopt.validate(path), pccopt.validate(path, chemistry="wide-range")
    assert (usual.left_out, wide.left_out) == (1, 0)
    assert "--chemistry wide-range" in " ".join(usual.notes)


@pytest.mark.usefixtures("in_empty_folder")
def test_the_viscosity_of_strong_solvent():
    path = written("v.csv", VISCOSITIES)
    usual, wide = (pccopt.validate(path, chemistry=name) for name in ("calibrated", "wide-range"))
    assert wide.summary()["mean_error"] < 0.03 < usual.summary()["mean_error"]


@pytest.mark.study
@pytest.mark.usefixtures("in_empty_folder")
def test_pilot_columns():
    # Tobiesen, Svendsen and Juliussen (2007).
    absorber = (
        "diameter_m,packed_height_m,packing_area_m2_per_m3,pressure_kPa,gas_flow_kmol_per_h,"
        "gas_temperature_K,y_co2,y_h2o,lean_flow_kg_per_h,lean_temperature_K,lean_loading,"
        "mea_mass_fraction,capture_pct\n"
        "0.15,4.36,250,102.94,5.949,312.15,0.01538,0.06802,254.4,313.15,0.218,0.3,81.21\n"
    )
    for text, most in ((absorber, 4), (STRIPPERS, 0.02)):
        result = pccopt.validate(written("runs.csv", text), chemistry="wide-range")
        assert result.summary()["mean_error"] < most


@pytest.mark.parametrize("kind", [blocks.PackedAbsorber, blocks.KettleReboiler])
def test_a_block_is_square_and_has_consistent_units(kind):
    m = host()
    m.unit = kind(m.time, COARSE.replace(chemistry="wide-range", amine_mass_fraction=0.45))
    for name in VESSEL_GIVEN[kind]:
        m.unit.component(name).fix()
    m.unit.initialize()
    assert degrees_of_freedom(m) == 0
    assert_units_consistent_at(m, 0)


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0.15, 0.3, 0.45])
def test_the_vessels_balances_close(fraction):
    changes = {"chemistry": "wide-range", "amine_mass_fraction": fraction}
    plant = pccopt.Simulator(VESSEL.replace(plant=changes))
    found = assert_sound(plant, plant.steady_state(USUAL), USUAL)
    assert found["co2_stored_kg_per_s"][0] > 0.3


@pytest.mark.usefixtures("in_empty_folder")
def test_the_fit_recovers_known_coefficients():
    true = np.array([*WIDE.carbamate_stability, *WIDE.equilibrium, 0.44, 0.18])
    rows = [
        f"laboratory {celsius},{fraction},{celsius},{loading},"
        f"{pressures_kPa(fraction, loading, celsius + 273.15)['CO2']},,\n"
        for fraction in (0.15, 0.45)
        for celsius in (40, 80, 120)
        for loading in (0.1, 0.3, 0.45, 0.6)
    ]
    pressures = Quantities(written("p.csv", HEADING + "".join(rows)))
    data = fit_wide_range.Laboratories([pressures], Quantities(written("h.csv", HEATS)))
    assert np.abs(data.heat_errors(true)).max() < 0.2
    found = fit_wide_range.fit(
        data.pressure_errors, lambda point: {"T absorber": 100 * (point - true)[9:10]}, 1.05 * true
    )
    assert found[:-1] == pytest.approx(true[:-1], abs=1e-3)


@pytest.mark.parametrize(
    ("chemistry", "fraction", "count"),
    [
        ("calibrated", 0.3, 0),
        ("calibrated", 0.4, 1),
        ("wide-range", 0.4, 0),
        ("wide-range", 0.1, 1),
    ],
)
def test_a_strength_beyond_the_chemistrys_gets_a_note(chemistry, fraction, count):
    plant = {"chemistry": chemistry, "amine_mass_fraction": fraction}
    notes = scenario_notes(pccopt.Scenario.load("vessel").replace(plant=plant))
    assert sum("was not fitted at" in note for note in notes) == count
