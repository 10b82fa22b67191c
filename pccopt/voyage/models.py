"""The discrete-time model that controllers, estimators and data generation share."""

import copy
import functools
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pccopt.errors import InputError, SolveError, suggest
from pccopt.hybrid.correction import Correction
from pccopt.numerics.arrays import Array
from pccopt.numerics.idas import Idas
from pccopt.numerics.radau import TIGHT, Radau
from pccopt.numerics.threads import in_parallel
from pccopt.plant.equations import CONDITIONS, equations_for, parameter_index
from pccopt.plant.parameters import NUMERIC_KEYS, PlantParameters
from pccopt.voyage.scenario import Scenario

# Enough to rank samples: the error that remains is about a tenth of the last Newton step.
_LOOSE = 1e-4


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


class _Plant:
    """A state holds the differential states, then the algebraic ones, as in `state_names`.

    A row of conditions holds solvent flow, turbine fuel, seawater flow and engine load.
    """

    def __init__(self, parameters: PlantParameters, sample_s: float) -> None:
        self.parameters, self.sample_s = parameters, sample_s
        self.equations = equations_for(parameters)
        self.state_names = self.equations.names
        self.constants = np.array([getattr(parameters, key) for key in NUMERIC_KEYS])

    def index(self, state_name: str) -> int:
        """Where a state such as `absorber.gas_temperature.1` stands in a state vector."""
        if state_name not in self.state_names:
            raise InputError(f"no state {state_name!r}; {suggest(state_name, self.state_names)}")
        return self.state_names.index(state_name)

    def with_parameters(self, **changes: float) -> Self:
        """A copy with other numbers in the same equations. Nothing is rebuilt."""
        changed = copy.copy(self)
        _Plant.__init__(changed, self.parameters.replace(**changes), self.sample_s)
        if changed.equations is not self.equations:
            raise InputError("layers, packing and chemistry change the equations; make a new model")
        return changed

    def dae_parameters(self, conditions: Array, **varied: Array) -> Array:
        rows = np.empty((*conditions.shape[:-1], len(CONDITIONS) + len(self.constants)))
        rows[..., : len(CONDITIONS)], rows[..., len(CONDITIONS) :] = conditions, self.constants
        for key, values in varied.items():
            rows[..., parameter_index(key)] = values
        return rows

    def checked_state(self, state: ArrayLike) -> Array:
        values = np.asarray(state, dtype=float)
        if values.shape[-1:] != (len(self.state_names),) or not np.isfinite(values).all():
            raise InputError(f"a state must hold {len(self.state_names)} finite numbers")
        return values

    def steady_state(self, conditions: ArrayLike, *, near: Array | None = None) -> Array:
        """The state that the plant settles at under one row of conditions."""
        parameters = self.dae_parameters(checked_conditions(conditions))
        return self.equations.dae.settle(self.equations.guess if near is None else near, parameters)

    def co2_produced(self, loads: Array) -> Array:
        """CO2 in the flue gas at each load, in kg/s."""
        return self.equations.co2_produced(self.dae_parameters(np.outer(loads, [0, 0, 0, 1])))

    def quantities(self, states: ArrayLike, conditions: ArrayLike) -> dict[str, Array]:
        """CO2 flows, reboiler duty, loadings, flooding and balance errors for each row."""
        rows = self.dae_parameters(np.atleast_2d(checked_conditions(conditions)))
        return self.equations.derived(np.atleast_2d(self.checked_state(states)), rows)


class Simulator(_Plant):
    """The plant integrated by IDAS: the truth that models and controllers are measured against."""

    def __init__(self, scenario: Scenario, *, tolerance: float = 1e-7) -> None:
        super().__init__(scenario.plant, scenario.sample_s)
        self._idas = Idas(self.equations.dae, self.sample_s, tolerance)

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """The state at the end of each sample, given one row of conditions for each."""
        rows = self.dae_parameters(np.atleast_2d(checked_conditions(conditions)))
        return self._idas.run(self.checked_state(start), rows)


class PhysicalModel(_Plant):
    """The plant's equations under Radau collocation, on the compiled kernel."""

    correction: Correction | None = None

    def __init__(
        self,
        parameters: PlantParameters,
        *,
        sample_s: float = 40.0,
        elements: int = 2,
        points: int = 1,
    ) -> None:
        if not (1 <= elements <= 1000 and 1 <= points <= 3 and sample_s > 0):
            raise InputError(
                "a model needs 1 to 1000 elements, 1 to 3 points and a positive sample"
            )
        super().__init__(parameters, sample_s)
        self.elements, self.points = elements, points

    @staticmethod
    def exact(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        return PhysicalModel(
            scenario.plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    @staticmethod
    def imperfect(scenario: Scenario, *, elements: int = 2, points: int = 1) -> "PhysicalModel":
        return PhysicalModel(
            scenario.imperfect_plant, sample_s=scenario.sample_s, elements=elements, points=points
        )

    @functools.cached_property
    def radau(self) -> Radau:
        return Radau(self.equations.dae, self.sample_s, self.elements, self.points)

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

    def check_range(self, state: Array) -> bool:
        """Warn, and return False, if the state is far from what the model was trained on."""
        return True

    def for_state(self, state: Array) -> "PhysicalModel":
        """What to predict with from here: outside their training range, networks do harm."""
        return self if self.check_range(state) else self.physics

    def advance(self, states: Array, rows: Array, *, rough: bool = False) -> tuple[Array, Array]:
        """One sample for a batch: the ends and the stages, NaN where the equations failed."""
        stages, _ = self.radau.advance(states, rows, _LOOSE if rough else TIGHT)
        ends = stages[:, -1].copy()
        if self.correction is not None:
            self.correction.apply(ends, states, rows, rough=rough)
        return ends, stages

    def sweep(
        self, starts: Array, rows: Array, *, keep: Any = slice(None), rough: bool = False
    ) -> Array:
        """Roll a batch out on all cores, keeping some states. A diverged rollout turns NaN."""
        self.radau  # noqa: B018  (compile before the threads start)

        def roll(part: slice) -> Array:
            states, kept = starts[part], []
            for sample in range(rows.shape[1]):
                states, _ = self.advance(states, rows[part, sample], rough=rough)
                kept.append(states[:, keep])
            return np.stack(kept, axis=1)

        return in_parallel(roll, len(starts))

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        """The state after each sample. Conditions are (samples, 4) or (batch, samples, 4)."""
        given = np.atleast_2d(checked_conditions(conditions))
        rows = self.dae_parameters(given.reshape(-1, *given.shape[-2:]))
        starts = np.broadcast_to(self.checked_state(start), (len(rows), len(self.state_names)))
        ends = self.sweep(starts, rows)
        if not np.isfinite(ends).all():
            sample = int(np.argmin(np.isfinite(ends).all(axis=(0, 2))))
            raise SolveError(f"the model's equations have no solution in sample {sample}")
        return ends.reshape(*given.shape[:-1], -1)

    def algebraic_states(self, states: ArrayLike, conditions: ArrayLike) -> Array:
        """The algebraic states that go with each row's differential states and conditions."""
        rows = self.dae_parameters(np.atleast_2d(checked_conditions(conditions)))
        given = np.atleast_2d(np.asarray(states, dtype=float))
        if self.correction is not None:
            return self.correction.infer(given, rows)
        dae = self.equations.dae
        instant = Radau(dae, 1e-12, 1, 1)
        return in_parallel(
            lambda part: instant.advance(given[part], rows[part])[0][:, 0, dae.differential :],
            len(given),
        )
