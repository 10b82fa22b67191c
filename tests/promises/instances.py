"""An instance of each class, obtained as a user would, wherever the class is defined.

Results whose classes are not exported can be reached in no other way. An exported class needs an
instance for the attributes that its constructor sets.
"""

import functools
import pkgutil

import numpy as np
import pyomo.environ as pyo

import pccopt
from tests.promises import RELEASED, plants

ROW = [0.03, 0.2, 0.03, 0.55]


@functools.cache
def instance(path):
    if path in RETURNED:
        return RETURNED[path]()
    module, _, name = path.partition(":")
    if name in _EXPORTED and module != "pccopt.blocks":
        return _EXPORTED[name]()
    if name in _NETWORK_BLOCKS:
        return _placed(lambda _: _NETWORK_BLOCKS[name]())
    if module == "pccopt.blocks":
        return _placed(pkgutil.resolve_name(path))
    return None


def _of(name):
    return instance(f"pccopt:{name}")


def _placed(block):
    host = pyo.ConcreteModel()
    host.time = pyo.Set(initialize=[0])
    host.block = block(host.time)
    return host.block


@functools.cache
def _state():
    return _of("PhysicalModel").steady_state(ROW)


def _mpc(kind):
    return kind(_of("Scenario"), _of("PhysicalModel"), moves=2, hold=1)


def _system_problem():
    return _of("Controller").problem(_of("System").start)


def _system_decision():
    return plants.tank_controller(_of("System")).step(_of("System").start)


def _fit():
    data = pccopt.Dataset.load(RELEASED / "data.npz")
    model = pccopt.PhysicalModel.exact(pccopt.Scenario.load(RELEASED / "scenario.toml"))
    return pccopt.fit_parameters(model, data, ["wetted_area_factor"])


def _changed(name):
    return pccopt.Scenario.load(name).replace(changes=[{"at_hours": 1}]).changes[0]


def _stream():
    from pccopt.plant import streams
    from pccopt.plant.embedded import Embedded

    unit = _placed(lambda time: Embedded(time, None))
    return streams.add_inlet(unit, "inlet", streams.LEAN)(unit, 0)


_EXPORTED = {
    "Scenario": plants.small_ship,
    "PhysicalModel": lambda: pccopt.PhysicalModel.exact(_of("Scenario")),
    "Simulator": lambda: pccopt.Simulator(_of("Scenario")),
    "HybridModel": lambda: pccopt.HybridModel.load(RELEASED / "bundle"),
    "EconomicMPC": lambda: _mpc(pccopt.EconomicMPC),
    "TrackingMPC": lambda: _mpc(pccopt.TrackingMPC),
    "OpenLoop": lambda: pccopt.OpenLoop(ROW[:3]),
    "KalmanFilter": lambda: pccopt.KalmanFilter(_of("PhysicalModel")),
    "Sensors": lambda: pccopt.Sensors(),
    "Problem": lambda: instance("Instance").cold,
    "Plan": lambda: instance("Decision").plan,
    "Run": lambda: pccopt.Run.load(RELEASED / "run"),
    "Dataset": lambda: pccopt.Dataset.load(RELEASED / "data.npz"),
    "System": plants.tank,
    "Controller": lambda: plants.tank_controller(_of("System")),
    "History": lambda: pccopt.control_loop(_of("Controller"), 3),
    "HybridSystem": lambda: pccopt.HybridSystem.load(RELEASED / "2.0" / "terms", plants.tank()),
    "Route": lambda: pccopt.Route.load(),
    "VoyagePlan": plants.short_plan,
    "SystemEnv": lambda: pccopt.envs.SystemEnv(_of("Controller"), 3),
    "PlantEnv": lambda: pccopt.envs.PlantEnv(_of("Scenario"), hours=0.2),
    "VectorEnv": lambda: instance("pccopt.envs:SystemEnv").vector(2),
    "PID": lambda: pccopt.PID(_of("System"), {"pump": "level"}, set_point=1, gain=1),
    "MovingHorizonEstimator": lambda: pccopt.MovingHorizonEstimator(_of("System"), {"level": 0.1}),
    "Ship": lambda: pccopt.Ship.load(plants.INPUTS / "ship.toml"),
    "Example": lambda: pccopt.examples.load("van-der-pol"),
}
_NETWORK_BLOCKS = {
    "Trajectory": lambda: pccopt.blocks.Trajectory(_of("PhysicalModel"), _state(), [ROW]),
    "Network": lambda: pccopt.blocks.Network(RELEASED / "2.0" / "terms" / "term-1.onnx", [0.0]),
    "Term": lambda: pccopt.blocks.Term(_of("HybridSystem"), "drain", {"level": 1.0}),
}
_SINCE_1 = {
    "Decision": lambda: _of("EconomicMPC").step(_state(), 0.55),
    "Instance": lambda: pccopt.record_instances(
        _of("Scenario"), _of("PhysicalModel"), moves=2, count=1
    )[0],
    "Score": lambda: _of("Problem").evaluate(_of("Problem").guess),
    "Prediction": lambda: _of("Problem").predict(_of("Problem").guess),
    "SteadyState": lambda: pccopt.steady_state(_of("Scenario"), ROW[3], ROW[:3]),
    "Fit": _fit,
    "LoadLog": lambda: pccopt.read_log(plants.INPUTS / "log.csv"),
    "Validation": lambda: pccopt.validate(plants.INPUTS / "pressures.csv"),
    "Change": lambda: _changed("paper"),
    "Plant.absorber": lambda: instance("pccopt.blocks:Plant").absorber,
    "PyomoSolver": lambda: pyo.SolverFactory("pccopt.ipopt"),
}
_SINCE_2 = {
    "Sensitivities": lambda: _of("System").sensitivities(_of("System").start, np.ones((2, 1))),
    "SteadyOptimum": lambda: _of("Controller").steady_optimum(),
    "Preparation": lambda: _of("Controller").prepare_step(_of("System").start),
    "ShootingNlp": lambda: _system_problem().nlp(),
    "StageForm": lambda: _system_problem().to_casadi(),
    "VesselScenario": lambda: pccopt.Scenario.load("vessel"),
    "VesselChange": lambda: _changed("vessel"),
    "Leg": lambda: _of("Route").legs[0],
    "Stream": _stream,
}
_SINCE_3 = {
    "PredictedTrajectory": lambda: _system_decision().prediction,
    "ConstraintMultipliers": lambda: _system_decision().multipliers,
    "StateSpace": lambda: _of("System").linearize([1.0], [1.0]),
}
_BY_RELEASE = (_SINCE_1, _SINCE_2, _SINCE_3)
RETURNED = _SINCE_1 | _SINCE_2 | _SINCE_3


def returned_by(major):
    return [name for added in _BY_RELEASE[:major] for name in added]
