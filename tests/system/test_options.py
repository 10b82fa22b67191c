"""The options that the bundled plants use are open to any System."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from tests.small_models import lag, system_of

FAST = {"fixed_scales": True, "split_steps": True, "check_time_invariance": False}


def scaled(m, size=1.0):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1 / size
    return m


def test_a_system_with_all_options_is_simulated_and_controlled():
    system = system_of(scaled(m := lag()), **FAST)
    exact = 1.5 - 0.5 * np.exp(-0.2 * np.arange(1, 6))
    for integrate in (system.simulate, system.rollout):
        assert integrate(system.start, np.full(5, 3.0))[:, 0] == pytest.approx(exact, rel=1e-5)
    limits = [pccopt.Limit(m.x, upper=1.2)]
    controller = pccopt.Controller(system, cost=lambda m, t: (m.x[t] - 2) ** 2, limits=limits)
    assert pccopt.control_loop(controller, 6)["x"][-1] == pytest.approx(1.2, abs=1e-4)


def test_fixed_scales_must_be_stated_and_are_kept_to():
    with pytest.raises(pccopt.InputError, match=r"scaling_factor.*x has none"):
        system_of(lag(), fixed_scales=True)
    errors = []
    for fixed in (False, True):
        system = system_of(scaled(lag(), size=1e7), fixed_scales=fixed, sample=1)
        errors.append(abs(system.simulate([1.0], [0.0])[0, 0] - np.exp(-2)))
    assert errors[0] < 1e-7 < errors[1]


def test_without_the_check_rules_are_not_run_again_and_initial_conditions_still_hold():
    times = []

    def balance(m, t):
        times.append(t)
        return m.dx[t] == m.u[t] - m.x[t]

    m = lag(balance)
    m.initial = pyo.Constraint(expr=m.x[0] == 3)
    assert system_of(m, check_time_invariance=False).start == pytest.approx([3])
    assert times == [0, 1]
    m.first = pyo.Constraint(expr=m.x[0] <= 2)
    with pytest.raises(pccopt.InputError, match="first holds at one time only"):
        system_of(m, check_time_invariance=False)


def test_a_step_without_a_solution_is_split():
    """x' = x^2 from 1. An implicit Euler step longer than 1/4 has no real root."""
    m = lag(lambda m, t: m.dx[t] == m.x[t] ** 2 + m.u[t])
    grid = {"sample": 0.3, "elements": 1, "points": 1}
    with pytest.raises(pccopt.SolveError, match="no solution in sample 0"):
        system_of(m, **grid).rollout([1.0], [0.0])
    end = system_of(m, split_steps=True, **grid).rollout([1.0], [0.0])
    assert end[0, 0] == pytest.approx(1 / (1 - 0.3), rel=0.1)


@pytest.mark.parametrize("name", FAST)
def test_an_option_must_be_true_or_false(name):
    with pytest.raises(pccopt.InputError, match=f"{name} must be True or False"):
        system_of(lag(), **{name: "no"})
