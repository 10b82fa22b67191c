"""What fatrop and do-mpc share: our equations, scaling and tolerance, as scalar expressions.

They start from our rollout of the same initial guess, which is not charged to them.
"""

import ctypes
import functools
import os
from pathlib import Path
from typing import Any

import casadi
import numpy as np

import pccopt
from studies.experiments.replay import Outcome
from studies.experiments.rival_gcc import compile_functions

_BLASFEO = "libblasfeo.so.0"
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 150
NEAR_BOUNDS = {"bound_push": 1e-6, "bound_frac": 1e-6}


@functools.cache
def blasfeo() -> str:
    """Load any BLASFEO on `LD_LIBRARY_PATH` before CasADi loads its own, and say which is used."""
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    if not any(folder and Path(folder, _BLASFEO).exists() for folder in folders):
        return "the BLASFEO of CasADi's wheel, which is built for a generic processor"
    ctypes.CDLL(_BLASFEO, ctypes.RTLD_GLOBAL)
    return "a BLASFEO from `LD_LIBRARY_PATH` in place of the generic one in CasADi's wheel"


def check_plain(problem: pccopt.Problem) -> None:
    """The rivals' transcriptions have none of the optional features, and would drop them."""
    if problem.features:
        raise pccopt.InputError(f"the rivals cannot pose {', '.join(sorted(problem.features))}")


class Rival:
    """Built for one problem, it solves any other of the same controller under each setting."""

    plugin: str
    settings: dict[str, dict[str, Any]]

    def __init__(self, problem: pccopt.Problem, *, compiled: bool) -> None:
        check_plain(problem)
        blasfeo()
        self.model, form = problem.model, problem.to_casadi()
        self.scale, self.count = self.model.state_scale, len(self.model.differential_names)
        self.span, self.counted = (problem.upper - problem.lower)[0], form.prices.any(axis=0)
        self.penalised = bool(form.move_penalties.any())
        self.limited = np.isfinite(problem.largest_moves).any(axis=0)
        self.begins = np.diff(problem.move_of, prepend=-1) > 0
        first, nlp, options = self.build(problem, form)
        options |= {"print_time": False, "record_time": True}
        options["cache"] = self.functions(first)
        if compiled:
            used = [each for name, each in options["cache"].items() if name != "nlp_grad"]
            options["cache"] |= compile_functions(used)
        self._solvers = {
            name: casadi.nlpsol("rival", self.plugin, nlp, options | {self.plugin: self.own(each)})
            for name, each in self.settings.items()
        }

    def own(self, setting: dict[str, Any]) -> dict[str, Any]:
        return {"print_level": 0, "tol": _TOLERANCE, "max_iter": _MAX_ITERATIONS, **setting}

    def build(self, problem: pccopt.Problem, form: Any) -> tuple[Any, Any, dict[str, Any]]:
        """A first solver, its NLP, and the options that every setting shares."""
        raise NotImplementedError

    def functions(self, first: Any) -> dict[str, Any]:
        """The NLP's functions and their derivatives, by CasADi's names."""
        return {name: first.get_function(name) for name in first.get_function()}

    def arguments(self, problem: pccopt.Problem) -> dict[str, Any]:
        raise NotImplementedError

    def moves(self, x: Any) -> Any:
        raise NotImplementedError

    def numbers(self, problem: pccopt.Problem, form: Any) -> Any:
        """For each sample: disturbances, stage parameters, slack penalties and move penalties."""
        penalties = form.move_penalties[problem.move_of] * self.begins[:, None] * self.span**2
        prices = np.where(form.prices > 0, form.prices, 1e-9)[:, self.counted]
        return np.hstack([problem.forecast, form.numbers, prices, penalties])

    def split(self, row: Any, form: Any) -> list[Any]:
        sizes = [len(self.model.disturbance_names), form.numbers.shape[1], int(self.counted.sum())]
        return list(casadi.vertsplit(row, [0, *np.cumsum(sizes).tolist(), row.numel()]))

    def first_stages(self, problem: pccopt.Problem) -> Any:
        """The states at each collocation point, from any states that our solver is given too."""
        rows, model = problem.rows(problem.guess), self.model
        nodes = problem.expected_states if problem.guess_states is None else problem.guess_states
        if nodes is None:
            return model.advance(problem.start[None], rows[None])[1][0]
        starts = np.vstack([problem.start, nodes[:-1]])
        stages = model.advance(starts, rows.reshape(len(starts), -1, rows.shape[1]))[1]
        return stages.reshape(len(rows), *stages.shape[2:])

    def first_slacks(self, problem: pccopt.Problem, form: Any) -> Any:
        rows = (self.first_stages(problem)[:, -1], problem.conditions(problem.guess), form.numbers)
        return np.maximum(form.stage(*(each.T for each in rows))[1].full().T[:, self.counted], 0)

    def solve(self, problem: pccopt.Problem, setting: str, repeats: int) -> Outcome:
        """The quickest repeat, in processor time as CasADi counts it, so without any Python."""
        check_plain(problem)
        solver, outcomes = self._solvers[setting], []
        given = {name: casadi.DM(each) for name, each in self.arguments(problem).items()}
        if "warm_start_init_point" in self.settings[setting]:
            known = next(iter(self._solvers.values()))(**given)
            given |= {"lam_x0": known["lam_x"], "lam_g0": known["lam_g"]}
        for _ in range(repeats):
            moves = self.moves(solver(**given)["x"].full().ravel()) * self.span
            stats = solver.stats()
            functions_s = sum(each for key, each in stats.items() if key.startswith("t_proc_nlp"))
            # CasADi calls this after the solve, for results that a controller does not need.
            after_s = stats["t_proc_nlp_grad"]
            times_s = stats["t_proc_total"] - after_s, functions_s - after_s
            outcomes.append(Outcome(moves, stats["success"], stats["iter_count"], *times_s))
        return min(outcomes, key=lambda each: each.solve_s)
