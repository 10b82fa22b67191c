"""How a log's columns, units and times are read."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pccopt
from pccopt.tables.units import converted, split_name
from tests.estimation.models import FEED, REACTOR, SAMPLE, TIMES, decay, ode, reactor, system

pytestmark = pytest.mark.filterwarnings("error::pccopt.DataWarning")


@pytest.fixture
def saved(tmp_path):
    def save(columns):
        pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return save


def fitted(model, data, key="k"):
    return pccopt.fit_parameters(model, data, [key]).values[key]


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.to_records(index=False),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.to_dict("series"),
        lambda frame: [frame[:50], frame[50:]],
        lambda frame: frame.astype("Float64").mask(frame == REACTOR[4, 0]),
    ],
)
def test_every_form_of_table_is_matched_by_name(form):
    times = SAMPLE * np.arange(len(FEED))
    frame = pd.DataFrame({"b": REACTOR[:, 1], "time": times, "a": REACTOR[:, 0], "u": FEED})
    model = system(reactor()).with_parameters(c=0.5)
    assert fitted(model, form(frame)) == pytest.approx(0.8, rel=1e-4)


def test_series_with_different_indexes_are_refused():
    log = {"u": pd.Series(FEED), "a": pd.Series(REACTOR[:, 0])[::-1]}
    with pytest.raises(pccopt.InputError, match="different indexes"):
        fitted(system(reactor()), log)


@pytest.fixture(scope="module")
def twins():
    rates = lambda m, t: [-m.k * m.ca[t], -2 * m.k * m.CA[t]]  # noqa: E731
    return system(ode({"ca": 1, "CA": 1}, {"k": 1}, rates))


@pytest.mark.parametrize("names", [["ca"], ["CA"], ["CA", "ca"]])
def test_names_that_differ_in_case_are_different(twins, saved, names):
    columns = {"ca": np.exp(-0.3 * TIMES), "CA": np.exp(-0.6 * TIMES)}
    log = saved({"time": TIMES} | {name: columns[name] for name in names})
    assert fitted(twins, log) == pytest.approx(0.3, rel=1e-4)


def test_another_case_serves_only_where_one_name_fits(twins, saved):
    readings = np.exp(-0.3 * TIMES)
    log = saved({"Time": TIMES, "X": readings})
    assert fitted(system(decay()), log) == pytest.approx(0.3, rel=1e-4)
    with pytest.raises(pccopt.InputError, match=r"Ca may be (ca or CA|CA or ca)"):
        fitted(twins, saved({"time": TIMES, "Ca": readings}))


@pytest.fixture(scope="module")
def heater():
    m = ode({"rise": 0}, {"k": 1}, lambda m, t: [0])
    m.power = pyo.Var(m.t, bounds=(0, 10), units=pyo.units.W)
    m.del_component(m.balances)
    m.heating = pyo.Constraint(m.t, rule=lambda m, t: m.drise[t] == m.k * m.power[t] - m.rise[t])
    return pccopt.System(m, m.t, inputs=[m.power], sample=SAMPLE)


def heated(heading, value):
    """By 4 W, with a gain of 3."""
    return {"time": TIMES, heading: value, "rise": 12 * (1 - np.exp(-TIMES))}


@pytest.mark.parametrize(
    ("heading", "value"),
    [("power_mW", 4e3), ("power_MW", 4e-6), ("power [mW]", 4e3), ("Power_KW", 4e-3)],
)
def test_milli_is_not_mega(heater, saved, heading, value):
    assert fitted(heater, saved(heated(heading, value))) == pytest.approx(3, rel=1e-4)


def test_a_mapped_column_keeps_its_unit(heater, saved):
    file = pccopt.TableFile(saved(heated("heater_mW", 4e3)), columns={"heater_mW": "power"})
    assert fitted(heater, file) == pytest.approx(3, rel=1e-4)


def test_a_prefix_whose_case_is_lost_is_refused(heater, saved):
    with pytest.raises(pccopt.InputError, match="power_mw may be in mW or MW"):
        fitted(heater, saved(heated("power_mw", 4e3)))


@pytest.mark.parametrize(("heading", "wanted"), [("duty_mw", "kW"), ("PRESSURE_MPA", "kPa")])
def test_a_prefix_whose_case_is_lost_is_mega_for_a_quantity_in_kilo(heading, wanted):
    assert converted(np.array([2.0]), split_name(heading)[1], wanted) == pytest.approx([2000])


@pytest.mark.parametrize("jitter", [0.01, 0.05, 0.15])
def test_a_clock_may_jitter(saved, jitter):
    stamps = TIMES + SAMPLE * jitter * np.random.default_rng(1).uniform(-1, 1, len(TIMES))
    log = {"time": stamps, "x": np.exp(-0.3 * TIMES)}
    for data in (log, saved(log)):
        assert fitted(system(decay()), data) == pytest.approx(0.3, rel=1e-4)


def test_a_gap_in_a_jittering_clock_starts_an_episode():
    times = np.delete(TIMES, 20)
    stamps = times + 0.02 * SAMPLE * np.random.default_rng(1).uniform(-1, 1, len(times))
    log = {"time": stamps, "x": np.exp(-0.3 * times)}
    assert fitted(system(decay()), log) == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("stamps", [1.02 * TIMES, 2 * TIMES, TIMES / 2, TIMES[::-1], TIMES**1.2])
def test_another_period_is_no_jitter(stamps):
    with pytest.raises(pccopt.InputError, match=r"the model's sample is 0\.2"):
        fitted(system(decay()), {"time": stamps, "x": np.exp(-0.3 * stamps)})


def test_date_times_in_an_index_are_checked_against_the_sample():
    m = decay()
    m.time_units = pyo.units.minute
    frame = pd.DataFrame({"x": np.exp(-0.3 * TIMES)})
    frame.index = pd.date_range("2025-03-13", periods=len(TIMES), freq="12s")
    assert fitted(system(m), frame) == pytest.approx(0.3, rel=1e-4)
    with pytest.raises(pccopt.InputError, match=r"moves by 0\.4"):
        fitted(system(m), frame[::2])


@pytest.mark.parametrize("as_index", [False, True])
def test_times_may_be_named_like_the_models_time_set(as_index):
    log = pd.DataFrame({"t": TIMES, "x": np.exp(-0.5 * TIMES)})
    log = log.set_index("t") if as_index else log
    assert fitted(system(decay()), log) == pytest.approx(0.5, rel=1e-3)
    with pytest.raises(pccopt.InputError, match="the index t" if as_index else "of the data: t"):
        fitted(system(decay()), log.iloc[::2])


def test_an_index_that_may_hold_other_times_is_named():
    log = pd.DataFrame({"x": np.exp(-0.5 * TIMES)}, index=pd.Index(TIMES, name="hours"))
    assert fitted(system(decay()), log) == pytest.approx(0.5, rel=1e-3)
    with pytest.warns(pccopt.DataWarning, match="index 'hours' is not used"):
        fitted(system(decay()), log.iloc[::2])


@pytest.mark.parametrize("dtype", [object, "Float64"])
def test_pandas_na_is_a_missing_reading(dtype):
    log = pd.DataFrame({"x": np.exp(-0.5 * TIMES)}).astype(dtype)
    log.loc[[3, 7], "x"] = pd.NA
    assert fitted(system(decay()), log) == pytest.approx(0.5, rel=1e-3)
    estimator = pccopt.KalmanFilter(system(decay(0.5)), {"x": 0.1})
    for readings in ({"x": pd.NA}, [pd.NA], log.iloc[3], log.iloc[[3]]):
        estimator.reset([1])
        assert estimator.step([], readings) == pytest.approx([np.exp(-0.5 * SAMPLE)], rel=1e-4)
