"""The small plants behind the records. Stored runs and trainings fit these alone: keep them."""

import functools
from pathlib import Path

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

INPUTS = Path(__file__).with_name("inputs")


def small_ship():
    return pccopt.Scenario.load(INPUTS / "small.toml")


def coarse_vessel():
    return pccopt.Scenario.load(INPUTS / "coarse.toml")


@functools.cache
def short_plan():
    return pccopt.plan_voyage(coarse_vessel(), pccopt.Route.load(INPUTS / "short.toml"))


def tank(drain=None):
    """level' = pump - drain * level, where `drain` is a constant or a function of the level."""
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time, bounds=(0, 5), initialize=1)
    m.pump = pyo.Var(m.time, bounds=(0, 2), initialize=1)
    m.drain = pyo.Param(initialize=1.0, mutable=True, within=pyo.PositiveReals)
    m.rise = DerivativeVar(m.level)

    @m.Constraint(m.time)
    def balance(m, t):
        return m.rise[t] == m.pump[t] - (drain(m.level[t]) if drain else m.drain) * m.level[t]

    return pccopt.System(m, m.time, inputs=[m.pump], sample=0.5)


def tank_controller(system):
    limit = pccopt.Limit("level", lower=0.5, penalty=10)
    return pccopt.Controller(system, cost="pump", limits=[limit], moves=3)
