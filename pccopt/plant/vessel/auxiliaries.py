"""Which of the vessel's named expressions become auxiliary variables in a host's model.

Pyomo's `value`, its check of units and IDAES's diagnostics walk a named expression again at each
use. Without these variables, one balance of a bed unrolls to millions of nodes.
"""

from pccopt.plant.unit import Typical, Unit
from pccopt.plant.vessel import exchangers, ship, tanks
from pccopt.plant.vessel.bed import Beds

_PRESSURES_KPA = {"CO2": 10.0, "MEA": 0.1, "H2O": 50.0}
# Each with its typical size.
_AUXILIARIES: dict[type[Unit], dict[str, Typical]] = {
    Beds: {
        "feed_flux": 0.02,
        "equilibrium_pressure": _PRESSURES_KPA,
        "gas_concentration": {"N2": 0.04, "CO2": 4e-3, "MEA": 1e-4, "H2O": 0.02},
        "gas_upwinding": 1.0,
        "liquid_upwinding": 1.0,
        "liquid_velocity": 5e-3,
        "absorbed": 1e-3,
        "filling": 0.03,
    },
    tanks.Kettle: {"equilibrium_pressure": _PRESSURES_KPA, "boil_up": 0.1},
    exchangers.Recuperator: {"lean_temperature": 30.0, "rich_temperature": 30.0},
    exchangers.LeanCooler: {"temperature": 30.0},
    exchangers.RefluxCondenser: {"steam_left": 1e-3},
    ship.TwoStroke: {"specific_fuel": 5e-5, "specific_exhaust": 2.5e-3, "temperature": 100.0},
    ship.WasteHeatBoiler: {"spare_heat": 2e3, "temperature": 100.0},
}


def add_auxiliaries(block: Unit) -> None:
    for unit in list(block.units()):
        for kind, scales in _AUXILIARIES.items():
            for name, scale in scales.items() if isinstance(unit, kind) else ():
                unit.add_auxiliary(name, scale)
