"""What each release offered and stored must keep working. Add to tests/released; never edit it."""

import copy
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pccopt
from pccopt.cli.grammar import add_commands
from pccopt.cli.parser import Parser

RELEASED = Path(__file__).parent / "released"


def signatures():
    """Each public callable's parameters, by name."""
    found = {}
    for module in (pccopt, pccopt.blocks, pccopt.envs):
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item) and not (inspect.isclass(item) and issubclass(item, BaseException)):
                found[name] = list(inspect.signature(item).parameters)
    return found


def flags():
    commands = Parser().add_subparsers()
    add_commands(commands)
    return {name: sorted(each._option_string_actions) for name, each in commands.choices.items()}


@pytest.mark.parametrize("release", [RELEASED, RELEASED / "2.0"], ids=["1.0", "2.0"])
def test_released_parameters_keep_their_names_and_places(release):
    now = signatures()
    for name, parameters in json.loads((release / "signatures.json").read_text()).items():
        assert [each for each in now[name] if each in parameters] == parameters, name


def test_released_flags_stay():
    now = flags()
    for command, released in json.loads((RELEASED / "2.0" / "flags.json").read_text()).items():
        assert {*released} <= {*now[command]}, command


def test_a_format_1_route():
    route = pccopt.Route.load(RELEASED / "2.0" / "route.toml")
    assert route.hours == 240 and [leg.empty_tank for leg in route.legs].index(True) == 5


def test_a_format_1_scenario_and_its_bundle():
    scenario = pccopt.Scenario.load(RELEASED / "scenario.toml")
    assert scenario.periods[1].limits.capture_target == 0.5
    model = pccopt.HybridModel.load(scenario.bundle)
    model.check_fits(scenario)
    data = pccopt.Dataset.load(RELEASED / "data.npz")
    predicted = model.rollout(data.states[0], data.conditions[:-1])
    assert predicted[:, :23] == pytest.approx(data.states[1:, :23], rel=0.05, abs=1e-5)


def test_format_1_data_sets():
    archive, table = (pccopt.Dataset.load(RELEASED / f"data.{kind}") for kind in ("npz", "csv"))
    assert archive.states.shape == (4, 30) and np.array_equal(archive.states, table.states)
    assert archive.state_names == table.state_names


def test_a_format_1_run():
    stored = json.loads((RELEASED / "run" / "run.json").read_text())["summary"]
    summary = pccopt.Run.load(RELEASED / "run").summary()
    for key, value in stored.items():
        assert summary[key] == pytest.approx(value), key


def test_a_format_1_unfinished_run_ends_as_release_1_ends_it(paper, tmp_path):
    scenario = paper.replace(plant={"layers": 1})
    model = pccopt.PhysicalModel.exact(scenario)
    run = pccopt.closed_loop(
        scenario,
        pccopt.EconomicMPC(scenario, model, moves=2, hold=10),
        hours=0.7,
        estimator=pccopt.KalmanFilter(model, adapt=["wetted_area_factor"]),
        out=shutil.copytree(RELEASED / "unfinished", tmp_path / "run"),
        resume=True,
    )
    for name, values in json.loads((RELEASED / "unfinished.json").read_text()).items():
        assert run.trajectory[name][::10] == pytest.approx(values, rel=1e-5)
    assert len(pccopt.Run.load(tmp_path / "run").solves["status"]) == 7


def test_a_benchmark_keeps_the_keys_of_format_1(cli):
    stored = json.loads((RELEASED / "bench.json").read_text())
    cli("bench", "--horizons", 2, "--instances", 1, "--solvers", "ipopt", "--out", "bench")
    now = json.loads(Path("bench", "bench.json").read_text())
    for part in ("table", "records"):
        assert stored[part][0].keys() <= now[part][0].keys()
    assert now["records"][0]["cost"] == pytest.approx(stored["records"][0]["cost"], rel=1e-5)


def test_models_and_controllers_can_be_copied(paper, small, state):
    controller = pccopt.EconomicMPC(paper, small, moves=2, hold=1)
    inputs, twin = controller.step(state, 0.55).inputs, copy.deepcopy(controller)
    twin.reset()
    assert (
        twin.step(state, 0.55).inputs == pytest.approx(inputs)
        and twin.memory is not controller.memory
    )
