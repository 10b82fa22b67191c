"""The interface between the ship and a capture plant."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.plant.conditions import Conditions
from pccopt.plant.ledger import AVOIDED, FUEL, RELEASED, OutputLimit
from pccopt.ship.choices import QUICK_SOLVERS
from pccopt.ship.limits import TANK_LIMIT
from pccopt.ship.sensors import TANK, Sensors
from pccopt.system.model import Uncertainty

# Of the size of a bound: a violation that is reported, and one that is large.
_REPORTED_SHARE = 1e-3
_LARGE_SHARE = 0.1
# Where searches start, as shares of each input's range.
_START_SHARES = (0.5, 0.2, 0.8)


class LearningDefaults(NamedTuple):
    """How data are generated for a plant, and how its hybrid models are trained and judged.

    Attributes:
        terms: The parameters to learn, each with the quantities that it may depend on.
        samples: The size of a generated data set.
        data_grid: The elements in a sample, and their Radau points, for generating data.
        evaluation_steps: The samples in each episode of an evaluation.
        fine_elements: The elements for fitting, if a controller's grid would bias the fit.
        excitation_sample_s: Holds and episodes last as long as at this sample time. With None,
            they last a fixed number of samples.
        episode_ranges: Of each disturbance after the load, which is drawn once for an episode.
        corrects_states: Whether networks can be trained to correct whole states.
        bundle: The shipped model that `hybrid` stands for, if the scenario names none.
    """

    terms: Mapping[str, Sequence[str]]
    samples: int
    data_grid: tuple[int, int]
    evaluation_steps: int
    fine_elements: int | None = None
    excitation_sample_s: float | None = None
    episode_ranges: tuple[tuple[float, float], ...] = ()
    corrects_states: bool = False
    bundle: str = ""


class Flowsheet:
    """The base class for a capture plant of your own, which pccopt can plan and control on a ship.

    A subclass sets `name` and `inputs`, and implements `build` and `outputs`. Pass an instance to
    `Scenario.of`, which adds the CO2 tank, the prices and the cost accounting.
    docs/how-to/flowsheets.md has an example.

    These two methods and the attributes below are the public interface. The other members are
    tuning defaults, which may change between releases.

    Attributes:
        name: The name of the plant in messages and saved runs.
        inputs: The lower and upper bound of each manipulated variable, by its name in the model. No
            bound may be negative, and the plant must be off when all inputs are zero.
        limits: Soft constraints: the lower and upper bound of an output, by its name. Either bound
            may be None.
        horizon: The MPC's default number of control intervals, and of samples per control interval.
        check_time_invariance: The option of this name of `System`.
        fixed_scales: The option of this name of `System`.
        split_steps: The option of this name of `System`.
    """

    name: str
    inputs: Mapping[str, tuple[float, float]]
    limits: Mapping[str, tuple[float | None, float | None]] = {}
    horizon: tuple[int, int] = (8, 3)
    check_time_invariance: bool = True
    fixed_scales: bool = False
    split_steps: bool = False

    def build(self) -> Any:
        """Build a new Pyomo.DAE model of the plant.

        Returns:
            The model. It must have a ContinuousSet `time` in seconds, a variable for each of
            `inputs`, and a variable or mutable parameter `engine_load` from 0 to 1. It may have a
            `sea_temperature` in K. Its other mutable parameters become keys of the scenario's
            `plant`.

        Raises:
            InputError: The subclass does not implement this method.
        """
        raise InputError(f"the flowsheet {self.name} lacks the method build")

    def outputs(self, model: Any, t: float) -> Mapping[str, Any]:
        """Define the outputs that are costed, constrained or recorded.

        Args:
            model: The model that `build` returned.
            t: A point of the model's time set.

        Returns:
            A Pyomo expression at time `t` for each name, which becomes a column of a run. Four are
            required: `co2_produced_kg_per_s` by the engine, `co2_released_kg_per_s` to the air,
            `co2_stored_kg_per_s` in the tank, and `extra_fuel_kg_per_s` for the plant's heat and
            power.

        Raises:
            InputError: The subclass does not implement this method.
        """
        raise InputError(f"the flowsheet {self.name} lacks the method outputs")

    # All that follows has a default that suits any plant. The bundled plants override some.

    # The model.

    has_tank = True
    can_stop = True
    typical_sample_s = 300.0
    # Whether the states' bounds steer Newton's method, and each MPC solution is checked against
    # them and against IDAS. Both take time.
    watches_bounds = True
    # Added to the error of a steady state that is not found.
    steady_state_hint = ""

    @property
    def conditions(self) -> Conditions:
        inputs = tuple(self.inputs)
        keys = (*inputs, "load", "sea_temperature_K")
        return Conditions(inputs, ("engine_load", "sea_temperature"), keys, ", ".join(inputs))

    @property
    def output_limits(self) -> tuple[OutputLimit, ...]:
        found = []
        for name, bounds in self.limits.items():
            for sign, side, bound in zip((-1.0, 1.0), ("lower", "upper"), bounds, strict=True):
                if bound is not None:
                    size, label = abs(bound) or 1.0, f"the {side} limit on {name}"
                    column = f"{'excess' if sign > 0 else 'shortfall'}_{name}"
                    keys, sizes = (name, f"{name}_penalty"), (_REPORTED_SHARE, _LARGE_SHARE)
                    found.append(
                        OutputLimit(name, sign, *keys, column, label, "", *np.multiply(size, sizes))
                    )
        return (*found, TANK_LIMIT)

    # Those that hold only in a scenario that gives their bound.
    optional_limits: tuple[OutputLimit, ...] = ()

    def parameter_keys(self, model: Any) -> Mapping[str, str]:
        # The scenario's key for each parameter of the model that has another name there.
        return {}

    def balances(self, model: Any, t: float) -> Mapping[str, Sequence[Any]]:
        # For each conserved quantity to audit: what is held, the net inflow, and a reference flow.
        return {}

    def initial_guess(self, names: Sequence[str], guess: Array, parameters: Any) -> Array:
        # Where the search for a steady state starts, given the values that the model holds.
        return guess

    def check_steady_state(self, parameters: Any, values: Mapping[str, float]) -> None:
        # Raises InputError for a steady state that solves the equations but cannot be run.
        return

    # Optimisation and control.

    # What a tracking MPC follows besides the inputs, and a supervisor reads.
    tracked_outputs: tuple[str, ...] = (RELEASED,)
    # If the plant has no unique steady state when it is off: the inputs that give it one, by
    # staying at their lower bounds at the start of a voyage.
    circulating_inputs: tuple[str, ...] = ()
    # The elements in a sample for the MPC under a plan. None keeps those of the plan's model.
    planned_elements: int | None = None
    benchmark_solvers: tuple[str, ...] = QUICK_SOLVERS
    benchmark_horizons: tuple[int, ...] = (4, 8)

    @property
    def steady_starts(self) -> Array:
        # For the search for a steady optimum, as shares of each input's range.
        return np.outer(_START_SHARES, np.ones(len(self.inputs)))

    @property
    def constant_starts(self) -> Array:
        # The same, for the search for the best constant inputs.
        return self.steady_starts

    def planning_starts(self, model: Any, limits: Any, disturbances: Array) -> Sequence[Array]:
        # Inputs from which to search for the first point of a Pareto front, the likeliest first.
        lower, upper = limits.input_bounds()
        return list(lower + self.steady_starts * (upper - lower))

    def needs_warming(self, meters: Mapping[str, Array], limits: Any) -> bool:
        # Whether a plant that is starting should stay at the plan's inputs, without the MPC.
        return False

    # Estimation and learning.

    # What `Sensors` can read besides states. Each must follow from the state alone.
    gauges: tuple[str, ...] = ()

    def sensor_noises(self, sensors: Sensors, model: Any) -> list[tuple[str, float]]:
        if sensors.states is None:
            raise InputError(
                f"the flowsheet {self.name} has no default sensors; give a mapping from each "
                "measured quantity to the standard deviation of its measurement noise"
            )
        return [(name, sensors.noise_of(name)) for name in sensors.states]

    def uncertainty(self, states: Sequence[str], sample_s: float) -> Uncertainty | None:
        # A filter's default tuning. None leaves that of any system.
        return None

    def is_informative(self, name: str, states: Sequence[str]) -> bool:
        # Whether a fit should use these readings. The tank's need a known start.
        return name != TANK

    @property
    def learning(self) -> LearningDefaults:
        raise InputError(
            f"data sets and saved hybrid models do not support the flowsheet {self.name}; use "
            "learn_terms on a pccopt.System of its model"
        )

    # Reports.

    @property
    def panels(self) -> Sequence[tuple[str, str]]:
        # The title and the column of each panel in the figure of a run.
        return [
            ("Engine load", "load"),
            ("Cost with and without capture, $/s", "cost_usd_per_s"),
            ("Capture, % of the engine's CO₂", "capture_percent"),
            ("Net CO₂ avoided, kg/s", AVOIDED),
            ("Extra fuel, kg/s", FUEL),
            ("CO₂ in the tank, t", "tank_t"),
            *((name, name) for name in (*self.inputs, *self.limits)),
        ]

    @property
    def input_columns(self) -> Sequence[tuple[str, str, str]]:
        # The key, the heading and the format of each input in a table of legs.
        return [(key, key, "{:.4g}") for key in self.conditions.input_keys]

    # What `pccopt steady` prints. None stands for every column.
    steady_keys: tuple[str, ...] | None = None
    # For the profiles of packed columns: what the liquid's species and the positions are called.
    profile_names = ("liquid_concentration", "Layer")

    def input_label(self, key: str) -> str | None:
        # What a message calls an input whose upper bound binds. None if that is no news.
        return key

    def description(self, parameters: Any) -> str:
        # For the assumptions in the owner's report.
        return f"the flowsheet {self.name}."
