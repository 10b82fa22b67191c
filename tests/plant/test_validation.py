"""A few quoted measurements for each kind of file that the vessel's physics is checked on."""

from pathlib import Path

import pytest

import pccopt

# Morgan et al. (2018).
STRIPPERS = (
    "run,diameter_m,packed_height_m,packing_area_m2_per_m3,pressure_kPa,rich_flow_kg_per_h,"
    "feed_temperature_K,rich_loading,mea_mass_fraction,reboiler_duty_kW,lean_loading,"
    "reboiler_temperature_K\n"
    "K3,0.591,12.1,250,184.36,3335,370.55,0.475,0.313,427,0.091,395.3\n"
    "K17,0.591,12.1,250,181.94,7051,380.85,0.354,0.314,418,0.168,393.64\n"
)
ABSORBERS = (
    "run,absorber_beds,intercoolers,absorber_pressure_kPa,gas_flow_kg_per_h,gas_temperature_K,"
    "y_co2,lean_flow_kg_per_h,lean_temperature_K,lean_loading,lean_mea_mass_fraction,"
    "capture_gas_side_pct\n"
    "K3,3,2,107.78,2242,316.82,0.1058,3175,318.83,0.091,0.295,83.57\n"
    "K17,2,0,108.12,2240,314.18,0.0919,6804,315.18,0.168,0.307,97.61\n"
)
# Tsai (2010).
PACKING = (
    "packing,liquid_load_m3_per_m2_h,f_factor_Pa05,liquid_temperature_K,pressure_drop_Pa_per_m,"
    "holdup_m3_per_m3\nMellapak 250Y,12.23,1.781,298.45,109.7,0.0411\n"
    "Pall rings,10,1,300,100,\n"
)
# Kim and Svendsen (2007); Weiland et al. (1997).
HEATS = (
    "mea_mass_fraction,temperature_K,loading,heat_of_absorption_kJ_per_mol_co2\n"
    "0.3,313.15,0.041,83.575\n0.3,313.15,0.604,51.026\n"
)
CAPACITIES = (
    "mea_mass_fraction,loading,temperature_K,heat_capacity_kJ_per_kg_K\n0.3,0.2,298.15,3.57\n"
)


def written(name, text):
    Path(name).write_text(text)
    return name


@pytest.mark.study
def test_the_columns_alone_and_in_a_loop(cli):
    result = cli("validate", written("a.csv", ABSORBERS), written("s.csv", STRIPPERS), "--out", "o")
    absorber, stripper, loop = *result["files"].values(), result["closed_loop"]
    assert (absorber["points"], stripper["points"], loop["points"]) == (2, 2, 1)
    assert absorber["mean_error"] < 3 and loop["mean_error"] < 2
    assert (
        stripper["mean_error"] < 0.02 and stripper["by_quantity"]["reboiler temperature, K"] < 1.5
    )
    assert max(loop["by_quantity"][f"{end} loading"] for end in ("lean", "rich")) < 0.03
    assert "intercooler_K = 313.15" in absorber["notes"][-1]
    assert list(Path("o").glob("*.png"))


def test_hydraulics_and_heats(cli):
    names = map(written, ("p.csv", "h.csv", "c.csv"), (PACKING, HEATS, CAPACITIES))
    packing, heats, capacities = cli("validate", *names)["files"].values()
    assert (packing["points"], packing["left_out"]) == (1, 1)
    assert max(packing["by_quantity"].values()) < 0.25 and "hold-up" in packing["by_quantity"]
    assert heats["mean_error"] < 0.1 and capacities["mean_error"] < 0.04
    assert pccopt.validate("h.csv", chemistry="refined").summary()["mean_error"] > 0.2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STRIPPERS.replace("370.55", "97.4"), "feed_temperature_K"),
        (STRIPPERS.replace("rich_loading", "loading"), "rich_loading"),
        (ABSORBERS.replace("K17,2,0", "K17,2,2"), "intercoolers"),
        (ABSORBERS.replace("0.0919", "9.19"), "y_co2"),
        (HEATS.replace("83.575", "83575"), "line 2"),
        (HEATS.replace("0.3,313.15,0.604", "#DIV/0!,313.15,0.604"), "line 3"),
    ],
)
def test_an_impossible_value_is_named(cli, text, cause):
    assert cause in cli("validate", written("bad.csv", text), fails=True)
