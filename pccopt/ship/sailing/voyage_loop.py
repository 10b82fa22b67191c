"""The closed loop of a voyage: a scenario's changes, its forecast of the load, and its accounts."""

import contextlib
import itertools
import json
import re
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.control.controller import Controller
from pccopt.control.costs import MAX_TOLERANCE
from pccopt.control.policy import model_of
from pccopt.control.solvers.ipopt import Ipopt
from pccopt.errors import SolveError
from pccopt.plant.ledger import RELEASED
from pccopt.ship.accounts import MISSED, account
from pccopt.ship.control.controllers import EconomicMPC
from pccopt.ship.loads import Forecast
from pccopt.ship.sailing.run import LOAD_NOTES, Run
from pccopt.ship.sailing.supervisor import Supervisor
from pccopt.ship.sailing.tank_meter import metered_by_tank
from pccopt.ship.scenario import Scenario, scenario_from
from pccopt.ship.sensors import TANK
from pccopt.simulation.loop import ClosedLoop, Interval
from pccopt.simulation.process import SimulatedPlant
from pccopt.simulation.store import Columns, joined
from pccopt.simulation.violations import REPORTED_TOLERANCES

_PRICED = "price_final_state"
_TERMS = "cost_and_limits"
# Release 2's own class for the solver that follows a plan, and the same solver today.
_RENAMED_SOLVERS = {
    "TrustRegion(tolerance=0.002, most_steps=30)": (
        "Sqp(tolerance=1e-07, max_iterations=30, hessian='bfgs', cost_tolerance=0.002, "
        "fallback=False)"
    )
}
# An optimiser found these settings of a planned run, so they repeat only within its tolerance.
_OPTIMISED_SETTINGS, _OPTIMISED_TOLERANCE = ("start_inputs", "rule"), 1e-3
_NUMBER = re.compile(r"(?<!\w)-?\d+\.?\d*(?:e[-+]?\d+)?")


def with_tank(model: Any, state: Array, level_t: float) -> Array:
    """The state, with this much CO2 in the tank."""
    return np.where(np.arange(len(state)) == model.index(TANK), level_t, state)


class VoyagePlant(SimulatedPlant):
    """A capture plant under its scenario's changes. `accounts` are those of the last interval."""

    accounts: Columns

    def __init__(self, scenario: Scenario, model: Any, state: Array, inputs: Array) -> None:
        self._scenario, self._unloadings, self.inputs = scenario, set(scenario.unloadings), inputs
        self._changed = {id(p): model.with_parameters(**dict(p.plant)) for p in scenario.periods}
        super().__init__(model, state)
        self.state = self.unloaded(state, 0)

    def unloaded(self, state: Array, sample: int) -> Array:
        """The state that this sample starts from."""
        return with_tank(self.model, state, 0.0) if sample in self._unloadings else state

    def advance(self, conditions: Array, sample: int) -> Array:
        paths, accounts = [], []
        for key, group in itertools.groupby(self._scenario.periods_at(sample, len(conditions)), id):
            periods, model = list(group), self._changed[key]
            rows, conditions = np.split(conditions, [len(periods)])
            paths.append(model.rollout(self.state, rows))
            accounts.append(account(model, periods, paths[-1], rows, self.inputs))
            if self._scenario.ship is not None:  # released scenarios keep their results
                start_t, sample_s = self.state[self.model.index(TANK)], self._scenario.sample_s
                accounts[-1] = metered_by_tank(accounts[-1], periods[0], start_t, sample_s)
            sample += len(periods)
            self.state = self.unloaded(paths[-1][-1], sample)
            self.inputs = rows[-1, : len(self.inputs)]
        self.accounts = joined(accounts)
        return np.concatenate(paths)


class VoyageLoop(ClosedLoop):
    """It starts from the plant's state and inputs, and resets the policy and the estimator."""

    result_type = Run
    description = "voyage"
    plant: VoyagePlant

    def __init__(
        self,
        scenario: Scenario,
        policy: Any,
        plant: VoyagePlant,
        loads: Array,
        forecast: Forecast,
        estimator: Any = None,
        seed: int = 0,
    ) -> None:
        rows, hold = scenario.disturbances(loads), scenario.samples_per_solve
        super().__init__(policy, plant, estimator, plant.model.input_names, rows, len(loads), hold)
        self.scenario, self._loads, self._forecast, self._seed = scenario, loads, forecast, seed
        self.inputs, row = plant.inputs, np.append(plant.inputs, rows[0])
        if isinstance(policy, Supervisor):
            first = account(plant.model, scenario.periods_at(0, 1), plant.state[None], row[None])
            policy.start(plant.inputs, first)
        elif hasattr(policy, "reset"):
            policy.reset(plant.inputs)
        if hasattr(estimator, "reset_steady"):
            estimator.reset_steady(row)
            # Its model may not know what an earlier pass of the route left in the tank.
            if start_t := getattr(scenario.plant, "tank_start_t", 0.0):
                estimator.reset(with_tank(plant.model, estimator.state, start_t))
        elif estimator is not None:
            estimator.reset(plant.state.copy())
        self._unload_estimate(0)

    def _unload_estimate(self, sample: int) -> None:
        if "state" in getattr(self.estimator, "memory", ()):
            self.estimator.memory["state"] = self.plant.unloaded(self.estimator.state, sample)

    def estimate(self, conditions: Array, readings: Array, sample: int) -> None:
        super().estimate(conditions, readings, sample)
        self._unload_estimate(sample + 1)

    def restore(self, arrays: dict[str, Any]) -> None:
        super().restore(arrays)
        self.plant.inputs = arrays["inputs"]

    def time_text(self) -> str:
        return f"{self.sample * self.scenario.sample_s / 3600:.2f} h"

    def generator(self) -> np.random.Generator:
        """Seeded by the time, so that a resumed run draws the same numbers."""
        return np.random.default_rng([self._seed, 1, self.sample])

    def known_state(self) -> Array:
        return self.plant.state if self.estimator is None else np.array(self.estimator.state)

    def forecast(self, random: np.random.Generator) -> tuple[Array, bool]:
        horizon = getattr(self.policy, "horizon_samples", 1)
        coming = self._loads[self.sample : self.sample + horizon]
        loads = self._forecast.issue(coming, self.scenario.sample_s, random)
        last = self._forecast.knows_end and self.sample + len(loads) == self.samples
        if isinstance(self.policy, EconomicMPC):
            return loads, last
        return self.scenario.disturbances(loads, self.sample), last

    def _own_limits(self, interval: Interval) -> Columns:
        """How far the plant is beyond each limit that the user gave the controller."""
        policy = self.policy
        if not isinstance(policy, Controller) or not np.isnan(policy.terms.limit_scales).any():
            return {}
        plant, conditions = self.plant.model, interval.conditions
        ends = self._forecast.knows_end and interval.sample + len(conditions) == self.samples
        values, costs = policy.review(plant, interval.path, conditions, interval.sample, ends=ends)
        excess = costs.excess(values)
        excess[excess <= REPORTED_TOLERANCES * MAX_TOLERANCE * costs.limit_scales] = 0
        pairs = zip(policy.terms.inequalities, excess.T, strict=True)
        return {MISSED + each.label: column for each, column in pairs if np.isnan(each.scale)}

    def _prediction_error(self, interval: Interval) -> float:
        """Of the CO2 that is released at the interval's end, in kg/s. NaN without a prediction."""
        model, known, rows = model_of(self.policy), interval.known, interval.conditions
        if interval.solve["status"] != "fixed" and hasattr(model, "quantities"):
            with contextlib.suppress(SolveError):
                expected = model.quantities(
                    model.for_state(known).rollout(known, rows)[-1], rows[-1]
                )
                return float(expected[RELEASED][0] - self.plant.accounts[RELEASED][-1])
        return np.nan

    def tabulate(self, interval: Interval) -> dict[str, Columns]:
        sample_s, accounts = (
            self.scenario.sample_s,
            self.plant.accounts | self._own_limits(interval),
        )
        if isinstance(self.policy, Supervisor):
            self.policy.observe(accounts, interval.sample)
        start_s = interval.sample * sample_s
        solve = {"time_s": start_s, **interval.solve}
        solve["co2_prediction_error_kg_per_s"] = self._prediction_error(interval)
        state = {
            "time_s": start_s,
            **dict(zip(self.plant.state_names, interval.start, strict=True)),
        }
        ends_s = start_s + sample_s * np.arange(1, len(interval.path) + 1)
        return {
            "trajectory": {"time_s": ends_s, **accounts},
            "solves": {name: [value] for name, value in solve.items()},
            "states": {name: [value] for name, value in state.items()},
        }

    def result(self, record: dict[str, Any], tables: dict[str, Columns]) -> Run:
        return Run(self.scenario, record["settings"], **tables)

    def accept_earlier(self, stored: dict[str, Any], record: dict[str, Any]) -> None:
        policy, then, now = self.policy, stored["settings"], record["settings"]
        stored["scenario"] = json.loads(scenario_from(stored["scenario"]).model_dump_json())
        then[LOAD_NOTES] = now.get(LOAD_NOTES)
        if then.get("solver") in _RENAMED_SOLVERS and then["solver"] != now.get("solver"):
            then["solver"] = _RENAMED_SOLVERS[then["solver"]]
        for key in _OPTIMISED_SETTINGS if isinstance(policy, Supervisor) else ():
            if _agree(str(then.get(key)), str(now.get(key))):
                then[key] = now.get(key)
        if isinstance(policy, EconomicMPC):
            if _TERMS in then and then[_TERMS] == policy.terms.fingerprint(serialised=True):
                then[_TERMS] = now.get(_TERMS)
            # Release 1 had no price on the final state, and solved by IPOPT.
            if _PRICED not in then:
                policy.price_final_state = False
                del now[_PRICED]
            if policy.has_default_solver and then.get("solver") == repr(Ipopt()):
                policy.solver, now["solver"] = Ipopt(), then["solver"]


def _agree(one: str, other: str) -> bool:
    """Whether two texts have the same words, and numbers within the optimiser's tolerance."""
    if _NUMBER.sub("#", one) != _NUMBER.sub("#", other):
        return False
    first, second = (np.array(_NUMBER.findall(text), dtype=float) for text in (one, other))
    return bool(np.allclose(first, second, rtol=_OPTIMISED_TOLERANCE, atol=1e-6))
