"""The controller on plants that we did not shape."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize

import pccopt
from pccopt.examples import distillation, unstable_cstr
from studies import plants
from studies.experiments import reactor, systems, varied
from studies.experiments.choices import solver_named


def test_the_klatt_engell_reactor_follows_do_mpcs_closed_loop():
    found = reactor.closed_loops(25, True, ["Ipopt()", "do-mpc, small barrier"])
    ours, theirs = (np.array(each["states"]) for each in found.values())
    assert (np.abs(ours - theirs).max(axis=0) < [2e-3, 5e-4, 0.1, 0.1]).all() and np.ptp(
        ours[:, 1]
    ) > 0.2


@pytest.mark.parametrize("name", ["ipopt", "sqp", "ipopt-full"])
def test_an_unstable_steady_state_is_held(name):
    m = unstable_cstr.model()
    system = pccopt.System(
        m, m.time, inputs=[m.coolant], disturbances=[m.feed_temperature], sample=0.1
    )
    assert abs(system.simulate(system.start, [[300, 350]] * 40)[-1, 1] - 350) > 20
    controller = pccopt.Controller(system, cost=m.cost, moves=60, solver=solver_named(name))
    history = pccopt.control_loop(controller, 15, 350)
    assert history.summary()["failed_solves"] == 0 and history["temperature"][1:] == pytest.approx(
        350, abs=0.01
    )


def test_the_reactor_is_taken_from_its_cold_state_to_the_unstable_one():
    history = systems.exothermic(pccopt.Ipopt())
    assert history.summary()["failed_solves"] == 0 and history["temperature"][0] < 325
    assert history["temperature"][[39, -1]] == pytest.approx(350, abs=0.05)


@pytest.mark.parametrize("seed", [1, 4, 12])
def test_single_shooting_gives_way_where_its_trials_run_away(seed):
    controller, state, forecast = varied.CASES["exothermic reactor"](np.random.default_rng(seed))
    problem = controller.problem(state, forecast)
    plan, direct = (pccopt.Ipopt(each).solve(problem) for each in ("shooting", "multiple"))
    assert plan.status == "solved" and plan.iterations < 3 * direct.iterations
    assert plan.moves == pytest.approx(direct.moves, abs=0.01)


def test_the_fed_batch_grows_as_fast_as_its_kinetics_allow():
    history = systems.fed_batch(pccopt.Ipopt())
    volume, substrate, cells = (
        history[n] for n in ("volume", "concentration.substrate", "concentration.cells")
    )
    # Growth peaks at 1/3 an hour, at 2 g/l. What was fed is left, or made half its mass in cells.
    assert substrate[:-1] == pytest.approx(2, rel=0.05) and volume.max() <= 2.6
    assert volume[-1] * cells[-1] == pytest.approx(2 * np.exp(8 / 3), rel=1e-3)
    assert volume * (substrate + 2 * cells) == pytest.approx(8 + 100 * (volume - 2))
    assert history.summary()["failed_solves"] == 0


def test_the_column_settles_at_the_least_reflux_that_meets_its_purity():
    history, m = systems.column(pccopt.Ipopt()), distillation.model()
    system = pccopt.System(
        m, m.time, inputs=[m.reflux_ratio], disturbances=[m.feed_fraction], sample=2
    )
    least = scipy.optimize.brentq(
        lambda r: system.steady_state([r, 0.55])[system.index("x.1")] - 0.93, 1, 6
    )
    assert history["reflux_ratio"][-1] == pytest.approx(least, rel=0.01) and history.unmet == []
    assert len(system.state_names) - len(system.differential_names) == 66


@pytest.mark.parametrize("discretised", [False, True])
def test_an_idaes_unit_settles_where_its_kinetics_say(discretised):
    m = plants.idaes_reactor()
    if discretised:
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
        inlet = m.fs.tank.inlet
        for variable in (
            m.fs.tank.volume,
            inlet.flow_vol,
            inlet.temperature,
            inlet.pressure,
            inlet.conc_mol_comp,
        ):
            for index, entry in variable.items():
                entry.fix(variable[(0, *index[1:]) if isinstance(index, tuple) else 0].value)
        for state in m.fs.tank.control_volume.properties_out.values():
            state.conc_water_eqn.deactivate()
    system = pccopt.System(m, m.fs.time, inputs=[m.fs.tank.heat_duty], sample=10)
    end, outlet = system.simulate(system.start, [[3e4]] * 100)[-1], m.fs.tank.outlet
    hot, ester = (
        system.value(each, end, [3e4])
        for each in (outlet.temperature, outlet.conc_mol_comp[:, "EthylAcetate"])
    )
    assert 50 * 3.132e6 * np.exp(-43000 / (8.314462 * hot)) * ester**2 == pytest.approx(
        100 - ester, rel=1e-4
    )
    assert 1e-3 * 55388 * 75.327 * (hot - 303.15) == pytest.approx(
        3e4 + 49 * (100 - ester), rel=1e-4
    )


def test_an_idaes_unit_under_control():
    history = systems.idaes(pccopt.Ipopt())
    assert history.summary()["failed_solves"] == 0 and history["temperature"][-1] == pytest.approx(
        320, abs=0.01
    )
