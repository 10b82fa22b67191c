import json
import tomllib

import pytest

import pccopt
from pccopt import InputError
from pccopt.ship.particulars.regulations import Regulations, data_text
from pccopt.ship.particulars.scenario_file import scenario_text
from pccopt.ship.particulars.ship import Ship

ENGINE = '[[engines]]\nrole = "main"\nrated_kW = 9000\nfuel = "HFO"\n'
LINE = {"a": 100, "c": 0.5, "boundaries": [0.8, 0.9, 1.1, 1.2]}


@pytest.mark.parametrize(
    ("year", "share"), [(2023, 0), (2024, 0.4), (2025, 0.7), (2026, 1), (2040, 1)]
)
def test_the_ets_is_phased_in(year, share):
    assert Regulations(year=year).surrendered_share == share


def test_an_edit_changes_one_value_and_is_listed_as_the_users():
    rules = Regulations(year=2025, data={"ets": {"surrendered_share": {2025: 0.5}}})
    assert rules.surrendered_share == 0.5
    assert rules.replace(year=2024).surrendered_share == 0.4
    assert Regulations(year=2025).surrendered_share == 0.7
    given = [(each.subject, each.value) for each in rules.assumptions() if not each.is_assumed]
    assert given == [("regulations.data.ets.surrendered_share.2025", "0.5")]
    assert Regulations(**json.loads(json.dumps(rules.model_dump()))) == rules


def test_every_bundled_table_is_dated_and_marked_unverified():
    content = tomllib.loads(data_text())
    assert content.pop("format") == 1 and content.pop("as_of")
    assert all("unverified" in table["source"] for table in content.values())


def test_the_edits_of_a_named_file_travel_in_the_scenario(tmp_path):
    edited = data_text().replace("2026 = 1.0", "2026 = 0.9").replace('"2025-10"', "2026-03-01")
    (tmp_path / "rules.toml").write_text(edited, encoding="utf-8")
    (tmp_path / "ship.toml").write_text(ENGINE + '[regulations]\ndata_file = "rules.toml"\n')
    scenario = pccopt.Scenario.for_ship(Ship.load(tmp_path / "ship.toml"))
    (tmp_path / "scenario.toml").write_text(scenario_text(scenario), encoding="utf-8")
    (tmp_path / "rules.toml").unlink()

    loaded = pccopt.Scenario.load(tmp_path / "scenario.toml")
    assert loaded.ship == scenario.ship and loaded.economics.surrendered_share == 0.9
    assert loaded.ship.regulations.values.as_of == "2026-03-01"
    assert sum(not each.is_assumed for each in loaded.ship.regulations.assumptions()) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"net_zero": True}, "2028, 2029, 2030, and the year is 2026"),
        ({"net_zero": True, "year": 2031}, "tier_2_usd_per_t for 2031"),
        ({"capture_credit": True, "permanent_storage": False}, "permanent_storage"),
        ({"year": 26}, "year = 26"),
        ({"ets": {"ch4_gwp": 30}}, r"\[regulations.data.ets\]"),
        ({"net_zero": {"ch4_gwp": 30}}, r"\[regulations.data.net_zero\]"),
        ({"data": "rules.toml"}, "data_file"),
        ({"data_file": "absent.toml"}, "absent.toml does not exist"),
        ({"data_file": "absent.toml", "data": {"as_of": "2026"}}, "not in both"),
        ({"data": {"ets": {"ch4_gw": 30}}}, "did you mean 'ch4_gwp'"),
        ({"data": {"ets": {"surrendered_share": {"2026": 70}}}}, "less than or equal to 1"),
        ({"data": {"ets": {"surrendered_share": {"2026": True}}}}, "valid number"),
        ({"data": {"ets": {"surrendered_share": {"26": 1}}}}, "'26' is not a year"),
        ({"data": {"net_zero": {"base_reduction_percent": {"2028": 40}}}}, "less than the base"),
        ({"data": {"cii": {"reference_lines": {"tugg": [LINE]}}}}, "did you mean 'tug'"),
        ({"data": {"cii": {"reference_lines": {"tug": [LINE, LINE]}}}}, "must rise from 0"),
        (
            {"data": {"cii": {"reference_lines": {"tug": [LINE | {"boundaries": [4, 3, 2, 1]}]}}}},
            "boundaries must rise",
        ),
    ],
)
def test_bad_keys_are_refused_with_their_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Regulations(**keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [("format = 2\n", "has format 2"), ("[fueleu]\npenalty_eur_per_t = -1\n", "penalty_eur_per_t")],
)
def test_a_bad_data_file_is_named(tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=f"rules.toml.*{message}"):
        Regulations(data_file=tmp_path / "rules.toml")
