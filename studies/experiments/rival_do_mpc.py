"""do-mpc's collocation, solved by IPOPT."""

import itertools
import warnings
from typing import Any

import casadi
import numpy as np

import pccopt
from studies.experiments.rivals import NEAR_BOUNDS, Rival

_WITH_DUALS = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{each}_push": 1e-9 for each in ("bound", "mult_bound", "slack_bound")},
}


class DoMpc(Rival):
    """do-mpc builds the collocation. It has no move blocking, so equalities tie the inputs."""

    plugin = "ipopt"
    settings = {
        "barrier 0.01": {"mu_init": 1e-2, **NEAR_BOUNDS},
        "barrier 0.0001": {"mu_init": 1e-4, **NEAR_BOUNDS},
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

        def add(rows: Any, least: float, most: float = 0) -> None:
            mpc.nlp_cons.append(rows)
            mpc.nlp_cons_lb.append(np.full(rows.shape, least))
            mpc.nlp_cons_ub.append(np.full(rows.shape, most))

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
            if begins and self.limited.any():
                largest = problem.largest_moves[problem.move_of[k]] / self.span
                for place in np.flatnonzero(self.limited).tolist():
                    add(inputs[place] - before[place], -largest[place], largest[place])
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
        first_stages = self.first_stages(problem)
        for k, (stages, move) in enumerate(zip(first_stages, problem.move_of, strict=True)):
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
