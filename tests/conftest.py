import gc
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import settings

import pccopt
from pccopt.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# The workers inherit it. Two of them already fill two cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that neither worker is left alone at the end."""
    items.sort(key=lambda item: item.path.stem not in ("test_sailing", "test_cli"))


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks all of PyTorch and IDAES


@pytest.fixture(scope="session")
def paper():
    return pccopt.Scenario.load("paper")


@pytest.fixture(scope="session")
def ship():
    return pccopt.Scenario.load("ship")


@pytest.fixture(scope="session")
def exact(paper):
    return pccopt.PhysicalModel.exact(paper)


@pytest.fixture(scope="session")
def small():
    return pccopt.HybridModel.load("paper-small")


@pytest.fixture(scope="session")
def state(exact):
    return exact.steady_state([0.03, 0.2, 0.03, 0.55])


@pytest.fixture(scope="session")
def jumps(paper):
    """Twelve samples, with every input and the load jumping at every third."""
    lower, upper = paper.limits.input_bounds()
    return np.random.default_rng(0).uniform([*lower, 0.3], [*upper, 0.9], (4, 4)).repeat(3, axis=0)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Gives its JSON, or its one line of error if it `fails`."""
    monkeypatch.chdir(tmp_path)

    def run(*words, fails=False):
        try:
            code = main([*map(str, words), "--json"])
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        if fails:
            assert code != 0 and out == "" and len(err.splitlines()) == 1, (out, err)
            return err
        assert code == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def pounce():
    """Solves an .nl file with an independent AMPL solver, and reads its .sol file."""

    def solve(path):
        command = [Path(sys.executable).with_name("pounce"), path, "-AMPL", "tol=1e-10"]
        subprocess.run(command, check=True, capture_output=True, timeout=200)
        lines = path.with_suffix(".sol").read_text().split("Options\n")[1].splitlines()
        lines = lines[int(lines[0]) + 1 :]
        duals, primals = int(lines[1]), int(lines[3])
        numbers = [float(line) for line in lines[4 : 4 + duals + primals]]
        assert int(lines[4 + duals + primals].split()[-1]) < 100
        return SimpleNamespace(duals=numbers[:duals], primals=numbers[duals:])

    return solve


@pytest.fixture(params=["casadi", "cyipopt"])
def solver(request, monkeypatch):
    """`pccopt.ipopt`, by each way of reaching IPOPT."""
    if request.param == "cyipopt":
        pytest.importorskip("cyipopt")
    monkeypatch.setenv("PCCOPT_IPOPT", request.param)
    return pyo.SolverFactory("pccopt.ipopt")
