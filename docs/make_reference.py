"""Writes reference.md from the docstrings of every public name."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Any

import pydantic

import pccopt
from pccopt.control.decision import Decision, Preparation
from pccopt.control.multipliers import ConstraintMultipliers
from pccopt.control.plan import Score
from pccopt.control.predicted_trajectory import PredictedTrajectory
from pccopt.control.prediction import Prediction
from pccopt.control.shooting_nlp import ShootingNlp
from pccopt.control.stage_form import StageForm
from pccopt.control.steady import SteadyOptimum
from pccopt.estimation.fitting import Fit
from pccopt.ship.control.steady import SteadyState
from pccopt.ship.loads import LoadLog
from pccopt.system.continuous import Model
from pccopt.system.linearization import StateSpace
from pccopt.system.system import Sensitivities

# Each name is followed by its public members. A member that is not listed here may change.
SECTIONS = {
    "Any system": """
        System start parameters index state simulate rollout sensitivities steady_state value
            with_parameters linearize to_casadi;
        Controller step prepare_step reset problem fall_back steady_optimum horizon_samples;
        Limit; PID reset step; OpenLoop step;
        KalmanFilter reset reset_steady step state parameters disturbances rejected model;
        MovingHorizonEstimator step failed_solves; fit_parameters""",
    "Closed loops": """
        control_loop; History summary plot to_pandas save save_run load; write_report;
        Policy step; Estimator sensor_names state reset step; Process read step""",
    "Solvers": """
        Ipopt prepare solve; Sqp solve; CrossEntropy solve; PaperCrossEntropy solve;
        RealTimeIteration solve; Solver solve; Plan;
        Problem forecast output_names conditions clip allows evaluate predict simulate breach nlp
            deadline to_casadi write_nl;
        benchmark; Records table plot; record_instances""",
    "Examples": """
        examples.names; examples.load; examples.Example forecast controller problem instances
        estimator readings;
        examples.run_suite; examples.ImperialPilot start predict fit""",
    "The ship's plant": """
        Scenario load of for_ship replace; Flowsheet build outputs;
        PlantParameters replace; VesselParameters replace;
        Simulator rollout steady_state quantities value index with_parameters;
        PhysicalModel exact imperfect physics rollout steady_state quantities value algebraic_states
            with_parameters linearize to_casadi;
        steady_state; EconomicMPC step problem fall_back steady_optimum; TrackingMPC;
        best_constant_inputs; closed_loop; Run summary plot to_pandas save load; Forecast;
        voyage_loads; Sensors names noise read; validate""",
    "Your files": "read_log; TableFile",
    "Ships and their cost": """
        Ship load replace main_power_kW load_at speed_at assumptions; design_plant;
        PlantDesign sizes notes summary uncertainty save;
        WholeCost capital_usd annual_usd total_usd_per_t_avoided npv_usd payback_years
            break_even_co2_price_usd_per_t passes_per_year avoided_t_per_year summary""",
    "Routes": """
        Route load hours on varied replace; plan_voyage;
        VoyagePlan scenario loads most_avoided_share legs timeline notes summary revised
            net_cost_at_target whole_cost save;
        sail""",
    "Hybrid models": """
        learn_terms; fit_start; HybridModel load save report term plot_terms;
        HybridSystem load save physics report term plot_terms;
        Dataset load save split starts episode_rows columns
            predicted_by errors;
        generate_data; Recipe paper; train; fit_network; evaluate""",
    "Blocks": """
        blocks.Plant initialize fix_initial_state; blocks.CaptureSection; blocks.Absorber;
        blocks.Desorber; blocks.Reboiler; blocks.LeanRichExchanger; blocks.SeawaterCooler;
        blocks.MakeUp initialize;
        blocks.Trajectory initialize quantity; blocks.Network initialize; blocks.Term""",
    "The vessel's blocks": """
        blocks.Vessel; blocks.Engine; blocks.Economiser; blocks.Boiler; blocks.Bypass;
        blocks.Quench; blocks.Blower; blocks.PackedAbsorber; blocks.Sump; blocks.CrossExchanger;
        blocks.PackedStripper; blocks.KettleReboiler; blocks.Condenser;
        blocks.MakeUpTank initialize; blocks.TrimCooler; blocks.Liquefaction; blocks.CO2Tank""",
    "Environments": "envs.SystemEnv vector mpc_return; envs.PlantEnv; envs.VectorEnv",
    "Errors": "PccoptError; InputError; SolveError; RangeWarning; DataWarning",
    "What these return": """
        Model; Decision prediction multipliers; PredictedTrajectory plot to_pandas;
        ConstraintMultipliers; StateSpace;
        Score; Prediction jacobian gradients hessian; ShootingNlp start moves;
        Preparation feedback; StageForm; Sensitivities; SteadyOptimum; SteadyState; Fit;
        LoadLog hours resample summary plot""",
}
RETURNED = {
    each.__name__: each
    for each in (
        ConstraintMultipliers,
        PredictedTrajectory,
        StateSpace,
        Model,
        Decision,
        Score,
        Prediction,
        ShootingNlp,
        Preparation,
        StageForm,
        Sensitivities,
        SteadyOptimum,
        SteadyState,
        Fit,
        LoadLog,
    )
}
_HEAD = """# Reference

Look up any public name, with its arguments. `python docs/make_reference.py` writes this page
from the docstrings. Names are those of `pccopt`,
but for the last section's, which are only returned. Every system and model has the
attributes of [`Model`](#model)."""


def entries() -> list[tuple[str, str, list[str]]]:
    listed = [(title, part.split()) for title, text in SECTIONS.items() for part in text.split(";")]
    return [(title, words[0], words[1:]) for title, words in listed]


def _signature(item: Any) -> str:
    if inspect.isclass(item) and issubclass(item, pydantic.BaseModel):
        return f"(*, {', '.join(item.model_fields)})"
    if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return ""
    bare = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(item).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def _markdown(item: Any, name: str) -> str:
    text = inspect.getdoc(item) or ""
    if not text or (dataclasses.is_dataclass(item) and text.startswith(f"{name}(")):
        raise ValueError(f"{name} has no docstring")
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r"^ {4}(\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"^(Args|Attributes|Raises|Returns):\n", r"*\1*\n\n", text, flags=re.MULTILINE)
    return text.replace("\n    ", "\n")


def page() -> str:
    parts = [_HEAD]
    for title, name, members in entries():
        item: Any = RETURNED.get(name, pccopt)
        for word in () if name in RETURNED else name.split("."):
            item = getattr(item, word)
        parts += [f"## {title}"] * (f"## {title}" not in parts) + [f"### {name}"]
        if name not in (*RETURNED, "Solver", "History", "Records", "examples.Example"):
            parts.append(f"`{name}{_signature(item)}`")
        parts.append(_markdown(item, name))
        for word in members:
            member = getattr(item, word)
            parts += [
                f"#### `{name}.{word}{_signature(member)}`",
                _markdown(member, f"{name}.{word}"),
            ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
