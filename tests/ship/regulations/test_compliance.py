import json
from types import SimpleNamespace

import numpy as np
import pytest

import pccopt
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.regulations.compliance import (
    FUELEU_PENALTY,
    NET_ZERO_PAYMENT,
    OTHER_GASES,
    compliance,
)

PASSES = 100
NOTHING = dict.fromkeys(("sea_kW", "manoeuvring_kW", "berth_kW"), 0)
# In a year of 4000 h: the engine burns 1.6 t/h, and the plant burns 0.18 t/h and stores 1.8 t/h.
OWN_T, EXTRA_T, STORED_T = 6400, 720, 7200
SCOPE = 0.75
HFO_OTHER_GASES = 28 * 5e-5 + 265 * 1.8e-4


def made_up_plan(ship=None, shares=(1, 0.5), load=0.8, **regulations):
    """Two legs of 20 h at 20 kn, for a ship with no auxiliary load."""
    engine = {"role": "main", "rated_kW": 10_000, "fuel": "HFO", "fuel_g_per_kWh": 200}
    keys = {"type": "container", "deadweight_t": 30_000, "design_speed_kn": 20, "design_load": 0.8}
    keys |= {"engines": [engine], "auxiliary_load": NOTHING, "boiler": NOTHING} | (ship or {})
    legs = [{"hours": 20, "load": load, "priced_share": share} for share in shares]
    scenario = pccopt.Scenario.for_ship(Ship(**keys, regulations=regulations))
    scenario, loads = pccopt.Route(legs=legs).on(scenario)
    rates = {"co2_stored": 0.5, "extra_fuel": 0.05, "boiler_fuel": 0.03}
    timeline = {f"{name}_kg_per_s": rate * (loads > 0) for name, rate in rates.items()}
    return SimpleNamespace(scenario=scenario, timeline=timeline | {"load": loads})


def year(*arguments, **options):
    return compliance(made_up_plan(*arguments, **options), PASSES)


def noted(found, text):
    return any(text in note for note in found.notes)


def test_the_ets_counts_each_leg_by_its_scope():
    found = year()
    without, with_plant = found.ets
    assert without.co2_allowances_t == pytest.approx(SCOPE * OWN_T * 3.114)
    assert with_plant.co2_allowances_t == pytest.approx(
        SCOPE * ((OWN_T + EXTRA_T) * 3.114 - STORED_T)
    )
    assert without.cost_usd == pytest.approx(100 * SCOPE * OWN_T * (3.114 + HFO_OTHER_GASES))
    assert found.other_gases_allowances_t == pytest.approx(SCOPE * EXTRA_T * HFO_OTHER_GASES)
    assert found.annual_usd[OTHER_GASES] == pytest.approx(100 * found.other_gases_allowances_t)


def test_in_2025_the_ets_is_phased_in_and_counts_only_co2():
    found = year(year=2025)
    assert found.ets.without_plant.cost_usd == pytest.approx(100 * 0.7 * SCOPE * OWN_T * 3.114)
    assert found.annual_usd[OTHER_GASES] == 0
    assert noted(found, "70 %") and noted(found, "only from 2026")


def test_without_permanent_storage_the_plant_only_adds_allowances():
    found = year(permanent_storage=False)
    assert found.ets.change("co2_allowances_t") == pytest.approx(SCOPE * EXTRA_T * 3.114)
    assert noted(found, "counts as emitted")


def test_methane_slip_needs_allowances_and_makes_no_co2_but_in_cii():
    engine = {"role": "main", "rated_kW": 10_000, "fuel": "LNG", "fuel_g_per_kWh": 200}
    found = year({"engines": [engine | {"methane_slip_share": 0.02}]})
    ets = found.ets.without_plant
    assert ets.co2_allowances_t == pytest.approx(SCOPE * OWN_T * 0.98 * 2.75)
    assert ets.other_gases_allowances_t == pytest.approx(
        SCOPE * OWN_T * (0.02 * 28 + 0.98 * 1.1e-4 * 265)
    )
    assert found.cii.without_plant.attained == pytest.approx(OWN_T * 2.75e6 / (30_000 * 80_000))


def test_without_credit_the_extra_fuel_worsens_cii_fueleu_and_net_zero():
    found, growth = year(year=2028, net_zero=True), EXTRA_T / OWN_T
    attained = OWN_T * 3.114e6 / (30_000 * 80_000)
    assert [each.attained for each in found.cii] == pytest.approx([attained, attained * 1.1125])
    assert [each.rating for each in found.cii] == ["A", "B"]
    assert found.cii.with_plant.distance_nmi == pytest.approx(80_000)
    assert noted(found, "no logged distance is read")
    # For 10 000 t of HFO, as in test_schemes.py.
    penalty_usd = SCOPE * OWN_T / 10_000 * 259.2 * 2400 * 1.1
    payment_usd = OWN_T / 10_000 * (100 * 4912.2 + 380 * 823.5)
    assert found.annual_usd[FUELEU_PENALTY] == pytest.approx(growth * penalty_usd, rel=1e-4)
    assert found.annual_usd[NET_ZERO_PAYMENT] == pytest.approx(growth * payment_usd, rel=1e-4)
    assert noted(found, "earns no credit") and noted(found, "and the Net-Zero payment")


def test_credit_deducts_the_co2_stored_within_each_scope():
    plain, found = (year(year=2028, net_zero=True, capture_credit=c) for c in (False, True))
    assert found.cii.with_plant.attained == pytest.approx(
        ((OWN_T + EXTRA_T) * 3.114 - STORED_T) * 1e6 / (30_000 * 80_000)
    )
    gained_t = found.fueleu.with_plant.balance_t - plain.fueleu.with_plant.balance_t
    assert gained_t == pytest.approx(SCOPE * STORED_T)
    assert found.annual_usd[FUELEU_PENALTY] == -plain.fueleu.without_plant.penalty_usd
    assert found.annual_usd[NET_ZERO_PAYMENT] == -plain.net_zero.without_plant.payment_usd
    assert found.ets == plain.ets and not noted(found, "earns no credit")


@pytest.mark.parametrize(
    ("options", "scheme", "reason"),
    [
        ({}, "net_zero", "regulations.net_zero = true"),
        ({"year": 2023}, "ets", "no allowances are surrendered for 2023"),
        ({"year": 2024}, "fueleu", "no limit before 2025"),
        ({"year": 2031}, "cii", "no value for 2031"),
        ({"shares": (0, 0)}, "fueleu", "within its scope"),
        ({"load": 0}, "cii", "no distance"),
        ({"load": 0, "year": 2028, "net_zero": True}, "net_zero", "no fuel is burnt."),
        ({"ship": {"type": None, "deadweight_t": None}}, "cii", "give type or deadweight_t."),
        ({"ship": {"design_speed_kn": None, "design_load": None}}, "cii", "give design_speed_kn"),
        ({"ship": {"type": "cruise"}}, "cii", "give gross_tonnage"),
        ({"ship": {"type": "tug"}}, "cii", "no reference line for the type 'tug'"),
    ],
)
def test_a_scheme_that_cannot_be_shown_says_why(options, scheme, reason):
    found = year(**options)
    assert getattr(found, scheme) is None and noted(found, reason)
    assert json.loads(json.dumps(found.summary(), allow_nan=False))[scheme] is None


def test_edits_reach_the_figures():
    data = {"cii": {"reduction_percent": {2031: 25}}, "fueleu": {"penalty_eur_per_t": 4800}}
    plain, found = year(year=2031), year(year=2031, data=data)
    assert found.cii.with_plant.required == pytest.approx(0.75 * 1984 * 30_000**-0.489)
    assert found.fueleu.with_plant.limit_g_per_MJ == pytest.approx(91.16 * 0.94)
    assert found.annual_usd[FUELEU_PENALTY] == pytest.approx(2 * plain.annual_usd[FUELEU_PENALTY])


def test_the_threshold_of_tonnage_is_a_note():
    small, large = (year({"gross_tonnage": size}) for size in (4999, 5000))
    assert noted(small, "4999 GT") and not noted(large, "exempt")
    assert noted(year(), "no gross_tonnage") and small.annual_usd == large.annual_usd


def test_rows_convert_money_alone():
    found = year()
    dollars, euros = (found.rows(Finance(currency=c, usd_per_eur=2)) for c in ("USD", "EUR"))
    changed = [row for row in euros if row not in dollars]
    assert [label for label, *_ in changed] == ["EU ETS: cost, €", "FuelEU: penalty, €"]
    assert changed[0][1] == f"{found.ets.without_plant.cost_usd / 2:,.0f}"


def test_a_scenario_without_a_ship_has_no_payments():
    found = compliance(SimpleNamespace(scenario=pccopt.Scenario.load("vessel")), 1)
    assert (found.annual_usd, found.rows(Finance())) == ({}, []) and noted(found, "no ship's file")


def test_the_allowances_agree_with_those_of_a_real_plan_on_two_fuels():
    engines = [
        {"role": "main", "rated_kW": 9000, "fuel": "LNG", "cycle": "four-stroke"},
        {"role": "auxiliary", "rated_kW": 3000, "fuel": "MGO"},
    ]
    scenario = pccopt.Scenario.for_ship(Ship(engines=engines, regulations={"year": 2025}))
    legs = [
        {"hours": 20, "load": 0.6, "priced_share": 0.5},
        {"hours": 4, "load": 0, "priced_share": 1, "empty_tank": True},
    ]
    plan = pccopt.plan_voyage(scenario, pccopt.Route(legs=legs), avoid=0.3)
    ets = compliance(plan, 1).ets
    assert -ets.change("co2_usd") == pytest.approx(plan.summary()["allowances_saved_usd"], rel=1e-5)
    unabated_usd = np.sum(plan.timeline["no_capture_cost_usd_per_s"]) * scenario.sample_s
    assert ets.without_plant.co2_usd == pytest.approx(unabated_usd, rel=1e-3)
