"""The plants that only the studies use. The standard ones are in `pccopt.examples`."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def idaes_reactor() -> Any:
    """IDAES's dynamic stirred tank, saponifying ethyl acetate, in SI. It needs IDAES."""
    from idaes.core import FlowsheetBlock
    from idaes.models.properties.examples.saponification_reactions import (
        SaponificationReactionParameterBlock,
    )
    from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
    from idaes.models.unit_models import CSTR

    m = pyo.ConcreteModel()
    m.fs = fs = FlowsheetBlock(dynamic=True, time_set=[0, 200], time_units=pyo.units.s)
    fs.liquid = SaponificationParameterBlock()
    fs.kinetics = SaponificationReactionParameterBlock(property_package=fs.liquid)
    fs.tank = tank = CSTR(
        property_package=fs.liquid,
        reaction_package=fs.kinetics,
        has_heat_transfer=True,
        has_heat_of_reaction=True,
    )
    tank.volume.fix(0.05)
    tank.inlet.flow_vol.fix(1e-3)
    tank.inlet.temperature.fix(303.15)
    tank.inlet.pressure.fix(101325)
    fed = {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100, "SodiumAcetate": 0, "Ethanol": 0}
    for name, concentration in fed.items():
        tank.inlet.conc_mol_comp[:, name].fix(concentration)
        tank.outlet.conc_mol_comp[0, name].fix(concentration)
    tank.outlet.temperature[0].fix(303.15)
    # The package holds the water's concentration constant, which makes a full tank's index 2.
    for state in tank.control_volume.properties_out.values():
        state.conc_water_eqn.deactivate()
    fs.overflow = pyo.Constraint(
        fs.time, rule=lambda _, t: tank.outlet.flow_vol[t] == tank.inlet.flow_vol[t]
    )
    for heat in tank.heat_duty.values():
        heat.bounds = (0, 2e5)
    return m


def cascaded_tanks() -> Any:
    """A pump fills an upper tank, which drains into a lower one. In seconds and sensor volts.

    Both overflow at 10 V, and a share of what the upper one spills is caught by the lower. The
    outflows follow Torricelli's law, and the numbers are rough guesses.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.pump = pyo.Var(t, bounds=(0, 10), initialize=3)
    m.upper, m.lower = (pyo.Var(t, bounds=(0, 12), initialize=5) for _ in range(2))
    m.dupper, m.dlower = DerivativeVar(m.upper), DerivativeVar(m.lower)
    guesses = {"gain": 0.04, "upper_outlet": 0.05, "lower_outlet": 0.05, "ratio": 1, "caught": 0.5}
    for name, guess in guesses.items():
        m.add_component(name, pyo.Param(initialize=guess, mutable=True, within=pyo.PositiveReals))

    def above(level: Any, mark: float) -> Any:
        return (level - mark + pyo.sqrt((level - mark) ** 2 + 0.05**2)) / 2

    m.drained = pyo.Expression(t, rule=lambda m, t: m.upper_outlet * pyo.sqrt(above(m.upper[t], 0)))
    m.spilt = pyo.Expression(t, rule=lambda m, t: above(m.upper[t], 10))
    m.level = pyo.Expression(t, rule=lambda m, t: m.lower[t] - above(m.lower[t], 10))
    m.upper_balance = pyo.Constraint(
        t, rule=lambda m, t: m.dupper[t] == m.gain * m.pump[t] - m.drained[t] - m.spilt[t]
    )

    @m.Constraint(t)
    def lower_balance(m: Any, t: float) -> Any:
        left = m.lower_outlet * pyo.sqrt(above(m.lower[t], 0)) + above(m.lower[t], 10)
        return m.dlower[t] == m.ratio * (m.drained[t] + m.caught * m.spilt[t]) - left

    return m


def predator_and_prey() -> Any:
    """Leslie and Gower's model with SiNDAE's numbers. The predator's growth rate is not known."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.prey, m.predator = (pyo.Var(t, bounds=(0, None), initialize=x) for x in (1.0, 0.1))
    m.dprey, m.dpredator = DerivativeVar(m.prey), DerivativeVar(m.predator)
    m.growth = pyo.Param(initialize=0.0, mutable=True, within=pyo.Reals)

    @m.Constraint(t)
    def prey_balance(m: Any, t: float) -> Any:
        return m.dprey[t] == m.prey[t] * (0.2 - 0.2 * m.predator[t] - 0.1 * m.prey[t])

    @m.Constraint(t)
    def predator_balance(m: Any, t: float) -> Any:
        return m.dpredator[t] == m.predator[t] * m.growth

    return m
