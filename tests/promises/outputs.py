"""The keys of what commands print and store, and of the dicts that the library returns."""

import contextlib
import csv
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import pccopt
from tests.promises import RELEASED, commands, instances, plants

_SMALL = "--scenario small.toml"
_COARSE = "--scenario coarse.toml"
_COMMANDS_SINCE_1 = {
    "run": f"run {_SMALL} --model exact --load log.csv --adapt --out out",
    "simulate": f"simulate {_SMALL} --hours 0.05 --out out",
    "steady": f"steady {_SMALL}",
    "log": "log log.csv",
    "report": "report run --out out.html",
    "scenario": "scenario",
    "data": f"data {_SMALL} --samples 10 --out out/data.csv",
    "train": f"train {_SMALL} --samples 400 --units 2,2 --epochs 1 --out out",
    "evaluate": "evaluate --scenario scenario.toml --model bundle --steps 2",
    "fit": "fit data.npz --scenario scenario.toml",
    "validate": "validate pressures.csv --out out",
    "bench": f"bench {_SMALL} --model exact --horizons 2 --instances 1 --solvers ipopt --out out",
}
_COMMANDS_SINCE_2 = {
    "route": "route",
    "scenario vessel": "scenario vessel",
    "steady vessel": f"steady {_COARSE}",
    "plan vessel": f"plan {_COARSE} --load short.toml --avoid 0.3 --out out",
    "run vessel": f"run {_COARSE} --load short.toml --against constant --out out",
    "run vessel without a plan": f"run {_COARSE} --hours 0.25 --no-plan --no-baseline --out out",
    "data vessel": f"data {_COARSE} --samples 10 --sensors --out out/data.csv",
    "train terms": (
        f"train {_SMALL} --samples 60 --unknown wetted_area_factor=load --units 1 --out out"
    ),
}
_COMMANDS_SINCE_3 = {
    "ship": "ship ship.toml",
    "design": "design --ship ship.toml --load speeds.toml --avoid 0.3 --out out",
    "bench suite": "bench --suite --examples van-der-pol --instances 1 --solvers sqp --out out",
}


def _of(name):
    return instances.instance(f"pccopt:{name}")


def _benchmark():
    recorded = [instances.instance("Instance")]
    return pccopt.benchmark(_of("Scenario"), recorded, {"ipopt": pccopt.Ipopt()})


def _environment_info():
    env = instances.instance("pccopt.envs:SystemEnv")
    env.reset(seed=0)
    return env.step(np.zeros(1))[-1]


def _mpc_defaults(scenario, kind="EconomicMPC"):
    controller = getattr(pccopt, kind)(scenario, pccopt.PhysicalModel.exact(scenario))
    return {"settings": {"moves": controller.moves, "hold": controller.hold}}


_RESULTS_SINCE_1 = {
    "defaults of EconomicMPC": lambda: _mpc_defaults(_of("Scenario")),
    "defaults of TrackingMPC": lambda: _mpc_defaults(_of("Scenario"), "TrackingMPC"),
    "Run.summary": lambda: _of("Run").summary(),
    "LoadLog.summary": lambda: instances.instance("LoadLog").summary(),
    "Validation.summary": lambda: instances.instance("Validation").summary(),
    "SteadyState.values": lambda: instances.instance("SteadyState").values,
    "quantities": lambda: _of("Simulator").quantities(
        instances.instance("SteadyState").state, instances.ROW
    ),
    "benchmark": _benchmark,
}
_RESULTS_SINCE_2 = {
    "defaults of EconomicMPC on vessel": lambda: _mpc_defaults(plants.coarse_vessel()),
    "defaults of Controller": lambda: {"settings": {"solver": repr(_of("Controller").solver)}},
    "History.summary": lambda: _of("History").summary(),
    "History.table": lambda: _of("History").table,
    "History.solves": lambda: _of("History").solves,
    "Records.table": lambda: _benchmark().table(),
    "SystemEnv.step": _environment_info,
    "VoyagePlan.summary of vessel": lambda: _of("VoyagePlan").summary(),
    "VoyagePlan.legs of vessel": lambda: _of("VoyagePlan").legs,
    "VoyagePlan.timeline of vessel": lambda: _of("VoyagePlan").timeline,
}
_RESULTS_SINCE_3 = {
    "run_suite": lambda: pccopt.examples.run_suite(["sqp"], ["van-der-pol"], instances=1),
}
_BY_RELEASE = (
    _COMMANDS_SINCE_1 | _RESULTS_SINCE_1,
    _COMMANDS_SINCE_2 | _RESULTS_SINCE_2,
    _COMMANDS_SINCE_3 | _RESULTS_SINCE_3,
)
_COMMANDS = _COMMANDS_SINCE_1 | _COMMANDS_SINCE_2 | _COMMANDS_SINCE_3
_RESULTS = _RESULTS_SINCE_1 | _RESULTS_SINCE_2 | _RESULTS_SINCE_3
# A signature shows None for these defaults, so they are compared by the value that a run used.
_USED_DEFAULTS = {
    f"settings.{name}"
    for name in ("adapt", "controller", "estimator", "hold", "moves", "price_final_state", "solver")
}


def offered_by(major):
    return [name for added in _BY_RELEASE[:major] for name in added]


def keys(value, path=""):
    """The kind of value at each path. `[]` stands for the entries of a list."""
    if isinstance(value, dict):
        found = {path: "object"}
        for key, each in value.items():
            found |= keys(each, f"{path}.{key}" if path else key)
        return found
    if isinstance(value, list | tuple | np.ndarray):
        found = {path: "list"}
        for each in value:
            found |= keys(each, f"{path}[]") if isinstance(each, dict) else {}
        return found
    if path in _USED_DEFAULTS:
        return {path: f"equal to {value}".partition("(")[0]}  # a solver goes by its class
    if value is None:
        return {path: "null"}
    if isinstance(value, bool | np.bool_):
        return {path: "boolean"}
    return {path: "text" if isinstance(value, str) else "number"}


def _file_keys(path):
    if path.suffix == ".json":
        return keys(json.loads(path.read_text(encoding="utf-8")))
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return dict.fromkeys(next(csv.reader(file)), "column")
    return {}


def describe(name):
    """The keys of a result, or of what a command prints and of each file that it writes."""
    if name in _RESULTS:
        return {"result": keys(_RESULTS[name]())}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(plants.INPUTS, ".", dirs_exist_ok=True)
        for stored in ("run", "bundle"):
            shutil.copytree(RELEASED / stored, stored)
        for stored in ("scenario.toml", "data.npz"):
            shutil.copy(RELEASED / stored, stored)
        found = {"--json": keys(commands.run(*_COMMANDS[name].split()))}
        for path in sorted(Path("out").rglob("[!.]*.*")):
            found[path.relative_to("out").as_posix()] = _file_keys(path)
    return found


def breaks(name, then, now):
    """A line for each file or key that is gone, or that holds another kind of value."""
    for source, kinds in then.items():
        if source not in now:
            yield f"{name}: {source} is gone"
            continue
        for key, kind in kinds.items():
            found = now[source].get(key)
            if found is None:
                yield f"{name}: {source} lacks {key}"
            elif found != kind and "null" not in (found, kind):
                yield f"{name}: {key or 'all'} of {source} is {found}, not {kind}"
