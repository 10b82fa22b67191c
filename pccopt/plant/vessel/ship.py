"""The ship's side of the plant: the engine, heat supply, gas path, liquefaction and CO2 tank."""

import functools
from itertools import pairwise

from pyomo.environ import units

from pccopt.errors import InputError
from pccopt.plant.components import CO2_MOLAR_MASS, GAS_CONSTANT
from pccopt.plant.si import KG, KJ, KMOL, KPA, KW, K, S, Value
from pccopt.plant.smooth import excess
from pccopt.plant.streams import Source, Stream
from pccopt.plant.unit import Rule
from pccopt.plant.vessel.base import TONNE, VesselUnit
from pccopt.plant.vessel.parameters import Curve

KWH = 3600 * KJ
ATMOSPHERE = 101.325 * KPA
_GRAM = 1e-3 * KG


def interpolate(curve: Curve, load: Value) -> Value:
    """Piecewise-linear interpolation of a curve, written with abs() as a Pyomo expression.

    Below the curve's first load, its first value holds.
    """
    found, slope = curve[0][1], 0.0
    for (start, before), (end, after) in pairwise(curve):
        slope_change = (after - before) / (end - start) - slope
        found = found + slope_change * ((load - start + abs(load - start)) / 2 if start else load)
        slope += slope_change
    return found


class TwoStroke(VesselUnit):
    """The main engine, as curves against its load."""

    def declare(self) -> None:
        self.add_parameter("rated_power", "total_engine_power_kW", KW)
        self.add_parameter("molar_mass", "exhaust_molar_mass_kg_per_kmol", KG / KMOL)
        self.add_parameter("water_fraction", "exhaust_water_fraction")
        self.add_parameter("co2_per_fuel", "fuel_co2_kg_per_kg")

    def exhaust(self, t: float) -> Stream:
        moles_per_work = self.specific_exhaust[t] / self.molar_mass
        co2 = self.specific_fuel[t] * self.co2_per_fuel / CO2_MOLAR_MASS / moles_per_work
        fractions = {"N2": 1 - co2 - self.water_fraction, "CO2": co2, "MEA": 0}
        density = ATMOSPHERE / (GAS_CONSTANT * self.temperature[t])
        concentration = {
            n: y * density for n, y in (fractions | {"H2O": self.water_fraction}).items()
        }
        flow = self.power[t] * moles_per_work / density
        return Stream(flow, concentration, self.temperature[t], ATMOSPHERE)

    def connect(self, load: Rule) -> None:
        @self.define(unit=KW)
        def power(b: TwoStroke, t: float) -> Value:
            return load(b, t) * b.rated_power

        @self.define(unit=KG / KJ)
        def specific_fuel(b: TwoStroke, t: float) -> Value:
            return interpolate(b.parameters.engine_fuel_g_per_kWh, load(b, t)) * _GRAM / KWH

        @self.define(unit=KG / KJ)
        def specific_exhaust(b: TwoStroke, t: float) -> Value:
            return interpolate(b.parameters.exhaust_kg_per_kWh, load(b, t)) * KG / KWH

        @self.correlate(unit=K)
        def temperature(b: TwoStroke, t: float) -> Value:
            return interpolate(b.parameters.exhaust_temperature_K, load(b, t))

        @self.define(unit=KG / S)
        def fuel(b: TwoStroke, t: float) -> Value:
            return b.power[t] * b.specific_fuel[t]


class WasteHeatBoiler(VesselUnit):
    """The economiser. The ship's own demand comes first, and a share of the rest is used."""

    def declare(self) -> None:
        self.add_parameter("molar_mass", "exhaust_molar_mass_kg_per_kmol", KG / KMOL)
        self.add_parameter("specific_heat", "exhaust_heat_capacity_kJ_per_kg_K", KJ / (KG * K))
        self.add_parameter("coldest", "economiser_outlet_K", K)
        self.add_parameter("ship_heat", "ship_heat_kW", KW)

    def cooled(self, t: float) -> Stream:
        fed, temperature = self.source(self, t), self.temperature[t]
        compression = fed.temperature / temperature
        concentration = {name: compression * value for name, value in fed.concentration.items()}
        return Stream(fed.flow_vol / compression, concentration, temperature, fed.pressure)

    def connect(self, source: Source, share: Rule) -> None:
        self.source = source

        @self.define(unit=KW / K)
        def capacity(b: WasteHeatBoiler, t: float) -> Value:
            return sum(source(b, t).flows.values()) * b.molar_mass * b.specific_heat

        @self.define(unit=K)
        def span(b: WasteHeatBoiler, t: float) -> Value:
            return excess(source(b, t).temperature - b.coldest, 0.01 * K)

        @self.define(unit=KW)
        def spare_heat(b: WasteHeatBoiler, t: float) -> Value:
            return excess(b.capacity[t] * b.span[t] - b.ship_heat, 1 * KW)

        @self.define(unit=KW)
        def heat(b: WasteHeatBoiler, t: float) -> Value:
            return share(b, t) * b.spare_heat[t]

        @self.define(unit=K)
        def temperature(b: WasteHeatBoiler, t: float) -> Value:
            unused = (b.spare_heat[t] - b.heat[t]) / (b.capacity[t] + 1e-9 * KW / K)
            return source(b, t).temperature - b.span[t] + unused


class OilBoiler(VesselUnit):
    """Burns fuel for heat: the main engines', unless it has its own. Its CO2 is released."""

    def declare(self) -> None:
        self.add_parameter("efficiency", "boiler_efficiency")
        key = functools.partial(self.parameters.fuel_key, "boiler")
        self.add_parameter("heating_value", key("fuel_heating_value_kJ_per_kg"), KJ / KG)
        self.add_parameter("co2_per_fuel", key("fuel_co2_kg_per_kg"))

    def connect(self, fuel: Rule) -> None:
        @self.define(unit=KW)
        def heat(b: OilBoiler, t: float) -> Value:
            return b.efficiency * b.heating_value * fuel(b, t)

        @self.define(unit=KG / S)
        def co2_released(b: OilBoiler, t: float) -> Value:
            return b.co2_per_fuel * fuel(b, t)


class Damper(VesselUnit):
    """Sends a share of the exhaust to be treated, and the rest up the stack."""

    def treated(self, t: float) -> Stream:
        fed = self.source(self, t)
        return fed._replace(flow_vol=self.share_rule(self, t) * fed.flow_vol)

    def bypassed(self, t: float) -> Stream:
        fed = self.source(self, t)
        return fed._replace(flow_vol=(1 - self.share_rule(self, t)) * fed.flow_vol)

    def connect(self, source: Source, share: Rule) -> None:
        self.source, self.share_rule = source, share


class Fan(VesselUnit):
    """Makes up the pressure lost along the whole gas path. It does not warm the gas.

    `rated_rise` grows with the square of the flow. It is the whole rise or, with the model
    `pressure-drop`, that for the ducts and the quench, to which the packing's is added.
    """

    def declare(self) -> None:
        self.follows_packing = self.parameters.blower_model == "pressure-drop"
        key = "duct_loss_kPa" if self.follows_packing else "blower_rise_kPa"
        self.add_parameter("rated_rise", key, KPA)
        self.add_parameter("rated_flow", "blower_rated_kmol_per_s", KMOL / S)
        self.add_parameter("efficiency", "blower_efficiency")

    def connect(self, source: Source, packing_drop: Rule | None = None) -> None:
        if self.follows_packing and packing_drop is None:
            raise InputError(
                'blower_model = "pressure-drop" needs the absorber of a whole plant; for a '
                'stand-alone blower, use blower_model = "rated" and set blower_rise_kPa'
            )
        self.source = source

        @self.define(unit=KMOL / S)
        def flow(b: Fan, t: float) -> Value:
            return sum(source(b, t).flows.values())

        @self.define(unit=KPA)
        def rise(b: Fan, t: float) -> Value:
            quadratic = b.rated_rise * (b.flow[t] / b.rated_flow) ** 2
            if b.follows_packing and packing_drop is not None:
                return quadratic + packing_drop(b, t)
            return quadratic

        @self.define(unit=KW)
        def power(b: Fan, t: float) -> Value:
            return source(b, t).flow_vol * b.rise[t] / b.efficiency


class Liquefier(VesselUnit):
    """Dries, compresses and liquefies all the CO2 that it gets, at a set work for each tonne."""

    def declare(self) -> None:
        self.add_parameter("work", "liquefaction_kWh_per_t", units.kWh / units.metric_ton)

    def connect(self, source: Source) -> None:
        @self.define(unit=KG / S)
        def liquefied(b: Liquefier, t: float) -> Value:
            return CO2_MOLAR_MASS * source(b, t).flows["CO2"]

        @self.define(unit=KW)
        def power(b: Liquefier, t: float) -> Value:
            return b.liquefied[t] / TONNE * b.work * KWH / units.kWh


class CargoTank(VesselUnit):
    """The liquid CO2 tank. It is an integrator, so its initial inventory is always fixed."""

    schemes = (*VesselUnit.schemes, "LAGRANGE-LEGENDRE", "FORWARD Difference")

    def declare(self) -> None:
        options = {"unit": units.metric_ton, "guess": self.parameters.tank_start_t, "scale": 100.0}
        (self.add_state if self.dynamic else self.add_variable)("stored", doc="CO2 held", **options)
        (self.stored[self.time.first()] if self.dynamic else self.stored).fix()

    def connect(self, net_inflow: Rule) -> None:
        if self.dynamic:
            self.balance("stored")(lambda b, t: net_inflow(b, t) / TONNE)
