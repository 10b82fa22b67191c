"""The general controller, against closed forms, other formulations and other solvers."""

import csv
import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from pccopt import Limit
from studies import plants
from studies.experiments import reactor, systems
from studies.experiments.choices import solver_named
from studies.experiments.slsqp import Slsqp

GRADIENT_SOLVERS = ("ipopt", "ipopt-multiple", "ipopt-full", "sqp")
SOLVERS = (*GRADIENT_SOLVERS, "ce", "ce-paper")


def tank():
    """x' = u - x, with a set-point and a price that vary."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.time, initialize=0), pyo.Var(m.time, bounds=(-2, 2))
    m.target, m.price = pyo.Var(m.time), pyo.Param(m.time, default=0, mutable=True)
    m.weight, m.dx = pyo.Param(initialize=1.0, mutable=True), DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t])
    m.cost = pyo.Expression(
        m.time, rule=lambda m, t: m.weight * (m.x[t] - m.target[t]) ** 2 + m.price[t] * m.u[t]
    )
    return m


def system_of(m):
    return pccopt.System(
        m, m.time, inputs=[m.u], disturbances=[m.target, m.price], sample=0.5, points=3
    )


@pytest.fixture(scope="module")
def m():
    return tank()


@pytest.fixture(scope="module")
def system(m):
    return system_of(m)


def levels(moves, hold=1):
    x, path = 0.0, []
    for u in np.repeat(moves, hold):
        path.append(x := u + (x - u) * np.exp(-0.5))
    return np.array(path)


@pytest.mark.parametrize("name", [*SOLVERS, "own"])
def test_every_solver_finds_the_optimum_written_by_hand(m, system, name):
    targets, prices = np.array([0.2, 0.5, 1, 1, 0.3, 0.3]), np.array([0.1, 0.1, 0, 0, 0.2, 0.2])

    def objective(u):
        x = levels(u, 2)
        stages = (x - targets) ** 2 + prices * u.repeat(2) + 0.3 * np.maximum(0.25 - x, 0)
        return stages.sum() + 2 * x[-1] ** 2 + 0.05 * (np.diff(u, prepend=0.1) ** 2).sum()

    def room(u):
        return np.append(0.7 - levels(u, 2), 0.6 - np.abs(np.diff(u, prepend=0.1)))

    best = scipy.optimize.minimize(
        objective, [0.5, 0.6, 0.3], constraints={"type": "ineq", "fun": room}, tol=1e-12
    )
    controller = pccopt.Controller(
        system, cost=m.cost, terminal_cost=lambda m, t: 2 * m.x[t] ** 2,
        limits=[Limit(m.x, upper=0.7), Limit("x", lower=0.25, penalty=0.3)],
        move_penalties={m.u: 0.05}, largest_moves={"u": 0.6}, moves=3, hold=2,
        solver=Slsqp() if name == "own" else solver_named(name),
    )  # fmt: skip
    controller.reset([0.1])
    forecast = {"target": targets, "price": prices}
    problem, moves = (
        controller.problem([0], forecast),
        controller.step([0], forecast).plan.moves.ravel(),
    )
    assert 6 * problem.evaluate(moves[:, None]).objective == pytest.approx(
        objective(moves), rel=1e-5
    )
    assert room(moves).min() > -1e-5 and room(best.x).min() < 1e-6
    assert objective(moves) == pytest.approx(best.fun, rel=0.05 if name.startswith("ce") else 1e-5)


@pytest.mark.parametrize("lifted", [False, True])
def test_the_nlps_derivatives_match_finite_differences(lifted):
    m = plants.klatt_engell()
    system = pccopt.System(m, m.time, inputs=[m.flow, m.heat], sample=0.005)
    controller = pccopt.Controller(
        system,
        cost=lambda t: m.cost[t] - 1e-3 * m.flow[t] * m.b[t],
        terminal_cost=m.k1,
        limits=[
            Limit(m.dreactor, upper=50, penalty=1),
            Limit(m.jacket, lower=lambda t: m.reactor[t] - 9),
        ],
        move_penalties=[1e-4, 1e-8],
        largest_moves={"flow": 9},
        moves=3,
        hold=2,
        price_final_state=True,
    )
    controller.reset([20, -2000])
    states = np.tile(system.start, (3, 1)) if lifted else None
    nlp = dataclasses.replace(controller.problem(system.start), guess_states=states).nlp()
    random = np.random.default_rng(0)
    x, duals = nlp.start(nlp.problem.guess), random.normal(size=len(nlp.constraint_lower))
    direction = random.normal(size=len(x)) * (nlp.upper > nlp.lower)

    def slopes(x):
        jacobian = np.zeros((len(duals), len(x)))
        jacobian[nlp.jacobian_pattern] = nlp.jacobian(x)
        return jacobian

    def difference(function):
        found = (function(x + 1e-5 * direction) - function(x - 1e-5 * direction)) / 2e-5
        return pytest.approx(found, rel=1e-4, abs=1e-5 * np.abs(found).max())

    hessian = np.zeros((len(x), len(x)))
    hessian[nlp.hessian_pattern] = hessian[nlp.hessian_pattern[::-1]] = nlp.hessian(x, duals, 0.7)
    assert nlp.gradient(x) @ direction == difference(nlp.objective)
    assert slopes(x) @ direction == difference(nlp.constraints)
    assert hessian @ direction == difference(lambda x: 0.7 * nlp.gradient(x) + duals @ slopes(x))


class Idle:
    def solve(self, problem):
        return pccopt.Plan(problem.upper)


@pytest.mark.parametrize("name", [*SOLVERS, "own"])
def test_an_infeasible_limit_is_reported_with_name_time_and_amount(m, system, name):
    solver = Idle() if name == "own" else solver_named(name)
    controller = pccopt.Controller(
        system, cost=m.cost, limits=[Limit(m.x, lower=1)], moves=3, solver=solver
    )
    with pytest.raises(
        pccopt.SolveError, match=r"x >= 1 is not met from time 2.5:.* by 0.213\d at time 2.5"
    ):
        controller.step([0], [0, 0], sample=4)  # the most input reaches 2 (1 - exp(-0.5))


def test_a_hard_limit_holds_however_much_the_cost_wants(m, system):
    """The cost hardly moves at the start, so the first price of the limit is far too low."""
    controller = pccopt.Controller(
        system, cost=lambda t: -pyo.exp(9 * m.x[t]), limits=[Limit(m.x, upper=1.2)], moves=4
    )
    assert levels(controller.step([0], [0, 0]).plan.moves.ravel())[1:] == pytest.approx(
        1.2, abs=1e-5
    )


def test_the_models_own_inequalities_parameters_and_bounds():
    m = tank()
    m.most = pyo.Param(initialize=0.4, mutable=True)
    m.cap = pyo.Constraint(m.time, rule=lambda m, t: m.x[t] <= m.most)
    m.x.setlb(-0.2)
    controller = pccopt.Controller(system_of(m), cost=m.cost, moves=2)
    for m.most.value in (0.4, 0.6):
        assert levels(controller.step([0], [1, 0]).inputs) == pytest.approx(m.most.value, abs=1e-5)
    with pytest.warns(pccopt.RangeWarning, match="x beyond"):
        controller.step([0], [-1, 0])


def test_inputs_without_bounds():
    m = tank()
    m.u.setlb(None), m.u.setub(None)
    system = system_of(m)
    assert levels(
        pccopt.Controller(system, cost=m.cost, moves=2).step([0], [9, 0]).inputs
    ) == pytest.approx(9, rel=1e-5)
    with pytest.raises(pccopt.InputError, match="give u a lower and an upper"):
        pccopt.Controller(system, cost=m.cost, solver=pccopt.CrossEntropy()).step([0], [9, 0])


def test_bad_options_are_named(m, system):
    m.spare = pyo.Var(m.time)
    for options, message in (
        ({"cost": m.spare}, "uses spare, which no equation determines"),
        ({"cost": "cots"}, "did you mean 'cost'"),
        ({"cost": m.x[0] + m.x[1]}, "another time"),
        ({"cost": lambda t: t * m.x[t]}, "depends on time itself"),
        ({"limits": [m.x[0] <= 1]}, "must be a pccopt.Limit"),
        ({"move_penalties": {"x": 1}}, "x is no input"),
        ({"largest_moves": [1, 2]}, "one for each of u"),
        ({"moves": 0}, "1 to 200 moves"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            pccopt.Controller(system, **options)
    for options in ({}, {"lower": 2, "upper": 1}, {"upper": np.nan}, {"upper": 1, "penalty": 0}):
        with pytest.raises(pccopt.InputError, match="the limit on x"):
            Limit(m.x, **options)
    with pytest.raises(pccopt.InputError, match="must hold target, price"):
        pccopt.Controller(system).step([0])


def test_a_priced_final_state_settles_a_short_horizon(m, system):
    """The steady cost (x - 1)^2 + 0.5 x is least at x = 0.75."""
    ends = []
    for priced in (False, True):
        controller = pccopt.Controller(system, cost=m.cost, moves=1, price_final_state=priced)
        ends.append(pccopt.control_loop(controller, 12, [1, 0.5])["x"][-1])
    best = controller.steady_optimum([1, 0.5])
    assert ends[0] < 0.5 and [ends[1], *best.inputs, best.cost] == pytest.approx(
        [0.75, 0.75, 0.4375], abs=1e-4
    )


def test_an_export_has_the_same_optimum(m, system, tmp_path, pounce):
    problem = pccopt.Controller(
        system, cost=m.cost, limits=[Limit(m.x, upper=0.6)], moves=3
    ).problem([0], [1, 0.1])
    problem.write_nl(tmp_path / "tank.nl")
    values = dict(
        zip(
            (tmp_path / "tank.col").read_text().split(),
            pounce(tmp_path / "tank.nl").primals,
            strict=True,
        )
    )
    moves = [values[f"move[{j},0]"] for j in range(3)]
    assert levels(moves) == pytest.approx(0.6, abs=1e-5) and not any(
        "slack" in name for name in values
    )


def test_the_loop_its_table_its_figure_and_the_benchmark(m, system, tmp_path, caplog):
    limits = [Limit(m.x, upper=0.8, name="=level")]
    controller = pccopt.Controller(system, cost=m.cost, limits=limits, move_penalties=0.01, moves=4)
    history = pccopt.control_loop(controller, 8, {"target": [0.5] * 4 + [1], "price": 0}, record=2)
    assert history["x"][1:] == pytest.approx(levels(history["u"][:-1])) and history.unmet == []
    assert history["x"][[3, 8]] == pytest.approx([0.5, 0.8], abs=0.03)
    assert history["stage_cost"][1:] == pytest.approx(
        (history["x"][1:] - history["target"][:-1]) ** 2
    )
    history.save(tmp_path / "loop.csv")
    with (tmp_path / "loop.csv").open() as file:
        assert [float(row["'=level"]) for row in csv.DictReader(file)] == history["x"].tolist()
    with pytest.raises(pccopt.InputError, match="already exists"):
        history.save(tmp_path / "loop.csv")
    assert len(history.plot(tmp_path / "loop.png").axes) == 6

    records = pccopt.benchmark(
        system, history.instances, {"ipopt": pccopt.Ipopt(), "sqp": pccopt.Sqp(), "idle": Idle()}
    )
    table = {(row["solver"], row["start"]): row for row in records.table()}
    assert table["idle", "warm"]["failures"] == 2 and table["sqp", "cold"]["gap"] < 1e-6

    flooded = pccopt.control_loop(controller, 3, [0.5, 0], start=[9])
    assert flooded.summary()["failed_solves"] >= 1 and "=level <= 0.8 is missed" in flooded.unmet[0]
    assert "last good plan" in caplog.text


def test_the_klatt_engell_reactor_follows_do_mpcs_closed_loop():
    found = reactor.closed_loops(25, True, ["Ipopt()", "do-mpc, small barrier"])
    ours, theirs = (np.array(each["states"]) for each in found.values())
    assert (np.abs(ours - theirs).max(axis=0) < [2e-3, 5e-4, 0.1, 0.1]).all() and np.ptp(
        ours[:, 1]
    ) > 0.2


@pytest.mark.parametrize("name", ["ipopt", "sqp", "ipopt-full"])
def test_an_unstable_steady_state_is_held(name):
    m = plants.exothermic_reactor()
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
    history, m = systems.column(pccopt.Ipopt()), plants.distillation()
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


@pytest.fixture(scope="module")
def reactor_system():
    m = plants.klatt_engell()
    return m, pccopt.System(m, m.time, inputs=[m.flow, m.heat], sample=0.005)


def test_the_filter_is_the_textbook_one_on_a_linear_plant():
    m = tank()
    m.twice = pyo.Var(m.time)
    m.doubled = pyo.Constraint(m.time, rule=lambda m, t: m.twice[t] == 2 * m.x[t])
    estimator = pccopt.KalmanFilter(system_of(m), {m.twice: 0.3}, drift={"x": 0.1}, doubt={"x": 1})
    estimator.reset([0, 0])
    x, variance, kept = 0.0, 1.0, np.exp(-0.5)
    for reading in (1.0, np.nan, 0.4, 2.0):
        x, variance = 1 + (x - 1) * kept, variance * kept**2 + 0.01
        if not np.isnan(reading):
            gain = 2 * variance / (4 * variance + 0.09)
            x, variance = x + gain * (reading - 2 * x), (1 - 2 * gain) * variance
        assert estimator.step([1, 0, 0], [reading]) == pytest.approx([x, 2 * x], rel=1e-5)


def test_the_filter_learns_a_parameter_in_closed_loop(reactor_system):
    m, system = reactor_system
    controller = pccopt.Controller(
        system, cost=m.cost, move_penalties=reactor.MOVE_PENALTIES, moves=10
    )
    estimator = pccopt.KalmanFilter(
        system, {m.b: 0.003, "reactor": 0.05, m.exchanged: 50}, adapt=["feed"]
    )
    history = pccopt.control_loop(
        controller, 60, plant=system.with_parameters(feed=4.4), estimator=estimator
    )
    assert history.solves["estimated_feed"][-1] == pytest.approx(4.4, abs=0.1)
    assert history["b"][-10:] == pytest.approx(0.6, abs=0.01) and controller.model is system


def test_a_fit_finds_a_systems_parameter(reactor_system):
    _, system = reactor_system
    random = np.random.default_rng(0)
    rows = random.uniform([10, -5000], [60, 0], (12, 2)).repeat(5, axis=0)
    states = np.vstack(
        [system.start, system.with_parameters(feed=4.4).simulate(system.start, rows[:-1])]
    )
    data = {"time": 0.005 * np.arange(60), "flow": rows[:, 0], "heat": rows[:, 1]}
    data["k1"] = system.value("k1", states, rows) + random.normal(0, 0.05, 60)
    data["b"] = np.where(np.arange(60) % 3, states[:, 1] + random.normal(0, 0.01, 60), np.nan)
    fit = pccopt.fit_parameters(system, data, ["feed"])
    lowest, highest = fit.intervals["feed"]
    assert abs(fit.values["feed"] - 4.4) < highest - lowest < 0.1
    for change, message in (
        ({"bb": data["b"]}, "did you mean 'b'"),
        ({"time": np.arange(60)}, "advance by"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            pccopt.fit_parameters(system, data | change, ["feed"])
