"""Every script of the gallery runs, draws its picture, and shows what its page says."""

import re
import socket
import threading
from urllib.parse import urlparse

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image
from pytest import approx

import pccopt
from docs.gallery import draw, opc_ua
from docs.gallery.draw import GALLERY
from pccopt import examples

SCRIPTS = draw.scripts()
IN_TEST_SCRIPTS = {"design-optimisation", "idaes-flowsheet"}
SLOW = {"benchmark", "distillation", "opc-ua", "paper", "polymerisation-robust", "study", "vessel"}
CAPTURE_PLANTS = {"paper", "vessel"}
CHECKS = {}


def check(function):
    """Register the check of a script. It takes the script's variables by name."""
    CHECKS[function.__name__.replace("_", "-")] = function
    return function


@check
def van_der_pol(history, **_):
    assert history["position"][-1] == approx(0, abs=0.01)
    assert history["velocity"].min() == approx(-0.25, abs=1e-4)
    assert "between samples" in history.unmet[0]


@check
def van_der_pol_blocked(lowest, **_):
    assert lowest["van-der-pol"] < -0.255 and lowest["van-der-pol-blocked"] > -0.251


@check
def quadruple_tank(histories, **_):
    offsets = {moves: abs(each["level.1"][-1] - 15) for moves, each in histories.items()}
    assert offsets[80] < 0.05 and offsets[20] > 0.3
    for history in histories.values():
        assert np.abs(np.diff(history["voltage.1"])).max() <= 1 + 1e-6 and not history.unmet


@check
def quadruple_tank_delayed(history, **_):
    def first_rise(name):
        return history["time"][np.argmax(np.diff(history[name]) > 0.2)]

    assert (first_rise("level.1"), first_rise("level.2")) == (120, 130)  # the change is at 100 s
    assert not history.unmet


@check
def klatt_engell(history, **_):
    assert history["b"][[20, 50, -1]] == approx([0.6, 0.9, 0.7], abs=0.01)
    assert history["reactor"].max() < 140.01


@check
def klatt_engell_economic(history, **_):
    assert history["flow"][30] == approx(100) and history["flow"][-1] < 90
    assert history["reactor"][-1] == approx(140, abs=0.01)


@check
def klatt_engell_robust(prediction, history, **_):
    spread = np.ptp(prediction["flow"], axis=0)
    assert len(prediction["flow"]) == 9 and spread[0] == 0 and spread[1] > 1
    assert history["b"][-1] == approx(0.9, abs=0.03) and not history.unmet


@check
def unstable_cstr(history, **_):
    assert history["temperature"][0] < 330
    assert history["temperature"][20:] == approx(350, abs=0.2)


@check
def fed_batch(history, harvest, example, **_):
    assert harvest == approx(-20 * example.reference_objective, rel=1e-3)
    assert history["concentration.substrate"] == approx(2, abs=0.05) and not history.unmet


@check
def cart_pendulum(history, **_):
    assert history["angle"][[0, -1]] == approx([np.pi, 0], abs=0.02)


@check
def unicycle(histories, **_):
    for history in histories:
        assert (history["x"][-1], history["y"][-1]) == approx((2, 0), abs=0.02)
        assert (history["x"] ** 2 + history["y"] ** 2).min() == approx(0.5, abs=1e-3)
    assert histories[0]["y"].max() > 0.7 and histories[1]["y"].min() < -0.7


@check
def economic_cstr(steady, prediction, history, **_):
    assert (steady.inputs[0], steady.cost) == approx((4, -2), rel=1e-4)
    assert history["flow"][-1] == approx(4, abs=0.01) and prediction["flow"][-1] > 8


@check
def hybrid_fermenter(history, **_):
    assert history["substrate"] == approx(5, abs=0.01) and history["cells"].min() > 5
    assert history["feed"][-1] > history["feed"][39] + 1
    productivity = history["dilution"] * history["product"]
    assert productivity[-1] > 0.202 * history["product"][0]


@check
def polymerisation(history, **_):
    assert (history["adiabatic"].max(), history["reactor"].max()) == approx(
        (382.15, 365.15), abs=0.01
    )
    assert history["polymer"][-1] > 20_000 and not history.unmet


@check
def polymerisation_robust(history, **_):
    assert history["adiabatic"].max() < 381 and history["reactor"] == approx(363.15, abs=1.5)
    assert history["polymer"][-1] > 14_000 and not history.unmet


@check
def minimum_time(duration, prediction, **_):
    assert duration == approx(4, abs=1e-4)
    assert prediction["acceleration"] == approx(np.repeat([1, 0, -1], [5, 10, 5]), abs=1e-3)


@check
def network_pendulum(history, **_):
    assert history["angle"][[15, -1]] == approx([-0.4, 0.5], abs=0.03)
    assert 0.6 < np.abs(history["speed"]).max() < 0.61 and history.unmet


@check
def offset_free(offsets, history, **_):
    assert offsets["no estimator"] < -0.1 and offsets["leak estimated"] == approx(0, abs=1e-3)
    valve_error = 0.05 * 1.2**0.5
    assert history.solves["estimated_leak"][-1] == approx(0.2 + valve_error, abs=1e-3)


@check
def chain_of_masses(history, **_):
    assert history["stage_cost"][-1] < 1e-3 and -0.1 < history["position.1.y"].min() < -0.05


@check
def distillation(history, **_):
    assert history["x.1"][10:] == approx(0.93, abs=1e-3) and not history.unmet
    assert history["reflux_ratio"][-1] > history["reflux_ratio"][50] + 0.2


@check
def paper(run, controller, scenario, **_):
    assert (controller.moves, controller.hold) == scenario.capture_plant.horizon
    summary = run.summary()
    assert 0.6 < summary["capture_rate"] < 0.75 and not summary["failed_solves"] and not run.unmet


@check
def vessel(decision, steady, controller, scenario, **_):
    assert (controller.moves, controller.hold) == scenario.capture_plant.horizon
    prediction = decision.prediction
    assert decision.inputs == approx(steady.inputs, abs=0.02)
    assert prediction["boiler_fuel"] == approx(0, abs=1e-4)
    assert prediction["treated_share"][-1] < 0.9 * prediction["treated_share"][0]
    assert prediction["reboiler_temperature_K"].max() < 395.16


@check
def gas_phase_reactor(errors, **_):
    assert errors["textbook EKF"] > 0.5 and max(errors["MHE"], errors["pccopt's EKF"]) < 0.05


@check
def study(profits, prices, flows, **_):
    plain = profits["no terminal cost"]
    assert plain[0] < 1.6 and plain[-1] == approx(2, abs=1e-3)
    assert profits["linear terminal cost"] == approx([2] * len(plain), abs=1e-3)
    assert flows == approx(np.sqrt(32 / prices) - 4, abs=0.01)


@check
def benchmark(records, **_):
    table = records.table()
    assert len(table) == 3 * 3 * 2 and not any(row["failures"] for row in table)
    assert max(abs(row["reference_gap"]) for row in table if row["start"] == "cold") < 1e-4


def same_loop_without_a_server(history, **_):
    direct = opc_ua.control(opc_ua.SimulatedTank())
    for name in ("level", "pump"):
        np.testing.assert_array_equal(history[name], direct[name])
    assert np.flatnonzero(np.isnan(history["level"])).tolist() == [*opc_ua.SENSOR_FAULT]
    assert history.estimates["level"][45:] == approx(1.2, abs=0.02)


CHECKS["opc-ua"] = same_loop_without_a_server


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))
        for name in SCRIPTS
        if name not in IN_TEST_SCRIPTS
    ],
)
def test_the_script_shows_what_its_page_says(name, tmp_path, capsys):
    variables = draw.run(SCRIPTS[name], tmp_path)
    assert capsys.readouterr().out
    with Image.open(tmp_path / f"{name}.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10
    if "history" in variables:
        assert variables["history"].summary()["failed_solves"] == 0
    CHECKS[name](**variables)

    if name in {*examples.names()} - CAPTURE_PLANTS:  # the page states the example's own problem
        example, controller = examples.load(name), variables["controller"]
        controller.reset(example.first_inputs)
        problem = controller.problem(example.start, example.forecast(1))
        objective = problem.score_of(pccopt.Sqp().solve(problem)).objective
        assert objective == approx(example.reference_objective, rel=1e-4)


def test_every_example_has_a_page_with_equations_and_a_source():
    pages = [page.read_text(encoding="utf-8") for page in GALLERY.glob("*.md")]
    for name in (*examples.names(), *examples.names("estimation")):
        (page,) = (text for text in pages if f'"{name}.png"' in text)
        assert f"]({name}.png)" in page and "```math" in page and "**Source:**" in page, name
        assert "](../../pccopt/examples/" in page, name


def test_every_script_has_a_check_and_a_small_picture():
    pictures = {path.stem: path.stat().st_size for path in GALLERY.glob("*.png")}
    assert pictures.keys() == SCRIPTS.keys() == CHECKS.keys() | IN_TEST_SCRIPTS
    assert max(pictures.values()) < 60_000


def test_the_index_links_to_every_page():
    linked = re.findall(r"\]\(([\w.-]+)[)#]", (GALLERY / "index.md").read_text(encoding="utf-8"))
    pages = {path.name for path in GALLERY.iterdir() if path.suffix in (".md", ".ipynb")}
    assert pages - {*linked} == {"index.md"}


@pytest.mark.parametrize("page", ["flowsheet.md", "opc-ua.md"])
def test_quoted_code_is_that_of_the_scripts(page):
    excerpts = draw.blocks(GALLERY / page, "py")
    assert excerpts
    for excerpt in excerpts:
        assert any(excerpt in code for code in SCRIPTS.values()), excerpt


def test_the_script_of_the_suite_reaches_the_reference(tmp_path):
    (code,) = draw.blocks(GALLERY / "suite.md")
    variables = draw.run(code, tmp_path)
    assert variables["objective"] == approx(variables["example"].reference_objective, rel=1e-5)
    assert len(variables["records"]) == 10


def test_the_command_redraws_a_picture(tmp_path, monkeypatch):
    (tmp_path / "page.md").write_text(f"```python\n{SCRIPTS['minimum-time']}```", encoding="utf-8")
    monkeypatch.setattr(draw, "GALLERY", tmp_path)
    draw.main(["minimum-time"])
    assert 1000 < (tmp_path / "minimum-time.png").stat().st_size < 60_000
    with pytest.raises(SystemExit, match="no picture is named minimum"):
        draw.main(["minimum"])


@pytest.mark.slow
def test_a_stalled_opc_ua_server_ends_the_loop_and_is_shut_down(caplog):
    released = threading.Event()

    class Stalling(opc_ua.SimulatedTank):
        def step(self, conditions):
            released.wait(30)

    tank, threads = Stalling(), {*threading.enumerate()}
    tank.samples_done = opc_ua.SENSOR_FAULT[0]
    with opc_ua.serve(tank) as url, opc_ua.connect(url, timeout_s=3) as process:
        assert np.isnan(process.read()["level"]) and "BadSensorFailure" in caplog.text
        try:
            with pytest.raises(TimeoutError):
                process.step({"pump": 0.5})
        finally:
            released.set()
    assert {*threading.enumerate()} <= threads
    with socket.create_server(("127.0.0.1", urlparse(url).port)) as successor:  # the port is free
        assert url == "opc.tcp://{}:{}".format(*successor.getsockname())


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(GALLERY / "notebook.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(GALLERY / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert kinds.count("image/png") == 1 and kinds.count("text/html") == 3
    assert outputs[-1].text == "Lowest concentration: 0.550 mol/L, with 0 failed solves\n"
