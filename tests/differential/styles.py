"""A case as a user would write it: in its units, and in one of many styles."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

_SOLVERS = {"ipopt": "shooting", "multiple": "multiple", "full": "full"}


class UserModel:
    def __init__(self, case):
        self.case, self.style = case, case.style
        self.state_units, self.offsets = case.style["state units"], case.style["offsets"]
        self.input_units, self.time_unit = case.style["input units"], case.style["time unit"]
        self.sample = float(case.sample * self.time_unit)
        self.m = m = pyo.ConcreteModel()
        end = case.moves * self.sample
        inner = np.linspace(0, end, 4).tolist() if case.style["time"] == "points" else None
        m.t = ContinuousSet(initialize=inner or [0, end])
        self._declare()
        self._state_equations()
        self._state_start()
        self.limits = self._state_limit()
        # Pyomo rounds the times of its grids to six decimals, and cannot extend a block's rule.
        extendable = case.style["layout"] != "blocks over time" and self.sample > 1e-3
        if case.style["time"] == "discretised" and extendable:
            pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)

    def in_units(self, z):
        return self.state_units * (z + self.offsets)

    def _declare(self):
        m, case, count = self.m, self.case, len(self.case.start)
        first = self.in_units(case.start).tolist()
        held = first if self.style["start"] == "held" else self.in_units(np.ones(count)).tolist()
        wide = self.style["state bounds"]
        limits = [(-wide * each, wide * each) if wide else None for each in self.state_units]
        if self.style["layout"] == "scalars":
            for i in range(count):
                m.add_component(f"x{i}", pyo.Var(m.t, initialize=held[i], bounds=limits[i]))
                m.add_component(f"dx{i}", DerivativeVar(m.component(f"x{i}")))
            self.x = lambda i, t: m.component(f"x{i}")[t]
            self.dx = lambda i, t: m.component(f"dx{i}")[t]
        elif self.style["layout"] == "blocks":
            m.unit = pyo.Block(range(count))
            for i, unit in m.unit.items():
                unit.x = pyo.Var(m.t, initialize=held[i], bounds=limits[i])
                unit.dx = DerivativeVar(unit.x, wrt=m.t)
            self.x, self.dx = (lambda i, t: m.unit[i].x[t]), (lambda i, t: m.unit[i].dx[t])
        else:
            m.x = pyo.Var(
                range(count), m.t, initialize=lambda m, i, t: held[i],
                bounds=lambda m, i, t: limits[i] or (None, None),
            )  # fmt: skip
            m.dx = DerivativeVar(m.x, wrt=m.t)
            self.x, self.dx = (lambda i, t: m.x[i, t]), (lambda i, t: m.dx[i, t])
        for j, unit in enumerate(self.input_units.tolist()):
            bounds = tuple(None if each is None else each * unit for each in case.bounds[j])
            value = self.style["held input"]
            value = value if value is None else 1.0 if value == "one" else value * unit
            if value is not None and bounds[1] is not None:
                value = min(value, bounds[1])
            m.add_component(f"u{j}", pyo.Var(m.t, bounds=bounds, initialize=value))
        self.inputs = [m.component(f"u{j}") for j in range(len(case.bounds))]
        m.w = pyo.Var(m.t, range(len(case.c)))
        m.d = pyo.Param(m.t, default=0, mutable=True)

    def z(self, t):
        pairs = zip(self.state_units.tolist(), self.offsets.tolist(), strict=True)
        return [self.x(i, t) / unit - offset for i, (unit, offset) in enumerate(pairs)]

    def v(self, t):
        return [u[t] / unit for u, unit in zip(self.inputs, self.input_units.tolist(), strict=True)]

    def w(self, t):
        return [self.m.w[t, k] / u for k, u in enumerate(self.style["algebraic units"].tolist())]

    def _state_equations(self):
        m, case, form = self.m, self.case, self.style["form"]
        states, algebraics = range(len(case.start)), range(len(case.c))

        def rate(m, i, t):
            time = t / self.time_unit if case.forcing else None
            return case.rates(pyo, time, self.z(t), self.w(t), self.v(t), m.d[t])[i]

        def balance(_block, i, t):
            if self.style["first"] == "skipped" and t == m.t.first():
                return pyo.Constraint.Skip
            if self.style["first"] == "skipped by comparison" and not t > 0:
                return pyo.Constraint.Skip
            per_time = float(self.state_units[i] / self.time_unit)
            if form == "hold-up":
                return self.dx(i, t) / per_time == rate(m, i, t)
            if form == "residual":
                return 3 * per_time * rate(m, i, t) - 3 * self.dx(i, t) == 0
            right = m.rate[i, t] if form == "expression" else rate(m, i, t)
            return self.dx(i, t) == per_time * right

        def algebraic(_block, k, t):
            w = self.w(t)[k]
            return w + _cubed(case.cubic[k], w) == case.drives(self.z(t), self.v(t))[k]

        if form == "expression":
            m.rate = pyo.Expression(states, m.t, rule=rate)
        if self.style["layout"] == "blocks over time":

            @m.Block(m.t)
            def instant(block, t):
                block.balance = pyo.Constraint(states, rule=lambda b, i: balance(b, i, t))
                block.algebraic = pyo.Constraint(algebraics, rule=lambda b, k: algebraic(b, k, t))

            return
        m.algebraic = pyo.Constraint(algebraics, m.t, rule=algebraic)
        if self.style["layout"] == "blocks":
            for unit in m.unit.values():
                unit.balance = pyo.Constraint(m.t, rule=lambda b, t: balance(b, b.index(), t))
        else:
            m.balance = pyo.Constraint(states, m.t, rule=balance)

    def _state_start(self):
        m, first, how = self.m, self.in_units(self.case.start).tolist(), self.style["start"]
        m.first = pyo.Param(range(len(first)), initialize=dict(enumerate(first)), mutable=True)
        m.initial = pyo.ConstraintList()
        for i, value in enumerate(first):
            if how == "fixed":
                self.x(i, 0).fix(value)
            elif how != "held":
                m.initial.add(self.x(i, 0) == (m.first[i] if how == "parameter" else value))

    def _state_limit(self):
        case, m = self.case, self.m
        if case.limit is None:
            return []
        i, sign, bound, penalty = case.limit
        unit = self.state_units[i]
        bound = float(unit * (bound + self.offsets[i]))
        if penalty or not (case.window or self.style["limit"] == "constraint"):
            price = penalty and float(penalty * self.style["cost unit"] / unit)
            side = {"upper" if sign > 0 else "lower": bound}
            return [pccopt.Limit(lambda m, t: self.x(i, t), **side, penalty=price, name="limited")]

        @m.Constraint(m.t)
        def limited(m, t):
            if case.window and t <= case.moves // 2 * self.sample:
                return pyo.Constraint.Skip
            return self.x(i, t) <= bound if sign > 0 else self.x(i, t) >= bound

        return []

    def system(self):
        m, grid = self.m, {"elements": self.case.elements, "points": self.case.points}
        return pccopt.System(
            m, m.t, inputs=self.inputs, disturbances=[m.d], sample=self.sample, **grid
        )

    def controller(self, system):
        case, unit, solver = self.case, float(self.style["cost unit"]), self.style["solver"]
        return pccopt.Controller(
            system,
            cost=lambda m, t: unit * case.cost(self.z(t), self.v(t)),
            limits=self.limits,
            move_penalties=case.move_penalty * unit / self.input_units**2,
            moves=case.moves,
            solver=pccopt.Ipopt(_SOLVERS[solver]) if solver in _SOLVERS else None,
        )

    def plain_states(self, system, states):
        """The differential states without their units and offsets."""
        places = [system.index(self.x(i, 0)) for i in range(len(self.state_units))]
        return states[..., places] / self.state_units - self.offsets


def _cubed(coefficient, w):
    return float(coefficient) * w**3 if coefficient else 0
