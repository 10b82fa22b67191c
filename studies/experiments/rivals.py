"""do-mpc, and collocation under CasADi's fatrop, on any problem without networks.

Both get our equations, collocation, scaling and tolerance, as expanded scalar expressions. They
start from our rollout of the same guess, which is not charged to them.
"""

import itertools
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np

import pccopt

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 150
_NEAR = {"bound_push": 1e-6, "bound_frac": 1e-6}
_WITH_DUALS = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{each}_push": 1e-9 for each in ("bound", "mult_bound", "slack_bound")},
}


class Outcome(NamedTuple):
    """`functions_s` is the part of the time that went into the model and its derivatives."""

    moves: Any
    solved: bool
    iterations: int
    solve_s: float
    functions_s: float


class Rival:
    """Built for one problem, it solves any other of the same controller under each setting."""

    plugin: str
    settings: dict[str, dict[str, Any]]

    def __init__(self, problem: pccopt.Problem, *, compiled: bool) -> None:
        if np.isfinite(problem.largest_moves).any():
            raise ValueError("the rivals take no limits on moves")
        self.model, form = problem.model, problem.to_casadi()
        self.scale, self.count = self.model.state_scale, len(self.model.differential_names)
        self.span, self.counted = (problem.upper - problem.lower)[0], form.prices.any(axis=0)
        self.penalised = bool(form.move_penalties.any())
        self.begins = np.diff(problem.move_of, prepend=-1) > 0
        first, nlp, options = self.build(problem, form)
        options |= {"print_time": False, "record_time": True}
        if compiled:
            nlp = _compiled(first)
        else:
            options["cache"] = {name: first.get_function(name) for name in first.get_function()}
        self._solvers = {
            name: casadi.nlpsol("rival", self.plugin, nlp, options | {self.plugin: self.own(each)})
            for name, each in self.settings.items()
        }

    def own(self, setting: dict[str, Any]) -> dict[str, Any]:
        return {"print_level": 0, "tol": _TOLERANCE, "max_iter": _MAX_ITERATIONS, **setting}

    def build(self, problem: pccopt.Problem, form: Any) -> tuple[Any, Any, dict[str, Any]]:
        """A first solver, its NLP, and the options that every setting shares."""
        raise NotImplementedError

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

    def first_slacks(self, problem: pccopt.Problem, form: Any) -> Any:
        rows = (form.first_stages[:, -1], problem.conditions(problem.guess), form.numbers)
        return np.maximum(form.stage(*(each.T for each in rows))[1].full().T[:, self.counted], 0)

    def solve(self, problem: pccopt.Problem, setting: str) -> Outcome:
        solver = self._solvers[setting]
        given = {name: casadi.DM(each) for name, each in self.arguments(problem).items()}
        if "warm_start_init_point" in self.settings[setting]:
            known = next(iter(self._solvers.values()))(**given)
            given |= {"lam_x0": known["lam_x"], "lam_g0": known["lam_g"]}
        began = time.perf_counter()
        x = solver(**given)["x"]
        solve_s, stats = time.perf_counter() - began, solver.stats()
        functions_s = sum(each for key, each in stats.items() if key.startswith("t_wall_nlp"))
        moves = problem.clip(self.moves(x.full().ravel()) * self.span)
        return Outcome(moves, stats["success"], stats["iter_count"], solve_s, functions_s)


def _compiled(solver: Any) -> Any:
    """The solver's functions as machine code, which stays loaded once its file is gone."""
    with tempfile.TemporaryDirectory() as folder:
        generator = casadi.CodeGenerator("nlp.c")
        for function in (solver.oracle(), *map(solver.get_function, solver.get_function())):
            generator.add(function)
        source, library = generator.generate(f"{folder}/"), str(Path(folder) / "nlp.so")
        flags = ["-O2", "-march=native", "-fno-math-errno", "-fPIC", "-shared"]
        subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
        return casadi.Importer(library, "dll")


class Fatrop(Rival):
    """A stage for each finite element, whose collocation states are among its controls."""

    plugin = "fatrop"
    settings = {f"barrier {mu:g}": {"mu_init": mu, **_NEAR} for mu in (1e-1, 1e-3, 1e-5)}

    def own(self, setting: dict[str, Any]) -> dict[str, Any]:
        # On the vessel it would accept a second-order correction that is NaN.
        return super().own(setting) | ({"max_soc": 0} if self.count < len(self.scale) else {})

    def _element(self, problem: pccopt.Problem) -> Any:
        """One element's collocation residuals, each scaled by its largest initial derivative."""
        model, count, size = self.model, self.count, len(self.scale)
        start, stages = casadi.SX.sym("start", count), casadi.SX.sym("stage", size, model.points)
        row = casadi.SX.sym("row", problem.conditions(problem.guess).shape[1])
        differentiation = casadi.collocation_coeff(
            casadi.collocation_points(model.points, "radau")
        )[0]
        changes = (
            casadi.horzcat(start, stages[:count, :])
            @ differentiation
            * model.elements
            / model.sample
        )
        residuals = model.to_casadi()(casadi.diag(self.scale) @ stages, row)
        residuals[:count, :] -= casadi.diag(self.scale[:count]) @ changes
        arguments, residuals = [start, casadi.vec(stages), row], casadi.vec(residuals)
        jacobian = casadi.Function("j", arguments, [casadi.jacobian(residuals, arguments[1])])
        at = np.tile(problem.start / self.scale, model.points)
        largest = np.abs(jacobian(at[:count], at, problem.conditions(problem.guess)[0])).max(axis=1)
        return casadi.Function("element", arguments, [residuals / largest])

    def build(self, problem: pccopt.Problem, form: Any) -> tuple[Any, Any, dict[str, Any]]:
        model, count, size, width = self.model, self.count, len(self.scale), len(self.span)
        element, slacks = self._element(problem), int(self.counted.sum())
        numbers = casadi.SX.sym("numbers", *self.numbers(problem, form).T.shape)
        final = casadi.SX.sym("final", count)
        blocks: list[tuple[str, int, Any]] = []
        rows: list[tuple[Any, bool]] = []

        def variable(kind: str, place: int, length: int) -> Any:
            blocks.append((kind, place, casadi.SX.sym(kind, length)))
            return blocks[-1][2]

        def state(place: int) -> tuple[Any, Any]:
            # The state includes the previous inputs, unless the next ones do not depend on them.
            sample, within = divmod(place, model.elements)
            needed = sample < len(self.begins) and (
                within or self.penalised or not self.begins[sample]
            )
            return variable("state", place, count), variable("held", place, width * bool(needed))

        (start, held), total = state(0), 0
        for place in range(len(self.begins) * model.elements):
            sample, within = divmod(place, model.elements)
            disturbances, own, prices, penalties = self.split(numbers[:, sample], form)
            inputs, ending = held, within == model.elements - 1
            if self.begins[sample] and not within:
                inputs = variable("move", int(problem.move_of[sample]), width)
                total += casadi.dot(penalties, (inputs - held) ** 2) if self.penalised else 0
            stages = variable("stages", place, size * model.points)
            slack = variable("slack", sample, slacks * ending)
            row, end = casadi.vertcat(inputs * self.span, disturbances), stages[-size:]
            path = [(element(start, stages, row), True)]
            if ending:
                cost, inequalities = form.stage(end * self.scale, row, own)
                path.append((inequalities[np.flatnonzero(self.counted).tolist(), 0] - slack, False))
                total += cost + casadi.dot(prices, slack)
            start, held = state(place + 1)
            continuity = casadi.vertcat(start - end[:count], held - inputs[: held.numel(), 0])
            rows += [(continuity, True), *path]
        self._blocks = [(kind, place, each.numel()) for kind, place, each in blocks]
        given = casadi.SX.sym("given", count + width)
        first = casadi.vertcat(blocks[0][2], blocks[1][2])
        rows.insert(2 + (model.elements == 1), (first - given[: first.numel()], True))
        self._equal = np.concatenate([np.full(each.numel(), equal) for each, equal in rows])
        nlp = {
            "x": casadi.vertcat(*(each for *_, each in blocks)),
            "p": casadi.vertcat(given, final, casadi.vec(numbers)),
            "f": total + casadi.dot(final, start),
            "g": casadi.vertcat(*(each for each, _ in rows)),
        }
        options = {"structure_detection": "auto", "equality": self._equal.tolist()}
        return casadi.nlpsol("first", "fatrop", nlp, options), nlp, options

    def arguments(self, problem: pccopt.Problem) -> dict[str, Any]:
        form, count = problem.to_casadi(), self.count
        stages = form.first_stages.reshape(-1, self.model.points, len(self.scale)) / self.scale
        applied = problem.guess[problem.move_of].repeat(self.model.elements, axis=0)
        guesses = {
            "state": np.vstack([problem.start / self.scale, stages[:, -1]])[:, :count],
            "held": np.vstack([problem.previous_inputs, applied]) / self.span,
            "move": problem.guess / self.span,
            "stages": stages.reshape(len(stages), -1),
            "slack": self.first_slacks(problem, form),
        }
        lower = {"move": problem.lower / self.span, "slack": 0 * guesses["slack"]}

        def joined(values: dict[str, Any], other: float) -> Any:
            return np.concatenate(
                [
                    values[kind][place][:length] if kind in values else np.full(length, other)
                    for kind, place, length in self._blocks
                ]
            )

        final = (form.final_prices * self.scale)[:count]
        given = (
            guesses["state"][0],
            guesses["held"][0],
            final,
            self.numbers(problem, form).ravel(),
        )
        return {
            "x0": joined(guesses, 0),
            "lbx": joined(lower, -np.inf),
            "ubx": joined({"move": problem.upper / self.span}, np.inf),
            "lbg": np.where(self._equal, 0, -np.inf),
            "ubg": 0,
            "p": np.concatenate(given),
        }

    def moves(self, x: Any) -> Any:
        kinds = np.repeat(*zip(*((kind, length) for kind, _, length in self._blocks), strict=True))
        return x[kinds == "move"].reshape(-1, len(self.span))


class DoMpc(Rival):
    """do-mpc builds the collocation. It has no move blocking, so equalities tie the inputs."""

    plugin = "ipopt"
    settings = {
        "barrier 0.01": {"mu_init": 1e-2, **_NEAR},
        "barrier 0.0001": {"mu_init": 1e-4, **_NEAR},
        # Better multipliers than any shift of the last solve's could be.
        "the optimum's multipliers": {"mu_init": 1e-6, **_WITH_DUALS},
    }

    def own(self, setting: dict[str, Any]) -> dict[str, Any]:
        # Without the perturbation, MUMPS regularises the plants' collocation at every step.
        stiff = {"perturb_always_cd": "yes"} if self.count < len(self.scale) else {}
        return super().own(setting) | stiff | {"sb": "yes", "min_refinement_steps": 0}

    def _mpc(self, problem: pccopt.Problem, form: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            import do_mpc
        ours, count, model = self.model, self.count, do_mpc.model.Model("continuous", "SX")
        state = model.set_variable("_x", "x", (count, 1))
        if count < len(self.scale):
            algebraic = model.set_variable("_z", "z", (len(self.scale) - count, 1))
            state = casadi.vertcat(state, algebraic)
        inputs = model.set_variable("_u", "u", (len(self.span), 1))
        model.set_variable("_u", "slack", (int(self.counted.sum()), 1))
        numbers = model.set_variable("_tvp", "numbers", (self.numbers(problem, form).shape[1], 1))
        model.set_variable("_p", "final", (count, 1))
        row = casadi.vertcat(inputs * self.span, self.split(numbers, form)[0])
        residuals = ours.to_casadi()(state * self.scale, row)
        model.set_rhs("x", residuals[:count] / self.scale[:count])
        if count < len(self.scale):
            model.set_alg("algebraic", residuals[count:])
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=len(self.begins), t_step=ours.sample, collocation_type="radau",
            collocation_deg=ours.points, collocation_ni=ours.elements,
        )  # fmt: skip
        mpc.set_objective(lterm=casadi.SX(0), mterm=casadi.SX(0))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "slack"] = 0
        mpc.set_tvp_fun(lambda _: mpc.get_tvp_template())
        template = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: template)
        mpc.prepare_nlp()
        return mpc

    def build(self, problem: pccopt.Problem, form: Any) -> tuple[Any, Any, dict[str, Any]]:
        self.mpc = mpc = self._mpc(problem, form)
        x, p, before = mpc.opt_x, mpc.opt_p, mpc.opt_p["_u_prev", "u"]

        def add(rows: Any, least: float) -> None:
            mpc.nlp_cons.append(rows)
            mpc.nlp_cons_lb.append(np.full(rows.shape, least))
            mpc.nlp_cons_ub.append(np.zeros(rows.shape))

        for k, begins in enumerate(self.begins):
            disturbances, own, prices, penalties = self.split(p["_tvp", k, "numbers"], form)
            end = casadi.vertcat(x["_x", k + 1, 0, -1], x["_z", k, 0, -1])
            inputs, slack = x["_u", k, 0, "u"], x["_u", k, 0, "slack"]
            row = casadi.vertcat(inputs * self.span, disturbances)
            cost, inequalities = form.stage(end * self.scale, row, own)
            add(inequalities[np.flatnonzero(self.counted).tolist(), 0] - slack, -np.inf)
            mpc.nlp_obj += cost + casadi.dot(prices, slack)
            if not begins:
                add(inputs - before, 0)
            elif self.penalised:
                mpc.nlp_obj += casadi.dot(penalties, (inputs - before) ** 2)
            before = inputs
        mpc.nlp_obj += casadi.dot(p["_p", 0, "final"], x["_x", -1, 0, -1])
        mpc.create_nlp()
        return mpc.S, mpc.nlp, {}

    def arguments(self, problem: pccopt.Problem) -> dict[str, Any]:
        form, mpc, count = problem.to_casadi(), self.mpc, self.count
        guess, p, before = mpc.opt_x(0), mpc.opt_p(0), problem.start / self.scale
        lower, upper = (mpc.opt_x(each.cat) for each in (mpc._lb_opt_x, mpc._ub_opt_x))
        p["_x0"], p["_u_prev", "u"] = before[:count], problem.previous_inputs / self.span
        p["_p", 0, "final"] = (form.final_prices * self.scale)[:count]
        guess["_x", 0, 0, :] = before[:count]
        numbers, slacks = self.numbers(problem, form), self.first_slacks(problem, form)
        for k, (stages, move) in enumerate(zip(form.first_stages, problem.move_of, strict=True)):
            points = [before]  # do-mpc copies each element's end as the next one's start
            for element in stages.reshape(self.model.elements, self.model.points, -1) / self.scale:
                points += [*element, element[-1]]
            for j, (earlier, point) in enumerate(itertools.pairwise(points)):
                guess["_x", k + 1, 0, j] = point[:count]
                guess["_z", k, 0, j] = earlier[count:]
            guess["_x", k + 1, 0, -1] = points[-1][:count]
            guess["_u", k, 0] = np.append(problem.guess[move] / self.span, slacks[k])
            p["_tvp", k, "numbers"], before = numbers[k], points[-1]
            if self.begins[k]:
                lower["_u", k, 0, "u"] = problem.lower[move] / self.span
                upper["_u", k, 0, "u"] = problem.upper[move] / self.span
        limits = {"lbg": mpc.nlp_cons_lb, "ubg": mpc.nlp_cons_ub}
        return {"x0": guess.cat, "p": p.cat, "lbx": lower.cat, "ubx": upper.cat, **limits}

    def moves(self, x: Any) -> Any:
        found = self.mpc.opt_x(x)
        return np.hstack([found["_u", k, 0, "u"] for k in np.flatnonzero(self.begins).tolist()]).T
