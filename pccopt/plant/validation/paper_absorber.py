"""Simulate steady pilot-plant runs with the paper's layered absorber."""

import warnings
from typing import Any

from pyomo.environ import ConcreteModel, Set, value

from pccopt.errors import RangeWarning, SolveError
from pccopt.plant.blocks import Absorber
from pccopt.plant.components import MOLAR_MASS_KG_PER_KMOL, weighted_sum
from pccopt.plant.parameters import PlantParameters
from pccopt.plant.solvent import solvent_moles
from pccopt.plant.validation.pilots import Run

PILOT_LAYERS = 40


def pilot_absorber(run: dict[str, float], chemistry: str, layers: int = PILOT_LAYERS) -> Any:
    """A steady absorber with one pilot run's size and feeds, not yet solved."""
    parameters = PlantParameters().replace(
        layers=layers,
        chemistry=chemistry,
        packing="structured" if chemistry == "refined" else "random",
        packing_size_m=4 / run["packing_area_m2_per_m3"],
        packing_area_m2_per_m3=run["packing_area_m2_per_m3"],
        absorber_diameter_m=run["diameter_m"],
        absorber_height_m=run["packed_height_m"],
        absorber_pressure_kPa=run["pressure_kPa"],
    )
    model = ConcreteModel()
    model.time = Set(initialize=[0])
    model.absorber = absorber = Absorber(model.time, parameters)
    moles = solvent_moles(run["mea_mass_fraction"], run["lean_loading"])
    per_kg = sum(moles.values()) / weighted_sum(moles, MOLAR_MASS_KG_PER_KMOL)
    gas = {
        "N2": 1 - run["y_co2"] - run["y_h2o"],
        "CO2": run["y_co2"],
        "MEA": 0.0,
        "H2O": run["y_h2o"],
    }
    for port, kmol_per_h, temperature, amounts in (
        (absorber.gas_inlet, run["gas_flow_kmol_per_h"], run["gas_temperature_K"], gas),
        (
            absorber.liquid_inlet,
            run["lean_flow_kg_per_h"] * per_kg,
            run["lean_temperature_K"],
            moles,
        ),
    ):
        port.flow_mol.fix(kmol_per_h / 3.6)
        port.temperature.fix(temperature)
        port.pressure.fix(1e3 * run["pressure_kPa"])
        for species, amount in amounts.items():
            port.mole_frac_comp[0, species].fix(amount / sum(amounts.values()))
    return model


def layered_capture(run: Run, chemistry: str) -> dict[str, float]:
    model = pilot_absorber(run.given, chemistry)
    try:
        # No packing factor is given, so flooding cannot be judged.
        with warnings.catch_warnings(action="ignore", category=RangeWarning):
            model.absorber.initialize()
    except SolveError as error:
        raise SolveError(f"{run.where}: {error}") from None
    return {"capture_pct": 100 * value(model.absorber.capture_rate[0])}
