"""Pyomo.DAE's Integrals, which Pyomo may leave as sums over a set's two end points."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import pccopt

# The trapezoidal rule on ten intervals gives 1 - h² for the integral of 6 z (1 - z).
AREA = 0.99


def discretise(m, over, intervals=10, method="dae.finite_difference"):
    pyo.TransformationFactory(method).apply_to(m, wrt=over, nfe=intervals)


def bed():
    """A profile of 6 z (1 - z) times the feed, whose integral accumulates in `total`."""
    m = pyo.ConcreteModel()
    m.t, m.z = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.total, m.rate = pyo.Var(m.t, initialize=0), pyo.Var(m.z, m.t, initialize=0)
    m.feed, m.gain = pyo.Var(m.t, bounds=(0, 5), initialize=1), DerivativeVar(m.total)
    m.profile = pyo.Constraint(
        m.z, m.t, rule=lambda m, z, t: m.rate[z, t] == 6 * z * (1 - z) * m.feed[t]
    )
    m.uptake = Integral(m.z, m.t, wrt=m.z, rule=lambda m, z, t: m.rate[z, t])
    return m


def balanced(m, gain=lambda m, t: m.uptake[t]):
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.gain[t] == gain(m, t))
    return m


def system_of(m):
    return pccopt.System(m, m.t, inputs=[m.feed], sample=1)


def total_after_one_sample(m):
    system = system_of(m)
    return system.simulate(system.start, [[1.0]])[0, system.index("total")]


@pytest.mark.parametrize("order", ["z", "zt", "tz"])
def test_an_integral_in_an_equation_covers_the_whole_grid(order):
    m = balanced(bed())
    for name in order:
        discretise(m, m.component(name), 10 if name == "z" else 3)
    before = {t: entry.expr for t, entry in m.uptake.items()}
    assert total_after_one_sample(m) == pytest.approx(AREA)
    assert list(m.uptake) == list(before) and all(m.uptake[t].expr is before[t] for t in before)


def test_an_integral_on_collocation_points_is_pyomos_trapezoidal_sum():
    m = balanced(bed())
    discretise(m, m.z, 3, "dae.collocation")
    z = np.array(list(m.z))
    assert total_after_one_sample(m) == pytest.approx(np.trapezoid(6 * z * (1 - z), z))


def test_nested_and_indexed_integrals_within_expressions():
    m = bed()
    m.r, m.species = ContinuousSet(bounds=(0, 2)), pyo.Set(initialize=[1, 2])
    m.ring = Integral(
        m.species, m.r, m.z, m.t, wrt=m.z, rule=lambda m, k, r, z, t: k * r**2 * m.rate[z, t]
    )
    m.volume = Integral(m.species, m.r, m.t, wrt=m.r, rule=lambda m, k, r, t: m.ring[k, r, t])
    m.both = pyo.Expression(m.t, rule=lambda m, t: m.volume[1, t] + m.volume[2, t])
    balanced(m, lambda m, t: m.both[t])
    discretise(m, m.z)
    discretise(m, m.r, 4)
    entries = len(m.ring)
    # The trapezoidal rule on four intervals gives 2.75 for the integral of r² from 0 to 2.
    assert total_after_one_sample(m) == pytest.approx(3 * 2.75 * AREA)
    assert len(m.ring) == entries


@pytest.mark.parametrize("integrand", ["parameter", "number", "units"])
def test_an_integral_without_variables(integrand):
    m = bed()
    m.height = pyo.Param(initialize=6, mutable=True)
    factor = {"parameter": m.height, "number": 6, "units": 6 * pyo.units.m / pyo.units.s}[integrand]
    m.area = Integral(m.z, rule=lambda m, z: factor * z * (1 - z))
    balanced(m, lambda m, t: m.area)
    discretise(m, m.z)
    assert total_after_one_sample(m) == pytest.approx(AREA)


def test_an_integral_as_an_output_and_in_an_initial_condition():
    m = balanced(bed())
    m.first = pyo.Constraint(expr=m.total[0] == 3 * m.uptake[0])
    discretise(m, m.z)
    system = system_of(m)
    assert system.start[system.index("total")] == pytest.approx(3 * AREA)
    state = system.simulate(system.start, [[2.0]])[0]
    for output in ("uptake", m.uptake, m.uptake[:], 1 * m.uptake[1], lambda m, t: m.uptake[t]):
        assert system.value(output, state, [2.0]) == pytest.approx(2 * AREA)
    copied = pickle.loads(pickle.dumps(system))
    assert copied.value("uptake", state, [2.0]) == pytest.approx(2 * AREA)


def test_an_integral_in_costs_and_path_constraints():
    m = balanced(bed())
    m.capacity = pyo.Constraint(m.t, rule=lambda m, t: m.uptake[t] <= 3)
    discretise(m, m.z)
    system = system_of(m)

    def first_move(cost, *limits):
        controller = pccopt.Controller(system, cost=cost, limits=limits)
        return controller.step(system.start, []).inputs[0]

    most = lambda m, t: -m.feed[t]  # noqa: E731
    assert first_move(lambda m, t: (m.uptake[t] - 1) ** 2) == pytest.approx(1 / AREA, rel=1e-4)
    assert first_move(most) == pytest.approx(3 / AREA, rel=1e-4)
    assert first_move(most, pccopt.Limit(m.uptake, upper=2)) == pytest.approx(2 / AREA, rel=1e-4)


def test_a_system_refuses_an_integral_that_it_cannot_get_right():
    with pytest.raises(pccopt.InputError, match=r"uptake .* only its end points"):
        system_of(balanced(bed()))

    m = bed()
    m.dose = Integral(m.t, rule=lambda m, t: m.feed[t])
    discretise(balanced(m), m.z)
    system = system_of(m)  # an Integral that nothing uses does no harm
    with pytest.raises(pccopt.InputError, match="dose is an Integral over time"):
        system.value(m.dose, system.start, [1.0])

    m = bed()
    m.growing = Integral(m.z, m.t, wrt=m.z, rule=lambda m, z, t: t * (1 - t) * m.rate[z, t])
    discretise(balanced(m, lambda m, t: m.growing[t]), m.z)
    with pytest.raises(pccopt.InputError, match="growing depends on time"):
        system_of(m)


@pytest.mark.parametrize("declared_first", [True, False])
def test_a_rule_that_reads_a_loops_variable_is_not_run_again(declared_first):
    m = bed()
    if not declared_first:
        discretise(m, m.z)
    for k in (2, 5):
        part = Integral(m.z, m.t, wrt=m.z, rule=lambda m, z, t: k * m.rate[z, t])  # noqa: B023
        m.add_component(f"part{k}", part)
    balanced(m, lambda m, t: m.part2[t])
    if declared_first:
        discretise(m, m.z)
        with pytest.raises(pccopt.InputError, match="part2 may miss some points of z"):
            system_of(m)
    else:
        assert total_after_one_sample(m) == pytest.approx(2 * AREA)


@pytest.mark.parametrize("order", ["zt", "tz"])
def test_the_solver_takes_a_constraints_integral_on_the_present_grid(order):
    m = bed()
    m.del_component(m.gain)
    m.demand = pyo.Constraint(m.t, rule=lambda m, t: m.uptake[t] == 1 + t)
    for name in order:
        discretise(m, m.component(name), 10 if name == "z" else 2)
    pyo.assert_optimal_termination(pyo.SolverFactory("pccopt.ipopt").solve(m))
    assert [m.feed[t].value for t in m.t] == pytest.approx(np.array([1, 1.5, 2]) / AREA)


def slab():
    """An unused ContinuousSet keeps Pyomo from building the Integral again."""
    m = pyo.ConcreteModel()
    m.z, m.unused = ContinuousSet(bounds=(0, 1)), ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(initialize=1)
    return m


def test_the_solver_refuses_an_integral_that_it_cannot_get_right():
    m, solver = slab(), pyo.SolverFactory("pccopt.ipopt")
    m.area = Integral(m.z, rule=lambda _, z: 6 * z * (1 - z) * m.x)
    m.goal = pyo.Objective(expr=(m.area - 1) ** 2)
    with pytest.raises(pccopt.InputError, match="only its end points"):
        solver.solve(m)
    discretise(m, m.z)
    solver.solve(m)
    assert m.x.value == pytest.approx(1 / AREA)
    with pytest.raises(pccopt.InputError, match="does not reproduce it"):
        solver.solve(m.clone())  # its rule still reads the original's x


def test_an_integral_that_pyomo_would_evaluate_is_right_or_refused():
    m, solver = slab(), pyo.SolverFactory("pccopt.ipopt")
    m.area = Integral(m.z, rule=lambda m, z: 6 * z * (1 - z))
    m.product = pyo.ExternalFunction(
        lambda a, b: a * b, lambda v, _fixed: v[::-1], lambda _v, _fixed: [0, 1, 0]
    )
    m.unit = pyo.Constraint(expr=m.product(m.x, m.area) == m.product(2, m.area) ** 2)
    discretise(m, m.z)
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x.value == pytest.approx(4 * AREA)
    m.range = pyo.Constraint(expr=(m.area, m.x, 9))
    with pytest.raises(pccopt.InputError, match="area is an end of the range"):
        solver.solve(m)
