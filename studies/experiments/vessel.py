"""Jobs on the `vessel` plant alone, without a controller."""

import itertools
import time
from typing import Any

import numpy as np
from scipy.stats import qmc

import pccopt

BALANCES = ("carbon", "water", "amine", "energy")
USUAL = (30.0, 0.1, 0.9, 1.0, 0.55, 303.15)
START_UP_HOURS = 6
_SEAS_K = (278.15, 305.15)


def _scenario(**plant: Any) -> Any:
    return pccopt.Scenario.load("vessel").replace(plant=plant)


def _box() -> tuple[list[float], list[float]]:
    lower, upper = _scenario().limits.input_bounds().tolist()
    return [*lower, 0.0, _SEAS_K[0]], [*upper, 1.0, _SEAS_K[1]]


def _balances_and_minima(plant: Any, states: Any, conditions: Any) -> dict[str, float]:
    found = plant.quantities(states, conditions)
    least = {
        part: float(states[:, [part in name for name in plant.state_names]].min())
        for part in ("solute", "holdup", "relative_flow")
    }
    return least | {name: float(found[f"{name}_balance_error"].max()) for name in BALANCES}


def steady_values(chemistry: str, cases: list[list[float]]) -> list[dict[str, float]]:
    """Each case is a row of conditions."""
    plant = pccopt.Simulator(_scenario(chemistry=chemistry))
    found = [plant.quantities(plant.steady_state(row), row) for row in cases]
    return [{name: float(column[0]) for name, column in each.items()} for each in found]


def over_the_box(refinement: int, points: int, seed: int) -> dict[str, list[float]]:
    usual = pccopt.VesselParameters()
    scenario = _scenario(
        absorber_elements=refinement * usual.absorber_elements,
        stripper_elements=refinement * usual.stripper_elements,
    )
    plant = pccopt.Simulator(scenario)
    rows = qmc.scale(qmc.Sobol(6, seed=seed).random(points), *_box())
    found = plant.quantities([plant.steady_state(row) for row in rows], rows)
    capture = 100 * found["co2_stored_kg_per_s"] / found["co2_produced_kg_per_s"]
    return {
        "capture": capture.tolist(),
        "treated": (capture / rows[:, plant.input_names.index("treated_share")]).tolist(),
        "lean": found["lean_loading"].tolist(),
    }


def corners(loads: list[float]) -> dict[str, float]:
    """Steady states from the default initial guess, at every corner of the inputs' box."""
    plant, ranges = pccopt.Simulator(_scenario()), list(zip(*_box(), strict=True))
    rows = np.array(list(itertools.product(*ranges[:4], loads, ranges[-1])))
    states = np.array([plant.steady_state(row) for row in rows])
    return {"count": len(rows)} | _balances_and_minima(plant, states, rows)


def _jumping(samples: int, hold: int, seed: int) -> Any:
    levels = np.random.default_rng(seed).uniform(*_box(), size=(samples // hold, len(USUAL)))
    return levels.repeat(hold, axis=0)


def jumps(hours: int, seed: int) -> dict[str, float]:
    plant, rows = pccopt.Simulator(_scenario()), _jumping(12 * hours, 6, seed)
    states = plant.rollout(plant.steady_state(USUAL), rows)
    return {"count": len(rows)} | _balances_and_minima(plant, states, rows)


def port_stay(cold_hours: int) -> dict[str, Any]:
    """The engine, the pumps and the heat all stop at once, and all start again at once."""
    plant, off = pccopt.Simulator(_scenario()), (0, 0, 0, 0, 0, USUAL[-1])
    rows = np.array([USUAL] * 12 + [off] * 12 * cold_hours + [USUAL] * 12 * 6)
    states = plant.rollout(plant.steady_state(USUAL), rows)
    found = plant.quantities(states, rows)
    return {
        "count": len(rows),
        **_balances_and_minima(plant, states, rows),
        "hours": (np.arange(1, len(rows) + 1) * plant.sample_s / 3600).tolist(),
        "reboiler": found["reboiler_temperature_K"].tolist(),
        "stored": found["co2_stored_kg_per_s"].tolist(),
    }


def start_up(inputs: list[float], stopped_hours: int, thermal_model: str) -> dict[str, Any]:
    """As `port_stay`, with the restart resolved to a minute."""
    scenario, sailing = _scenario(thermal_model=thermal_model), [*inputs, *USUAL[4:]]
    hourly, plant = (pccopt.Simulator(scenario.replace(sample_s=s)) for s in (3600.0, 60.0))
    steady = plant.steady_state(sailing)
    cold = hourly.rollout(steady, [(0, 0, 0, 0, 0, USUAL[-1])] * stopped_hours)[-1]
    states = plant.rollout(cold, [sailing] * 60 * START_UP_HOURS)
    found = plant.quantities(states, sailing)
    rate = float(plant.quantities(steady, sailing)["co2_stored_kg_per_s"][0])
    minutes = int(np.flatnonzero(found["co2_stored_kg_per_s"] >= 0.9 * rate)[0]) + 1
    stored_t = (states[-1] - cold)[plant.index("tank.stored")]
    return {
        "minutes": list(range(1, len(states) + 1)),
        "reboiler": found["reboiler_temperature_K"].tolist(),
        "stored": found["co2_stored_kg_per_s"].tolist(),
        "first_K": float(cold[plant.index("reboiler.temperature")]),
        "minutes_to_90": minutes,
        "fuel_kg": 60 * float(found["extra_fuel_kg_per_s"][:minutes].sum()),
        "lost_t": 3.6 * START_UP_HOURS * rate - float(stored_t),
        "steady_kg_per_s": rate,
    }


def gas_cut(
    inputs: list[float], hours: int, thermal_model: str = "solvent"
) -> dict[str, list[float]]:
    """The treated gas falls by 30 % at time 0. Solvent flow and duty stay as they are."""
    plant = pccopt.Simulator(_scenario(thermal_model=thermal_model).replace(sample_s=15.0))
    before = np.array([*inputs, *USUAL[4:]])
    share = plant.input_names.index("treated_share")
    rows = np.tile(before, (240 * hours + 1, 1))
    rows[1:, share] *= 0.7
    start = plant.steady_state(before)
    states = np.vstack([start, plant.rollout(start, rows[1:])])
    found = plant.quantities(states, rows)
    produced, released = found["co2_produced_kg_per_s"], found["co2_released_kg_per_s"]
    return {
        "minutes": (np.arange(len(rows)) * plant.sample_s / 60).tolist(),
        "capture": (100 * (1 - released / produced) / rows[:, share]).tolist(),
        "top": states[:, plant.index("stripper.gas_temperature.1")].tolist(),
        "reboiler": found["reboiler_temperature_K"].tolist(),
    }


def _seconds(work: Any, *arguments: Any) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def timings(points: int, days: int) -> dict[str, list[float]]:
    """A voyage's day keeps its inputs, and its load moves; a rough day jumps across the box."""
    scenario = _scenario()
    plant, model = pccopt.Simulator(scenario), pccopt.PhysicalModel.exact(scenario)
    start = plant.steady_state(USUAL)
    for each in (plant, model):
        each.rollout(start, [USUAL])
    voyages = [
        scenario.rows(USUAL[:4], pccopt.voyage_loads(scenario, hours=24, seed=day))
        for day in range(days)
    ]
    rough = [_jumping(288, 12, day) for day in range(days)]
    rows = qmc.scale(qmc.Sobol(6, seed=0).random(points), *_box())
    return {
        "a steady state, from the initial guess": [_seconds(plant.steady_state, r) for r in rows],
        **{
            f"{label}, {name}": [_seconds(each.rollout, start, day) for day in group]
            for label, group in (("a day of a voyage", voyages), ("a rough day", rough))
            for name, each in (("by IDAS", plant), ("on the kernel", model))
        },
    }
