"""Find the flowsheet and the equations that a plant's parameters belong to."""

import functools
from typing import Any

from pccopt.errors import InputError
from pccopt.plant.parameters import Design, PlantParameters
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.process_state import under_cache_lock
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.ship.flowsheets.equations import PlantEquations
from pccopt.ship.flowsheets.own import OwnParameters
from pccopt.ship.flowsheets.paper import PaperFlowsheet
from pccopt.ship.flowsheets.vessel import VesselFlowsheet

BUNDLED = {VesselParameters: VesselFlowsheet, PlantParameters: PaperFlowsheet}


def flowsheet_of(parameters: Design) -> Flowsheet:
    """Without building its model."""
    if isinstance(parameters, OwnParameters):
        return parameters.flowsheet
    return _bundled(type(parameters), *parameters.structure)


@under_cache_lock
def equations_for(parameters: Design) -> PlantEquations:
    """They are read once for each structure."""
    if isinstance(parameters, OwnParameters):
        if parameters.equations is None:
            raise InputError(
                f"a stored run holds no equations of the flowsheet {parameters.flowsheet.name}; "
                "make its scenario again with Scenario.of(flowsheet, **run.scenario.model_dump())"
            )
        return parameters.equations
    return _read(flowsheet_of(parameters))


@functools.cache
def _bundled(kind: type[Design], *structure: Any) -> Flowsheet:
    flowsheet: Any = next(each for base, each in BUNDLED.items() if issubclass(kind, base))
    built: Flowsheet = flowsheet(kind(**dict(zip(kind.structure_keys, structure, strict=True))))
    return built


@functools.cache
def _read(flowsheet: Flowsheet) -> PlantEquations:
    return PlantEquations(flowsheet, flowsheet.build(), flowsheet.outputs)
