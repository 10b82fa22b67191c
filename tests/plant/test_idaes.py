"""IDAES's own tools with our solver, and our blocks among its units."""

import io

import idaes
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.initialization import (
    BlockTriangularizationInitializer,
    InitializationStatus,
    SingleControlVolumeUnitInitializer,
)
from idaes.core.util import DiagnosticsToolbox
from idaes.models.properties.modular_properties import GenericParameterBlock
from idaes.models.unit_models import Heater
from idaes.models_extra.power_generation.properties.natural_gas_PR import EosType, get_prop
from pyomo.dae import ContinuousSet
from pyomo.network import Arc

from pccopt import blocks
from tests.plant.helpers import (
    EXHAUST,
    LEAN,
    ONE_LAYER,
    TWO_LAYERS,
    discretise,
    feed,
    solve,
    step_response,
)

SOLVER = "pccopt.ipopt"


def heated():
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.gas = GenericParameterBlock(**get_prop(list(EXHAUST), ["Vap"], eos=EosType.IDEAL))
    m.fs.heater = Heater(property_package=m.fs.gas)
    m.fs.heater.heat_duty.fix(1e6)
    return m


def by_default(unit):
    with idaes.temporary_config_ctx():
        idaes.cfg.default_solver = SOLVER
        return unit.initialize() or InitializationStatus.Ok


@pytest.mark.parametrize(
    "initialise",
    [
        lambda unit: BlockTriangularizationInitializer(block_solver=SOLVER).initialize(unit),
        lambda unit: SingleControlVolumeUnitInitializer(solver=SOLVER).initialize(unit),
        lambda unit: unit.initialize(solver=SOLVER) or InitializationStatus.Ok,
        by_default,
    ],
)
def test_its_initialisers(initialise):
    m = heated()
    feed(m.fs.heater.inlet, 750, 313.15, 103e3, EXHAUST)
    assert initialise(m.fs.heater) == InitializationStatus.Ok
    # The mixture takes about 30 J/(mol K).
    assert m.fs.heater.outlet.temperature[0].value == pytest.approx(313.15 + 1e6 / 750 / 30, abs=1)


def test_its_explanation_of_an_infeasible_model():
    m, report = pyo.ConcreteModel(), io.StringIO()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(initialize=1)
    m.culprit, m.innocent = pyo.Constraint(expr=m.x**2 == 4), pyo.Constraint(expr=m.y == 2 * m.x)
    DiagnosticsToolbox(m).compute_infeasibility_explanation(report, solver=SOLVER)
    conflict = report.getvalue().partition("Constraints / bounds in MIS")[2]
    assert "culprit" in conflict and "innocent" not in conflict.partition("guards")[0]


def test_treated_gas_goes_on_to_an_idaes_unit():
    m = heated()
    m.fs.absorber = absorber = blocks.Absorber(m.fs.time, ONE_LAYER, gas_components=list(EXHAUST))
    m.fs.stack = Arc(source=absorber.gas_outlet, destination=m.fs.heater.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    feed(absorber.gas_inlet, 750, 313.15, 103e3, EXHAUST)
    feed(absorber.liquid_inlet, 1350, 315, 103e3, LEAN)
    absorber.initialize()
    DiagnosticsToolbox(m).assert_no_structural_warnings()
    solve(m)
    left = m.fs.heater.outlet
    assert pyo.value(left.flow_mol[0] * left.mole_frac_comp[0, "O2"]) == pytest.approx(750 * 0.125)


@pytest.mark.parametrize("own_time", [True, False])
@pytest.mark.slow
def test_a_flowsheet_in_hours(own_time):
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 0.02))
    time = {"time_set": [0, 0.02]} if own_time else {"time": m.time}
    m.fs = FlowsheetBlock(dynamic=True, time_units=pyo.units.h, **time)
    m.fs.unit = blocks.Absorber(m.fs.time, TWO_LAYERS)
    assert m.fs.unit.time_unit_s == 3600
    discretise(m, 2)
    seconds = pyo.ConcreteModel()
    seconds.time = ContinuousSet(bounds=(0, 72))
    seconds.unit = blocks.Absorber(seconds.time, TWO_LAYERS)
    discretise(seconds, 2)
    assert step_response(m.fs.unit) == pytest.approx(step_response(seconds.unit), abs=1e-5)
