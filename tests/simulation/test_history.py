import csv

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt


@pytest.mark.parametrize("name", ["time", "stage_cost", "format"])
def test_a_state_does_not_replace_one_of_the_historys_own_columns(name, tmp_path):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.add_component(name, x := pyo.Var(m.t, initialize=5))
    m.u, m.rate = pyo.Var(m.t, bounds=(2, 3)), DerivativeVar(x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    system = pccopt.System(m, m.t, inputs=[m.u], sample=1)
    controller = pccopt.Controller(system, cost=m.u, limits=[pccopt.Limit(x, upper=1e3)])
    history = pccopt.control_loop(controller, 2)
    assert history[x] == pytest.approx([5, 7, 9])
    history.plot()
    history.save(tmp_path / "history.csv")
    heading, *_, last = csv.reader((tmp_path / "history.csv").read_text().splitlines())
    found = dict(zip(heading, np.array(last, float), strict=True))
    assert found == pytest.approx(
        {"format": 1, "time": 2, f"model.{name}": 9, "u": 2, "stage_cost": 2}
    )
