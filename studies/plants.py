"""Standard benchmark plants, written in Pyomo.DAE as a user would write them."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def klatt_engell() -> Any:
    """The Klatt-Engell reactor with do-mpc's numbers, in hours, litres, mol, kJ and Celsius."""
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.feed = pyo.Param(initialize=5.1, mutable=True)
    m.set_point = pyo.Param(t, default=0.6, mutable=True)
    m.flow = pyo.Var(t, bounds=(5, 100))
    m.heat = pyo.Var(t, bounds=(-8500, 0))
    for name, start in {"a": 0.8, "b": 0.5, "reactor": 134.14, "jacket": 130.0}.items():
        m.add_component(name, pyo.Var(t, initialize=start))
        m.add_component(f"d{name}", DerivativeVar(m.component(name)))

    @m.Expression(t)
    def k1(m: Any, t: float) -> Any:
        return 1.287e12 * pyo.exp(-9758.3 / (m.reactor[t] + 273.15))

    @m.Expression(t)
    def dimerised(m: Any, t: float) -> Any:
        return 9.043e9 * pyo.exp(-8560 / (m.reactor[t] + 273.15)) * m.a[t] ** 2

    @m.Expression(t)
    def exchanged(m: Any, t: float) -> Any:
        return 4032 * 0.215 * (m.reactor[t] - m.jacket[t])

    @m.Constraint(t)
    def balance_a(m: Any, t: float) -> Any:
        return m.da[t] == m.flow[t] * (m.feed - m.a[t]) - m.k1[t] * m.a[t] - m.dimerised[t]

    @m.Constraint(t)
    def balance_b(m: Any, t: float) -> Any:
        return m.db[t] == -m.flow[t] * m.b[t] + m.k1[t] * (m.a[t] - m.b[t])

    @m.Constraint(t)
    def reactor_heat(m: Any, t: float) -> Any:
        taken = m.k1[t] * (4.2 * m.a[t] - 11 * m.b[t]) - 41.85 * m.dimerised[t]
        carried = m.flow[t] * (130 - m.reactor[t])
        return 0.9342 * 3.01 * (m.dreactor[t] - carried) == -taken - m.exchanged[t] / 10.01

    m.jacket_heat = pyo.Constraint(
        t, rule=lambda m, t: m.heat[t] + m.exchanged[t] == 10 * m.djacket[t]
    )
    m.cost = pyo.Expression(t, rule=lambda m, t: (m.b[t] - m.set_point[t]) ** 2)
    return m


def exothermic_reactor() -> Any:
    """A cooled tank with A -> B, in minutes, litres, mol, J and K.

    With the coolant at 300 K it has three steady states, and that near 350 K is unstable.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.coolant = pyo.Var(t, bounds=(250, 350), initialize=300)
    m.feed_temperature = pyo.Var(t, initialize=350)
    m.a, m.temperature = pyo.Var(t, initialize=0.52), pyo.Var(t, initialize=348)
    m.rate = pyo.Var(t)
    m.da, m.dtemperature = DerivativeVar(m.a), DerivativeVar(m.temperature)

    @m.Constraint(t)
    def arrhenius(m: Any, t: float) -> Any:
        return m.rate[t] == 7.2e10 * pyo.exp(-8750 / m.temperature[t]) * m.a[t]

    @m.Constraint(t)
    def energy(m: Any, t: float) -> Any:
        carried = 100 * 239 * (m.feed_temperature[t] - m.temperature[t])
        cooled = 5e4 * (m.coolant[t] - m.temperature[t])
        return 100 * 239 * m.dtemperature[t] == carried + 5e4 * 100 * m.rate[t] + cooled

    m.mass = pyo.Constraint(t, rule=lambda m, t: m.da[t] == 1 - m.a[t] - m.rate[t])
    m.cost = pyo.Expression(t, rule=lambda m, t: (m.temperature[t] - 350) ** 2)
    return m


def fed_batch() -> Any:
    """Cells grow on a substrate that inhibits them, in hours, litres and grams.

    The balances are written on the amounts held, so several derivatives share an equation.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 10))
    m.species = pyo.Set(initialize=["cells", "substrate"])
    m.fastest = pyo.Param(initialize=0.5, mutable=True, within=pyo.PositiveReals)
    m.feed = pyo.Var(t, bounds=(0, 0.5))
    m.volume = pyo.Var(t, within=pyo.PositiveReals)
    m.concentration = pyo.Var(m.species, t, within=pyo.NonNegativeReals)
    m.dvolume = DerivativeVar(m.volume, wrt=t)
    m.dconcentration = DerivativeVar(m.concentration, wrt=t)

    @m.Expression(t)
    def growth(m: Any, t: float) -> Any:
        substrate = m.concentration["substrate", t]
        specific = m.fastest * substrate / (0.5 + substrate + substrate**2 / 8)
        return specific * m.concentration["cells", t] * m.volume[t]

    @m.Constraint(m.species, t)
    def balance(m: Any, name: str, t: float) -> Any:
        if t == 0:
            return pyo.Constraint.Skip
        gained = m.volume[t] * m.dconcentration[name, t] + m.concentration[name, t] * m.dvolume[t]
        return gained == (m.growth[t] if name == "cells" else 100 * m.feed[t] - 2 * m.growth[t])

    m.filling = pyo.Constraint(t, rule=lambda m, t: m.feed[t] == m.dvolume[t])
    m.initial = pyo.ConstraintList()
    m.initial.add(m.concentration["cells", 0] * m.volume[0] == 2)
    m.initial.add(m.concentration["substrate", 0] == 2)
    m.volume[0].fix(2)
    m.harvest = pyo.Expression(t, rule=lambda m, t: m.concentration["cells", t] * m.volume[t])
    return m


def distillation(stages: int = 32) -> Any:
    """A binary column with a condenser on top, in minutes and mol.

    Each stage has a temperature and a vapour that only its bubble point determines.
    """
    m = pyo.ConcreteModel()
    m.time = t = ContinuousSet(bounds=(0, 1))
    m.stages, fed = pyo.RangeSet(stages), stages // 2 + 1
    m.reflux_ratio = pyo.Var(t, bounds=(1, 6), initialize=3)
    m.feed_fraction = pyo.Var(t, initialize=0.5)
    m.x = pyo.Var(m.stages, t, bounds=(0, 1), initialize=0.5)
    m.y = pyo.Var(m.stages, t, bounds=(0, 1))
    m.temperature = pyo.Var(m.stages, t, bounds=(300, 450))
    m.reflux, m.vapour = pyo.Var(t), pyo.Var(t)
    m.dx = DerivativeVar(m.x, wrt=t)
    feed, top = 0.4, 0.2

    def volatility(boiling_K: float, temperature: Any) -> Any:
        return pyo.exp(3800 * (1 / boiling_K - 1 / temperature))

    @m.Constraint(m.stages, t)
    def light(m: Any, n: int, t: float) -> Any:
        return m.y[n, t] == m.x[n, t] * volatility(354, m.temperature[n, t])

    @m.Constraint(m.stages, t)
    def heavy(m: Any, n: int, t: float) -> Any:
        return 1 - m.y[n, t] == (1 - m.x[n, t]) * volatility(370, m.temperature[n, t])

    @m.Constraint(m.stages, t)
    def balance(m: Any, n: int, t: float) -> Any:
        if n == 1:
            return 0.5 * m.dx[n, t] == m.vapour[t] * (m.y[2, t] - m.x[1, t])
        down = (m.reflux[t] + feed * (n > fed)) * m.x[n - 1, t] - m.vapour[t] * m.y[n, t]
        if n == stages:
            return m.dx[n, t] == down - (feed - top) * m.x[n, t]
        leaving = (m.reflux[t] + feed * (n >= fed)) * m.x[n, t]
        entering = m.vapour[t] * m.y[n + 1, t] + feed * (n == fed) * m.feed_fraction[t]
        return 0.25 * m.dx[n, t] == down - leaving + entering

    m.condenser = pyo.Constraint(t, rule=lambda m, t: m.vapour[t] - m.reflux[t] == top)
    m.splitter = pyo.Constraint(t, rule=lambda m, t: m.reflux[t] / top == m.reflux_ratio[t])
    return m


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
