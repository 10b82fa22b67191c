"""The answers by other people's code, in numbers of order one. Nothing here uses pccopt."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.integrate import solve_ivp

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "bound_relax_factor": 0,
    "max_iter": 500,
    "acceptable_iter": 0,
}
_LOOSE = 1e3  # bounds from here on are left out, and the optimum must stay inside them


def _algebraic_states(case, z, v):
    """The real root of w + cubic w^3 = drive."""
    root = np.sqrt(3 * case.cubic)
    return [
        2 / r * np.sinh(np.arcsinh(1.5 * r * drive) / 3) if r else drive
        for r, drive in zip(root, case.drives(z, v), strict=True)
    ]


def by_scipy(case, rows, points=1):
    """The states at even times in each sample: (samples, points, states)."""
    z, found = case.start.astype(float), []
    floor = 1e-13 * min(1, np.abs(case.start).max() or 1)
    for k, (v, d) in enumerate(zip(rows, case.forecast, strict=False)):

        def rates(time, z, v=v, d=d, k=k):
            within = np.clip(time, (k + 1e-9) * case.sample, (k + 1) * case.sample)
            return case.rates(np, within, z, _algebraic_states(case, z, v), v, d)

        times = case.sample * np.linspace(k, k + 1, points + 1)
        path = solve_ivp(rates, times[[0, -1]], z, "Radau", times[1:], rtol=1e-9, atol=floor)
        assert path.success, path.message
        found.append(path.y.T)
        z = path.y[:, -1]
    return np.array(found)


class Optimum(NamedTuple):
    moves: np.ndarray
    objective: float
    violation: float
    states: np.ndarray


class Collocation:
    """The control problem under `dae.collocation`, solved by the IPOPT in CasADi."""

    def __init__(self, case):
        self.case, self.m = case, pyo.ConcreteModel()
        m, n, (moves, inputs) = self.m, range(len(case.start)), map(range, case.rows.shape)
        algebraics = range(len(case.c))
        # Time counts elements, since Pyomo rounds its grid.
        m.t = ContinuousSet(initialize=range(case.moves * case.elements + 1))
        m.z = pyo.Var(n, m.t, initialize=lambda m, i, t: float(case.start[i]))
        m.dz = DerivativeVar(m.z, wrt=m.t, initialize=0)
        m.w, m.v = pyo.Var(algebraics, m.t, initialize=0), pyo.Var(moves, inputs, initialize=0)
        pyo.TransformationFactory("dae.collocation").apply_to(
            m, nfe=len(m.t) - 1, ncp=case.points, scheme="LAGRANGE-RADAU"
        )
        m.equations, length = pyo.ConstraintList(), case.sample / case.elements
        for i in n:
            m.z[i, 0].fix()
        for t in list(m.t)[1:]:
            k = int(np.ceil(t / case.elements - 1e-9)) - 1
            z, w = [m.z[i, t] for i in n], [m.w[j, t] for j in algebraics]
            v = [m.v[k, j] for j in inputs]
            for i, rate in enumerate(case.rates(pyo, t * length, z, w, v, case.forecast[k])):
                m.equations.add(m.dz[i, t] == length * rate)
            for j, drive in enumerate(case.drives(z, v)):
                m.equations.add(w[j] + float(case.cubic[j]) * w[j] ** 3 == drive)
        self._ends = [[m.z[i, (k + 1) * case.elements] for i in n] for k in moves]
        total = sum(case.cost(self._ends[k], [m.v[k, j] for j in inputs]) for k in moves)
        steps = [m.v[k, j] - m.v[k - 1, j] for k in moves[1:] for j in inputs]
        self._smooth = total + case.move_penalty * sum(each**2 for each in steps)
        self._excess, self._penalty = [], (case.limit and case.limit[3]) or 0
        if case.limit:
            i, sign, bound, _ = case.limit
            counted = self._ends[case.moves // 2 * case.window :]
            self._excess = [sign * (z[i] - bound) for z in counted]
        m.slack = pyo.Var(range(len(self._excess)), bounds=(0, None if self._penalty else 0))
        m.limit = pyo.Constraint(
            m.slack.index_set(), rule=lambda m, k: self._excess[k] <= m.slack[k]
        )
        m.objective = pyo.Objective(expr=self._smooth + self._penalty * sum(m.slack.values()))

    def optimum(self):
        """From the values of the last solve. None if IPOPT finds no optimum."""
        for (_, j), move in self.m.v.items():
            move.unfix()
            move.bounds = [None if abs(b or 0) >= _LOOSE else b for b in self.case.bounds[j]]
        self.m.limit.activate()
        found = self._solve()
        return found if found is not None and np.abs(found.moves).max() < _LOOSE else None

    def outcome_of(self, moves):
        """What these moves lead to."""
        for at, move in self.m.v.items():
            move.fix(float(moves[at]), skip_validation=True)
        self.m.limit.deactivate()
        return self._solve()

    def _solve(self):
        m, builder = self.m, casadi.NlpBuilder()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "reference.nl")
            with path.open("w") as file:
                written = NLWriter().write(m, file, linear_presolve=False, scale_model=False)
            builder.import_nl(str(path))
        problem = {"x": casadi.vertcat(*builder.x), "f": builder.f, "g": casadi.vertcat(*builder.g)}
        options = {
            "ipopt": _IPOPT,
            "print_time": False,
            "expand": True,
            "show_eval_warnings": False,
        }
        solver = casadi.nlpsol("reference", "ipopt", problem, options)
        solution = solver(
            x0=builder.x_init,
            lbx=builder.x_lb,
            ubx=builder.x_ub,
            lbg=builder.g_lb,
            ubg=builder.g_ub,
        )
        if solver.stats()["return_status"] != "Solve_Succeeded":
            return None
        for variable, value in zip(written.variables, solution["x"].full().ravel(), strict=True):
            variable.set_value(float(value), skip_validation=True)
        excess = np.maximum([pyo.value(each) for each in self._excess], 0)
        return Optimum(
            np.reshape([each.value for each in m.v.values()], self.case.rows.shape),
            pyo.value(self._smooth) + self._penalty * excess.sum(),
            0.0 if self._penalty else excess.max(initial=0),
            np.array([[each.value for each in z] for z in self._ends]),
        )
