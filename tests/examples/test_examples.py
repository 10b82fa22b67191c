import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import examples
from pccopt.examples import chain_of_masses, hybrid_fermenter, klatt_engell
from tests.examples.reference import reference_objective

LARGE = ("distillation", "paper", "vessel")
TREES = ("klatt-engell-robust", "polymerisation-robust")


def each_example(names=None, **marks):
    marks = dict.fromkeys(LARGE, pytest.mark.slow) | marks
    cases = [pytest.param(name, marks=marks.get(name, ())) for name in names or examples.names()]
    return pytest.mark.parametrize("name", cases)


@each_example(paper=pytest.mark.study, **dict.fromkeys(TREES, pytest.mark.slow))
def test_ipopt_reproduces_the_reference(name):
    example = examples.load(name)
    assert reference_objective(name) == pytest.approx(example.reference_objective, rel=1e-6)


@each_example()
def test_sqp_reaches_the_reference(name):
    example = examples.load(name)
    problem = example.problem()
    plan = pccopt.Sqp(fallback=False).solve(problem)
    assert plan.status == "solved" and not problem.warm and problem.breach(plan) is None
    assert problem.score_of(plan).objective == pytest.approx(example.reference_objective, rel=1e-5)


def test_a_reference_agrees_with_the_discretisation_of_pyomo_dae():
    """The collocation of `optimum` shares the translation of the model. This does not."""
    m, flow_before, heat_before = klatt_engell.model(), 5.0, 0.0
    m.time.clear()
    m.time.update([0, 0.1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=40, ncp=2)
    times, total = list(m.time), 0
    for state in (m.a, m.b, m.reactor, m.jacket):
        state[0].fix()
    m.flow[0].fix(flow_before)
    m.heat[0].fix(heat_before)
    m.held = pyo.ConstraintList()
    for end in range(4, 81, 4):
        t, before = times[end], times[end - 4]
        for within in times[end - 3 : end]:
            m.held.add(m.flow[within] == m.flow[t])
            m.held.add(m.heat[within] == m.heat[t])
        total += (m.b[t] - 0.6) ** 2 + 0.1 * ((m.flow[t] - m.flow[before]) / 100) ** 2
        total += 1e-3 * ((m.heat[t] - m.heat[before]) / 2000) ** 2
    m.objective = pyo.Objective(expr=1e4 * total)
    pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(m))
    assert max(m.reactor[t].value for t in times) < 140
    reference = examples.load("klatt-engell").reference_objective
    assert pyo.value(total) / 20 == pytest.approx(reference, rel=1e-4)


@each_example(**{"polymerisation-robust": pytest.mark.slow})
def test_instances_are_varied_and_feasible(name):
    instances = examples.load(name).instances(4)
    assert len({pair.warm.start.tobytes() for pair in instances}) == 4
    for cold, warm in instances:
        assert warm.warm or name == "vessel"  # whose guess is new when the plant starts or stops
        assert not cold.warm and cold.expected_states is None
        assert np.array_equal(cold.start, warm.start)
        # IPOPT takes seconds on a tree.
        plan = (pccopt.Sqp if name in TREES else pccopt.Ipopt)(fallback=False).solve(warm)
        assert plan.status == "solved" and warm.breach(plan) is None


def test_instances_depend_on_the_seed_alone_and_may_outnumber_one_loop():
    example = examples.load("fed-batch")
    first, again, other = (
        np.array([pair.warm.start for pair in example.instances(9, seed)]) for seed in (0, 0, 1)
    )
    assert len(np.unique(first, axis=0)) == 9
    assert np.array_equal(first, again) and not np.isin(first, other).any()


def test_a_longer_forecast_continues_a_shorter_one():
    example = examples.load("quadruple-tank")
    rows = example.forecast(50)
    assert np.array_equal(rows[:25], example.forecast(25)) and len(np.unique(rows[:, 0])) == 5
    assert examples.load("fed-batch").forecast(3).shape == (3, 0)


def test_options_change_the_problem_and_void_the_reference():
    chain = examples.load("chain-of-masses", masses=3, moves=4, hold=2)
    problem = chain.problem()
    assert (len(chain.start), len(problem.guess), len(problem.move_of)) == (9, 4, 8)
    assert chain.reference_objective is None and chain.controller(moves=6).moves == 6
    assert examples.load("van-der-pol", moves=20, hold=1).reference_objective is not None
    assert examples.load("van-der-pol", hold=(1, 2, 4)).controller().holds == (1, 2, 4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("klat-engell", {}, "did you mean 'klatt-engell'"),
        ("van-der-pol", {"masses": 4}, "no option 'masses'"),
        ("van-der-pol", {"moves": 0}, "moves"),
        ("van-der-pol", {"hold": [1, 0]}, "hold"),
        ("gas-phase-reactor", {"moves": 5}, "no option 'moves'"),
        ("chain-of-masses", {"masses": 2}, "masses"),
        ("distillation", {"stages": 7.5}, "stages"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(pccopt.InputError, match=message):
        examples.load(name, **options)


def test_the_pendulum_swings_up():
    example = examples.load("cart-pendulum")
    history = pccopt.control_loop(example.controller(), 50, 0.0, start=example.start)
    assert history["angle"][0] == pytest.approx(np.pi) and abs(history["angle"][-1]) < 0.02


def test_the_chain_is_built_at_rest():
    m = chain_of_masses.model(6)
    for n in m.free:
        forces = [pyo.value(m.force[n + 1, axis, 0] - m.force[n, axis, 0]) for axis in m.axes]
        assert forces == pytest.approx([0, 0, 0.033 * 9.81], abs=1e-9)


def test_the_network_follows_the_kinetics_that_it_was_fitted_to():
    m = hybrid_fermenter.model()
    for substrate, product in np.random.default_rng(1).uniform([1, 5], [20, 35], (20, 2)):
        m.substrate[0], m.product[0] = substrate, product
        true = 0.48 * (1 - product / 50) * substrate / (1.2 + substrate + substrate**2 / 22)
        assert pyo.value(m.growth[0]) == pytest.approx(true, rel=0.05)


@each_example()
def test_the_table_in_the_docs_is_right(name):
    page = (Path(__file__).parents[2] / "docs" / "gallery" / "suite.md").read_text(encoding="utf-8")
    example = examples.load(name)
    controller = example.controller()
    horizon = f"{controller.moves}" + f" × {controller.hold}" * (controller.hold > 1)
    if len(set(controller.holds)) > 1:
        horizon = f"{controller.moves} in {controller.horizon_samples}"
    sizes = f"{len(example.start)} | {len(example.first_inputs)} | {horizon}"
    row = re.search(rf"^\| \[`{name}`\]\(\S+\) \| (.*)", page, re.MULTILINE)[1]
    assert row.startswith(f"{example.kind} | {sizes} |")
    assert ("*" in row) == ("from memory" in example.source)


def test_the_examples_are_imported_on_first_use():
    code = (
        "import sys, pccopt; assert 'pccopt.examples' not in sys.modules; "
        "print(pccopt.examples.names()[0])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "van-der-pol\n"
