"""A user's own flowsheet, against optima that are known in closed form and a carbon balance."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "own_flowsheet.py"
FULL_CO2, FULL_FUEL, LAG_S = 3.0, 0.4, 600.0
# The defaults of a scenario, in kg/kg and $/kg.
CO2_PER_FUEL, FUEL_PRICE, STORING_PRICE = 3.114, 0.6, 0.044
LEGS = [{"hours": 3, "load": 0.8}, {"hours": 1, "load": 0}, {"hours": 4, "load": 0.5}]


class Membrane(pccopt.Flowsheet):
    """It stores the share that it treats after a lag, for fuel that grows with that squared."""

    name = "membrane"
    inputs = {"share": (0, 1)}
    limits = {"permeate": (None, 2.5)}

    def build(self):
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 1))
        m.share, m.engine_load = pyo.Var(m.time), pyo.Var(m.time)
        m.full_fuel = pyo.Param(mutable=True, initialize=FULL_FUEL, within=pyo.NonNegativeReals)
        m.flow = pyo.Var(m.time, initialize=1.0)
        m.rate = DerivativeVar(m.flow)
        m.lag = pyo.Constraint(
            m.time,
            rule=lambda m, t: (
                LAG_S * m.rate[t] == m.share[t] * FULL_CO2 * m.engine_load[t] - m.flow[t]
            ),
        )
        return m

    def outputs(self, m, t):
        produced = FULL_CO2 * m.engine_load[t]
        return {
            "co2_produced_kg_per_s": produced,
            "co2_released_kg_per_s": (1 - m.share[t]) * produced,
            "co2_stored_kg_per_s": m.flow[t],
            "extra_fuel_kg_per_s": m.full_fuel * m.share[t] ** 2,
            "permeate": m.flow[t],
        }


def best_share(load, co2_price, full_fuel=FULL_FUEL):
    gain = (co2_price - STORING_PRICE) * FULL_CO2 * load
    return gain / (2 * full_fuel * (FUEL_PRICE + CO2_PER_FUEL * co2_price))


def changed(**members):
    return type("Changed", (Membrane,), members)()


def with_outputs(**changes):
    def outputs(self, m, t):
        found = Membrane.outputs(self, m, t) | {k: v and v(m, t) for k, v in changes.items()}
        return {name: each for name, each in found.items() if each is not None}

    return changed(outputs=outputs)


def with_model(change):
    def build(self):
        change(m := Membrane.build(self))
        return m

    return changed(build=build)


def add_totaliser(m):
    m.total = pyo.Var(m.time, initialize=0)
    m.growth = DerivativeVar(m.total)
    m.sum = pyo.Constraint(m.time, rule=lambda m, t: m.growth[t] == m.flow[t])


def add_constant_sea(m):
    m.sea_temperature = pyo.Param(initialize=290)


def add_inequality(m):
    m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.flow[t] <= 1)


@pytest.fixture(scope="module")
def scenario():
    return pccopt.Scenario.of(Membrane(), economics={"co2_price_usd_per_kg": 0.25})


@pytest.fixture(scope="module")
def plan(scenario):
    return pccopt.plan_voyage(scenario, pccopt.Route(legs=LEGS), co2_price_usd_per_t=0, avoid=0.25)


@pytest.fixture(scope="module")
def sailed(plan):
    return pccopt.sail(plan)


def test_the_steady_optimum_follows_the_prices_the_parameters_and_the_limits(scenario):
    assert pccopt.steady_state(scenario, 0.8).inputs == pytest.approx([best_share(0.8, 0.25)], 1e-4)
    worn = pccopt.steady_state(scenario.replace(plant={"full_fuel": 0.6}), 0.8)
    assert worn.inputs == pytest.approx([best_share(0.8, 0.25, 0.6)], 1e-4)
    constant = pccopt.best_constant_inputs(scenario, np.full(300, 0.8))
    assert constant == pytest.approx([best_share(0.8, 0.25)], rel=0.01)
    limited = scenario.replace(limits={"permeate": (None, 0.5)})
    assert pccopt.steady_state(limited, 0.8).values["permeate"] == pytest.approx(0.5, 1e-4)
    assert pccopt.steady_state(limited, 0.8, {"share": 0.5}).unmet == [
        "the upper limit on permeate is violated, by up to 0.7"
    ]


def steady_usd(summary):
    """The net cost of the steady states alone, which the closed forms are for."""
    return summary["net_cost_usd"] - summary["start_up_cost_usd"] - summary["load_change_cost_usd"]


def test_a_plan_under_a_price_is_the_closed_form_optimum(scenario):
    plan = pccopt.plan_voyage(scenario, pccopt.Route(legs=LEGS))
    shares = np.array([best_share(leg["load"], 0.25) for leg in LEGS])
    assert [leg["share"] for leg in plan.legs] == pytest.approx(shares, rel=0.03)
    # At the optimum, the fuel and its CO2 cost half of what the stored CO2 gains.
    gains = (0.25 - STORING_PRICE) * FULL_CO2 * shares * [leg["load"] for leg in LEGS]
    net_usd = -0.5 * 3600 * gains @ [leg["hours"] for leg in LEGS]
    assert steady_usd(plan.summary()) == pytest.approx(net_usd, rel=1e-3)


def test_a_log_of_many_loads_is_planned_between_those_of_a_grid(scenario):
    loads = np.linspace(0.505, 0.595, 60)
    summary, shares = pccopt.plan_voyage(scenario, loads).summary(), best_share(loads, 0.25)
    stored_t = 0.3 * FULL_CO2 * shares @ loads
    assert summary["co2_produced_t"] == pytest.approx(0.3 * FULL_CO2 * loads.sum())
    assert summary["co2_stored_t"] + summary["load_change_loss_t"] == pytest.approx(stored_t, 0.02)
    assert steady_usd(summary) == pytest.approx(-500 * (0.25 - STORING_PRICE) * stored_t, 5e-3)


def least_cost_usd(weights):
    """Of avoiding a quarter with shares in proportion to these weights."""
    seconds, co2 = (np.array([leg[key] for leg in LEGS]) for key in ("hours", "load"))
    seconds, co2 = 3600 * seconds, FULL_CO2 * co2
    stored, fuel = seconds @ (weights * co2), FULL_FUEL * seconds @ weights**2
    factor = np.roots([-CO2_PER_FUEL * fuel, stored, -0.25 * seconds @ co2]).min()
    return FUEL_PRICE * fuel * factor**2 + STORING_PRICE * stored * factor


def test_a_plan_for_a_target_equalises_the_marginal_costs(plan):
    loads = np.array([leg["load"] for leg in LEGS])
    assert steady_usd(plan.summary()) == pytest.approx(least_cost_usd(loads), rel=2e-3)
    assert least_cost_usd(np.sign(loads)) > 1.05 * least_cost_usd(loads)


def test_a_target_out_of_reach_names_the_flowsheets_limit(scenario):
    with pytest.raises(pccopt.InputError, match="active constraint is the upper limit on permeate"):
        pccopt.plan_voyage(scenario.replace(limits={"permeate": (None, 0.3)}), 0.8, avoid=0.3)


@pytest.mark.parametrize(
    ("fuel_per_kg", "limits", "rate"), [(0, Membrane.limits, 2.5), (0.1, {}, 3)]
)
def test_a_plant_with_a_linear_cost_runs_up_to_its_limit(fuel_per_kg, limits, rate):
    linear = with_outputs(extra_fuel_kg_per_s=lambda m, t: fuel_per_kg * m.flow[t])
    linear.limits = limits
    plan = pccopt.plan_voyage(pccopt.Scenario.of(linear), 1.0, hours=1, co2_price_usd_per_t=300)
    assert plan.summary()["co2_stored_t"] == pytest.approx(rate * 3.6, rel=1e-4)
    for by in ("empc", "constant"):
        assert pccopt.sail(plan, by).summary()["co2_stored_t"] == pytest.approx(rate * 3.6, 1e-3)


def test_mpc_meets_the_target_more_cheaply_than_constant_inputs(plan, sailed):
    summaries = [sailed.summary(), pccopt.sail(plan, "constant").summary()]
    for summary in summaries:
        assert summary["avoided_share"] == pytest.approx(0.25, abs=0.003)
        assert (summary["failed_solves"], summary["unmet"]) == (0, [])
    mpc_usd, constant_usd = map(plan.net_cost_at_target, summaries)
    assert mpc_usd == pytest.approx(plan.summary()["net_cost_usd"], rel=0.01)
    assert constant_usd > 1.03 * mpc_usd
    assert not sailed.trajectory["share"][36:48].any()


@pytest.mark.parametrize("by", ["ratio", "waste-heat", "pi"])
def test_a_baseline_that_needs_an_amine_plant_is_refused(plan, by):
    with pytest.raises(pccopt.InputError, match=f"{by} needs .*solvent_flow_kg_per_s.*membrane"):
        pccopt.sail(plan, by)


def test_mpc_without_a_plan_settles_at_the_optimum_from_noisy_readings(scenario):
    model = pccopt.PhysicalModel.exact(scenario)
    controller, estimator = pccopt.EconomicMPC(scenario, model), pccopt.KalmanFilter
    with pytest.raises(pccopt.InputError, match="membrane has no default sensors"):
        estimator(model)
    run = pccopt.closed_loop(
        scenario, controller, load=0.8, hours=3, start_inputs=[0.1],
        estimator=estimator(model, {"permeate": 0.01}),
    )  # fmt: skip
    assert run.trajectory["share"][6] == pytest.approx(best_share(0.8, 0.25), rel=0.01)
    held = pccopt.closed_loop(scenario, pccopt.OpenLoop({"share": 0.5}), load=0.8, hours=3)
    assert held.trajectory["permeate"][-1] == pytest.approx(1.2, rel=1e-4)


def test_a_limit_that_no_operation_meets_is_named(scenario, caplog):
    impossible = scenario.replace(limits={"permeate": (None, 0.1), "share": (0.5, 1)})
    assert pccopt.plan_voyage(impossible, 0.8).summary()["co2_stored_t"] == 0
    assert (
        "stays off, as no operating point was found that satisfies the upper limit on permeate"
        in caplog.text
    )
    with pytest.raises(pccopt.InputError, match="active constraint is the upper limit on permeate"):
        pccopt.plan_voyage(impossible, 0.8, avoid=0.1)


def test_inputs_ramp_down_together_and_a_lower_limit_rests_with_the_plant():
    flowsheet = with_model(lambda m: m.add_component("fan", pyo.Var(m.time)))
    flowsheet.inputs, flowsheet.limits = {"share": (0, 1), "fan": (2, 2)}, {"permeate": (0.05, 3)}
    prices = {"co2_price_usd_per_kg": 0.25}
    scenario = pccopt.Scenario.of(flowsheet, economics=prices, limits={"fan_move": 0.5})
    plan = pccopt.plan_voyage(scenario, np.repeat([0.8, 0], [12, 24]))
    run = pccopt.sail(plan, "constant")
    share, fan = (run.trajectory[name][9:24:3] for name in ("share", "fan"))
    assert fan == pytest.approx([2, 1.5, 1, 0.5, 0]) and share == pytest.approx(share[0] * fan / 2)
    assert run.trajectory["shortfall_permeate"][-1] > 0.04
    assert run.unmet and all("to 1.75 h" in text for text in run.unmet)


def test_mpc_warns_if_it_crosses_a_states_own_bound():
    bounded = pccopt.Scenario.of(with_model(lambda m: m.flow.setub(0.3)))
    with pytest.warns(pccopt.RangeWarning, match="takes flow beyond"):
        pccopt.sail(pccopt.plan_voyage(bounded, 0.8, hours=0.25, co2_price_usd_per_t=250))


class Interrupted:
    def __init__(self, at=None):
        self.at = at

    def solve(self, problem):
        if problem.sample == self.at:
            raise KeyboardInterrupt
        return pccopt.Sqp().solve(problem)


def test_a_run_resumes_and_opens_without_the_flowsheets_code(scenario, tmp_path):
    plan = pccopt.plan_voyage(scenario, np.repeat([0.8, 0.5], 9))
    with pytest.raises(KeyboardInterrupt):
        pccopt.sail(plan, solver=Interrupted(9), out=tmp_path / "run")
    resumed = pccopt.sail(plan, solver=Interrupted(), out=tmp_path / "run", resume=True)
    for name, column in pccopt.sail(plan, solver=Interrupted()).trajectory.items():
        assert resumed.trajectory[name] == pytest.approx(column, rel=1e-6, abs=1e-8), name

    stored = pccopt.Run.load(tmp_path / "run")
    assert stored.summary() == resumed.summary()
    assert "Membrane" not in json.dumps(stored.scenario.model_dump())
    pccopt.write_report({"stored": stored}, tmp_path / "run.html")
    assert "membrane" in (tmp_path / "run.html").read_text()
    with pytest.raises(pccopt.InputError, match="holds no equations"):
        pccopt.steady_state(stored.scenario, 0.5)
    keys = stored.scenario.model_dump()
    assert pccopt.Scenario.of(Membrane(), **keys).model_dump() == scenario.model_dump()
    with pytest.raises(pccopt.InputError, match="another flowsheet"):
        pccopt.Scenario.of(changed(name="other"), **keys)


def test_a_scenario_can_be_sent_to_another_process(scenario):
    sent = pickle.loads(pickle.dumps(scenario))
    assert pccopt.steady_state(sent, 0.8, [0.5]).values["permeate"] == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("flowsheet", "message"),
    [
        (Membrane, "an instance of a subclass"),
        (pccopt.Flowsheet(), "name is missing"),
        (changed(inputs=None), "inputs is missing"),
        (changed(inputs={"share": (-1, 1)}), r"inputs\.share"),
        (changed(inputs={"share": (1, 0)}), "share: the lower limit"),
        (changed(inputs={"shar": (0, 1)}), "lacks shar; did you mean 'share'"),
        (changed(limits={"pressure": (None, 1)}), "lacks the output pressure"),
        (changed(limits={"tank_t": (None, 1)}), "cannot call an input or a limit tank_t"),
        (changed(build=pccopt.Flowsheet.build), "lacks the method build"),
        (changed(build=lambda self: None), "must be a Pyomo model"),
        (changed(outputs=pccopt.Flowsheet.outputs), "lacks the method outputs"),
        (with_outputs(co2_stored_kg_per_s=None), "lacks the output co2_stored_kg_per_s"),
        (with_outputs(permeate=lambda m, t: m.flow), "output permeate must be"),
        (with_outputs(cost_usd_per_s=lambda m, t: 1), "output cost_usd_per_s, as the ship"),
        (with_outputs(co2_produced_kg_per_s=lambda m, t: m.flow[t]), "but not on flow"),
        (with_outputs(co2_stored_kg_per_s=lambda m, t: 3.6 * m.flow[t]), "must be stored"),
        (with_outputs(co2_released_kg_per_s=lambda m, t: 0.5 * m.flow[t]), "must be stored"),
        (with_outputs(extra_fuel_kg_per_s=lambda m, t: -m.share[t]), "fuel_kg_per_s = -0.5"),
        (with_model(add_totaliser), "the state total only accumulates"),
        (with_model(add_constant_sea), "sea_temperature with mutable=True"),
        (with_model(lambda m: m.add_component("tank", pyo.Block())), "component tank"),
        (with_model(add_inequality), "cannot enforce cap; make it an output"),
        (with_model(lambda m: m.share.setub(0.5)), "bounds of share"),
        (with_model(lambda m: setattr(m, "time_units", pyo.units.hour)), "in seconds"),
    ],
)
def test_what_a_flowsheet_lacks_is_named(flowsheet, message):
    with pytest.raises(pccopt.InputError, match=message):
        pccopt.Scenario.of(flowsheet)


def test_keys_are_checked_and_a_plant_that_never_stops_is_not_planned(scenario):
    for keys, message in (
        ({"plant": {"ful_fuel": 1}}, "did you mean 'full_fuel'"),
        ({"plant": {"full_fuel": -1}}, r"plant\.full_fuel"),
        ({"limits": {"permeate": (0.1, 2)}}, r"limits\.permeate"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            scenario.replace(**keys)
    idling = with_outputs(extra_fuel_kg_per_s=lambda m, t: 0.01 + m.share[t] ** 2)
    with pytest.raises(pccopt.InputError, match=r"extra_fuel_kg_per_s is 0\.01, not zero"):
        pccopt.plan_voyage(pccopt.Scenario.of(idling), 0.5)


def test_the_example_conserves_carbon_and_keeps_its_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "lumped amine" in (tmp_path / "own_flowsheet.html").read_text()
    for run in found["runs"].values():
        summary, table = run.summary(), run.trajectory
        assert summary["avoided_share"] == pytest.approx(0.3, abs=0.003)
        assert summary["failed_solves"] == 0 and table["regenerator_K"].max() < 393.5
        # From the port call on, what was absorbed is in the tank or in the solvent.
        absorbed = (table["co2_produced_kg_per_s"] - table["co2_released_kg_per_s"])[119:]
        solvent_t = (table["co2_in_solvent_kg"][-1] - table["co2_in_solvent_kg"][119]) / 1000
        assert table["tank_t"][-1] + solvent_t == pytest.approx(0.3 * absorbed.sum(), rel=0.01)
