"""A rule's voyage on the kernel, which is many times faster than the simulator."""

import numpy as np

from pccopt.numerics.arrays import Array
from pccopt.voyage.accounts import account
from pccopt.voyage.pilot import Pilot
from pccopt.voyage.planning.plan import VoyagePlan
from pccopt.voyage.sensors import TANK


def rehearse(plan: VoyagePlan, pilot: Pilot) -> dict[str, Array]:
    """The trajectory. Changes in the plant and the tank wait for the next decision."""
    scenario, weathers = plan.scenario, np.column_stack([plan.loads, plan._passage.seas_K])
    plants = {p.plant: pilot.model.with_parameters(**dict(p.plant)) for p in scenario.periods}
    model, rows = pilot.model, np.append(plan._start_inputs, weathers[0])[None]
    state, parts = model.steady_state(rows[0]), []
    pilot.start(plan._start_inputs, account(model, scenario.periods_at(0, 1), state[None], rows))
    for first in range(0, len(weathers), scenario.samples_per_solve):
        met = weathers[first : first + scenario.samples_per_solve]
        periods = scenario.periods_at(first, len(met))
        model, state[model.index(TANK)] = plants[periods[0].plant], pilot.memory["tank_t"]
        rows = np.hstack([np.tile(pilot.decide(state, met, first)[0], (len(met), 1)), met])
        states = model.rollout(state, rows)
        parts.append(account(model, periods, states, rows))
        pilot.observe(parts[-1], first)
        state = states[-1]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
