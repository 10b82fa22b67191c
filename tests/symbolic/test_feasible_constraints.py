"""`Constraint.Feasible` states nothing, though Pyomo keeps it as the inequality 0 <= 0."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

FEASIBLE = pyo.Constraint.Feasible


def tank(times=(0, 1)):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=times)
    m.level, m.pump = pyo.Var(m.t, initialize=1), pyo.Var(m.t, bounds=(0, 3), initialize=1)
    m.rise = DerivativeVar(m.level)
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: FEASIBLE if t == 0 else m.rise[t] == m.pump[t] - m.level[t]
    )
    return m


def system_of(m):
    return pccopt.System(m, m.t, inputs=[m.pump], sample=0.5)


def brim(m, t):
    return FEASIBLE if t == 0 else m.level[t] <= 1.1


def in_a_rule(m):
    m.brim = pyo.Constraint(m.t, rule=brim)


def in_blocks(m):
    def rule(block, t):
        block.brim = pyo.Constraint(rule=lambda block: brim(block.model(), t))
        block.spare = pyo.Constraint(rule=lambda _: FEASIBLE if t > 0.7 else pyo.Constraint.Skip)

    m.stage = pyo.Block(m.t, rule=rule)


def everywhere_else(m):
    m.brim = pyo.Constraint(["low", "high"], m.t, rule=lambda m, side, t: (
        FEASIBLE if side == "low" else brim(m, t)
    ))  # fmt: skip
    m.scalar, m.listed = pyo.Constraint(rule=lambda m: FEASIBLE), pyo.ConstraintList()
    m.listed.add(FEASIBLE)
    m.last = pyo.Constraint(m.t, rule=lambda m, t: FEASIBLE if t == 1 else pyo.Constraint.Skip)


@pytest.mark.parametrize(
    ("add_limit", "times"),
    [
        (in_a_rule, (0, 1)),
        (in_blocks, (0, 0.5, 1)),
        (everywhere_else, (0, 1)),
        (everywhere_else, (0, 0.5, 1)),
    ],
)
def test_a_controller_keeps_the_other_rows(add_limit, times):
    add_limit(m := tank(times))
    system = system_of(m.clone())
    controller = pccopt.Controller(system, cost=lambda m, t: -m.level[t])
    # From 1, the level after 0.5 is pump + (1 - pump) exp(-0.5).
    wanted = (1.1 - np.exp(-0.5)) / (1 - np.exp(-0.5))
    assert controller.step(system.start, []).inputs[0] == pytest.approx(wanted, rel=1e-3)


def test_a_limit_that_is_feasible_at_later_times_still_holds_at_some_times_only():
    m = tank((0, 0.5, 1))
    m.brim = pyo.Constraint(m.t, rule=lambda m, t: FEASIBLE if t < 0.7 else m.level[t] <= 1.1)
    with pytest.raises(pccopt.InputError, match="brim holds at some times only"):
        pccopt.Controller(system_of(m), cost=m.pump)


@pytest.mark.skipif(FEASIBLE is pyo.Constraint.Skip, reason="this Pyomo refuses Infeasible itself")
def test_an_infeasible_row_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: m.x**2 == 4 if i else FEASIBLE)
    solver = pyo.SolverFactory("pccopt.ipopt")
    solver.solve(m)
    assert m.x.value == pytest.approx(2)
    m.never = pyo.Constraint(rule=lambda m: pyo.Constraint.Infeasible)
    assert solver.solve(m).solver.message == "infeasible; never is Constraint.Infeasible"
    m = tank()
    m.never = pyo.Constraint(rule=lambda m: pyo.Constraint.Infeasible)
    with pytest.raises(pccopt.InputError, match=r"never is Constraint\.Infeasible"):
        system_of(m)
