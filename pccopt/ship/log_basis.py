"""What a log's loads rest on, so that they can be costed on the engines of any scenario."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pccopt.arrays import Array
from pccopt.errors import InputError
from pccopt.ship.fuels import Fuel
from pccopt.ship.main_engines import BUILT_IN_KW, MAX_LOAD, MainEngines, Sfoc

Logged: TypeAlias = Literal["load", "power", "fuel", "speed"]


class LogBasis(NamedTuple):
    """What was logged, and the engines that it was read against.

    `rated_kw` and `sfoc` are None unless the user stated them. `fuels` are those that its columns
    name, with None for a column that names none.
    """

    quantity: Logged
    engines: MainEngines
    rated_kw: float | None = None
    sfoc: Sfoc | None = None
    fuels: tuple[Fuel | None, ...] = ()

    def doubts(self, engines: MainEngines) -> list[str]:
        """Why the tonnes and costs on these engines may not be those of the logged ship."""
        found = []
        if self.rated_kw is not None and not np.isclose(self.rated_kw, engines.rated_kw):
            found.append(
                f"the loads are shares of {self.rated_kw:g} kW, but the tonnes and costs are those "
                f"of the scenario's engine of {engines.rated_kw:g} kW; for your own, set "
                "plant.total_engine_power_kW in the scenario"
            )
        elif self.rated_kw is None and engines.ship is None and engines.rated_kw == BUILT_IN_KW:
            found.append(
                f"the built-in ship is assumed, with its engine of {BUILT_IN_KW:g} kW and the "
                "scenario's capture plant, and the tonnes and costs are for that ship; give your "
                "engines' power with --rated-kw, or size a plant for your ship with `pccopt "
                "design --ship`"
            )
        if self.sfoc is not None and not engines.has_sfoc(self.sfoc):
            found.append(
                "the log was read with an sfoc of its own, but the tonnes and costs follow the "
                "scenario's fuel consumption; set that in the scenario's plant"
            )
        return found

    def loads_on(self, engines: MainEngines, loads: Array) -> Array:
        """The loads at which other engines give the logged power, fuel or speed.

        What the user stated stands. Returns `loads` itself if nothing changes.
        """
        own = self.engines
        if self.rated_kw is not None:
            engines = engines._replace(rated_kw=self.rated_kw)
        if self.sfoc is not None:
            engines = engines._replace(sfoc=self.sfoc)
        if self.quantity == "load" or engines == own:
            return loads
        if self.quantity == "power":
            if engines.rated_kw == own.rated_kw:
                return loads
            found = loads * own.rated_kw / engines.rated_kw
        elif self.quantity == "fuel":
            ratio = self._fuel_ratio(engines)
            if (ratio, engines.rated_kw) == (1, own.rated_kw) and own.has_sfoc(engines.sfoc):
                return loads
            burnt_kg_per_h = own.burnt_kg_per_h(loads) * ratio
            found = engines.load_burning(burnt_kg_per_h / engines.full_load_kg_per_h)
        else:
            assert own.ship is not None and engines.ship is not None
            speeds_kn = np.minimum(own.ship.speed_at(loads), engines.ship.speed_at(1.0))
            found = engines.ship.load_at(speeds_kn)
        if found.max() > MAX_LOAD:
            raise InputError(
                f"the log's {self.quantity} reaches a load of {found.max():.3g} on the scenario's "
                f"engines of {engines.rated_kw:g} kW; is it the log of another ship?"
            )
        return np.minimum(found, 1)

    def _fuel_ratio(self, engines: MainEngines) -> float:
        ratios = [
            engines.equivalent_kg(fuel) / self.engines.equivalent_kg(fuel)
            for fuel in self.fuels or [None]
        ]
        if not np.allclose(ratios, ratios[0]):
            raise InputError(
                "the log's fuels convert to different loads on the scenario's engines than on "
                "the engines that it was read for; read it with read_log(..., scenario=scenario)"
            )
        return ratios[0]
