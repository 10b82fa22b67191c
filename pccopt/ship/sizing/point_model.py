"""One operating point of the design problem, with exact derivatives in its inputs and the sizes.

The steady state is eliminated by Newton's method. Its sensitivities and the reduced Hessian follow
from the implicit function theorem, with the same LU factors.
"""

import functools
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.linalg

from pccopt.arrays import Array
from pccopt.plant.ledger import AVOIDED, MAIN_ENGINE, STORED, TEMPERATURE
from pccopt.ship.flowsheets.equations import PlantEquations
from pccopt.ship.flowsheets.heat_supply import GAS, INPUT_KEYS
from pccopt.ship.models import PhysicalModel
from pccopt.ship.planning.operating import OperatingPoint, SteadyPlant
from pccopt.ship.scenario import Period
from pccopt.ship.schedule import schedule_of
from pccopt.ship.sizing.sizes import (
    BLOWER,
    BOILER,
    ECONOMISER,
    LIQUEFIER,
    OPTIMISED,
    PLANT_SIZES,
    SOLVENT,
    TURNDOWN,
    heat_loss_kW_per_K,
    hold_ups,
)
from pccopt.symbolic.evaluator import Evaluator, column

# A point's variables are its inputs, and then the logarithms of the sizes.
INPUTS = len(INPUT_KEYS)
VARIABLES = INPUTS + len(OPTIMISED)
# Inputs that span decades are logarithms too. The others can be zero.
IS_LOGARITHM = np.array([key in (SOLVENT, "treated_share") for key in INPUT_KEYS])
# Its outputs are these rates, for each second that it runs, and then the constraints.
RUNNING_USD, SAVED_USD, STORED_KG, AVOIDED_KG = RATES = range(4)
CONSTRAINTS = (
    "the highest reboiler temperature", "the absorber's flooding", "the stripper's flooding",
    "the blower", "the liquefier", "the boiler", "the most solvent", "the least solvent",
    "the economiser", "the capture rate",
)  # fmt: skip
# Of the CO2 in the treated gas. Beyond it the absorber's temperature bulge jumps up the column,
# where the mesh is not converged and steady states fold.
MOST_CAPTURE_RATE = 0.95
_TEMPERATURE_SCALE_K = 10.0


class _Functions(NamedTuple):
    """Each takes the state, the point's variables, and its numbers (see `PointModel`)."""

    constants: tuple[str, ...]
    first: Evaluator
    second: Evaluator


@functools.cache
def _functions(equations: PlantEquations) -> _Functions:
    dae, parsed = equations.dae, equations.parsed
    variables, units = casadi.SX.sym("v", VARIABLES), casadi.SX.sym("unit", INPUTS)
    size = {key: casadi.exp(variables[INPUTS + i]) for i, key in enumerate(OPTIMISED)}
    hottest_K, flooding = casadi.SX.sym("hottest"), casadi.SX.sym("flooding")

    def named(name: str) -> Any:
        return equations.quantity(name, name)

    running = named("running_cost_usd_per_s")
    outputs = column([
        running,
        running + named("no_capture_cost_usd_per_s") - named("cost_usd_per_s"),
        named(STORED),
        named(AVOIDED),
        (named(TEMPERATURE) - hottest_K) / _TEMPERATURE_SCALE_K,
        casadi.log(named("absorber_flooding") / flooding),
        casadi.log(named("stripper_flooding") / flooding),
        casadi.log(named(GAS) / size[BLOWER]),
        named(STORED) / size[LIQUEFIER] - 1,
        named(BOILER) / size[BOILER] - 1,
        casadi.log(named(SOLVENT) / size[SOLVENT]),
        casadi.log(TURNDOWN * size[SOLVENT] / named(SOLVENT)),
        named(ECONOMISER) / size[ECONOMISER] - 1,
        named(STORED) / (named("treated_share") * named(MAIN_ENGINE)) - MOST_CAPTURE_RATE,
    ])  # fmt: skip
    both = casadi.vertcat(dae.residuals, outputs)
    used = equations.constants_in(column(map(named, equations.named)))
    constants = tuple(
        name
        for name in dict.fromkeys([*equations.parameter_names, *used])
        if name not in PLANT_SIZES and casadi.depends_on(both, parsed.symbol(name))
    )
    inputs = [
        units[i] * (casadi.exp(variables[i]) if IS_LOGARITHM[i] else variables[i])
        for i in range(INPUTS)
    ]
    both = casadi.substitute(
        both,
        parsed.symbols([*parsed.inputs, *PLANT_SIZES]),
        column([*inputs, *(size[key] for key in PLANT_SIZES)]),
    )
    disturbances = parsed.symbols(parsed.conditions[INPUTS:])
    numbers = casadi.vertcat(units, disturbances, hottest_K, flooding, parsed.symbols(constants))
    arguments, outputs = [dae.states, variables, numbers], both[dae.size :]
    first = [outputs, casadi.jacobian(outputs, dae.states).T, casadi.jacobian(both, variables).T]
    varied = casadi.vertcat(dae.states, variables)
    weights, direction = casadi.SX.sym("w", both.numel()), casadi.SX.sym("d", varied.numel())
    gradient = casadi.gradient(casadi.dot(weights, both), varied)
    product = casadi.cse(casadi.densify(casadi.jtimes(gradient, varied, direction)))
    return _Functions(
        constants,
        Evaluator(arguments, [casadi.densify(each) for each in first]),
        Evaluator([*arguments, weights, direction], [product]),
    )


class SolvedPoint(NamedTuple):
    """A steady state, with the outputs and the total derivatives in the point's variables."""

    steady: OperatingPoint
    variables: Array
    numbers: Array
    outputs: Array
    jacobian: Array
    by_state: Array
    state_sensitivities: Array


class PointModel:
    """The steady plant of a scenario, at any sizes. All of its CO2 counts as priced.

    Its hold-ups and heat loss stay those of a plant for `solvent_kg_per_s`.
    """

    def __init__(self, scenario: Any, solvent_kg_per_s: float) -> None:
        model = PhysicalModel.exact(scenario).with_still_tank()
        self._model = model.with_parameters(
            reboiler_heat_loss_kW_per_K=heat_loss_kW_per_K(solvent_kg_per_s),
            **hold_ups(solvent_kg_per_s),
        )
        self._dae, self._functions = self._model.equations.dae, _functions(self._model.equations)
        economics, limits = scenario.economics.replace(priced_share=1.0), scenario.limits
        prices = schedule_of([Period(0.0, scenario.plant, economics, limits)])
        constants = [
            prices[name][0] if name in prices else self._model.constants([name])[0]
            for name in self._functions.constants
        ]
        self._numbers = np.array([limits.reboiler_temperature_K[1], limits.flooding, *constants])

    def plant(self, log_sizes: Array) -> SteadyPlant:
        sizes = dict(zip(OPTIMISED, np.exp(log_sizes).tolist(), strict=True))
        return SteadyPlant(self._model.with_parameters(**{key: sizes[key] for key in PLANT_SIZES}))

    def solved(self, steady: OperatingPoint, variables: Array, units: Array) -> SolvedPoint:
        """`units` multiply the variables of the inputs, or their exponentials."""
        dae, (lu, sums) = self._dae, steady.factors
        numbers = np.concatenate([units, steady.conditions[INPUTS:], self._numbers])
        outputs, by_state, direct = self._functions.first(steady.state, variables, numbers)
        by_state, direct = by_state.reshape(len(outputs), -1), direct.reshape(-1, VARIABLES)
        scaled = scipy.linalg.lu_solve(lu, direct[: dae.size] / sums[:, None], check_finite=False)
        sensitivities = -dae.scale[:, None] * scaled
        jacobian = direct[dae.size :] + by_state @ sensitivities
        return SolvedPoint(steady, variables, numbers, outputs, jacobian, by_state, sensitivities)

    def hessian(self, point: SolvedPoint, weights: Array) -> Array:
        """Of the weighted sum of the outputs, in the point's variables."""
        dae, (lu, sums) = self._dae, point.steady.factors
        gradient = weights @ point.by_state * dae.scale
        adjoint = -scipy.linalg.lu_solve(lu, gradient, trans=1, check_finite=False) / sums
        directions = np.hstack([point.state_sensitivities.T, np.eye(VARIABLES)])
        fixed = (point.steady.state, point.variables, point.numbers, np.append(adjoint, weights))
        repeated = (np.tile(each, (VARIABLES, 1)) for each in fixed)
        hessian = self._functions.second.each(*repeated, directions) @ directions.T
        return np.array(hessian + hessian.T) / 2


def inputs_of(variables: Array, units: Array) -> Array:
    """The plant's inputs at a point's variables."""
    own = variables[..., :INPUTS]
    return np.array(units * np.where(IS_LOGARITHM, np.exp(own), own))
