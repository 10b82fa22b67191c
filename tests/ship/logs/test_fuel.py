"""Logs of fuel: its units, its kinds and the periods of noon reports."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pccopt
from pccopt.ship.particulars.ship import Ship
from tests.ship.logs.test_layouts import hourly, mean
from tests.ship.logs.test_logs import read

pytestmark = pytest.mark.filterwarnings("ignore::pccopt.DataWarning")

# At half load it burns 1000 kg/h, which is 4 t in each row of 4 h.
ENGINE = {"rated_kw": 10_000, "sfoc": 200, "column": 2}
SAME_FUEL = {
    "ME fuel (t)": 4, "ME fuel (M/T)": 4, "ME FO mts": 4, "ME_FOC_MT": 4, "fuel M/T": 4,
    "ME fuel [tons]": 4, "ME fuel (short tons)": 4.40925, "fuel_long_tons": 3.93683,
    "ME fuel US tons": 4.40925, "ME fuel (lbs)": 8818.49,
    "Verbrauch (Tonnen)": 4, "主机油耗(吨)": 4,
    "ME_fuel_kg_hr": 1000, "ME_fuel_kg_h": 1000, "fuel kg per hour": 1000, "FUEL.KG.HR": 1000,
    "ME_kg_h_fuel": 1000, "Fuel (kg h-1)": 1000, "fuel kg h-1": 1000, "Fuel per hour (kg)": 1000,
    "Расход топлива, кг/ч": 1000, "Verbrauch (kg/Std)": 1000, "fuel_kg_min": 16.6667,
    "fuel_kg_s": 0.277778, "fuel (g/s)": 277.778, "fuel_lb_hr": 2204.62, "ME fuel (lb/h)": 2204.62,
    "ME_fuel_t_d": 24, "ME fuel (MTPD)": 24, "FOC MTPD": 24, "fuel MT/Day": 24, "fuel t/24h": 24,
    "fuel M/T/day": 24, "Consommation (t/jour)": 24, "fuel tph": 1, "Fuel per day (t)": 24,
    "fuel (long tons/day)": 23.621, "meFuelKgHr": 1000,
}  # fmt: skip
# At 800 kg/m3.
SAME_VOLUME = {
    "ME fuel (m3)": 5, "ME fuel (m³/h)": 1.25, "fuel_m3_h": 1.25, "fuel cbm/day": 30,
    "ME fuel (ltr/hr)": 1250, "fuel_l_h": 1250, "ME fuel (L)": 5000, "fuel litres": 5000,
    "fuel (l/min)": 20.8333, "fuel lph": 1250, "fuel (US gal/h)": 330.215, "fuel (bbl)": 31.4491,
}  # fmt: skip


def every_4_h(heading, cell):
    return hourly(f'time,"{heading}"', cell, cell, cell, hours=4)


def noon(header, *rows):
    return hourly(header, *rows, hours=24)


def ship_on(fuel):
    engine = {"role": "main", "rated_kW": 10_000, "fuel": fuel}
    return Ship(name="Test", engines=[engine])


def burnt_t(log, curve=((0, 200),), rated_kw=10_000):
    loads, hours = log.loads[:-1], np.diff(log.times_s) / 3600
    return (loads * rated_kw * np.interp(loads, *np.transpose(curve))) @ hours / 1e6


@pytest.mark.parametrize("heading", SAME_FUEL)
def test_every_spelling_of_a_mass(tmp_path, heading):
    content = every_4_h(heading, SAME_FUEL[heading])
    assert mean(tmp_path, content, **ENGINE) == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("heading", SAME_VOLUME)
def test_a_volume_needs_a_density(tmp_path, heading):
    content = every_4_h(heading, SAME_VOLUME[heading])
    with pytest.raises(pccopt.InputError, match=r"is a volume.*--fuel-density"):
        read(tmp_path, content, **ENGINE)
    found = mean(tmp_path, content, fuel_density_kg_per_m3=800, **ENGINE)
    assert found == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    "heading",
    [
        *("fuel (kg/nm)", "fuel_kg_nm", "fuel kg per mile", "Fuel per mile (kg)", "fuel_g_kWh"),
        *("fuel (LT)", "fuel (gal/h)", "fuel (Nm3/h)", "fuel_kg_m3", "fuel, short (tons)"),
        *("Fresh water (t)", "CO2 (t)", "Lube oil (l/h)"),
        *("fuel (s.tons)", "fuel 1000 kg", "fuel_t_week", "fuel_kg_2h"),
    ],
)
def test_what_may_be_no_fuel_burnt_is_asked_about(tmp_path, heading):
    with pytest.raises(pccopt.InputError, match="--load-unit"):
        read(tmp_path, every_4_h(heading, 4), **ENGINE)


def test_a_density_is_checked_and_never_dropped(tmp_path):
    with pytest.raises(pccopt.InputError, match="in kg/m3"):
        read(tmp_path, every_4_h("fuel (m3)", 5), fuel_density_kg_per_m3=0.98, **ENGINE)
    with pytest.warns(pccopt.DataWarning, match="--fuel-density is not used"):
        read(tmp_path, every_4_h("fuel (t)", 4), fuel_density_kg_per_m3=980, **ENGINE)
    with pytest.raises(pccopt.InputError, match="volumes of HFO and MGO"):
        content = noon("date,HFO (m3),MGO (m3)", "0,0", "9,1")
        read(tmp_path, content, fuel_density_kg_per_m3=980, column=[2, 3])


@pytest.mark.parametrize("heading", ["AE cons (t)", "A/E Cons (MT)", "D.G. fuel (t)"])
def test_auxiliary_fuel_that_is_named_as_the_load_gets_a_warning(tmp_path, heading):
    with pytest.warns(pccopt.DataWarning, match="is counted as the main engines' fuel"):
        read(tmp_path, every_4_h(heading, 4), column=2, ship=ship_on("HFO"))


def test_an_amount_that_is_called_a_flow_gets_a_warning(tmp_path):
    with pytest.warns(pccopt.DataWarning, match="if it is a rate"):
        read(tmp_path, every_4_h("Fuel flow (kg)", 1000), **ENGINE)


@pytest.mark.parametrize(
    ("fuel", "heading", "own_t"),
    [
        ("LNG", "ME LNG (t)", 10),
        ("LNG", "ME fuel (t)", 10),
        ("LNG", "ME gas consumption (t)", 10),
        ("LNG", "ME gas oil (t)", 10 * 42.7 / 49.1),
        ("LNG", "ME LNG (m3)", 4.5),
        ("LNG", "ME MDO (m3)", 8.6 * 42.7 / 49.1),
        ("methanol", "ME_HFO380_t", 10 * 40.2 / 19.9),
        ("methanol", "ME MeOH (t)", 10),
        ("HFO", "Methanol (t)", 10 * 19.9 / 40.2),
        ("HFO", "ME VLSFO (t)", 10 * 41.2 / 40.2),
        ("HFO", "Main diesel engine FOC (t)", 10),
    ],
)
def test_another_fuel_counts_by_its_heating_value(tmp_path, fuel, heading, own_t):
    ship = ship_on(fuel)
    log = read(tmp_path, noon(f"date,{heading}", 0, 10), column=2, ship=ship)
    curve = pccopt.Scenario.for_ship(ship).plant.engine_fuel_g_per_kWh
    assert burnt_t(log, curve) == pytest.approx(own_t, rel=1e-3)


@pytest.mark.parametrize("heading", ["ME FO (t)", "Pilot fuel (t)", "LPG (t)", "LNG+MGO (t)"])
def test_a_fuel_in_doubt_is_asked_about(tmp_path, heading):
    content, ship = noon(f"date,{heading}", 0, 10), ship_on("methanol")
    with pytest.raises(pccopt.InputError, match=r"which fuel.*--map"):
        read(tmp_path, content, column=2, ship=ship)
    named = pccopt.TableFile(tmp_path / "log.csv", columns={heading: "ME methanol"})
    curve = pccopt.Scenario.for_ship(ship).plant.engine_fuel_g_per_kWh
    log = pccopt.read_log(named, column=2, ship=ship)
    assert burnt_t(log, curve) == pytest.approx(10, rel=1e-3)


def test_a_fuel_that_the_ship_does_not_burn_casts_doubt_on_the_log(tmp_path):
    content = noon("date,ME methanol (t)", 0, 40)
    with pytest.warns(pccopt.DataWarning, match="names no methanol: check that this is its log"):
        read(tmp_path, content, column=2, ship=ship_on("MGO"))


def test_many_readings_over_the_rating_blame_the_rating(tmp_path):
    content = noon("date,ME HFO (t)", 0, 80, 82, 85, 79, 90)
    with pytest.raises(pccopt.InputError, match=r"one of 5 readings.*10000 kW of Test") as caught:
        read(tmp_path, content, column=2, ship=ship_on("HFO"))
    assert "--missing" not in str(caught.value)


def test_one_mark_for_no_reading_is_named_whatever_the_periods(tmp_path):
    content = noon("date,ME HFO (t),Hours", "0,0", "30,24", *(f"777,{h}" for h in range(20, 25)))
    with pytest.raises(pccopt.InputError, match="--missing 777"):
        read(tmp_path, content, column=2, running_hours="Hours", ship=ship_on("HFO"))


def test_a_column_may_name_each_rows_fuel(tmp_path):
    ship = ship_on("LNG")
    content = noon("date,Fuel type,ME consumption (t)", "LNG,0", "LNG,20", "MGO,10", "LNG,20")
    curve = pccopt.Scenario.for_ship(ship).plant.engine_fuel_g_per_kWh
    log = read(tmp_path, content, column=3, ship=ship)
    assert burnt_t(log, curve) == pytest.approx(40 + 10 * 42.7 / 49.1, rel=1e-3)


def test_lng_on_an_engine_that_burns_oil(tmp_path):
    content = noon("date,ME LNG (t)", 0, 10)
    with pytest.warns(pccopt.DataWarning, match="1 kg of LNG is 1.221 kg"):
        log = read(tmp_path, content, column=2, rated_kw=10_000)
    assert burnt_t(log, [(0, 177.5)]) == pytest.approx(10 * 49.1 / 40.2)
    # A rate that is given alone is that of the logged fuel.
    assert burnt_t(read(tmp_path, content, **ENGINE)) == pytest.approx(10)


def test_reports_of_one_date_add_up(tmp_path):
    options = ENGINE | {"column": "HFO"}
    content = noon("date,report,HFO (t)", "Departure,0", "Noon,24", "Noon,12|Arrival,12")
    assert burnt_t(read(tmp_path, content, **options)) == pytest.approx(48)
    assert burnt_t(read(tmp_path, content, repeats="mean", **options)) == pytest.approx(36)
    copied = content.replace("Arrival", "Noon")
    with pytest.warns(pccopt.DataWarning, match="equal to another.*line 4.*--repeats sum"):
        assert burnt_t(read(tmp_path, copied, **options)) == pytest.approx(36)
    assert burnt_t(read(tmp_path, copied, repeats="sum", **options)) == pytest.approx(48)


def test_kinds_of_report_or_fuel_do_not_part_the_amounts(tmp_path):
    reports = noon("date,Meldung,HM (t)", "Ab,0", *["Mittag,18|Wache,6"] * 3)
    assert burnt_t(read(tmp_path, reports, **ENGINE | {"column": 3})) == pytest.approx(72)
    ship, fuels = ship_on("LNG"), noon("date,Grade,Burnt (t)", "LNG,0|MGO,0", *["LNG,20|MGO,1"] * 2)
    curve = pccopt.Scenario.for_ship(ship).plant.engine_fuel_g_per_kWh
    log = read(tmp_path, fuels, column=3, ship=ship)
    assert burnt_t(log, curve) == pytest.approx(40 + 2 * 42.7 / 49.1, rel=1e-3)
    with pytest.raises(pccopt.InputError, match="--column"):
        read(tmp_path, fuels.replace("LNG", "ME HFO").replace("MGO", "Boiler MGO"), column=3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Steaming hours,ME fuel (t)", "12,12"),
        ("Time underway (hh:mm),ME fuel (t)", "12:00,12"),
        ("Run time (min),ME fuel (t/d)", "720,24"),
        ("Betriebsstunden,ME power (kW)", "12,5000"),
    ],
)
def test_the_load_holds_for_the_running_hours_alone(tmp_path, header, row):
    content = noon(f"date,{header}", row, row, row)
    options = ENGINE | {"column": 3, "stamps": "end"}
    with pytest.warns(pccopt.DataWarning, match="--running-hours"):
        read(tmp_path, content, **options)
    log = read(tmp_path, content, running_hours=2, **options)
    assert log.resample(12 * 3600) == pytest.approx([0.5, 0, 0.5, 0])


def test_the_running_hours_adjoin_the_passage(tmp_path):
    content = noon("date,hours run,fuel (t)", "0,0", "0,0", "6,6", "24,24", "12,12|6,6", "0,0")
    log = read(tmp_path, content, running_hours=2, **ENGINE | {"column": 3})
    assert log.resample(6 * 3600) == pytest.approx([0] * 7 + [0.5] * 8 + [0] * 5)


def test_fuel_without_running_hours_is_kept(tmp_path):
    content = noon("date,hours run,fuel (t)", "0,0", "0,2", "12,12")
    with pytest.warns(pccopt.DataWarning, match="0 on line 3, though fuel was burnt"):
        log = read(tmp_path, content, running_hours=2, **ENGINE | {"column": 3})
    assert burnt_t(log) == pytest.approx(14)


@given(
    st.lists(st.tuples(st.floats(0.1, 24), st.floats(0.05, 1)), min_size=1, max_size=12),
    st.sampled_from(["start", "end"]),
)
def test_the_engines_burn_the_reported_fuel_in_the_reported_hours(tmp_path_factory, days, stamps):
    curve = [(0, 230), (0.75, 170), (1, 180)]
    hours, loads = np.transpose(days)
    fuel_t = loads * 10_000 * np.interp(loads, *np.transpose(curve)) * hours / 1e6
    rows = [f"{h:.9f},{t:.9f}" for h, t in zip(hours, fuel_t, strict=True)]
    rows.insert(0 if stamps == "end" else len(rows), "0,0")
    options = {"rated_kw": 10_000, "sfoc": curve, "column": 3, "stamps": stamps}
    content = noon("date,hours run,fuel (t)", *rows)
    log = read(tmp_path_factory.mktemp("noon"), content, running_hours=2, missing="none", **options)
    assert burnt_t(log, curve) == pytest.approx(fuel_t.sum(), rel=1e-4)
    assert np.diff(log.times_s) @ (log.loads[:-1] > 0) / 3600 == pytest.approx(hours.sum())
    assert log.resample(86_400) == pytest.approx(loads * hours / 24, abs=1e-4)
