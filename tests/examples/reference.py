"""The examples' reference optima: direct collocation, solved by CasADi's own IPOPT.

It takes the equations and the cost from `to_casadi`, and uses the same Radau grid. None of pccopt's
integrators, derivatives or solvers gives any part of the optimum, though the states start from a
rollout. Move blocking, dead time and constraints at the collocation points are added here to the
plain problem, and the scenario trees are do-mpc's. Print the table with
`python -m tests.examples.reference [NAME ...]`.
"""

import sys
import warnings

import casadi
import numpy as np
import onnx

import pccopt
from pccopt.control.costs import OBJECTIVE_SCALE
from pccopt.examples import network_pendulum
from studies.experiments.rival_multi_stage import MultiStage
from studies.experiments.rival_robust_models import PROBLEMS

_IPOPT = {"tol": 1e-9, "bound_relax_factor": 0, "print_level": 0, "sb": "yes"}


def _element(problem):
    """The collocation residuals of one element, in scaled states."""
    model, scale = problem.model, problem.model.state_scale
    count = len(model.differential_names)
    start, stages = casadi.SX.sym("start", count), casadi.SX.sym("stage", len(scale), model.points)
    row = casadi.SX.sym("row", problem.conditions(problem.guess).shape[1])
    differentiation = casadi.collocation_coeff(casadi.collocation_points(model.points, "radau"))[0]
    residuals = model.to_casadi()(casadi.diag(scale) @ stages, row)
    rates = casadi.diag(model.sample / model.elements / scale[:count]) @ residuals[:count, :]
    residuals[:count, :] = rates - casadi.horzcat(start, stages[:count, :]) @ differentiation
    return casadi.Function("element", [start, stages, row], [casadi.vec(residuals)])


def optimum(problem, *, holds=None, delays=None, at_points=False):
    """The optimal objective and moves. Hard limits are constraints, and soft ones have slacks.

    The problem has a move for each sample if `holds` ties them. `delays` has the dead time of each
    input in samples, before which those in force act. `at_points` is for every hard limit.
    """
    model, form, costs = problem.model, problem.to_casadi(), problem.costs
    scale, count, samples = model.state_scale, len(model.differential_names), len(problem.move_of)
    opti, span = casadi.Opti(), (problem.upper - problem.lower)[0]

    shares = opti.variable(*problem.guess.T.shape)
    opti.set_initial(shares, (problem.guess / span).T)
    opti.subject_to(opti.bounded((problem.lower / span).T, shares, (problem.upper / span).T))
    moves = casadi.diag(span) @ shares
    changes = casadi.vec(casadi.diff(casadi.horzcat(problem.previous_inputs, moves), 1, 1))
    largest = problem.largest_moves.ravel()
    if limited := np.flatnonzero(np.isfinite(largest)).tolist():
        opti.subject_to(opti.bounded(-1, changes[limited] / largest[limited], 1))
    total = casadi.dot(form.move_penalties.ravel(), changes**2)
    if holds is not None:
        tied = np.setdiff1d(np.arange(samples), np.cumsum([0, *holds]))
        opti.subject_to(casadi.vec(shares[:, tied.tolist()] - shares[:, (tied - 1).tolist()]) == 0)

    stages = opti.variable(len(scale), samples * model.elements * model.points)
    opti.set_initial(stages, (form.first_stages.reshape(-1, len(scale)) / scale).T)
    ends = stages[:, model.points - 1 :: model.points]
    starts = casadi.horzcat((problem.start / scale)[:count], ends[:count, :-1])
    rows = casadi.vertcat(moves[:, problem.move_of.tolist()], problem.forecast.T)
    for place, delay in enumerate(delays or ()):
        earlier = np.full((1, delay), problem.previous_inputs[place])
        rows[place, :] = casadi.horzcat(earlier, rows[place, : samples - delay])
    of_elements = rows[:, np.arange(samples).repeat(model.elements).tolist()]
    opti.subject_to(
        casadi.vec(_element(problem).map(ends.shape[1])(starts, stages, of_elements)) == 0
    )

    states = casadi.diag(scale) @ ends[:, model.elements - 1 :: model.elements]
    cost, excess = form.stage.map(samples)(states, rows, form.numbers.T)
    total += casadi.sum2(cost) + casadi.dot(form.final_prices, states[:, -1])
    excess, counts = casadi.vec(excess), form.prices > 0
    if at_points:
        of = np.arange(samples).repeat(model.elements * model.points).tolist()
        arguments = casadi.diag(scale) @ stages, rows[:, of], form.numbers[of].T
        hard = np.flatnonzero(counts[of] & costs.terms.hard).tolist()
        opti.subject_to(casadi.vec(form.stage.map(len(of))(*arguments)[1])[hard] <= 0)
    elif hard := np.flatnonzero(counts & costs.terms.hard).tolist():
        opti.subject_to(excess[hard] <= 0)
    if soft := np.flatnonzero(counts & ~costs.terms.hard).tolist():
        slacks = opti.variable(len(soft))
        opti.subject_to([slacks >= 0, excess[soft] <= slacks])
        total += casadi.dot(form.prices.ravel()[soft], slacks)

    opti.minimize(total)
    # The problem is scaled already, and MUMPS's own scaling makes it fail on the chain.
    options = _IPOPT | {"mumps_permuting_scaling": 0, "mumps_scaling": 0}
    if isinstance(model, pccopt.PhysicalModel):
        # Otherwise MUMPS regularises the ship's collocation at every step.
        options |= {"perturb_always_cd": "yes", "jacobian_regularization_value": 1e-12}
        options |= {"mu_init": 1e-3, "tol": 1e-7}
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, options)
    solution = opti.solve()
    offset = 0 if costs.final is None else form.final_prices @ costs.final.state
    objective = (solution.value(total) - offset) * costs.unit / OBJECTIVE_SCALE
    return float(objective), np.reshape(solution.value(moves), problem.guess.T.shape).T


def by_do_mpc(example, problem, **tree):
    """The solution of an example's first problem on do-mpc's tree, with its own equations."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        rival, inputs = MultiStage(problem, compiled=False, **tree), np.array(example.first_inputs)
        start, set_point = rival.held(example.start, inputs), example.forecast(1).sum()
        tight = {"tol": 1e-10, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
        solution = rival.solve(example.start, inputs, set_point, start, **tight)
    assert solution.solved
    return solution


def _network_pendulum():
    """By single shooting, on the weights in the ONNX graph."""
    graph = network_pendulum.network().graph
    hidden, biases, weights = map(onnx.numpy_helper.to_array, graph.initializer)
    opti, state, total = casadi.Opti(), casadi.DM([0.8, 0]), 0
    for torque in (opti.variable() for _ in range(20)):
        state = weights.T @ casadi.tanh(hidden.T @ casadi.vertcat(state, torque) + biases)
        total += state[0] ** 2 + 0.1 * state[1] ** 2 + 0.01 * torque**2
        opti.subject_to([opti.bounded(-0.6, state[1], 0.6), opti.bounded(-1.5, torque, 1.5)])
    opti.minimize(total)
    opti.solver("ipopt", {"print_time": False}, _IPOPT)
    return float(opti.solve().value(total)) / 20


def reference_objective(name):
    """Collocation does not converge on `vessel`, which IPOPT solves by shooting instead."""
    load = pccopt.examples.load
    if name in PROBLEMS:
        return by_do_mpc(load(name), PROBLEMS[name]).objective
    if name == "network-pendulum":
        return _network_pendulum()
    if name == "minimum-time":
        distance, speed, acceleration = 3, 1, 1
        return distance / speed + speed / acceleration
    if name == "van-der-pol-blocked":
        holds = load(name).settings["hold"]
        return optimum(load("van-der-pol").problem(), holds=holds, at_points=True)[0]
    if name == "quadruple-tank-delayed":
        return optimum(load("quadruple-tank").problem(), delays=(2, 3))[0]
    problem = load(name).problem()
    if name != "vessel":
        return optimum(problem)[0]
    plan = pccopt.Ipopt(fallback=False, options={"tol": 1e-8}).solve(problem)
    assert plan.status == "solved"
    return float(problem.evaluate(plan.moves).objective)


if __name__ == "__main__":
    for name in sys.argv[1:] or pccopt.examples.names():
        print(f"{name}: {reference_objective(name):.9g}", flush=True)
