"""Random problems on six plants, each given to both gradient solvers."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import pccopt
from studies.experiments.choices import solver_named

SOLVERS = ("sqp", "ipopt")
# A controller, the state, and the forecast.
Case = tuple[pccopt.Controller, Any, Any]


def _jumps(random: np.random.Generator, levels: Any, samples: int) -> Any:
    return np.repeat(levels, random.integers(1, samples // 2 + 2, size=len(levels)))


@functools.cache
def _bundled_controller(name: str, moves: int, hold: int, target: float) -> pccopt.EconomicMPC:
    scenario = pccopt.Scenario.load(name).replace(limits={"capture_target": target})
    model = (
        pccopt.HybridModel.load(scenario.bundle)
        if scenario.bundle
        else pccopt.PhysicalModel.exact(scenario)
    )
    return pccopt.EconomicMPC(scenario, model, moves=moves, hold=hold)


def _ship(name: str, random: np.random.Generator) -> Case:
    """From a steady state anywhere in the input box, corners included, into jumps of the load."""
    moves, hold = ((10, 20), (10, 5), (4, 10), (5, 1), (20, 1))[random.integers(5)]
    controller = _bundled_controller(name, moves, hold, float(random.choice([0, 0, 0.7])))
    lower, upper = controller.scenario.limits.input_bounds()
    inputs = np.clip(lower + (upper - lower) * random.uniform(-0.3, 1.3, len(lower)), lower, upper)
    levels = np.clip(random.uniform(-0.2, 1.3, size=5), 0.1, 1).round(1)
    controller.reset(inputs)
    state = controller.model.physics.steady_state([*inputs, levels[0]])
    return controller, state, _jumps(random, levels[1:], moves * hold)


def _vessel(random: np.random.Generator) -> Case:
    controller, levels = (
        _bundled_controller("vessel", 8, 3, 0.0),
        random.choice([0.3, 0.55, 0.8], 4),
    )
    steady = controller.steady_optimum(levels[0])
    controller.reset(steady.inputs)
    return controller, steady.state, _jumps(random, levels[1:], 24)


@functools.cache
def _system(name: str) -> tuple[Any, Any]:
    example = pccopt.examples.load(name)
    return example.model, example.system


def _klatt_engell(random: np.random.Generator) -> Case:
    m, system = _system("klatt-engell")
    controller = pccopt.Controller(
        system, cost=m.cost, limits=[pccopt.Limit(m.reactor, upper=140, penalty=100)],
        move_penalties=random.choice([0.0, 1.0, 1.0]) * np.array([1e-5, 2.5e-10]),
        largest_moves=[random.choice([20, np.inf]), np.inf],
        moves=int(random.integers(5, 31)), hold=int(random.integers(1, 4)),
    )  # fmt: skip
    inputs = random.uniform([5, -8500], [100, 0])
    controller.reset(inputs)
    state = system.simulate(system.start, [[*inputs, 0]] * int(random.integers(1, 20)))[-1]
    return controller, state, _jumps(random, random.uniform(0.4, 1.1, 4), controller.moves)


def _exothermic(random: np.random.Generator) -> Case:
    m, system = _system("unstable-cstr")
    controller = pccopt.Controller(
        system, cost=m.cost, move_penalties=10 ** random.uniform(-3, -1),
        moves=int(random.integers(5, 41)),
    )  # fmt: skip
    state = system.steady_state([random.uniform(280, 302), 350])
    return controller, state, _jumps(random, random.uniform(345, 355, 3), controller.moves)


def _column(random: np.random.Generator) -> Case:
    m, system = _system("distillation")
    limit = pccopt.Limit(m.x[1, :], lower=random.uniform(0.85, 0.96), penalty=100)
    controller = pccopt.Controller(
        system, cost=m.vapour, limits=[limit], moves=int(random.integers(3, 16)), hold=3
    )
    state = system.steady_state([random.uniform(2, 4), 0.5])
    return controller, state, _jumps(random, random.uniform(0.42, 0.58, 3), 3 * controller.moves)


CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "paper": functools.partial(_ship, "paper"),
    "ship": functools.partial(_ship, "ship"),
    "vessel": _vessel,
    "Klatt-Engell": _klatt_engell,
    "exothermic reactor": _exothermic,
    "distillation column": _column,
}


def solves(plant: str, seed: int, count: int) -> list[dict[str, Any]]:
    """Solve random problems. Every second one is the next control step, warm-started from IPOPT."""
    random, results = np.random.default_rng(seed), list[dict[str, Any]]()
    while len(results) < count:
        controller, state, forecast = CASES[plant](random)
        problem = controller.problem(state, forecast)
        pccopt.Sqp().prepare(problem)
        found, plan = _solve_with_each(problem)
        results.append(found)
        if plan.status == "solved" and len(results) < count:
            hold = controller.hold
            state = problem.predict(plan.moves, plan.states).states[hold - 1]
            controller.reset(plan.moves[0])
            later = controller.problem(state, forecast[min(hold, len(forecast) - 1) :], hold)
            shifted = later.clip([*plan.moves[1:], plan.moves[-1]])
            states = None if plan.states is None else np.array([*plan.states[1:], plan.states[-1]])
            warm = dataclasses.replace(later, guess=shifted, guess_states=states, warm=True)
            results.append(_solve_with_each(warm)[0])
    return results


def _solve_with_each(problem: pccopt.Problem) -> tuple[dict[str, Any], pccopt.Plan]:
    """The SQP method keeps its fallback, as the study counts how often that is needed."""
    found = {}
    for name in SOLVERS:
        began = time.perf_counter()
        plan = solver_named(name, fallback=name == "sqp").solve(problem)
        solve_s, prediction = time.perf_counter() - began, problem.predict(plan.moves, plan.states)
        found[name] = {
            "solved": plan.status == "solved",
            "solve_s": solve_s,
            "iterations": plan.iterations,
            "handed_over": plan.method != name,
            "objective": float(
                problem.score(plan.moves, prediction.values, prediction.ends[-1]).objective
            ),
        }
    return found, plan
