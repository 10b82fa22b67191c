"""Whatever a Pyomo model states is honoured, or refused by the name of its component."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar
from scipy.interpolate import interp1d
from scipy.linalg import expm

import pccopt
from tests.small_models import first_order, lag, model_of, system_of


def controller_of(m, disturbances=(), **options):
    system = system_of(m, disturbances=disturbances, sample=1)
    return pccopt.Controller(system, **{"cost": lambda m, t: -m.x[t], "moves": 4} | options)


def constrained(applies):
    def edit(m):
        m.stated = pyo.Constraint(
            m.time, rule=lambda m, t: m.x[t] <= 1 if applies(m, t) else pyo.Constraint.Skip
        )

    return edit


def forced(signal):
    def edit(m):
        m.ode.deactivate()
        m.stated = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.u[t] + signal(t))

    return edit


def with_parameter(**options):
    def edit(m):
        m.stated = pyo.Param(m.time, initialize=lambda m, t: t * (10 - t), **options)
        m.ode.deactivate()
        m.forced = pyo.Constraint(m.time, rule=lambda m, t: m.dx[t] == m.u[t] + m.stated[t])

    return edit


def with_bounded_variable(m):
    m.stated = pyo.Var(m.time, bounds=lambda m, t: (0, 1 if 4 < t < 6 else 3))
    m.copy = pyo.Constraint(m.time, rule=lambda m, t: m.stated[t] == m.x[t])


VARYING = {
    "closing window": constrained(lambda m, t: t > 7),
    "window": constrained(lambda m, t: 4 <= t <= 6),
    "all but a window": constrained(lambda m, t: not 4 <= t <= 6),
    "late step": forced(lambda t: 1 if t > 25 else 0),
    "pulse": forced(lambda t: float(3 < t < 3.5)),
    "wave": forced(lambda t: np.sin(np.pi * t / 5) ** 2 * (t % 10 > 0)),
    "profile": forced(lambda t: float(interp1d([0, 5, 10], [0, 1, 0])(t))),
    "parameter": with_parameter(),
    "mutable parameter": with_parameter(mutable=True),
    "bounds": with_bounded_variable,
}


@pytest.mark.parametrize("edit", VARYING.values(), ids=VARYING)
def test_what_varies_with_time_is_refused_by_name(edit):
    edit(m := first_order())
    with pytest.raises(pccopt.InputError, match="stated"):
        controller_of(m)


def test_a_window_that_covers_all_times_is_a_path_constraint():
    constrained(lambda m, t: 0 <= t <= 10)(m := first_order())
    controller = controller_of(m)
    moves = controller.step([0]).plan.moves
    assert controller.model.rollout([0], moves)[:, 0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"cost": lambda m, t: (m.x[t] - (2 if 3 < t < 6 else 0)) ** 2},
        {"limits": [pccopt.Limit("x", upper=lambda m, t: 1 if 3 < t < 6 else 3)]},
    ],
)
def test_a_cost_or_a_limit_that_uses_time_is_refused(options):
    with pytest.raises(pccopt.InputError, match="depends on time"):
        controller_of(first_order(), **options)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.u[10].setub(3), "bounds of u"),
        (lambda m: m.x[10].setlb(4), "bounds of x"),
        (lambda m: m.dx[10].setub(0), "bounds of dx"),
        (lambda m: m.u[10].fix(0), "u is fixed"),
    ],
)
def test_what_holds_at_the_last_time_alone_is_refused(edit, words):
    edit(m := first_order())
    with pytest.raises(pccopt.InputError, match=words):
        controller_of(m)


def test_an_objective_is_not_passed_over_for_no_cost_at_all():
    m = first_order()
    m.goal = pyo.Objective(expr=m.x[10])
    with pytest.raises(pccopt.InputError, match="objective goal"):
        controller_of(m, cost=0.0)


@pytest.mark.parametrize(("hold", "right"), [(1, [4, 1, 3, 2]), (2, [1, 2])])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals, pyo.PercentFraction])
def test_a_bound_follows_the_forecast_of_its_disturbance(hold, right, domain):
    m = first_order()
    m.u.domain = domain
    m.supply = pyo.Param(m.time, initialize=5, mutable=True)
    for t in m.time:
        m.u[t].setub(0.1 * m.supply[t])
    controller = controller_of(m, [m.supply], hold=hold, moves=len(right))
    assert 10 * controller.step([0], [4, 1, 3, 2]).plan.moves[:, 0] == pytest.approx(right)
    assert controller.steady_optimum([3]).inputs == pytest.approx(0.3)
    assert controller.fall_back([0], [0.5]) == pytest.approx(0.05)
    with pytest.raises(pccopt.InputError, match="needs the forecast"):
        controller.fall_back([0])


def test_a_bound_follows_its_parameter():
    m = first_order()
    m.capacity = pyo.Param(initialize=5, mutable=True)
    m.u.setub(m.capacity)
    system = system_of(m).with_parameters(capacity=2)
    assert pccopt.Controller(system, cost=lambda m, t: -m.x[t]).step([0]).inputs == pytest.approx(2)


def test_the_bounds_of_a_derivative_limit_the_rate():
    m = model_of(lambda m, t: [m.u[t]], {"x": 0}, (0, 10))
    for rate in m.dx.values():
        rate.setub(0.5)
    assert controller_of(m).step([0]).plan.moves == pytest.approx(0.5, abs=1e-4)


def test_the_start_follows_the_parameter_of_an_initial_condition():
    m = first_order()
    m.charge = pyo.Param(initialize=1, mutable=True)
    m.initial = pyo.Constraint(expr=m.x[0] == 2 * m.charge)
    system = system_of(m)
    assert (system.start[0], system.with_parameters(charge=3).start[0]) == pytest.approx((2, 6))
    m.charge = 4
    assert system.start[0] == pytest.approx(8)


def test_a_pid_law_with_the_derivative_of_its_error():
    m = model_of(lambda m, t: [m.u[t] - m.x[t], 1 - m.x[t]], {"x": 0, "area": 0})
    m.error = pyo.Var(m.time)
    m.derror = DerivativeVar(m.error)
    m.comparison = pyo.Constraint(m.time, rule=lambda m, t: m.error[t] == 1 - m.x[t])
    m.law = pyo.Constraint(
        m.time, rule=lambda m, t: m.u[t] == 2 * m.error[t] + m.area[t] + 0.5 * m.derror[t]
    )
    system = pccopt.System(m, m.time, sample=0.5)
    # 1.5 x' = 2 (1 - x) + area - x, and area' = 1 - x.
    step = expm(0.5 * np.array([[-2, 1 / 1.5, 2 / 1.5], [-1, 0, 1], [0, 0, 0]]))
    right = [(np.linalg.matrix_power(step, k) @ [0, 0, 1])[0] for k in range(1, 7)]
    found = system.simulate(system.start, [[]] * 6)[:, system.index("x")]
    assert found == pytest.approx(right, rel=1e-6)


def test_tables_are_matched_by_name():
    pandas = pytest.importorskip("pandas")
    m = first_order()
    m.a, m.b = pyo.Var(m.time), pyo.Var(m.time)
    system = system_of(m, disturbances=[m.a, m.b], sample=1)
    columns = {"b": [7.0, 8.0], "u": [1.0, 2.0], "a": [0.25, 0.5]}
    frame = pandas.DataFrame(columns)
    for table in (frame, frame.to_records(index=False), frame.to_dict("records")):
        assert system.simulate([0], table) == pytest.approx(system.simulate([0], columns))
    assert system.steady_state(frame.iloc[1]) == pytest.approx(2)
    controller = pccopt.Controller(system, cost=lambda m, t: (m.u[t] - m.a[t]) ** 2, moves=2)
    assert controller.step([0], frame[["b", "a"]]).plan.moves[:, 0] == pytest.approx([0.25, 0.5])
    with pytest.raises(pccopt.InputError, match="no 'A'"):
        controller.step([0], frame[["b", "a"]].rename(columns={"a": "A"}))


def test_a_block_over_time_whose_rule_uses_time_is_refused():
    m = first_order()
    m.ode.deactivate()

    @m.Block(m.time)
    def instant(block, t):
        block.balance = pyo.Constraint(expr=m.dx[t] == m.u[t] + (1 if 2 < t < 3 else 0))

    with pytest.raises(pccopt.InputError, match="block instant"):
        system_of(m)


def test_later_edits_are_honoured_or_refused():
    m = first_order()
    m.leak = pyo.Param(m.time, initialize=0, mutable=True)
    m.x[0].fix(0)
    controller = controller_of(m, cost=lambda m, t: m.leak[t] - m.x[t])
    m.x[0].fix(3)
    assert controller.model.start == pytest.approx(3)
    m.leak[10] = 1
    with pytest.raises(
        pccopt.InputError, match="leak is a parameter or a fixed variable, but changes"
    ):
        controller.step([0])
    m.leak[0] = 1
    m.u[10].setub(1)
    with pytest.raises(pccopt.InputError, match="bounds of u"):
        controller.step([0])


def test_a_profile_for_pyomos_simulator_is_refused():
    m = first_order()
    m.var_input = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.var_input[m.u] = {0: 1, 3: 5}
    m.u.fix(1)
    with pytest.raises(pccopt.InputError, match="var_input gives u a profile in time"):
        pccopt.System(m, m.time, sample=1)


def test_inputs_that_were_held_over_each_element_are_taken():
    m, collocation = first_order(), pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=3, ncp=3)
    collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.time)
    assert system_of(m, sample=1).simulate([0], [1])[0] == pytest.approx(1 - np.exp(-1))


def test_a_table_at_other_times_than_the_samples_is_refused():
    pandas, system = pytest.importorskip("pandas"), system_of(first_order(), sample=5)
    frame = pandas.DataFrame({"u": [1, 1, 1]}, index=pandas.Index([0, 5, 10], name="time"))
    assert system.simulate([0], frame)[-1] == pytest.approx(1 - np.exp(-15))
    with pytest.raises(
        pccopt.InputError, match="does not increase in steps of the sampling time, 5"
    ):
        system.simulate([0], frame.iloc[::2])


def test_a_rule_that_ignores_time_is_not_expanded_as_text():
    """Written out, this expression would have 2 ** 40 terms."""

    def balance(m, t):
        mean = m.x[t]
        for _ in range(40):
            mean = pyo.sqrt(mean * mean)
        return m.dx[t] == m.u[t] - mean

    system = system_of(lag(balance))
    assert float(system.to_casadi()([2.0], [3.0])) == pytest.approx(1)
