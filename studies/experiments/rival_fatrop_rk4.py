"""Fatrop on multiple shooting with explicit steps, which gives it the smallest stages."""

from typing import Any

import casadi
import numpy as np

import pccopt
from studies.experiments.rival_fatrop import Fatrop

_STEP_COUNTS = (1, 2, 3, 4, 6, 8)


class FatropRk4(Fatrop):
    """A stage for each sample, with classical Runge-Kutta steps.

    Expanded over the horizon, the steps and their Hessian take gcc minutes. So the NLP has each
    sample's Taylor series instead, with its terms as parameters. Every function of the NLP first
    computes the terms that it needs at its own argument, in a loop over the samples, and is exact.
    """

    def __init__(self, problem: pccopt.Problem, steps: int, *, compiled: bool) -> None:
        self.steps = steps
        self._samples: list[dict[str, Any]] = []
        super().__init__(problem, compiled=compiled)

    @property
    def elements(self) -> int:
        return 1

    def _element(self, problem: pccopt.Problem) -> Any:
        count, varied = self.count, self.count + len(self.span)
        point = casadi.SX.sym("point", count + problem.conditions(problem.guess).shape[1])
        weights = casadi.SX.sym("weights", count)
        end = _runge_kutta(self.model, point[:count] * self.scale, point[count:], self.steps)
        end /= self.scale
        jacobian = casadi.jacobian(end, point[:varied])
        hessian = casadi.hessian(casadi.dot(weights, end), point[:varied])[0]
        self._terms = [
            casadi.Function(name, arguments, results, {"cse": True})
            for name, arguments, results in (
                ("sample_end", [point], [end]),
                ("sample_jacobian", [point], [end, jacobian.nz[:]]),
                ("sample_hessian", [point, weights], [hessian.nz[:]]),
            )
        ]

        def series(start: Any, stages: Any, row: Any) -> tuple[Any, Any]:
            own = {"centre": casadi.SX.sym("centre", varied), "end": casadi.SX.sym("end", count)}
            own["jacobian"] = casadi.SX.sym("jacobian", jacobian.sparsity())
            own["hessian"] = casadi.SX.sym("hessian", hessian.sparsity())
            own["point"] = casadi.vertcat(start, row)
            own["change"] = own["point"][:varied] - own["centre"]
            self._samples.append(own)
            return own["end"] + own["jacobian"] @ own["change"], stages

        return series

    def _stage_size(self) -> int:
        return 0

    def _stacked(self, term: str) -> Any:
        return casadi.horzcat(*(casadi.vec(each[term].nz[:]) for each in self._samples))

    def _completed(self, nlp: dict[str, Any]) -> dict[str, Any]:
        self._given = nlp["p"].numel()
        self._points = casadi.Function("points", [nlp["x"], nlp["p"]], [self._stacked("point")])
        terms = [self._stacked(each) for each in ("centre", "end", "jacobian", "hessian")]
        self._shapes = [each.shape for each in terms]
        p = casadi.vertcat(nlp["p"], *map(casadi.vec, terms))
        weight, multipliers = casadi.SX.sym("weight"), casadi.SX.sym("multiplier", nlp["g"].numel())
        lagrangian = nlp["f"] + casadi.dot(multipliers, nlp["g"]) / weight
        by_ends = casadi.gradient(lagrangian, casadi.vec(terms[1])).reshape(terms[1].shape)
        self._weights = casadi.Function("weights", [nlp["x"], p, weight, multipliers], [by_ends])
        curved = sum(casadi.bilin(e["hessian"], e["change"], e["change"]) for e in self._samples)
        return nlp | {"p": p, "f": nlp["f"] + curved / 2}

    def _exact(self, function: Any, order: int) -> Any:
        """`function`, with the series' terms up to this order taken at its argument."""
        x, p, *multipliers = arguments = function.mx_in()
        given, terms = p[: self._given], [casadi.MX.zeros(shape) for shape in self._shapes]
        points, samples = self._points(x, given), len(self._samples)
        terms[0] = points[: self._shapes[0][0], :]
        first = self._terms[min(order, 1)].map(samples).call([points])
        terms[1 : 1 + len(first)] = [
            each.reshape(shape) for each, shape in zip(first, self._shapes[1:], strict=False)
        ]
        if order == 2:
            # The curvature is a term of the objective, whose weight is zero in a restoration phase.
            multipliers[0] = casadi.fmax(multipliers[0], 1e-30)
            known = casadi.vertcat(given, *map(casadi.vec, terms))
            terms[3] = self._terms[2].map(samples)(points, self._weights(x, known, *multipliers))
        results = function.call([x, casadi.vertcat(given, *map(casadi.vec, terms)), *multipliers])
        names = function.name_in(), function.name_out()
        return casadi.Function(function.name(), arguments, results, *names)

    def functions(self, first: Any) -> dict[str, Any]:
        orders = {"nlp_f": 0, "nlp_g": 0, "nlp_grad_f": 1, "nlp_jac_g": 1, "nlp_hess_l": 2}
        found = super().functions(first)
        return found | {name: self._exact(found[name], order) for name, order in orders.items()}

    def arguments(self, problem: pccopt.Problem) -> dict[str, Any]:
        found = super().arguments(problem)
        unused = np.zeros(sum(rows * columns for rows, columns in self._shapes))
        return found | {"p": np.append(found["p"], unused)}


def _runge_kutta(model: Any, state: Any, row: Any, steps: int) -> Any:
    rates, length = model.to_casadi(), model.sample / steps
    for _ in range(steps):
        k1 = rates(state, row)
        k2 = rates(state + length / 2 * k1, row)
        k3 = rates(state + length / 2 * k2, row)
        k4 = rates(state + length * k3, row)
        state = state + length / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def explicit_steps(problems: list[pccopt.Problem]) -> int | None:
    """The fewest Runge-Kutta steps whose error in a sample is within twice our collocation's.

    It is None for a model with algebraic states, or one too stiff for eight steps.
    """
    model = problems[-1].model
    if len(model.differential_names) < len(model.state_scale):
        return None
    points = [(each.start, each.conditions(each.guess)[:1]) for each in problems]
    exact = np.array([model.simulate(*point)[0] for point in points])

    def error(ends: list[Any]) -> float:
        return float(np.abs((np.reshape(ends, exact.shape) - exact) / model.state_scale).max())

    ours = error([model.rollout(*point) for point in points])
    for steps in _STEP_COUNTS:
        ends = [_runge_kutta(model, casadi.DM(x), rows[0], steps).full() for x, rows in points]
        if error(ends) <= 2 * ours:
            return steps
    return None
