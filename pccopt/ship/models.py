"""Models of a capture plant, integrated by IDAS or by the compiled fixed-step integrator."""

import contextlib
import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, as_number, as_numbers, by_name, require_type
from pccopt.arrays import Array
from pccopt.errors import InputError, SolveError
from pccopt.estimation.defaults import FIXED_SEGMENTS, EstimationDefaults
from pccopt.integrate.dae import INSTANT
from pccopt.integrate.radau import Radau
from pccopt.plant.conditions import logged_range
from pccopt.plant.ledger import PRODUCED
from pccopt.plant.parameters import Design
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.ship.flowsheets.equations import PlantEquations
from pccopt.ship.flowsheets.own import TANK_FILLING
from pccopt.ship.flowsheets.registry import equations_for
from pccopt.ship.scenario import Period, Scenario, require_scenario
from pccopt.ship.sensors import TANK, Sensors
from pccopt.system.continuous import Model
from pccopt.system.model import DiscreteModel, Uncertainty
from pccopt.system.overview import DisplayedModel
from pccopt.tables.units import split_name
from pccopt.threads import in_parallel


class _Plant(Model):
    """A row of conditions holds the flowsheet's inputs, and then its disturbances.

    On `paper` those are solvent flow, turbine fuel, seawater flow and engine load. On `vessel` they
    are solvent flow, boiler fuel, the shares of the exhaust that is treated and of the waste heat
    that is used, engine load and the sea's temperature.
    """

    equations: PlantEquations
    parameters: Any
    _filling = 1.0

    @property
    def sample_s(self) -> float:
        """The sampling time, in s."""
        return self.sample

    def constants(self, names: Sequence[str]) -> Array:
        known = vars(self.parameters) | {TANK_FILLING: self._filling}
        if not known.keys() >= set(names):
            raise InputError("this quantity needs a scenario's prices; take it from a run")
        return np.array([known[name] for name in names], dtype=float)

    @property
    def condition_keys(self) -> tuple[str, ...]:
        return self.equations.conditions.keys

    @property
    def flowsheet(self) -> Flowsheet:
        return self.equations.flowsheet

    def with_still_tank(self) -> Self:
        """A copy whose CO2 tank, if it has one, does not fill. Only then can it be steady."""
        if not (self.flowsheet.has_tank and self._filling):
            return self
        still = copy.copy(self)
        still._filling = 0.0
        return still

    def for_periods(self, periods: Sequence[Period]) -> Self:
        """The model with the ledger that these prices and limits need. Nothing is compiled anew."""
        if (equations := self.equations.for_periods(periods)) is self.equations:
            return self
        changed = copy.copy(self)
        changed.equations = equations
        return changed

    def with_parameters(self, **changes: float) -> Self:
        """Copy the model with other parameter values, without building or compiling it again.

        Args:
            changes: New values for keys of the scenario's `plant`, in the units that the keys name.

        Returns:
            The new model. This model is unchanged.

        Raises:
            InputError: A key is unknown, a value is out of range, or a key would change the
                structure of the equations, as the number of layers does.
        """
        changed = copy.copy(self)
        changed.parameters = self.parameters.replace(**changes)
        if changed.parameters.structure != self.parameters.structure:
            keys = ", ".join(self.parameters.structure_keys)
            raise InputError(f"{keys} change the equations; make a new model")
        return changed

    def parameter_range(self, name: str) -> tuple[float, float, float]:
        found: tuple[float, float, float] = self.parameters.range_of(name)
        return found

    def checked_conditions(self, conditions: ArrayLike) -> Array:
        return self.equations.conditions.checked(conditions)

    @property
    def time_unit(self) -> str:
        return "s"

    def expected(self, name: str) -> tuple[str | None, float, float]:
        conditions = self.equations.conditions
        key = dict(zip(conditions.names, conditions.keys, strict=True)).get(name, name)
        unit = split_name(key)[1] if "." not in key else None
        unit = unit or super().expected(name)[0] or "1"
        return unit, *logged_range(key, unit)

    def initial_guess(self) -> Array:
        guess = self.equations.guess.copy()
        if self.flowsheet.has_tank:
            guess[self.index(TANK)] = self.parameters.tank_start_t
        return self.flowsheet.initial_guess(self.state_names, guess, self.parameters)

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """Find the steady state at constant inputs and disturbances.

        The level of a CO2 tank stays at its initial value, or at its value in `near`.

        Args:
            conditions: The inputs and then the disturbances, with shape (inputs + disturbances,),
                or a mapping by name.
            near: An initial guess of the state, with shape (states,).

        Returns:
            The state, with shape (states,), in the order of `state_names`.

        Raises:
            InputError: An argument has the wrong shape or range.
            SolveError: No steady state was found.
        """
        try:
            return Model.steady_state(self.with_still_tank(), conditions, near=near)
        except SolveError as error:
            raise SolveError(f"{error}{self.flowsheet.steady_state_hint}") from None

    def columns(
        self,
        names: Sequence[str],
        states: Array,
        conditions: Array,
        schedule: Mapping[str, Array] | None = None,
    ) -> dict[str, Array]:
        outputs = self.equations.outputs(*names)
        values = outputs.values.each(self.output_points(outputs, states, conditions, schedule))
        return dict(zip(names, values.T, strict=True))

    def co2_produced(self, loads: Array) -> Array:
        """The CO2 that the ship would emit without capture at each load, in kg/s."""
        conditions = np.outer(loads, np.equal(self.equations.conditions.keys, "load"))
        return self.columns([PRODUCED], np.empty((len(conditions), 0)), conditions)[PRODUCED]

    def quantities(self, states: ArrayLike, conditions: ArrayLike) -> dict[str, Array]:
        """Compute CO2 flows, reboiler duty, solvent loadings, flooding and balance errors.

        Args:
            states: The states, with shape (states,) or (rows, states), or a table by name.
            conditions: The inputs and disturbances: one row for all the states, a row for each
                state, or a table by name.

        Returns:
            An array with shape (rows,) for each quantity. A name ends in its unit, as
            `co2_released_kg_per_s` does.

        Raises:
            InputError: An argument has the wrong shape or range.
        """
        paired = self._paired(self.checked_state(states), conditions)
        return self.columns(self.equations.derived_names, *paired)

    def _paired(self, states: Array, conditions: ArrayLike) -> tuple[Array, Array]:
        given, rows = np.atleast_2d(states, self.checked_conditions(conditions))
        if rows.shape[:-1] not in ((1,), given.shape[:-1]):
            raise InputError("give one row of conditions, or one for each of the states")
        return given, rows

    def _for_inference(self, states: ArrayLike, conditions: ArrayLike) -> tuple[Array, Array]:
        """States, whose algebraic part may be NaN, and the parameters that go with each."""
        labelled = by_name(states, "states") is not None
        given = np.atleast_2d(
            self.checked_state(states) if labelled else as_numbers(states, "states")
        )
        sizes = (len(self.state_names), len(self.differential_names))
        if given.ndim != 2 or given.shape[1] not in sizes:
            raise InputError(f"states must have rows of {sizes[0]} numbers")
        rows = self._paired(given, conditions)[1]
        return given, self.dae_parameters(np.broadcast_to(rows, (len(given), rows.shape[1])))


class Simulator(DisplayedModel, _Plant):
    """The true plant, simulated by the adaptive DAE integrator IDAS.

    Models and controllers are judged against this simulator. On `paper` and `ship`, the inputs and
    disturbances are solvent flow (m³/s), turbine fuel (kg/s), seawater flow (m³/s) and engine load
    (0 to 1). On `vessel` they are solvent flow (kg/s), boiler fuel (kg/s), the fraction of the
    exhaust treated, the fraction of the waste heat used, engine load and seawater temperature (K).

    Args:
        scenario: The scenario, which sets the plant's parameters and the sampling time.
        tolerance: The relative tolerance of the integrator.

    Raises:
        InputError: `scenario` is not a `Scenario`, or the tolerance is not above 0 and at most 1.

    Example:
        >>> plant = pccopt.Simulator(pccopt.Scenario.load("paper"))
        >>> state = plant.steady_state([0.03, 0.2, 0.03, 0.55])
        >>> states = plant.rollout(state, [[0.03, 0.25, 0.03, 0.55]] * 3)  # a step in the fuel
        >>> states.shape == (3, len(plant.state_names))
        True
    """

    def __init__(self, scenario: Scenario, *, tolerance: float = 1e-7) -> None:
        require_scenario(scenario)
        tolerance = as_number(tolerance, "tolerance", above=0, at_most=1)
        super().__init__(equations_for(scenario.plant), scenario.sample_s, tolerance)
        self.parameters = scenario.plant

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """Simulate the plant, with the inputs and disturbances held constant over each sample.

        Args:
            start: The initial state, with shape (states,), in the order of `state_names`.
            conditions: The inputs and disturbances, with shape (samples, inputs + disturbances), or
                a table by name.

        Returns:
            The state at the end of each sample, with shape (samples, states).

        Raises:
            InputError: An argument has the wrong shape or range.
            SolveError: The integration failed.
        """
        return self.simulate(start, conditions)


class PhysicalModel(_Plant, DiscreteModel):
    """The first-principles model of the capture plant, which controllers and estimators use.

    It is discretised by Radau collocation with a fixed step, and compiled. Its inputs and
    disturbances are in the same order as those of a `Simulator`. Usually it is made by `exact` or
    `imperfect`.

    Args:
        parameters: The plant's parameters, such as a scenario's `plant`.
        sample_s: The sampling time, in s.
        elements: The number of finite elements per sample.
        points: The number of Radau points per element, from 1 to 3.

    Raises:
        InputError: An argument has the wrong type, or is out of range.
    """

    def __init__(
        self,
        parameters: Design,
        *,
        sample_s: float = 40.0,
        elements: int = 2,
        points: int = 1,
    ) -> None:
        expected = "PlantParameters or VesselParameters, such as a scenario's `plant`"
        require_type(parameters, Design, "parameters", expected)
        sample_s = as_number(sample_s, "sample_s", above=0)
        elements, points = as_integer(elements, "elements"), as_integer(points, "points")
        self.check_grid(sample_s, elements, points)
        super().__init__(equations_for(parameters), sample_s, elements, points)
        self.parameters = parameters

    @staticmethod
    def exact(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        """Make a model with the parameters of the scenario's true plant.

        Args:
            scenario: The scenario, which sets the parameters and the sampling time.
            elements: The number of finite elements per sample.
            points: The number of Radau points per element, from 1 to 3.

        Returns:
            The model.

        Raises:
            InputError: An argument has the wrong type, or is out of range.
        """
        require_scenario(scenario)
        return PhysicalModel(
            scenario.plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    @staticmethod
    def imperfect(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        """Make a model with plant-model mismatch, from the scenario's `imperfect` values.

        Args:
            scenario: The scenario, which sets the parameters and the sampling time.
            elements: The number of finite elements per sample.
            points: The number of Radau points per element, from 1 to 3.

        Returns:
            The model.

        Raises:
            InputError: An argument has the wrong type, or is out of range.
        """
        require_scenario(scenario)
        return PhysicalModel(
            scenario.imperfect_plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    def check_fits(self, scenario: Scenario) -> None:
        """Raise unless this model can stand for the scenario's plant."""
        if scenario.conditions != self.equations.conditions:
            raise InputError("the model and the scenario are of different flowsheets")
        if equations_for(scenario.plant).names != self.state_names:
            raise InputError(
                "the model and the scenario have different numbers of layers or states"
            )
        if scenario.sample_s != self.sample_s:
            raise InputError(
                f"the model's sample is {self.sample_s:g} s, the scenario's {scenario.sample_s:g} s"
            )

    def describe(self, scenario: Scenario) -> str:
        known = {scenario.imperfect_plant: "imperfect", scenario.plant: "exact"}
        return known.get(self.parameters, "physical")

    @property
    def physics(self) -> "PhysicalModel":
        """The first-principles model alone, without any neural networks."""
        return PhysicalModel(
            self.parameters, sample_s=self.sample_s, elements=self.elements, points=self.points
        )

    def default_sensors(self) -> Sensors:
        return Sensors()

    def uncertainty(self) -> Uncertainty:
        tuned = self.flowsheet.uncertainty(self.differential_names, self.sample_s)
        return tuned or super().uncertainty()

    def is_informative(self, name: str) -> bool:
        return self.flowsheet.is_informative(name, self.differential_names)

    def estimation_defaults(self) -> EstimationDefaults:
        return EstimationDefaults(
            steady_start=True,
            sized_parameters=True,
            schedule=FIXED_SEGMENTS,
            possible_range=lambda name: self.expected(name)[1:],
            largest_error_factor=self._largest_error_factor,
        )

    def _largest_error_factor(self, name: str) -> float | None:
        """A coarse model can miss a trace concentration by far, and noise can drown it."""
        if "temperature" in name.casefold():
            return 1.35
        return 3.0 if self.is_informative(name) and "concentration" not in name else None

    def start_of_log(self, logged: Array, conditions: Array, near: Array | None = None) -> Array:
        if np.isfinite(logged).all():
            return logged
        if near is not None:
            with contextlib.suppress(SolveError):  # it may be the state of far other parameters
                return self.steady_state(conditions, near=near)
        return self.steady_state(conditions)

    def algebraic_states(self, states: ArrayLike, conditions: ArrayLike) -> Array:
        """Compute the algebraic states that are consistent with the differential states.

        Args:
            states: The states, with shape (states,) or (rows, states), or a table by name. Their
                algebraic part is only an initial guess.
            conditions: The inputs and disturbances: one row for all the states, or a row for each.

        Returns:
            The algebraic states, with shape (rows, algebraic states).

        Raises:
            InputError: An argument has the wrong shape or range.
        """
        (given, rows), dae = self._for_inference(states, conditions), self.equations.dae
        if given.shape[1] < dae.size:
            raise InputError(f"states must have rows of {dae.size} numbers")
        instant = Radau(dae, INSTANT * self.sample, 1, 1)
        solve = instant.advance_splitting if self.equations.splits_steps else instant.advance
        states = in_parallel(lambda part: solve(given[part], rows[part, None]), len(given))
        return states.reshape(given.shape)[:, dae.differential :]


def require_model(model: Any, scenario: Any = None) -> None:
    """Reject anything but a model of a capture plant, which must fit the scenario, if given."""
    require_type(model, PhysicalModel, "model", "a PhysicalModel or a HybridModel")
    if scenario is not None:
        model.check_fits(scenario)
