"""What the bundled flowsheets share: they are assembled from pccopt's own units."""

from collections.abc import Callable, Mapping
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.environ import ConcreteModel

from pccopt.plant.parameters import Design
from pccopt.plant.unit import Unit
from pccopt.ship.flowsheets.base import Flowsheet
from pccopt.ship.limits import PlantLimits


class UnitFlowsheet(Flowsheet):
    """One structure of a bundled plant. Its other numbers are parameters of the equations."""

    check_time_invariance = False
    fixed_scales = True
    watches_bounds = False  # they only guard a host's solver, and the grid has been studied
    steady_state_hint = (
        "; check that the heat does not boil the reboiler dry and that the solvent flows"
    )
    unit: Callable[[Any, Any], Unit]
    default_limits: PlantLimits

    def __init__(self, structure: Design) -> None:
        self.structure, limits = structure, self.default_limits
        self.inputs = {key: getattr(limits, key) for key in limits.input_keys}

    def build(self) -> Unit:
        self._model = model = ConcreteModel()  # a block refers to its parent only weakly
        model.time = ContinuousSet(bounds=(0, self.typical_sample_s))
        model.plant = plant = self.unit(model.time, self.structure)
        return plant

    def parameter_keys(self, model: Any) -> Mapping[str, str]:
        return {
            unit.component(name).getname(fully_qualified=True, relative_to=model): key
            for unit in model.units()
            for name, key in unit.parameter_keys.items()
        }
