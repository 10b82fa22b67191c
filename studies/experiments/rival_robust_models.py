"""The two robust MPC problems as a user of do-mpc writes them, sharing no equation with ours."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi


class Constraint(NamedTuple):
    """`excess(x, p) <= 0` at the end of each interval. A penalty makes it soft."""

    excess: Callable[[Any, Any], Any]
    penalty: float | None = None


class RobustProblem(NamedTuple):
    """States, inputs and parameters are in the order of the example of the same name.

    The move penalties are on the scaled inputs.
    """

    rates: Callable[[Any, Any, Any], list[Any]]
    cost: Callable[[Any, Any], Any]  # of the state and the set-point
    sample: float
    values: Sequence[Sequence[float]]
    state_scale: Sequence[float]
    input_scale: Sequence[float]
    input_bounds: Sequence[tuple[float, float]]
    move_penalties: Sequence[float]
    state_bounds: Mapping[int, tuple[float, float]]
    constraints: Sequence[Constraint]


def _polymerisation(x: Any, u: Any, p: Any) -> list[Any]:
    water, monomer, polymer, _, reactor, steel, jacket, exchanger, coolant = casadi.vertsplit(x)
    feed, jacket_inlet, coolant_inlet = casadi.vertsplit(u)
    heat, factor = casadi.vertsplit(p)
    mass = water + monomer + polymer
    reacting = factor * (4 + 28 * polymer / (monomer + polymer)) * monomer
    inside = reacting * casadi.exp(-8500 / 8.314 / reactor) * (1 - 200 / mass)
    outside = reacting * casadi.exp(-8500 / 8.314 / exchanger) * 200 / mass
    wall = 65 * (17_280 * water + 3600 * monomer + 360 * polymer) / mass
    lost = wall * (reactor - steel) + 1e5 * (reactor - exchanger)
    return [
        0.333 * feed,
        0.667 * feed - inside - outside,
        inside + outside,
        feed,
        (3 * feed * (298.15 - reactor) - lost + heat * inside) / (5 * mass),
        wall * (reactor - 2 * steel + jacket) / 18_330,
        (1.26e6 * (jacket_inlet - jacket) + wall * (steel - jacket)) / 21_000,
        (1e5 * (reactor - exchanger) - 3.6e6 * (exchanger - coolant) + heat * outside) / 1000,
        (4.2e5 * (coolant_inlet - coolant) + 3.6e6 * (exchanger - coolant)) / 4200,
    ]


def _above_adiabatic_limit(x: Any, p: Any) -> Any:
    return x[4] + p[0] * x[1] / (5 * (x[0] + x[1] + x[2])) - 382.15


def _klatt_engell(x: Any, u: Any, p: Any) -> list[Any]:
    (a, b, reactor, jacket), (flow, heat) = casadi.vertsplit(x), casadi.vertsplit(u)
    constant = 1.287e12 * casadi.exp(-9758.3 / (reactor + 273.15))
    first, second = p[1] * constant * a, constant * b
    third = 9.043e9 * casadi.exp(-p[0] * 8560 / (reactor + 273.15)) * a**2
    exchanged = 4032 * 0.215 * (reactor - jacket)
    released = -4.2 * first + 11 * second + 41.85 * third
    return [
        flow * (5.1 - a) - first - third,
        -flow * b + first - second,
        flow * (130 - reactor) + (released - exchanged / 10.01) / (0.9342 * 3.01),
        (heat + exchanged) / 10,
    ]


# The scales are those of do-mpc's own examples.
PROBLEMS = {
    "polymerisation-robust": RobustProblem(
        rates=_polymerisation,
        cost=lambda x, _: -x[2],
        sample=50 / 3600,
        values=[(950, 665, 1235), (7, 4.9, 9.1)],
        state_scale=(10, 10, 10, 10, 1, 1, 1, 1, 1),
        input_scale=(100, 1, 1),
        input_bounds=[(0, 30_000), (333.15, 373.15), (333.15, 373.15)],
        move_penalties=(0.002, 0.004, 0.002),
        state_bounds={3: (-casadi.inf, 30_000), 4: (361.15, 365.15)},
        constraints=[Constraint(_above_adiabatic_limit)],
    ),
    "klatt-engell-robust": RobustProblem(
        rates=_klatt_engell,
        cost=lambda x, set_point: (x[1] - set_point) ** 2,
        sample=0.005,
        values=[(1, 0.95, 1.05), (1, 0.9, 1.1)],
        state_scale=(1, 1, 100, 100),
        input_scale=(100, 2000),
        input_bounds=[(5, 100), (-8500, 0)],
        move_penalties=(0.1, 1e-3),
        state_bounds={},
        constraints=[Constraint(lambda x, _: x[2] - 140, penalty=100)],
    ),
}
