"""A program written against a release keeps working. See docs/contributing.md."""

import copy
import inspect
import json
from unittest import mock

import pytest

import pccopt
from tests.promises import RELEASED, api, commands, outputs, plants, records
from tests.promises.known import unexpected

API, COMMANDS, OUTPUTS = map(records, ("api", "commands", "outputs"))
MARKS = {
    **dict.fromkeys(("run vessel", "train", "train terms", "design"), pytest.mark.slow),
    # These compile second derivatives of the vessel.
    **dict.fromkeys(("run vessel without a plan", "steady vessel"), pytest.mark.study),
}
SCENARIO = ("--scenario", RELEASED / "scenario.toml")


def test_every_release_is_recorded():
    assert API.keys() == COMMANDS.keys() == OUTPUTS.keys()
    assert API.keys() >= {"1.0", "2.0", "3.0", pccopt.__version__.rpartition(".")[0]}


@pytest.mark.parametrize("release", API)
def test_the_python_interface_stays(release):
    assert unexpected(release, api.breaks(API[release])) == []


@pytest.mark.parametrize("release", COMMANDS)
def test_commands_keep_their_flags_and_defaults(release):
    now = commands.describe(commands.parser())
    assert unexpected(release, commands.breaks(COMMANDS[release], now)) == []


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=MARKS.get(name, ()))
        for name in dict.fromkeys(name for record in OUTPUTS.values() for name in record)
    ],
)
def test_results_and_files_keep_their_keys(name):
    now = outputs.describe(name)
    for release, record in OUTPUTS.items():
        assert unexpected(release, outputs.breaks(name, record.get(name, {}), now)) == [], release


@pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")
@pytest.mark.parametrize(
    ("command", "flags", "key"),
    [
        pytest.param(
            ("evaluate", *SCENARIO), ("--model", "--steps"), "mse_x", marks=pytest.mark.slow
        ),
        (("run", *SCENARIO, "--hours", 0.05), ("--model",), "mean_cost_usd_per_s"),
        (("validate", plants.INPUTS / "pressures.csv"), ("--chemistry",), "mean_error"),
    ],
    ids=["evaluate", "run", "validate"],
)
def test_a_default_that_is_chosen_by_plant_has_the_value_of_release_1(cli, command, flags, key):
    arguments = COMMANDS["1.0"][f"pccopt {command[0]}"]
    given = [word for flag in flags for word in (flag, arguments[flag]["default"])]
    out = () if command[0] == "evaluate" else ("--out", "out", "--overwrite")
    assert cli(*command, *out)[key] == pytest.approx(cli(*command, *given, *out)[key], rel=1e-9)


class Intercepted(BaseException):
    pass


def arguments_for(name, *words):
    """What a command gives to a public function, which would take too long to run."""
    signature = inspect.signature(getattr(pccopt, name))
    with (
        mock.patch.object(pccopt, name, side_effect=Intercepted) as function,
        pytest.raises(Intercepted),
    ):
        commands.main(words)
    given = signature.bind(*function.call_args.args, **function.call_args.kwargs)
    given.apply_defaults()
    return given.arguments


@pytest.mark.parametrize("command", ["data", "train"])
@pytest.mark.parametrize(("scenario", "samples"), [("ship", 50_000), ("vessel", 4000)])
def test_the_default_data_set_stays(tmp_path, command, scenario, samples):
    out = tmp_path / ("data.npz" if command == "data" else "bundle")
    given = arguments_for("generate_data", command, "--scenario", scenario, "--out", out)
    assert (given["samples"], given["excitation"], given["loads"]) == (samples, "rich", "all")


def test_the_default_recipe_stays(tmp_path):
    words = ("train", *SCENARIO, "--data", RELEASED / "data.npz", "--out", tmp_path / "bundle")
    assert arguments_for("train", *words)["recipe"] == pccopt.Recipe()


def test_the_default_model_and_horizons_of_a_benchmark_stay(cli):
    words = ("bench", *SCENARIO, "--hold", 1, "--instances", 1, "--solvers", "sqp", "--out", "out")
    assert isinstance(arguments_for("record_instances", *words)["model"], pccopt.HybridModel)
    assert {row["horizon"] for row in cli(*words)["table"]} == {5, 10, 15, 20}


def test_the_default_length_of_a_voyage_stays(cli):
    assert cli("simulate", *SCENARIO, "--out", "out")["hours"] == pytest.approx(8)


@pytest.mark.parametrize(("release", "folder"), [("1.0", RELEASED), ("2.0", RELEASED / "2.0")])
def test_the_record_has_every_name_that_was_listed_at_the_release(release, folder):
    recorded = {path.partition(":")[2]: each for path, each in API[release].items()}
    for name, listed in json.loads((folder / "signatures.json").read_text()).items():
        found = recorded[name]
        if "parameters" in found:
            assert {*listed} - {"options"} <= {each["name"] for each in found["parameters"]}, name
        elif "settings" in found:
            assert {*listed} <= found["settings"].keys(), name


def test_the_record_has_every_flag_that_was_listed_at_the_release():
    for command, flags in json.loads((RELEASED / "2.0" / "flags.json").read_text()).items():
        assert {*flags} <= COMMANDS["2.0"][f"pccopt {command}"].keys(), command


def test_models_and_controllers_can_be_copied(paper, small, state):
    controller = pccopt.EconomicMPC(paper, small, moves=2, hold=1)
    inputs, twin = controller.step(state, 0.55).inputs, copy.deepcopy(controller)
    twin.reset()
    assert (
        twin.step(state, 0.55).inputs == pytest.approx(inputs)
        and twin.memory is not controller.memory
    )
