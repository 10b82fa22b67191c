"""Plans on the dynamic plant. The routes are short, so starts and stops weigh more than usual."""

import dataclasses
import logging
from pathlib import Path

import numpy as np
import pytest

import pccopt
from pccopt.control.solvers.named import sqp_bfgs

VESSEL = pccopt.Scenario.load("vessel")
LEGS = [
    {"hours": 4, "load": 0.75},
    {"hours": 3, "load": 0, "empty_tank": True},
    {"hours": 8, "load": 0.55, "priced_share": 0.5},
]


@pytest.fixture(scope="module")
def plan():
    return pccopt.plan_voyage(VESSEL, pccopt.Route(legs=LEGS), avoid=0.3)


@pytest.fixture(scope="module")
def sailed(plan):
    return pccopt.sail(plan)


class Troubled:
    """Solves by quasi-Newton SQP, but for the solves that it is told to break off."""

    def __init__(self, error=None, at=()):
        self.error, self.at = error, at

    def solve(self, problem):
        if problem.sample in self.at:
            raise self.error
        return sqp_bfgs().solve(problem)


def test_a_run_that_release_2_began_goes_on_under_steady_states(plan, tmp_path):
    steady = dataclasses.replace(plan, _is_steady=True)
    failing = {"solver": Troubled(KeyboardInterrupt(), {6}), "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        pccopt.sail(steady, **failing)
    assert not np.allclose(steady._start_inputs, plan._start_inputs, rtol=1e-3)
    with pytest.raises(KeyboardInterrupt):  # and not refused for its other settings
        pccopt.sail(plan, **failing, resume=True)


def test_empc_meets_the_target_and_stops_in_port(plan, sailed):
    summary, table = sailed.summary(), sailed.trajectory
    assert summary["avoided_share"] == pytest.approx(0.3, abs=0.003)
    assert (summary["failed_solves"], summary["unmet"]) == (0, [])
    assert summary["running_cost_usd"] == pytest.approx(plan.summary()["running_cost_usd"], 0.015)
    assert not table["reboiler_duty_kW"][48:84].any() and table["reboiler_duty_kW"][84:].all()
    assert table["reboiler_temperature_K"][83] < table["reboiler_temperature_K"][47] - 20
    stored_t = 0.3 * table["co2_stored_kg_per_s"]
    assert summary["fullest_tank_t"] == pytest.approx(
        max(stored_t[:84].sum(), stored_t[84:].sum()), rel=0.02
    )
    assert summary["tank_t"] == pytest.approx(stored_t[84:].sum(), rel=0.02)


@pytest.mark.study
def test_it_plans_again_when_the_loads_the_sea_and_the_plant_depart():
    worn = VESSEL.replace(changes=[{"at_hours": 1, "plant": {"active_amine_fraction": 0.9}}])
    plan = pccopt.plan_voyage(worn, 0.55, hours=10, avoid=0.3)
    met = pccopt.Route(
        legs=[{"hours": 2, "load": 0.55}, {"hours": 8, "load": 0.7, "sea_temperature_K": 295}]
    )
    summary = pccopt.sail(plan, actual=met, forecast=pccopt.Forecast(hours=0.25)).summary()
    assert summary["co2_produced_t"] > 1.15 * plan.summary()["co2_produced_t"]
    assert summary["avoided_share"] == pytest.approx(0.3, abs=0.003)


@pytest.mark.study
def test_no_solve_fails_on_a_plant_that_is_badly_worn():
    wear = {"active_amine_fraction": 0.8, "wetted_area_factor": 0.7, "boiler_efficiency": 0.75}
    worn = VESSEL.replace(changes=[{"at_hours": 0.5, "plant": wear}], sea_temperature_K=294)
    loads = np.repeat([0.55, 0.45, 0.6], 96)
    plan = pccopt.plan_voyage(worn, loads, avoid=0.27, co2_price_usd_per_t=50)
    summary = pccopt.sail(plan).summary()
    assert summary["failed_solves"] == 0
    assert summary["avoided_share"] == pytest.approx(0.27, abs=0.003)


@pytest.mark.parametrize("by", ["empc", pytest.param("ratio", marks=pytest.mark.study)])
@pytest.mark.slow
def test_a_small_tank_is_used_and_never_overfilled(plan, by):
    small = plan.revised(avoid=None, co2_price_usd_per_t=380, tank_t=12)
    assert 11 < pccopt.sail(small, by).summary()["fullest_tank_t"] <= 12


@pytest.mark.parametrize(
    "by",
    [
        "pi",
        *(
            pytest.param(name, marks=pytest.mark.study)
            for name in ("constant", "ratio", "waste-heat", "tracking", "foresight")
        ),
    ],
)
@pytest.mark.slow
def test_a_baseline_meets_the_same_target_and_none_beats_the_plan(plan, by):
    summary = pccopt.sail(plan, by).summary()
    assert summary["avoided_share"] == pytest.approx(0.3, abs=0.003)
    excess_usd = plan.net_cost_at_target(summary) - plan.summary()["net_cost_usd"]
    # The plan's charge for a start-up is an estimate, so it is a lower bound only within that.
    assert -0.005 < excess_usd / summary["running_cost_usd"] < 0.2


@pytest.mark.study
def test_a_resumed_voyage_equals_an_unbroken_one(plan, tmp_path):
    sailed = pccopt.sail(plan, solver=Troubled())
    with pytest.raises(KeyboardInterrupt):
        pccopt.sail(plan, solver=Troubled(KeyboardInterrupt, [120]), out=tmp_path)
    with pytest.raises(pccopt.InputError, match="avoid"):
        pccopt.sail(plan.revised(avoid=0.2), solver=Troubled(), out=tmp_path, resume=True)
    resumed = pccopt.sail(plan, solver=Troubled(), out=tmp_path, resume=True)
    for name, column in sailed.trajectory.items():
        assert resumed.trajectory[name] == pytest.approx(column, rel=1e-6, abs=1e-6), name


def test_a_failed_solve_is_reported_and_the_plans_inputs_stand_in(caplog, tmp_path):
    plan = pccopt.plan_voyage(VESSEL, np.repeat([0.55, 0.75], 6), co2_price_usd_per_t=200)
    with caplog.at_level(logging.WARNING, "pccopt"):
        run = pccopt.sail(plan, solver=Troubled(pccopt.SolveError("no luck"), [3, 6]))
    assert run.summary()["failed_solves"] == 2 and "no luck" in caplog.text
    flows = run.trajectory["solvent_flow_kg_per_s"]
    assert flows[6] == pytest.approx(plan.timeline["solvent_flow_kg_per_s"][6])
    pccopt.write_report({"EMPC": run}, tmp_path / "r.html", plan=plan)
    assert "2 of 4 solves failed" in (tmp_path / "r.html").read_text()


def test_the_command_leaves_the_owners_report(cli):
    found = cli("run", "--scenario", "vessel", "--load", 0.55, "--hours", 3, "--avoid", 0.3)
    (baseline,) = found["baselines"].values()
    for each in (found, found["plan"], baseline):
        assert each["net_co2_avoided_t"] / each["co2_produced_t"] == pytest.approx(0.3, abs=0.003)
        assert each["running_cost_usd"] == pytest.approx(found["running_cost_usd"], rel=0.03)
    out = Path(found["out"])
    assert pccopt.Run.load(out).summary()["co2_stored_t"] == found["co2_stored_t"]
    page = (out / "report.html").read_text()
    parts = (
        "No capture",
        "Best baseline",
        "Cost against the share",
        "<h2>The voyage",
        "Sensitivity to prices",
        "Capital:",
    )
    places = [page.index(words) for words in (*parts, "Solver health")]
    assert places == sorted(places) and f"{found['net_co2_avoided_t']:,.1f} t" in page
    cli("report", out, out / "best-rule", "--out", "technical.html")
    assert "Column profiles" in Path("technical.html").read_text()
