"""The paper's plant, which the scenarios `paper` and `ship` use."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pccopt.plant.balances import balance_errors
from pccopt.plant.conditions import SHIP
from pccopt.plant.flowsheet import ShipPlant
from pccopt.plant.ledger import PRODUCED, RELEASED, TEMPERATURE
from pccopt.plant.si import S, Value
from pccopt.ship.choices import SOLVERS
from pccopt.ship.flowsheets.base import LearningDefaults
from pccopt.ship.flowsheets.bundled import UnitFlowsheet
from pccopt.ship.limits import Limits
from pccopt.ship.sensors import Sensors, filter_tuning
from pccopt.system.model import Uncertainty

# Standard deviations, in units of each state's scale.
_INITIAL_ERROR = 0.03
_LIQUID_NOISE_PER_ROOT_HOUR = 2e-3
_FAST_NOISE_PER_SAMPLE = 2e-3
# These states barely move, and a filter that moved them would leave the networks' training range.
_NOISE_FACTORS: dict[tuple[str, ...], float] = {
    ("liquid_concentration", "N2"): 0.0,
    ("gas_concentration", "N2"): 0.0,
    ("liquid_concentration", "MEA"): 0.001,
    ("liquid_concentration", "H2O"): 0.05,
}
# No sensor tells the desorber's enhancement from the liquid's transfer, so it is left out.
_TERMS = {
    "active_amine_fraction": [],
    "wetted_area_factor": ["solvent_flow", "load"],
    "liquid_transfer_constant": [],
    "gas_transfer_constant": [],
    "heat_transfer_factor": ["solvent_flow", "load"],
}


class PaperFlowsheet(UnitFlowsheet):
    """An amine loop that is heated by waste heat and a gas turbine, and stores nothing."""

    name = "paper"
    unit = ShipPlant
    default_limits = Limits()
    conditions = SHIP
    output_limits = Limits.outputs
    has_tank = False
    can_stop = False
    typical_sample_s = 40.0
    horizon = (10, 20)
    tracked_outputs = (RELEASED, TEMPERATURE)
    steady_starts = np.array([*itertools.product((0.1, 0.5, 0.9), (0.0, 0.5), (0.5,))])
    constant_starts = np.array([*itertools.product((0, 1 / 3, 2 / 3, 1), (0, 0.5), (0, 1))])
    benchmark_solvers = SOLVERS
    benchmark_horizons = (5, 10, 15, 20)
    learning = LearningDefaults(_TERMS, 50_000, (4, 2), 1800, corrects_states=True)
    panels = (
        ("Engine load", "load"),
        ("Solvent flow, m³/s", "solvent_flow_m3_per_s"),
        ("Cost and minimum fuel cost, $/s", "cost_usd_per_s"),
        ("Turbine fuel, kg/s", "fuel_flow_kg_per_s"),
        ("Capture, %", "capture_percent"),
        ("Seawater flow, m³/s", "seawater_flow_m3_per_s"),
        ("CO₂ released, kg/s", RELEASED),
        ("Reboiler temperature, K", TEMPERATURE),
    )
    steady_keys = (
        "load", *SHIP.input_keys, "capture_rate", TEMPERATURE, "cost_usd_per_s",
        "fuel_floor_usd_per_s", RELEASED, "reboiler_duty_kW", "lean_loading", "rich_loading",
        "vapour_fraction", "absorber_flooding", "carbon_balance_error", "energy_balance_error",
    )  # fmt: skip

    def outputs(self, model: Any, t: float) -> dict[str, Value]:
        rates = {id(each.variable): each.derivative for each in model.unknowns(t)}
        carbon, energy = balance_errors(model, t, lambda variable: rates[id(variable)] / S)
        return {
            PRODUCED: model.co2_produced[t],
            RELEASED: model.co2_released[t],
            TEMPERATURE: model.reboiler.temperature[t],
            "reboiler_duty_kW": model.reboiler_duty[t],
            "lean_loading": model.reboiler.loading[t],
            "rich_loading": model.absorber.loading[t, model.absorber.layers.last()],
            "vapour_fraction": model.reboiler.vapour_fraction[t],
            "absorber_flooding": model.absorber.flooding[t],
            "desorber_flooding": model.desorber.flooding[t],
            "carbon_balance_error": abs(carbon),
            "energy_balance_error": abs(energy),
        }

    def sensor_noises(self, sensors: Sensors, model: Any) -> list[tuple[str, float]]:
        return [(name, sensors.noise_of(name)) for name in sensors.names(model.parameters.layers)]

    def uncertainty(self, states: Sequence[str], sample_s: float) -> Uncertainty:
        factors = np.array([_NOISE_FACTORS.get(tuple(n.split(".")[1:3]), 1.0) for n in states])
        liquid_noise = _LIQUID_NOISE_PER_ROOT_HOUR * np.sqrt(sample_s / 3600)
        noise = np.where([".liquid_" in n for n in states], liquid_noise, _FAST_NOISE_PER_SAMPLE)
        amounts = ["concentration" in name for name in states]
        return filter_tuning(_INITIAL_ERROR * factors, factors * noise, amounts, sample_s)

    def is_informative(self, name: str, states: Sequence[str]) -> bool:
        return name in states and ".N2." not in name
