"""`vessel` as a scenario, on the coarsest mesh, whose kernel compiles soonest."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import pccopt
from pccopt.cli.main import main

COARSE = 'base = "vessel"\n[plant]\nabsorber_elements = 1\nstripper_elements = 1\n'
DEAR = "[economics]\nco2_price_usd_per_kg = 0.38\n"
QUICK = ("--hours", 0.5, "--moves", 2, "--no-baseline", "--no-plan")
INPUTS = "30,0.1,0.9,1"


def scenario(more=DEAR, name="coarse.toml"):
    Path(name).write_text(COARSE + more)
    return "--scenario", name


@pytest.mark.parametrize("name", ["vessel", "worn"])
def test_the_printed_scenario_loads(capsys, tmp_path, name):
    main(["scenario", name])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    assert pccopt.Scenario.load(tmp_path / "mine.toml") == pccopt.Scenario.load(name)


@pytest.mark.study
def test_the_optimum_keeps_to_each_limit_and_beats_its_neighbours(cli):
    free = cli("steady", *scenario(), "--load", 0.8)
    assert free["absorber_gas_kmol_per_s"] == pytest.approx(1.1, abs=1e-4)
    for key, line, limit in (
        ("absorber_flooding", "flooding = 0.5", 0.5),
        ("reboiler_temperature_K", "reboiler_temperature_K = [273.15, 391]", 391),
    ):
        held = cli("steady", *scenario(f"{DEAR}[limits]\n{line}\n"), "--load", 0.8)
        assert held[key] == pytest.approx(limit, abs=1e-3) and free[key] > limit + 0.01
        assert held["cost_usd_per_s"] > free["cost_usd_per_s"]
    loaded = pccopt.Scenario.load(scenario()[1])
    best = pccopt.steady_state(loaded, 0.8)
    for change in (
        [1, 0, 0, 0],
        [-1, 0, 0, 0],
        [0, 0.01, 0, 0],
        [0, -0.01, 0, 0],
        [0, 0, -0.02, 0],
    ):
        near = pccopt.steady_state(loaded, 0.8, best.inputs + change)
        assert near.values["cost_usd_per_s"] > best.values["cost_usd_per_s"]


@pytest.mark.slow
def test_with_no_price_the_plant_stands_cold(cli):
    result = cli("steady", *scenario("[economics]\nco2_price_usd_per_kg = 0.0\n"))
    assert result["co2_stored_kg_per_s"] < 1e-3 and result["reboiler_duty_kW"] < 1


@pytest.mark.parametrize(("price", "target", "load"), [(0.1, 0.4, 0.9), (0.0, 0.3, 0.55)])
@pytest.mark.slow
def test_a_target_that_does_not_pay_is_met_and_no_more(cli, price, target, load):
    keys = f"[economics]\nco2_price_usd_per_kg = {price}\n[limits]\ncapture_target = {target}\n"
    result = cli("steady", *scenario(keys), "--load", load)
    assert result["capture_rate"] == pytest.approx(target, abs=1e-4)


@pytest.mark.study
def test_no_point_of_a_grid_beats_the_optimum_at_a_low_price():
    """On the usual mesh, as the coarsest has false optima where the absorber pinches."""
    loaded = pccopt.Scenario.load("vessel")
    best = pccopt.steady_state(loaded, 0.3).values["cost_usd_per_s"]
    for flow, share in itertools.product((4.5, 6, 9), (0.25, 0.3, 0.4)):
        assert pccopt.steady_state(loaded, 0.3, [flow, 0, share, 1]).values["cost_usd_per_s"] > best


def test_simulate_follows_changes_and_opens_again(cli):
    change = (
        "[[changes]]\nat_hours = 1\nsea_temperature_K = 285\nplant = {wetted_area_factor = 0.5}"
    )
    result = cli(
        "simulate", *scenario(change), "--inputs", INPUTS, "--load", 0.55, "--hours", 2, "--report"
    )
    run = pccopt.Run.load(result["out"])
    assert run.scenario == pccopt.Scenario.load("coarse.toml")
    assert run.trajectory["sea_temperature_K"][[11, 12]].tolist() == [303.15, 285]
    released = run.trajectory["co2_released_kg_per_s"]
    assert np.ptp(released[:12]) < 1e-5 < 0.05 < released[12] - released[11]
    assert result["tank_t"] == pytest.approx(result["co2_stored_t"], rel=0.01)
    assert "CO2 stored" in (Path(result["out"]) / "report.html").read_text()


@pytest.mark.parametrize(
    "options", [(), ("--solver", "sqp", "--controller", "mpc"), ("--solver", "ce", "--hold", 1)]
)
@pytest.mark.slow
def test_run(cli, options):
    result = cli("run", *scenario(), *QUICK, "--load", 0.55, *options)
    steady = cli("steady", *scenario(), "--load", 0.55)
    assert (result["solves"], result["failed_solves"]) == (2, 0)
    assert result["mean_cost_usd_per_s"] < 1.02 * steady["cost_usd_per_s"]


@pytest.mark.slow
def test_the_controller_fills_the_tank_and_no_more(cli):
    small = scenario(f"{DEAR}[limits]\ntank_t = 3\n")
    result = cli("run", *small, *QUICK, "--hours", 1, "--moves", 4, "--load", 0.55)
    one_move_t = cli("steady", *small, "--load", 0.55)["co2_stored_kg_per_s"] * 0.9
    assert result["failed_solves"] == 0 and 3 - one_move_t < result["tank_t"] < 3.01


@pytest.mark.parametrize("solver", ["ipopt", "sqp", "ce"])
@pytest.mark.slow
def test_a_full_tank_stops_the_plant(cli, solver):
    full = scenario(f"tank_start_t = 999.5\n{DEAR}")
    result = cli("run", *full, *QUICK, "--load", 0.55, "--solver", solver)
    assert result["failed_solves"] == 0 and result["tank_t"] < 1000
    assert pccopt.Run.load(result["out"]).trajectory["reboiler_duty_kW"].max() == 0


@pytest.mark.study
def test_the_best_constant_inputs_keep_the_limits_and_beat_the_optimum_of_the_peak(cli):
    loaded = pccopt.Scenario.load(scenario()[1])
    loads = np.repeat([0.5, 0.65], 24)
    found = pccopt.best_constant_inputs(loaded, loads)
    peak = pccopt.steady_state(loaded, 0.65).inputs
    runs = [pccopt.closed_loop(loaded, pccopt.OpenLoop(u), load=loads) for u in (found, peak)]
    costs = [run.summary()["mean_cost_usd_per_s"] for run in runs]
    assert runs[0].trajectory["excess_absorber_gas_kmol_per_s"].max() < 1e-3
    assert costs[0] < costs[1]


@pytest.mark.slow
def test_a_cold_plant_starts_for_a_target(cli):
    aimed = pccopt.Scenario.load(scenario("[limits]\ncapture_target = 0.4\n")[1])
    controller = pccopt.EconomicMPC(aimed, pccopt.PhysicalModel.exact(aimed), moves=4)
    run = pccopt.closed_loop(aimed, controller, load=0.55, hours=1.5, start_inputs=[4, 0, 0, 0])
    assert run.trajectory["co2_stored_kg_per_s"][6] > 0.5
    assert run.trajectory["capture_shortfall"][6:12].max() < 0.01


@pytest.mark.slow
def test_the_filter_finds_a_worn_solvent(cli):
    worn = pccopt.Scenario.load(scenario(f"active_amine_fraction = 0.85\n{DEAR}")[1])
    model = pccopt.PhysicalModel.exact(worn).with_parameters(active_amine_fraction=0.95)
    estimator = pccopt.KalmanFilter(model, adapt=["active_amine_fraction"])
    run = pccopt.closed_loop(worn, pccopt.OpenLoop([30, 0.1, 0.9, 1]), estimator=estimator, hours=4)
    assert run.solves["estimated_active_amine_fraction"][-1] == pytest.approx(0.85, abs=0.02)


def test_a_fit_to_sensor_data_finds_the_wear(cli):
    worn = scenario("active_amine_fraction = 0.85\nwetted_area_factor = 0.7\n", "worn.toml")
    cli("data", *worn, "--samples", 60, "--excitation", "paper", "--sensors", "--out", "log.csv")
    found = cli("fit", "log.csv", *scenario())["values"]
    assert found["active_amine_fraction"] == pytest.approx(0.85, abs=0.01)
    assert found["wetted_area_factor"] == pytest.approx(0.7, abs=0.03)
    assert "moves by 300" in cli("fit", "log.csv", "--scenario", "ship", fails=True)


def test_generated_data_follow_idas(cli):
    coarse = pccopt.Scenario.load(scenario()[1])
    ours, theirs = (
        pccopt.generate_data(coarse, 30, excitation="rich", integrator=name, episode_samples=10)
        for name in ("kernel", "idas")
    )
    ours.save("data.npz")
    assert (pccopt.Dataset.load("data.npz").conditions == theirs.conditions).all()
    scale = pccopt.Simulator(coarse).state_scale
    assert 0 < np.abs((ours.states - theirs.states) / scale).mean() < 2e-3


@pytest.mark.study
def test_data_go_on_where_the_steam_runs_out():
    """Two of these episodes cut the heat of a hot stripper, on a mesh that resolves the front."""
    vessel = pccopt.Scenario.load("vessel")
    data = pccopt.generate_data(vessel, 2000, excitation="rich", loads="all", seed=4)
    found = pccopt.Simulator(vessel).quantities(data.states, data.conditions)
    assert found["carbon_balance_error"].max() < 1e-6


@pytest.mark.study
def test_the_full_nlp_agrees_near_the_optimum(cli):
    coarse = pccopt.Scenario.load(scenario()[1])
    model, best, moves = pccopt.PhysicalModel.exact(coarse), pccopt.steady_state(coarse, 0.8), []
    for solver in (pccopt.Ipopt(), pccopt.Ipopt("full")):
        controller = pccopt.EconomicMPC(
            coarse, model, solver=solver, moves=2, hold=1, price_final_state=True
        )
        controller.reset(best.inputs)
        moves.append(controller.step(best.state, [0.78]).inputs)
    assert moves[1] == pytest.approx(moves[0], rel=5e-3)


@pytest.mark.slow
def test_bench(cli):
    options = ("--horizons", 2, "--instances", 1, "--solvers", "ipopt,sqp")
    table = cli("bench", *scenario(), *options)["table"]
    assert len(table) == 4 and all(row["failures"] == 0 for row in table)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("steady", "--scenario", "vessel", "--inputs", "30,0.1,0.9"), "four numbers"),
        (("steady", "--scenario", "vessel", "--inputs", "30,0.1,90,1"), "treated_share"),
        (("steady", "--scenario", "vessel", "--sea-temperature", 25), "sea_temperature_K"),
        (("steady", "--scenario", "ship", "--sea-temperature", 290), "vessel"),
        (("run", "--scenario", "vessel", "--model", "ship"), "another flowsheet"),
        (("train", "--scenario", "vessel", "--out", "b", "--epochs", 5), "two networks"),
    ],
)
def test_bad_input_names_its_cause(cli, words, cause):
    assert cause in cli(*words, fails=True)


@pytest.mark.slow
def test_a_run_takes_the_moving_horizon_estimator(cli):
    cli("run", *scenario(), *QUICK, "--estimator", "mhe", "--window", 3, "--adapt", "--out", "mhe")
    run = pccopt.Run.load("mhe")
    assert (run.settings["estimator"], run.settings["window"]) == ("MovingHorizonEstimator", 3)
    assert run.solves["estimated_active_amine_fraction"][-1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--window", "3"], "needs --estimator mhe"), (["--no-plan", "--robust", "0.1"], "--robust")],
)
def test_an_option_that_would_have_no_effect_is_refused(capsys, flags, words):
    assert main(["run", "--scenario", "vessel", *flags]) != 0
    assert words in capsys.readouterr().err
