"""Ordinary mistakes on the ship's side name their argument, and tables are matched by name."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt import blocks, envs

INPUTS = {"solvent_flow": 0.03, "fuel_flow": 0.2, "seawater_flow": 0.04}
ROW = [*INPUTS.values(), 0.55]
# What may be given by mistake for each kind of argument.
OBJECT = ("paper", Path("paper.toml"), 3, [1, 2], {"a": 1})
NUMBER = ("0.5", [0.5, 0.6], np.ones((2, 2)), math.nan, -1, {"a": 1})
COUNT = (*NUMBER, 2.5)
ARRAY = ("abc", Path("log.csv"), [[0.5, 0.5], [0.5]], np.ones((2, 7)), [], math.nan, {"a": 1})
PATH = (3, ["a"], {"a": 1})
WORD = (3, ["a"], np.ones(2))
FLAG = ("no", [True], np.ones(2))


@pytest.fixture(scope="module")
def calls(paper, exact, state, tmp_path_factory):
    """Each entry point, with arguments that are right, and the mistakes to try for each."""
    folder, vessel = tmp_path_factory.mktemp("mistakes"), pccopt.Scenario.load("vessel")
    route = pccopt.Route(legs=[{"hours": 1, "load": 0}])
    plan, constant = pccopt.plan_voyage(vessel, route), pccopt.OpenLoop(ROW[:3])

    def open_loop(inputs):
        """A schedule learns which inputs there are only from its loop."""
        return pccopt.closed_loop(paper, pccopt.OpenLoop(inputs), hours=0.02, start_inputs=ROW[:3])

    run = pccopt.closed_loop(paper, constant, hours=0.02, start_inputs=ROW[:3])
    data = pccopt.Dataset(exact.state_names, [state] * 12, [ROW] * 12, [0] * 12, 40.0)
    mpc, worn = pccopt.EconomicMPC(paper, exact, moves=2, hold=1), pccopt.HybridModel.load("worn")
    env, host = envs.SystemEnv(mpc, 2, 0.5, start=state), pyo.ConcreteModel()
    host.time = pyo.Set(initialize=[0])
    (log := folder / "log.csv").write_text("Time (min),Engine load %\n0,55\n10,60\n")
    term = next(each for each in worn.card.terms if each.arguments)
    scenario, model = {"scenario": (None, *OBJECT, exact)}, {"model": (*OBJECT, paper)}
    both, new = {"scenario": paper, "model": exact}, folder / "new"
    sailing = {"seed": COUNT, "forecast": OBJECT, "estimator": OBJECT, "out": PATH, "resume": FLAG}
    prices = dict.fromkeys(("co2_price_usd_per_t", "tank_t", "avoid"), NUMBER)
    saving = {"folder": (None, *PATH), "overwrite": FLAG}
    return [
        (pccopt.Scenario.load, {}, {"source": (None, *PATH, paper)}),
        (paper.replace, {}, {"plant": OBJECT, "sample_s": NUMBER[1:]}),
        (pccopt.Route, {}, {"legs": (None, "abc", 3, np.ones((2, 2)), {"hours": 1})}),
        (pccopt.Route.load, {}, {"path": PATH}),
        (route.on, {"scenario": vessel}, scenario | {"hours": NUMBER}),
        (route.varied, {}, {"error": NUMBER, "seed": COUNT}),
        (pccopt.plan_voyage, {"scenario": vessel, "route": route},
         scenario | model | prices | {"route": (*ARRAY, vessel), "unload_every_hours": NUMBER}),
        (plan.revised, {}, prices | {"fuel_price_usd_per_t": NUMBER}),
        (plan.net_cost_at_target, {}, {"summary": (None, *OBJECT, run)}),
        (plan.save, {"folder": new}, saving),
        (pccopt.sail, {"plan": plan},
         sailing | {"plan": (None, route), "by": WORD, "actual": ARRAY, "moves": COUNT}),
        (pccopt.closed_loop, {"scenario": paper, "controller": constant},
         scenario | sailing | {"controller": (None, *OBJECT, exact), "load": ARRAY,
                               "hours": NUMBER, "start_inputs": ARRAY}),
        (pccopt.EconomicMPC, both,
         scenario | model | {"moves": COUNT, "hold": COUNT, "limits": (3, math.nan),
                             "time_budget_s": NUMBER}),
        (pccopt.TrackingMPC, both, scenario | model | {"follow_load": FLAG}),
        (mpc.problem, {"state": state, "loads": 0.5}, {"loads": (None, *ARRAY), "sample": COUNT}),
        (open_loop, {}, {"inputs": (None, *ARRAY)}),
        (pccopt.best_constant_inputs, {"scenario": paper, "loads": 0.5},
         scenario | {"loads": (None, *ARRAY)}),
        (pccopt.steady_state, {"scenario": paper, "load": 0.5},
         scenario | model | {"load": (None, [0.5, 0.6], *ARRAY), "inputs": ARRAY}),
        (pccopt.Simulator, {"scenario": paper}, scenario | {"tolerance": NUMBER}),
        (pccopt.PhysicalModel, {"parameters": paper.plant},
         {"parameters": (None, paper), "sample_s": NUMBER, "elements": COUNT}),
        (pccopt.PhysicalModel.exact, {}, scenario),
        (exact.quantities, {"states": [state] * 2}, {"conditions": (*ARRAY, [ROW] * 3)}),
        (exact.algebraic_states, {"conditions": ROW}, {"states": (None, *ARRAY[:-1])}),
        (pccopt.Forecast, {}, {"error": NUMBER, "hours": NUMBER, "knows_end": FLAG}),
        (pccopt.Sensors, {}, {"states": ("abc", 3, [1]), "dropout": NUMBER}),
        (run.save, {"folder": new}, saving),
        (run.plot, {}, {"path": (*PATH, "figure.txt")}),
        (pccopt.Run.load, {}, {"folder": (None, *PATH)}),
        (pccopt.write_report, {"runs": {"a": run}, "path": new},
         {"runs": (None, run, [run], {"a": "folder"}), "path": PATH, "plan": OBJECT}),
        (pccopt.read_log, {"path": log},
         {"path": (None, *PATH), "rated_kw": NUMBER, "load_unit": WORD, "column": (2.5, [[1]]),
          "where": ("abc", [1]), "time_zone": WORD, "sfoc": ARRAY[:5], "step": ([1], {"a": 1})}),
        (pccopt.validate, {"path": log}, {"path": (None, *PATH), "chemistry": WORD}),
        (pccopt.Dataset, vars(data), {"states": ARRAY, "episodes": ARRAY, "sample_s": NUMBER}),
        (pccopt.Dataset.load, {}, {"path": (None, *PATH)}),
        (data.split, {}, {"seed": COUNT}),
        (data.errors, {"model": exact, "predicted": data.states}, model | {"predicted": ARRAY}),
        (pccopt.generate_data, {"scenario": paper, "samples": 5},
         scenario | {"samples": COUNT, "excitation": WORD, "loads": WORD, "seed": COUNT}),
        (pccopt.evaluate, both, scenario | model | {"steps": COUNT, "seed": COUNT}),
        (pccopt.train, {"scenario": paper, "data": data}, scenario | {"recipe": OBJECT}),
        (pccopt.learn_terms, {"physics": paper, "data": data}, {"physics": OBJECT, "out": PATH}),
        (pccopt.HybridModel.load, {}, {"source": (None, *PATH, paper)}),
        (worn.save, {"folder": new}, saving),
        (worn.term, {}, {"name": WORD}),
        (blocks.Term, {"model": worn, "name": term.name},
         {"arguments": (3, "ab", *({a.name: x for a in term.arguments} for x in ("1", [1, 2])))}),
        (pccopt.record_instances, both | {"moves": 2}, scenario | model | {"count": COUNT}),
        (pccopt.benchmark, {"scenario": paper, "solvers": {}}, {"instances": (None, *OBJECT)}),
        (blocks.Plant, {"time": host.time}, {"time": OBJECT, "parameters": (*OBJECT, paper)}),
        (blocks.Quench, {"time": host.time}, {"gas_components": (None, 3, "CO2", [["CO2"]])}),
        (blocks.Trajectory, {"model": exact, "start": state, "conditions": ROW},
         model | {"conditions": ARRAY}),
        (blocks.Network, {"source": log, "inputs": [0]},
         {"source": (None, *PATH), "relu_rounding": NUMBER}),
        (envs.PlantEnv, {}, {"scenario": (None, *PATH), "hours": NUMBER, "load": ARRAY}),
        (envs.VectorEnv, {"env": env, "count": 2}, {"env": OBJECT, "count": COUNT}),
        (env.reset, {}, {"seed": COUNT}),
    ]  # fmt: skip


def test_each_mistake_raises_an_input_error_that_names_the_argument(calls):
    faults = []
    for call, right, mistakes in calls:
        for name, wrong in [(key, each) for key in mistakes for each in mistakes[key]]:
            try:
                call(**right | {name: wrong})
                outcome = "no error"
            except pccopt.InputError as error:
                outcome = None if name in str(error) else str(error)
            except Exception as error:
                outcome = repr(error)
            if outcome is not None:
                faults.append(f"{call.__qualname__}({name}={wrong!r:.30}): {outcome}")
    assert not faults, "\n".join(faults)


def structured(columns):
    return pd.DataFrame(columns).to_records(index=False)


@pytest.mark.parametrize("table", [dict, pd.DataFrame, structured])
@pytest.mark.parametrize("by_key", [False, True])
def test_conditions_and_inputs_are_matched_by_name(exact, state, table, by_key):
    names = exact.condition_keys if by_key else (*INPUTS, "load")
    rows = np.array([ROW, [0.035, 0.25, 0.02, 0.6]])
    columns = dict(reversed([*zip(names, rows.T, strict=True)]))
    assert np.array_equal(exact.rollout(state, table(columns)), exact.rollout(state, rows))
    states = dict(reversed([*zip(exact.state_names, np.transpose([state] * 2), strict=True)]))
    data = pccopt.Dataset(pd.Index(exact.state_names), table(states), table(columns), [0, 0], 40.0)
    assert np.array_equal(data.conditions, rows) and np.array_equal(data.states[1], state)
    del columns["load"]
    paper, inputs = pccopt.Scenario.load("paper"), table(columns)
    run = pccopt.closed_loop(paper, pccopt.OpenLoop(inputs), load=[0.5] * 11, start_inputs=ROW[:3])
    assert np.array_equal([run[key][[0, -1]] for key in exact.condition_keys[:3]], rows[:, :3].T)


def test_a_series_is_matched_by_name_unless_it_holds_loads_over_time(paper, exact, state):
    reversed_inputs = pd.Series(INPUTS)[::-1]
    assert pccopt.steady_state(paper, 0.5, reversed_inputs).inputs.tolist() == ROW[:3]
    for loads in (pd.Series([0.5, 0.6], ["09:00", "09:01"]), pd.DataFrame({"load": [0.5, 0.6]})):
        assert pccopt.voyage_loads(paper, loads).tolist() == [0.5, 0.6]
    with pytest.raises(pccopt.InputError, match="has no 'speed'"):
        pccopt.voyage_loads(paper, pd.DataFrame({"speed": [0.5, 0.6]}))

    env = envs.SystemEnv(pccopt.EconomicMPC(paper, exact, moves=2, hold=1), 2, 0.5, start=state)
    rewards = []
    for action in ([-1, 0, 1], pd.Series([1, 0, -1], env.action_names[::-1])):
        env.reset(seed=0)
        rewards.append(env.step(action)[1])
    assert rewards[0] == rewards[1]


def test_a_vessels_forecast_and_a_routes_legs_are_matched_by_name():
    vessel = pccopt.Scenario.load("vessel")
    mpc = pccopt.EconomicMPC(vessel, pccopt.PhysicalModel.exact(vessel))
    forecast = pd.DataFrame({"sea_temperature_K": [290, 291], "load": [0.5, 0.6]})
    assert mpc.checked_forecast(forecast).tolist() == [[0.5, 290], [0.6, 291]]
    legs = [{"load": 0.5, "hours": 2, "priced_share": 0.5}, {"load": 0, "hours": 3}]
    assert pccopt.Route(legs=pd.DataFrame(legs)) == pccopt.Route(legs=legs)


def test_a_logs_options_may_come_from_numpy_and_pandas(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time (h),Engine load %,Fuel (kg/h)\n0,55,90\n1,7,100\n2,60,110\n3,60,110\n")
    for column in (np.int64(2), pd.Index(["Engine load %"]), np.array([2])):
        with warnings.catch_warnings(action="ignore", category=pccopt.DataWarning):
            log = pccopt.read_log(path, column=column, missing=np.array([7, 8]), gaps="hold")
        assert log.resample(3600)[:3] == pytest.approx([0.55, 0.55, 0.6])
    curve = pd.DataFrame({"sfoc": [200, 200], "load": [0.2, 0.9]})
    log = pccopt.read_log(path, column="Fuel (kg/h)", rated_kw=1000, sfoc=curve)
    assert log.resample(3600)[:3] == pytest.approx([0.45, 0.5, 0.55])
