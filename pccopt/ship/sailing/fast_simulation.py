"""A rule's voyage on the compiled integrator, which is many times faster than IDAS."""

from pccopt.arrays import Array
from pccopt.ship.loads import Forecast
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.sailing.voyage_loop import VoyageLoop, VoyagePlant


def simulate_fast(plan: VoyagePlan, supervisor: Supervisor) -> dict[str, Array]:
    """The trajectory, with the supervisor's own model as the plant."""
    scenario, model, inputs = plan.scenario, supervisor.model, plan._start_inputs
    state = model.steady_state(scenario.rows(inputs, plan.loads[:1])[0])
    model = model if plan._is_steady else model._with_loose_newton()
    plant = VoyagePlant(scenario, model, state, inputs)
    run = VoyageLoop(scenario, supervisor, plant, plan.loads, Forecast()).run({"settings": {}})
    return dict(run.trajectory)
