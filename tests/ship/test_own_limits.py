"""Users' limits, costs and units on the ship's plant."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc, Port

import pccopt
from pccopt import Limit


def outcome(controller, state, name):
    problem = controller.problem(state, 0.55)
    conditions = problem.conditions(controller.step(state, 0.55).plan.moves)
    return controller.model.value(name, controller.model.rollout(state, conditions), conditions)


@pytest.mark.parametrize(
    "name, side, margin",
    [
        ("lean_loading", "lower", 0.002),
        ("absorber.liquid_temperature.3", "upper", -0.3),
        ("solvent_flow_m3_per_s", "lower", 0.002),
    ],
)
def test_a_limit_on_any_named_quantity(paper, small, state, name, side, margin):
    options = {"moves": 2, "hold": 15}
    bound = outcome(pccopt.EconomicMPC(paper, small, **options), state, name)[-1] + margin
    limited = pccopt.EconomicMPC(
        paper, small, limits=[Limit(name, **{side: bound}, penalty=100)], **options
    )
    assert (outcome(limited, state, name)[-1] - bound) / margin > -0.01
    assert limited.problem(state, 0.55).predict(
        np.tile([0.03, 0.2, 0.03], (2, 1))
    ).outputs.shape == (30, 3)


def test_a_users_cost_and_hard_limit_under_each_formulation(paper, small, state):
    controller = pccopt.EconomicMPC(
        paper, small, moves=2, hold=1,
        cost=lambda q: q["auxiliary_fuel_usd_per_s"] + 100 * (q["reboiler.temperature"] - 391) ** 2,
        limits=[Limit("reboiler_duty_kW", upper=14_100)],
    )  # fmt: skip
    problem = controller.problem(state, 0.55)
    plans = [
        solver.solve(problem).moves
        for solver in (pccopt.Ipopt(), pccopt.Sqp(), pccopt.Ipopt("full"))
    ]
    assert problem.evaluate(plans).objective == pytest.approx(
        problem.evaluate(plans[0]).objective, abs=2e-4
    )
    found = small.quantities(
        small.rollout(state, problem.conditions(plans[0])), problem.conditions(plans[0])
    )
    by_hand = 1.2852 * plans[0][:, 1] + 100 * (found["reboiler_temperature_K"] - 391) ** 2
    assert problem.evaluate(plans[0]).cost == pytest.approx(by_hand.mean())
    assert found["reboiler_duty_kW"].max() == pytest.approx(14_100, abs=0.1)
    with pytest.raises(pccopt.InputError, match="did you mean 'rich_loading'"):
        pccopt.EconomicMPC(paper, small, limits=[Limit("rich_loadng", upper=0.45)])


def test_a_run_reports_a_users_limit_and_resumes_with_it_alone(paper, exact, tmp_path):
    def sail(limits, **options):
        controller = pccopt.EconomicMPC(paper, exact, moves=2, hold=1, limits=limits)
        return pccopt.closed_loop(
            paper, controller, load=0.55, hours=1 / 9, out=tmp_path, **options
        )

    run = sail([Limit("rich_loading", upper=0.2)])
    assert (
        "hard constraint rich_loading <= 0.2 is violated from time 40" in run.solves["message"][0]
    )
    worst = run.trajectory["rich_loading"].max() - 0.2
    assert pccopt.Run.load(tmp_path).summary()["unmet"] == [
        f"the constraint rich_loading <= 0.2 is violated from 0.00 h to 0.11 h, "
        f"by up to {worst:.3g}"
    ]
    sail([Limit("rich_loading", upper=0.2)], resume=True)
    for others in ([], [Limit("rich_loading", upper=0.3)]):
        with pytest.raises(pccopt.InputError, match="cannot be resumed"):
            sail(others, resume=True)


@pytest.mark.parametrize("load", [0.48, 0.55, 0.63])
def test_the_default_controller_stays_at_the_best_steady_state(paper, exact, load):
    best = pccopt.steady_state(paper, load)
    floor, costs = best.values["fuel_floor_usd_per_s"], []
    for priced in (None, False):
        inputs = (
            pccopt.EconomicMPC(paper, exact, price_final_state=priced).step(best.state, load).inputs
        )
        costs.append(pccopt.steady_state(paper, load, inputs).values["cost_usd_per_s"] - floor)
    assert costs[0] < 1.001 * (best.values["cost_usd_per_s"] - floor) < costs[1] / 1.02


def test_the_papers_horizon_and_the_voyages_end_have_no_final_price(paper, exact, state):
    for options, last in (({"moves": 5, "hold": 1}, False), ({"moves": 2, "hold": 5}, True)):
        problem = pccopt.EconomicMPC(paper, exact, **options).problem(state, [0.55] * 5, last=last)
        score = problem.evaluate(problem.guess)
        assert score.objective == score.cost


def test_the_plant_block_as_a_system_is_the_bundled_plant(paper):
    scenario = paper.replace(plant={"layers": 1})
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.plant = p = pccopt.blocks.Plant(m.time, scenario.plant)
    system = pccopt.System(
        p,
        m.time,
        inputs=[p.solvent_flow, p.fuel_flow, p.seawater_flow],
        disturbances=[p.load],
        sample=40,
    )
    bundled, rows = pccopt.Simulator(scenario), [[0.04, 0.3, 0.02, 0.9], [0.02, 0, 0.02, 0]] * 2
    start = system.steady_state([0.03, 0.2, 0.03, 0.55])
    assert system.state_names == bundled.state_names
    assert start == pytest.approx(
        bundled.steady_state([0.03, 0.2, 0.03, 0.55]), rel=1e-6, abs=1e-10
    )
    assert system.simulate(start, rows) == pytest.approx(
        bundled.rollout(start, rows), rel=1e-4, abs=1e-7
    )


@pytest.mark.slow
def test_a_flowsheet_of_our_absorber_and_a_users_cooler(ship):
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.absorber = absorber = pccopt.blocks.Absorber(t, ship.plant.replace(layers=2))
    m.cooler = cooler = pyo.Block()
    cooler.flow, cooler.duty = (
        pyo.Var(t, initialize=750),
        pyo.Var(t, bounds=(0, 3000), initialize=2000),
    )
    cooler.temperature, cooler.pressure = pyo.Var(t, initialize=330), pyo.Var(t, initialize=103e3)
    gas = {"N2": 0.885, "CO2": 0.055, "MEA": 0, "H2O": 0.06}
    cooler.fractions = pyo.Var(t, list(gas), initialize=lambda b, t, name: gas[name])
    cooler.fractions.fix(), cooler.pressure.fix()
    cooler.warming = DerivativeVar(cooler.temperature)

    @cooler.Constraint(t)
    def energy(b, t):
        return 900 * b.warming[t] == 0.03 * b.flow[t] * (423 - b.temperature[t]) - b.duty[t]

    members = {
        "flow_mol": cooler.flow,
        "temperature": cooler.temperature,
        "pressure": cooler.pressure,
    }
    cooler.outlet = Port(initialize=members | {"mole_frac_comp": cooler.fractions})
    m.duct = Arc(source=cooler.outlet, destination=absorber.gas_inlet)
    lean = absorber.liquid_inlet
    for variable in (lean.temperature, lean.pressure, lean.mole_frac_comp):
        variable.fix()
    lean.flow_mol.setlb(500), lean.flow_mol.setub(3000)

    system = pccopt.System(
        m, t, inputs=[cooler.duty, lean.flow_mol], disturbances=[cooler.flow], sample=60, points=1
    )
    start = system.steady_state([2000, 1350, 750])
    controller = pccopt.Controller(
        system,
        cost=lambda t: 1e-3 * cooler.duty[t] + 1e-3 * lean.flow_mol[t],
        limits=[
            Limit(absorber.capture_rate, lower=0.7, penalty=1e3),
            Limit(cooler.temperature, upper=340, penalty=9),
        ],
        moves=4,
        hold=5,
        price_final_state=True,
    )
    history = pccopt.control_loop(controller, 100, 750, start=start)
    assert history.summary()["failed_solves"] == 0 and m.duct.expanded_block is None
    assert history["absorber.capture_rate"][-1] == pytest.approx(0.7, abs=2e-3)
    assert history["cooler.temperature"][-1] == pytest.approx(
        423 - history["cooler.duty"][-1] / 22.5, abs=0.1
    )
