import runpy

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest

from tests.docs.test_docs import ROOT


@pytest.fixture(autouse=True)
def folder_for_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_the_idaes_flowsheet(tmp_path):
    found = example("idaes_flowsheet")
    absorber = found["fs"].absorber
    assert absorber.gas_inlet.temperature[0].value == pytest.approx(found["temperatures"][-1])
    assert pyo.value(absorber.co2_produced[0]) == pytest.approx(750 * 0.055 * 0.04401)
    assert (np.diff([found["cooling_MW"], found["capture_percent"]]) < 0).all()
    assert (tmp_path / "idaes-flowsheet.png").exists()


def test_the_design_optimisation(tmp_path):
    found = example("design_optimisation")
    height, cost_per_h = found["optimum"]
    assert cost_per_h < 3600 * found["before"] and 4.1 < height < 39.9
    assert found["heights"][np.argmin(found["costs_per_h"])] == height
    assert min(found["costs_per_h"]) == pytest.approx(cost_per_h, rel=1e-5)
    assert (tmp_path / "design-optimisation.png").exists()


@pytest.mark.study
def test_the_pyomo_mpc_loop():
    assert example("pyomo_mpc")["temperature"] == pytest.approx(390.5, abs=0.02)
