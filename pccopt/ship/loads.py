"""The load along a voyage, and what the controller is told of it."""

import os
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, as_number, as_numbers, as_rows, by_name, described
from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError
from pccopt.files import PathLike, check_flag
from pccopt.ship.log_basis import LogBasis
from pccopt.ship.main_engines import AnyScenario, engines_of_scenario, with_engines

if TYPE_CHECKING:
    from pccopt.ship.scenario import Scenario

DEFAULT_HOURS = 8.0
MAX_SAMPLES = 1_000_000
MAX_VOYAGE_HOURS = 24 * 366


@dataclass(frozen=True)
class LoadLog:
    """The main engines' load over time, as `read_log` returns it.

    Attributes:
        times_s: The time of each row in s, from zero at the start of the log, with shape (rows,).
        loads: The load as a fraction of the rated power, with shape (rows,). Each value holds until
            the next time.
        notes: Each decision that was made in reading the file, and each warning.
        gaps_s: The start and end of each gap that was filled, in s, with shape (gaps, 2).
    """

    times_s: Array
    loads: Array
    notes: tuple[str, ...] = ()
    gaps_s: Array = field(default_factory=lambda: np.empty((0, 2)))
    _basis: LogBasis | None = field(default=None, repr=False, compare=False, kw_only=True)

    @property
    def hours(self) -> float:
        """The length of the log, in h."""
        return float(self.times_s[-1]) / 3600

    def _energy(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.loads[:-1] * np.diff(self.times_s))])

    def resample(self, sample_s: float, most: int | None = None) -> Array:
        """Average the load over samples of equal length, which conserves the engines' energy.

        Args:
            sample_s: The sampling time, in s. The last sample may be shorter.
            most: The maximum number of samples to return, from the start of the log.

        Returns:
            The mean load in each sample, with shape (samples,).

        Raises:
            InputError: `sample_s` or `most` is not positive.
        """
        sample_s = as_number(sample_s, "sample_s", above=0)
        most = None if most is None else as_integer(most, "most")
        count = max(1, int(np.ceil(self.times_s[-1] / sample_s - 1e-6)))
        if most is not None and most < count:
            edges = np.arange(most + 1) * sample_s
        else:
            edges = np.append(np.arange(count) * sample_s, self.times_s[-1])
        means = np.diff(np.interp(edges, self.times_s, self._energy())) / np.diff(edges)
        return np.clip(means, 0, 1).round(10)  # rounding keeps a steady load exactly steady

    def plot(self, path: PathLike | None = None) -> Any:
        """Plot the load against time, with the filled gaps shaded.

        Args:
            path: An image file to save the figure in. By default it is not saved.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The path cannot be written to, or its image format is unknown.
        """
        from pccopt import drawing  # Matplotlib is slow to import

        figure, (panel,) = drawing.grid(1, 1, height=3.5)
        drawing.line(panel, self.times_s / 3600, self.loads, drawstyle="steps-post")
        spans_h = [(start, end - start) for start, end in self.gaps_s / 3600]
        if spans_h:
            panel.broken_barh(spans_h, (0, 1), color="tab:orange", alpha=0.3, label="gap, filled")
            panel.legend(frameon=False)
        panel.set(xlabel="hours", ylabel="load", ylim=(0, 1.02), xlim=(0, self.hours))
        if path is not None:
            drawing.save(figure, path)
        return figure

    def summary(self) -> dict[str, Any]:
        """Summarise the log.

        Returns:
            A dict with `hours`, `mean_load`, `min_load`, `max_load`, the numbers of `rows` and
            `gaps`, `longest_step_s` and the `notes`.
        """
        return {
            "hours": self.hours,
            "mean_load": float(self._energy()[-1] / self.times_s[-1]),
            "min_load": float(self.loads.min()),
            "max_load": float(self.loads.max()),
            "rows": len(self.loads),
            "longest_step_s": float(np.diff(self.times_s).max()),
            "gaps": len(self.gaps_s),
            "notes": list(self.notes),
        }


def fit_log(
    scenario: AnyScenario, log: LoadLog, *, keep_engine: bool = False
) -> tuple[AnyScenario, LoadLog]:
    """Make a scenario and a log agree on the main engines, or warn that they may not.

    The scenario takes the power and the fuel consumption that were stated to `read_log`, unless
    `keep_engine`. Logged power, fuel or speed then becomes a load of the scenario's engines. The
    log that is returned has notes of this, and is not fitted again.

    Raises:
        InputError: The log contradicts the scenario's ship, or its engines cannot give so much.
    """
    basis, engines = log._basis, engines_of_scenario(scenario)
    if basis is None or engines is None:
        return scenario, log
    if basis.engines.ship is not None and engines.ship is None:
        raise InputError(
            f"the log was read for {basis.engines.ship.name}, and the scenario {scenario.name} has "
            "another ship; use Scenario.for_ship, or the scenario that design_plant gives"
        )
    engines.reject_other(basis.rated_kw, basis.sfoc)
    notes: tuple[str, ...] = ()
    if not keep_engine:
        scenario, notes = with_engines(scenario, basis.rated_kw, basis.sfoc)
        engines = engines_of_scenario(scenario) or engines
    loads = basis.loads_on(engines, log.loads)
    if not np.allclose(loads, log.loads):
        notes += (
            f"the log's {basis.quantity} is converted again, to loads of the scenario's engines of "
            f"{engines.rated_kw:g} kW",
        )
    for text in basis.doubts(engines):
        warnings.warn(text, DataWarning, stacklevel=3)
        notes += (f"warning: {text}",)
    return scenario, replace(log, loads=loads, notes=(*log.notes, *notes), _basis=None)


@dataclass(frozen=True)
class Noted:
    """The load in each sample, with the notes of the log that it came from."""

    loads: Array
    notes: tuple[str, ...]


Load: TypeAlias = ArrayLike | LoadLog | Noted | None


def load_columns(given: Any, name: str) -> dict[Any, Any] | None:
    """As `by_name`, but the labels of a Series of loads are its times and name nothing."""
    is_series = hasattr(given, "iloc") and given.ndim == 1 and "load" not in given.index
    return None if is_series else by_name(given, name)


def as_loads(given: Any, name: str) -> Array:
    """One load, or one for each sample. A table must have the one column `load`."""
    if load_columns(given, name) is not None:
        given = as_rows(given, ["load"], name, finite=False)[..., 0]
    try:
        loads = as_numbers(given, name)
    except InputError:
        hint = "; open a file with read_log or Route.load" * isinstance(given, str | os.PathLike)
        raise InputError(f"{name} must be numbers, not {described(given)}{hint}") from None
    loads = loads[:, 0] if loads.shape[1:] == (1,) else loads
    if given is None or loads.ndim > 1 or loads.size == 0:
        found = f"the shape {loads.shape}" if loads.ndim else "None"
        raise InputError(f"{name} must be one load or one for each sample, not {found}")
    if (outside := ~((loads >= 0) & (loads <= 1))).any():
        raise InputError(f"{name}: the load is a fraction from 0 to 1, not {loads[outside][0]:g}")
    return loads


def checked_load(given: Any, name: str) -> Load:
    """The argument of this name, as `voyage_loads` takes it."""
    return given if isinstance(given, LoadLog | Noted | None) else as_loads(given, name)


def voyage_loads(
    scenario: "Scenario", load: Load = None, *, hours: float | None = None, seed: int = 0
) -> Array:
    """Make the engine load for each sample of a voyage, from a constant, a log or at random.

    The random load has the paper's distribution, and holds each level for 30 to 90 minutes.

    Args:
        scenario: The scenario, which sets the sampling time and the engines' rated power.
        load: The load, from 0 to 1: one number, one for each sample, a log from `read_log`, or a
            table with the single column `load`. By default it is random.
        hours: The length of the voyage, in h. By default, the length of `load`, or else 8.
        seed: The seed of the random load.

    Returns:
        The loads, with shape (samples,).

    Raises:
        InputError: An argument has the wrong type or range, or `load` is shorter than `hours`.
    """
    from pccopt.ship.scenario import require_scenario  # reading a log must not import the plant

    require_scenario(scenario)
    load, seed = checked_load(load, "load"), as_integer(seed, "seed", at_least=0)
    hours = None if hours is None else as_number(hours, "hours")
    given: Any = load.loads if isinstance(load, Noted) else load
    if isinstance(load, LoadLog):
        if hours is None and load.hours > MAX_VOYAGE_HOURS:
            raise InputError(
                f"the log spans {load.hours / 24:,.0f} days, and the limit is "
                f"{MAX_VOYAGE_HOURS // 24}; choose a window with --start and --end or --hours, or "
                "check --date-order and --time-unit"
            )
        _, log = fit_log(scenario, load, keep_engine=True)
        given = log.resample(scenario.sample_s, MAX_SAMPLES + 1)
    if hours is None:
        hours = (
            DEFAULT_HOURS
            if given is None or np.ndim(given) == 0
            else np.size(given) * scenario.sample_s / 3600
        )
    if not 0 < hours <= MAX_VOYAGE_HOURS or hours * 3600 / scenario.sample_s > MAX_SAMPLES:
        raise InputError(
            f"a voyage must last more than 0 and at most {MAX_VOYAGE_HOURS} hours, in at most "
            f"{MAX_SAMPLES} samples, not {hours:g} hours"
        )
    count = max(1, round(hours * 3600 / scenario.sample_s))
    if given is None:
        random = np.random.default_rng(seed)
        levels: list[float] = []
        while len(levels) < count:
            held = max(1, round(random.uniform(1800, 5400) / scenario.sample_s))
            levels += [float(np.clip(random.normal(0.55, 0.065), 0.4, 0.7))] * held
        given = levels
    loads = (
        np.full(count, given, dtype=float) if np.ndim(given) == 0 else np.array(given, dtype=float)
    )
    if loads.ndim != 1 or len(loads) < count:
        covered = loads.size * scenario.sample_s / 3600
        raise InputError(f"the load covers {covered:.3g} hours, not the {hours:g} asked for")
    return as_loads(loads, "load")[:count]


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The quality of the controller's forecast of the engine load. By default it is perfect.

    The current load is always known exactly.

    Args:
        error: The standard deviation of the forecast error, as a fraction of the rated power. The
            error is an AR(1) process that is drawn again at each solve, and reaches this size about
            an hour ahead.
        hours: How far ahead the forecast reaches, in h. Its last value is held after that. By
            default there is no limit.
        knows_end: Whether the controller knows when the voyage ends, once the forecast reaches that
            far. It then ignores costs after the end.

    Raises:
        InputError: `error` is outside 0 to 1, or `hours` is negative.
    """

    error: float = 0.0
    hours: float | None = None
    knows_end: bool = True

    def __post_init__(self) -> None:
        as_number(self.error, "a forecast's error", at_least=0, at_most=1)
        if self.hours is not None:
            as_number(self.hours, "a forecast's hours", at_least=0)
        check_flag(self.knows_end, "knows_end")

    def issue(self, coming: Array, sample_s: float, random: np.random.Generator) -> Array:
        """What is predicted of the true loads to come."""
        known = (
            coming if self.hours is None else coming[: max(1, round(self.hours * 3600 / sample_s))]
        )
        if self.error == 0:
            return known
        correlation, error = np.exp(-sample_s / 1800), np.zeros(len(known))
        for k in range(1, len(known)):
            error[k] = correlation * error[k - 1] + np.sqrt(1 - correlation**2) * random.normal()
        return np.clip(known + self.error * error, 0, 1)
