"""Learning terms from sensors, on a bundled plant or on a user's system."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pccopt.arguments import require_type
from pccopt.errors import InputError
from pccopt.estimation.learning import Options, learn
from pccopt.estimation.records import Data
from pccopt.files import PathLike, as_path, check_flag
from pccopt.hybrid.bundle import bundle_files
from pccopt.hybrid.model import Hybrid, HybridSystem
from pccopt.ship.hybrid_model import HybridModel
from pccopt.ship.modelling.dataset import Dataset
from pccopt.ship.models import FINE_ELEMENTS, PhysicalModel
from pccopt.ship.scenario import Scenario, VesselScenario
from pccopt.system.system import System
from pccopt.transactions import ResultKind, computing

# What wears on a ship, or is least known, with what each may depend on.
VESSEL_TERMS = {
    "active_amine_fraction": [],
    "wetted_area_factor": [],
    "absorber_area_factor": ["solvent_flow", "absorber_gas_kmol_per_s"],
    "liquid_film_factor": [],
    "reboiler_heat_loss_kW_per_K": ["reboiler_duty_kW", "reboiler.temperature"],
    "exchanger_ua_kW_per_K": [],
}
# No sensor tells the desorber's enhancement from the liquid's transfer, so it is left out.
PAPER_TERMS = {
    "active_amine_fraction": [],
    "wetted_area_factor": ["solvent_flow", "load"],
    "liquid_transfer_constant": [],
    "gas_transfer_constant": [],
    "heat_transfer_factor": ["solvent_flow", "load"],
}
_CHECKPOINT = "training.npz"
TRAINING = ResultKind(
    "training",
    lambda folder, staging: [*bundle_files(folder, staging), _CHECKPOINT],
    resumed_from=_CHECKPOINT,
    checkpoint=_CHECKPOINT,
)


def learn_terms(
    physics: System | Scenario,
    data: Data,
    unknown: Mapping[str, Sequence[Any]] | None = None,
    *,
    units: int = 6,
    starts: Sequence[Mapping[str, float]] = (),
    held_out: float = 0.2,
    refit: bool = False,
    margin: float = 0.1,
    seed: int = 0,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    origin: str = "",
) -> Any:
    """Train networks inside the physics, against whatever was measured. It needs PyTorch.

    Args:
        physics: A system, or a scenario, whose imperfect model is then the physics.
        data: A file, or anything else that `fit_parameters` takes. Readings may be noisy, missing
            or outlying, and the starting states need not be known.
        unknown: A mapping from the name of each unknown parameter to a list of the quantities
            that it may depend on. With an empty list it is a constant. A bundled plant has
            defaults.
        units: The tanh units in each network.
        starts: For each episode, a mapping with what is known exactly of its first state.
        held_out: The share of the data that is not fitted, and judges the result.
        refit: After it is judged, fit that share too.
        margin: How far beyond its data a term is trusted, in ranges of each argument.
        seed: Of the networks' first weights.
        out: A folder for the bundle, which keeps the progress until then.
        resume: Go on with the training that was interrupted there.
        overwrite: Replace the bundle that is there, once the new one is complete.
        progress: Show a bar.
        origin: Words on the data, for the card. By default, the name of their file.

    Returns:
        A `HybridSystem`, or for a scenario a `HybridModel`. Read its `report()`.

    Raises:
        InputError: The log has too little in it, an unknown column or a wrong unit.
    """
    options = Options(units=units, held_out=held_out, refit=refit, margin=margin, seed=seed)
    require_type(origin, str, "origin", "text")
    require_type(starts, Sequence | Mapping | None, "starts", "a list with a dict for each episode")
    check_flag(resume, "resume")
    if resume and out is None:
        raise InputError("resuming needs the training's folder (--out)")
    if isinstance(data, str | os.PathLike):
        origin = origin or Path(data).name
        data = Dataset.load(data) if Path(data).suffix == ".npz" else data
    shared: dict[str, Any] = {"starts": starts, "progress": progress, "origin": origin}
    if out is None:
        return _learn(physics, data, unknown, options, checkpoint=None, resume=False, **shared)
    with computing(as_path(out, "out"), TRAINING, overwrite, resume) as folder:
        shared |= {"checkpoint": folder / _CHECKPOINT, "resume": resume}
        learnt = _learn(physics, data, unknown, options, **shared)
        learnt.save(folder, overwrite=True)
    return learnt


def _learn(
    physics: System | Scenario,
    data: Data,
    unknown: Mapping[str, Sequence[Any]] | None,
    options: Options,
    **shared: Any,
) -> Hybrid:
    if isinstance(physics, System) and not isinstance(physics, Hybrid):
        terms = learn(
            physics,
            data,
            {} if unknown is None else unknown,
            options,
            physics=physics.parameters,
            **shared,
        )
        return HybridSystem(physics, terms)
    if not isinstance(physics, Scenario):
        raise InputError("physics must be a Scenario, or a System that has no learnt terms yet")
    vessel = isinstance(physics, VesselScenario)
    model = PhysicalModel.imperfect(physics, elements=FINE_ELEMENTS if vessel else 2)
    chosen = (VESSEL_TERMS if vessel else PAPER_TERMS) if unknown is None else unknown
    return HybridModel(
        learn(model, data, chosen, options, physics=model.parameters.model_dump(), **shared)
    )
