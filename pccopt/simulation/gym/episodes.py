"""A controller's problem as reinforcement-learning episodes, simulated as one batch."""

import dataclasses
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_numbers, as_rows
from pccopt.arrays import Array, Indices, Mask
from pccopt.control.controller import Controller
from pccopt.errors import InputError
from pccopt.pickling import Picklable
from pccopt.simulation.loop import MAX_SAMPLES

Sampler = Callable[[np.random.Generator], Any]


class Task(Picklable):
    """The problem that all episodes share. `start` and `disturbances` sample one episode's."""

    def __init__(
        self,
        controller: Controller,
        steps: int,
        hold: int,
        start: Sampler,
        disturbances: Sampler,
        preview: int,
        batch: bool,
        gain: float = 1.0,
    ) -> None:
        whole = all(isinstance(each, Integral) and each >= 1 for each in (steps, preview))
        if not (whole and steps * hold + preview <= MAX_SAMPLES):
            raise InputError(
                f"steps and preview must be whole and positive, and span at most {MAX_SAMPLES} "
                f"samples, not {steps} and {preview}"
            )
        self.controller, self.model, self.steps, self.hold = (
            controller,
            controller.model,
            steps,
            hold,
        )
        self.preview, self.batch, self.gain = preview, batch, gain
        self._start, self._disturbances = start, disturbances
        state, rows = self.draw(np.random.default_rng(0))
        forecast = self.forecast(rows)
        controller.reset(controller.problem(state, forecast).previous_inputs)
        self.first = first = controller.problem(state, forecast)
        self.lower, self.span = first.lower[0], (first.upper - first.lower)[0]
        for name in np.array(self.model.input_names)[~np.isfinite(self.span)]:
            raise InputError(f"an environment needs both bounds on the input {name}")

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        state = self.model.checked_state(self._start(random))
        rows = self.controller.checked_forecast(self._disturbances(random))
        rows = rows[np.minimum(np.arange(self.steps * self.hold + self.preview), len(rows) - 1)]
        return state, rows.reshape(len(rows), len(self.model.disturbance_names))

    def forecast(self, rows: Array) -> Array:
        """The rows as a controller takes them: a single disturbance is a vector."""
        return rows[:, 0] if rows.shape[1] == 1 else rows

    def action(self, inputs: Array) -> Array:
        return 2 * (inputs - self.lower) / np.where(self.span > 0, self.span, 1) - 1


class Outcome(NamedTuple):
    rewards: Array
    terminated: Mask
    truncated: Mask
    info: dict[str, Any]


class Episodes(Picklable):
    """A batch of episodes. Each counts its own steps, so it can restart while others go on."""

    def __init__(self, task: Task, count: int) -> None:
        model, costs, self.task = task.model, task.first.costs, task
        samples = task.steps * task.hold
        self.states = np.zeros((count, len(model.state_names)))
        self.inputs, self.taken = np.zeros((count, len(task.span))), np.zeros(count, dtype=int)
        self._largest_cost = np.zeros(count)  # the most that a sample has cost
        self.disturbances = np.zeros((count, samples + task.preview, len(model.disturbance_names)))
        self._constants = np.zeros((count, samples, costs.constants.shape[1]))
        self._limits, self._prices = np.zeros((2, count, samples, len(costs.terms.inequalities)))

    def restart(self, which: int, random: np.random.Generator) -> None:
        task, first = self.task, self.task.first
        state, self.disturbances[which] = task.draw(random)
        rows = self.disturbances[which, : task.steps * task.hold]
        conditions = np.hstack([np.tile(first.previous_inputs, (len(rows), 1)), rows])
        costs = task.controller.costs_of(task.model, state, conditions, ends=task.batch)
        self.states[which], self.inputs[which], self.taken[which] = state, first.previous_inputs, 0
        self._largest_cost[which] = 0
        self._constants[which], self._limits[which] = costs.constants, costs.limits
        # A hard constraint's penalty depends on the initial state, and the reward must not.
        hard = (costs.prices > 0) & costs.terms.hard
        self._prices[which] = np.where(hard, first.costs.prices.max(axis=0), costs.prices)

    def _window(self, which: Indices, length: int) -> tuple[Indices, Indices]:
        return which[:, None], self.taken[which, None] * self.task.hold + np.arange(length)

    def coming(self) -> Array:
        """The disturbances that each episode's agent is shown."""
        return self.disturbances[self._window(np.arange(len(self.taken)), self.task.preview)]

    def observations(self) -> Any:
        task, count = self.task, len(self.taken)
        parts = (
            self.states / task.model.state_scale,
            task.action(self.inputs),
            self.coming().reshape(count, -1),
            self.taken[:, None] / task.steps,
        )
        return np.hstack(parts).astype(np.float32)

    def step(self, actions: ArrayLike, which: Indices) -> Outcome:
        """Advance the episodes in `which`. `actions` has a row for every episode."""
        task, model, first = self.task, self.task.model, self.task.first
        if (labelled := model.named(actions, "an action")) is not actions:
            actions = as_rows(labelled, model.input_names, "an action")
        given = as_numbers(actions, "an action")
        if given.shape != self.inputs.shape or not np.isfinite(given).all():
            raise InputError(
                f"an action is a finite number for each of {', '.join(model.input_names)}"
            )
        before, reach = self.inputs[which], first.largest_moves[0]
        inputs = task.lower + task.span * (np.clip(given[which], -1, 1) + 1) / 2
        inputs, now = (
            np.clip(inputs, before - reach, before + reach),
            self._window(which, task.hold),
        )
        conditions = np.dstack([inputs[:, None].repeat(task.hold, axis=1), self.disturbances[now]])
        terms, run = first.costs.terms, (self.states[which], model.dae_parameters(conditions))
        if terms.interior is None:
            (kept, ends), inside = model.batch_rollout_to_end(*run, keep=terms.stage.states), None
        else:
            kept, inside, ends = terms.interior.roll_out(model, *run)
        values = terms.values(terms.stage.points(kept, conditions, self._constants[now]), inside)
        costs = dataclasses.replace(first.costs, limits=self._limits[now], prices=self._prices[now])
        excess = costs.excess(values)
        spent = (values[..., -1] + (costs.prices * excess).sum(axis=-1)).sum(axis=1)
        spent += (costs.move_penalties[0] * (inputs - before) ** 2).sum(axis=1)
        failed = ~(np.isfinite(spent) & np.isfinite(ends).all(axis=1))
        # A failed episode is charged for its remaining samples, so that failing never pays.
        left = (task.steps - self.taken[which]) * task.hold
        spent = np.where(failed, left * np.maximum(costs.unit, self._largest_cost[which]), spent)
        self._largest_cost[which] = np.maximum(self._largest_cost[which], spent / task.hold)
        self.states[which[~failed]], self.inputs[which] = ends[~failed], inputs
        self.taken[which] += 1
        ended = self.taken[which] == task.steps
        demands = ~(costs.terms.in_cost | costs.terms.quiet)
        violation = np.nan_to_num(excess[..., demands].max(axis=(1, 2), initial=0))
        terminated = failed | (ended & task.batch)
        info = {"violation": violation, "failed": failed}
        return Outcome(-task.gain * spent, terminated, ended & ~terminated, info)
