"""Dead time on inputs and disturbances, as delay lines among the states."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import casadi
import numpy as np

from pccopt.arguments import as_number, by_name, described
from pccopt.arrays import Array
from pccopt.errors import InputError, suggest
from pccopt.integrate.dae import Dae, DelayLine
from pccopt.system.catalogue import Catalogue

# Sensitivities in the initial state take memory in the square of this.
MAX_DELAY_STATES = 500
_ROUNDING = 1e-9


def lag_name(name: str, samples: int) -> str:
    """The state that holds what `name` was this many samples ago."""
    return f"{name}.lag.{samples}"


def check_delay_states(count: float, what: str) -> None:
    if count > MAX_DELAY_STATES:
        raise InputError(
            f"{what} add up to {count:.6g} samples, and a system takes at most "
            f"{MAX_DELAY_STATES}, because each sample of delay adds a state; use a longer sample"
        )


def delays_in_samples(
    catalogue: Catalogue, conditions: Sequence[str], delays: Any, sample: float
) -> dict[str, int]:
    """The delays that are not zero, in the order of the inputs and disturbances.

    Raises:
        InputError: A key is no input or disturbance, or a delay is no whole number of samples.
    """
    if delays is None:
        return {}
    given = delays if isinstance(delays, Mapping) else by_name(delays, "delays")
    if given is None:
        raise InputError(
            f"delays must map inputs and disturbances to times, and not be {described(delays)}"
        )
    times: dict[str, float] = {}
    for key, time in given.items():
        for name in catalogue.members(key) or [str(key)]:
            if name not in conditions:
                raise InputError(
                    f"delays: {name} is not an input or a disturbance; {suggest(name, conditions)}"
                )
            if name in times:
                raise InputError(f"delays gives {name} twice")
            times[name] = as_number(time, f"the delay of {name}", at_least=0)
    check_delay_states(sum(times.values()) / sample * (1 - _ROUNDING), "the delays")
    return {name: _whole(name, times[name], sample) for name in conditions if times.get(name)}


def _whole(name: str, delay: float, sample: float) -> int:
    samples = delay / sample
    if math.isclose(samples, round(samples), rel_tol=_ROUNDING):
        return round(samples)
    remedy = f"give {math.floor(samples) * sample:g} or {math.ceil(samples) * sample:g}"
    ratio = Fraction(samples).limit_denominator(MAX_DELAY_STATES)
    if ratio.numerator <= MAX_DELAY_STATES and math.isclose(samples, ratio, rel_tol=_ROUNDING):
        parts = ratio.denominator
        remedy += f", or in continuous time use sample={sample / parts:.12g} and hold={parts}"
    raise InputError(
        f"the delay of {name} is {delay:.12g}, which is not a whole number of samples of "
        f"{sample:.12g}; {remedy}"
    )


def with_delay_lines(
    dae: Dae, sources: Sequence[Any], lines: Sequence[Any], sizes: Array, sample: float
) -> Dae:
    """A continuous-time DAE whose equations read the end of a delay line in place of each source.

    `lines` has a column of new symbols for each source, and `sizes` its scale. They become the
    last differential states.
    """
    count, lengths = dae.differential, [line.numel() for line in lines]
    added, firsts = sum(lengths), (count + np.cumsum([0, *lengths])).tolist()
    ends = casadi.vertcat(*(line[-1] for line in lines))
    residuals = casadi.substitute(dae.residuals, casadi.vertcat(*sources), ends)
    rates = [
        (casadi.vertcat(source, line[:-1]) - line) / sample
        for source, line in zip(sources, lines, strict=True)
    ]
    scale = np.repeat(sizes, lengths)
    return dataclasses.replace(
        dae,
        states=casadi.vertcat(dae.states[:count], *lines, dae.states[count:, 0]),
        residuals=casadi.vertcat(residuals[:count], *rates, residuals[count:, 0]),
        differential=count + added,
        scale=np.insert(dae.scale, count, scale),
        row_scale=np.insert(dae.row_scale, count, 2 * scale / sample),
        order=(*range(count, count + added), *(k + added * (k >= count) for k in dae.order)),
        newton_bounds=np.insert(dae.bounds, [count] * added, [[-np.inf], [np.inf]], axis=1),
        period=sample,
        lines=tuple(map(DelayLine, sources, firsts, lengths)),
    )
