"""What a Pyomo model states for its final time is a terminal constraint."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

SKIP = pyo.Constraint.Skip


def cart(times):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=times)
    m.x, m.u = pyo.Var(m.t, initialize=0), pyo.Var(m.t, bounds=(-10, 10), initialize=0)
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    return m


def least_effort(m):
    system = pccopt.System(m, m.t, inputs=[m.u], sample=1)
    controller = pccopt.Controller(system, cost=lambda m, t: m.u[t] ** 2, moves=4)
    return controller.step(system.start).plan.moves[:, 0]


def listed(m):
    m.stated = pyo.ConstraintList()
    m.stated.add(m.x[0] == 0)
    m.stated.add(m.x[4] == 4)


def through_an_algebraic_variable(m):
    m.y, m.stated = pyo.Var(m.t, initialize=0), pyo.Constraint(pyo.Any)
    m.output = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == 2 * m.x[t])
    m.stated["end"] = m.y[4] == 8


def by_rule(rule):
    return lambda m: m.add_component("stated", pyo.Constraint(m.t, rule=rule))


def scalar(rule):
    return lambda m: m.add_component("stated", pyo.Constraint(rule=rule))


FORMS = {
    "equality": scalar(lambda m: m.x[4] == 4),
    "inequality": scalar(lambda m: m.x[4] >= 4),
    "range": scalar(lambda m: (4, m.x[4], 5)),
    "list": listed,
    "algebraic": through_an_algebraic_variable,
    "rule": by_rule(lambda m, t: m.x[t] >= 4 if t == m.t.last() else SKIP),
    "rule of an equality": by_rule(lambda m, t: SKIP if t < 4 else m.x[t] == 4),
    "both ends": by_rule(lambda m, t: m.x[t] == t if t in (0, 4) else SKIP),
}


@pytest.mark.parametrize("times", [(0, 4), (0, 1, 4), "collocation"], ids=str)
@pytest.mark.parametrize("state", FORMS.values(), ids=FORMS)
def test_the_least_effort_that_arrives_is_a_constant_speed(state, times):
    state(m := cart((0, 4) if times == "collocation" else times))
    if times == "collocation":
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
    assert least_effort(m) == pytest.approx(np.ones(4), abs=1e-4)


def test_a_listed_equation_that_determines_a_variable_holds_at_all_times():
    m = cart((0, 4))
    m.ode.deactivate()
    m.stated = pyo.ConstraintList()
    for relation in (m.x[4] == 4, m.dx[4] == 2 * m.u[4]):
        m.stated.add(relation)
    assert least_effort(m) == pytest.approx(np.full(4, 0.5), abs=1e-4)


def test_a_rate_and_a_parameter_may_be_in_it():
    m = cart((0, 4))
    m.speed = pyo.Param(initialize=3, mutable=True)
    m.stated = pyo.Constraint(expr=m.dx[4] == m.speed)
    assert least_effort(m) == pytest.approx([0, 0, 0, 3], abs=1e-4)


@pytest.mark.parametrize("times", [(0, 4), (0, 1, 4)], ids=str)
def test_one_that_cannot_be_met_is_named(times):
    scalar(lambda m: m.x[4] == 41)(m := cart(times))
    with pytest.raises(pccopt.SolveError, match=r"stated >= 41 at the end.*violates it by 1 "):
        least_effort(m)


@pytest.mark.parametrize("times", [(0, 4), (0, 1, 4)], ids=str)
def test_one_that_ties_the_end_to_the_start_is_refused(times):
    scalar(lambda m: m.x[4] == m.x[0] + 1)(m := cart(times))
    with pytest.raises(pccopt.InputError, match=r"it uses x.* at another time"):
        least_effort(m)


def pyomos_car(least):
    """The minimum-time example of Pyomo.DAE's manual, without drag."""
    m = pyo.ConcreteModel()
    m.t, m.tf = ContinuousSet(bounds=(0, 1)), pyo.Var(initialize=1, bounds=(least, None))
    m.x, m.v = pyo.Var(m.t, bounds=(0, 150)), pyo.Var(m.t, bounds=(0, None))
    m.a = pyo.Var(m.t, bounds=(-3, 1), initialize=0)
    m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
    m.moving = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.tf * m.v[t])
    m.pushed = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.tf * m.a[t])
    m.ends = pyo.ConstraintList()
    for relation in (m.x[0] == 0, m.x[1] == 100, m.v[0] == 0, m.v[1] == 0):
        m.ends.add(relation)
    return pccopt.System(m, m.t, inputs=[m.a, m.tf], sample=0.05)


@pytest.mark.parametrize("least", [0, 0.1])
def test_a_car_goes_from_rest_to_rest_in_the_least_time(least):
    car = pyomos_car(least)
    assert car.start.tolist() == [0, 0]
    decision = pccopt.Controller(car, terminal_cost="tf", constant_inputs=["tf"]).step(car.start)
    assert decision.inputs[1] == pytest.approx(np.sqrt(800 / 3), rel=1e-5)


@pytest.mark.filterwarnings("ignore:the solution takes")
@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "tf has no time index"), ({"constant_inputs": ["tf"], "moves": 40}, "at time 2, and")],
)
def test_a_free_final_time_that_is_posed_in_part_gives_a_warning(options, words):
    car = pyomos_car(5)
    with pytest.warns(pccopt.RangeWarning, match=words):
        pccopt.Controller(car, terminal_cost="tf", **options).step(car.start)


def test_one_inequality_for_each_of_two_times_is_a_path_constraint_with_a_warning():
    m = cart((0, 4))
    m.first, m.last = pyo.Constraint(expr=m.u[0] >= 1), pyo.Constraint(expr=m.u[4] >= 1)
    with pytest.warns(pccopt.RangeWarning, match="last is stated for both times"):
        assert least_effort(m) == pytest.approx(np.ones(4), abs=1e-4)
