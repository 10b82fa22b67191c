"""Hybrid modelling and economic predictive control of carbon capture on board ships.

The names here, in `pccopt.blocks` and in `pccopt.envs` are public; every other module may change.
Importing pccopt registers the Pyomo solver `pccopt.ipopt`. Each name is imported on first use.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

import pccopt.numerics.pyomo_solver  # noqa: F401
from pccopt.errors import DataWarning, InputError, PccoptError, RangeWarning, SolveError
from pccopt.numerics import pyomo_registration as _registration

if TYPE_CHECKING:
    from pccopt import blocks
    from pccopt.control.benchmark import Records
    from pccopt.control.controller import Controller
    from pccopt.control.history import History
    from pccopt.control.instance import Plan
    from pccopt.control.limits import Limit
    from pccopt.control.loop import control_loop
    from pccopt.control.problem import Problem, Solver
    from pccopt.control.real_time import RealTimeIteration
    from pccopt.control.solvers.cross_entropy import CrossEntropy, PaperCrossEntropy
    from pccopt.control.solvers.gradient import Ipopt, Sqp
    from pccopt.estimation.fitting import fit_parameters
    from pccopt.estimation.kalman import KalmanFilter
    from pccopt.estimation.learning import fit_start
    from pccopt.hybrid.learning import fit_network
    from pccopt.hybrid.model import HybridSystem
    from pccopt.io.logs.reader import read_log
    from pccopt.io.report import write_report
    from pccopt.plant.parameters import PlantParameters
    from pccopt.plant.vessel.parameters import VesselParameters
    from pccopt.system.system import System
    from pccopt.tables.file import TableFile
    from pccopt.validation.comparison import validate
    from pccopt.voyage.benchmark import benchmark, record_instances
    from pccopt.voyage.closed_loop import closed_loop
    from pccopt.voyage.controllers import EconomicMPC, TrackingMPC
    from pccopt.voyage.dataset import Dataset
    from pccopt.voyage.evaluation import evaluate
    from pccopt.voyage.excitation import generate_data
    from pccopt.voyage.hybrid_model import HybridModel
    from pccopt.voyage.learning import learn_terms
    from pccopt.voyage.loads import Forecast, voyage_loads
    from pccopt.voyage.models import PhysicalModel, Simulator
    from pccopt.voyage.open_loop import OpenLoop, best_constant_inputs
    from pccopt.voyage.planning.plan import VoyagePlan, plan_voyage
    from pccopt.voyage.recipe import Recipe
    from pccopt.voyage.route import Route
    from pccopt.voyage.run import Run
    from pccopt.voyage.sailing.sail import sail
    from pccopt.voyage.scenario import Scenario
    from pccopt.voyage.sensors import Sensors
    from pccopt.voyage.steady import steady_state
    from pccopt.voyage.training import train

__version__ = "2.0.0"

_registration.register_with_new_interface()

_NAMES_IN = {
    "control.benchmark": "Records",
    "control.controller": "Controller",
    "control.history": "History",
    "control.instance": "Plan",
    "control.limits": "Limit",
    "control.loop": "control_loop",
    "control.problem": "Problem Solver",
    "control.real_time": "RealTimeIteration",
    "control.solvers.cross_entropy": "CrossEntropy PaperCrossEntropy",
    "control.solvers.gradient": "Ipopt Sqp",
    "estimation.fitting": "fit_parameters",
    "estimation.kalman": "KalmanFilter",
    "estimation.learning": "fit_start",
    "hybrid.learning": "fit_network",
    "hybrid.model": "HybridSystem",
    "io.logs.reader": "read_log",
    "io.report": "write_report",
    "plant.parameters": "PlantParameters",
    "plant.vessel.parameters": "VesselParameters",
    "system.system": "System",
    "tables.file": "TableFile",
    "validation.comparison": "validate",
    "voyage.benchmark": "benchmark record_instances",
    "voyage.closed_loop": "closed_loop",
    "voyage.controllers": "EconomicMPC TrackingMPC",
    "voyage.dataset": "Dataset",
    "voyage.evaluation": "evaluate",
    "voyage.excitation": "generate_data",
    "voyage.hybrid_model": "HybridModel",
    "voyage.learning": "learn_terms",
    "voyage.loads": "Forecast voyage_loads",
    "voyage.models": "PhysicalModel Simulator",
    "voyage.open_loop": "OpenLoop best_constant_inputs",
    "voyage.planning.plan": "VoyagePlan plan_voyage",
    "voyage.recipe": "Recipe",
    "voyage.route": "Route",
    "voyage.run": "Run",
    "voyage.sailing.sail": "sail",
    "voyage.scenario": "Scenario",
    "voyage.sensors": "Sensors",
    "voyage.steady": "steady_state",
    "voyage.training": "train",
}
_HOMES = {name: home for home, names in _NAMES_IN.items() for name in names.split()}

__all__ = [
    "Controller",
    "CrossEntropy",
    "DataWarning",
    "Dataset",
    "EconomicMPC",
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
    "Problem",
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
