"""Each solver runs the method that it names, and each Hessian finds the same optimum."""

import numpy as np
import pytest

import pccopt
from pccopt import Ipopt, Sqp
from pccopt.control.prediction import Prediction
from pccopt.control.solvers.named import standard_solvers
from pccopt.integrate.radau import Radau
from tests.small_models import model_of, system_of


def regulator(rate, **options):
    """x' = rate x + u - x^3 / 10, to be brought from 1 to 0.5."""
    m = model_of(lambda m, t: [rate * m.x[t] + m.u[t] - m.x[t] ** 3 / 10], {"x": 1.0}, (-5, 5))
    system = system_of(m)

    def cost(m, t):
        return (m.x[t] - 0.5) ** 2 + 0.05 * m.u[t] ** 2

    return pccopt.Controller(system, cost=cost, moves=8, **options).problem(system.start)


@pytest.fixture(scope="module")
def stable():
    return regulator(-1.0, limits=[pccopt.Limit("x", lower=0.55)])


@pytest.fixture(scope="module")
def unstable():
    problem = regulator(4.0)
    assert problem.guess_states is not None
    return problem


@pytest.mark.parametrize("hessian", ["exact", "gauss-newton", "bfgs"])
def test_each_hessian_finds_ipopts_optimum_and_only_one_needs_second_derivatives(
    stable, hessian, monkeypatch
):
    best = Ipopt(fallback=False).solve(stable)
    if hessian != "exact":
        monkeypatch.delattr(Radau, "compile_hessian")
        monkeypatch.delattr(Prediction, "hessians")
    solver = Sqp(hessian=hessian, fallback=False)
    solver.prepare(stable)
    plan = solver.solve(stable)
    assert (plan.status, plan.method) == ("solved", "sqp")
    assert plan.moves == pytest.approx(best.moves, abs=1e-4)


def test_a_warm_start_goes_to_sqp_only_with_the_fallback(stable):
    warm = stable.with_changes(guess=Sqp().solve(stable).moves, warm=True)
    assert [Ipopt(fallback=each).solve(warm).method for each in (True, False)] == ["sqp", "ipopt"]


def test_condensing_leaves_an_unstable_plant_to_ipopt_only_with_the_fallback(unstable):
    plans = [Sqp(backend="condensing", fallback=each).solve(unstable) for each in (True, False)]
    assert [(each.method, each.status) for each in plans] == [
        ("ipopt", "solved"),
        ("sqp", "solved"),
    ]
    assert plans[0].moves == pytest.approx(plans[1].moves, abs=1e-3)
    hurried = Sqp(max_iterations=1, backend="condensing", fallback=False).solve(unstable)
    assert (hurried.method, hurried.status) == ("sqp", "failed")
    assert "iteration limit" in hurried.message and "unstable" in hurried.message


def test_bfgs_out_of_iterations_gives_a_better_plan_than_its_guess(unstable):
    plan = Sqp(hessian="bfgs", max_iterations=2, fallback=False).solve(unstable)
    before, after = unstable.evaluate(np.array([unstable.guess, plan.moves])).objective
    assert (plan.status, plan.iterations) == ("budget", 2) and after < before


def test_every_plan_names_its_method(stable):
    warm = stable.with_changes(guess=Sqp().solve(stable).moves, warm=True)
    for name, (solver,) in standard_solvers(1).items():
        method = {"ce": "cross-entropy"}.get(family := name.split("-")[0], family)
        assert solver.solve(warm).method == method
    assert [pccopt.RealTimeIteration().solve(each).method for each in (stable, warm)] == [
        "sqp",
        "rti",
    ]


def test_the_text_that_runs_store_changes_only_with_a_new_argument():
    assert repr(Sqp()) == "Sqp(tolerance=1e-07, max_iterations=150)"
    assert repr(Ipopt()) == "Ipopt('shooting')"
    for solver in (*standard_solvers(1)["sqp-bfgs"], Ipopt("full", fallback=False)):
        again = eval(repr(solver), vars(pccopt) | {"Sqp": Sqp, "Ipopt": Ipopt})
        assert repr(again) == repr(solver) and not again.fallback


@pytest.mark.parametrize(
    "options", [{"hessian": "bgfs"}, {"fallback": "no"}, {"cost_tolerance": -1.0}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(pccopt.InputError, match=next(iter(options))):
        Sqp(**options)
