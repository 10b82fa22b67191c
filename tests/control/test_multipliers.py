"""Each multiplier is checked by solving again with a bound moved."""

import dataclasses
import pickle

import numpy as np
import pytest

import pccopt
from pccopt import Limit
from pccopt.examples import unstable_cstr
from tests.small_models import first_order, model_of, system_of, tank, tank_system

STEP = 1e-4
TIGHT = pccopt.Sqp(tolerance=1e-10)
FORECAST = {"target": [1.5, 1.5, 1.5, 1.5, -1.5, -1.5], "price": 0.05}


def summed_cost(problem):
    plan = TIGHT.solve(problem)
    assert plan.status == "solved"
    return problem.score_of(plan).objective * len(problem.move_of)


def derivative(moved, step=STEP):
    """Of the optimal cost of `moved(change)`."""
    return (summed_cost(moved(step)) - summed_cost(moved(-step))) / (2 * step)


def in_entry(problem, field, place):
    """With both the lower and the upper bound moved, as at most one of them is active."""

    def moved(change):
        owner = problem.costs if field == "limits" else problem
        changes = {name: getattr(owner, name).copy() for name in field.split()}
        for values in changes.values():
            values[place] += change
        if field == "limits":
            changes = {"costs": dataclasses.replace(problem.costs, **changes)}
        changed = problem.with_changes(**changes)
        return changed.with_changes(guess=changed.clip(changed.guess))

    return derivative(moved)


@pytest.fixture(scope="module")
def lag():
    m = tank()
    return m, tank_system(m)


def controller(lag, solver=None, highest=0.9, last=0.1, largest=2.3, at="samples", **options):
    m, system = lag
    limits = [Limit(m.x, -0.8, highest, at=at), Limit(m.x, last, last, at="end")]
    options = {"moves": 8, "largest_moves": largest} | options
    made = pccopt.Controller(system, cost=m.cost, limits=limits, solver=solver, **options)
    made.reset([-0.9])
    return made


SOLVERS = [
    pccopt.Sqp(backend="riccati"),
    pccopt.Sqp(backend="condensing"),
    pccopt.Ipopt(),
    pytest.param(pccopt.Ipopt("full"), marks=pytest.mark.slow),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_each_kind_of_constraint_matches_finite_differences(lag, solver):
    mpc = controller(lag, solver)
    problem, found = mpc.problem([0.0], FORECAST), mpc.step([0.0], FORECAST).multipliers
    expected = {
        "x": [in_entry(problem, "limits", (k, slice(2))) for k in range(8)],
        "x at end": in_entry(problem, "limits", (-1, slice(2, 4))),
        "u bounds": [in_entry(problem, "lower upper", k) for k in range(8)],
        "u moves": [in_entry(problem, "largest_moves", k) for k in range(8)],
    }
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, abs=1e-4), name
    assert found["x"].min() < -0.1 and found["x"].max() > 0.1
    assert (found["u moves"] < -0.01).sum() > 1 and found["x at end"] > 0.1


@pytest.mark.parametrize("seed", range(6))
def test_random_problems_in_any_units(seed):
    random = np.random.default_rng(seed)
    size, money = 10.0 ** random.integers(-3, 4, 2)
    m = model_of(lambda m, t: [m.u[t] - m.x[t] - m.x[t] ** 3 / size**2], {"x": 0}, (0, 1.2 * size))
    highest, penalty = size * random.uniform(0.45, 0.6), [None, 0.5 * money / size][seed % 2]
    mpc = pccopt.Controller(
        system_of(m, sample=0.2),
        cost=lambda t: money * (m.x[t] / size - 1) ** 2,
        limits=[Limit(m.x, upper=highest, penalty=penalty)],
        move_penalties=random.uniform(0, 0.1) * money / size**2,
        moves=5,
        hold=int(random.integers(1, 3)),
    )
    problem, found = mpc.problem([0.0]), mpc.step([0.0]).multipliers
    costs = problem.costs

    def limit(change):
        return problem.with_changes(costs=dataclasses.replace(costs, limits=costs.limits + change))

    def bound(change):
        return problem.with_changes(upper=problem.upper + change)

    for name, moved in (("x", limit), ("u", bound)):
        expected = derivative(moved, STEP * size)
        assert expected < 0 and found[name].sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"at": "points"},
        {"hold": [1, 1, 2, 4], "moves": 4, "largest": 1.6},
        {"uncertain": {"weight": [0.5, 2]}, "probabilities": {"weight": [0.2, 0.8]}},
        {"uncertain": {"target": [lambda f: f, lambda f: f / 2]}, "robust_horizon": 2},
    ],
    ids=["points", "holds", "tree", "deep tree"],
)
def test_the_sums_match_finite_differences_with_each_feature(lag, options):
    found = controller(lag, **options).step([0.0], FORECAST).multipliers
    path = "x at points" if "at" in options else "x"
    totals = {
        "highest": np.minimum(found[path], 0).sum(),
        "last": found["x at end"].sum(),
        "largest": found["u moves"].sum(),
    }
    for name, total in totals.items():
        value = ({"highest": 0.9, "last": 0.1, "largest": 2.3} | options)[name]

        def moved(change, name=name, value=value):
            return controller(lag, **options | {name: value + change}).problem([0.0], FORECAST)

        assert total == pytest.approx(derivative(moved), abs=1e-4), name
    assert sum(abs(total) > 0.01 for total in totals.values()) >= 2


def test_scenarios_share_the_multiplier_of_a_common_constraint(lag):
    uncertain = {"uncertain": {"weight": [1, 2]}, "probabilities": {"weight": [0.25, 0.75]}}
    mpc = controller(lag, highest=0.3, robust_horizon=2, **uncertain)
    first = mpc.step([0.0], FORECAST).multipliers["x"][:, 0]
    assert first[1] == pytest.approx(3 * first[0]) and first[3] == pytest.approx(3 * first[2])
    assert first.sum() < -0.1


def test_a_constant_input_has_one_multiplier():
    m = first_order(bounds=(0, 0.5))
    system = system_of(m, sample=0.5, points=3)
    options = {"cost": lambda t: -m.x[t], "moves": 3, "constant_inputs": [m.u]}
    found = pccopt.Controller(system, **options).step([0.0]).multipliers
    gain = (1 - np.exp(-0.5 * np.arange(1, 4))).sum()
    assert list(found) == ["u bounds"] and found[m.u] == pytest.approx([-gain, 0, 0], rel=1e-5)


@pytest.mark.slow
def test_an_unstable_plant_over_a_long_horizon():
    example = unstable_cstr.example()

    def posed(highest):
        return example.controller(limits=[Limit("temperature", upper=highest)], moves=100)

    decision = posed(349).step(example.start, [350])
    assert decision.plan.states is not None
    expected = derivative(lambda change: posed(349 + change).problem(example.start, [350]), 1e-3)
    assert decision.multipliers["temperature"].sum() == pytest.approx(expected, rel=1e-4)


def test_dead_time_moves_the_multipliers_to_later_samples():
    m = first_order()
    options = {"cost": lambda t: (m.x[t] - 2) ** 2, "limits": [Limit(m.x, upper=0.3)]}
    plain = pccopt.Controller(system_of(m), moves=4, **options).step([0.0])
    delayed = system_of(m, delays={"u": 0.2})
    later = pccopt.Controller(delayed, moves=6, **options).step(delayed.start)
    assert later.prediction["x"] == pytest.approx([0, 0, *plain.prediction["x"]], abs=1e-6)
    assert later.multipliers["x"] == pytest.approx([0, 0, -3.4, -3.4, -3.4, -3.4], abs=1e-5)


def test_a_horizon_too_long_to_condense():
    m = first_order()
    options = {"cost": lambda t: (m.x[t] - 2) ** 2, "limits": [Limit(m.x, upper=1)], "hold": 20}
    found = pccopt.Controller(system_of(m), moves=500, **options).step([1.0]).multipliers
    assert found["x"].sum() == pytest.approx(-2 * 10_000, rel=1e-3)


def test_a_limit_that_no_input_can_affect_has_no_multiplier():
    m = model_of(lambda m, t: [m.u[t] - m.x[t], 0 * m.u[t]], {"x": 0, "y": 1}, (0, 2))
    options = {"cost": lambda t: (m.x[t] - 1) ** 2, "limits": [Limit(m.y, upper=1)], "moves": 4}
    decision = pccopt.Controller(system_of(m), **options).step({"x": 0, "y": 1 + 1e-6})
    assert not decision.multipliers[m.y].any()


@pytest.mark.slow
def test_the_ships_bounds_are_priced_in_its_own_cost(paper, exact, state):
    mpc = pccopt.EconomicMPC(paper, exact, moves=3, hold=4, price_final_state=False)
    problem, found = mpc.problem(state, 0.55), mpc.step(state, 0.55).multipliers
    fuel = np.array([0, 1, 0])
    expected = derivative(lambda change: problem.with_changes(lower=problem.lower + change * fuel))
    assert expected > 0.1 and found["fuel_flow"].sum() == pytest.approx(expected, rel=1e-3)


def test_a_plan_that_is_not_optimal_is_refused(lag):
    class Holds:
        def solve(self, problem):
            return pccopt.Plan(problem.guess)

    m, system = lag
    decision = pccopt.Controller(system, cost=m.cost, solver=Holds()).step([0.0], FORECAST)
    with pytest.raises(pccopt.SolveError, match="not a KKT point"):
        decision.multipliers  # noqa: B018


def test_it_is_a_mapping_that_pickles_once_read(lag):
    decision = controller(lag).step([0.0], FORECAST)
    with pytest.raises(pccopt.InputError, match="only if they were read before"):
        pickle.loads(pickle.dumps(decision)).multipliers  # noqa: B018
    found = decision.multipliers
    assert lag[0].x in found and "price" not in found and found.get("price") is None
    with pytest.raises(pccopt.InputError, match="did you mean 'u moves'"):
        found["u move"]
    assert np.array_equal(pickle.loads(pickle.dumps(decision)).multipliers["u"], found[lag[0].u])
