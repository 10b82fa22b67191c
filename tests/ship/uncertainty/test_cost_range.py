import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

import pccopt
from pccopt.errors import InputError, SolveError
from pccopt.ship.particulars.finance import Finance
from pccopt.ship.particulars.ship import Ship
from pccopt.ship.uncertainty import cost_range
from pccopt.ship.uncertainty.cost_function import CostFunction
from pccopt.ship.uncertainty.cost_range import CostUncertainty, Driver, cost_uncertainty
from pccopt.ship.uncertainty.drivers import ranges
from pccopt.ship.uncertainty.shifted_fronts import ShiftedFronts, representative, weighted_sum
from pccopt.ship.uncertainty.tornado import tornado_figure
from tests.ship.uncertainty.replanned import replanned_usd_per_t

ROUTE = pccopt.Route(legs=[{"hours": 40, "load": 0.6}, {"hours": 8, "load": 0, "empty_tank": True}])


def studied(scenario, route, **options):
    """A plan with its uncertainty, and the cost function behind that."""
    plan = pccopt.plan_voyage(scenario, route, **options)
    function = CostFunction(plan, plan.whole_cost())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost_range, "CostFunction", lambda *_: function)
        found = cost_uncertainty(plan)

    def cost_at(**positions):
        return function.usd_per_t({key: np.array([x]) for key, x in positions.items()})[0]

    return SimpleNamespace(
        scenario=scenario,
        plan=plan,
        function=function,
        found=found,
        drivers={each.label: each for each in found.drivers},
        cost_at=cost_at,
        replanned=lambda **at: replanned_usd_per_t(plan, scenario, route, function.ranges, at),
    )


@pytest.fixture(scope="module")
def case():
    """A colder exhaust puts its target out of reach."""
    scenario = pccopt.Scenario.for_ship(Ship.load("container"))
    return studied(scenario.replace(limits={"boiler_fuel_kg_per_s": [0, 0.06]}), ROUTE, avoid=0.27)


def test_the_nominal_is_the_whole_cost_and_lies_within_the_range(case):
    total = case.plan.summary()["total_usd_per_t_avoided"]
    assert case.cost_at(fuel_price=0) == pytest.approx(total, rel=1e-9)
    assert case.found.low < case.found.nominal == total < case.found.high
    assert len(json.loads(json.dumps(case.found.summary(), allow_nan=False))["drivers"]) == 11


def test_drivers_are_sorted_by_their_width(case):
    widths = [abs(each.high_usd_per_t - each.low_usd_per_t) for each in case.found.drivers]
    assert widths == sorted(widths, reverse=True) and widths[-1] > 0


def test_prices_and_finance_by_hand(case):
    figures, drivers, nominal = case.plan.summary(), case.drivers, case.found.nominal
    stored_t, avoided_t = figures["co2_stored_t"], figures["net_co2_avoided_t"]
    capital = figures["capital_usd"] / (165 * avoided_t)
    fixed = capital * (0.101852 + 0.03)  # the capital recovery factor of 8 % over 20 years
    rises = {
        "CO₂ disposal": (117 * 1.1 - 40) * stored_t / avoided_t,
        "Fuel price": 0.3 * (figures["running_cost_usd"] - 44 * stored_t) / avoided_t,
        "Equipment cost": 0.5 * fixed,
        "Marine factor": fixed / 3,
        "Maintenance": 0.02 * capital,
        "Discount rate": (0.125576 - 0.101852) * capital,
        "Lifetime": (0.093679 - 0.101852) * capital,
        "Operating days": (330 / 363 - 1) * fixed,
    }
    found = {label: drivers[label].high_usd_per_t - nominal for label in rises}
    assert found == pytest.approx(rises, rel=1e-3)


def test_a_target_out_of_reach_is_costed_at_the_most_and_noted(case):
    driver = case.drivers["Exhaust temperature"]
    assert driver.low_usd_per_t == pytest.approx(case.replanned(exhaust_temperature=-1), rel=2e-3)
    assert driver.low_usd_per_t > case.found.nominal > driver.high_usd_per_t
    assert driver.note.startswith("At −15 K the plant can avoid only") and "+15" not in driver.note
    assert case.drivers["Fuel price"].note == ""


@pytest.mark.slow
def test_a_sample_agrees_with_a_full_plan(case):
    positions = dict(zip(case.function.ranges, np.linspace(0.8, -0.9, 11), strict=True))
    assert case.cost_at(**positions) == pytest.approx(case.replanned(**positions), rel=5e-3)


def test_the_range_holds_four_fifths_of_independent_samples(case):
    generator = np.random.default_rng(7)
    costs = case.function.usd_per_t(
        {k: generator.uniform(-1, 1, 4000) for k in case.function.ranges}
    )
    shares = [(costs < each).mean() for each in (case.found.low, case.found.high)]
    assert shares == pytest.approx([0.1, 0.9], abs=0.02)


def test_a_plan_that_avoids_nothing_has_no_range(case):
    assert cost_uncertainty(case.plan.revised(avoid=None, co2_price_usd_per_t=0)) is None
    with pytest.raises(InputError, match="VoyagePlan"):
        cost_uncertainty(case.scenario)


def test_a_failed_solve_leaves_its_assumption_out_and_says_so(case, monkeypatch):
    def fail(*_):
        raise SolveError("no steady optimum was found")

    monkeypatch.setattr(ShiftedFronts, "solved", fail)
    found = cost_uncertainty(case.plan)
    assert "Exhaust temperature is left out" in found.method and "9 assumptions" in found.method
    assert "Exhaust temperature" not in [each.label for each in found.drivers]
    assert cost_uncertainty(case.plan) == found  # the samples are seeded


@given(
    st.builds(
        Finance,
        discount_rate=st.floats(0, 0.9),
        lifetime_years=st.integers(1, 60),
        operating_days=st.floats(1, 366),
        usd_per_eur=st.floats(0.5, 2),
    ),
    st.floats(-200, 500),
)
def test_each_range_lies_around_the_ships_own_value(finance, disposal_usd):
    found = ranges(pccopt.VesselParameters(), finance, disposal_usd)
    assert all(each.low <= each.nominal <= each.high for each in found.values())
    assert found["disposal"].low <= 54 * finance.usd_per_eur
    assert found["disposal"].high >= 117 * finance.usd_per_eur
    assert found["discount_rate"].low >= 0 and found["operating_days"].high <= 366


@given(st.integers(0, 10_000))
def test_a_sum_of_fronts_has_the_sum_of_their_best_gains(seed):
    generator = np.random.default_rng(seed)

    def front():
        stored = generator.uniform(0.01, 1, generator.integers(0, 6))
        fuel = stored * np.sort(generator.uniform(0.01, 0.3, len(stored)))
        return np.cumsum(np.column_stack([[0, *stored], [0, *fuel]]), axis=0)

    def best(rows):
        return (rows[:, 1] - np.linspace(0, 0.32, 50)[:, None] * rows[:, 0]).min(axis=1)

    a, b, c = front(), front(), front()
    found = weighted_sum([(1, a), (0.5, b), (0.7, c), (-0.7, c)], 0.32)
    assert best(found) == pytest.approx(best(a) + 0.5 * best(b), abs=1e-12)
    # A difference need not be convex. Its convex repair never promises more than it does.
    found = weighted_sum([(1, a), (1, b), (-0.1, c)], 0.32)
    assert (np.diff(found[:, 0]) >= -1e-12).all()
    assert (best(found) >= np.minimum(best(a) + best(b) - 0.1 * best(c), 0) - 1e-12).all()


def test_representative_loads_follow_the_weights():
    weights = {0.2: 1, 0.5: 90, 0.52: 40, 0.9: 30}
    conditions = [SimpleNamespace(load=load, weight=w) for load, w in [(0.5, 3), *weights.items()]]
    chosen = [(each.load, each.weight) for each in representative(conditions, 9)]
    assert chosen == list(weights.items())
    assert [each.load for each in representative(conditions, 2)] == [0.52, 0.9]


@pytest.mark.parametrize("narrow", [False, True])
def test_the_bars_are_the_drivers_and_no_text_collides(case, narrow):
    figure = tornado_figure(case.found, Finance(currency="EUR", usd_per_eur=2), narrow)
    FigureCanvasAgg(figure).draw()
    (panel,) = figure.axes
    ends = [2 * (bar.get_x() + bar.get_width()) for bar in panel.patches]
    costs = [(each.low_usd_per_t, each.high_usd_per_t) for each in case.found.drivers]
    assert np.sort(np.reshape(ends, (-1, 2))) == pytest.approx(np.sort(costs))
    boxes = [text.get_window_extent() for text in panel.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.x0 <= box.x0 and box.x1 <= figure.bbox.x1 for box in boxes)


def test_an_end_that_avoids_nothing_is_drawn_with_no_cost():
    driver = Driver("Exhaust temperature", "−15 K", "+15 K", None, 250.0, "A note.", "assumed")
    figure = tornado_figure(CostUncertainty(300, 260, 900, "", (driver,)), Finance())
    assert "−15 K: avoids nothing" in [text.get_text() for text in figure.axes[0].texts]
    assert [bar.get_width() for bar in figure.axes[0].patches] == [-50]


@pytest.mark.slow
def test_the_shortcut_on_more_loads_than_are_solved_and_two_fuels():
    engines = [
        {"role": "main", "rated_kW": 15_000, "fuel": "methanol"},
        {"role": "auxiliary", "rated_kW": 4000, "fuel": "MGO"},
    ]
    legs = [{"hours": 12, "load": load} for load in (0.3, 0.4, 0.5, 0.58, 0.65, 0.75, 0.85)]
    case = studied(
        pccopt.Scenario.for_ship(Ship(engines=engines)), pccopt.Route(legs=legs), avoid=0.3
    )
    generator = np.random.default_rng(0)
    samples = [{key: generator.uniform(-1, 1) for key in case.function.ranges} for _ in range(2)]
    for positions in ({"exhaust_temperature": -1, "absorption": 1}, *samples):
        assert case.cost_at(**positions) == pytest.approx(case.replanned(**positions), rel=5e-3)


@pytest.mark.slow
def test_a_years_log_has_its_own_operating_days():
    loads = np.tile(np.repeat([0.6, 0.0], [5 * 288, 2 * 288]), 52)
    case = studied(pccopt.Scenario.for_ship(Ship.load("feeder")), loads, avoid=0.2)
    assert "Operating days" not in case.drivers
    assert case.cost_at(liquefaction=1) == pytest.approx(case.replanned(liquefaction=1), rel=2e-3)
