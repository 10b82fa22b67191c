"""Sail a plan: simulate the voyage in closed loop, under MPC or a baseline."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from pccopt.arguments import as_integer, require_type
from pccopt.arrays import Array
from pccopt.control.problem import Solver
from pccopt.errors import InputError, suggest
from pccopt.estimation.estimator import Estimator
from pccopt.files import PathLike, check_flag
from pccopt.ship.choices import BASELINES
from pccopt.ship.loads import Forecast, Noted
from pccopt.ship.planning.load_scenarios import checked_scenarios
from pccopt.ship.planning.passage import Itinerary
from pccopt.ship.planning.plan import VoyagePlan
from pccopt.ship.sailing.closed_loop import check_information, closed_loop
from pccopt.ship.sailing.replanner import Replanner
from pccopt.ship.sailing.rules import rules_called
from pccopt.ship.sailing.run import Run
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.sailing.tuning import tuned_on_forecast, tuned_supervisor
from pccopt.ship.sailing.voyage_simulator import VoyageSimulator
from pccopt.simulation.store import RUN, RunFolder, checked_out
from pccopt.threads import serial_blas

# The setting of a run whose plan charges them.
_TRANSIENTS = "plans_transients"


def _began_without_transients(folder: Path) -> bool:
    """Whether the run to resume is one of release 2, which must go on as it began."""
    begun = next(filter(RUN.can_resume, (RUN.unfinished(folder), folder)), None)
    return begun is not None and _TRANSIENTS not in RunFolder(begun).read_record().get(
        "settings", ()
    )


def check_way(by: str, ways: tuple[str, ...]) -> None:
    if by not in ways:
        raise InputError(f"no controller is called {by!r}; {suggest(by, ways)}")


def sail(
    plan: VoyagePlan,
    by: str = "empc",
    *,
    actual: Itinerary = None,
    forecast: Forecast | None = None,
    load_scenarios: Sequence[Itinerary] | Array | None = None,
    probabilities: ArrayLike | None = None,
    hindsight: bool = True,
    estimator: Estimator | None = None,
    solver: Solver | None = None,
    moves: int | None = None,
    hold: int | None = None,
    time_budget_s: float | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Simulate a planned voyage in closed loop on the dynamic plant.

    The plant starts at the steady state of the voyage plan's first inputs. docs/how-to/voyages.md
    describes the controllers.

    Args:
        plan: The voyage plan, from `plan_voyage`. Its route is the forecast. A repeated route is
            simulated once; the tank starts at its planned level and must not end above that level.
        by: The controller. `"empc"` is economic MPC that plans the rest of the voyage again before
            each solve. `"constant"`, `"ratio"`, `"waste-heat"` and `"pi"` are rule-based baselines,
            and `"best-rule"` is the best of the first three. `"tracking"` is set-point tracking
            MPC, and `"foresight"` is EMPC with a perfect forecast of the whole voyage.
        actual: The route, log or loads that the ship really follows, if they differ from the
            plan's.
        forecast: What the MPC knows of the actual loads over its prediction horizon. By default, it
            knows them exactly.
        load_scenarios: Up to 50 possible voyages, each given like `actual`, or the result of
            `plan.load_scenarios(error)`. `"empc"` and `"tracking"` then minimise the expected cost,
            subject to the target and the tank's capacity in every one of them.
        probabilities: The probability of each load scenario. By default they are equal.
        hindsight: Whether a rule-based controller is tuned on the actual voyage. If False, it is
            tuned on the forecast.
        estimator: A state estimator. The MPC then sees an estimate from noisy measurements.
        solver: The MPC's solver. By default, SQP with a BFGS Hessian.
        moves: The number of control intervals in the prediction horizon, as for `EconomicMPC`.
        hold: The number of samples per control interval, as for `EconomicMPC`.
        time_budget_s: A time limit for each solve, in s.
        seed: The seed of the forecast errors and the measurement noise.
        out: A folder to which the results are written during the run.
        resume: Whether to continue the interrupted run in `out`.
        overwrite: Whether to replace the run in `out`, once this run is complete.
        progress: Whether to show a progress bar.

    Returns:
        The run, with its trajectory and a record of each solve.

    Raises:
        InputError: An argument has the wrong type or range, the flowsheet lacks what a rule-based
            controller needs, or `out` already holds other results.
        SolveError: The plant could not be simulated.
        OSError: Writing failed. Any earlier run is unchanged.
    """
    require_type(plan, VoyagePlan, "plan", "the plan that plan_voyage gives")
    require_type(by, str, "by", "the name of a controller")
    check_information(plan.scenario, forecast, estimator)
    seed = as_integer(seed, "seed", at_least=0)
    check_way(by, ("empc", *BASELINES))
    check_flag(hindsight, "hindsight")
    folder = checked_out(out, resume, overwrite)
    if by == "foresight" and not hindsight:
        raise InputError("foresight knows the whole voyage, so it cannot have hindsight=False")
    if load_scenarios is not None and by not in ("empc", "tracking"):
        raise InputError(f"only empc and tracking plan against load_scenarios, and {by} does not")
    if resume and folder and _began_without_transients(folder):
        plan = dataclasses.replace(plan, _is_steady=True)
    avoid, plan = plan.avoid, plan._single_pass
    scenarios = checked_scenarios(plan._passage, load_scenarios, probabilities)
    met = plan if actual is None else plan._as_met(actual)
    options: dict[str, Any] = {"solver": solver, "moves": moves, "hold": hold}
    options["time_budget_s"] = time_budget_s
    supervisor: Supervisor
    if rules := rules_called(by, plan._pareto_table.model):
        with serial_blas():
            if hindsight:
                supervisor = tuned_supervisor(met._on_true_plant(), rules)
            else:
                supervisor = tuned_on_forecast(plan, rules)
    else:
        known = met._on_true_plant() if by == "foresight" else plan
        supervisor = Replanner(known, tracks=by == "tracking", load_scenarios=scenarios, **options)
    digest = hashlib.sha256(plan.loads.tobytes() + plan._passage.seas_K.tobytes()).hexdigest()
    supervisor.about = {"avoid": avoid, "route": plan._passage.name, "plan": digest[:16]}
    if not plan._is_steady:
        supervisor.about[_TRANSIENTS], supervisor.simulator = True, VoyageSimulator
    if rules and not hindsight:
        supervisor.about["tuned_on"] = "forecast"
    if by == "foresight":
        supervisor.about["controller"] = by
    if by not in ("empc", "tracking"):
        forecast, estimator = None, None
    load = Noted(met.loads, met._passage.notes)
    return closed_loop(
        met.scenario, supervisor, load=load, seed=seed, forecast=forecast, estimator=estimator,
        start_inputs=met._start_inputs, out=out, resume=resume, overwrite=overwrite,
        progress=progress,
    )  # fmt: skip
