"""The errors on the steady pilot runs, as a function of a chemistry's coefficients."""

from collections.abc import Callable, Collection
from pathlib import Path
from unittest import mock

from pyomo.environ import Param

from pccopt.arrays import Array
from pccopt.plant.chemistry import CHEMISTRIES, PaperChemistry
from pccopt.plant.si import Value
from pccopt.plant.validation import pilots
from pccopt.tables.quantities import Quantities


class PilotErrors:
    """Solves the runs in `folder`, with `build(coefficients)` in place of the chemistry `name`.

    The `count` coefficients are mutable Pyomo parameters, so each column is translated only once.
    """

    def __init__(
        self, folder: Path, name: str, build: Callable[[list[Value]], PaperChemistry], count: int
    ) -> None:
        absorbers, stacked, strippers = (
            Quantities(folder / f"{file}.csv")
            for file in ("pilot_absorbers", "nccc2014_absorber", "pilot_strippers")
        )
        self._runs = {
            "T absorber": [r for r in pilots.absorber_runs(absorbers) if r.campaign == "T runs"],
            "K absorber": pilots.stacked_runs(stacked),
            "K stripper": pilots.stripper_runs(strippers),
        }
        self._coefficients = Param(range(count), mutable=True, initialize=0)
        self._coefficients.construct()
        self._chemistry = {name: build(list(self._coefficients.values()))}
        self._solver = pilots.PilotSolver(name)

    def at(self, point: Array, kinds: Collection[str]) -> dict[str, Array]:
        """Model less measurement, in points of capture or in lean loading, for each kind of run."""
        self._coefficients.store_values(dict(enumerate(point.tolist())))
        found = {}
        with mock.patch.dict(CHEMISTRIES, self._chemistry):
            for kind in (each for each in kinds if each in self._runs):
                series = self._solver.compare(self._runs[kind])[0]
                found[kind] = series.modelled - series.measured
        return found
