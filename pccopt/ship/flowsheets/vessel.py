"""The `vessel` plant: an amine loop with a bypass, a boiler, liquefaction and a tank."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pccopt.arrays import Array
from pccopt.plant.conditions import VESSEL
from pccopt.plant.ledger import (
    AVOIDED,
    EQUIVALENT_FUEL,
    FUEL,
    MAIN_ENGINE,
    PRODUCED,
    RELEASED,
    STORED,
    TEMPERATURE,
)
from pccopt.plant.si import Value
from pccopt.plant.vessel.balances import overall_balances
from pccopt.plant.vessel.flowsheet import VesselPlant
from pccopt.plant.vessel.parameters import VesselParameters
from pccopt.plant.vessel.sizing import refuse_flooding
from pccopt.ship.flowsheets.base import LearningDefaults
from pccopt.ship.flowsheets.bundled import UnitFlowsheet
from pccopt.ship.flowsheets.heat_supply import DUTY, GAS, supply_at
from pccopt.ship.limits import LIQUEFACTION_LIMIT, VesselLimits
from pccopt.ship.sensors import TANK, Sensors, filter_tuning
from pccopt.system.model import Uncertainty

# A plan's initial guesses: heat for each kg of the exhaust's CO2, and solvent for each kJ of heat.
_HEAT_KJ_PER_KG = (2500.0, 1200.0, 500.0)
_SOLVENT_KG_PER_KJ = 0.005
# A reboiler this far below its limit is nearly hot, so the MPC takes over a start-up.
_NEARLY_HOT_K = 8.0
_HOT_UNITS = ("stripper", "reboiler", "exchanger.hot_end")
# The sensors other than thermometers and the analyser, with their standard deviations.
_GAUGES = {
    "liquefaction.liquefied": 0.01,
    "lean_tank.carbon_loading": 0.005,
    "lean_tank.level": 0.005,
    TANK: 0.5,
}
_ANALYSER = "absorber.relative_flow.CO2.1"
_GAS_KMOL_PER_M3 = 0.037
# By a part of a state's name, in units of its scale: the standard deviations of the initial
# estimate, and of the process noise over one hour.
_STATE_ERRORS = {
    "solute.MEA": (1e-3, 1e-3),
    "solute.CO2": (0.05, 0.03),
    "temperature": (0.02, 0.02),
    TANK: (0.01, 1e-3),
    "": (0.01, 0.01),
}
# What wears on a ship, or is least known, with what each may depend on.
_TERMS = {
    "active_amine_fraction": [],
    "wetted_area_factor": [],
    "absorber_area_factor": ["solvent_flow", GAS],
    "liquid_film_factor": [],
    "reboiler_heat_loss_kW_per_K": [DUTY, "reboiler.temperature"],
    "exchanger_ua_kW_per_K": [],
}
_DYNAMICS_CHECKED = {
    "solvent": "its dynamics, which leave out the metal's heat capacity, against none",
    "metal": "of its dynamics only the absorber's temperatures, against one pilot plant",
}
_INPUT_LABELS = {
    "solvent_flow_kg_per_s": "the solvent's flow",
    "boiler_fuel_kg_per_s": "the boiler's fuel",
    "treated_share": "the share of the exhaust treated",
}


class VesselFlowsheet(UnitFlowsheet):
    name = "vessel"
    unit = VesselPlant
    structure: VesselParameters
    default_limits = VesselLimits()
    conditions = VESSEL
    optional_limits = (LIQUEFACTION_LIMIT,)
    output_limits = tuple(each for each in VesselLimits.outputs if each != LIQUEFACTION_LIMIT)
    typical_sample_s = 120.0
    split_steps = True
    tracked_outputs = (RELEASED, TEMPERATURE)
    circulating_inputs = ("solvent_flow",)
    planned_elements = 1  # it halves a solve, and feedback makes up for it
    steady_starts = np.array([(0.15, 0.0, 0.35, 1.0), (0.45, 0.3, 0.6, 1.0), (0.8, 0.7, 0.7, 1.0)])
    constant_starts = np.array([*itertools.product((0.15, 0.45, 0.8), (0, 0.5), (0.3, 0.6), (1,))])
    gauges = tuple(_GAUGES)
    # A kernel of two Radau points would take minutes to compile.
    learning = LearningDefaults(
        _TERMS,
        4000,
        (24, 1),
        240,
        fine_elements=24,
        excitation_sample_s=40.0,
        episode_ranges=((278.15, 305.15),),
        bundle="vessel",
    )
    panels: Sequence[tuple[str, str]] = (
        ("Engine load", "load"),
        ("Solvent flow, kg/s", "solvent_flow_kg_per_s"),
        ("Cost with and without capture, $/s", "cost_usd_per_s"),
        ("Boiler fuel, kg/s", "boiler_fuel_kg_per_s"),
        ("Capture, % of the engine's CO₂", "capture_percent"),
        ("Share of the exhaust treated", "treated_share"),
        ("Net CO₂ avoided, kg/s", AVOIDED),
        ("Share of the waste heat used", "waste_heat_share"),
        ("CO₂ in the tank, t", "tank_t"),
        ("Reboiler temperature, K", TEMPERATURE),
        ("Lean loading", "lean_loading"),
        ("Gas in the absorber, kmol/s", GAS),
    )
    input_columns = (
        ("solvent_flow_kg_per_s", "Solvent, kg/s", "{:.1f}"),
        ("boiler_fuel_kg_per_s", "Boiler, kg/s", "{:.3f}"),
        ("treated_share", "Treated", "{:.0%}"),
        ("waste_heat_share", "Waste heat", "{:.0%}"),
    )
    _steady_keys = (
        *VESSEL.keys, "capture_rate", PRODUCED, RELEASED, STORED, AVOIDED, FUEL,
        "running_cost_usd_per_s", "cost_usd_per_s", "no_capture_cost_usd_per_s", DUTY,
        "electric_power_kW", TEMPERATURE, "lean_loading", "rich_loading", GAS,
        "absorber_pressure_drop_kPa", "absorber_flooding", "stripper_flooding",
        "water_make_up_kg_per_s", "amine_make_up_kg_per_s", "carbon_balance_error",
        "water_balance_error", "amine_balance_error", "energy_balance_error",
    )  # fmt: skip
    profile_names = ("solute", "Node")

    def __init__(self, structure: VesselParameters) -> None:
        super().__init__(structure)
        # The outputs of the parts that a key switches on, with their names in the model.
        self._optional_outputs = {}
        if structure.other_co2_kg_per_s is not None:
            self._optional_outputs[MAIN_ENGINE] = "main_engine_co2"
            self.panels = [(t.replace("engine's CO₂", "ship's CO₂"), c) for t, c in self.panels]
        if structure.has_other_fuels:
            self._optional_outputs[EQUIVALENT_FUEL] = "equivalent_fuel"
        if structure.blower_model == "pressure-drop":
            self._optional_outputs |= {
                "blower_pressure_rise_kPa": "blower.rise",
                "blower_power_kW": "blower.power",
            }
        if structure.has_metal:
            self._optional_outputs |= {
                f"{column}_heat_loss_kW": f"{column}.heat_loss" for column in structure.columns
            }
        self.steady_keys = (*self._steady_keys, *self._optional_outputs)

    def outputs(self, model: Any, t: float) -> dict[str, Value]:
        return {
            PRODUCED: model.co2_produced[t],
            RELEASED: model.co2_released[t],
            STORED: model.co2_stored[t],
            AVOIDED: model.net_co2_avoided[t],
            FUEL: model.extra_fuel[t],
            "electric_power_kW": model.electric_power[t],
            TEMPERATURE: model.reboiler.temperature[t],
            DUTY: model.reboiler_duty[t],
            "lean_loading": model.reboiler.carbon_loading[t],
            "rich_loading": model.rich_sump.carbon_loading[t],
            GAS: model.blower.flow[t],
            "absorber_pressure_drop_kPa": model.absorber.pressure_drop[t],
            "absorber_flooding": model.absorber.flooding[t],
            "stripper_flooding": model.stripper.flooding[t],
            "water_make_up_kg_per_s": model.lean_tank.water_make_up[t],
            "amine_make_up_kg_per_s": model.lean_tank.amine_make_up[t],
            "tank_t": model.tank.stored[t],
            **{key: model.find_component(name)[t] for key, name in self._optional_outputs.items()},
        }

    def balances(self, model: Any, t: float) -> Mapping[str, Sequence[Any]]:
        return overall_balances(model, t)

    def initial_guess(self, names: Sequence[str], guess: Array, parameters: Any) -> Array:
        """The units' own guesses, which the equations hold for the default parameters alone."""
        guess, default = guess.copy(), VesselParameters()
        strength = parameters.amine_mass_fraction / default.amine_mass_fraction
        for i, name in enumerate(names):
            if ".solute." in name:
                guess[i] *= strength * (parameters.active_amine_fraction if ".CO2" in name else 1)
            elif "temperature" in name and name.startswith(_HOT_UNITS):
                guess[i] += parameters.boiling_guess_K - default.boiling_guess_K
        return guess

    def check_steady_state(self, parameters: Any, values: Mapping[str, float]) -> None:
        for column in parameters.columns:
            refuse_flooding(parameters, column, values[f"{column}_flooding"], "at these inputs")

    def planning_starts(self, model: Any, limits: Any, disturbances: Array) -> list[Array]:
        (lower, upper), supply, starts = limits.input_bounds(), supply_at(model, disturbances), []
        gas = min(supply.gas_kmol_per_s, 0.8 * limits.absorber_gas_kmol_per_s)
        co2_kg_per_s = supply.co2_kg_per_s * gas / supply.gas_kmol_per_s
        lost_kW = 100 * model.parameters.reboiler_heat_loss_kW_per_K
        for kJ_per_kg in _HEAT_KJ_PER_KG:
            wanted = supply.inputs(0, kJ_per_kg * co2_kg_per_s + lost_kW, gas)
            row = np.append(np.clip(wanted, lower, upper), disturbances)[None]
            heat_kW = model.columns([DUTY], np.empty((1, 0)), row)[DUTY][0]
            inputs = wanted + supply.inputs(_SOLVENT_KG_PER_KJ * heat_kW, 0, 0)
            starts.append(np.clip(inputs, lower, upper))
        return starts

    def needs_warming(self, meters: Mapping[str, Array], limits: Any) -> bool:
        return bool(meters[TEMPERATURE] < limits.reboiler_temperature_K[1] - _NEARLY_HOT_K)

    def sensor_noises(self, sensors: Sensors, model: Any) -> list[tuple[str, float]]:
        gauges = _GAUGES | {_ANALYSER: sensors.concentration_noise_kmol_per_m3 / _GAS_KMOL_PER_M3}
        names = sensors.states or (*_thermometers(model.equations.names), *gauges)
        return [(name, gauges.get(name, sensors.noise_of(name))) for name in names]

    def uncertainty(self, states: Sequence[str], sample_s: float) -> Uncertainty:
        errors = [next(v for part, v in _STATE_ERRORS.items() if part in name) for name in states]
        initial, hourly = np.transpose(errors)
        amounts = ["solute" in name or "holdup" in name for name in states]
        return filter_tuning(initial, hourly * np.sqrt(sample_s / 3600), amounts, sample_s)

    def is_informative(self, name: str, states: Sequence[str]) -> bool:
        jumps_with_inputs = name.startswith(("absorber.relative", "absorber.gas"))
        return super().is_informative(name, states) and not jumps_with_inputs

    def input_label(self, key: str) -> str | None:
        return _INPUT_LABELS.get(key)

    def description(self, parameters: Any) -> str:
        return (
            f"an absorber of {parameters.absorber_diameter_m:g} m by "
            f"{parameters.absorber_height_m:g} m, and {parameters.amine_mass_fraction:.0%} MEA, "
            f"behind an engine of {parameters.total_engine_power_kW:,.0f} kW. Its columns are "
            f"checked against steady pilot runs, and {_DYNAMICS_CHECKED[parameters.thermal_model]}."
        )


def _thermometers(states: Sequence[str]) -> list[str]:
    """Five along each column, and one in each tank."""
    names = []
    for column in VesselParameters.columns:
        along = [name for name in states if name.startswith(f"{column}.liquid_temperature.")]
        names += [
            along[i] for i in np.unique(np.linspace(0, len(along) - 1, 5).round().astype(int))
        ]
    return [*names, *(f"{tank}.temperature" for tank in ("rich_sump", "reboiler", "lean_tank"))]
