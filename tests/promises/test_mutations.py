"""The checks of test_promises.py report each kind of break, and allow compatible changes.

Each test changes today's code in memory, and compares it with the real records.
"""

import argparse
import inspect
import sys
from inspect import Parameter

import pytest

import pccopt
from tests.promises import api, commands, instances, outputs, records, signatures
from tests.promises.known import unexpected

API, COMMANDS, OUTPUTS = map(records, ("api", "commands", "outputs"))
EITHER, KEYWORD = Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY
RELEASES = pytest.mark.parametrize("release", ["1.0", "2.0"])


def api_breaks(release, path):
    return "\n".join(unexpected(release, api.breaks({path: API[release][path]})))


def set_signature(monkeypatch, function, change):
    parameters = change(list(inspect.signature(function).parameters.values()))
    monkeypatch.setattr(function, "__signature__", inspect.Signature(parameters), raising=False)


def remove(monkeypatch, cls, name):
    for base in cls.__mro__:
        if name in vars(base):
            monkeypatch.delattr(base, name)


def changed(name, /, **changes):
    return lambda old: [each.replace(**changes) if each.name == name else each for each in old]


def inserted(before):
    def change(old):
        place = [each.name for each in old].index(before)
        return [*old[:place], old[place].replace(name="new"), *old[place:]]

    return change


def appended(new):
    def change(old):
        place = sum(each.kind <= new.kind for each in old)
        return [*old[:place], new, *old[place:]]

    return change


def positional_only(old):
    return [p.replace(kind=Parameter.POSITIONAL_ONLY) if p.kind == EITHER else p for p in old]


# A function, a constructor, a method and a class method, each with its last positional parameter.
CALLABLES = {
    "function": ("pccopt:steady_state", None, "inputs"),
    "constructor": ("pccopt:EconomicMPC", "__init__", "model"),
    "method": ("pccopt:EconomicMPC", "step", "sample"),
    "class method": ("pccopt:Run", "load", "folder"),
}
BREAKING = {
    "moved from position": inserted,
    "is gone": lambda name: changed(name, name="renamed"),
    "became keyword-only": lambda name: changed(name, kind=KEYWORD),
    "became positional-only": lambda _: positional_only,
    "new is new and required": lambda _: appended(Parameter("new", KEYWORD)),
}
COMPATIBLE = {
    "trailing": lambda _: appended(Parameter("new", EITHER, default=None)),
    "keyword-only": lambda _: appended(Parameter("new", KEYWORD, default=None)),
}


def breaks_after(monkeypatch, release, kind, mutation):
    path, member, parameter = CALLABLES[kind]
    item = api.find(path) if member is None else getattr(api.find(path), member)
    set_signature(monkeypatch, getattr(item, "__func__", item), mutation(parameter))
    return api_breaks(release, path)


@RELEASES
@pytest.mark.parametrize("kind", CALLABLES)
def test_a_broken_signature_is_reported(release, kind):
    for report, mutation in BREAKING.items():
        with pytest.MonkeyPatch.context() as monkeypatch:
            assert report in breaks_after(monkeypatch, release, kind, mutation)


@RELEASES
@pytest.mark.parametrize("kind", CALLABLES)
def test_a_compatible_signature_is_allowed(release, kind):
    for name, mutation in COMPATIBLE.items():
        with pytest.MonkeyPatch.context() as monkeypatch:
            assert breaks_after(monkeypatch, release, kind, mutation) == "", name


@RELEASES
@pytest.mark.parametrize(
    ("default", "report"), [(1, "seed defaults to 1, not 0"), (Parameter.empty, "lost its default")]
)
def test_a_changed_default_is_reported(monkeypatch, release, default, report):
    set_signature(monkeypatch, pccopt.closed_loop, changed("seed", default=default))
    assert report in api_breaks(release, "pccopt:closed_loop")


@RELEASES
def test_a_changed_default_of_a_setting_is_reported(monkeypatch, release):
    monkeypatch.setattr(pccopt.PlantParameters.model_fields["layers"], "default", 6)
    assert "layers defaults to 6, not 5" in api_breaks(release, "pccopt:PlantParameters")


def test_options_that_a_subclass_passes_on_may_be_spelt_out_but_not_dropped():
    class Base:
        def method(self, *, moves=2): ...

    class Passing(Base):
        def method(self, **options): ...

    class Dropping(Base):
        def method(self): ...

    then = signatures.describe_method(Passing, "method")
    assert list(signatures.breaks(then, signatures.describe_method(Base, "method"))) == []
    dropped = signatures.breaks(then, signatures.describe_method(Dropping, "method"))
    assert list(dropped) == ["moves is gone"]


@RELEASES
@pytest.mark.parametrize(
    ("path", "member"),
    [
        ("pccopt:Problem", "write_nl"),
        ("pccopt:HybridModel", "rollout"),
        ("pccopt:KalmanFilter", "state"),
        ("pccopt.blocks:Plant", "fix_initial_state"),
        ("LoadLog", "summary"),
    ],
)
def test_a_removed_method_or_property_is_reported(monkeypatch, release, path, member):
    instances.instance(path)  # while it can still be built
    remove(monkeypatch, api.find(path), member)
    assert f"{path}.{member}: is gone" in api_breaks(release, path)


@RELEASES
def test_a_method_that_became_a_property_is_reported(monkeypatch, release):
    monkeypatch.setattr(pccopt.Run, "summary", property(pccopt.Run.summary))
    assert "summary: is a value, not a method" in api_breaks(release, "pccopt:Run")


@RELEASES
@pytest.mark.parametrize(
    ("path", "name"), [("pccopt:EconomicMPC", "hold"), ("pccopt.blocks:Absorber", "gas_inlet")]
)
def test_a_removed_instance_attribute_is_reported(monkeypatch, release, path, name):
    monkeypatch.delitem(vars(instances.instance(path)), name)
    assert f"{path}.{name}: is gone" in api_breaks(release, path)


@RELEASES
def test_a_removed_export_is_reported(monkeypatch, release):
    monkeypatch.setattr(pccopt.blocks, "__all__", [])
    assert "is not in __all__" in api_breaks(release, "pccopt.blocks:Plant")
    monkeypatch.delattr(pccopt.blocks, "Plant")
    monkeypatch.delattr(pccopt.blocks, "__getattr__", raising=False)
    assert api_breaks(release, "pccopt.blocks:Plant") == "pccopt.blocks:Plant: is gone"


@pytest.mark.parametrize("path", ["pccopt.plant.embedded:Embedded", "pccopt.validation.calibrate"])
def test_a_removed_import_path_is_reported(monkeypatch, path):
    module = path.partition(":")[0]
    package, _, name = module.rpartition(".")
    monkeypatch.delattr(api.find(package), name, raising=False)
    monkeypatch.setitem(sys.modules, module, None)
    assert api_breaks("2.0", path) == f"{path}: is gone"


def command_breaks(release, change):
    """`change` gets the parser of `pccopt run`, and its arguments by flag."""
    parser = commands.parser()
    run = next(each for each in parser._actions if isinstance(each.choices, dict)).choices["run"]
    change(run, run._option_string_actions)
    return unexpected(release, commands.breaks(COMMANDS[release], commands.describe(parser)))


BREAKING_FLAGS = {
    "--resume is gone": lambda run, flags: run._remove_action(flags["--resume"]),
    "--seed defaults to 1, not 0": lambda run, _: run.set_defaults(seed=1),
    "--new is new and required": lambda run, _: run.add_argument("--new", required=True),
    "argument 1 is new and required": lambda run, _: run.add_argument("new"),
    "--out became required": lambda _, flags: setattr(flags["--out"], "required", True),
    "--ce no longer takes 'paper'": lambda _, flags: setattr(flags["--ce"], "choices", ["modern"]),
    "--adapt takes another number of values": lambda _, flags: setattr(
        flags["--adapt"], "nargs", 1
    ),
}


@RELEASES
@pytest.mark.parametrize("report", BREAKING_FLAGS)
def test_a_broken_flag_is_reported(release, report):
    assert command_breaks(release, BREAKING_FLAGS[report]) == [f"pccopt run: {report}"]


@RELEASES
def test_new_flags_and_choices_are_allowed(release):
    def extend(run, flags):
        run.add_argument("--new", action=argparse.BooleanOptionalAction)
        flags["--ce"].choices = [*flags["--ce"].choices, "new"]

    assert command_breaks(release, extend) == []


def output_breaks(release, name):
    return list(outputs.breaks(name, OUTPUTS[release][name], outputs.describe(name)))


def change_summary(monkeypatch, cls, change):
    summary = cls.summary
    monkeypatch.setattr(cls, "summary", lambda self: change(summary(self)))


def without(key):
    return lambda summary: {name: each for name, each in summary.items() if name != key}


@RELEASES
def test_a_removed_key_is_reported_in_results_output_and_files(monkeypatch, release):
    change_summary(monkeypatch, pccopt.Run, without("no_capture_cost_usd_per_s"))
    found = output_breaks(release, "Run.summary") + output_breaks(release, "simulate")
    assert found == [
        "Run.summary: result lacks no_capture_cost_usd_per_s",
        "simulate: --json lacks no_capture_cost_usd_per_s",
        "simulate: run.json lacks summary.no_capture_cost_usd_per_s",
    ]


@RELEASES
def test_a_key_may_be_added_but_not_change_its_type(monkeypatch, release):
    change_summary(monkeypatch, pccopt.Run, lambda summary: summary | {"new": 1, "hours": "1 h"})
    assert output_breaks(release, "Run.summary") == [
        "Run.summary: hours of result is text, not number"
    ]


@RELEASES
def test_a_changed_default_behind_none_is_reported(monkeypatch, release):
    construct = pccopt.EconomicMPC.__init__
    monkeypatch.setattr(pccopt.EconomicMPC, "__init__", lambda *given: construct(*given, moves=7))
    (found,) = output_breaks(release, "defaults of EconomicMPC")
    assert found.endswith("settings.moves of result is equal to 7, not equal to 10")
