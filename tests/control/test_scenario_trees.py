"""Scenario trees, unequal holds and constant inputs, against a QP that is written out by hand."""

import copy
import itertools
import pickle
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt
from pccopt import Controller, InputError, Ipopt, Limit, Sqp

GRADIENT_SOLVERS = {
    "riccati": lambda: Sqp(backend="riccati", fallback=False),
    "condensing": lambda: Sqp(backend="condensing", fallback=False),
    "gauss-newton": lambda: Sqp(hessian="gauss-newton", fallback=False),
    "shooting": lambda: Ipopt(fallback=False),
    "multiple": lambda: Ipopt("multiple"),
    "full": lambda: Ipopt("full"),
}
TREE = {"uncertain": {"gain": [0.5, 2.0]}}


def integrator(rate=lambda m, t: m.gain * m.u[t] + m.v[t] + m.d[t]):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.gain, m.target, m.most, m.idle = (
        pyo.Param(initialize=each, mutable=True) for each in (1.0, 1.0, 2.0, 0.0)
    )
    m.x, m.d = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0)
    m.u = pyo.Var(m.t, bounds=(-2, m.most), initialize=0)
    m.v = pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, t))
    m.cost = pyo.Expression(
        m.t, rule=lambda m, t: (m.x[t] - m.target) ** 2 + 0.1 * m.u[t] ** 2 + m.v[t] ** 2
    )
    return pccopt.System(m, m.t, inputs=[m.u, m.v], disturbances=[m.d], sample=1)


@pytest.fixture(scope="module")
def system():
    return integrator()


class Case(NamedTuple):
    values: list  # of the gain, the disturbance, the target and the bound of u
    shares: np.ndarray
    depth: int
    holds: list
    is_constant: bool
    penalty: float
    step: float
    ceiling: float

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        count = int(random.integers(1, 4))
        values = random.uniform([0.5, -0.2, 0.5, 0.3], [1.5, 0.2, 1.5, 2], (count, 4)).tolist()
        holds = random.integers(1, 4, random.integers(2, 5)).tolist()
        depth = 1 if count == 1 else int(random.integers(1, 3))
        shares = random.dirichlet(np.full(count, 3))
        penalty, step = random.choice([0, 0.5]), random.choice([np.inf, 0.3])
        return cls(
            values, shares, depth, holds, seed % 2 == 1, penalty, step, random.uniform(0.7, 1.3)
        )

    def controller(self, system, solver):
        controller = Controller(
            system,
            cost="cost",
            limits=[Limit("x", upper=self.ceiling)],
            uncertain={("gain", "d", "target", "most"): self.values},
            probabilities=self.shares,
            robust_horizon=self.depth,
            hold=self.holds,
            constant_inputs=["v"] * self.is_constant,
            move_penalties={"u": self.penalty},
            largest_moves={"u": self.step},
            solver=solver,
        )
        controller.reset([0.1, 0])
        return controller

    def optimum(self):
        """Each input is named by what is known when it is chosen."""
        paths = [*itertools.product(range(len(self.values)), repeat=self.depth)]
        places = {}
        for path, k in itertools.product(paths, range(len(self.holds))):
            for name in (("u", k, path[:k]), ("v", *(() if self.is_constant else (k, path[:k])))):
                places.setdefault(name, len(places))

        def walk(z):
            total, room = 0.0, []
            for path in paths:
                x, before, share = 0.0, 0.1, self.shares[[*path]].prod()
                for k, hold in enumerate(self.holds):
                    gain, d, target, most = self.values[path[min(k, self.depth - 1)]]
                    u = z[places["u", k, path[:k]]]
                    v = z[places["v", *(() if self.is_constant else (k, path[:k]))]]
                    total += share * self.penalty * (u - before) ** 2
                    step = min(self.step, 9)
                    room += [most - u, u + 2, 1 - v, v + 1, step - u + before, step + u - before]
                    before = u
                    for _ in range(hold):
                        x += gain * u + v + d
                        total += share * ((x - target) ** 2 + 0.1 * u**2 + v**2)
                        room.append(self.ceiling - x)
            return total / sum(self.holds), np.array(room)

        found = scipy.optimize.minimize(
            lambda z: walk(z)[0],
            np.zeros(len(places)),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda z: walk(z)[1]},
            options={"ftol": 1e-12, "maxiter": 500},
        )
        assert found.success
        return found.fun, found.x[:2]


@pytest.mark.parametrize(
    "seed", [*range(1, 4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 16))]
)
def test_every_gradient_solver_finds_the_optimum_of_a_random_tree(system, seed):
    case = Case.drawn(seed)
    objective, first = case.optimum()
    for name, solver in GRADIENT_SOLVERS.items():
        controller = case.controller(system, solver())
        problem, decision = controller.problem([0]), controller.step([0])
        assert decision.inputs == pytest.approx(first, abs=2e-4), name
        assert problem.score_of(decision.plan).objective == pytest.approx(objective, abs=2e-4), name
    moves, states = decision.plan.moves, decision.plan.states
    for score in (problem.simulate(moves, system), problem.simulate(moves, system, states)):
        assert score.objective == pytest.approx(problem.evaluate(moves).objective, abs=1e-4)


@pytest.mark.parametrize("seed", [0, 3])
def test_the_real_time_iteration_solves_a_linear_tree_in_one_step(system, seed):
    case = Case.drawn(seed)
    controller = case.controller(system, None)
    controller.step([-0.1])
    controller.memory["inputs"] = np.array([0.1, 0])
    inputs = controller.prepare_step([-0.05]).feedback([0]).inputs
    assert inputs == pytest.approx(case.optimum()[1], abs=1e-3)


@pytest.mark.parametrize("sampler", [pccopt.CrossEntropy, pccopt.PaperCrossEntropy])
def test_a_sampler_comes_near_the_optimum_of_a_small_tree(system, sampler):
    case = Case.drawn(2)._replace(depth=1, is_constant=True)
    controller = case.controller(system, sampler())
    problem, moves = controller.problem([0]), controller.step([0]).plan.moves
    assert np.ptp(moves[:, 1]) == 0
    assert 1 - 1e-5 <= problem.evaluate(moves).objective / case.optimum()[0] <= 1.2


@pytest.mark.parametrize("by_intervals", [False, True])
def test_the_nlp_has_exact_derivatives(by_intervals):
    bent = integrator(lambda m, t: m.gain * m.u[t] * m.v[t] - m.x[t] ** 3 + m.d[t] + m.u[t])
    problem = (
        Case.drawn(1)._replace(holds=[1, 2, 1], step=0.3).controller(bent, None).problem([0.4])
    )
    if by_intervals:
        problem = problem.with_changes(guess_states=problem.constant_states())
    nlp, random = problem.nlp(), np.random.default_rng(0)
    x = np.clip(nlp.start(problem.guess) + 0.02, nlp.lower, nlp.upper)
    weights, free = random.normal(size=len(nlp.constraint_lower)), nlp.lower < nlp.upper

    def gradient(x):
        terms = nlp.jacobian(x) * weights[nlp.jacobian_pattern[0]]
        return 0.7 * nlp.gradient(x) + np.bincount(nlp.jacobian_pattern[1], terms, len(x))

    hessian = np.zeros((len(x), len(x)))
    hessian[nlp.hessian_pattern] = nlp.hessian(x, weights, 0.7)
    step = 1e-6 * random.normal(size=len(x)) * free
    ends = [0.7 * nlp.objective(x + s) + weights @ nlp.constraints(x + s) for s in (step, -step)]
    assert (ends[0] - ends[1]) / 2 == pytest.approx(gradient(x) @ step, rel=1e-5)
    change = (gradient(x + step) - gradient(x - step)) / 2
    assert (hessian + np.tril(hessian, -1).T) @ step == pytest.approx(change, rel=1e-4, abs=1e-10)


def test_one_value_is_the_nominal_problem(system):
    plain = Controller(system.with_parameters(gain=0.7), cost="cost", moves=5).step([0], [0.1])
    tree = Controller(system, cost="cost", moves=5, uncertain={"gain": [0.7]}).step([0], [0.1])
    assert tree.plan.moves == pytest.approx(plain.plan.moves, abs=1e-7)


def test_several_keys_give_their_product_with_the_product_of_their_probabilities(system):
    shares = pyo.ComponentMap([(system.equations.parsed.catalogue.model.gain, [0.2, 0.8])])
    options = {"uncertain": {"gain": [1, 2], "d": [0, [1, 2], lambda d: 2 * d]}, "moves": 3}
    controller = Controller(system, cost="cost", probabilities=shares, **options)
    problem = controller.problem([0], [[3], [4], [5]])
    assert problem.probabilities == pytest.approx(np.repeat([0.2, 0.8], 3) / 3)
    assert [each.model.parameters["gain"] for each in problem.scenarios] == [1, 1, 1, 2, 2, 2]
    forecasts = [each.forecast.ravel().tolist() for each in problem.scenarios]
    assert forecasts == [[0, 0, 0], [1, 2, 2], [6, 8, 10]] * 2
    assert problem.scenario_values[4] == ({"gain": 1, "d": 1},)


def test_labelled_values_and_probabilities_are_matched_by_name(system):
    pandas = pytest.importorskip("pandas")
    joint = {("gain", "d"): pandas.DataFrame({"d": [0, 0.1], "gain": [1, 3]})}
    problem = Controller(system, cost="cost", uncertain=joint).problem([0])
    assert [each.model.parameters["gain"] for each in problem.scenarios] == [1, 3]
    values, shares = {"low": 1, "high": 3}, pandas.Series({"high": 0.9, "low": 0.1})
    options = {"uncertain": {"gain": pandas.Series(values)}, "probabilities": {"gain": shares}}
    problem = Controller(system, cost="cost", **options).problem([0], [0])
    assert problem.probabilities == pytest.approx([0.1, 0.9])


def test_a_function_follows_the_parameters_present_value(system):
    uncertain = {"gain": [lambda gain: 0.5 * gain, lambda gain: 2 * gain]}
    problem = Controller(system.with_parameters(gain=3), cost="cost", uncertain=uncertain).problem(
        [0], [0]
    )
    assert [each.model.parameters["gain"] for each in problem.scenarios] == [1.5, 6]


@pytest.mark.parametrize("gain", [0.5, 1.3, 2.0])
def test_the_closed_loop_keeps_a_limit_that_nominal_control_breaks(system, gain):
    def highest(**options):
        limits = [Limit("x", upper=0.8, penalty=1e3)]
        controller = Controller(system, cost="cost", limits=limits, moves=5, **options)
        plant = system.with_parameters(gain=gain)
        return pccopt.control_loop(controller, 6, [0], plant=plant)["x"].max()

    assert 0.7 < highest(**TREE) <= 0.8 + 1e-6
    assert (highest() > 0.9) == (gain > 1)


@pytest.mark.parametrize("solver", ["riccati", "shooting", "full"])
def test_an_unstable_plant_is_stabilised_in_every_scenario(solver):
    unstable = integrator(lambda m, t: m.gain * m.x[t] + m.u[t] + m.d[t])
    options = {"uncertain": {"gain": [0.8, 1.2]}, "hold": [1] * 26 + [2, 2]}
    decision = Controller(unstable, cost="cost", solver=GRADIENT_SOLVERS[solver](), **options).step(
        [0.2], [0]
    )
    reference = Controller(unstable, cost="cost", solver=Ipopt("multiple"), **options).step(
        [0.2], [0]
    )
    assert decision.inputs == pytest.approx(reference.inputs, abs=1e-4)
    assert np.abs(decision.plan.states).max() < 5


def test_a_hard_limit_binds_in_an_unlikely_scenario_and_a_failure_names_it(system):
    options = {"cost": "cost", "limits": [Limit("x", upper=0.5)], "moves": 3}
    rare = Controller(system, uncertain={"d": [0, 1]}, probabilities=[1 - 1e-9, 1e-9], **options)
    assert rare.step([0]).inputs.sum() == pytest.approx(-0.5, abs=1e-6)
    with pytest.raises(
        pccopt.SolveError, match=r"scenario 1 \(value 1 of d\), the hard constraint x"
    ):
        Controller(system, uncertain={"d": [0, 4]}, **options).step([0])


def test_a_batch_shrinks_its_tree_and_ends_on_a_terminal_constraint(system):
    limits = [Limit("x", lower=3, at="end")]
    options = {"hold": [1, 2, 3], "robust_horizon": 2, **TREE}
    history = pccopt.control_loop(
        Controller(system, cost="cost", limits=limits, **options),
        5,
        [0],
        plant=system.with_parameters(gain=0.5),
        batch=True,
    )
    assert history["x"][-1] == pytest.approx(3, abs=1e-4)


def test_each_scenario_prices_its_own_final_state():
    lag = integrator(lambda m, t: m.gain * m.u[t] + m.d[t] - 0.2 * m.x[t])
    options = {"cost": "cost", "moves": 2, "price_final_state": True}
    problem = Controller(lag, **TREE, **options).problem([0], [0])
    for gain, scenario in zip((0.5, 2), problem.scenarios, strict=True):
        own = Controller(lag.with_parameters(gain=gain), **options).problem([0], [0])
        assert scenario.costs.final.prices == pytest.approx(own.costs.final.prices)
    plans = [
        GRADIENT_SOLVERS[name]().solve(problem).moves for name in ("riccati", "shooting", "full")
    ]
    assert np.ptp(plans, axis=0).max() < 1e-4


def test_limits_at_the_collocation_points_hold_in_every_scenario():
    swinging = integrator(lambda m, t: m.gain * m.u[t] - 3 * m.x[t] + m.d[t])
    limits = [Limit("dx", upper=0.5, at="points")]
    inputs = [
        Controller(swinging, cost="cost", limits=limits, hold=[1, 2], solver=solver(), **TREE)
        .step([0], [0])
        .inputs
        for solver in GRADIENT_SOLVERS.values()
    ]
    # The rate is highest at the first point, in the scenario of the larger gain.
    assert 0.25 < inputs[0][0] < 0.5
    assert np.ptp(inputs, axis=0).max() < 1e-4


@pytest.mark.parametrize("solver", [Sqp, Ipopt])
@pytest.mark.parametrize("scenario", [0, 1])
def test_a_fallback_follows_the_scenario_that_came_true(system, scenario, solver):
    controller = Controller(system, cost="cost", hold=[1, 2, 1], solver=solver(), **TREE)
    problem, plan = controller.problem([0], [0]), controller.step([0], [0]).plan
    second = problem.scenario_moves(plan.moves)[scenario, 1]
    states = problem.scenario_paths(plan)[scenario].states[:2] + 0.01
    assert [controller.fall_back(state, [0]) for state in states] == pytest.approx(
        np.array([second] * 2)
    )


def test_a_stored_run_resumes_only_with_the_same_tree(system, tmp_path):
    class Interrupted(Controller):
        def step(self, state, forecast, sample, **options):
            if sample == self.stops_at:
                raise KeyboardInterrupt
            return super().step(state, forecast, sample, **options)

    def run(stops_at=None, factor=2, **storage):
        uncertain = {"gain": [0.5, lambda gain: factor * gain]}
        controller = Interrupted(system, cost="cost", hold=[1, 2], uncertain=uncertain)
        controller.stops_at = stops_at
        return pccopt.control_loop(controller, 5, [0.1], **storage)["u"]

    with pytest.raises(KeyboardInterrupt):
        run(3, out=tmp_path)
    with pytest.raises(InputError, match="uncertain"):
        run(factor=3, out=tmp_path, resume=True)
    assert np.array_equal(run(out=tmp_path, resume=True), run())


def test_copies_of_a_controller_and_of_a_problem_solve_alike(system):
    controller = Case.drawn(1).controller(system, None)
    controller.step([0])
    problem = controller.problem([0.2])
    wanted = Sqp().solve(problem).moves
    assert Sqp().solve(pickle.loads(pickle.dumps(problem))).moves == pytest.approx(wanted)
    for other in (copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))):
        assert other.step([0.2]).plan.moves == pytest.approx(wanted)


def test_a_tree_is_exported_whole_or_refused(system, tmp_path):
    problem = Controller(system, cost="cost", moves=3, constant_inputs="v", **TREE).problem(
        [0], [0]
    )
    problem.write_nl(tmp_path / "tree.nl")
    columns = (tmp_path / "tree.col").read_text().split()
    assert sum(name.startswith("move[") for name in columns) == 1 + 2 * 2 + 1
    with pytest.raises(InputError, match="to_casadi cannot state a scenario tree"):
        problem.to_casadi()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"uncertain": {"gian": [1]}}, "'gian' is neither.*gain"),
        ({"uncertain": {"u": [1]}}, "'u' is neither"),
        ({"uncertain": {"idle": [1, 2]}}, "idle is in no equation"),
        ({"uncertain": {"gain": 1.1}}, "must be a list"),
        ({"uncertain": {"gain": []}}, "at least one"),
        ({"uncertain": {"gain": [1, np.nan]}}, "uncertain value of gain"),
        ({"uncertain": {"gain": [[1, 2]]}}, "uncertain value of gain"),
        ({"uncertain": {"d": [[[1], [2]]]}}, "one for each sample"),
        ({"uncertain": {"gain": [1], ("gain", "d"): [(1, 2)]}}, "listed twice"),
        ({"uncertain": {("gain", "d"): [(1,)]}}, "must have 2 entries"),
        ({"uncertain": {("gain", "d"): {"gain": [1], "x": [2]}}}, "for each name"),
        ({"uncertain": ["gain"]}, "a mapping"),
        ({**TREE, "probabilities": [0.5, 0.6]}, "add up to 1"),
        ({**TREE, "probabilities": [1, 0]}, "positive"),
        ({**TREE, "probabilities": {"gain": [1]}}, "must be 2 numbers"),
        ({**TREE, "probabilities": {"d": [0.5, 0.5]}}, "not a key of `uncertain`"),
        ({"probabilities": [1]}, "which is empty"),
        ({"robust_horizon": 2}, "which is empty"),
        ({**TREE, "robust_horizon": 0}, "robust_horizon"),
        ({**TREE, "robust_horizon": 21}, "robust_horizon"),
        ({**TREE, "robust_horizon": 20}, "limit of 1000 scenarios"),
        ({"uncertain": dict.fromkeys(("gain", "d", "target"), range(500))}, "limit is 1000"),
        ({"uncertain": {"gain": range(1000)}, "moves": 100}, "limit is 50000"),
        ({"uncertain": {"gain": range(99)}, "solver": Ipopt("full")}, "at most 1000 samples"),
        ({"hold": [1, 2], "moves": 20}, "lists 2 control intervals"),
        ({"hold": [1, 0]}, "each entry of hold"),
        ({"hold": [1, 1.5]}, "each entry of hold"),
        ({"hold": []}, "1 to 2000 control intervals"),
        ({"hold": [1, 10**6]}, "10000 samples"),
        ({"constant_inputs": ["x"]}, "x is not an input"),
    ],
)
def test_what_cannot_be_posed_is_refused(system, options, words):
    with pytest.raises(InputError, match=words):
        Controller(system, cost="cost", **options)
