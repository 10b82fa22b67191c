"""A user's flowsheet: check it, add the tank, and derive the keys of its scenario."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, create_model
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.environ import Block, Constraint, Param, Suffix, Var, value

from pccopt.arguments import described, require_type
from pccopt.arrays import Array
from pccopt.control.limits import inequalities_of
from pccopt.errors import InputError, SolveError, suggest
from pccopt.plant.ledger import AVOIDED, FUEL, PRODUCED, RELEASED, STORED
from pccopt.plant.parameters import Design
from pccopt.plant.vessel.flowsheet import DEFAULT_SEA_K
from pccopt.settings import Settings
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.ship.flowsheets.equations import PlantEquations
from pccopt.ship.limits import Penalty, Step, StorageLimits, Tracking, Weight
from pccopt.ship.sensors import TANK
from pccopt.system.continuous import Model
from pccopt.system.scaling import scaled

TANK_FILLING = "tank_filling"
_TANK_SCALE_T = 100.0
_FUEL_CO2 = 3.114  # kg for each kg of heavy fuel oil
_TYPICAL_LOAD = 0.55
_SCALE_MISMATCH = 30.0
_BALANCE_TOLERANCE = 0.01  # of the CO2 produced
_ROUNDING_ERROR = 1e-9  # in kg/s
# In $/s, for a violation of a limit's whole scale.
_PENALTY = 10.0
# Of a tracking MPC, on the CO2 released in kg/s and on each input as a share of its range.
_TRACKING_WEIGHT = 3.0
_SHIPS_NAMES = ("load", "engine_load", "sea_temperature", "sea_temperature_K", "time_s")
_NonNegative = Annotated[float, Field(ge=0)]


class Declaration(Settings):
    """What a stored run keeps of a user's flowsheet: all but its equations."""

    name: str = Field(min_length=1, max_length=200)
    inputs: dict[str, tuple[_NonNegative, _NonNegative]] = Field(min_length=1)
    limits: dict[str, tuple[float | None, float | None]] = {}
    states: tuple[str, ...] = ()


class OwnParameters(Design):
    """The ship's own parameters. A subclass adds those of one flowsheet's model."""

    structure_keys = ()
    columns = ()
    flowsheet: ClassVar[Flowsheet]
    equations: ClassVar[PlantEquations | None] = None

    fuel_co2_kg_per_kg: float = Field(default=_FUEL_CO2, ge=1, le=3.7)
    tank_start_t: float = Field(default=0.0, ge=0, le=1e5)


def declaration_of(flowsheet: Flowsheet) -> Declaration:
    require_type(flowsheet, Flowsheet, "flowsheet", "an instance of a subclass of pccopt.Flowsheet")
    stated = {key: getattr(flowsheet, key, None) for key in ("name", "inputs", "limits")}
    try:
        declared = Declaration(**{key: each for key, each in stated.items() if each is not None})
    except InputError as error:
        raise InputError(f"the flowsheet {type(flowsheet).__name__}: {error}") from None
    for name in (*declared.inputs, *declared.limits):
        taken = hasattr(StorageLimits(), name) or name in _SHIPS_NAMES
        if taken or name.startswith("_") or (name in declared.inputs and name in declared.limits):
            raise InputError(
                f"the flowsheet {declared.name} cannot call an input or a limit {name}"
            )
        if declared.limits.get(name) == (None, None):
            raise InputError(f"the limit on {name} needs a lower or an upper bound")
    return declared


def _checked_outputs(flowsheet: Flowsheet, model: Any, t: float) -> dict[str, Any]:
    outputs = flowsheet.outputs(model, t)
    require_type(outputs, Mapping, f"the outputs of {flowsheet.name}", "a dict of expressions")
    for name in (PRODUCED, RELEASED, STORED, FUEL, *flowsheet.limits):
        if name not in outputs:
            raise InputError(
                f"the flowsheet {flowsheet.name} lacks the output {name}; {suggest(name, outputs)}"
            )
    for name, output in outputs.items():
        if not isinstance(name, str) or getattr(output, "is_indexed", bool)():
            raise InputError(f"the output {name} must be a name with one expression at the time t")
    return dict(outputs)


def _check_model(flowsheet: Flowsheet, model: Any) -> None:
    owner = f"the model of the flowsheet {flowsheet.name}"
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"{owner} must be a Pyomo model, and build gave {described(model)}")
    if not isinstance(model.component("time"), ContinuousSet):
        raise InputError(f"{owner} lacks a ContinuousSet called time")
    if (unit := str(getattr(model, "time_units", "s"))) != "s":
        raise InputError(f"{owner} must have its time in seconds, not in {unit}")
    for name in ("engine_load", *flowsheet.inputs):
        if model.component(name) is None:
            raise InputError(f"{owner} lacks {name}; {suggest(name, model.component_map())}")
    for name in ("engine_load", "sea_temperature", "fuel_co2_kg_per_kg", *flowsheet.inputs):
        if not getattr(model.component(name), "mutable", True):
            raise InputError(f"{owner} must declare {name} with mutable=True")
    for name in ("ledger", "tank", TANK_FILLING, "tank_start_t"):
        if model.component(name) is not None:
            raise InputError(
                f"{owner} has a component {name}, which the ship adds; rename it, and make a new "
                "model in each call of build"
            )
    if model.component("sea_temperature_K") is not None:
        raise InputError(f"{owner} must call the sea's temperature sea_temperature")


def _bound_inputs(flowsheet: Flowsheet, model: Any) -> None:
    """The bounds set the inputs' scales, and the range of the trial runs that scale the states."""
    for name, (lower, upper) in flowsheet.inputs.items():
        for entry in model.component(name).values() if model.component(name).ctype is Var else ():
            if (entry.has_lb() and entry.lb > lower) or (entry.has_ub() and entry.ub < upper):
                raise InputError(f"the bounds of {name} in `inputs` exceed those of its variable")
            entry.bounds = (lower, upper)


def _add_ships_parts(flowsheet: Flowsheet, model: Any) -> None:
    defaults = {
        "sea_temperature": DEFAULT_SEA_K,
        "fuel_co2_kg_per_kg": _FUEL_CO2,
        TANK_FILLING: 1.0,
    }
    for name, default in defaults.items():
        if model.component(name) is None:
            model.add_component(name, Param(mutable=True, initialize=default))
    model.tank = tank = Block()
    tank.stored = Var(model.time, initialize=0.0)
    tank.filling_rate = DerivativeVar(tank.stored, wrt=model.time)
    tank.stored[model.time.first()].fix()
    tank.scaling_factor = Suffix()
    tank.scaling_factor[tank.stored] = 1 / _TANK_SCALE_T

    def balance(_: Any, t: float) -> Any:
        stored_kg_per_s = flowsheet.outputs(model, t)[STORED]
        return tank.filling_rate[t] == model.tank_filling * stored_kg_per_s / 1000

    tank.balance = Constraint(model.time, rule=balance)


def _check_equations(equations: PlantEquations) -> None:
    parsed, dae = equations.parsed, equations.dae
    used = parsed.names_in(equations.quantity(PRODUCED, PRODUCED))
    for name in {*used} & {*equations.names, *equations.input_names, "sea_temperature"}:
        raise InputError(f"{PRODUCED} may depend on the engine's load, but not on {name}")
    for stated in inequalities_of(equations, ()):
        raise InputError(
            f"a voyage plan cannot enforce {stated.name}; make it an output with `limits`"
        )
    for name in {*equations.names} - {*parsed.names_in(dae.residuals), TANK}:
        raise InputError(f"the state {name} only accumulates, so it has no steady state; remove it")


def _check_carbon_balance(equations: PlantEquations, steady: Array, row: Array) -> None:
    """At steady state, what is captured is stored. The plant may capture its own fuel's CO2 too."""
    flows, parsed = (PRODUCED, RELEASED, STORED, FUEL), equations.parsed
    outputs, conditions = equations.outputs(*flows), row[: len(parsed.conditions)]
    constants = np.array([value(parsed.entry(name)) for name in outputs.constants])
    found = outputs.values(outputs.points(steady[outputs.states], conditions, constants))[0]
    produced, released, stored, fuel = found
    slack, surplus = _BALANCE_TOLERANCE * abs(produced), stored - (produced - released)
    own_co2 = value(parsed.entry("fuel_co2_kg_per_kg")) * fuel
    if not (found.min() >= -_ROUNDING_ERROR and -slack <= surplus <= own_co2 + slack):
        listed = ", ".join(f"{name} = {each:.4g}" for name, each in zip(flows, found, strict=True))
        raise InputError(
            f"at load {_TYPICAL_LOAD} and the middle of its inputs, {equations.flowsheet.name} "
            f"settles at {listed}; none may be negative, and what is not released must be stored"
        )


def _check_and_rescale_at_steady_state(equations: PlantEquations) -> None:
    """A plan uses one set of scales, and unphysical trial runs can inflate them."""
    flowsheet, dae, names = equations.flowsheet, equations.dae, equations.parameter_names
    sample_s, inputs = flowsheet.typical_sample_s, np.mean([*flowsheet.inputs.values()], axis=1)
    held = [value(equations.parsed.entry(name)) for name in names]
    row = np.array([*inputs, _TYPICAL_LOAD, DEFAULT_SEA_K, *held])
    still = row * [name != TANK_FILLING for name in (*equations.conditions.names, *names)]
    try:
        steady = dae.steady_state(equations.guess, still, sample_s)
    except SolveError as error:
        where = "at the middle of its inputs' ranges, where every search starts"
        raise InputError(f"{flowsheet.name} needs a steady state {where}; {error}") from None
    _check_carbon_balance(equations, steady, row)
    if not flowsheet.fixed_scales:
        states = np.array([equations.start, steady])
        sizes = Model(equations, sample_s).sizes_along(states, still[None], _SCALE_MISMATCH)
        rescaled = scaled(dataclasses.replace(dae, scale=sizes), steady, [row], sample_s)
        equations.dae = dataclasses.replace(rescaled, step_growth=dae.step_growth)


def read_flowsheet(flowsheet: Flowsheet) -> PlantEquations:
    """Build a user's model, add the ship's parts, and read the equations."""
    model = flowsheet.build()
    _check_model(flowsheet, model)
    own = _checked_outputs(flowsheet, model, model.time.last())
    _bound_inputs(flowsheet, model)
    _add_ships_parts(flowsheet, model)

    def all_outputs(_: Any, t: float) -> dict[str, Any]:
        outputs = dict(flowsheet.outputs(model, t))
        avoided = outputs[STORED] - model.fuel_co2_kg_per_kg * outputs[FUEL]
        return outputs | {AVOIDED: avoided, "tank_t": model.tank.stored[t]}

    equations = PlantEquations(flowsheet, model, all_outputs)
    ships = {*equations.conditions.keys, *equations.ledger.accounts, AVOIDED, "tank_t", "time_s"}
    for name in own.keys() & {*ships, "move_excess"}:
        raise InputError(f"the flowsheet {flowsheet.name} has an output {name}, as the ship does")
    _check_equations(equations)
    _check_and_rescale_at_steady_state(equations)
    return equations


def parameter_fields(equations: PlantEquations) -> dict[str, Any]:
    """A key for each parameter that the equations or the outputs use, within its domain."""
    names = (*equations.parameter_names, *equations.outputs(*equations.derived_names).constants)
    fields = {}
    for name in (each for each in names if each != TANK_FILLING):
        entry = equations.parsed.entry(name)
        is_variable = entry.is_variable_type()
        lower, upper = entry.bounds if is_variable else entry.parent_component().domain.bounds()
        if name in OwnParameters.model_fields:
            lower, upper, _ = OwnParameters().range_of(name)
        fields[name] = (float, Field(value(entry), ge=lower, le=upper, validate_default=True))
    return fields


def scenario_groups(
    flowsheet: Flowsheet, plant_fields: Mapping[str, Any], equations: PlantEquations | None = None
) -> dict[str, type[Settings]]:
    """The classes of a scenario's `plant`, `limits` and `tracking`."""
    for name in plant_fields:
        if name.startswith("_") or name == "flowsheet" or hasattr(OwnParameters, name):
            raise InputError(f"a scenario cannot have a key plant.{name}; rename that parameter")
    plant: Any = create_model("Parameters", __base__=OwnParameters, **plant_fields)
    plant.flowsheet, plant.equations = flowsheet, equations

    pair = tuple[_NonNegative, _NonNegative]
    fields: dict[str, Any] = {key: (pair, tuple(each)) for key, each in flowsheet.inputs.items()}
    fields |= {f"{key}_move": (Step, None) for key in flowsheet.inputs}
    for limit in flowsheet.output_limits:
        if bounds := flowsheet.limits.get(limit.bound_key):
            # A side without a bound has no constraint, so a scenario cannot give it one.
            sides = tuple(None if each is None else float for each in bounds)
            fields[limit.bound_key] = (tuple[sides], tuple(bounds))  # type: ignore[valid-type]
            fields[limit.penalty_key] = (Penalty, _PENALTY / limit.scale)
    limits: Any = create_model("Limits", __base__=StorageLimits, **fields)
    limits.input_keys, limits.outputs = tuple(flowsheet.inputs), flowsheet.output_limits
    limits.move_keys = tuple(f"{key}_move" for key in flowsheet.inputs)

    spans = [upper - lower or 1.0 for lower, upper in flowsheet.inputs.values()]
    weights = {
        "output_weights": [_TRACKING_WEIGHT] * len(flowsheet.tracked_outputs),
        "input_weights": [_TRACKING_WEIGHT / span**2 for span in spans],
    }
    fields = {k: (tuple[(Weight,) * len(v)], tuple(v)) for k, v in weights.items()}  # type: ignore[misc]
    tracking = create_model("Tracking", __base__=Tracking, **fields)
    return {"plant": plant, "limits": limits, "tracking": tracking}
