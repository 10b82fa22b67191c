"""A rule's voyage on the kernel, which is many times faster than the simulator."""

from pccopt.arrays import Array
from pccopt.ship.accounts import account
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.sensors import TANK
from pccopt.ship.store import joined


def simulate_fast(plan: VoyagePlan, supervisor: Supervisor) -> dict[str, Array]:
    """The trajectory. Changes in the plant and the tank wait for the next decision."""
    scenario, model = plan.scenario, supervisor.model
    plants = {p.plant: model.with_parameters(**dict(p.plant)) for p in scenario.periods}
    rows = scenario.rows(plan._start_inputs, plan.loads[:1])
    state, parts = model.steady_state(rows[0]), []
    supervisor.start(
        plan._start_inputs, account(model, scenario.periods_at(0, 1), state[None], rows)
    )
    for first in range(0, len(plan.loads), scenario.samples_per_solve):
        loads = plan.loads[first : first + scenario.samples_per_solve]
        periods = scenario.periods_at(first, len(loads))
        plant = plants[periods[0].plant]
        state[model.index(TANK)] = supervisor.memory["tank_t"]
        inputs, _ = supervisor.decide(state, scenario.disturbances(loads, first), first)
        rows = scenario.rows(inputs, loads, first)
        states = plant.rollout(state, rows)
        parts.append(account(plant, periods, states, rows))
        supervisor.observe(parts[-1], first)
        state = states[-1]
    return joined(parts)
