"""do-mpc as a pccopt solver."""

import warnings
from typing import Any

import casadi
import numpy as np

import pccopt
from pccopt.control.costs import HINGE_OUTPUT, HINGE_SIGN
from pccopt.control.shooting import OBJECTIVE_SCALE
from pccopt.system.rollout import Rollout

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
