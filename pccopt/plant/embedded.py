"""The base class of blocks for a user's flowsheet: initialisation and checks of validity."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

from pyomo.environ import value

from pccopt.errors import InputError, RangeWarning
from pccopt.plant.initialise import follow_arcs, initialise, set_auxiliaries, upstream_units
from pccopt.plant.packing import warn_of_flooding
from pccopt.plant.streams import composition_faults
from pccopt.plant.unit import Unit
from pccopt.symbolic.hooks import ValidatedBlock

_PRESSURE_TOLERANCE = 1e-3


class Embedded(Unit, ValidatedBlock):
    def initialize(self) -> None:
        """Solve for the block's states at the current values of its inlets and inputs.

        No variable is fixed or unfixed. An inlet that is not fixed takes the values upstream of its
        Arc. A dynamic block starts at a steady state, except for any initial states that are fixed.
        Call this method after discretising, because it also sets the scaling factors of the new
        time points. A `RangeWarning` reports a result outside the model's range, such as a flooded
        column.

        Raises:
            InputError: An inlet or input has no value, or fixed mole fractions do not sum to 1.
            SolveError: No solution was found.
        """
        self.validate_inputs()
        follow_arcs(self)
        initialise([self])
        self.apply_scaling()
        self.validate_solution()

    def validate_inputs(self) -> None:
        self.follow_host()
        for fault in composition_faults(self, only_fixed=True):
            raise InputError(fault)

    def validate_solution(self) -> None:
        for fault in self.faults():
            warnings.warn(fault, RangeWarning, stacklevel=3)
        for unit in self.units():
            if unit.component("flooding") is not None:
                worst = max(value(unit.flooding[t], exception=False) or 0 for t in self.time)
                warn_of_flooding(unit.name, worst)

    def faults(self) -> Iterator[str]:
        """Yield a message for each way in which the values are outside the model's range."""
        yield from composition_faults(self, only_fixed=False)

    def pressure_faults(self, port: Any, lowest: Any, highest: Any = math.inf) -> Iterator[str]:
        """Yield a message if the gas at `port` is not between these pressures, in kPa."""
        fed_kPa = [each.value / 1e3 for each in port.pressure.values()]
        if min(fed_kPa) < (1 - _PRESSURE_TOLERANCE) * value(lowest):
            yield (
                f"{port.name} is at {min(fed_kPa):.4g} kPa and needs {value(lowest):.4g}, so the "
                "gas is compressed at no cost; raise the inlet's pressure, or lower the unit's "
                "pressure in the parameters"
            )
        if max(fed_kPa) > value(highest):
            yield (
                f"{port.name} is at {max(fed_kPa):.4g} kPa, and the gas is absorbed at that "
                "pressure; let it down first, or raise absorber_pressure_kPa"
            )


class RecycleUnit(Embedded):
    """The unit that sets the flow around a recycle loop."""

    def initialize(self) -> None:
        """Initialise a whole solvent loop: this unit and every unit upstream of it by Arcs.

        The units are solved simultaneously, so one call is enough for the loop.

        Raises:
            InputError: An inlet or input has no value, or fixed mole fractions do not sum to 1.
            SolveError: No solution was found.
        """
        units, links = upstream_units(self)
        blocks = [unit for unit in units if isinstance(unit, Embedded)]
        for block in blocks:
            block.validate_inputs()
        initialise(units, links)
        for block in blocks:
            follow_arcs(block)
            set_auxiliaries(block)
            block.apply_scaling()
        for block in blocks:
            block.validate_solution()
