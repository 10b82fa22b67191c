"""The table [finance]: discounting, currency and the record of assumptions."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pccopt import InputError
from pccopt.ship.particulars.finance import Finance


@given(st.sampled_from([0, 1e-15, 1e-9]) | st.floats(0, 0.5), st.integers(1, 60))
def test_the_annuity_factor_is_the_sum_of_each_years_discount(rate, years):
    by_year = sum((1 + rate) ** -year for year in range(1, years + 1))
    assert Finance(discount_rate=rate, lifetime_years=years).annuity_factor == pytest.approx(
        by_year
    )


def test_money_is_converted_only_for_euros():
    dollars, euros = Finance(usd_per_eur=1.25), Finance(currency="EUR", usd_per_eur=1.25)
    assert (dollars.money(100), dollars.symbol) == (100, "$")
    assert (euros.money(100), euros.symbol) == (80, "€")


def test_every_number_is_listed_and_the_users_are_not_called_assumed():
    listed = {each.subject: each for each in Finance(discount_rate=0.055).assumptions()}
    assert len(listed) == len(Finance.model_fields) - 1  # all but the currency
    assert listed["discount rate"].value.startswith("5.5 %")
    assert not listed["discount rate"].is_assumed
    assert listed["marine factor"].is_assumed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discount_rate": 8}, "discount_rate = 8.*0.08"),
        ({"maintenance_share": 3}, "maintenance_share = 3.*0.03"),
        ({"currency": "GBP"}, "'USD' or 'EUR'"),
        ({"lifetime_years": 12.5}, "lifetime_years"),
        ({"operating_days": 400}, "operating_days"),
        ({"marine_facter": 2}, "marine_factor"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        Finance(**keys)
