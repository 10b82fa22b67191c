"""A moving-horizon estimator, with bounds, an arrival cost, parameters and a robust loss."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer
from pccopt.arrays import Array, Mask
from pccopt.errors import DataWarning, SolveError
from pccopt.estimation.gate import Gate
from pccopt.estimation.jumps import readmitted, searched_jump, with_parameter_jump, with_state_jump
from pccopt.estimation.losses import Loss
from pccopt.estimation.measurements import SensorSet
from pccopt.estimation.recursion import FINITE_DIFFERENCE_STEP, LEAST_AMOUNT_LEFT, Estimate, Prior
from pccopt.estimation.sensor_estimator import GATE, SensorEstimator
from pccopt.estimation.stated_bounds import all_bounds, stated_bounds
from pccopt.estimation.window import Window, WindowModel
from pccopt.estimation.window_solver import WindowSolver
from pccopt.system.model import DiscreteModel
from pccopt.system.rollout import check_memory

MAX_WINDOW = 1000
# How many matrices of the state's size a solve keeps for each sample, beside those of its stages.
_MATRICES_PER_SAMPLE = 20
# A parameter whose variance is rescaled by more than this factor starts a new window.
_RESIZED = 4.0


class MovingHorizonEstimator(SensorEstimator):
    """A moving-horizon estimator (MHE) for constrained state and parameter estimation.

    Each step finds the most likely trajectory over a window of recent samples. It minimises the sum
    of an arrival cost, the process noise and the measurement loss, subject to bounds. The estimator
    takes all the arguments of `KalmanFilter`, and has the same methods and properties. On a linear
    model without bounds or outliers, the two give the same estimates. See
    docs/how-to/estimation.md.

    Args:
        model: A `System`, or a model of a built-in capture plant.
        sensors: A mapping from each measured quantity, or its name, to the standard deviation of
            its measurement noise, in the quantity's unit. A built-in plant also takes a `Sensors`
            object, and uses its standard sensors by default.
        window: The length of the estimation horizon in samples, at most 1000.
        bounds: A mapping from states or adapted quantities to `(lower, upper)`, in their own units,
            with None for no bound. The model's own bounds apply as well.
        loss: The loss function of the measurement residuals: `"quadratic"`, or the robust `"huber"`
            or `"cauchy"`, which give outliers less weight.
        loss_scale: The residual at which a robust loss departs from the quadratic loss, in standard
            deviations of the noise. The default is 1.345 for Huber and 2.385 for Cauchy.
        adapt: The parameters, or the unmeasured disturbances of a `System`, to estimate together
            with the state. Each is modelled as a random walk.
        process_noise: A mapping from differential states or adapted quantities to the standard
            deviation of their process noise over one sample, in their own units. Zero makes a
            parameter constant. The defaults are those of `KalmanFilter`.
        initial_std: A mapping from the same quantities to the standard deviation of the error of
            the initial estimate. The defaults are those of `KalmanFilter`.
        gate: The outlier threshold, at least 1. A measurement is rejected if its innovation exceeds
            this many standard deviations. If the rejections persist, the rejected measurements are
            used after all, and explained as a jump in the states or in the adapted quantities. With
            `math.inf`, every measurement is used.
        drift: An older name of `process_noise`.
        doubt: An older name of `initial_std`.

    Attributes:
        sensor_names: The name of each sensor, in the order in which `step` takes the measurements.
        window: The length of the estimation horizon in samples.

    Raises:
        InputError: A name is unknown, a number is out of range, the bounds leave no feasible range,
            or the window would not fit in memory.

    Example:
        Estimate the velocity of an oscillator from its last five positions. The initial estimate of
        the velocity is wrong by 0.5.

        >>> system = pccopt.examples.load("van-der-pol").system
        >>> truth = system.rollout({"position": 1.0, "velocity": 0.0}, [[0.0, 0.0]] * 10)
        >>> mhe = pccopt.MovingHorizonEstimator(
        ...     system, {"position": 0.01}, window=5, initial_std={"velocity": 1.0}
        ... )
        >>> mhe.reset({"position": 1.0, "velocity": 0.5})
        >>> for position in truth[:, system.index("position")]:
        ...     estimate = mhe.step({"force": 0.0, "set_point": 0.0}, [position])
        >>> print(truth[-1].round(2), estimate.round(2))
        [0.99 2.61] [0.99 2.61]
    """

    _kind = "MovingHorizonEstimator"

    def __init__(
        self,
        model: DiscreteModel,
        sensors: SensorSet | Mapping[Any, float] | None = None,
        *,
        window: int = 10,
        bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
        loss: str = "quadratic",
        loss_scale: float | None = None,
        adapt: Sequence[Any] = (),
        process_noise: Mapping[Any, float] | None = None,
        initial_std: Mapping[Any, float] | None = None,
        gate: float = GATE,
        drift: Mapping[Any, float] | None = None,
        doubt: Mapping[Any, float] | None = None,
    ) -> None:
        self.window = as_integer(window, "window", at_most=MAX_WINDOW)
        self._loss = Loss.checked(loss, loss_scale)
        super().__init__(
            model, sensors, adapt=adapt, process_noise=process_noise, initial_std=initial_std,
            gate=gate, drift=drift, doubt=doubt,
        )  # fmt: skip
        self._count, self._scale = len(model.differential_names), self._recursion.scale
        matrices = _MATRICES_PER_SAMPLE + 3 * model.elements * model.points
        numbers, what = self.window * matrices * len(self._scale), f"a window of {self.window}"
        check_memory(model, numbers, what, "shorten it")
        self._given_bounds = stated_bounds(model, bounds)
        self._bounds = all_bounds(model, self._adapted, self._given_bounds)
        self._amounts = model.uncertainty().amounts
        self._solves_algebraic = bool(
            (self._outputs.states >= self._count).any()
            or np.isfinite(self._bounds[:, len(self._scale) :]).any()
        )
        constants = dict.fromkeys((*model.equations.parameter_names, *self._outputs.constants))
        self._constants = tuple(name for name in constants if name not in self.adapt)

    def settings(self) -> dict[str, Any]:
        """The sensors and the tuning as text, which a stored run must match to resume."""
        own: dict[str, Any] = {"window": self.window, "loss": self._loss.name}
        own |= {"loss_scale": self._loss.scale} if np.isfinite(self._loss.scale) else {}
        own |= {"bounds": repr(self._given_bounds)} if self._given_bounds else {}
        return super().settings() | own

    @property
    def failed_solves(self) -> int:
        """The number of steps since `reset` whose solve failed or gave an unusable estimate."""
        return int(self.memory.get("failed_solves", 0))

    def step(self, conditions: ArrayLike, readings: ArrayLike) -> Array:
        """Add one sample to the window, and solve the estimation problem over the window.

        If the solve fails, a `DataWarning` gives the reason and `failed_solves` counts the failure.
        The estimator then uses the extended Kalman filter's update, and starts a new window from
        it.

        Args:
            conditions: The inputs and disturbances during the sample, with shape (inputs +
                disturbances,), or a mapping by name. An adapted disturbance may be left out,
                because its estimate is used in its place.
            readings: The measurements at the end of the sample, in the order of `sensor_names` or
                as a mapping by name, in the model's units. A measurement counts as missing if it is
                NaN or infinite, or if its name is left out.

        Returns:
            The new state estimate, with shape (states,).

        Raises:
            InputError: A name or a shape is wrong, or `reset` has not been called.
            SolveError: The model cannot be integrated from the current estimate. The estimate is
                left unchanged.
        """
        row, values = self._row(conditions), self._measurements.one_row(readings)
        gate = Gate.of(self.memory, len(values))
        prior, undone = self._prior(row, values)
        outliers, plausible = self._screened(gate, prior, values)
        changed = plausible & gate.changes(prior.innovations, self._gate)
        usable, failures = np.isfinite(values) & ~outliers, self.failed_solves + undone
        window = self._extended(prior, np.where([usable, plausible], values, np.nan))
        estimate, counts = None, plausible * (gate.streak + 1)
        # Spikes in more sensors than there are parameters would hardly look like a step in those.
        if plausible.sum() > len(self.adapt) > 0:
            estimate = self._searched(window, prior, counts)
        if estimate is None and changed.any():
            estimate = self._after_change(window, prior, counts)
        changed = plausible & (estimate is not None)
        try:
            estimate = estimate or self._solved(self._solver(window, prior))
        except SolveError as error:
            text = (
                f"the moving-horizon solve failed, as {error}; the Kalman filter's update is used"
            )
            warnings.warn(text, DataWarning, stacklevel=2)
            estimate, failures = self._filtered(prior, usable), failures + 1
        self._warn_of_change(changed & (gate.streak > 0), values, prior)
        used_after_all = np.minimum(gate.streak, np.isfinite(window.suspects[:-1]).sum(axis=0))
        gate = gate._replace(rejected=gate.rejected - changed * used_after_all)
        gate = self._gate_after(gate, prior, values, outliers, changed)
        own = {
            "failed_solves": np.array(float(failures)),
            "state_update": estimate["state"] - prior.prediction.state,
            "earlier_parameters": prior.estimate["parameters"],
        }
        self.memory = prior.estimate | estimate | gate._asdict() | own
        return self.state

    def _prior(self, row: Array, values: Array) -> tuple[Prior, bool]:
        """The time update, and whether the last update had to be undone for it."""
        estimate = self._estimate()
        try:
            return self._recursion.prior(estimate, row, values), False
        except SolveError:
            if "state_update" not in self.memory:
                raise
        estimate["state"] = estimate["state"] - self.memory["state_update"]
        estimate["parameters"] = self.memory["earlier_parameters"]
        prior = self._recursion.prior(estimate, row, values)
        text = "the model has no solution from the last estimate, so its last prediction is used"
        warnings.warn(text, DataWarning, stacklevel=3)
        return prior, True

    def _facts(self) -> dict[str, Any]:
        own = {"window": self.window, "loss": self._loss.name}
        return super()._facts() | own | {"failed solves": self.failed_solves or None}

    def _node(self, state: Array, parameters: Array) -> Array:
        found: Array = np.append(state[: self._count], parameters) / self._scale
        return found

    def _extended(self, prior: Prior, readings: Array) -> Window:
        """The window with the new sample, whose last node is the prediction."""
        window, estimate, count = Window.of(self.memory), prior.estimate, self._count
        if window is None or self._is_outdated(window, estimate):
            node, empty = self._node(estimate["state"], estimate["parameters"]), np.empty(0)
            initial = np.diag(prior.reset_variances - prior.process_noise)
            covariance, algebraic = estimate.get("covariance", initial), estimate["state"][count:]
            window = Window(node, covariance, node[None], algebraic[None], *[empty] * 6)
        predicted, constants = prior.prediction.state, self._nominal.constants(self._constants)
        node = self._node(predicted, estimate["parameters"])
        guess = (node, predicted[count:], prior.prediction.stages)
        return window.extended(*guess, prior.conditions, constants, prior.process_noise, *readings)

    def _is_outdated(self, window: Window, estimate: Estimate) -> bool:
        """Whether the state was set from outside, as by emptying a tank, or a size has changed."""
        count, latest = self._count, (window.nodes[-1] * self._scale)[: self._count]
        if not np.allclose(latest, estimate["state"][:count], rtol=1e-12, atol=0):
            return True
        was, now = (each["covariance"].diagonal()[count:] for each in (self.memory, estimate))
        return bool(((now > _RESIZED * was) | (was > _RESIZED * now)).any())

    def _along(self, window: Window, prior: Prior) -> WindowModel:
        count, scale = self._count, self._scale
        model = self._nominal.for_state(self.state)
        states = np.hstack([(window.nodes * scale)[:, :count], window.algebraic])
        row = self._adapted.rows(model, prior.conditions, prior.estimate["parameters"])
        model = model.at_own_scales(lambda scaled: (scaled, states), row[None])
        differs = np.flatnonzero((window.constants != window.constants[-1]).any(axis=0))
        edited = {self._constants[i]: window.constants[:, i] for i in differs}
        steps = FINITE_DIFFERENCE_STEP * (scale * prior.sizes)[count:]
        return WindowModel(
            model, self._measurements, self._adapted, scale, steps, edited, self._solves_algebraic
        )

    def _solver(self, window: Window, prior: Prior) -> WindowSolver:
        along = self._along(window, prior)
        bounds = self._bounds / np.append(self._scale, np.ones(window.algebraic.shape[1]))
        least = LEAST_AMOUNT_LEFT * window.nodes[:, self._amounts].min(axis=0)
        bounds[0, self._amounts] = least.clip(*bounds[:, self._amounts])
        sizes = np.append(prior.sizes, along.algebraic_scale)
        return WindowSolver(along, window, self._loss, bounds, sizes, prior.reset_variances**0.5)

    def _solved(self, solver: WindowSolver) -> Estimate:
        """The estimate, and the window that the next step extends."""
        solution, probes = solver.best()
        nodes, algebraic = solution.trajectory[:2]
        window = solver.window.at(solution.trajectory)
        if len(nodes) > self.window:
            window = window.shifted(*solver.next_arrival(solution, probes))
        estimate = self._within_bounds(nodes[-1] * self._scale, algebraic[-1])
        return estimate | {"covariance": solution.smoother.covariances[-1]} | window.entries()

    def _searched(self, window: Window, prior: Prior, counts: Array) -> Estimate | None:
        """The estimate after a step in the parameters, which starts a new window. Or None."""
        bounds = self._bounds[:, : len(self._scale)] / self._scale
        found = searched_jump(self._along(window, prior), window, counts, prior, bounds)
        if found is None:
            return None
        estimate = self._within_bounds(found[0] * self._scale, found[1])
        return self._if_viable(estimate | {"covariance": found[2]}, prior)

    def _after_change(self, window: Window, prior: Prior, counts: Array) -> Estimate | None:
        """With the outliers, as a jump in the parameters or the states, whichever is likelier."""
        window, onset = readmitted(window, counts)
        variances = self._recursion.jump_variances(prior, counts > 0)[0]
        jumps = with_parameter_jump(window, onset, prior), with_state_jump(window, onset, variances)
        found, evidence = None, -np.inf
        for jumped in filter(None, jumps):
            with contextlib.suppress(SolveError, np.linalg.LinAlgError):
                solver = self._solver(jumped, prior)
                if found is None or solver.linear_evidence() > evidence:
                    solution = solver.solve()
                    if solution.evidence > evidence:
                        found, evidence = jumped.at(solution.trajectory), solution.evidence
        with contextlib.suppress(SolveError):
            if found is not None:
                return self._if_viable(self._solved(self._solver(found, prior)), prior)
        return None

    def _if_viable(self, estimate: Estimate, prior: Prior) -> Estimate | None:
        """None if the next step could not go on from there."""
        try:
            self._recursion.prior(prior.estimate | estimate, prior.conditions, np.nan * self._noise)
        except SolveError:
            return None
        return estimate

    def _filtered(self, prior: Prior, usable: Mask) -> Estimate:
        found = self._recursion.update(prior, usable)[0]
        differential, algebraic = np.split(found["state"], [self._count])
        return found | self._within_bounds(np.append(differential, found["parameters"]), algebraic)

    def _within_bounds(self, values: Array, algebraic: Array) -> Estimate:
        every = np.append(values, algebraic).clip(*self._bounds)
        differential, parameters, algebraic = np.split(every, [self._count, len(values)])
        return {"state": np.append(differential, algebraic), "parameters": parameters}
