"""Fatrop through CasADi, with a stage for each finite element."""

from typing import Any

import casadi
import numpy as np

import pccopt
from studies.experiments.rivals import NEAR_BOUNDS, Rival

_LARGE = 100  # states


def _joined(blocks: list[tuple[str, int, int]], values: dict[str, Any], other: float) -> Any:
    return np.concatenate(
        [
            values[kind][place][:length] if kind in values else np.full(length, other)
            for kind, place, length in blocks
        ]
    )


class Fatrop(Rival):
    """A stage for each finite element, whose collocation states are among its controls."""

    plugin = "fatrop"
    settings = {
        f"barrier {mu:g}": {"mu_init": mu, **NEAR_BOUNDS} for mu in (1e-1, 1e-3, 1e-5, 1e-7)
    }

    def own(self, setting: dict[str, Any]) -> dict[str, Any]:
        # On the vessel it would accept a second-order correction that is NaN.
        return super().own(setting) | ({"max_soc": 0} if len(self.scale) > _LARGE else {})

    @property
    def elements(self) -> int:
        """Fatrop's stages in each sample."""
        return int(self.model.elements)

    def _stage_size(self) -> int:
        return int(len(self.scale) * self.model.points)

    def _element(self, problem: pccopt.Problem) -> Any:
        """One element's last state, and its residuals, scaled by their largest derivatives."""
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
        return casadi.Function("element", arguments, [stages[:, -1], residuals / largest])

    def build(self, problem: pccopt.Problem, form: Any) -> tuple[Any, Any, dict[str, Any]]:
        count, width, elements = self.count, len(self.span), self.elements
        element, slacks = self._element(problem), int(self.counted.sum())
        numbers = casadi.SX.sym("numbers", *self.numbers(problem, form).T.shape)
        final, given = casadi.SX.sym("final", count), casadi.SX.sym("given", count + width)
        blocks: list[tuple[str, int, Any]] = []
        rows: list[tuple[str, int, Any]] = []

        def variable(kind: str, place: int, length: int) -> Any:
            blocks.append((kind, place, casadi.SX.sym(kind, length)))
            return blocks[-1][2]

        def state(place: int) -> tuple[Any, Any]:
            # The state includes the previous inputs, unless the next ones do not depend on them.
            sample, within = divmod(place, elements)
            needed = sample < len(self.begins) and (
                within or self.penalised or self.limited.any() or not self.begins[sample]
            )
            return variable("state", place, count), variable("held", place, width * bool(needed))

        (start, held), total = state(0), 0
        for place in range(len(self.begins) * elements):
            sample, within = divmod(place, elements)
            disturbances, own, prices, penalties = self.split(numbers[:, sample], form)
            inputs, ending = held, within == elements - 1
            path = []
            if self.begins[sample] and not within:
                move = int(problem.move_of[sample])
                inputs = variable("move", move, width)
                total += casadi.dot(penalties, (inputs - held) ** 2) if self.penalised else 0
                if self.limited.any():
                    changes = (inputs - held)[np.flatnonzero(self.limited).tolist(), 0]
                    path.append(("change", move, changes))
            stages = variable("stages", place, self._stage_size())
            slack = variable("slack", sample, slacks * ending)
            row = casadi.vertcat(inputs * self.span, disturbances)
            end, residuals = element(start, stages, row)
            path.append(("equal", 0, residuals))
            if ending:
                cost, inequalities = form.stage(end * self.scale, row, own)
                excess = inequalities[np.flatnonzero(self.counted).tolist(), 0] - slack
                path.append(("limit", 0, excess))
                total += cost + casadi.dot(prices, slack)
            following, kept = state(place + 1)
            continuity = casadi.vertcat(following - end[:count], kept - inputs[: kept.numel(), 0])
            if not place:
                first = casadi.vertcat(start, held)
                path.append(("equal", 0, first - given[: first.numel()]))
            rows += [("equal", 0, continuity), *path]
            start, held = following, kept
        self._blocks, self._rows = (
            [(kind, place, each.numel()) for kind, place, each in own] for own in (blocks, rows)
        )
        nlp = {
            "x": casadi.vertcat(*(each for *_, each in blocks)),
            "p": casadi.vertcat(given, final, casadi.vec(numbers)),
            "f": total + casadi.dot(final, start),
            "g": casadi.vertcat(*(each for *_, each in rows)),
        }
        equal = [kind == "equal" for kind, _, length in self._rows for _ in range(length)]
        options = {"structure_detection": "auto", "equality": equal}
        nlp = self._completed(nlp)
        return casadi.nlpsol("first", "fatrop", nlp, options), nlp, options

    def _completed(self, nlp: dict[str, Any]) -> dict[str, Any]:
        return nlp

    def arguments(self, problem: pccopt.Problem) -> dict[str, Any]:
        form, count = problem.to_casadi(), self.count
        stages = self.first_stages(problem) / self.scale
        stages = stages.reshape(len(stages) * self.elements, -1, len(self.scale))
        applied = problem.guess[problem.move_of].repeat(self.elements, axis=0)
        guesses = {
            "state": np.vstack([problem.start / self.scale, stages[:, -1]])[:, :count],
            "held": np.vstack([problem.previous_inputs, applied]) / self.span,
            "move": problem.guess / self.span,
            "stages": stages.reshape(len(stages), -1),
            "slack": self.first_slacks(problem, form),
        }
        lower = {"move": problem.lower / self.span, "slack": 0 * guesses["slack"]}

        changes = (problem.largest_moves / self.span)[:, self.limited]
        unbounded = np.full_like(guesses["slack"], -np.inf)
        final = (form.final_prices * self.scale)[:count]
        given = (
            guesses["state"][0],
            guesses["held"][0],
            final,
            self.numbers(problem, form).ravel(),
        )
        return {
            "x0": _joined(self._blocks, guesses, 0),
            "lbx": _joined(self._blocks, lower, -np.inf),
            "ubx": _joined(self._blocks, {"move": problem.upper / self.span}, np.inf),
            "lbg": _joined(self._rows, {"change": -changes, "limit": unbounded}, 0),
            "ubg": _joined(self._rows, {"change": changes}, 0),
            "p": np.concatenate(given),
        }

    def moves(self, x: Any) -> Any:
        kinds = np.repeat(*zip(*((kind, length) for kind, _, length in self._blocks), strict=True))
        return x[kinds == "move"].reshape(-1, len(self.span))
