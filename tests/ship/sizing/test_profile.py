import numpy as np
import pytest

import pccopt
from pccopt.ship.planning.passage import lay_out
from pccopt.ship.sizing.profile import cluster, operating_profile
from pccopt.ship.sizing.sizes import OPTIMISED, significant, sizes_of, with_sizes

VESSEL = pccopt.Scenario.load("vessel").replace(repeat=True)


def test_a_route_of_few_legs_is_its_own_profile():
    legs = [
        {"hours": 10, "load": 0.8, "priced_share": 0.5},
        {"hours": 5, "load": 0},
        {"hours": 3, "load": 0.3, "sea_temperature_K": 280},
        {"hours": 4, "load": 0.8, "priced_share": 0.5},
    ]
    profile = operating_profile(lay_out(VESSEL, pccopt.Route(legs=legs)), 20, 6)
    rows = np.column_stack(
        [profile.disturbances[profile.point_of], profile.seconds / 3600, profile.priced_shares]
    )
    expected = [[0.3, 280, 3, 1], [0.8, 303.15, 14, 0.5]]
    np.testing.assert_allclose(sorted(rows.tolist()), expected)


def test_what_follows_the_last_unloading_shares_the_first_tank_cycle():
    legs = [
        {"hours": 10, "load": 0.5, "empty_tank": True},
        {"hours": 7, "load": 0.5, "empty_tank": True},
        {"hours": 20, "load": 0.5},
    ]
    profile = operating_profile(lay_out(VESSEL, pccopt.Route(legs=legs)), 20, 6)
    assert sorted(np.bincount(profile.group_of, profile.seconds) / 3600) == [7, 30]


def test_a_day_that_is_unloaded_weekly_fills_a_seventh_of_the_tank():
    profile = operating_profile(lay_out(VESSEL, 0.5, hours=24, unload_every_hours=168), 20, 6)
    assert profile.cycles == pytest.approx([1 / 7])


@pytest.mark.parametrize("seed", range(5))
def test_clusters_keep_the_time_at_sea_and_the_engines_work(seed):
    random = np.random.default_rng(seed)
    loads = (random.random(3000) * (random.random(3000) > 0.3)).round(3)
    profile = operating_profile(lay_out(VESSEL, loads, unload_every_hours=20), 8, 3)
    assert len(profile.disturbances) == 8 and profile.cycles.sum() == 13
    assert profile.seconds.sum() == 300 * np.count_nonzero(loads)
    work = profile.disturbances[profile.point_of, 0] @ profile.seconds
    assert work == pytest.approx(300 * loads.sum())


def test_well_separated_values_get_a_cluster_each():
    values = np.array([0.1, 0.11, 0.5, 0.51, 0.52, 0.9, 0.91])
    labels = cluster(values[:, None], np.ones(7), 3)
    assert sorted(np.flatnonzero(labels == each).tolist() for each in range(3)) == [
        [0, 1], [2, 3, 4], [5, 6],
    ]  # fmt: skip


def test_sizes_go_into_a_scenario_and_come_back():
    sizes = {key: 1.1 * size for key, size in sizes_of(VESSEL).items()}
    sizes["liquefaction_kg_per_s"] = 2.0
    scenario = with_sizes(VESSEL, sizes)
    assert sizes_of(scenario) == sizes
    assert scenario.limits.absorber_gas_kmol_per_s == sizes["blower_rated_kmol_per_s"]
    with pytest.raises(pccopt.InputError, match=OPTIMISED[0]):
        with_sizes(VESSEL, {"absorber_diameter": 3})


def test_rounding_up_never_shrinks_a_size():
    for size in 10 ** np.random.default_rng(0).uniform(-4, 5, 500):
        assert size <= significant(size, up=True) < 1.01 * size
    assert significant(0.07, up=True) == 0.07 and significant(1234.0) == 1230
