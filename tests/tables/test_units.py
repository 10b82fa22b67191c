"""Spellings of units, and what they convert to."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from pccopt.tables.spellings import UNITS, kind_of, si_size, standard_unit
from pccopt.tables.units import converted, split_name

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")

POUND_KG = 0.45359237
KG_PER_H = {
    "Kg/Hr": 1, "KG/H": 1, "kgs/hour": 1, "kg per hour": 1, "kg h⁻¹": 1, "kgph": 1, "Kg/Min": 60,
    "T/h": 1000, "tph": 1000, "TPH": 1000, "ton/h": 1000, "Tons/Hr": 1000, "mts/h": 1000,
    "MT/Day": 1000 / 24, "MTPD": 1000 / 24, "M/T/day": 1000 / 24, "t/24h": 1000 / 24,
    "metric tons per day": 1000 / 24, "lb/h": POUND_KG, "LBS/HR": POUND_KG,
    "short tons/h": 2000 * POUND_KG, "Long Ton/h": 2240 * POUND_KG,
}  # fmt: skip


def one(given, wanted):
    found = converted(np.ones(1), given, wanted)
    return None if found is None else float(found[0])


def data_set(folder, heading, value, temperature="reboiler.temperature"):
    path = folder / "plant.csv"
    row = f"108,{value!r},108,55,{388.15 if temperature == 'reboiler.temperature' else 115}"
    path.write_text(
        f"time_s,solvent_flow (M3/H),{heading},seawater_flow_m3_hr,load %,{temperature}\n"
        f"0,{row}\n40,{row}\n",
        encoding="utf-8",
    )
    return pccopt.Dataset.load(path)


@pytest.mark.parametrize(("unit", "size"), KG_PER_H.items())
def test_a_spelling_means_the_same_in_brackets_and_after_a_name(tmp_path, unit, size):
    assert 3600 * si_size(standard_unit(unit)) == pytest.approx(size)
    for heading in (f"fuel_flow ({unit})", f"fuel_flow {unit}"):
        conditions = data_set(tmp_path, heading, 900 / size).conditions[0]
        assert conditions == pytest.approx([0.03, 0.25, 0.03, 0.55])


@pytest.mark.parametrize(
    ("suffix", "value"),
    [("kg_hr", 900), ("kg_h", 900), ("t_d", 21.6), ("MT_day", 21.6), ("tph", 0.9), ("KG_S", 0.25)],
)
def test_a_suffix_keeps_its_time(tmp_path, suffix, value):
    assert data_set(tmp_path, f"fuel_flow_{suffix}", value).conditions[0, 1] == pytest.approx(0.25)


@pytest.mark.parametrize("ending", [" °C", "°C", " ºC", " ℃", " (Celsius)", " deg C", "_celsius"])
def test_celsius_may_follow_a_name(tmp_path, ending):
    data = data_set(tmp_path, "fuel_flow_kg_per_s", 0.25, f"reboiler.temperature{ending}")
    assert data.state_names == ("reboiler.temperature",)
    assert data.states[0, 0] == pytest.approx(388.15)
    route = tmp_path / "route.csv"
    route.write_text(f"leg,hours,load %,sea temperature{ending}\nAt sea,24,60,15\n", "utf-8")
    assert pccopt.Route.load(route).legs[0].sea_temperature_K == pytest.approx(288.15)


@pytest.mark.parametrize("symbol", UNITS)
def test_the_tables_sizes_agree_with_pints(symbol):
    base = {
        "mass": "kg", "volume": "m**3", "amount": "mol", "time": "s", "power": "W", "energy": "J",
        "pressure": "Pa", "length": "m", "speed": "m/s", "rotation": "Hz", "share": "1",
    }  # fmt: skip
    assert standard_unit(symbol) == symbol
    if kind_of(symbol) in base:
        assert one(symbol, base[kind_of(symbol)]) == pytest.approx(si_size(symbol), rel=1e-8)


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("mW", "W", 1e-3), ("MW", "W", 1e6), ("mw", "W", None), ("mw", "kW", 1e3),
        ("mT", "T", 1e-3), ("mT", "kg", None), ("MT", "kg", 1e3), ("Mt", "kg", None),
        ("T", "mT", 1e3), ("T", "kg", 1e3), ("mg", "g", 1e-3), ("Mg", "g", 1e6), ("MG", "g", None),
        ("kN", "N", 1e3), ("KN", "m/s", 1852 / 3600), ("nm", "m", 1e-9), ("NM", "m", 1852),
        ("LT", "kg", None), ("mS", "S", 1e-3), ("M", "mol/l", 1), ("Nm3/h", "m**3/h", None),
        ("kJ/ton", "kJ/t", 1), ("ton/h", "ton/h", 1), ("t/h", "ton/h", 1000 / 2000 / POUND_KG),
    ],
)  # fmt: skip
def test_the_case_and_the_quantity_tell_units_apart(given, wanted, factor):
    assert one(given, wanted) == (factor and pytest.approx(factor))


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("viscosity_Pa_s", "Pa*s"), ("energy_kW_h", "kW*h"), ("cp_kJ_kg_K", "kJ/kg/K"),
        ("time_seconds", "s"), ("pump_hours", None), ("valve_hp", None), ("flow_meter", None),
        ("power_hp", "hp"), ("field_mT", None), ("starts_per_day", None),
    ],
)  # fmt: skip
def test_a_name_ends_in_a_unit_only_where_that_is_clear(name, unit):
    assert split_name(name)[1] == unit


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("rpm", "Hz", 1 / 60), ("RPM", "rad/s", math.pi / 30), ("rev/min", "1/min", 1),
        ("Hz", "rad/s", 2 * math.pi), ("rad/s", "Hz", 0.5 / math.pi), ("kHz", "rpm", 60_000),
        ("1/min", "rad/s", math.pi / 30), ("min⁻¹", "rpm", 1), ("rad/s", "1/s", 1),
        ("rpm/s", "Hz/s", 1 / 60), ("deg", "rad", math.pi / 180), ("1/h", "1/s", 1 / 3600),
    ],
)  # fmt: skip
def test_a_revolution_is_one_cycle_and_two_pi_radians(given, wanted, factor):
    assert one(given, wanted) == pytest.approx(factor)


def shaft_gain(folder, units):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.lever = pyo.Var(m.time, bounds=(0, 2), initialize=1)
    m.speed = pyo.Var(m.time, initialize=1, units=units)
    m.rise = DerivativeVar(m.speed)
    m.gain = pyo.Param(initialize=1, mutable=True)
    m.lag = pyo.Constraint(m.time, rule=lambda m, t: m.rise[t] == m.gain * m.lever[t] - m.speed[t])
    (folder / "shaft.csv").write_text("time,lever,speed_rpm\n0,1,90\n1,1,90.01\n2,1,89.99\n")
    system = pccopt.System(m, m.time, inputs=[m.lever], sample=1)
    return pccopt.fit_parameters(system, folder / "shaft.csv", ["gain"]).values["gain"]


def test_rpm_fits_a_model_in_hertz_and_is_refused_for_one_in_reciprocal_seconds(tmp_path):
    assert shaft_gain(tmp_path, pyo.units.Hz) == pytest.approx(1.5, rel=1e-3)
    with pytest.raises(pccopt.InputError, match=r"revolutions or radians.*Hz or as rad/s"):
        shaft_gain(tmp_path, 1 / pyo.units.s)


def test_a_saved_states_name_is_kept_though_it_ends_like_a_unit(tmp_path):
    names = ("absorber.fan_rpm", "tank.stored_tons", "mine.temperature (Celsius)", "Total")
    states = np.arange(8.0).reshape(2, 4)
    conditions = np.tile([0.03, 0.25, 0.03, 0.55], (2, 1))
    pccopt.Dataset(names, states, conditions, np.zeros(2, int), 40.0).save(tmp_path / "data.csv")
    loaded = pccopt.Dataset.load(tmp_path / "data.csv")
    assert loaded.state_names == names and (loaded.states == states).all()
