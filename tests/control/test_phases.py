"""Each solver says how its time was spent, over all its attempts."""

import itertools
import time

import numpy as np
import pytest

import pccopt
from pccopt import Ipopt, Plan
from pccopt.control.effort import with_effort_of
from pccopt.optimize.stopwatch import Stopwatch
from tests.small_models import first_order, system_of

GRADIENTS = {"simulation", "derivatives"}


@pytest.mark.parametrize(
    ("solver", "phases"),
    [
        (pccopt.Sqp(), {*GRADIENTS, "qp"}),
        (Ipopt(), GRADIENTS),
        (Ipopt("multiple"), GRADIENTS),
        (Ipopt("full"), GRADIENTS),
        (pccopt.CrossEntropy(), {"simulation"}),
        (pccopt.PaperCrossEntropy(), {"simulation"}),
    ],
    ids=lambda each: str(sorted(each) if isinstance(each, set) else each),
)
def test_the_phases_are_parts_of_the_solve(solver, phases):
    system = system_of(first_order())
    controller = pccopt.Controller(system, cost=lambda m, t: (m.x[t] - 1) ** 4, moves=4)
    problem, began = controller.problem([0]), time.perf_counter()
    seconds = solver.solve(problem).phases_s
    assert seconds.keys() == phases and min(seconds.values()) > 0
    assert sum(seconds.values()) < time.perf_counter() - began


def test_a_phase_within_another_counts_once(monkeypatch):
    ticks, stopwatch = itertools.count(), Stopwatch("unused")
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: next(ticks))
        assert stopwatch.run("outer", lambda: [stopwatch.run("inner", abs, -i) for i in (1, 2)])
    assert stopwatch.seconds == {"unused": 0, "inner": 2, "outer": 3}


def test_attempts_add_up():
    first = Plan(np.zeros((1, 1)), "failed", 3, phases_s={"qp": 1.0, "simulation": 2.0})
    last = Plan(np.ones((1, 1)), "solved", 4, phases_s={"simulation": 0.5})
    both = with_effort_of(last, first)
    assert (both.moves, both.status, both.iterations) == (1, "solved", 7)
    assert both.phases_s == {"qp": 1.0, "simulation": 2.5} and last.phases_s == {"simulation": 0.5}
