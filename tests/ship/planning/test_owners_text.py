"""Each sentence about a plan, checked by planning what it claims."""

import html
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pccopt
from pccopt.ship.planning.figures import cost_curve
from pccopt.ship.reports import plan_findings as findings
from pccopt.ship.reports import plan_text
from tests.ship.planning.plans import LOAD, ROUND_TRIP, VESSEL, at_sea, planned

DAY = [at_sea(24)]


def text_of(plan):
    sentences = [findings.verdict(plan, plan.summary()), *findings.margins(plan), *plan.notes]
    return " ".join(sentences)


def page_of(plan, folder):
    pccopt.write_report({}, folder / "report.html", plan=plan)
    return html.unescape(re.sub(r"<[^>]+>", " ", (folder / "report.html").read_text()))


def amount(pattern, text):
    """The number that stands for # in the pattern, or None if the text lacks the pattern."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(less than 1|-?[\d,.]+\d|\d)"), text)
    return found and float(found[1].replace("less than 1", "0").replace(",", ""))


def net_usd(plan):
    return plan.summary()["net_cost_usd"]


def slack_usd_per_t(plan):
    """The text's rounding, and the transients' losses, which a shadow price holds fixed."""
    summary = plan.summary()
    prices = summary["target_price_usd_per_t"] + summary["tank_value_usd_per_t"]
    return 0.6 + 0.03 * prices


def check_a_plant_that_is_off(plan, text):
    assert not plan.summary()["co2_stored_t"]
    if (least := amount("stays off below an allowance price of # $", text)) is None:
        assert plan.revised(co2_price_usd_per_t=1e5).summary()["co2_stored_t"] == 0
        return
    below, above = (plan.revised(co2_price_usd_per_t=least + step) for step in (-0.6, 0.6))
    assert below.summary()["co2_stored_t"] == 0 < above.summary()["co2_stored_t"]


def check_the_target(plan, text):
    summary = plan.summary()
    assert amount("to avoid at least #%", text) == pytest.approx(100 * plan.avoid, abs=0.051)
    assert ("pays for more" in text) == (summary["avoided_share"] > plan.avoid + 5e-4)
    a_tonne_more = plan.avoid + 1 / summary["co2_produced_t"]
    if "out of reach" in text:
        assert a_tonne_more > plan.most_avoided_share
        larger = plan.revised(tank_t=plan.scenario.limits.tank_t + 1).most_avoided_share
        assert ("without a larger tank" in text) == (larger > plan.most_avoided_share + 1e-9)
    if (added := amount("higher target would add # $", text)) is not None:
        plan.revised(avoid=a_tonne_more)  # it raises if that is out of reach
        more = plan.revised(avoid=plan.avoid + 0.01 / summary["co2_produced_t"])
        assert 100 * (net_usd(more) - net_usd(plan)) == pytest.approx(
            added, abs=slack_usd_per_t(plan)
        )


@settings(max_examples=40)
@given(
    price=st.sampled_from([0, 20, 100, 160, 300, 900]) | st.floats(0, 600),
    tank_t=st.sampled_from([7, 20, 90, 1000]) | st.floats(2, 500),
    part=st.sampled_from([None, None, 0.9995]) | st.floats(0.02, 0.99),
    legs=st.sampled_from([DAY, ROUND_TRIP, [at_sea(9, priced_share=0.5), at_sea(20)]]),
    repeat=st.booleans(),
    credited=st.sampled_from([1, 1, 0.5, 0]),
)
def test_no_sentence_contradicts_the_figures(price, tank_t, part, legs, repeat, credited):
    scenario = VESSEL.replace(economics={"credited_share": credited})
    plan = planned(legs, scenario, repeat=repeat).revised(co2_price_usd_per_t=price, tank_t=tank_t)
    plan = plan.revised(avoid=part and part * plan.most_avoided_share)
    text, summary = text_of(plan), plan.summary()
    assert ("target" in text) == bool(part)
    if "avoids no CO2" in text:
        check_a_plant_that_is_off(plan, text)
        return
    gain = amount("gains # $", text)
    assert net_usd(plan) == pytest.approx(
        -gain if gain else amount("s # $, before", text), abs=0.51
    )
    assert ("emission allowances that it saves" in text) == (summary["allowances_saved_usd"] >= 0.5)
    if part:
        check_the_target(plan, text)
    larger = plan.revised(tank_t=tank_t + 0.001)
    # With start-ups, the cost of a plan near its most jumps as its schedule changes.
    starts = (larger.summary()["start_ups"], summary["start_ups"])
    if starts[0] == starts[1] and not (starts[0] and (part or 0) > 0.99):
        saved = 1000 * (net_usd(plan) - net_usd(larger))
        stated = amount("tank capacity would save # $", text)
        assert saved == pytest.approx(stated or 0, abs=slack_usd_per_t(plan))
        assert ("would save nothing" in text) == (stated is None)
    is_full = summary["tank_t"] > tank_t - 1e-4
    assert ("is never emptied" in text) == (is_full and not repeat and legs is not ROUND_TRIP)
    left_t = 0 if repeat else summary["tank_t"]
    assert (amount("# t of the CO2 that", text) or 0) == pytest.approx(left_t, abs=0.051)


@pytest.mark.parametrize("tank_t", [20, 60, 1000])
def test_the_boiler_is_named_only_if_a_share_needs_it(tank_t):
    plan = planned(DAY, tank_t=tank_t, co2_price_usd_per_t=0)
    text = " ".join(findings.on_curve(plan, cost_curve(plan)))

    def boiler_kg_per_s(percent):
        return plan.revised(avoid=percent / 100).legs[0]["boiler_fuel_kg_per_s"]

    assert ("active constraint is the tank" in text) == (tank_t < 1000)
    assert ("boiler" in text) == (boiler_kg_per_s(99.9 * plan.most_avoided_share) > 0)
    if "boiler" in text:
        assert boiler_kg_per_s(amount("Up to #%", text) - 0.05) == 0
        assert boiler_kg_per_s(amount("The plan for #%", text) + 0.05) > 0


def test_a_plant_that_is_off_is_given_its_true_cause():
    full = VESSEL.replace(plant={"tank_start_t": 1000})
    text = text_of(planned(DAY, full, co2_price_usd_per_t=400))
    gain_usd = -net_usd(planned(DAY, co2_price_usd_per_t=400))
    assert "the tank is full" in text and "not pay" not in text
    assert amount("would gain # $", text) == pytest.approx(gain_usd, abs=0.5)
    assert "full, and even with room" in text_of(planned(DAY, full, co2_price_usd_per_t=20))
    assert "never runs" in text_of(planned([{"hours": 5, "load": 0}]))
    assert "is priced" in text_of(planned(DAY, priced_share=0))


def test_the_report_of_a_plant_that_is_off_has_no_orders_and_no_baselines(tmp_path):
    page = page_of(planned(DAY, co2_price_usd_per_t=20), tmp_path)
    assert "stays off below an allowance price of 71 $/t" in page
    assert not re.search("How to run|[Bb]aseline|warm", page)


def test_the_report_states_a_target_that_the_price_exceeds(tmp_path):
    page = page_of(planned(DAY, co2_price_usd_per_t=300, avoid=0.1), tmp_path)
    assert "for each cell, to avoid at least 10.0%, and more" in page and "same target" not in page


@pytest.mark.slow
def test_a_run_lists_a_target_that_it_misses_once():
    plan = planned(LOAD, hours=1, avoid=0.3, tank_t=5)
    summary = pccopt.sail(plan, "constant", actual=np.full(12, 0.9), hindsight=False).summary()
    assert summary["avoided_share"] < 0.29
    assert f"of 30.0% is missed: {summary['avoided_share']:.1%}" in summary["unmet"][-1]
    assert sum("30.0%" in text for text in plan_text.shortfalls(plan, summary)) == 1
