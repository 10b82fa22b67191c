"""Plan and simulate a voyage with your own capture plant: a lumped amine absorber and regenerator.

The numbers are plausible for an amine solvent, but they are not fitted to a real plant.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pccopt

SOLVENT_KG = 8000.0  # the hold-up of each of the two vessels
FULL_LOADING = 0.11  # kg of CO2 in a kg of solvent
HEAT_CAPACITY_KJ_PER_KG_K = 3.5
DESORPTION_KJ_PER_KG = 2800.0
STEAM_KJ_PER_KG_FUEL = 34000.0


class LumpedAmine(pccopt.Flowsheet):
    name = "lumped amine"
    inputs = {"circulation_kg_per_s": (0, 60), "heat_kW": (0, 8000)}
    limits = {"regenerator_K": (None, 393.0)}

    def build(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.time = ContinuousSet(bounds=(0, 300))
        m.circulation_kg_per_s = pyo.Var(m.time, initialize=25)
        m.heat_kW = pyo.Var(m.time, initialize=4000)
        m.engine_load = pyo.Param(mutable=True, initialize=0.6)
        m.sea_temperature = pyo.Param(mutable=True, initialize=300)
        # A scenario can override these parameters, as keys of `plant`.
        m.engine_co2_kg_per_s = pyo.Param(mutable=True, initialize=3.3)
        m.heat_recovery = pyo.Param(mutable=True, initialize=0.9, within=pyo.UnitInterval)

        m.rich = pyo.Var(m.time, initialize=0.06)
        m.lean = pyo.Var(m.time, initialize=0.02)
        m.temperature = pyo.Var(m.time, initialize=388)
        m.rich_rate = DerivativeVar(m.rich)
        m.lean_rate = DerivativeVar(m.lean)
        m.temperature_rate = DerivativeVar(m.temperature)

        @m.Expression(m.time)
        def absorbed(m: Any, t: float) -> Any:
            return m.engine_co2_kg_per_s * m.engine_load * (1 - (m.rich[t] / FULL_LOADING) ** 2)

        @m.Expression(m.time)
        def carried(m: Any, t: float) -> Any:
            return m.circulation_kg_per_s[t] * (m.rich[t] - m.lean[t])

        @m.Expression(m.time)
        def desorbed(m: Any, t: float) -> Any:
            return 0.005 * pyo.exp((m.temperature[t] - 393) / 8) * SOLVENT_KG * m.lean[t]

        @m.Constraint(m.time)
        def absorber(m: Any, t: float) -> Any:
            return SOLVENT_KG * m.rich_rate[t] == m.absorbed[t] - m.carried[t]

        @m.Constraint(m.time)
        def regenerator(m: Any, t: float) -> Any:
            return SOLVENT_KG * m.lean_rate[t] == m.carried[t] - m.desorbed[t]

        @m.Constraint(m.time)
        def energy(m: Any, t: float) -> Any:
            unrecovered = (1 - m.heat_recovery) * m.circulation_kg_per_s[t]
            loss_kW_per_K = HEAT_CAPACITY_KJ_PER_KG_K * unrecovered + 2.0
            used_kW = DESORPTION_KJ_PER_KG * m.desorbed[t]
            used_kW += loss_kW_per_K * (m.temperature[t] - m.sea_temperature)
            capacity_kJ_per_K = SOLVENT_KG * HEAT_CAPACITY_KJ_PER_KG_K
            return capacity_kJ_per_K * m.temperature_rate[t] == m.heat_kW[t] - used_kW

        return m

    def outputs(self, m: Any, t: float) -> dict[str, Any]:
        produced = m.engine_co2_kg_per_s * m.engine_load
        pump_fuel = 5e-6 * m.circulation_kg_per_s[t] ** 2
        return {
            "co2_produced_kg_per_s": produced,
            "co2_released_kg_per_s": produced - m.absorbed[t],
            "co2_stored_kg_per_s": m.desorbed[t],
            "extra_fuel_kg_per_s": m.heat_kW[t] / STEAM_KJ_PER_KG_FUEL + pump_fuel,
            "regenerator_K": m.temperature[t],
            "co2_in_solvent_kg": SOLVENT_KG * (m.rich[t] + m.lean[t]),
        }


if __name__ == "__main__":
    scenario = pccopt.Scenario.of(LumpedAmine(), limits={"tank_t": 60})
    route = pccopt.Route(
        legs=[
            {"name": "Out", "hours": 8, "load": 0.75},
            {"name": "Port", "hours": 2, "load": 0, "empty_tank": True},
            {"name": "Back", "hours": 8, "load": 0.55, "priced_share": 0.5},
        ]
    )
    model = pccopt.PhysicalModel.exact(scenario, points=2)  # the MPC's prediction model
    plan = pccopt.plan_voyage(scenario, route, avoid=0.3, model=model)
    runs = {by: pccopt.sail(plan, by) for by in ("empc", "constant")}
    for name, result in {"plan": plan, **runs}.items():
        summary = result.summary()
        print(f"{name}: {summary['avoided_share']:.1%} at {summary['usd_per_t_avoided']:.1f} $/t")
    pccopt.write_report(runs, "own_flowsheet.html", plan=plan, overwrite=True)
