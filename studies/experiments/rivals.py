"""Other tools as pccopt solvers: do-mpc, and Uno's filter SQP from the casadi wheel."""

import contextlib
import io
import warnings
from typing import Any

import casadi
import numpy as np

import pccopt
from pccopt.control.costs import HINGE_OUTPUT, HINGE_SIGN
from pccopt.control.shooting import OBJECTIVE_SCALE, ShootingNlp
from pccopt.hybrid.sensitivity import Rollout
from pccopt.numerics.nlp import NlpResult

_HINGES = (0, 2, 3)  # the tax and both temperature limits


class DoMpc:
    """The same physics, collocation, scaling and cost, started from a rollout of the same guess.

    It serves problems of one sample a move, with constant prices and limits.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options, self._loads = options, np.empty(0)
        self._mpc: Any = None

    def _model(self, problem: pccopt.Problem, do_mpc: Any) -> Any:
        dae = problem.model.equations.dae
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (dae.differential, 1))
        z = model.set_variable("_z", "z", (dae.size - dae.differential, 1))
        u = model.set_variable("_u", "u", (3, 1))
        model.set_variable("_u", "slack", (len(_HINGES), 1))
        load = model.set_variable("_tvp", "load")
        parameters = casadi.vertcat(u, load, problem.model.constants)
        residuals = casadi.cse(dae.function(dae.residuals)(casadi.vertcat(x, z), parameters))
        model.set_rhs("x", residuals[: dae.differential])
        model.set_alg("flash", residuals[dae.differential :] / dae.scale[dae.differential :])
        model.setup()
        return model

    def prepare(self, problem: pccopt.Problem) -> None:
        if self._mpc is not None:
            return
        with warnings.catch_warnings(action="ignore"):
            import do_mpc
        equations, costs, samples = problem.model.equations, problem.costs, len(problem.loads)
        model, count = self._model(problem, do_mpc), equations.dae.differential
        self._mpc = mpc = do_mpc.controller.MPC(model)
        quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0, "ipopt.tol": 1e-6}
        mpc.set_param(
            n_horizon=samples, t_step=problem.model.sample_s, collocation_type="radau",
            collocation_deg=problem.model.points, collocation_ni=problem.model.elements,
            store_lagr_multiplier=False,
            nlpsol_opts=quiet | {f"ipopt.{key}": value for key, value in self._options.items()},
        )  # fmt: skip
        spent = casadi.dot(costs.input_prices[0], model.u["u"])
        spent += casadi.dot(costs.prices[0, list(_HINGES)], model.u["slack"])
        mpc.set_objective(lterm=OBJECTIVE_SCALE / samples * spent, mterm=casadi.SX(0))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = (
            problem.lower[0],
            problem.upper[0],
        )
        mpc.bounds["lower", "_u", "slack"] = 0
        mpc.scaling["_x", "x"], mpc.scaling["_z", "z"] = np.split(equations.dae.scale, [count])
        mpc.scaling["_u", "u"] = problem.upper[0]
        forecast = mpc.get_tvp_template()

        def known_loads(_time: float) -> Any:
            for k, load in enumerate(self._loads):
                forecast["_tvp", k, "load"] = load
            return forecast

        mpc.set_tvp_fun(known_loads)
        mpc.prepare_nlp()
        per_load = problem.gains[0, 0] / problem.loads[0]
        for k in range(samples):
            end = mpc.opt_x_unscaled["_x", k + 1, 0, -1][equations.output_states.tolist()]
            outputs = (per_load * mpc.opt_p["_tvp", k, "load"] * end[0], end[1])
            for slack, hinge in zip(
                casadi.vertsplit(mpc.opt_x["_u", k, 0, "slack"]), _HINGES, strict=True
            ):
                mpc.nlp_cons.append(
                    slack
                    - HINGE_SIGN[hinge] * (outputs[HINGE_OUTPUT[hinge]] - costs.limits[0, hinge])
                )
                mpc.nlp_cons_lb.append(np.zeros((1, 1)))
                mpc.nlp_cons_ub.append(np.full((1, 1), np.inf))
        mpc.create_nlp()

    def solve(self, problem: pccopt.Problem) -> pccopt.Plan:
        self.prepare(problem)
        mpc, model, self._loads = self._mpc, problem.model, problem.loads
        count, scale = model.equations.dae.differential, model.equations.dae.scale
        rollout = Rollout(model, problem.start, problem.rows(problem.guess), problem.move_of)
        slacks = problem.costs.excess(
            rollout.states[1:, model.equations.output_states] * problem.gains
        )
        guess = mpc.opt_x_num
        guess["_x", 0, 0, :] = problem.start[:count] / scale[:count]
        for k, stages in enumerate(rollout.stages / scale):
            # do-mpc keeps a copy of each element's end as the next one's start.
            elements = stages.reshape(model.elements, model.points, -1)
            points = np.concatenate([elements, elements[:, -1:]], axis=1).reshape(-1, len(scale))
            for j, point in enumerate([*points, points[-1]]):
                guess["_x", k + 1, 0, j] = point[:count]
            for j, point in enumerate([rollout.states[k] / scale, *points[:-1]]):
                guess["_z", k, 0, j] = point[count:]
            guess["_u", k, 0] = np.append(
                problem.guess[k] / problem.upper[0], slacks[k, list(_HINGES)]
            )
        mpc.flags["set_initial_guess"] = True
        mpc.make_step(problem.start[:count])
        moves = np.array(
            [
                mpc.opt_x_num_unscaled["_u", k, 0, "u"].full().ravel()
                for k in range(len(problem.loads))
            ]
        )
        stats = mpc.solver_stats
        status: Any = "solved" if stats["success"] else "failed"
        return pccopt.Plan(problem.clip(moves), status, stats["iter_count"], stats["return_status"])


class _Callback(casadi.Callback):
    def __init__(
        self,
        name: str,
        inputs: list[Any],
        outputs: list[Any],
        function: Any,
        derivative: Any = None,
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function, self._derivative = (
            inputs,
            outputs,
            function,
            derivative,
        )
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return casadi.Sparsity.dense(*self._inputs[i])

    def get_sparsity_out(self, i: int) -> Any:
        return casadi.Sparsity.dense(*self._outputs[i])

    def eval(self, arguments: list[Any]) -> list[Any]:
        return self._function(*(argument.full().ravel() for argument in arguments))

    def has_jacobian(self) -> bool:
        return self._derivative is not None

    def get_jacobian(self, name: str, ins: list[str], outs: list[str], options: Any) -> Any:
        symbols = [casadi.MX.sym("in", *shape) for shape in self._inputs + self._outputs]
        return casadi.Function(name, symbols, self._derivative(*symbols), ins, outs, options)

    def has_reverse(self, count: int) -> bool:
        return False


class Uno:
    """Uno's filter SQP on the shooting form, with the exact Hessian."""

    def __init__(self) -> None:
        self._solver: Any = None

    def prepare(self, problem: pccopt.Problem) -> None:
        self._nlp = nlp = ShootingNlp(problem)
        if self._solver is not None:
            return
        problem.model.radau.prepare_curvature()
        n, rows = len(nlp.lower), 1 + len(nlp.constraint_lower)
        bends = _Callback("bends", [(n, 1), (rows, 1)], [(n, n)], self._bends)
        slopes = _Callback("slopes", [(n, 1)], [(rows, n)], self._slopes)
        x, factor, weights = casadi.MX.sym("x", n), casadi.MX.sym("f"), casadi.MX.sym("w", rows - 1)
        values = _Callback(
            "values", [(n, 1)], [(rows, 1)], self._values, lambda at, _: [slopes(at)]
        )
        given = [x, casadi.MX.sym("p", 0), factor, weights]
        shapes = [each.shape for each in given]
        gradient = _Callback(
            "nlp_grad_l",
            shapes,
            [(n, 1)],
            lambda at, _, f, w: [np.append(f, w) @ self._slopes(at)[0]],
            lambda at, _, f, w, _out: [
                bends(at, casadi.vertcat(f, w)),
                *(casadi.MX(n, size) for size, _ in shapes[1:]),
            ],
        )
        exact = casadi.Function(
            "nlp_hess_l", given, [casadi.triu(bends(x, casadi.vertcat(factor, weights)))]
        )
        options = {
            "cache": {"nlp_hess_l": exact, "nlp_grad_l": gradient},
            "print_time": False,
            "calc_lam_p": False,
            "calc_lam_x": False,
            "calc_f": False,
            "calc_g": False,
        }
        options |= {"uno": {"preset": "filtersqp", "logger": "SILENT"}}
        both = values(x)
        self._solver = casadi.nlpsol("sqp", "uno", {"x": x, "f": both[0], "g": both[1:]}, options)
        self._alive = (bends, slopes, values, gradient)

    def _values(self, x: Any) -> list[Any]:
        return [np.append(self._nlp.objective(x), self._nlp.constraints(x))]

    def _slopes(self, x: Any) -> list[Any]:
        jacobian = np.zeros((len(self._nlp.constraint_lower), len(x)))
        jacobian[self._nlp.jacobian_pattern] = self._nlp.jacobian(x)
        return [np.vstack([self._nlp.gradient(x), jacobian])]

    def _bends(self, x: Any, weights: Any) -> list[Any]:
        lower = np.zeros((len(x), len(x)))
        lower[self._nlp.hessian_pattern] = self._nlp.hessian(x, weights[1:], weights[0])
        return [lower + np.tril(lower, -1).T]

    def solve(self, problem: pccopt.Problem) -> pccopt.Plan:
        self.prepare(problem)
        nlp = self._nlp
        with contextlib.redirect_stdout(io.StringIO()):
            found = self._solver(
                x0=nlp.start(problem.guess),
                lbx=nlp.lower,
                ubx=nlp.upper,
                lbg=nlp.constraint_lower,
                ubg=np.inf,
            )
        stats = self._solver.stats()
        message = str(stats.get("return_status", ""))
        return nlp.plan(
            NlpResult(
                found["x"].full().ravel(), stats["success"], message, stats.get("iter_count", 0)
            )
        )
