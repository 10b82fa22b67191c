"""`run_suite`: bad solvers, the scoring of plans, the table and the figures."""

import dataclasses
import sys
import threading

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import Plan, Records, Sqp
from pccopt.examples import Example, load, run_suite, suite


class Solver:
    def __init__(self, solve):
        self.solve = solve


@pytest.fixture(scope="module")
def example():
    return dataclasses.replace(load("van-der-pol"), _decisions=2)


def run(example, **solvers):
    return run_suite(solvers, [example], instances=1)


def with_wrong_states(problem):
    return Plan(problem.guess, states=np.zeros((len(problem.guess), len(problem.start))))


@pytest.mark.parametrize(
    ("solve", "reason"),
    [
        (lambda p: {}["key"], "KeyError: 'key'"),
        (lambda p: sys.exit(3), "SystemExit: 3"),
        (lambda p: p.evaluate([1.0]), "must have the shape"),
        (lambda p: None, "a pccopt.Plan"),
        (lambda p: Plan("moves"), "a plan's moves"),
        (lambda p: Plan(p.guess[None]), "its inputs have the shape"),
        (lambda p: Plan(p.guess * np.nan), "not finite"),
        (lambda p: Plan(p.upper + 1), "violate their bounds"),
        (lambda p: Plan(p.guess, "failed", 2, "lost"), "'failed': lost"),
        (lambda p: Plan(p.guess, iterations="many"), "iterations"),
        (lambda p: Plan(p.guess, phases_s={"qp": np.nan}), "phases_s"),
        (lambda p: Plan(p.guess, states=np.zeros(3)), "its states must"),
        (with_wrong_states, "do not follow from its inputs"),
    ],
)
def test_nonsense_is_a_failed_solve_with_its_reason(example, solve, reason):
    records = run(example, bad=Solver(solve))
    assert len(records) == 3
    assert all(each["failed"] and reason in each["reason"] for each in records)
    for row in records.table():
        assert (row["failures"], row["refusals"], row["median_s"]) == (row["solves"], 0, None)


def test_a_solver_spoils_neither_the_next_ones_problem_nor_its_own_checks(example):
    def spoil(problem):
        for owner in (problem, problem.costs):
            for name, value in vars(owner).items():
                if isinstance(value, np.ndarray) and value.flags.writeable:
                    value[...] = 50 * (name in ("upper", "guess"))
        return Plan(problem.guess)

    records = run(example, before=Sqp(), spoil=Solver(spoil), after=Sqp())
    assert all("violate their bounds" in each["reason"] for each in records[3:6])
    objectives = [each["model_objective"] for each in records]
    assert None not in objectives[:3] and objectives[6:] == pytest.approx(objectives[:3])


def test_a_solver_may_reuse_its_array_and_its_first_calls_are_not_recorded(example):
    moves, calls = np.empty_like(example.problem().guess), []

    def solve(problem):
        calls.append(problem.warm)
        moves[:] = Sqp().solve(problem).moves
        return Plan(moves, iterations=len(calls))

    records = run(example, sqp=Sqp(), reusing=Solver(solve))
    assert calls[:2] == [False, True] and [each["iterations"] for each in records[3:]] == [3, 4, 5]
    assert max(row["gap"] for row in records.table()) < 1e-9


def test_a_built_in_solver_refuses_and_a_failed_prepare_fails():
    class Unready:
        def prepare(self, problem):
            raise OSError("no licence")

        def solve(self, problem):
            raise AssertionError

    long = dataclasses.replace(load("van-der-pol", moves=121), _decisions=1)
    records = run(long, full=pccopt.Ipopt("full"), unready=Unready())
    counts = [(row["refusals"], row["failures"]) for row in records.table()]
    assert counts == [(2, 0), (1, 0), (0, 2), (0, 1)]
    assert "at most 120 samples" in records[0]["reason"]
    assert records[-1]["reason"] == "OSError: no licence"
    texts = [text.get_text() for text in records.plot_phases().axes[0].texts]
    assert texts == ["refused", "failed"]


def test_a_plan_for_an_unstable_plant_is_scored_along_its_states():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, bounds=(-5, 5), initialize=0)
    m.dx = dae.DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.x[t] + m.u[t])
    m.cost = pyo.Expression(m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    system, sample, moves = pccopt.System(m, time=m.t, inputs=[m.u], sample=0.5), 0.5, 100
    # The optimum, by the Riccati recursion of the exactly discretised plant.
    a, b, to_go = np.exp(sample), np.expm1(sample), 0.0
    for _ in range(moves):
        to_go = a**2 * (1 + to_go) / (1 + b**2 * (1 + to_go))
    unstable = Example(
        name="unstable", description="", source="", kind="tracking", model=m, system=system,
        start=np.ones(1), first_inputs=[0.0], settings={"cost": m.cost, "moves": moves},
        reference_objective=to_go / moves, _decisions=1,
    )  # fmt: skip
    records, problem = run(unstable, sqp=Sqp()), unstable.problem()
    assert problem.simulate(Sqp().solve(problem).moves, system).objective > 1e6
    assert records[0]["objective"] == pytest.approx(to_go / moves, rel=1e-3)  # collocation error
    cold, warm = records.table()
    assert abs(cold["reference_gap"]) < 1e-3 and warm["reference_gap"] is None


def record(example, solver, instance, solve_s, objective, **others):
    return {
        "example": example, "solver": solver, "instance": instance, "start": "cold", "horizon": 5,
        "solve_s": solve_s, "iterations": 4, "failed": objective is None, "refused": False,
        "model_objective": objective, "reference_objective": None,
        "cost_scale": {"large": 1e6, "small": 1e-6}[example],
        "simulation_s": None, "derivatives_s": None, "qp_s": None, **others,
    }  # fmt: skip


RECORDS = Records(
    [
        record("large", "a", 0, 1.0, 1e6 + 10, qp_s=0.5, reference_objective=1e6 + 30),
        record("large", "a", 1, 3.0, 5.0, qp_s=0.0, simulation_s=3.0),
        record("large", "a", 2, 99.0, None),
        record("large", "b", 0, 2.0, 1e6),
        record("small", "a", 0, 1.0, 2e-6),
        record("small", "b", 0, 4.0, 1e-6),
    ]
)


def test_the_table_leaves_failures_out_and_scales_the_gaps():
    large, other, small, _ = RECORDS.table()
    expected = {"solves": 3, "failures": 1, "median_s": 2, "worst_s": 3, "gap": 1e-5}
    expected |= {"reference_gap": -2e-5, "simulation_share": 0.5, "derivatives_share": None}
    expected |= {"qp_share": 0.25, "other_share": 0.25}
    assert {key: large[key] for key in expected} == pytest.approx(expected)
    assert (other["qp_share"], other["other_share"], small["gap"]) == (None, 1, pytest.approx(1))


def test_the_profiles_tolerance_follows_each_examples_cost_scale():
    a, b = (line.get_ydata() for line in RECORDS.plot().axes[0].lines)
    assert (a[0], a[-1], b[0], b[-1]) == (0.5, 0.5, 0.5, 1)


def test_the_bars_are_the_shares():
    widths = [bar.get_width() for bar in RECORDS.plot_phases().axes[0].patches]
    assert widths[::4] == [0.5, 0, 0.25, 0.25]
    with pytest.raises(pccopt.InputError, match="run_suite"):
        Records().plot_phases()


def test_a_slow_compilation_of_the_hessian_is_announced(example, monkeypatch):
    told, radau = threading.Event(), type(example.system.radau)
    compile_hessian = radau.compile_hessian

    def slowly(self):
        assert told.wait(20)
        return compile_hessian(self)

    def log(_level, _form, message):
        if "exact Hessian of van-der-pol" in message:
            told.set()

    monkeypatch.setattr(suite, "_PATIENCE_S", 0.0)
    monkeypatch.setattr(suite._LOG, "log", log)
    monkeypatch.setattr(radau, "compile_hessian", slowly)
    assert not run(example, sqp=Sqp())[0]["failed"] and told.is_set()


@pytest.mark.parametrize(
    "arguments",
    [("sqp",), ([],), ([Sqp()],), ({"a": Sqp},), ({"a": []},), (["sqp"], "paper"), (["sqp"], [])],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(pccopt.InputError):
        run_suite(*arguments)
