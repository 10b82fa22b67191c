"""Discrete-time models, against recursions in NumPy."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from tests.system.sampled_models import check_derivatives, over, steps

INPUTS = [0.5, -1.0, 0.25, 1.5, 0.0, -0.5]


def step(x, u):
    return 0.8 * x - 0.1 * x**2 + u


def recursion(function=step, start=1.0, inputs=INPUTS):
    return list(itertools.accumulate(inputs, function, initial=start))[1:]


def system_of(m, **options):
    return pccopt.System(m, m.k, **{"inputs": [m.u]} | options)


def path_of(m, name="x", **options):
    system = system_of(m, **options)
    return system.value(name, system.simulate(system.start, {"u": INPUTS}), {"u": INPUTS})


def by_list(m):
    m.step = pyo.ConstraintList()
    for k in range(m.k.last()):
        m.step.add(step(m.x[k], m.u[k]) == m.x[k + 1])


def by_expression(m):
    m.f = pyo.Expression(m.k, rule=lambda m, k: step(m.x[k], m.u[k]))
    m.step = pyo.Constraint(range(m.k.last()), rule=lambda m, k: m.x[k + 1] == m.f[k])


def with_initial_condition(m):
    m.x.unfix()
    m.step = pyo.Constraint(
        m.k, rule=lambda m, k: m.x[k] == (step(m.x[k - 1], m.u[k - 1]) if k > 0 else 1)
    )


def with_shorter_inputs(m):
    m.del_component(m.u)
    m.u = pyo.Var(range(m.k.last()))
    by_list(m)


def through_a_variable(m):
    m.f = pyo.Var(m.k)
    m.rate = over(m, lambda k: m.f[k] == step(m.x[k], m.u[k]))
    m.step = over(m, lambda k: m.x[k + 1] == m.f[k])


def through_a_later_variable(m):
    m.f = pyo.Var(m.k)
    m.rate = over(m, lambda k: m.f[k] == step(m.x[k - 1], m.u[k - 1]), 1, 0)
    m.step = over(m, lambda k: m.x[k] == m.f[k], 1, 0)


def stating(relation, first=0, last=1):
    return lambda m: m.add_component("step", over(m, lambda k: relation(m, k), first, last))


STYLES = {
    "forward": stating(lambda m, k: m.x[k + 1] == step(m.x[k], m.u[k])),
    "next": stating(lambda m, k: m.x[m.k.next(k)] == step(m.x[k], m.u[k])),
    "backward": stating(lambda m, k: m.x[k] == step(m.x[k - 1], m.u[k - 1]), 1, 0),
    "prev": stating(lambda m, k: m.x[k] == step(m.x[m.k.prev(k)], m.u[m.k.prev(k)]), 1, 0),
    "input of the same step": stating(lambda m, k: m.x[k] == step(m.x[k - 1], m.u[k]), 1, 0),
    "implicit": stating(lambda m, k: pyo.sinh(m.x[k + 1]) == pyo.sinh(step(m.x[k], m.u[k]))),
    **{
        each.__name__: each
        for each in (by_list, by_expression, with_initial_condition, with_shorter_inputs)
    },
    **{each.__name__: each for each in (through_a_variable, through_a_later_variable)},
}


def model(style="forward", last=4):
    STYLES[style](m := steps(last))
    return m


@pytest.mark.parametrize("is_fixed", [True, False])
@pytest.mark.parametrize("last", [1, 2, 5])
@pytest.mark.parametrize("style", STYLES)
def test_every_way_to_index_a_step_gives_the_same_path(style, last, is_fixed):
    m = model(style, last)
    m.x[0].fixed &= is_fixed
    np.testing.assert_allclose(path_of(m), recursion(), atol=1e-8)


def test_the_state_is_the_model_s_own_and_the_kernel_agrees():
    system = pickle.loads(pickle.dumps(system_of(model(), sample=0.1)))
    assert (system.state_names, system.features) == (("x",), {"discrete_time"})
    np.testing.assert_allclose(system.rollout([1], {"u": INPUTS})[:, 0], recursion(), atol=1e-14)
    assert float(system.to_casadi()(2, 0.5)) == pytest.approx(step(2, 0.5))
    assert system.steady_state([0.3]) == pytest.approx([1])


def test_steps_may_be_any_ordered_members():
    m = pyo.ConcreteModel()
    m.k = pyo.Set(initialize=["mon", "tue", "wed"])
    m.x, m.u = pyo.Var(m.k, initialize=1), pyo.Var(m.k)
    m.step = pyo.Constraint(
        ["mon", "tue"], rule=lambda m, k: m.x[m.k.next(k)] == step(m.x[k], m.u[k])
    )
    np.testing.assert_allclose(path_of(m), recursion())


def test_parameters_and_the_start_follow_the_model():
    m = steps()
    m.a = pyo.Param(initialize=0.5, mutable=True)
    m.step = over(m, lambda k: m.x[k + 1] == m.a * m.x[k] + m.u[k])
    system = system_of(m)
    m.a, m.x[0] = -0.7, 3
    expected = recursion(lambda x, u: u - 0.7 * x, 3)
    np.testing.assert_allclose(system.simulate(system.start, {"u": INPUTS})[:, 0], expected)


def test_an_algebraic_variable_of_both_steps_stays_algebraic():
    m = steps()
    m.z = pyo.Var(m.k)
    m.rate = over(m, lambda k: m.z[k] == -0.5 * m.x[k], last=0)
    m.trapezoid = over(m, lambda k: m.x[k + 1] == m.x[k] + (m.z[k] + m.z[k + 1]) / 2 + m.u[k])
    assert system_of(m).differential_names == ("x",)
    expected = np.array(recursion(lambda x, u: (0.75 * x + u) / 1.25))
    np.testing.assert_allclose(path_of(m, "z"), -0.5 * expected, atol=1e-9)


def test_an_output_has_the_state_after_the_step_and_the_applied_input():
    m = model()
    m.y = pyo.Var(m.k)
    m.output = over(m, lambda k: m.y[k] == m.x[k] + 10 * m.u[k], last=0)
    np.testing.assert_allclose(path_of(m, "y"), np.add(recursion(), 10 * np.array(INPUTS)))


@pytest.mark.parametrize("stated", ["by lag", "by delays", "half of each"])
def test_a_delay_is_a_lag_of_the_input(stated):
    lag = {"by lag": 2, "by delays": 0, "half of each": 1}[stated]
    m = steps(6)
    m.u.set_values(dict.fromkeys(m.k, 0.2))
    m.step = over(m, lambda k: m.x[k + 1] == step(m.x[k], m.u[k - lag]), lag)
    expected = recursion(inputs=[0.2, 0.2, *INPUTS[:-2]])
    np.testing.assert_allclose(path_of(m, delays={"u": (2 - lag) / 2}, sample=0.5), expected)


@pytest.mark.parametrize("by_constraints", [False, True])
def test_narx_starts_from_the_last_given_step(by_constraints):
    m = steps(6, start=0.3)
    m.x[1].fix(-0.2), m.x[2].fix(0.7), m.u[1].fix(0.4)
    if by_constraints:
        m.x.unfix()
        m.past = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] == m.x[k].value)
    m.step = over(m, lambda k: m.x[k + 1] == 0.5 * m.x[k] - m.x[k - 2] * m.u[k - 1] + m.u[k], 2)
    x, u = [0.3, -0.2, 0.7], [None, 0.4, *INPUTS]
    for k in range(2, len(u)):
        x.append(0.5 * x[k] - x[k - 2] * u[k - 1] + u[k])
    np.testing.assert_allclose(path_of(m), x[3:])
    assert system_of(m).steady_state([0.5]) == pytest.approx([0.5] * 4)


@pytest.mark.parametrize("implicit", [False, True])
def test_derivatives_agree_with_finite_differences(implicit):
    m = steps()
    m.z = pyo.Var(m.k)
    m.rate = over(m, lambda k: m.z[k] + float(implicit) * m.z[k] ** 3 == pyo.sin(m.x[k] + m.u[k]))
    m.step = over(m, lambda k: m.x[k + 1] == m.x[k] * m.z[k] / 2 + m.u[k] * m.u[k - 1], 1)
    check_derivatives(system_of(m))


def test_an_integrator_has_no_steady_state_and_a_failure_names_its_sample():
    m = steps()
    m.step = over(m, lambda k: m.x[k + 1] == m.x[k] + m.u[k])
    with pytest.raises(pccopt.SolveError, match="x keeps changing"):
        system_of(m).steady_state([1])
    m = steps()
    m.step = over(m, lambda k: m.x[k + 1] == pyo.sqrt(m.x[k]) + m.u[k])
    system = system_of(m)
    for run in (system.simulate, system.rollout):
        assert run(system.start, [[-2]])[0] == [-1]
        with pytest.raises(pccopt.SolveError, match="sample 1"):
            run(system.start, [[-2], [0]])


def table(m):
    m.gain = pyo.Param(m.k, initialize=lambda m, k: 1 + k)
    stating(lambda m, k: m.x[k + 1] == m.gain[k] * m.u[k])(m)


@pytest.mark.parametrize("last", [1, 2, 5])
@pytest.mark.parametrize(
    "state",
    [
        stating(lambda m, k: m.x[k + 1] == m.x[k] + m.u[k] + k),
        stating(lambda m, k: m.x[k + 1] == m.x[k] * 0.9**k + m.u[k]),
        stating(lambda m, k: m.x[k + 1] == m.x[k] + np.cos(k + 1) * m.u[k]),
        stating(lambda m, k: m.x[k + 1] == m.x[k] + [1, 2, 3, 4, 5][k] * m.u[k]),
        table,
    ],
    ids=["sum", "power", "cosine", "list", "table"],
)
def test_time_varying_rules_are_refused(state, last):
    state(m := steps(last))
    with pytest.raises(pccopt.InputError, match=r"step (depends on time|holds at some steps)"):
        system_of(m)


def faulty(fault):
    m = model(last=6)
    m.y = pyo.Var(m.k)
    fault(m)
    return m


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda m: m.step[3].deactivate(), "step holds at some steps only"),
        (lambda m: [m.step[k].deactivate() for k in (0, 1)], "step holds at some steps only"),
        (lambda m: [m.step[k].deactivate() for k in (4, 5)], "step holds at some steps only"),
        (lambda m: m.step.deactivate(), "relates one step of k to the next"),
        (lambda m: m.x[3].fix(0), "x is fixed at step 3"),
        (lambda m: m.x[6].fix(0), "x is fixed at step 6"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x[6] == m.x[0])), "c holds at"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x[2] == 0)), "c holds at"),
        (lambda m: m.add_component("c", over(m, lambda k: m.x[k] == 1)), "too many"),
        (lambda m: m.add_component("c", over(m, lambda k: m.y[k] == m.u[k + 2], 0, 2)), "later"),
        (lambda m: m.add_component("c", over(m, lambda k: m.y[k] == k, 0, 0)), "c holds at"),
    ],
)
def test_refusals(fault, message):
    with pytest.raises(pccopt.InputError, match=message):
        system_of(faulty(fault))


def test_options_and_sets_that_do_not_apply_are_refused():
    m = model()
    m.unordered = pyo.Set(initialize=[0, 1], ordered=False)
    for call, message in [
        (lambda: system_of(m, points=3), "takes no elements"),
        (lambda: system_of(m, inputs=[]), "degrees of freedom"),
        (lambda: system_of(m, delays={"u": 0.5}), "not a whole number"),
        (lambda: pccopt.System(m, m.unordered), "ordered Set"),
    ]:
        with pytest.raises(pccopt.InputError, match=message):
            call()


@pytest.mark.parametrize("seed", range(20))
def test_random_models_follow_their_own_equations(seed):
    """Each variable reads random lags of any, and present values of those before it."""
    random, count, depth, last = np.random.default_rng(seed), 4, 3, 7
    terms = []
    for i in range(count):
        read = [(j, lag) for j in range(count) for lag in range(j >= i, depth + 1)]
        chosen = [read[n] for n in random.choice(len(read), 2, replace=False)]
        terms.append([(i - 1, 0)] if i and random.random() < 0.3 else [*chosen, (count, 1 + i % 3)])
    weights = random.uniform(-1, 1, (count, 3))

    def formula(i, at, k, tanh):
        return tanh(
            sum(w * at(j, k - lag) for w, (j, lag) in zip(weights[i], terms[i], strict=False))
        )

    # The last column is the input. Earlier rows than `depth` are given.
    table = random.uniform(-1, 1, (12, count + 1))
    is_static = [len(each) == 1 for each in terms]
    for k, i in itertools.product(range(len(table)), range(count)):
        if k >= depth or is_static[i]:
            table[k, i] = formula(i, lambda j, k: table[k, j], k, np.tanh)
    m = pyo.ConcreteModel()
    m.k = pyo.RangeSet(0, last)
    m.x = pyo.Var(m.k, range(count), initialize=0)
    m.u, m.rows = pyo.Var(m.k, initialize=lambda m, k: table[k, count]), pyo.ConstraintList()
    for k, i in itertools.product(m.k, random.permutation(count).tolist()):
        if k >= depth or is_static[i]:
            found = formula(i, lambda j, k: m.x[k, j] if j < count else m.u[k], k, pyo.tanh)
            m.rows.add(m.x[k, i] == found)
        else:
            m.x[k, i].fix(table[k, i])
    system = system_of(m)
    found = system.simulate(system.start, table[depth - 1 : -1, count:])
    places = [system.index(f"x.{i}") for i in range(count)]
    np.testing.assert_allclose(found[:, places], table[depth:, :count], atol=1e-9)
