"""The ship's plant as a model: by IDAS, and on the kernel."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.errors import InputError, SolveError
from pccopt.numerics.arrays import Array
from pccopt.numerics.dae import INSTANT
from pccopt.numerics.radau import Radau
from pccopt.numerics.threads import in_parallel
from pccopt.plant.equations import CONDITIONS, PlantEquations, equations_for
from pccopt.plant.parameters import NUMERIC_KEYS, PlantParameters, parameter_range
from pccopt.system.model import DiscreteModel, Model, Uncertainty
from pccopt.voyage.scenario import Scenario
from pccopt.voyage.sensors import Sensors, plant_uncertainty


def checked_conditions(conditions: ArrayLike) -> Array:
    values = np.asarray(conditions, dtype=float)
    if values.shape[-1:] != (len(CONDITIONS),) or values.size == 0:
        raise InputError(f"each row of conditions must hold {', '.join(CONDITIONS)}")
    if not np.isfinite(values).all() or (values < 0).any() or (values[..., 0] == 0).any():
        raise InputError(
            "inputs and load must be finite and not negative, and the solvent must flow"
        )
    if (values[..., 3] > 1).any():
        raise InputError(f"the load is a fraction from 0 to 1, not {values[..., 3].max():g}")
    return values


class _Plant(Model):
    """A row of conditions holds solvent flow, turbine fuel, seawater flow and engine load."""

    equations: PlantEquations
    parameters: PlantParameters

    @property
    def sample_s(self) -> float:
        """The length of a sample."""
        return self.sample

    def constants(self, names: Sequence[str]) -> Array:
        if not set(names).issubset(NUMERIC_KEYS):
            raise InputError("this quantity needs a scenario's prices; take it from a run")
        return np.array([getattr(self.parameters, name) for name in names], dtype=float)

    def with_parameters(self, **changes: float) -> Self:
        """A copy with other numbers in the same equations. Nothing is rebuilt."""
        changed = copy.copy(self)
        changed.parameters = self.parameters.replace(**changes)
        if equations_for(changed.parameters) is not self.equations:
            raise InputError("layers, packing and chemistry change the equations; make a new model")
        return changed

    def parameter_range(self, name: str) -> tuple[float, float, float]:
        return parameter_range(self.parameters, name)

    def checked_conditions(self, conditions: ArrayLike) -> Array:
        return checked_conditions(conditions)

    def first_guess(self) -> Array:
        return self.equations.guess

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """The state that the plant settles at under one row of conditions."""
        try:
            return super().steady_state(conditions, near=near)
        except SolveError as error:
            raise SolveError(
                f"{error}; check that the heat does not boil the reboiler dry and that the "
                "solvent flows"
            ) from None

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
        """CO2 in the flue gas at each load, in kg/s."""
        name, conditions = "co2_produced_kg_per_s", np.outer(loads, np.equal(CONDITIONS, "load"))
        return self.columns([name], np.empty((len(conditions), 0)), conditions)[name]

    def quantities(self, states: ArrayLike, conditions: ArrayLike) -> dict[str, Array]:
        """CO2 flows, reboiler duty, loadings, flooding and balance errors for each row."""
        given = np.atleast_2d(self.checked_state(states), checked_conditions(conditions))
        return self.columns(self.equations.derived_names, *given)


class Simulator(_Plant):
    """The plant integrated by IDAS: the truth that models and controllers are measured against."""

    def __init__(self, scenario: Scenario, *, tolerance: float = 1e-7) -> None:
        super().__init__(equations_for(scenario.plant), scenario.sample_s, tolerance)
        self.parameters = scenario.plant

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """The state at the end of each sample, given one row of conditions for each."""
        return self.simulate(start, conditions)


class PhysicalModel(_Plant, DiscreteModel):
    """The plant's equations under Radau collocation, on the compiled kernel."""

    known_stable = True

    def __init__(
        self,
        parameters: PlantParameters,
        *,
        sample_s: float = 40.0,
        elements: int = 2,
        points: int = 1,
    ) -> None:
        self.check_grid(sample_s, elements, points)
        super().__init__(equations_for(parameters), sample_s, elements, points)
        self.parameters = parameters

    @staticmethod
    def exact(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        """The scenario's true plant."""
        return PhysicalModel(
            scenario.plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    @staticmethod
    def imperfect(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        """The plant as the scenario's imperfect model has it."""
        return PhysicalModel(
            scenario.imperfect_plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    def check_fits(self, scenario: Scenario) -> None:
        """Raise unless this model can stand for the scenario's plant."""
        if equations_for(scenario.plant).names != self.state_names:
            raise InputError("the model and the scenario have different numbers of layers")
        if scenario.sample_s != self.sample_s:
            raise InputError(
                f"the model's sample is {self.sample_s:g} s, the scenario's {scenario.sample_s:g} s"
            )

    def describe(self, scenario: Scenario) -> str:
        known = {scenario.imperfect_plant: "imperfect", scenario.plant: "exact"}
        return known.get(self.parameters, "physical")

    @property
    def physics(self) -> "PhysicalModel":
        """The model without any networks."""
        return PhysicalModel(
            self.parameters, sample_s=self.sample_s, elements=self.elements, points=self.points
        )

    def default_sensors(self) -> Sensors:
        return Sensors()

    def uncertainty(self) -> Uncertainty:
        return plant_uncertainty(self.differential_names, self.sample_s)

    def is_informative(self, name: str) -> bool:
        return self.index(name) < len(self.differential_names) and ".N2." not in name

    def start_of_log(self, logged: Array, conditions: Array) -> Array:
        return logged if np.isfinite(logged).all() else self.steady_state(conditions)

    def algebraic_states(self, states: ArrayLike, conditions: ArrayLike) -> Array:
        """The algebraic states that go with each row's differential states and conditions."""
        rows = self.dae_parameters(np.atleast_2d(checked_conditions(conditions)))[:, None]
        given, dae = np.atleast_2d(np.asarray(states, dtype=float)), self.equations.dae
        instant = Radau(dae, INSTANT * self.sample, 1, 1)
        return in_parallel(
            lambda part: instant.advance(given[part], rows[part])[:, 0, 0, dae.differential :],
            len(given),
        )
