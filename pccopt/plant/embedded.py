"""What every block for a host's flowsheet can do."""

from pyomo.environ import value

from pccopt.plant.initialise import follow_arcs, initialise
from pccopt.plant.packing import warn_of_flooding
from pccopt.plant.unit import Unit


class Embedded(Unit):
    def initialize(self) -> None:
        """Solve for the states at the present inlets and inputs. Nothing is fixed or freed.

        A free inlet takes the values upstream of its Arc. A dynamic block starts steady, but for
        the initial states that are fixed. Call it after discretising; it also scales new points.
        """
        follow_arcs(self)
        initialise([self])
        conclude(self)


def conclude(block: Unit) -> None:
    """What follows an initialisation."""
    block.apply_scaling()
    for unit in block.units():
        if unit.component("flooding") is not None:
            warn_of_flooding(unit.name, max(value(unit.flooding[t]) for t in block.time))
