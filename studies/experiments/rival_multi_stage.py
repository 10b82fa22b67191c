"""do-mpc's own multi-stage MPC, changed only where its problem would differ from ours.

do-mpc counts the stage cost at the start of each interval. With the same terminal cost, its sum is
ours plus a constant. It also checks constraints at the start, and does not weigh their slack
variables by the node's probability, so those rows are replaced.
"""

import itertools
import warnings
from typing import Any, NamedTuple

import casadi
import numpy as np

from studies.experiments.rival_gcc import compile_functions
from studies.experiments.rival_robust_models import RobustProblem

_POINTS = 2
_ELEMENTS = 2
_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 300, "min_refinement_steps": 0}
# Approximate minimum fill, with no scaling, takes up to a third off an iteration's time.
_MUMPS = {"mumps_pivot_order": 2, "mumps_permuting_scaling": 0, "mumps_scaling": 0}


class Solution(NamedTuple):
    """One solve. `objective` is the mean over the horizon, like ours, and `raw` is CasADi's."""

    solved: bool
    objective: float
    inputs: Any
    iterations: int
    solve_s: float
    functions_s: float
    raw: dict[str, Any]


class MultiStage:
    """The NLP that do-mpc builds for a scenario tree, solved by IPOPT under any options."""

    def __init__(
        self, problem: RobustProblem, *, compiled: bool, moves: int = 20, robust_horizon: int = 1
    ) -> None:
        self.problem, self.moves = problem, moves
        self.values = np.array(list(itertools.product(*problem.values)), dtype=float)
        self.mpc = mpc = self._prepared(robust_horizon)
        objective = self._move_constraints_to_ends()
        mpc.create_nlp()
        self._objective = casadi.Function("objective", [mpc.nlp["x"], mpc.nlp["p"]], [objective])
        self._functions = {name: mpc.S.get_function(name) for name in mpc.S.get_function()}
        if compiled:
            used = [each for name, each in self._functions.items() if name != "nlp_grad"]
            self._functions |= compile_functions(used)
        self._solvers: dict[str, Any] = {}
        self._lower, self._upper = (each.cat.full() for each in (mpc._lb_opt_x, mpc._ub_opt_x))
        # do-mpc keeps variables for nodes that the tree lacks, which make its KKT matrix singular.
        used = casadi.which_depends(casadi.vertcat(mpc.nlp["f"], mpc.nlp["g"]), mpc.nlp["x"], 1)
        self._lower[~np.array(used)] = self._upper[~np.array(used)] = 0
        self._later = self._places_one_interval_later(robust_horizon)

    def _prepared(self, robust_horizon: int) -> Any:
        with warnings.catch_warnings(action="ignore"):
            import do_mpc
        problem, model = self.problem, do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (len(problem.state_scale), 1))
        u = model.set_variable("_u", "u", (len(problem.input_scale), 1))
        p = model.set_variable("_p", "p", (len(problem.values), 1))
        model.set_variable("_tvp", "set_point")
        model.set_rhs("x", casadi.vertcat(*problem.rates(x, u, p)))
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=self.moves, n_robust=robust_horizon, t_step=problem.sample,
            collocation_type="radau", collocation_deg=_POINTS, collocation_ni=_ELEMENTS,
            cons_check_colloc_points=False, use_terminal_bounds=True,
        )  # fmt: skip
        cost = problem.cost(model.x["x"], model.tvp["set_point"])
        mpc.set_objective(lterm=cost, mterm=cost)
        mpc.set_rterm(u=np.array(problem.move_penalties))
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = problem.state_scale, problem.input_scale
        for side, name in enumerate(("lower", "upper")):
            mpc.bounds[name, "_u", "u"] = [each[side] for each in problem.input_bounds]
            for place, bounds in problem.state_bounds.items():
                mpc.bounds[name, "_x", "x", place] = bounds[side]
        for number, each in enumerate(problem.constraints):
            excess, is_soft = each.excess(model.x["x"], model.p["p"]), each.penalty is not None
            mpc.set_nl_cons(f"c{number}", excess, 0, soft_constraint=is_soft, penalty_term_cons=0)
        mpc.set_tvp_fun(lambda _: mpc.get_tvp_template())
        template = mpc.get_p_template(len(self.values))
        mpc.set_p_fun(lambda _: template)
        mpc.prepare_nlp()
        return mpc

    def _edges(self) -> list[tuple[int, int, int, int]]:
        """The interval, parent, child and parameter values of each edge, in do-mpc's order."""
        tree = self.mpc.scenario_tree
        return [
            (k, parent, parent * branches + branch, branch + tree["branch_offset"][k][parent])
            for k, branches in enumerate(tree["n_branches"])
            for parent in range(tree["n_scenarios"][k])
            for branch in range(branches)
        ]

    def _move_constraints_to_ends(self) -> Any:
        """Returns the objective with the true violations, as the barrier biases the slacks."""
        mpc, x, nodes = self.mpc, self.mpc.opt_x_unscaled, self.mpc.scenario_tree["n_scenarios"]
        objective = mpc.nlp_obj
        for edge, (k, _, child, value) in enumerate(self._edges()):
            rows = []
            for number, each in enumerate(self.problem.constraints):
                rows.append(each.excess(x["_x", k + 1, child, -1], mpc.opt_p["_p", value]))
                if each.penalty is not None:
                    slack = x["_eps", k, child, f"c{number}"]
                    objective = objective + each.penalty * casadi.fmax(rows[-1], 0) / nodes[k + 1]
                    rows[-1] -= slack
                    mpc.nlp_obj += each.penalty * slack / nodes[k + 1]
            # The initial condition comes first. An edge has collocation, continuity and these.
            mpc.nlp_cons[3 + 3 * edge] = casadi.vertcat(*rows)
        return objective

    def _places_one_interval_later(self, robust_horizon: int) -> dict[str, Any]:
        """For each variable and constraint, the entry of the last solution that shifts into it."""
        mpc, edges = self.mpc, self._edges()
        places = mpc.opt_x.f
        variables = np.arange(mpc.opt_x.size)
        size = (mpc.nlp["g"].numel() - len(self.problem.state_scale)) // len(edges)
        rows = np.arange(mpc.nlp["g"].numel())
        of_edges = rows[-size * len(edges) :].reshape(len(edges), size)
        numbers = {(k, child): edge for edge, (k, _, child, _) in enumerate(edges)}
        for k, parent, child, _ in edges:
            if robust_horizon - 1 <= k < self.moves - 1:
                variables[places["_x", k + 1, child]] = places["_x", k + 2, child]
                variables[places["_eps", k, child]] = places["_eps", k + 1, child]
                of_edges[numbers[k, child]] = of_edges[numbers[k + 1, child]]
                if k >= robust_horizon:
                    variables[places["_u", k, parent]] = places["_u", k + 1, parent]
        return {"x": variables, "lam_x": variables, "lam_g": rows}

    def held(self, state: Any, inputs: Any) -> dict[str, Any]:
        """do-mpc's own cold start: the state and the inputs, held over the whole tree."""
        guess = self.mpc.opt_x(0)
        guess["_x"] = np.divide(state, self.problem.state_scale)
        guess["_u"] = np.divide(inputs, self.problem.input_scale)
        return {"x0": guess.cat}

    def simulated(self, state: Any, inputs: Any) -> dict[str, Any]:
        """A cold start from a simulation of each scenario under the held inputs."""
        problem, guess = self.problem, self.mpc.opt_x(self.held(state, inputs)["x0"])
        x, p = casadi.SX.sym("x", len(state)), casadi.SX.sym("p", len(problem.values))
        ode = {"x": x, "p": p, "ode": casadi.vertcat(*problem.rates(x, casadi.DM(inputs), p))}
        within = [*casadi.collocation_points(_POINTS, "radau"), 1]  # an element's end is repeated
        times = np.add.outer(np.arange(self.moves * _ELEMENTS), within).ravel() / _ELEMENTS
        simulate = casadi.integrator("guess", "cvodes", ode, 0, times * problem.sample)
        runs = [simulate(x0=state, p=each)["xf"].full().T for each in self.values]
        paths = np.reshape(runs, (len(runs), self.moves, -1, len(state))) / problem.state_scale
        flat = guess.cat.full().ravel()
        for k, _, child, value in self._edges():
            flat[guess.f["_x", k + 1, child]] = np.append(paths[value][k], paths[value][k][-1])
        return {"x0": flat}

    def warm(self, last: Solution, *, shifted: bool) -> dict[str, Any]:
        """The last solution with its multipliers. do-mpc itself does not shift them."""
        return {
            f"{key}0": last.raw[key].full()[later] if shifted else last.raw[key]
            for key, later in self._later.items()
        }

    def solve(
        self, state: Any, inputs: Any, set_point: float, start: dict[str, Any], **ipopt: Any
    ) -> Solution:
        """Solve from the state and the inputs in force. The time is CasADi's, without Python."""
        mpc, problem, key = self.mpc, self.problem, repr(ipopt)
        if key not in self._solvers:
            own = _IPOPT | _MUMPS | ipopt
            options = {"print_time": False, "record_time": True, "cache": self._functions}
            self._solvers[key] = casadi.nlpsol("tree", "ipopt", mpc.nlp, options | {"ipopt": own})
        solver, p = self._solvers[key], mpc.opt_p(0)
        p["_x0"], p["_u_prev"], p["_tvp"] = state, inputs, set_point
        p["_p"] = list(self.values)
        limits = {"lbg": mpc.nlp_cons_lb, "ubg": mpc.nlp_cons_ub}
        found = solver(p=p.cat, lbx=self._lower, ubx=self._upper, **limits, **start)
        stats = solver.stats()
        functions_s = sum(each for name, each in stats.items() if name.startswith("t_proc_nlp"))
        after_s = stats["t_proc_nlp_grad"]  # for results that a controller does not need
        return Solution(
            stats["success"],
            float(self._objective(found["x"], p.cat) - problem.cost(state, set_point)) / self.moves,
            mpc.opt_x(found["x"])["_u", 0, 0].full().ravel() * problem.input_scale,
            stats["iter_count"],
            stats["t_proc_total"] - after_s,
            functions_s - after_s,
            found,
        )
