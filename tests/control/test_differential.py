"""The quick size of the comparison in tests/differential."""

import pytest

from tests.differential.comparison import compare


@pytest.mark.parametrize(
    "seeds",
    [range(12), *(pytest.param(range(k, k + 50), marks=pytest.mark.slow) for k in (12, 62))],
    ids=str,
)
def test_random_models_agree_with_scipy_and_pyomo_or_are_refused(seeds):
    outcomes = [compare(seed) for seed in seeds]
    assert not [each for each in outcomes if each.startswith("refused:")]
    assert sum(each.startswith("agreed") for each in outcomes) >= 0.75 * len(outcomes)


@pytest.mark.parametrize(
    "seed", [20, 87, 157, 251, 273, 569, 628, 640, 935, 940, 10120, 10132, 10671, 10674, 11536]
)
def test_random_models_that_are_hard_to_scale(seed):
    assert compare(seed).startswith("agreed")
