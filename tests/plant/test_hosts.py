"""Our blocks in flowsheets that were not written with them in mind."""

import gc
import runpy
import warnings
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.network import Arc
from pyomo.util.check_units import assert_units_consistent

import pccopt
from pccopt import blocks
from tests.plant.helpers import (
    COARSE,
    EXHAUST,
    GAS,
    LEAN,
    ONE_LAYER,
    TWO_LAYERS,
    fed,
    feed,
    flows,
    host,
    solve,
    step_response,
    worst_residual,
)


def timed(end, unit=None, *, late=False, declared_late=False, **scheme):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, end))
    method = "finite_difference" if "ncp" not in scheme else "collocation"
    steps = [
        lambda: setattr(m, "time_units", unit),
        lambda: m.add_component("unit", blocks.Absorber(m.time, TWO_LAYERS)),
        lambda: pyo.TransformationFactory(f"dae.{method}").apply_to(m, nfe=2, **scheme),
    ]
    for step in (0, 2, 1) if late else (1, 2, 0) if declared_late else (0, 1, 2):
        steps[step]()
    m.unit.hosts = [m]  # Pyomo's own reference is weak
    return m.unit


def test_a_block_keeps_its_unit_of_time_when_its_host_is_collected():
    unit = timed(1.2, pyo.units.minute)
    unit.hosts.clear()
    gc.collect()
    unit.follow_host()
    assert unit.parent_block() is None and unit.time_unit_s == 60


@pytest.mark.parametrize("scheme", [{}, {"ncp": 2}])
@pytest.mark.slow
def test_any_unit_of_time_and_any_order_of_building(scheme):
    expected = step_response(timed(72, **scheme))
    assert expected[0] - expected[-1] > 0.002
    for unit in (
        timed(1.2, pyo.units.minute, **scheme),
        timed(0.02, "h", late=True, **scheme),
        timed(0.02, pyo.units.h, declared_late=True, **scheme),
    ):
        assert step_response(unit) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(pccopt.InputError, match="time_units must be a unit of time"):
        timed(1, pyo.units.m)


def test_a_system_in_hours_fills_a_tank():
    m = pyo.ConcreteModel()
    m.time, m.time_units = ContinuousSet(bounds=(0, 1)), pyo.units.h
    m.tank = blocks.CO2Tank(m.time)
    system = pccopt.System(m, m.time, inputs=[m.tank.inflow], sample=0.5)
    assert system.simulate(system.start, [[2.0]])[0, 0] - system.start[0] == pytest.approx(3.6)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "scheme",
    [{"scheme": "LAGRANGE-LEGENDRE", "ncp": 2}, {"scheme": "FORWARD"}, {"scheme": "CENTRAL"}],
)
def test_schemes_that_do_not_damp_are_refused(scheme, late):
    with pytest.raises(pccopt.InputError, match=f"too stiff for the scheme {scheme['scheme']}"):
        timed(360, late=late, **scheme)


def test_a_tank_takes_legendre_collocation():
    m = host(dynamic=True)
    m.early = blocks.CO2Tank(m.time)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, scheme="LAGRANGE-LEGENDRE")
    m.late = blocks.CO2Tank(m.time)
    for tank in (m.early, m.late):
        for t in m.time:
            tank.inflow[t].fix(t)
    solve(m)
    for tank in (m.early, m.late):
        assert pyo.value(tank.stored[40] - tank.stored[0]) == pytest.approx(0.8, rel=1e-5)


@pytest.mark.parametrize("points", [[1, 2], ["slow", "fast"]])
def test_each_point_of_a_plain_set_is_a_steady_state(paper, points):
    m, scenario = pyo.ConcreteModel(), paper.replace(plant={"layers": 1})
    m.cases = pyo.Set(initialize=points)
    m.plant = blocks.Plant(m.cases, scenario.plant)
    for point, load in zip(points, (0.55, 0.75), strict=True):
        m.plant.load[point].fix(load)
    m.plant.initialize()
    expected = pccopt.steady_state(scenario, 0.75, [0.03, 0.194, 0.03]).values
    assert pyo.value(m.plant.co2_released[points[1]]) == pytest.approx(
        expected["co2_released_kg_per_s"]
    )


def test_fractions_that_do_not_add_up():
    m = host()
    m.unit = fed(blocks.Absorber(m.time, TWO_LAYERS), GAS | {"N2": 0.884})
    total = sum(sum(flows(port).values()) for port in (m.unit.gas_outlet, m.unit.liquid_outlet))
    assert total == pytest.approx(750 + 1350, rel=1e-8)
    m.unit.gas_inlet.mole_frac_comp[0, "N2"].fix(0.76)
    for use in (m.unit.initialize, lambda: solve(m)):
        with pytest.raises(pccopt.InputError, match=r"unit.gas_inlet .* sum to 0.875"):
            use()
    m.unit.gas_inlet.mole_frac_comp[0, "N2"].unfix()
    m.upstream = pyo.Constraint(expr=m.unit.gas_inlet.mole_frac_comp[0, "N2"] == 0.76)
    with pytest.warns(pccopt.RangeWarning, match="sum to 0.875"):
        solve(m)


def test_what_a_stream_cannot_be():
    m = host()
    with pytest.raises(pccopt.InputError, match="'h2o' would count as an inert"):
        blocks.Absorber(m.time, gas_components=["N2", "CO2", "h2o"])
    m.unit = blocks.Reboiler(m.time)
    feed(m.unit.inlet, 1350, 385, 150e3, LEAN | {"N2": 0.1, "H2O": 0.765})
    with pytest.raises(pccopt.InputError, match="solvent cannot hold"):
        m.unit.initialize()


@pytest.mark.parametrize(
    "kind, parameters",
    [
        (blocks.Absorber, ONE_LAYER),
        (blocks.CaptureSection, ONE_LAYER),
        (blocks.PackedAbsorber, COARSE),
        (blocks.Quench, COARSE),
    ],
)
def test_no_gas_is_compressed_in_silence(kind, parameters):
    m = host()
    m.usual, m.high = (
        kind(m.time, parameters.replace(absorber_pressure_kPa=p)) for p in (102, 150)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*compressed")
        m.usual.initialize()
    with pytest.warns(pccopt.RangeWarning, match="compressed at no cost"):
        m.high.initialize()


def test_gas_is_let_down_to_the_columns_pressure():
    m = host()
    m.low, m.high = (blocks.Absorber(m.time, TWO_LAYERS) for _ in "ab")
    low, high = fed(m.low), fed(m.high, pascal=300e3)
    assert flows(high.gas_outlet) == pytest.approx(flows(low.gas_outlet))
    assert pyo.value(high.held_pressure(0, 1)) == pytest.approx(102, rel=1e-5)


STEAM = (340, 390, 160e3, {"CO2": 0.035, "MEA": 0.005, "H2O": 0.96})
RICH = (1370, 380, 150e3, {"CO2": 0.05, "MEA": 0.11, "H2O": 0.84})
FLUE = ((750, 313.15, 103e3, GAS), (1350, 315, 103e3, LEAN))


@pytest.mark.parametrize(
    "kind, half, whole, feeds",
    [
        (
            blocks.Absorber,
            TWO_LAYERS.replace(absorber_height_m=6.25),
            {"layers": 4, "absorber_height_m": 12.5},
            FLUE,
        ),
        (
            blocks.Desorber,
            TWO_LAYERS.replace(desorber_height_m=6.25),
            {"layers": 4, "desorber_height_m": 12.5},
            (STEAM, RICH),
        ),
        (
            blocks.PackedAbsorber,
            COARSE.replace(absorber_height_m=6),
            {"absorber_beds": 2, "absorber_height_m": 12},
            FLUE,
        ),
    ],
)
def test_two_stacked_halves_are_a_whole_column(kind, half, whole, feeds):
    m = host()
    m.top, m.low, m.whole = (kind(m.time, each) for each in (half, half, half.replace(**whole)))
    m.up = Arc(source=m.low.gas_outlet, destination=m.top.gas_inlet)
    m.down = Arc(source=m.top.liquid_outlet, destination=m.low.liquid_inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    for bottom, top in ((m.low, m.top), (m.whole, m.whole)):
        feed(bottom.gas_inlet, *feeds[0])
        feed(top.liquid_inlet, *feeds[1])
    for unit in (m.low, m.top, m.whole):
        unit.initialize()
    solve(m)
    for part, port in ((m.top, "gas_outlet"), (m.low, "liquid_outlet")):
        ours, theirs = part.component(port), m.whole.component(port)
        assert flows(ours) == pytest.approx(flows(theirs), rel=1e-4, abs=1e-6)
        assert pyo.value(ours.temperature[0] - theirs.temperature[0]) == pytest.approx(0, abs=1e-3)


def test_a_desorber_whose_steam_all_condenses_says_so():
    m = host()
    m.unit = blocks.Desorber(m.time, TWO_LAYERS)
    feed(m.unit.gas_inlet, 50, *STEAM[1:])
    feed(m.unit.liquid_inlet, 1370, 320, 150e3, LEAN)
    with pytest.warns(pccopt.RangeWarning, match="stops or condenses"):
        m.unit.initialize()


@pytest.mark.parametrize(
    "kind, parameters, outlet",
    [
        (blocks.Absorber, ONE_LAYER, "gas_outlet"),
        (blocks.CaptureSection, ONE_LAYER, "treated_gas_outlet"),
        (blocks.PackedAbsorber, COARSE, "gas_outlet"),
        (blocks.Quench, COARSE, "outlet"),
        (blocks.Blower, COARSE, "outlet"),
        (blocks.Economiser, COARSE, "outlet"),
    ],
)
def test_gas_leaves_with_the_components_that_it_came_with(kind, parameters, outlet):
    m = host()
    m.own, m.lumped = (
        kind(m.time, parameters, gas_components=list(EXHAUST)),
        kind(m.time, parameters),
    )
    for unit, gas in ((m.own, EXHAUST), (m.lumped, GAS)):
        feed(unit.component("gas_inlet") or unit.inlet, 750, 313.15, 103e3, gas)
        unit.initialize()
    assert_units_consistent(m.own)
    found, lumped = (flows(unit.component(outlet)) for unit in (m.own, m.lumped))
    amine = lumped.pop("MEA")
    assert found == pytest.approx(lumped | {"N2": 750 * 0.76, "O2": 750 * 0.125})
    port = m.own.component(outlet)
    assert pyo.value(port.flow_mol[0] * port.mole_frac_comp[0, "MEA"]) == pytest.approx(amine)
    if "gas" in outlet:
        assert pyo.value(m.own.amine_slip[0]) == pytest.approx(amine * 0.06108) and amine > 0


def test_dry_gas_leaves_with_the_water_that_it_takes_up():
    m = host()
    m.unit = blocks.Absorber(m.time, TWO_LAYERS, gas_components=["Ar", "CO2"])
    left = flows(fed(m.unit, {"Ar": 0.95, "CO2": 0.05}).gas_outlet)
    assert left.keys() == {"Ar", "CO2", "H2O"} and left["Ar"] == pytest.approx(712.5)
    assert left["H2O"] + flows(m.unit.liquid_outlet)["H2O"] == pytest.approx(1350 * 0.865)


def test_a_loop_of_the_papers_units_conserves_every_species():
    m = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/own_loop.py"))["m"]
    assert worst_residual(m) < 1e-5 and 0.3 < pyo.value(m.absorber.capture_rate[0]) < 1
    added = {
        "MEA": pyo.value(m.make_up.amine_make_up[0]) / 0.06108,
        "H2O": pyo.value(m.make_up.water_make_up[0]) / 0.018015,
    }
    left = [flows(m.absorber.gas_outlet), flows(m.desorber.gas_outlet)]
    for name, entered in flows(m.absorber.gas_inlet).items():
        assert entered + added.get(name, 0) == pytest.approx(sum(each[name] for each in left))
