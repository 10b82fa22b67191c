"""Terms learnt from the sensors of the bundled plants, through the commands."""

import csv
from pathlib import Path

import numpy as np
import pytest

import pccopt

SMALL = ("--scenario", "small.toml")
COARSE = 'base = "worn"\n[plant]\nabsorber_elements = 1\nstripper_elements = 1\n'


@pytest.fixture
def sensors(cli):
    Path("small.toml").write_text('base = "paper"\n[plant]\nlayers = 2\n')
    cli("data", *SMALL, "--sensors", "--samples", 1200, "--out", "sensors.csv")
    with Path("sensors.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.study
def test_from_a_file_of_sensors_to_a_voyage(cli, sensors):
    held = cli("train", *SMALL, "--data", "sensors.csv", "--out", "mine")
    assert held["held_out_mse_hybrid"] < held["held_out_mse_physics"]
    top = pccopt.HybridModel.load("mine").card.sensors["absorber.gas_temperature.1"]
    assert top["hybrid"] == pytest.approx(0.2, rel=0.15) and top["physics"] > 0.4
    assert Path("mine", "terms.png").exists()
    errors = cli("evaluate", *SMALL, "--model", "mine", "--steps", 60)
    assert errors["mse_sensors"] < 0.1 * errors["imperfect_mse_sensors"]
    run = cli(
        "run", *SMALL, "--model", "mine", "--estimator", "ekf", "--hours", 0.3, "--moves", 2,
        "--no-baseline", "--out", "voyage",
    )  # fmt: skip
    assert run["failed_solves"] == 0
    assert run["solves_outside_data"] == pccopt.Run.load("voyage").solves["outside_data"].sum()
    assert "another plant: imperfect.layers" in cli("evaluate", "--model", "mine", fails=True)


@pytest.mark.slow
def test_a_bad_log_is_refused_by_name_and_leaves_nothing(cli, sensors):
    def refusal(rows):
        with Path("bad.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        return cli("train", *SMALL, "--data", "bad.csv", "--out", "mine", fails=True)

    name = "reboiler.temperature"
    celsius = [row | {name: row[name] and float(row[name]) - 273.15} for row in sensors]
    assert f"line 2: {name} is 11" in refusal(celsius)
    assert "no quantity 'TI-204'" in refusal([row | {"TI-204": 1} for row in sensors])
    assert "too little in it" in refusal(sensors[:30])
    assert not Path("mine").exists()


@pytest.mark.study
def test_a_steam_leak_is_learnt_as_a_heat_loss_and_mends_the_plan(cli):
    Path("worn.toml").write_text(COARSE)
    worn = ("--scenario", "worn.toml")
    cli("train", *worn, "--samples", 400, "--units", 2, "--out", "mine")
    duties, name = np.array([2000, 6000]), "reboiler_heat_loss_kW_per_K"
    learnt = pccopt.HybridModel.load("mine").term(
        name, {"reboiler_duty_kW": duties, "reboiler.temperature": 390}
    )
    assert learnt == pytest.approx(3 + 0.08 * duties / (390 - 300), rel=0.15)
    exact, imperfect, hybrid = (
        cli("plan", *worn, "--model", model, "--load", 0.6, "--avoid", 0.25)["running_cost_usd"]
        for model in ("exact", "imperfect", "mine")
    )
    assert abs(hybrid - exact) < 0.1 * abs(imperfect - exact)


@pytest.mark.parametrize("name", ["vessel", "worn"])
@pytest.mark.slow
def test_the_shipped_terms_settle_where_the_true_plant_does(name):
    scenario, hybrid = pccopt.Scenario.load(name), pccopt.HybridModel.load(name)
    hybrid.check_fits(scenario)
    conditions = [22, 0.06, 0.8, 1, 0.6, 295]
    true, physics, own = (
        each.value("co2_stored_kg_per_s", each.steady_state(conditions), conditions)
        for each in (pccopt.Simulator(scenario), pccopt.PhysicalModel.imperfect(scenario), hybrid)
    )
    assert abs(own - true) < 0.1 * abs(physics - true)
