"""The constraint violations of a closed loop, at the ends of its samples and between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from pccopt.arrays import Array
from pccopt.control.costs import Costs
from pccopt.system.continuous import Model

# A violation is reported above this multiple of the solvers' tolerance, as no model is exact.
REPORTED_TOLERANCES = 10
# No scale counts for more than this many times the largest value reached.
_HEADROOM = 10.0
POINTS_IN_A_SAMPLE = 16
# Between samples nothing enforces a limit, so a ripple below this share of the range passes.
_RIPPLE = 0.01
_RESOLVED = 1e-6  # of a value, by the solvers


def at_reached_scales(costs: Costs, plant: Model, states: Array, conditions: Array) -> Costs:
    """The costs with constraint scales from this trajectory, wherever its values are small."""
    if plant.equations.dae.fixed_scales:
        return costs
    peaks, rows = np.abs(states).max(axis=0), plant.dae_parameters(conditions)
    sizes = np.maximum(peaks, plant.equations.dae.local_sizes(peaks, rows[-1], plant.sample)[0])
    inputs = np.abs(conditions[:, : len(plant.input_names)]).max(axis=0)
    return costs.scaled_for(
        np.minimum(plant.state_scale, _HEADROOM * sizes),
        np.minimum(plant.equations.input_scale, _HEADROOM * inputs),
        states[0],
        conditions,
        unit=1.0,
    )


def excess_between_samples(costs: Costs, dense: Array, conditions: Array, before: Array) -> Array:
    """How far each limit is exceeded within each sample, beyond what it was as the sample began.

    `dense` holds the states within each sample, and `before` the state at the end of the sample
    before. `conditions` and `costs` have one more row, for the start. Only the controller's own
    overshoot counts, and not the way back from a start or a new bound that is outside the limit.
    """
    stage, limits, signs = costs.terms.stage, costs.limits[1:], costs.terms.signs
    inputs = len(stage.varied) - len(stage.states)
    rows, constants = conditions[1:], costs.constants[1:]
    points = stage.points(dense[..., stage.states], rows[:, None], constants[:, None])
    inside = signs * (stage.values.each(points)[..., costs.terms.output_of] - limits[:, None])
    old_inputs = np.hstack([conditions[:-1, :inputs], rows[:, inputs:]])
    points = stage.points(before[:, stage.states], old_inputs, constants)
    at_start = signs * (stage.values.each(points)[:, costs.terms.output_of] - limits)
    peaks, ends = inside.max(axis=1), np.maximum(at_start, inside[:, -1]).clip(0)
    values = inside + (signs * limits)[:, None]
    size = np.minimum(np.ptp(values, axis=(0, 1)), np.abs(values).max(axis=(0, 1)))
    applies = (costs.prices[1:] > 0) & ~costs.terms.terminal
    return np.where(applies & (peaks - ends > _RIPPLE * size), peaks, 0)


def unmet_limits(costs: Costs, values: Array, between: Array | None, times: Array) -> Iterator[str]:
    """A sentence for each violation. `values` and `times` begin with those at the start."""
    reported = of_ripple = REPORTED_TOLERANCES * costs.tolerances(values)[1:]
    if not costs.fixed_scales:  # so that the zero of a unit, as of K or of Pa, hides nothing
        limited = np.nan_to_num(values[:, costs.terms.output_of])
        by_range = np.maximum(_RIPPLE * np.ptp(limited, axis=0), _RESOLVED * np.abs(limited).max(0))
        reported = np.where(costs.limits[1:] != 0, np.minimum(reported, by_range), reported)
    at_ends = costs.excess(values)[1:]
    for i, inequality in enumerate(costs.terms.inequalities):
        if unknown := int(np.isnan(values[1:, costs.terms.output_of[i]]).sum()):
            yield f"the constraint {inequality.label} cannot be checked in {unknown} sample(s)"
        missed = np.flatnonzero(at_ends[:, i] > reported[:, i])
        if len(missed) and inequality.at == "end":
            yield f"the constraint {inequality.label} is violated by {at_ends[-1, i]:.3g}"
        elif len(missed):
            yield (
                f"the constraint {inequality.label} is violated in {len(missed)} sample(s) from "
                f"time {times[missed[0] + 1]:.6g} to {times[missed[-1] + 1]:.6g}, by up to "
                f"{at_ends[missed, i].max():.3g}"
            )
        if between is None:
            continue
        worst = at_ends[missed, i].max(initial=0)
        inside = np.flatnonzero(between[:, i] > of_ripple[:, i])
        if len(inside) and between[inside, i].max() > (1 + _RIPPLE) * worst:
            yield (
                f"the constraint {inequality.label} is violated between samples from time "
                f"{times[inside[0]]:.6g} to {times[inside[-1] + 1]:.6g}, by up to "
                f"{between[inside, i].max():.3g}; to reduce this, shorten the sample or tighten "
                "the constraint"
            )


def unmet_by_inputs(
    names: Sequence[str], inputs: Array, bounds: Array, largest_moves: Array, times: Array
) -> Iterator[str]:
    """A sentence for each input that violated a bound or its rate limit.

    A bound may change unforeseen within a control interval, and a new one overrides a rate limit.
    `inputs` begin with the inputs applied before the loop. `bounds` has a row for each sample.
    """
    beyond = np.maximum(bounds[0] - inputs[1:], inputs[1:] - bounds[1])
    too_fast = np.abs(np.diff(inputs, axis=0)) - largest_moves
    slight = 10 * _RESOLVED * np.abs(inputs).max(axis=0)
    for excess, what in ((beyond, "a bound of"), (too_fast, "the input rate constraint on")):
        for i in np.flatnonzero((excess > slight).any(axis=0)).tolist():
            first, most = times[(excess[:, i] > slight[i]).argmax()], excess[:, i].max()
            yield f"{what} {names[i]} is violated from time {first:.6g}, by up to {most:.3g}"
