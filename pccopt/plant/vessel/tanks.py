"""The well-mixed hold-ups of solvent: a sump, the lean tank with its make-up, and the reboiler."""

from typing import Any

from pyomo.environ import sqrt, units

from pccopt.plant.components import (
    GAS_CONSTANT,
    MOLAR_MASS_KG_PER_KMOL,
    SPECIES,
    VOLATILE,
    Mixture,
    liquid_volume,
)
from pccopt.plant.si import KG, KMOL, KMOL_PER_M3, KPA, KW, ONE, K, M, S, Value
from pccopt.plant.smooth import excess
from pccopt.plant.solvent import solvent_moles
from pccopt.plant.streams import Source, Stream
from pccopt.plant.transfer import add_equilibrium
from pccopt.plant.unit import Rule
from pccopt.plant.vessel.base import (
    SOLUTES,
    TONNE,
    Amount,
    VesselUnit,
    by_species,
    concentration_rate,
    in_gas,
    total,
    with_water,
)
from pccopt.plant.vessel.metal import STEEL_HEAT_CAPACITY

# The reboiler's boil-up per kPa of excess bubble pressure and per m3; its weir's time constant.
_BOILING = 0.03 * KMOL / (S * KPA * M**3)
_WEIR = 5 * S


class _Mixed(VesselUnit):
    """A well-mixed tank. Its size is in tonnes of CO2-free solvent at the level's set-point."""

    def add_size(self, size_key: str, pressure_key: str) -> None:
        self.add_parameter("size", size_key, units.metric_ton)
        self.add_parameter("pressure", pressure_key, KPA)
        self.add_parameters(amine_mass_fraction=ONE)

    def fresh_solvent(self) -> Mixture:
        """The moles in one kg of fresh solvent."""
        moles = solvent_moles(self.amine_mass_fraction, 0)
        return {name: amount * KMOL / KG for name, amount in moles.items()}

    def set_volume(self) -> Value:
        return self.size * TONNE * liquid_volume(self.fresh_solvent())

    def volume(self, _t: float) -> Value:
        return self.set_volume()

    def amine(self, t: float) -> Value:
        return self.solute[t, "MEA"]

    def add_contents(self, co2_guess: float, guess_K: float, solutes: Any = SOLUTES) -> None:
        self.add_solutes(co2_guess=co2_guess, solutes=solutes)
        self.add_temperature("temperature", guess=guess_K, response_s=100.0)

        @self.define(SPECIES, unit=KMOL_PER_M3)
        def liquid_concentration(b: _Mixed, t: float, species: str) -> Value:
            return with_water(b.solute[t, "CO2"], b.amine(t))[species]

        @self.define()
        def carbon_loading(b: _Mixed, t: float) -> Value:
            """Moles of CO2 for each mole of amine, active or not, as a titration finds it."""
            return b.solute[t, "CO2"] / b.amine(t)

    def add_level(self) -> None:
        self.add_state(
            "level", unit=ONE, guess=1.02, scale=0.2, bounds=(0.01, 10.0), response_s=30.0,
            doc="Liquid volume as a fraction of its set-point",
        )  # fmt: skip

    def liquid(self, t: float) -> Stream:
        """The tank's liquid, with its volume in the place of `flow_vol`."""
        concentration = by_species(self.liquid_concentration, t)
        return Stream(self.volume(t), concentration, self.temperature[t], self.pressure)

    def held(self, t: float) -> list[Amount]:
        return [self.inventory(self.liquid(t))]

    def add_balances(self, gain: Rule, solutes: Any = SOLUTES) -> None:
        @self.balance("solute", solutes)
        def mass(b: _Mixed, t: float, species: str) -> Value:
            return concentration_rate(b.liquid(t), gain(b, t), species)

        @self.balance("temperature")
        def energy(b: _Mixed, t: float) -> Value:
            return b.temperature_rate(b.liquid(t), gain(b, t))

        if self.component("level") is not None:
            self.balance("level")(lambda b, t: liquid_volume(gain(b, t).moles) / b.set_volume())


class RichSump(_Mixed):
    """The absorber's sump. Its level is under perfect control, so outflow equals inflow."""

    def declare(self) -> None:
        self.add_size("rich_sump_t", "absorber_pressure_kPa")
        self.add_contents(2.2, 317.0)

    def drawn(self, t: float) -> Stream:
        return self.liquid(t)._replace(flow_vol=self.source(self, t).flow_vol)

    def connect(self, source: Source) -> None:
        self.source = source
        self.add_balances(
            lambda b, t: total(b.in_liquid(source(b, t)), b.in_liquid(b.drawn(t)).scaled(-1))
        )


class LeanTank(_Mixed):
    """The lean tank. Make-up water holds its strength, and make-up amine restores its level.

    The level recovers over `make_up_hours`, and absorbs the changes in the beds' hold-up. If it
    were held exactly, fresh amine would enter with each rise in flow, which a controller could
    exploit.
    """

    def declare(self) -> None:
        self.add_size("lean_tank_t", "absorber_pressure_kPa")
        self.add_parameter("make_up_time", "make_up_hours", units.hour)
        self.add_level()
        self.add_contents(1.4, 322.0, ("CO2",))

    def volume(self, t: float) -> Value:
        return self.level[t] * self.set_volume()

    def amine(self, _t: float) -> Value:
        return self.fresh_solvent()["MEA"] / liquid_volume(self.fresh_solvent())

    def drawn(self, t: float, solvent_flow: Value) -> Stream:
        return self.liquid(t)._replace(flow_vol=solvent_flow * liquid_volume(self.fresh_solvent()))

    def made_up(self, t: float) -> Amount:
        """The make-up, which enters at the tank's temperature."""
        moles = {
            "CO2": 0 * KMOL / S,
            **{
                name: flow[t] / (MOLAR_MASS_KG_PER_KMOL[name] * KG / KMOL)
                for name, flow in (("MEA", self.amine_make_up), ("H2O", self.water_make_up))
            },
        }
        return Amount(moles, self.enthalpy_to_mix(self.liquid(t), moles))

    def connect(self, source: Source, solvent_flow: Rule) -> None:
        def amine_moles(b: LeanTank, t: float) -> Value:
            missing = (1 - b.level[t]) * b.set_volume() * b.amine(t)
            return missing / (b.make_up_time * 3600 * S / units.hour)

        @self.define(unit=KG / S)
        def amine_make_up(b: LeanTank, t: float) -> Value:
            """Negative while the loop has a surplus, which is bled off."""
            return amine_moles(b, t) * MOLAR_MASS_KG_PER_KMOL["MEA"] * KG / KMOL

        @self.define(unit=KG / S)
        def water_make_up(b: LeanTank, t: float) -> Value:
            """Negative while the loop has a surplus, which is bled off."""
            fed, fresh = source(b, t).flows, b.fresh_solvent()
            water = (fed["MEA"] + amine_moles(b, t)) * fresh["H2O"] / fresh["MEA"] - fed["H2O"]
            return water * MOLAR_MASS_KG_PER_KMOL["H2O"] * KG / KMOL

        def gain(b: LeanTank, t: float) -> Amount:
            drawn = b.in_liquid(b.drawn(t, solvent_flow(b, t)))
            return total(b.in_liquid(source(b, t)), b.made_up(t), drawn.scaled(-1))

        self.add_balances(gain, ("CO2",))


class Kettle(_Mixed):
    """A reboiler that holds liquid behind a weir, loses heat, and can go cold.

    It boils in proportion to the excess of its bubble pressure. An exact bubble point would make
    the index 2.
    """

    def declare(self) -> None:
        self.add_size("reboiler_t", "stripper_pressure_kPa")
        self.add_parameter("heat_loss_coefficient", "reboiler_heat_loss_kW_per_K", KW / K)
        self.add_parameter("ambient", "ambient_K", K)
        self.add_parameters(active_amine_fraction=ONE)
        if self.parameters.has_metal:
            self.add_parameter("metal_per_solvent", "reboiler_metal_t_per_t")
        self.add_level()
        self.add_contents(1.4, self.parameters.boiling_guess_K)
        add_equilibrium(self, smoothed=False)

        @self.define(unit=KPA)
        def bubble_pressure(b: Kettle, t: float) -> Value:
            return sum(b.equilibrium_pressure[t, name] for name in VOLATILE)

        @self.define(unit=KMOL / S)
        def boil_up(b: Kettle, t: float) -> Value:
            """It grows less than linearly, or a step in a parameter would flood the stripper."""
            over = excess(b.bubble_pressure[t] - b.pressure, 0.2 * KPA)
            return _BOILING * b.set_volume() * over / sqrt(1 + over / KPA)

    def volume(self, t: float) -> Value:
        return self.level[t] * self.set_volume()

    def metal_capacity(self, *_cell: int) -> Value | None:
        if not self.parameters.has_metal:
            return None
        return STEEL_HEAT_CAPACITY * self.metal_per_solvent * self.size * TONNE

    def overflow(self, t: float) -> Stream:
        flow = excess(self.level[t] - 1, 2e-3) * self.set_volume() / _WEIR
        return self.liquid(t)._replace(flow_vol=flow)

    def vapour(self, t: float) -> Stream:
        density = self.pressure / (GAS_CONSTANT * self.temperature[t])
        concentration = {"N2": 0 * density} | {
            name: density * self.equilibrium_pressure[t, name] / self.bubble_pressure[t]
            for name in VOLATILE
        }
        return Stream(self.boil_up[t] / density, concentration, self.temperature[t], self.pressure)

    def connect(self, source: Source, duty: Rule) -> None:
        @self.define(unit=KW)
        def heat_loss(b: Kettle, t: float) -> Value:
            through_walls = b.heat_loss_coefficient * (b.temperature[t] - b.ambient)
            leak = b.parameters.steam_leak_share
            return through_walls + leak * duty(b, t) if leak else through_walls

        def gain(b: Kettle, t: float) -> Amount:
            left = total(b.in_liquid(b.overflow(t)), in_gas(b.vapour(t)))
            net = total(b.in_liquid(source(b, t)), left.scaled(-1))
            return net._replace(enthalpy=net.enthalpy + duty(b, t) - b.heat_loss[t])

        self.add_balances(gain)
