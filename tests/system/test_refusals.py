"""What a System cannot take is refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

import pccopt
from pccopt.examples import distillation
from tests.small_models import lag, system_of


def changed(change, equation=None):
    m = lag(equation)
    change(m)
    return m


def over_time(m, name, rule):
    m.add_component(name, pyo.Constraint(m.time, rule=rule))


def leaking(m):
    m.leak, m.real = pyo.Var(m.time), pyo.Constraint(m.time)
    m.ode.deactivate()
    for t in m.time:
        m.real[t] = m.dx[t] == m.u[t] - m.leak[t] * m.x[t]


def high_index(m):
    leaking(m)
    over_time(m, "level", lambda m, t: m.x[t] == 1)


def second_order(m):
    m.ode.deactivate()
    m.ddx = DerivativeVar(m.x, wrt=(m.time, m.time))
    over_time(m, "newton", lambda m, t: m.ddx[t] == m.u[t])


def twice_the_same(m):
    m.p, m.q = pyo.Var(m.time, initialize=0.5), pyo.Var(m.time, initialize=0.5)
    over_time(m, "once", lambda m, t: m.p[t] + m.q[t] == m.x[t])
    over_time(m, "again", lambda m, t: 2 * m.p[t] + 2 * m.q[t] == 2 * m.x[t])


def skipping(rate):
    return lambda m, t: pyo.Constraint.Skip if t == 0 else m.dx[t] == rate(m, t)


REFUSED = [
    (leaking, None, "degrees of freedom.*among leak.*fix"),
    (high_index, None, "index is above 1: level.*leak"),
    (lambda m: (leaking(m), m.leak.__setattr__("domain", pyo.Binary)), None, "leak is discrete"),
    (lambda m: setattr(m.u, "domain", pyo.Integers), None, "u is discrete"),
    (lambda m: (leaking(m), m.leak[0].fix(1), m.leak[1].fix(2)), None, "leak.*changes with time"),
    (lambda m: over_time(m, "extra", lambda m, t: m.dx[t] == 0), None, "too many.*extra"),
    (lambda m: m.add_component("cap", pyo.Constraint(expr=m.x[0] <= 2)), None, "cap holds at one"),
    (
        lambda m: m.add_component("ring", pyo.Constraint(expr=m.x[0] == m.x[1])),
        None,
        "ring.*another time",
    ),
    (
        lambda m: (m.x[0].fix(), m.add_component("ic", pyo.Constraint(expr=m.x[0] == 2))),
        None,
        "ic contradicts",
    ),
    (lambda m: m.x[1].fix(2), None, "x is fixed at some times only"),
    (lambda m: m.x[0].set_value(None), None, "state x has no value"),
    (lambda m: m.ode.deactivate(), None, "no active equation"),
    (second_order, None, "ddx is a second derivative"),
    (twice_the_same, None, "(once|again).*do not determine"),
    (id, lambda m, t: m.dx[t] == t - m.x[t], "ode depends on time itself"),
    (id, skipping(lambda m, t: t * m.x[t]), "ode depends on time itself"),
    (id, lambda m, t: m.dx[t] == int(0.2 < t < 0.4) - m.x[t], "ode depends on time itself"),
    (id, lambda m, t: m.dx[t] == {0: 1, 1: 2}[t] - m.x[t], "ode depends on time itself"),
    (id, lambda m, t: m.dx[t] == pyo.floor(m.x[t]), r"ode\[1\] is not supported: floor"),
    (
        id,
        lambda m, t: m.dx[t] == pyo.sqrt(m.x[t] - 1),
        "ode has no finite derivative with respect to x",
    ),
    (id, lambda m, t: (m.x[t] - 1) * m.dx[t] == 1, "ode cannot be solved for dx"),
]


@pytest.mark.parametrize("change, equation, message", REFUSED)
def test_what_cannot_be_taken_is_named(change, equation, message):
    with pytest.raises(pccopt.InputError, match=message):
        system_of(changed(change, equation))


def test_bad_arguments_are_named():
    m = lag()
    for options, message in (
        ({"inputs": [m.u, m.u]}, "u is listed twice"),
        ({"inputs": ["uu"]}, "did you mean 'u'"),
        ({"inputs": [lag().u]}, "not part of the model"),
        ({"inputs": [m.u, m.x]}, "dx is the derivative of x"),
        ({"sample": 0}, "positive sample"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            system_of(m, **options)
    system = system_of(m)
    for rows, message in (
        ([[1, 2]], "must hold u"),
        ([[np.nan]], "u must be finite"),
        ({"v": 1}, "no 'v'"),
    ):
        with pytest.raises(pccopt.InputError, match=message):
            system.simulate(system.start, rows)


def test_a_model_past_the_limit_is_refused_before_it_is_translated(monkeypatch):
    m = distillation.model(1700)
    monkeypatch.setattr("pccopt.system.parsed_model.ParsedModel.translate", None)
    with pytest.raises(pccopt.InputError, match=r"5102 equations.*at most 5000"):
        pccopt.System(m, m.time, inputs=[m.reflux_ratio], disturbances=[m.feed_fraction], sample=1)
