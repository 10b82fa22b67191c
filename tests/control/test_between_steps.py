"""What a controller keeps from step to step must never hide an edit, or change a result."""

import copy
import dataclasses
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.control import checks, solving
from pccopt.control.inputs import clipped, reachable_steps
from tests.small_models import first_order, lag, model_of, system_of


def editable(discretised):
    """x' = gain u - k x + bias, with a parameter in each place that a problem reads one."""
    m = lag(lambda m, t: pyo.Constraint.Skip)
    m.gain = pyo.Param(m.time, initialize=1.0, default=1.0, mutable=True)
    m.bias = pyo.Var(m.time, initialize=0)
    for name, value in {"target": 1.5, "ceiling": 3.0, "most": 4.0}.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.balance = pyo.Constraint(
        m.time, rule=lambda m, t: m.dx[t] == m.gain[t] * m.u[t] - m.k * m.x[t] + m.bias[t]
    )
    if discretised:
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=3, ncp=2)
    m.bias.fix(0)
    m.u.setub(m.most)
    return m


def controller_of(m, **options):
    return pccopt.Controller(
        system_of(m),
        cost=lambda m, t: (m.x[t] - m.target) ** 2 + 0.01 * m.u[t] ** 2,
        limits=[pccopt.Limit(m.x, upper=m.ceiling)],
        **{"moves": 6} | options,
    )


def set_domain(variable, domain):
    for entry in variable.values():
        entry.domain = domain


EDITS = {
    "a parameter of the equations": lambda m: m.k.set_value(0.5),
    "a parameter of the cost": lambda m: m.target.set_value(0.5),
    "the bound of a limit": lambda m: m.ceiling.set_value(1.1),
    "a parameter with a time index": lambda m: m.gain.store_values(2.0),
    "a fixed variable": lambda m: m.bias.fix(1.0),
    "a parameter in a bound": lambda m: m.most.set_value(2.0),
    "a bound that becomes a number": lambda m: m.u.setub(2.0),
    "a bound that becomes another parameter": lambda m: m.u.setub(m.target),
    "a numeric bound": lambda m: m.u.setlb(3.5),
    "a domain": lambda m: set_domain(m.u, pyo.UnitInterval),
}


@pytest.mark.parametrize("discretised", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_between_steps_gives_the_plan_of_a_model_that_always_had_it(edit, discretised):
    m, other = editable(discretised), editable(discretised)
    controller = controller_of(m, price_final_state=True)
    before = [controller.step([1.0]).plan.moves for _ in range(2)][-1]
    EDITS[edit](m), EDITS[edit](other)
    after = controller.step([1.0]).plan.moves
    right = controller_of(other, price_final_state=True).step([1.0]).plan.moves
    assert after == pytest.approx(right, abs=1e-3)
    assert np.abs(after - before).max() > 0.1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda m: m.gain[m.time.at(3)].set_value(2.0),
            "gain is a parameter or a fixed variable, but changes",
        ),
        (
            lambda m: m.bias[m.time.at(2)].fix(2.0),
            "bias is a parameter or a fixed variable, but changes",
        ),
        (lambda m: m.u[m.time.at(3)].setub(1.0), "the bounds of u differ"),
        (lambda m: m.u.setlb(5.0), "the lower bound of u is above its upper bound"),
        (lambda m: m.most.set_value(-1.0), "the lower bound of u is above its upper bound"),
        (lambda m: m.target.set_value(float("nan")), "the parameter target has no value"),
        (lambda m: m.k[None].clear(), "the parameter k has no value"),
    ],
)
def test_a_bad_edit_between_steps_is_refused_each_time(edit, message):
    m = editable(discretised=True)
    controller = controller_of(m)
    controller.step([1.0])
    edit(m)
    for _ in range(2):
        with pytest.raises(pccopt.InputError, match=message):
            controller.step([1.0])


@pytest.mark.parametrize("backend", ["riccati", "condensing"])
def test_a_state_bound_that_is_edited_between_steps_is_watched(backend):
    m = editable(discretised=False)
    controller = controller_of(m, solver=pccopt.Sqp(backend=backend))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        controller.step([1.0])
        m.x.setub(m.ceiling)
        controller.step([1.0])
    m.ceiling.set_value(5.0), m.x.setub(1.2)
    with pytest.warns(pccopt.RangeWarning, match="takes x beyond"):
        controller.step([1.0])


def test_a_state_by_name_is_completed_from_the_present_start():
    m = model_of(lambda m, t: [m.u[t] - m.x[t], -m.y[t]], {"x": 0, "y": 1}, (0, 1))
    m.y[0].fix(1.0)
    controller = pccopt.Controller(system_of(m), cost=m.x, moves=2)
    assert controller.problem({"x": 3}).start.tolist() == [3, 1]
    m.y[0].fix(2.0)
    assert controller.problem({"x": 3}).start.tolist() == [3, 2]


def test_attributes_of_the_controller_take_effect_at_the_next_step():
    m = editable(discretised=False)
    controller = controller_of(m)
    controller.step([1.0])
    changed = controller.model.with_parameters(k=0.5, ceiling=1.2)
    controller.model, controller.moves, controller.hold = changed, 4, 2
    m.k.set_value(7.0)
    other = editable(discretised=False)
    other.k.set_value(0.5), other.ceiling.set_value(1.2)
    right = controller_of(other, moves=4, hold=2).step([1.0]).plan.moves
    assert controller.step([1.0]).plan.moves == pytest.approx(right, abs=1e-3)


def test_a_solver_may_write_into_its_problem():
    class Untidy:
        def solve(self, problem):
            self.last = problem
            return pccopt.Sqp().solve(problem)

    m, options = editable(discretised=False), {"move_penalties": 0.1, "largest_moves": 0.5}
    tidy, untidy = controller_of(m, **options), controller_of(m, solver=Untidy(), **options)
    for _ in range(3):
        assert untidy.step([1.0]).inputs.tolist() == tidy.step([1.0]).inputs.tolist()
        problem = untidy.solver.last
        for owner in (problem, problem.costs):
            for field in dataclasses.fields(owner):
                if isinstance(array := getattr(owner, field.name), np.ndarray):
                    array[...] = 7
        problem.idle_rows[...] = 7


def test_a_posed_problem_has_every_field():
    problem = controller_of(editable(discretised=False)).problem([1.0])
    for made in (problem, problem.costs):
        assert {field.name for field in dataclasses.fields(made)} <= vars(made).keys()


def follower(width, unit=1.0, **options):
    m = first_order((-width, width))
    m.target, m.idle = pyo.Var(m.time), pyo.Var(m.time, bounds=(0, 1), initialize=0)
    return pccopt.Controller(
        system_of(m, inputs=[m.u, m.idle], disturbances=[m.target], sample=0.5),
        cost=lambda m, t: (m.x[t] - m.target[t]) ** 2 + 0.01 * m.u[t] ** 2 + unit**2 * m.idle[t],
        moves=5,
        **options,
    )


def loop(controller, targets, state=(0.0,), real_time=False):
    applied = []
    for target in targets:
        if real_time:
            inputs = controller.prepare_step(state, [target]).feedback(state).inputs
        else:
            inputs = controller.step(state, [target]).inputs
        state = controller.model.rollout(state, [[*inputs, target]])[0]
        applied.append(inputs[0])
    return np.array(applied), state


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize(("width", "unit"), [(5, 1), (1e9, 1), (np.inf, 1e-6), (5, 1e-6)])
def test_a_settled_loop_does_not_review_its_scales_again(monkeypatch, width, unit, real_time):
    controller = follower(width, unit)
    targets = unit * (1 + 0.2 * np.sin(np.arange(16)))
    first, state = loop(controller, targets[:6], real_time=real_time)
    monkeypatch.setattr(solving, "step_response", None)
    later = loop(controller, targets[6:], state, real_time)[0]
    monkeypatch.undo()
    right = loop(follower(5, solver=pccopt.Ipopt()), targets / unit)[0]
    assert np.append(first, later) / unit == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize("real_time", [False, True])
def test_kept_scales_give_way_at_once_to_a_far_larger_set_point(real_time):
    controller = follower(1e9)
    state = loop(controller, [1e-8] * 4, real_time=real_time)[1]
    assert controller.problem(state, [1e-8]).model.equations.input_scale[0] < 1e-6
    assert controller.problem(state, [1.0]).model.equations.input_scale[0] > 0.1
    right = loop(follower(5), [1.0])[0]
    assert loop(controller, [1.0], state, real_time)[0] == pytest.approx(right, rel=1e-3)


def test_the_memory_alone_resumes_a_rescaled_loop_exactly(tmp_path):
    controller, resumed = follower(1e9, 1e-6), follower(1e9, 1e-6)
    targets = 1e-6 * np.array([1, 2, 1, 3, 2, 500, 400, 1])
    state = loop(controller, targets[:3])[1]
    np.savez(tmp_path / "memory.npz", **controller.memory)
    with np.load(tmp_path / "memory.npz") as stored:
        resumed.memory = dict(stored)
    assert "scales" in resumed.memory
    twins = [resumed, copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    right = loop(controller, targets[3:], state)[0].tolist()
    for twin in twins:
        assert loop(twin, targets[3:], state)[0].tolist() == right


def random_limits(random, moves=12):
    centres = random.normal(size=(moves, 2)) * (random.random((moves, 1)) < 0.2)
    lower, upper = np.cumsum(centres, axis=0) + random.uniform(0, 1, 2) * [[[-1]], [[1]]]
    lower[:, 0] = -np.inf if random.random() < 0.3 else lower[:, 0]
    steps = random.choice([0, 0.1, 0.5, np.inf], 2) * np.ones((moves, 1))
    return lower, upper, steps, random.normal(size=2)


def test_clipping_and_widening_agree_with_their_definitions():
    random = np.random.default_rng(0)
    for _ in range(200):
        lower, upper, steps, previous = random_limits(random)
        wanted, widened = random.normal(size=lower.shape), steps.copy()
        right, before, lowest, highest = np.empty_like(wanted), previous, previous, previous
        for k, step in enumerate(widened):
            step[:] = np.maximum(step, 1.00001 * np.maximum(lower[k] - highest, lowest - upper[k]))
            lowest, highest = np.clip([lowest - step, highest + step], lower[k], upper[k])
            reached = np.clip(wanted[k], before - steps[k], before + steps[k])
            right[k] = before = np.clip(reached, lower[k], upper[k])
        for plans in (wanted, wanted[None]):
            found = clipped(plans, lower, upper, steps, previous)
            assert found.reshape(right.shape) == pytest.approx(right, abs=1e-14)
        assert reachable_steps(previous, steps, lower, upper) == pytest.approx(widened)


@pytest.mark.parametrize("hold", [1, 3])
def test_the_compiled_solvers_extremes_are_those_of_its_path(hold):
    m = model_of(lambda m, t: [m.v[t], m.u[t] - m.x[t]], {"x": 1, "v": 0}, (-1, 2))
    limits = [pccopt.Limit(m.v, -0.4, 3), pccopt.Limit(m.x, lower=0.5, penalty=0.1)]
    problem = pccopt.Controller(
        system_of(m, sample=0.3), cost=lambda m, t: m.x[t] ** 2, limits=limits, moves=5, hold=hold
    ).problem([1, 0])
    plan = pccopt.Sqp(backend="riccati").solve(problem)
    excesses, lowest, highest = problem.known_extremes(plan)
    (x, v), (u,) = problem.predict(plan.moves).states.T, plan.moves.T
    assert excesses == pytest.approx([-0.4 - v.min(), v.max() - 3, 0.5 - x.min()], abs=1e-6)
    assert lowest == pytest.approx([x.min(), v.min(), u.min()], abs=1e-6)
    assert highest == pytest.approx([x.max(), v.max(), u.max()], abs=1e-6)
    plan.moves[0] = 5
    assert problem.known_extremes(plan) is None and problem.allowed_moves(plan) is None


def oscillator(frequency):
    m = model_of(
        lambda m, t: [frequency * m.v[t], m.u[t] - frequency * m.x[t]], {"x": 1, "v": 0}, (0, 1e-3)
    )
    return pccopt.Controller(system_of(m, sample=1), cost=lambda m, t: m.u[t] ** 2, moves=2)


@pytest.mark.parametrize("frequency", [2 * np.pi, 20 * np.pi])
def test_a_mode_that_the_collocation_damps_out_is_reported(frequency):
    with pytest.warns(pccopt.RangeWarning, match="more `elements`"):
        oscillator(frequency).step([1, 0])


def test_a_well_resolved_first_sample_needs_no_idas(monkeypatch):
    controller = oscillator(1.0)
    problem = controller.problem([1, 0])
    assert checks._agrees_with_short_steps(problem.model, problem.start, np.zeros((1, 1)))
    monkeypatch.setattr(pccopt.System, "simulate", None)
    assert controller.step([1, 0]).plan.status == "solved"


def test_start_up_leaves_scipy_stats_until_it_is_used():
    script = (
        "import sys, pccopt, pyomo.environ\n"
        "pccopt.System, pccopt.Controller\n"
        "print('scipy.stats' in sys.modules)\n"
        "from pyomo.common.dependencies import scipy\n"
        "print(scipy.stats.norm.cdf(0), scipy.integrate.trapezoid([1, 3]))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False", "0.5", "2.0"]
