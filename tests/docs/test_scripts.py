import runpy

import pyomo.environ as pyo
import pytest

from tests.docs.test_docs import ROOT


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_the_idaes_flowsheet():
    absorber = example("idaes_flowsheet")["fs"].absorber
    assert absorber.gas_inlet.temperature[0].value == pytest.approx(313.15)
    assert pyo.value(absorber.co2_produced[0]) == pytest.approx(750 * 0.055 * 0.04401)


def test_the_design_optimisation():
    found = example("design_optimisation")
    assert (
        pyo.value(found["m"].cost) < found["before"]
        and 4.1 < found["plant"].absorber.height.value < 39.9
    )


@pytest.mark.study
def test_the_pyomo_mpc_loop():
    assert example("pyomo_mpc")["temperature"] == pytest.approx(390.5, abs=0.02)
