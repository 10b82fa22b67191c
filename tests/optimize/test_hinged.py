"""Descent on hinges, against optima that are known exactly."""

import numpy as np
import pytest

from pccopt.errors import SolveError
from pccopt.optimize import hinged


@pytest.mark.parametrize("price", [10, 1e4])
@pytest.mark.parametrize("seed", range(4))
def test_a_linear_cost_ends_on_the_sphere_that_limits_it(seed, price):
    random = np.random.default_rng(seed)
    slope = random.uniform(0.2, 1, 3)

    def terms(points):
        return np.column_stack([-points @ slope, price * ((points**2).sum(axis=1) - 0.64)])

    found = hinged.descend(terms, random.random(3))
    assert found == pytest.approx(0.8 * slope / np.linalg.norm(slope), abs=0.03)
    assert hinged.total(terms(found[None])) == pytest.approx(-0.8 * np.linalg.norm(slope), rel=1e-3)


def test_it_keeps_out_of_where_the_cost_is_undefined():
    def terms(points):
        return np.where(points < 0.7, -points, np.nan)

    assert hinged.descend(terms, np.array([0.1])) == pytest.approx(0.7, abs=1e-3)
    with pytest.raises(SolveError, match="first guess"):
        hinged.descend(terms, np.array([0.9]))
