"""Hybrid modelling and economic predictive control of carbon capture on board ships.

The names here, in `pccopt.blocks` and in `pccopt.envs` are public; every other module may change.
Importing pccopt registers the Pyomo solver `pccopt.ipopt`. Each name is imported on first use.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

import pccopt.pyomo_solver.solver  # noqa: F401
from pccopt.errors import DataWarning, InputError, PccoptError, RangeWarning, SolveError
from pccopt.pyomo_solver import registration as _registration

if TYPE_CHECKING:
    from pccopt import blocks
    from pccopt.control.controller import Controller
    from pccopt.control.instance import Plan
    from pccopt.control.limits import Limit
    from pccopt.control.open_loop import OpenLoop
    from pccopt.control.pid import PID
    from pccopt.control.policy import Policy
    from pccopt.control.problem import Problem, Solver
    from pccopt.control.real_time import RealTimeIteration
    from pccopt.control.solvers.cross_entropy import CrossEntropy, PaperCrossEntropy
    from pccopt.control.solvers.gradient import Ipopt, Sqp
    from pccopt.estimation.estimator import Estimator
    from pccopt.estimation.fitting import fit_parameters
    from pccopt.estimation.kalman import KalmanFilter
    from pccopt.estimation.learning import fit_start
    from pccopt.hybrid.learning import fit_network
    from pccopt.hybrid.model import HybridSystem
    from pccopt.plant.parameters import PlantParameters
    from pccopt.plant.validation.comparison import validate
    from pccopt.plant.vessel.parameters import VesselParameters
    from pccopt.ship.control.benchmark import benchmark, record_instances
    from pccopt.ship.control.constant_inputs import best_constant_inputs
    from pccopt.ship.control.controllers import EconomicMPC, TrackingMPC
    from pccopt.ship.control.steady import steady_state
    from pccopt.ship.flowsheets.base import Flowsheet
    from pccopt.ship.hybrid_model import HybridModel
    from pccopt.ship.loads import Forecast, voyage_loads
    from pccopt.ship.logs.reader import read_log
    from pccopt.ship.modelling.dataset import Dataset
    from pccopt.ship.modelling.evaluation import evaluate
    from pccopt.ship.modelling.excitation import generate_data
    from pccopt.ship.modelling.learning import learn_terms
    from pccopt.ship.modelling.recipe import Recipe
    from pccopt.ship.modelling.training import train
    from pccopt.ship.models import PhysicalModel, Simulator
    from pccopt.ship.planning.plan import VoyagePlan, plan_voyage
    from pccopt.ship.reports.runs import write_report
    from pccopt.ship.routes.route import Route
    from pccopt.ship.sailing.closed_loop import closed_loop
    from pccopt.ship.sailing.run import Run
    from pccopt.ship.sailing.sail import sail
    from pccopt.ship.scenario import Scenario
    from pccopt.ship.sensors import Sensors
    from pccopt.simulation.benchmark import Records
    from pccopt.simulation.control_loop import control_loop
    from pccopt.simulation.history import History
    from pccopt.simulation.process import Process
    from pccopt.system.system import System
    from pccopt.tables.file import TableFile

__version__ = "2.0.0"

_registration.register_with_new_interface()

_NAMES_IN = {
    "simulation.benchmark": "Records",
    "control.controller": "Controller",
    "simulation.history": "History",
    "control.instance": "Plan",
    "control.limits": "Limit",
    "simulation.control_loop": "control_loop",
    "simulation.process": "Process",
    "control.pid": "PID",
    "control.policy": "Policy",
    "estimation.estimator": "Estimator",
    "control.problem": "Problem Solver",
    "control.real_time": "RealTimeIteration",
    "control.solvers.cross_entropy": "CrossEntropy PaperCrossEntropy",
    "control.solvers.gradient": "Ipopt Sqp",
    "estimation.fitting": "fit_parameters",
    "estimation.kalman": "KalmanFilter",
    "estimation.learning": "fit_start",
    "hybrid.learning": "fit_network",
    "hybrid.model": "HybridSystem",
    "ship.logs.reader": "read_log",
    "ship.reports.runs": "write_report",
    "plant.parameters": "PlantParameters",
    "plant.vessel.parameters": "VesselParameters",
    "system.system": "System",
    "tables.file": "TableFile",
    "plant.validation.comparison": "validate",
    "ship.control.benchmark": "benchmark record_instances",
    "ship.sailing.closed_loop": "closed_loop",
    "ship.control.controllers": "EconomicMPC TrackingMPC",
    "ship.modelling.dataset": "Dataset",
    "ship.modelling.evaluation": "evaluate",
    "ship.modelling.excitation": "generate_data",
    "ship.flowsheets.base": "Flowsheet",
    "ship.hybrid_model": "HybridModel",
    "ship.modelling.learning": "learn_terms",
    "ship.loads": "Forecast voyage_loads",
    "ship.models": "PhysicalModel Simulator",
    "control.open_loop": "OpenLoop",
    "ship.control.constant_inputs": "best_constant_inputs",
    "ship.planning.plan": "VoyagePlan plan_voyage",
    "ship.modelling.recipe": "Recipe",
    "ship.routes.route": "Route",
    "ship.sailing.run": "Run",
    "ship.sailing.sail": "sail",
    "ship.scenario": "Scenario",
    "ship.sensors": "Sensors",
    "ship.control.steady": "steady_state",
    "ship.modelling.training": "train",
}
_HOMES = {name: home for home, names in _NAMES_IN.items() for name in names.split()}

__all__ = [
    "PID",
    "Controller",
    "CrossEntropy",
    "DataWarning",
    "Dataset",
    "EconomicMPC",
    "Estimator",
    "Flowsheet",
    "Forecast",
    "History",
    "HybridModel",
    "HybridSystem",
    "InputError",
    "Ipopt",
    "KalmanFilter",
    "Limit",
    "OpenLoop",
    "PaperCrossEntropy",
    "PccoptError",
    "PhysicalModel",
    "Plan",
    "PlantParameters",
    "Policy",
    "Problem",
    "Process",
    "RangeWarning",
    "RealTimeIteration",
    "Recipe",
    "Records",
    "Route",
    "Run",
    "Scenario",
    "Sensors",
    "Simulator",
    "SolveError",
    "Solver",
    "Sqp",
    "System",
    "TableFile",
    "TrackingMPC",
    "VesselParameters",
    "VoyagePlan",
    "benchmark",
    "best_constant_inputs",
    "blocks",
    "closed_loop",
    "control_loop",
    "evaluate",
    "fit_network",
    "fit_parameters",
    "fit_start",
    "generate_data",
    "learn_terms",
    "plan_voyage",
    "read_log",
    "record_instances",
    "sail",
    "steady_state",
    "train",
    "validate",
    "voyage_loads",
    "write_report",
]


def _needs_torch(*_arguments: Any, **_options: Any) -> Any:
    raise InputError('training needs PyTorch; in the checkout, run: pip install ".[train]"')


def __getattr__(name: str) -> Any:
    if name in ("blocks", "envs"):
        return importlib.import_module(f"pccopt.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pccopt' has no attribute {name!r}")
    if name in ("train", "fit_network", "learn_terms") and not all(
        map(importlib.util.find_spec, ("torch", "onnxscript"))
    ):
        return _needs_torch
    globals()[name] = found = getattr(importlib.import_module(f"pccopt.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
