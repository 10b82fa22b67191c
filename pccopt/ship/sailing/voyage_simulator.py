"""The simulator of a planned voyage, whose inputs change at every decision for days."""

from numpy.typing import ArrayLike

from pccopt.arrays import Array
from pccopt.integrate.extrapolation import ExtrapolatedEuler
from pccopt.ship.models import Simulator

# The totals of a voyage then agree with those by IDAS to about 1e-5.
TOLERANCE = 1e-3


class VoyageSimulator(Simulator):
    """On the compiled kernel, with error control. IDAS takes over where that fails."""

    def rollout(self, start: ArrayLike, conditions: ArrayLike) -> Array:
        dae = self.equations.dae
        # A user's own flowsheet may need scales that adapt, and is seldom slow under IDAS.
        if dae.fixed_scales and not (self.features or self.flowsheet.watches_bounds):
            integrator = ExtrapolatedEuler(dae, self.sample, TOLERANCE)
            if (path := integrator.run(*self._one_run(start, conditions))) is not None:
                return path
        return self.simulate(start, conditions)
