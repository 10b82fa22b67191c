import csv
import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest

import pccopt


def short(scenario, model, **options):
    return pccopt.EconomicMPC(scenario, model, **{"moves": 2, "hold": 10} | options)


class Unreliable:
    """IPOPT, but for the solve at sample 20."""

    def __init__(self, trouble=None):
        self.trouble, self.plans = trouble, []

    def solve(self, problem):
        if problem.sample == 20 and self.trouble:
            return self.trouble(problem)
        self.plans.append(pccopt.Ipopt().solve(problem))
        return self.plans[-1]


def interrupt(problem):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    "trouble",
    [
        lambda p: pccopt.Plan(p.upper, "failed", 3, "=no luck"),
        lambda p: pccopt.Plan(p.upper * np.nan),
    ],
)
def test_a_failed_solve_is_said_counted_and_replaced(paper, exact, caplog, trouble):
    solver, loads = Unreliable(trouble), [0.55] * 20 + [0.2] * 20
    run = pccopt.closed_loop(paper, short(paper, exact, solver=solver), load=loads)
    assert run.summary()["failed_solves"] == 1 and "last good plan" in caplog.text
    assert run.trajectory["solvent_flow_m3_per_s"][20] == solver.plans[1].moves[1, 0]


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
def test_it_recovers_from_outside_the_limits(paper, small):
    run = pccopt.closed_loop(
        paper, short(paper, small), load=1.0, hours=0.6, start_inputs=[0.02, 0.333, 0.02]
    )
    assert run.states["reboiler.temperature"][0] > 396
    assert run.trajectory["too_hot_K"][-10:].max() < 0.05 and run.summary()["failed_solves"] == 0


@pytest.mark.parametrize("estimating", [False, True])
@pytest.mark.slow
def test_port_stays_and_restarts(ship, estimating):
    model, loads = (
        pccopt.HybridModel.load("ship"),
        [0.0] * 20 + [0.7] * 40 + [0.0] * 40 + [0.5] * 20,
    )
    estimator = pccopt.KalmanFilter(model) if estimating else None
    summary = pccopt.closed_loop(
        ship, short(ship, model), load=loads, estimator=estimator
    ).summary()
    assert summary["failed_solves"] == 0 and 0.3 < summary["capture_rate"] < 1


def test_a_voyage_in_port_has_no_capture_rate(ship):
    summary = pccopt.closed_loop(
        ship, pccopt.OpenLoop([0.02, 0, 0.02]), load=0, hours=0.1
    ).summary()
    assert summary["capture_rate"] is None and summary["usd_per_t_avoided"] is None


def test_an_unmet_demand_is_named_with_time_and_amount(paper, exact):
    scenario = paper.replace(changes=[{"at_hours": 1 / 9, "limits": {"capture_target": 0.95}}])
    run = pccopt.closed_loop(scenario, short(scenario, exact), load=0.55, hours=2 / 9)
    worst = (run.trajectory["co2_released_kg_per_s"] / run.trajectory["co2_produced_kg_per_s"])[
        10:
    ].max() - 0.05
    assert run.summary()["unmet"] == [
        f"the capture target is violated from 0.11 h to 0.22 h, "
        f"by up to {worst:.3g} of the CO2 produced"
    ]


def test_the_ships_accounts_by_hand(ship):
    dearer = ship.replace(changes=[{"at_hours": 0.05, "economics": {"co2_price_usd_per_kg": 0.2}}])
    inputs = [0.03, 0.01, 0.04]
    run = pccopt.closed_loop(
        dearer, pccopt.OpenLoop(inputs), load=0.5, hours=0.1, start_inputs=inputs
    )
    fuel = 0.01 + (0.03 * 860 + 0.04 * 290) * 0.1775 / 3600
    emitted = run.trajectory["co2_released_kg_per_s"] + fuel * 0.8486 * 44.01 / 12.01
    assert run.trajectory["cost_usd_per_s"] == pytest.approx(
        1.2852 * fuel + emitted * ([0.05] * 5 + [0.2] * 4)
    )
    avoided_t = 0.04 * (0.5 * 21600 * 0.1775 / 3600 * 0.8486 * 44.01 / 12.01 - emitted).sum()
    assert run.summary()["net_co2_avoided_t"] == pytest.approx(avoided_t)
    assert run.summary()["usd_per_t_avoided"] == pytest.approx(1.2852 * fuel * 360 / avoided_t)


@pytest.mark.slow
def test_the_best_constant_inputs_beat_their_neighbours(ship):
    loads = pccopt.voyage_loads(ship, hours=1)
    best = pccopt.best_constant_inputs(ship, loads)
    others = np.clip(best + np.vstack([np.eye(3), -np.eye(3)]) * 0.003, *ship.limits.input_bounds())
    costs = [
        pccopt.closed_loop(ship, pccopt.OpenLoop(u), load=loads).summary()["mean_cost_usd_per_s"]
        for u in (best, *others)
    ]
    assert costs[0] <= min(costs[1:]) + 1e-7


def test_the_controller_sees_the_forecast_and_the_plant_the_truth(paper, exact):
    seen = []

    class Watcher:
        def solve(self, problem):
            seen.append(problem.loads)
            return pccopt.Plan(problem.guess)

    loads = np.linspace(0.4, 0.7, 20)
    for forecast in (pccopt.Forecast(hours=200 / 3600), pccopt.Forecast(error=0.2)):
        run = pccopt.closed_loop(
            paper, short(paper, exact, solver=Watcher()), load=loads, forecast=forecast
        )
        assert np.array_equal(run.trajectory["load"], loads)
    assert np.array_equal(seen[0], np.minimum(loads, loads[4]))
    assert seen[2][0] == loads[0] and np.abs(seen[2] - loads).max() > 0.02


def test_a_resumed_run_equals_an_unbroken_one(paper, exact, tmp_path):
    def sail(trouble=None, **options):
        estimator = pccopt.KalmanFilter(exact, adapt=["wetted_area_factor"])
        controller = short(paper, exact, solver=Unreliable(trouble))
        options = {"hours": 0.45, "forecast": pccopt.Forecast(error=0.05)} | options
        return pccopt.closed_loop(paper, controller, estimator=estimator, **options)

    with pytest.raises(KeyboardInterrupt):
        sail(interrupt, out=tmp_path)
    assert len(pccopt.Run.load(tmp_path).trajectory["time_s"]) == 20
    with pytest.raises(pccopt.InputError, match="--resume"):
        sail(out=tmp_path)
    with pytest.raises(pccopt.InputError, match="another seed"):
        sail(out=tmp_path, resume=True, seed=1)
    with (tmp_path / "trajectory.csv").open("a") as file:
        file.write("840.0,0.0")  # as a kill in the middle of a row leaves it
    resumed, unbroken = sail(out=tmp_path, resume=True), sail()
    for name, column in unbroken.trajectory.items():
        assert resumed.trajectory[name] == pytest.approx(column, rel=1e-9, abs=1e-9)
        assert np.array_equal(pccopt.Run.load(tmp_path).trajectory[name], resumed.trajectory[name])


def test_results_are_replaced_only_when_asked(paper, tmp_path):
    def sail(load, **options):
        return pccopt.closed_loop(
            paper, pccopt.OpenLoop([0.03, 0.2, 0.03]), load=load, hours=0.1, out=tmp_path, **options
        )

    sail(0.5)
    (tmp_path / "notes.txt").write_text("mine")
    for load, options in ((0.6, {}), (1.6, {"overwrite": True})):
        with pytest.raises(pccopt.InputError):
            sail(load, **options)
        assert pccopt.Run.load(tmp_path).trajectory["load"][0] == 0.5
    sail(0.6, overwrite=True)
    assert pccopt.Run.load(tmp_path).trajectory["load"].tolist() == [0.6] * 9
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_users_text_stays_text(paper, exact, tmp_path):
    class Chatty:
        def solve(self, problem):
            return pccopt.Plan(problem.guess, message="=1+1")

    hostile = "<script>alert(1)</script> $\\frac$"
    run = pccopt.closed_loop(
        paper.replace(name=hostile), short(paper, exact, solver=Chatty()), hours=0.2
    )
    run.save(tmp_path / "run")
    with (tmp_path / "run" / "solves.csv").open() as file:
        assert next(csv.DictReader(file))["message"] == "'=1+1"
    assert pccopt.Run.load(tmp_path / "run").solves["message"][0] == "=1+1"

    pccopt.write_report({hostile: run, "other": run}, tmp_path / "report.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attrs: tags.append((tag, dict(attrs))),
        texts.append,
    )
    parser.feed((tmp_path / "report.html").read_text())
    assert hostile in texts and not {"script", "link"} & {tag for tag, _ in tags}
    assert [attrs["src"][:5] for tag, attrs in tags if tag == "img"] == ["data:"] * 5


def test_the_filter_finds_unmeasured_states_from_a_wrong_start(paper, exact, state, jumps):
    conditions, random = jumps.repeat(20, axis=0), np.random.default_rng(0)
    truth, wrong = (
        pccopt.Simulator(paper).rollout(state, conditions),
        exact.steady_state([0.033, 0.194, 0.03, 0.6]),
    )
    estimator = pccopt.KalmanFilter(exact, pccopt.Sensors(dropout=0.3))
    estimator.reset(wrong)
    readings = estimator.sensors.read(exact, truth, random)
    estimates = np.array([estimator.step(*pair) for pair in zip(conditions, readings, strict=True)])
    loaded = [
        i for i, name in enumerate(exact.state_names[:103]) if "liquid_concentration.CO2" in name
    ]
    errors = [
        np.abs(each - truth)[-120:, loaded].mean()
        for each in (estimates, exact.rollout(wrong, conditions))
    ]
    assert readings.shape[1] == 16 and errors[0] < 0.5 * errors[1]


@pytest.mark.slow
def test_adaptation_recovers_from_a_degraded_solvent(ship):
    worn = ship.replace(changes=[{"at_hours": 0.3, "plant": {"active_amine_fraction": 0.85}}])
    model, errors = pccopt.PhysicalModel.exact(ship), []
    for adapt in ([], ["active_amine_fraction"]):
        run = pccopt.closed_loop(
            worn, short(worn, model), hours=3, estimator=pccopt.KalmanFilter(model, adapt=adapt)
        )
        errors.append(np.abs(run.solves["co2_prediction_error_kg_per_s"][-6:]).mean())
    assert errors[1] < 0.5 * errors[0]
    assert run.solves["estimated_active_amine_fraction"][-1] == pytest.approx(0.85, abs=0.03)


def test_a_fit_finds_the_truth_within_its_intervals(paper, exact):
    truth = {"active_amine_fraction": 0.9, "wetted_area_factor": 0.75}
    data, sensors = (
        pccopt.generate_data(paper.replace(plant=truth), 400, loads="slow-steaming"),
        pccopt.Sensors(),
    )
    readings = sensors.read(exact, data.states, np.random.default_rng(0))
    logged = dataclasses.replace(data, state_names=sensors.names(5), states=readings)
    model = pccopt.PhysicalModel.exact(paper, points=2)
    fit = pccopt.fit_parameters(model, logged, [*truth, "packing_factor_per_m"])
    for key, value in truth.items():
        lowest, highest = fit.intervals[key]
        assert abs(fit.values[key] - value) < highest - lowest < 0.02
    assert fit.intervals["packing_factor_per_m"] == (-np.inf, np.inf)
    assert fit.residual_rms["reboiler.temperature"] == pytest.approx(0.2, rel=0.15)
