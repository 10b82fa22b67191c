"""Compares pccopt with the references on one case. Anything but agreement or a refusal fails."""

import warnings

import numpy as np

import pccopt

from .cases import random_case
from .references import Collocation, by_scipy
from .styles import UserModel

SIMULATION, ROLLOUT, OBJECTIVE, MOVES, LIMIT = 1e-5, 1e-4, 1e-3, 1e-2, 2e-3


def compare(seed):
    """The outcome in words. A disagreement raises an AssertionError."""
    case = random_case(seed)
    user = UserModel(case)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pccopt.RangeWarning)  # no excuse for a wrong answer
            system = user.system()
            _compare_simulation(case, user, system)
            return _compare_control(case, user, system, user.controller(system))
    except pccopt.InputError as error:
        if case.forcing or case.window:
            return "refused, as it depends on time"
        return f"refused: {error}"


def _compare_simulation(case, user, system):
    right = by_scipy(case, case.rows)[:, -1]
    conditions = np.column_stack([case.rows * user.input_units, case.forecast])
    found = user.plain_states(system, system.simulate(system.start, conditions))
    # An offset limits the digits of a state, and so those of the others.
    sizes = np.abs([case.start, *right]).max(axis=0) + user.offsets.max() / 10
    sizes = np.maximum(sizes, 1e-3 * sizes.max() + 1e-30)
    if user.offsets.any():  # and an unstable mode amplifies that
        sizes = sizes * np.exp(np.max(case.growth + 1) * case.sample * case.moves / 2)
    assert (np.abs(found - right) <= SIMULATION * sizes).all(), f"simulated {found}, not {right}"


def _compare_rollout(case, user, system, reference):
    if reference is not None:
        conditions = np.column_stack([case.rows * user.input_units, case.forecast])
        found = user.plain_states(system, system.rollout(system.start, conditions))
        size = np.abs(reference.states).max() + 1e-5  # the reference has an absolute tolerance
        error = np.abs(found - reference.states).max()
        assert error <= ROLLOUT * size + 1e-8 * user.offsets.max(), f"{found}, not {reference}"


def _compare_control(case, user, system, controller):
    reference = Collocation(case)
    _compare_rollout(case, user, system, reference.outcome_of(case.rows))
    reference.outcome_of(0 * case.rows)
    best = reference.optimum()
    try:
        moves = controller.step(system.start, case.forecast[:, None]).plan.moves / user.input_units
    except pccopt.SolveError as error:
        assert best is None, f"{error}, but the reference finds {best}"
        return "neither finds a plan"
    found = reference.outcome_of(moves)
    assert found is not None, f"the reference has no solution under {moves}"
    if case.limit:
        size = np.abs(found.states[:, case.limit[0]]).max() + user.offsets[case.limit[0]] / 100
        assert found.violation <= LIMIT * max(size, 1e-2), f"the plan misses the limit: {found}"
    try:
        _check_closed_loop(case, user, system, controller)
    except pccopt.SolveError as error:
        assert "the plant cannot be simulated" in str(error) and _exploits_collocation(case, found)
        return (
            "the optimum exploits the collocation's error, and the closed loop stops with an error"
        )
    # Tolerances are relative to a state with its offset, and IPOPT stays a little inside a bound.
    floor = 1.0 if user.offsets.any() else 1e-2 if case.price or case.reward else 1e-9
    if _agree(found, best, floor):
        return "agreed"
    nearby = reference.optimum()
    if best is None and nearby is None:
        return "only pccopt finds a plan"
    assert _agree(found, nearby, floor), f"planned {found}, and the reference {best}"
    return "agreed on another local optimum"


def _exploits_collocation(case, plan):
    """Whether the true states under the first move are far from those of Pyomo's collocation."""
    true = by_scipy(case, plan.moves[:1])[0, -1]
    return np.abs(true - plan.states[0]).max() > 0.5 * np.abs(true).max()


def _agree(found, best, floor):
    """Moves and objectives below the `floor` count as zero."""
    if best is None:
        return False
    same = np.abs(found.moves - best.moves).max() <= MOVES * max(np.abs(best.moves).max(), floor)
    return same or found.objective <= best.objective + OBJECTIVE * max(abs(best.objective), floor)


def _check_closed_loop(case, user, system, controller):
    """The loop follows the equations, and a limit that it reports as met is met."""
    history = pccopt.control_loop(controller, 3, case.forecast[:, None])
    rows = np.column_stack([history[each][:-1] for each in user.inputs]) / user.input_units
    if case.limit and not case.window and not history.unmet:
        i, sign, bound, _ = case.limit
        ends = by_scipy(case, rows)[:, -1, i]
        size = max(np.abs(ends).max(), abs(case.start[i]), 1e-2) + user.offsets[i] / 10
        assert (sign * (ends - bound)).max() <= 5 * LIMIT * size, f"{ends} is reported as met"
