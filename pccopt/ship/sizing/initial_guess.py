"""Initial guesses for the design problem, from rules of thumb for MEA plants."""

import numpy as np

from pccopt.errors import SolveError
from pccopt.ship.flowsheets.heat_supply import INPUT_KEYS, Supply, supply_at
from pccopt.ship.planning.operating import OperatingPoint
from pccopt.ship.sizing.point_model import PointModel
from pccopt.ship.sizing.problem import Iterate
from pccopt.ship.sizing.profile import Profile
from pccopt.ship.sizing.requirements import Requirements
from pccopt.ship.sizing.sizes import (
    BLOWER,
    BOILER,
    ECONOMISER,
    LIQUEFIER,
    OPTIMISED,
    SOLVENT,
    TANK,
    TURNDOWN,
    heat_loss_kW_per_K,
)

_CAPTURED_SHARE = 0.75  # of the CO2 in the treated gas
_NET_SHARE = 0.75  # of what is stored, that is avoided
_HEAT_KJ_PER_KG = 3800.0
_LEAST_HEAT_KJ_PER_KG = 3000.0  # for each kg avoided
_SOLVENT_KG_PER_KJ = 0.0042
_REBOILER_OVER_AMBIENT_K = 90.0
_ABSORBER_M2_PER_KMOL_PER_S = 13.0
_STRIPPER_M2_PER_KW = 2.7e-4
_EXCHANGER_KW_PER_K_PER_KG_PER_S = 40.0
_PACKING_M = {"absorber_height_m": 8.0, "stripper_height_m": 8.0}
# A boiler starts with at least this share of the heat, as a very small one only shrinks.
_LEAST_BOILER_SHARE = 0.3
# A point whose heat is less than this many times the reboiler's loss cannot be worth running.
_LEAST_HEAT_OVER_LOSS = 2.0


def _supplies(requirements: Requirements, profile: Profile) -> list[Supply]:
    return [supply_at(requirements.model, each) for each in profile.disturbances]


def waste_heat_bound(requirements: Requirements, profile: Profile) -> float:
    """A share of the ship's CO2 that no plant without a boiler can avoid."""
    waste_kW = np.array([each.waste_kW for each in _supplies(requirements, profile)])
    waste_kJ = waste_kW[profile.point_of] @ profile.seconds
    return float(waste_kJ / _LEAST_HEAT_KJ_PER_KG / requirements.produced_kg)


def guess_sizes(
    requirements: Requirements, profile: Profile, share: float, with_boiler: bool
) -> dict[str, float]:
    """A plant that avoids roughly this share, or as much as its heat and the exhaust allow."""
    co2, gas, waste_kW, boiler_kJ_per_kg = np.transpose(_supplies(requirements, profile))
    seconds = np.bincount(profile.point_of, profile.seconds)
    most = _CAPTURED_SHARE * co2
    if not with_boiler:
        most = np.minimum(most, np.maximum(waste_kW / _HEAT_KJ_PER_KG, 1e-3 * most))
    capacities = np.geomspace(1e-3, 1, 200) * most.max()
    avoided_kg = _NET_SHARE * np.minimum(capacities[:, None], most) @ seconds
    wanted_kg = min(share * requirements.produced_kg, 0.97 * avoided_kg[-1])
    capacity = float(np.interp(wanted_kg, avoided_kg, capacities))
    stored = np.minimum(capacity, most)
    heat_kW, blower = _HEAT_KJ_PER_KG * capacity, (gas * stored / co2).max() / _CAPTURED_SHARE
    boiler_kW = max((_HEAT_KJ_PER_KG * stored - waste_kW).max(), _LEAST_BOILER_SHARE * heat_kW)
    stored_kg = np.bincount(profile.group_of, profile.seconds * stored[profile.point_of])
    sizes = _PACKING_M | {
        "absorber_diameter_m": np.sqrt(4 / np.pi * _ABSORBER_M2_PER_KMOL_PER_S * blower),
        "stripper_diameter_m": np.sqrt(4 / np.pi * _STRIPPER_M2_PER_KW * heat_kW),
        "exchanger_ua_kW_per_K": _EXCHANGER_KW_PER_K_PER_KG_PER_S * _SOLVENT_KG_PER_KJ * heat_kW,
        BLOWER: blower,
        BOILER: boiler_kW / boiler_kJ_per_kg[0],
        SOLVENT: _SOLVENT_KG_PER_KJ * heat_kW,
        LIQUEFIER: capacity,
        TANK: (stored_kg / profile.cycles).max() / 1000,
        ECONOMISER: heat_kW / max(np.average(waste_kW, weights=seconds * stored), 1e-9),
    }
    within = {key: float(np.clip(sizes[key], *requirements.size_range[key])) for key in OPTIMISED}
    return within | {BOILER: within[BOILER] * with_boiler}


def guess_operation(
    requirements: Requirements, profile: Profile, sizes: dict[str, float]
) -> Iterate | None:
    """This plant, run near its capacity wherever it has the heat. None if that is nowhere."""
    model = PointModel(requirements.scenario, sizes[SOLVENT])
    lost_kW = _REBOILER_OVER_AMBIENT_K * heat_loss_kW_per_K(sizes[SOLVENT])
    plant = model.plant(np.log([sizes[key] or 1.0 for key in OPTIMISED]))
    supplies, found = _supplies(requirements, profile), dict[int, OperatingPoint]()
    last: OperatingPoint | None = None
    for k in np.argsort(-profile.disturbances[:, 0]).tolist():
        supply = supplies[k]
        gas = min(supply.gas_kmol_per_s, sizes[BLOWER])
        co2_kg_per_kmol = _CAPTURED_SHARE * supply.co2_kg_per_s / supply.gas_kmol_per_s
        wanted_kW = _HEAT_KJ_PER_KG * min(co2_kg_per_kmol * gas, sizes[LIQUEFIER]) + lost_kW
        waste_kW = min(sizes[ECONOMISER] * supply.waste_kW, wanted_kW)
        fuel = min((wanted_kW - waste_kW) / supply.boiler_kJ_per_kg, sizes[BOILER])
        heat_kW = waste_kW + fuel * supply.boiler_kJ_per_kg
        if heat_kW < _LEAST_HEAT_OVER_LOSS * lost_kW:
            continue
        solvent = np.clip(_SOLVENT_KG_PER_KJ * heat_kW / sizes[SOLVENT], TURNDOWN, 1)
        inputs = supply.inputs(solvent * sizes[SOLVENT], waste_kW, gas * heat_kW / wanted_kW)
        inputs[INPUT_KEYS.index(BOILER)] = fuel
        conditions = np.append(inputs, profile.disturbances[k])
        try:
            last = plant.settled(conditions) if last is None else plant.reached(conditions, last)
        except SolveError:
            continue  # the plan, which checks every design, may still run here
        found[k] = last
    if not found:
        return None
    profile = profile.of_points(np.isin(np.arange(len(supplies)), list(found)))
    return Iterate(sizes, profile, [found[k] for k in sorted(found)], np.ones(len(profile.seconds)))
