"""The Klatt-Engell reactor in closed loop, under pccopt and under do-mpc."""

import os
import tempfile
import time
import warnings
from typing import Any

import casadi
import numpy as np

import pccopt

# The numbers of the example `klatt-engell`, for do-mpc.
SAMPLE_H = 0.005
MOVES = 20
STATES = ("a", "b", "reactor", "jacket")
INPUTS = ("flow", "heat")
HEAT_PENALTY = 100.0
HOTTEST = 140.0
FIRST_INPUTS = (5.0, 0.0)
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
}
DO_MPC_SETTINGS: dict[str, dict[str, Any]] = {
    "do-mpc, as it comes": {},
    "do-mpc, small barrier": {"tol": 1e-8, "mu_init": 1e-6, **_WARM},
    "do-mpc, adaptive barrier": {"tol": 1e-8, "mu_strategy": "adaptive", **_WARM},
}


def set_points(samples: int, varied: bool) -> Any:
    """0.6 throughout, or a step at every tenth sample, so that warm starts are not optimal."""
    levels = np.random.default_rng(0).uniform(0.55, 0.95, samples + MOVES).repeat(10)
    return levels[: samples + MOVES] if varied else np.full(samples + MOVES, 0.6)


def our_controller(solver: pccopt.Solver) -> tuple[Any, pccopt.Controller]:
    example = pccopt.examples.load("klatt-engell")
    return example.system, example.controller(solver)


def their_controller(options: dict[str, Any], targets: Any) -> Any:
    """The equations written again for do-mpc, with the same collocation and the same objective."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc
    model = do_mpc.model.Model("continuous", "SX")
    a, b, reactor, jacket = (model.set_variable("_x", name) for name in STATES)
    flow, heat = (model.set_variable("_u", name) for name in INPUTS)
    # do-mpc evaluates the stage cost at a sample's start, so its set-points lag by one.
    missed = (b - model.set_variable("_tvp", "set_point")) ** 2
    k1, k3 = (
        rate * casadi.exp(-heat_K / (reactor + 273.15))
        for rate, heat_K in ((1.287e12, 9758.3), (9.043e9, 8560))
    )
    exchanged, capacity = 4032 * 0.215 * (reactor - jacket), 0.9342 * 3.01
    model.set_rhs("a", flow * (5.1 - a) - k1 * a - k3 * a**2)
    model.set_rhs("b", -flow * b + k1 * a - k1 * b)
    reacted = 4.2 * k1 * a - 11 * k1 * b - 41.85 * k3 * a**2
    model.set_rhs("reactor", flow * (130 - reactor) - (reacted + exchanged / 10.01) / capacity)
    model.set_rhs("jacket", (heat + exchanged) / 10)
    model.set_expression("missed", missed)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}
    mpc.set_param(
        n_horizon=MOVES,
        t_step=SAMPLE_H,
        collocation_type="radau",
        collocation_deg=2,
        collocation_ni=2,
        nlpsol_opts=quiet | {f"ipopt.{key}": value for key, value in options.items()},
    )
    mpc.set_objective(lterm=model.aux["missed"], mterm=model.aux["missed"])
    mpc.set_rterm(flow=0.1, heat=1e-3)
    for kind, name, scale in (
        ("_x", "reactor", 100),
        ("_x", "jacket", 100),
        ("_u", "flow", 100),
        ("_u", "heat", 2000),
    ):
        mpc.scaling[kind, name] = scale
    for name, bounds in zip(INPUTS, ((5, 100), (-8500, 0)), strict=True):
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = bounds
    mpc.set_nl_cons(
        "hot", model.x["reactor"], ub=HOTTEST, soft_constraint=True, penalty_term_cons=HEAT_PENALTY
    )
    template = mpc.get_tvp_template()

    def known(now: Any) -> Any:
        first = round(float(np.ravel(now)[0]) / SAMPLE_H) - 1
        template.master = casadi.DM(targets[np.maximum(first + np.arange(MOVES + 1), 0)])
        return template

    mpc.set_tvp_fun(known)
    mpc.setup()
    mpc.u0 = np.array(FIRST_INPUTS)
    return mpc


def closed_loops(samples: int, varied: bool, names: list[str] | None = None) -> dict[str, Any]:
    """Run each controller on its own copy of the plant, interleaved for fair timing."""
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of CasADi
    targets, steps, results = set_points(samples, varied), {}, dict[str, Any]()
    for name, solver in (
        ("Ipopt()", pccopt.Ipopt(fallback=False)),
        ("Sqp()", pccopt.Sqp(fallback=False)),
    ):
        if names is None or name in names:
            system, ours = our_controller(solver)
            steps[name] = lambda x, k, ours=ours: ours.step(x, targets[k : k + MOVES]).inputs
    for name, options in DO_MPC_SETTINGS.items():
        if names is None or name in names:
            mpc = their_controller(options, targets)
            mpc.x0 = system.start
            mpc.set_initial_guess()
            steps[name] = lambda x, k, mpc=mpc: _checked(mpc, mpc.make_step(x).ravel())
    for name in steps:
        results[name] = {"states": [system.start.tolist()], "inputs": [], "step_s": []}
    for k in range(samples):
        for name, step in steps.items():
            result, began = results[name], time.perf_counter()
            inputs = step(np.array(result["states"][-1]), k)
            result["step_s"].append(time.perf_counter() - began)
            result["inputs"].append(inputs.tolist())
            result["states"].append(
                system.simulate(result["states"][-1], [[*inputs, targets[k]]])[0].tolist()
            )
    return results


def _checked(mpc: Any, inputs: Any) -> Any:
    if not mpc.solver_stats["success"]:
        raise RuntimeError(f"do-mpc failed: {mpc.solver_stats['return_status']}")
    return inputs


def set_up() -> dict[str, float]:
    """Seconds before the first solve, with nothing cached and then with the kernel cached."""
    result = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PCCOPT_CACHE"] = folder
        for name in ("pccopt, compiling", "pccopt, cached"):
            began, solver = time.perf_counter(), pccopt.Ipopt(fallback=False)
            system, controller = our_controller(solver)
            problem = controller.problem(system.start, 0.6)
            solver.prepare(problem)
            result[name] = time.perf_counter() - began
    their_controller({}, set_points(1, False))  # leaves its import out
    began = time.perf_counter()
    their_controller({}, set_points(1, False))
    return result | {"do-mpc": time.perf_counter() - began}
