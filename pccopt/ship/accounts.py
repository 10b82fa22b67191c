"""What each sample cost and emitted, and which constraints it violated."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.ledger import MAIN_ENGINE, PRODUCED
from pccopt.ship.limits import PlantLimits
from pccopt.ship.models import PhysicalModel, Simulator
from pccopt.ship.scenario import Period
from pccopt.ship.schedule import schedule_of

# Heads the column of the violations of a limit that the user gave the controller.
MISSED = "missed: "

# Less than this is the rounding of a plant that is off.
_TRACE_T = 1e-3
# A run that avoids this share less than its target has missed it.
_TARGET_TOLERANCE = 0.003
_TARGET = "the share to avoid"


def account(
    plant: Simulator | PhysicalModel,
    periods: Sequence[Period],
    states: Array,
    conditions: Array,
    previous_inputs: Array | None = None,
) -> dict[str, Array]:
    """Named columns for samples that end in `states`."""
    plant = plant.for_periods(periods)
    equations, inputs = plant.equations, conditions[:, : len(plant.input_names)]
    names = (*equations.derived_names, *equations.ledger.accounts)
    moves = np.abs(
        np.diff(inputs, axis=0, prepend=[inputs[0] if previous_inputs is None else previous_inputs])
    )
    relative_moves = moves / [each.limits.largest_moves() for each in periods]
    return {
        **dict(zip(equations.conditions.keys, conditions.T, strict=True)),
        **plant.columns(names, states, conditions, schedule_of(periods)),
        "move_excess": np.maximum(relative_moves.max(axis=1) - 1, 0),
    }


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def voyage_totals(table: Mapping[str, Array], sample_s: float) -> dict[str, Any]:
    """The totals of a plan or a run with a tank. CO2 that is still in the plant does not count."""

    def total(name: str) -> float:
        return float(table[name].sum()) * sample_s

    produced_t, avoided_t = (
        total(f"{n}_kg_per_s") / 1000 for n in ("co2_produced", "net_co2_avoided")
    )
    running_usd, all_usd = total("running_cost_usd_per_s"), total("cost_usd_per_s")
    # Rounded, or a plant that stays off would cost "-0 $".
    net_usd = round(all_usd - total("no_capture_cost_usd_per_s"), 6) + 0.0
    return {
        "co2_produced_t": produced_t,
        "main_engine_co2_t": total(MAIN_ENGINE if MAIN_ENGINE in table else PRODUCED) / 1000,
        "co2_stored_t": total("co2_stored_kg_per_s") / 1000,
        "net_co2_avoided_t": avoided_t,
        "avoided_share": ratio(avoided_t, produced_t),
        "extra_fuel_t": total("extra_fuel_kg_per_s") / 1000,
        "running_cost_usd": running_usd,
        "usd_per_t_avoided": running_usd / avoided_t if avoided_t > _TRACE_T else None,
        "allowances_saved_usd": round(running_usd - net_usd, 5) + 0.0,
        "net_cost_usd": net_usd,
        "tank_t": float(table["tank_t"][-1]),
        "fullest_tank_t": float(table["tank_t"].max()),
    }


def misses_target(target: float | None, avoided_share: float | None) -> bool:
    if not target or avoided_share is None:
        return False
    return avoided_share < target - _TARGET_TOLERANCE


def target_text(target: float, avoided_share: float) -> str:
    return f"{_TARGET} of {target:.1%} is missed: {avoided_share:z.1%} is avoided"


def is_target_text(text: str) -> bool:
    return text.startswith(_TARGET)


def worst_temperature_violation(
    table: Mapping[str, Array], limits: PlantLimits
) -> dict[str, float]:
    """For a run's summary, if the plant has limits in kelvin."""
    columns = [table[each.column] for each in limits.outputs if each.unit == "K"]
    return {"max_violation_K": float(np.max(columns))} if columns else {}


class Unmet(NamedTuple):
    """One span of time in which a constraint was violated, with the worst violation."""

    constraint: str
    amount: float
    unit: str
    from_hours: float | None = None
    to_hours: float | None = None

    def text(self) -> str:
        span = (
            ""
            if self.from_hours is None
            else f" from {self.from_hours:.2f} h to {self.to_hours:.2f} h"
        )
        return (
            f"{self.constraint} is violated{span}, by up to {self.amount:.3g} {self.unit}".rstrip()
        )


def constraint_violations(
    columns: Mapping[str, Array], sample_s: float | None = None, *, limits: PlantLimits
) -> list[Unmet]:
    """Each violation of a scenario's `limits`, or of a limit that a controller was given."""
    found, running = [], np.any([columns[key] for key in limits.input_keys], axis=0)
    # A lower limit holds only while the plant runs.
    lower = {
        each.column: columns[each.column] * running for each in limits.outputs if each.sign < 0
    }
    columns = {**columns, **lower}
    # Column, constraint, unit, and the least violation that is worth a message.
    stated = [
        *(
            (each.column, each.label, each.unit, limits.tolerance_of(each))
            for each in limits.outputs
        ),
        ("capture_shortfall", "the capture target", "of the CO2 produced", 0.002),
        ("move_excess", "the input rate constraint", "times the limit", 1e-4),
    ]
    own = [
        (name, f"the constraint {name.removeprefix(MISSED)}", "", 0.0)
        for name in columns
        if name.startswith(MISSED)
    ]
    for column, constraint, unit, least in (*(d for d in stated if d[0] in columns), *own):
        edges = np.flatnonzero(np.diff(columns[column] > least, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            hours = () if sample_s is None else (first * sample_s / 3600, last * sample_s / 3600)
            found.append(Unmet(constraint, float(columns[column][first:last].max()), unit, *hours))
    return sorted(found, key=lambda unmet: unmet.from_hours or 0)
