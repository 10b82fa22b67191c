"""Robust MPC in closed loop on plants that differ from the model, and do-mpc on the same steps."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

import pccopt
from studies.experiments.replay import Situation
from studies.experiments.rival_multi_stage import MultiStage, Solution
from studies.experiments.rival_robust_models import PROBLEMS
from studies.experiments.rivals import NEAR_BOUNDS

_WITH_DUALS = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{each}_push": 1e-9 for each in ("bound", "mult_bound", "slack_bound")},
}
_BARRIERS: dict[str, dict[str, dict[str, Any]]] = {
    "cold": {
        "barrier 0.1": {},
        "barrier 0.001": {"mu_init": 1e-3, **NEAR_BOUNDS},
        "adaptive barrier": {"mu_strategy": "adaptive"},
    },
    "warm": {
        "barrier 0.1": _WITH_DUALS,
        "barrier 0.001": {"mu_init": 1e-3, **_WITH_DUALS},
        "barrier 1e-05": {"mu_init": 1e-5, **_WITH_DUALS},
        "barrier 1e-07": {"mu_init": 1e-7, **_WITH_DUALS},
        "adaptive barrier": {"mu_strategy": "adaptive", **_WITH_DUALS},
    },
}
_GUESSES = {"cold": ("held", "simulated"), "warm": ("shifted", "not shifted")}
SAME_OPTIMUM = 1e-4  # as a share of the largest objective on the loops


def _closed_loop(
    name: str, truth: Sequence[float], samples: int, **changes: Any
) -> tuple[list[Situation], int]:
    """Each situation, the last being after the loop, and the count of failed steps."""
    example = pccopt.examples.load(name)
    values = dict(zip(example.settings["uncertain"], truth, strict=True))
    plant = example.system.with_parameters(**values)
    controller, rows = example.controller(**changes), example.forecast(samples + 1)
    met, failures = [Situation(example.start, rows[:1], 0, np.array(example.first_inputs))], 0
    for sample in range(samples):
        try:
            inputs = controller.step(*met[-1][:3]).inputs
        except pccopt.SolveError:
            inputs, failures = controller.fall_back(*met[-1][:3]), failures + 1
        state = plant.simulate(met[-1].state, [[*inputs, *rows[sample]]])[-1]
        met.append(Situation(state, rows[sample + 1 : sample + 2], sample + 1, inputs))
    return met, failures


def _set_point(situation: Situation) -> float:
    return float(situation.forecast.sum())  # the polymerisation has none


def violations(name: str, truth: list[float], samples: int, robust: bool) -> dict[str, Any]:
    """The true plant's mean stage cost, and how far and how often it breaks a constraint."""
    met, failures = _closed_loop(name, truth, samples, **({} if robust else {"uncertain": None}))
    problem, states = PROBLEMS[name], np.array([each.state for each in met[1:]]).T
    excess = [each.excess(states, truth) for each in problem.constraints]
    for place, (lower, upper) in problem.state_bounds.items():
        excess += [lower - states[place], states[place] - upper]
    cost = problem.cost(states, np.array([_set_point(each) for each in met[:-1]]))
    worst = np.max(excess, axis=0).clip(0)
    return {"cost": float(cost.mean()), "excess": worst.tolist(), "failures": failures}


def _our_steps(
    example: Any, met: Sequence[Situation], start: str, **changes: Any
) -> list[dict[str, Any]]:
    """Each whole step's processor time. A failed one has no objective."""
    controller, found = example.controller(**changes), []
    for state, forecast, sample, inputs in met:
        if start == "cold" or not sample:
            controller.reset(inputs)
        problem, began = controller.problem(state, forecast, sample), time.process_time()
        try:
            decision = controller.step(state, forecast, sample)
        except pccopt.SolveError:
            decision = None
        step: dict[str, Any] = {"solve_s": time.process_time() - began}
        if decision is None:
            controller.fall_back(state, forecast, sample)
            step |= {"objective": None, "inputs": None, "iterations": 0}
        else:
            step["objective"] = float(problem.evaluate(decision.plan.moves).objective)
            step |= {"inputs": decision.inputs.tolist(), "iterations": decision.plan.iterations}
        found.append(step)
    return found


def _their_step(
    rival: MultiStage, situation: Situation, setting: tuple[str, str], last: Solution | None = None
) -> Solution:
    (state, _, _, inputs), (guess, barrier) = situation, setting
    if last is None:
        start, options = getattr(rival, guess)(state, inputs), _BARRIERS["cold"][barrier]
    else:
        start, options = rival.warm(last, shifted=guess == "shifted"), _BARRIERS["warm"][barrier]
    return rival.solve(state, inputs, _set_point(situation), start, **options)


def _best_setting(
    rival: MultiStage, start: str, steps: Sequence[tuple[Situation, Solution | None]], size: float
) -> tuple[str, str]:
    """That which misses the best objective least often, and then has the least median time."""
    settings = [(guess, barrier) for guess in _GUESSES[start] for barrier in _BARRIERS[start]]
    # In turns, so that a busy spell slows them all.
    tried = [[_their_step(rival, met, each, last) for each in settings] for met, last in steps]
    objectives = np.array([[e.objective if e.solved else np.inf for e in row] for row in tried])
    best = objectives.min(axis=1, keepdims=True)
    misses = (objectives > best + SAME_OPTIMUM * size).sum(axis=0)
    times_s = np.median([[each.solve_s for each in row] for row in tried], axis=0)
    return settings[np.lexsort((times_s, misses))[0]]


def _record(found: Solution) -> dict[str, Any]:
    figures = {key: getattr(found, key) for key in ("iterations", "solve_s", "functions_s")}
    objective = found.objective if found.solved else None
    return figures | {"objective": objective, "inputs": found.inputs.tolist()}


def robust_race(
    name: str,
    truths: list[list[float]],
    samples: int,
    every: int,
    tuned_on: int,
    compiled: bool,
) -> dict[str, Any]:
    """Both sides' warm and cold solves along our closed loops. do-mpc is tuned on the first.

    One step in `every` is solved cold, and the next one warm.
    """
    warnings.simplefilter("ignore", FutureWarning)  # do-mpc's use of CasADi
    example, rival = pccopt.examples.load(name), MultiStage(PROBLEMS[name], compiled=compiled)
    loops = [_closed_loop(name, truth, samples)[0][:-1] for truth in truths]
    our_warm = [_our_steps(example, met, "warm") for met in loops]
    cold, warm = ("held", "adaptive barrier"), ("shifted", "adaptive barrier")
    if tuned_on:
        size = max(abs(each["objective"] or 0) for steps in our_warm for each in steps)
        places = np.linspace(1, samples - 1, tuned_on + 2).astype(int)[1:-1]
        cold = _best_setting(rival, "cold", [(loops[0][k], None) for k in places], size)
        steps = [(loops[0][k], _their_step(rival, loops[0][k - 1], cold)) for k in places]
        warm = _best_setting(rival, "warm", steps, size)
    result: dict[str, Any] = {
        start: {"setting": ", ".join(setting), "ours": [], "theirs": []}
        for start, setting in (("warm", warm), ("cold", cold))
    }
    for met, ours in zip(loops, our_warm, strict=True):
        result["warm"]["ours"] += ours[1::every]
        result["cold"]["ours"] += _our_steps(example, met[:-1:every], "cold")
        for before, situation in zip(met[:-1:every], met[1::every], strict=True):
            last = _their_step(rival, before, cold)
            result["cold"]["theirs"].append(_record(last))
            result["warm"]["theirs"].append(_record(_their_step(rival, situation, warm, last)))
    return result


def tree_sizes(name: str, truth: list[float], samples: int, sizes: list[list[int]]) -> list[Any]:
    """Our steps with each count of values, evenly spread, for each of the two parameters."""
    example, met = pccopt.examples.load(name), _closed_loop(name, truth, samples)[0][:-1]
    results = []
    for counts in sizes:
        ranges = zip(example.settings["uncertain"].items(), counts, strict=True)
        uncertain = {
            key: np.linspace(min(values), max(values), count).tolist() if count > 1 else values[:1]
            for (key, values), count in ranges
        }
        warm = _our_steps(example, met, "warm", uncertain=uncertain)[1:]
        results.append(
            {"warm": warm, "cold": _our_steps(example, met[::4], "cold", uncertain=uncertain)}
        )
    return results
