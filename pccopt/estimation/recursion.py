"""The time update and the measurement update of an extended Kalman filter."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pccopt.arrays import Array, Mask
from pccopt.errors import SolveError
from pccopt.estimation.adapted import Adapted
from pccopt.estimation.covariances import LEAST_SIGNAL_TO_NOISE, Variances, relative_sizes
from pccopt.estimation.defaults import defaults_of
from pccopt.estimation.measurements import Measurements
from pccopt.estimation.parameter_sizes import accumulated, sensitivity
from pccopt.estimation.truncation import short_of, state_derivative, truncated, within_bounds
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import Rollout

FINITE_DIFFERENCE_STEP = 1e-5
_PEAK_FORGETTING_FACTOR = 0.99
# A state below this share of its size is at rest, and says nothing of its usual magnitude.
_AT_REST = 0.1
# An update leaves at least this share of an amount, as the model may have no solution near zero.
LEAST_AMOUNT_LEFT = 0.1
_MOST_RESIZINGS = 3
_REFINEMENTS = (4, 16, 64)

# A filter's memory without its gate. Only the state and the parameters are there from the start.
Estimate: TypeAlias = dict[str, Array]
ESTIMATE_KEYS = ("state", "parameters", "covariance", "peaks", "effects", "parameter_sizes")


class _Prediction(NamedTuple):
    """`jacobian` is that of the readings over their noises, in the scaled estimate.

    `transition` is the derivative of the scaled estimate in the one before it.
    `following` is the derivative of the whole state in its differential part.
    `stages` are the states at the sample's collocation points.
    """

    state: Array
    transition: Array
    readings: Array
    jacobian: Array
    following: Array
    stages: Array


class Prior(NamedTuple):
    """An estimate after the time update, compared with the readings.

    Attributes:
        estimate: The one before, with what the time update has learnt of sizes.
        conditions: The inputs and disturbances of the sample.
        prediction: The predicted state and readings, and their derivatives.
        covariance: The predicted one, of the scaled differential states and parameters.
        process_noise: The variances that this sample has added to those.
        sizes: Their sizes, over their scales.
        reset_variances: Their variances just after a reset.
        residuals: The readings less their predictions, over their noises.
        variances: The predicted variances of the residuals.
        magnitudes: The usual magnitudes of the readings, over their noises.
    """

    estimate: Estimate
    conditions: Array
    prediction: _Prediction
    covariance: Array
    process_noise: Array
    sizes: Array
    reset_variances: Array
    residuals: Array
    variances: Array
    magnitudes: Array

    @property
    def innovations(self) -> Array:
        """The residuals in their predicted standard deviations."""
        found: Array = self.residuals / np.sqrt(self.variances)
        return found


class Recursion:
    """The filter's equations, which keep no estimate of their own.

    `process_noise` and `initial_std` each hold the name of a user's argument, and its values.
    """

    def __init__(
        self,
        model: DiscreteModel,
        measurements: Measurements,
        adapted: Adapted,
        process_noise: tuple[str, Mapping[str, Any]],
        initial_std: tuple[str, Mapping[str, Any]],
    ) -> None:
        self._model, self._adapted, adapt = model, adapted, adapted.names
        self._outputs, self._noise = measurements.outputs, measurements.noise
        self._count = count = len(model.differential_names)
        self._ranges = adapted.ranges
        self.scale = np.concatenate([model.state_scale[:count], self._ranges[:, 2]])
        self._unsized = (adapted.nominal() == 0) & (not defaults_of(model).sized_parameters)
        usual = model.uncertainty()
        # A model that lists its amounts has them kept positive, which is cheaper than truncation.
        self._amounts, self._truncates = usual.amounts, not len(usual.amounts)
        self._bounds_algebraic = np.isfinite(model.equations.dae.bounds[:, count:]).any()
        names, ones = (*model.differential_names, *adapt), np.ones(len(adapt))
        self._process_noise, self._initial = (
            Variances(
                np.append(initial_state_std, initial_parameter_std * ones),
                given,
                names,
                self.scale,
                option,
            )
            for (option, given), initial_state_std, initial_parameter_std in (
                (process_noise, usual.state_process_noise, usual.parameter_process_noise),
                (initial_std, usual.initial_state_std, usual.initial_parameter_std),
            )
        )

    def prior(self, estimate: Estimate, conditions: Array, readings: Array) -> Prior:
        """The time update. It raises a `SolveError` if the model has no solution."""
        count = self._count
        prediction = self._predict(estimate, conditions)
        residuals, peaks, sizes = self._compared(estimate, prediction, readings)
        for _ in range(_MOST_RESIZINGS if self._unsized.any() else 0):
            values = estimate["parameters"]
            estimate = self._with_parameter_sizes(estimate, conditions, prediction, sizes)
            prediction = self._predict(estimate, conditions)
            residuals, peaks, sizes = self._compared(estimate, prediction, readings)
            if np.allclose(estimate["parameters"], values, rtol=0.5, atol=0):
                break
        is_first, estimate = "covariance" not in estimate, estimate | {"peaks": peaks}
        every = np.append(sizes, self._parameter_sizes(estimate))
        process_noise, initial = self._process_noise.at(every), self._initial.at(every)
        transition, jacobian = prediction.transition, prediction.jacobian
        before = np.diag(initial) if is_first else estimate["covariance"]
        covariance = transition @ before @ transition.T + np.diag(process_noise)
        variances = 1 + (jacobian @ covariance * jacobian).sum(axis=1)
        usual = peaks / self.scale[:count]
        usual = np.abs(jacobian[:, :count]) @ np.where(usual < _AT_REST * sizes, sizes, usual)
        magnitudes = np.maximum(usual, self._reading_sizes(prediction) / self._noise)
        reset_variances = initial + process_noise
        return Prior(
            estimate,
            conditions,
            prediction,
            covariance,
            process_noise,
            every,
            reset_variances,
            residuals,
            variances,
            magnitudes,
        )

    def update(self, prior: Prior, used: Mask, *, adapts: bool = True) -> tuple[Estimate, Array]:
        """The measurement update, and how far beyond its bounds each state would have been.

        Unless it `adapts`, the parameters are held, as in a Schmidt-Kalman filter.
        """
        count, model, prediction = self._count, self._model, prior.prediction
        jacobian, predicted = prediction.jacobian[used], prediction.state
        shared = jacobian @ prior.covariance
        gain = np.linalg.solve(shared @ jacobian.T + np.eye(len(jacobian)), shared).T
        gain[count:] *= adapts
        # Joseph's form stays positive even where the prior is far wider than the noise.
        kept = np.eye(len(gain)) - gain @ jacobian
        covariance = kept @ prior.covariance @ kept.T + gain @ gain.T
        covariance, change = (covariance + covariance.T) / 2, gain @ prior.residuals[used]
        before, ranges = prior.estimate["parameters"], self._ranges.T[:2]
        # A parameter may rest on a bound, unless that is zero, which the model may divide by.
        ranges = np.where(ranges == 0, short_of(ranges, before), ranges)

        def parameters(change: Array) -> Array:
            found: Array = np.clip(before + adapts * (self.scale * change)[count:], *ranges)
            return found

        def row_at(change: Array) -> Array:
            return self._adapted.rows(model, prior.conditions, parameters(change))

        dae = model.equations.dae
        if self._truncates and self._bounds_algebraic:
            state, change, covariance, excess = within_bounds(
                dae, model.sample, predicted, (change, covariance), row_at
            )
        else:
            following = prediction.following * self.scale[:count]
            free, inner = predicted + following @ change[:count], short_of(dae.bounds, predicted)
            if self._truncates:
                change, covariance = truncated(change, covariance, following, *(inner - predicted))
            state = predicted + following @ change[:count]
            state[self._amounts] = np.maximum(state, LEAST_AMOUNT_LEFT * predicted)[self._amounts]
            state, excess = np.clip(state, *inner), np.abs(free - np.clip(free, *dae.bounds))
        updated = {"state": state, "parameters": parameters(change), "covariance": covariance}
        return prior.estimate | updated, excess

    def jump_variances(self, prior: Prior, changed: Mask) -> tuple[Array, bool]:
        """The variances that cover a jump in these readings, and whether states can explain it."""
        count, jacobian = self._count, prior.prediction.jacobian[changed]
        reset_variances = prior.reset_variances.copy()
        in_states = bool((jacobian[:, :count] ** 2 @ reset_variances[:count]).all())
        if in_states:  # a step in a state is no evidence on the parameters
            reset_variances[count:] = 0
        variances = jacobian**2 @ reset_variances
        factors = prior.residuals[changed] ** 2 / np.where(variances > 0, variances, np.inf)
        added = factors.max() * reset_variances
        # Unmeasured states may have changed too, but not by more than their size.
        unmeasured = ~jacobian.any(axis=0)
        most = np.append(np.ones(count), self._parameter_sizes(prior.estimate) ** 2)
        added[unmeasured] = np.minimum(added, np.maximum(reset_variances, most))[unmeasured]
        return added, in_states

    def update_after_jump(
        self, prior: Prior, usable: Mask, changed: Mask, *, adapts: bool
    ) -> tuple[Estimate, Mask] | None:
        """Update after a true change, with the states' covariance inflated to cover it.

        Unless it `adapts`, the parameters take only a change that no state can explain.
        Returns the estimate, and the states that the readings put beyond their bounds. None if
        they lead far beyond those, or to where the model has no solution.
        """
        added, in_states = self.jump_variances(prior, changed)
        inflated = prior._replace(covariance=prior.covariance + np.diag(added))
        try:
            estimate, excess = self.update(
                inflated, usable | changed, adapts=adapts or not in_states
            )
            sizes = np.maximum(np.abs(estimate["state"]), self._model.state_scale)
            if (excess > sizes).any():
                return None
            self._predict(estimate, prior.conditions)
        except (SolveError, np.linalg.LinAlgError):
            return None
        return estimate, excess > 0.01 * sizes

    def _compared(
        self, estimate: Estimate, prediction: _Prediction, readings: Array
    ) -> tuple[Array, Array, Array]:
        """The residuals, the states' recent peaks, and their sizes over their scales."""
        residuals = np.clip((readings - prediction.readings) / self._noise, -1e100, 1e100)
        peaks = np.abs([estimate["state"], prediction.state]).max(axis=0)[: self._count]
        peaks = np.maximum(peaks, _PEAK_FORGETTING_FACTOR * estimate.get("peaks", peaks))
        # The first residuals show how far off the initial estimate is.
        large = np.fmax(LEAST_SIGNAL_TO_NOISE, np.abs(residuals) * ("covariance" not in estimate))
        seen = (prediction.jacobian @ prediction.transition)[:, : self._count] / large[:, None]
        return residuals, peaks, relative_sizes(self._model, peaks, seen)

    def _reading_sizes(self, prediction: _Prediction) -> Array:
        found: Array = np.maximum(np.abs(prediction.readings), LEAST_SIGNAL_TO_NOISE * self._noise)
        return found

    def _parameter_sizes(self, estimate: Estimate) -> Array:
        """Over their scales. Zero for a parameter with no value, and as yet no effect."""
        return estimate.get("parameter_sizes", 1.0 - self._unsized)

    def _with_parameter_sizes(
        self, estimate: Estimate, conditions: Array, prediction: _Prediction, sizes: Array
    ) -> Estimate:
        """Size each parameter whose nominal value is zero by its largest effect so far."""
        count, scale, values = self._count, self.scale[: self._count], estimate["parameters"]
        responses = np.append(sizes * scale, self._reading_sizes(prediction))
        transition = prediction.transition[:count, :count] * scale[:, None] / scale
        # A parameter may multiply a state that is at rest for now.
        start, least = estimate["state"].copy(), _AT_REST * sizes * scale
        start[:count] = np.where(np.abs(start[:count]) < least, least, start[:count])
        starts = np.unique(
            [estimate["state"], start.clip(*self._model.equations.dae.bounds)], axis=0
        )
        effects = estimate.get("effects", np.zeros((len(values), len(responses)))).copy()
        old, new = self._parameter_sizes(estimate), self._parameter_sizes(estimate).copy()
        for place in np.flatnonzero(self._unsized):
            room = self._ranges[place, :2] - values[place]
            side = room[1] if room[1] >= -room[0] else room[0]
            direction = np.sign(side) * np.eye(len(values))[place]
            for start in starts:
                change = functools.partial(self._change, start, conditions, values, direction)
                step = FINITE_DIFFERENCE_STEP * (old[place] or 1.0)
                effect = sensitivity(change, responses, step, abs(side))
                effect[:count] = accumulated(effect[:count], transition, responses[:count])
                effects[place] = np.maximum(effects[place], np.abs(effect))
            if largest := (effects[place] / responses).max():
                new[place] = min(1 / largest, room[1] - room[0])
        estimate = estimate | {"effects": effects, "parameter_sizes": new}
        if "covariance" not in estimate:
            return estimate
        was, now = (self._initial.at(np.append(sizes, each))[count:] for each in (old, new))
        # What was estimated while a parameter had far less effect is mostly noise.
        variances = np.diag(estimate["covariance"])[count:]
        too_wide = (now < was) & (now < variances)
        shrinkage = np.where(too_wide, now / np.where(too_wide, np.minimum(was, variances), 1), 1)
        factors = np.append(np.ones(count), np.sqrt(shrinkage))
        added = np.diag(np.append(np.zeros(count), now * (was == 0)))
        covariance = estimate["covariance"] * np.outer(factors, factors) + added
        return estimate | {"parameters": values * shrinkage, "covariance": covariance}

    @np.errstate(all="ignore")
    def _change(
        self, start: Array, conditions: Array, values: Array, direction: Array, step: float
    ) -> Array:
        """Of the differential states and the readings after a sample, if the parameters move."""
        model = self._model.for_state(start)
        varied = np.array([values, values + step * direction])
        rows = self._adapted.rows(model, conditions, varied)
        ends = model.advance(np.tile(start, (2, 1)), rows[:, None])[0][:, 0]
        read = self._outputs.values.each(
            self._adapted.points(model, self._outputs, ends, conditions, varied)
        )
        found: Array = np.diff(np.hstack([ends[:, : self._count], read]), axis=0)[0]
        return found

    def _predict(self, estimate: Estimate, conditions: Array) -> _Prediction:
        start, outputs, parameters = estimate["state"], self._outputs, estimate["parameters"]
        count, extra, model = self._count, len(parameters), self._model.for_state(start)
        steps = FINITE_DIFFERENCE_STEP * self._ranges[:, 2] * self._parameter_sizes(estimate)
        steps = np.where(parameters + steps > self._ranges[:, 1], -steps, steps)
        values = parameters + steps * np.eye(extra + 1, extra, k=-1)
        steps[steps == 0] = np.inf
        rows = self._adapted.rows(model, conditions, values)

        def advance(scaled: DiscreteModel) -> tuple[tuple[Array, ...], Array]:
            step = Rollout(scaled, start[None], rows[:1, None], free=True)
            state, by_start = step.ends[0, 0].copy(), step.last_tangents[0]
            ends = state[None]
            if extra:
                starts = np.tile(start, (extra + 1, 1))
                ends = scaled.advance(starts, rows[:, None])[0][:, 0]
                if np.isfinite(state).all() and not np.isfinite(ends).all():
                    # In a fast transient, as when a plant stops, Newton's method needs this guess.
                    guess = step.stages.repeat(extra + 1, axis=0)
                    ends = Rollout(scaled, starts, rows[:, None], guess=guess).ends[:, 0]
            return (state, by_start, ends, step.stages[0, 0]), np.array([start, state])

        found = model.at_own_scales(advance, rows[:1])
        if not (model.equations.dae.fixed_scales or all(np.isfinite(x).all() for x in found)):
            # An algebraic state at rest may be a rounding error, which is too small to be a scale.
            derivative = state_derivative(model.equations.dae, start, rows[0])
            sizes = np.fmax(model.state_scale, np.abs(derivative) @ model.state_scale[:count])
            wider = model.rescaled(sizes, model.equations.input_scale, start[None], rows[:1])
            found = advance(wider)[0]
        stages = found[3]
        # A model that splits its steps has transients, such as a start-up, that one step misses.
        for factor in _REFINEMENTS if model.equations.splits_steps else ():
            if not all(np.isfinite(x).all() for x in found):
                found = advance(model.with_elements(min(factor * model.elements, 1000)))[0]
        state, by_start, ends, _ = found
        transition = np.eye(count + extra)
        transition[:count] = np.hstack(
            [by_start[:count, :count], (ends[1:] - ends[0])[:, :count].T / steps]
        )
        following = np.eye(len(state), count)
        if (outputs.states >= count).any():
            following = state_derivative(self._model.equations.dae, state, rows[0])
        points = self._adapted.points(model, outputs, ends, conditions, values)
        expected = outputs.values.each(points)
        by_state = (
            outputs.dense_jacobians(points[0])[:, : len(outputs.states)] @ following[outputs.states]
        )
        direct = (expected[1:] - expected[0]).T / steps - by_state @ transition[:count, count:]
        jacobian = np.hstack([by_state, direct])
        if not all(np.isfinite(each).all() for each in (transition, expected, jacobian)):
            raise SolveError(
                "the estimator's model has no solution from its current estimate; check the "
                "inputs, or call reset with a better estimate"
            )
        transition = transition * self.scale / self.scale[:, None]
        jacobian = jacobian * self.scale / self._noise[:, None]
        return _Prediction(state, transition, expected[0], jacobian, following, stages)
