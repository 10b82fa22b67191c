"""do-mpc as a pccopt solver."""

import warnings
from typing import Any

import casadi
import numpy as np

import pccopt

_OBJECTIVE_SCALE = 1e3  # as pccopt's own solvers have it
_RELEASED, _HOT = "absorber.gas_concentration.CO2.1", "reboiler.temperature"


class DoMpc:
    """The same physics, collocation, scaling and cost, started from a rollout of the same guess.

    It serves the exact model of `paper`, with one sample a move.
    """

    def __init__(self, scenario: pccopt.Scenario, options: dict[str, Any]) -> None:
        self._scenario = scenario
        self._options, self._loads = options, np.empty(0)
        self._mpc: Any = None

    def _model(self, problem: pccopt.Problem, do_mpc: Any) -> Any:
        count, size = len(problem.model.differential_names), len(problem.model.state_names)
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (count, 1))
        z = model.set_variable("_z", "z", (size - count, 1))
        u = model.set_variable("_u", "u", (3, 1))
        model.set_variable("_u", "slack", (3, 1))
        load = model.set_variable("_tvp", "load")
        residuals = problem.model.to_casadi()(casadi.vertcat(x, z), casadi.vertcat(u, load))
        model.set_rhs("x", residuals[:count])
        model.set_alg("flash", residuals[count:])
        model.setup()
        return model

    def _beyond(self, released: Any, temperature: Any) -> list[Any]:
        """How far the tax-free release and both temperature limits are passed."""
        coldest, hottest = self._scenario.limits.reboiler_temperature_K
        return [
            released - self._scenario.economics.free_co2_kg_per_s,
            temperature - hottest,
            coldest - temperature,
        ]

    def prepare(self, problem: pccopt.Problem) -> None:
        if self._mpc is not None:
            return
        with warnings.catch_warnings(action="ignore"):
            import do_mpc
        plant, samples, economics = problem.model, len(problem.loads), self._scenario.economics
        model, count = self._model(problem, do_mpc), len(plant.differential_names)
        self._mpc = mpc = do_mpc.controller.MPC(model)
        quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0, "ipopt.tol": 1e-6}
        mpc.set_param(
            n_horizon=samples, t_step=plant.sample, collocation_type="radau",
            collocation_deg=problem.model.points, collocation_ni=problem.model.elements,
            store_lagr_multiplier=False,
            nlpsol_opts=quiet | {f"ipopt.{key}": value for key, value in self._options.items()},
        )  # fmt: skip
        penalty = self._scenario.limits.temperature_penalty_usd_per_K_s
        spent = economics.fuel_price_usd_per_kg * model.u["u"][1]
        spent += casadi.dot(
            casadi.DM([economics.co2_price_usd_per_kg, penalty, penalty]), model.u["slack"]
        )
        mpc.set_objective(lterm=_OBJECTIVE_SCALE / samples * spent, mterm=casadi.SX(0))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = (
            problem.lower[0],
            problem.upper[0],
        )
        mpc.bounds["lower", "_u", "slack"] = 0
        mpc.scaling["_x", "x"], mpc.scaling["_z", "z"] = np.split(plant.state_scale, [count])
        mpc.scaling["_u", "u"] = problem.upper[0]
        forecast = mpc.get_tvp_template()

        def known_loads(_time: float) -> Any:
            for k, load in enumerate(self._loads):
                forecast["_tvp", k, "load"] = load
            return forecast

        mpc.set_tvp_fun(known_loads)
        mpc.prepare_nlp()
        at_full_load = plant.value("co2_released_kg_per_s", problem.start, [*problem.guess[0], 1.0])
        per_load = float(at_full_load / problem.start[plant.index(_RELEASED)])
        for k in range(samples):
            end = mpc.opt_x_unscaled["_x", k + 1, 0, -1]
            released = per_load * mpc.opt_p["_tvp", k, "load"] * end[plant.index(_RELEASED)]
            for i, beyond in enumerate(self._beyond(released, end[plant.index(_HOT)])):
                mpc.nlp_cons.append(mpc.opt_x["_u", k, 0, "slack"][i] - beyond)
                mpc.nlp_cons_lb.append(np.zeros((1, 1)))
                mpc.nlp_cons_ub.append(np.full((1, 1), np.inf))
        mpc.create_nlp()
        # Its samples are the elements, which gives the first guess at every collocation point.
        self._fine = pccopt.PhysicalModel(
            self._scenario.plant, sample_s=plant.sample / plant.elements, elements=1
        )

    def solve(self, problem: pccopt.Problem) -> pccopt.Plan:
        self.prepare(problem)
        mpc, model, self._loads = self._mpc, problem.model, problem.loads
        count, scale = len(model.differential_names), model.state_scale
        conditions = problem.conditions(problem.guess)
        path = self._fine.rollout(problem.start, conditions.repeat(model.elements, axis=0))
        slacks = np.maximum(self._beyond(*problem.predict(problem.guess).outputs.T), 0).T
        guess, before = mpc.opt_x_num, problem.start / scale
        guess["_x", 0, 0, :] = before[:count]
        for k, stages in enumerate(path.reshape(len(conditions), model.elements, -1) / scale):
            points = stages.repeat(2, axis=0)  # do-mpc copies each element's end as the next start
            for j, point in enumerate([*points, points[-1]]):
                guess["_x", k + 1, 0, j] = point[:count]
            for j, point in enumerate([before, *points[:-1]]):
                guess["_z", k, 0, j] = point[count:]
            guess["_u", k, 0] = np.append(problem.guess[k] / problem.upper[0], slacks[k])
            before = stages[-1]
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
