import pytest
from hypothesis import given
from hypothesis import strategies as st

from pccopt.ship.fuels import FUELS
from pccopt.ship.particulars.regulations import Regulations
from pccopt.ship.regulations import schemes
from pccopt.ship.regulations.schemes import FuelUsed

DATA = Regulations().values
HFO = [FuelUsed(FUELS["HFO"], 0.0, 10_000)]


# Calculated from Annex II of Regulation (EU) 2023/1805 by public calculators.
@pytest.mark.parametrize(
    ("fuel", "slip_share", "g_per_MJ"),
    [
        ("HFO", 0, 91.74),
        ("VLSFO", 0, 91.39),
        ("MGO", 0, 90.77),
        ("methanol", 0, 103.15),
        ("LNG", 0.031, 89.20),
        ("LNG", 0.017, 82.87),
        ("LNG", 0.002, 76.08),
    ],
)
def test_well_to_wake_intensities_are_the_regulations(fuel, slip_share, g_per_MJ):
    intensity, _ = schemes.well_to_wake([FuelUsed(FUELS[fuel], slip_share, 7.0)], 0, DATA.fueleu)
    assert intensity == pytest.approx(g_per_MJ, abs=0.005)


def test_the_fueleu_penalty_by_hand():
    found = schemes.fueleu(
        HFO, 0, DATA.fueleu, reduction_percent=2, deficit_years=3, usd_per_eur=1.25
    )
    # 405 TJ at 91.7442 g/MJ, against 89.3368: 975.0 t, or 259.2 t of the penalty's fuel.
    assert found.balance_t == pytest.approx(-975.0, abs=0.05)
    assert found.penalty_usd == pytest.approx(259.2 * 2400 * 1.2 * 1.25, rel=1e-4)


@pytest.mark.parametrize(
    ("deducted_t", "tier_1_t", "tier_2_t"),
    # 405 TJ emit 37 098.5 t. In 2028 the targets allow 36 275.0 and 31 362.8 t.
    [(0, 4912.2, 823.5), (2000, 3735.7, 0), (6000, 0, 0)],
)
def test_the_net_zero_tiers_by_hand(deducted_t, tier_1_t, tier_2_t):
    found = schemes.net_zero(HFO, deducted_t, DATA.net_zero, 2028)
    assert (found.tier_1_t, found.tier_2_t) == pytest.approx((tier_1_t, tier_2_t), abs=0.1)
    assert found.payment_usd == pytest.approx(100 * tier_1_t + 380 * tier_2_t, abs=50)


def cii(kind, size, fuel_t=1.0, distance_nmi=1.0):
    fuels, lines = [FuelUsed(FUELS["HFO"], 0, fuel_t)], DATA.cii.reference_lines[kind]
    return schemes.cii(fuels, 0, lines, size=size, distance_nmi=distance_nmi, reduction_percent=11)


@pytest.mark.parametrize(
    ("kind", "size", "reference"),
    [
        ("bulk carrier", 80_000, 4745 * 80_000**-0.622),
        ("bulk carrier", 400_000, 4745 * 279_000**-0.622),
        ("general cargo", 19_999, 588 * 19_999**-0.3885),
        ("general cargo", 20_000, 31_948 * 20_000**-0.792),
        ("LNG carrier", 120_000, 9.827),
    ],
)
def test_the_required_cii_takes_the_line_of_the_ships_size(kind, size, reference):
    assert cii(kind, size).required == pytest.approx(0.89 * reference)


@pytest.mark.parametrize(
    ("multiple", "rating"),
    [(0.82, "A"), (0.84, "B"), (0.93, "B"), (1.06, "C"), (1.08, "D"), (1.2, "E")],
)
def test_the_cii_rating_of_a_container_ship(multiple, rating):
    allowed_t = 0.89 * 1984 * 50_000**-0.489 * 50_000 * 80_000 / 1e6
    assert cii("container", 50_000, multiple * allowed_t / 3.114, 80_000).rating == rating


@given(
    st.lists(
        st.builds(FuelUsed, st.sampled_from(list(FUELS.values())), st.just(0), st.floats(1, 1e5)),
        min_size=1,
        max_size=4,
    ),
    st.floats(0, 1),
)
def test_the_compliance_balance_adds_over_fuels_and_credit(fuels, deducted_t):
    def balance_t(used, deducted_t):
        options = {"reduction_percent": 6, "deficit_years": 1, "usd_per_eur": 1}
        found = schemes.fueleu(used, deducted_t, DATA.fueleu, **options)
        assert (found.penalty_usd > 0) == (found.balance_t < 0)
        return found.balance_t

    parts_t = sum(balance_t([each], 0) for each in fuels)
    assert balance_t(fuels, deducted_t) == pytest.approx(parts_t + deducted_t, abs=1e-6)
