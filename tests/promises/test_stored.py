"""What a release stored opens whole, and what it left unfinished ends as it would have."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import casadi
import numpy as np
import pytest

import pccopt
from tests.promises import RELEASED, plants, stored

RELEASE_2, RELEASE_3 = RELEASED / "2.0", RELEASED / "3.0"
SINCE_2 = pytest.mark.parametrize("release", [RELEASE_2, RELEASE_3], ids=lambda path: path.name)
MARKS = {
    **dict.fromkeys(("vessel-tracking", "vessel-pi", "vessel-metal"), pytest.mark.slow),
    "vessel-kalman": pytest.mark.study,  # it compiles second derivatives of the vessel
}
MARKS_OF_RELEASE_2 = MARKS | {
    "own-cost": pytest.mark.xfail(
        casadi.__version__ != "3.8.2",
        reason="the run stores a hash of CasADi's serialisation, which differs between versions",
        raises=pccopt.InputError,
    ),
}
RUN_FOLDERS = [
    path.parent
    for path in sorted(RELEASED.rglob("run.json"))
    if not path.parent.name.startswith("system")
]

pytestmark = pytest.mark.filterwarnings("ignore::pccopt.RangeWarning")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def read_csv(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open(encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    return {name: [cell(row[k]) for row in rows] for k, name in enumerate(names)}


def assert_holds(now, then, rel=1e-12, abs=0.0, path=""):
    """Every value of `then` is in `now`, under the same key or attribute. `now` may have more."""
    if isinstance(then, dict):
        for key, each in then.items():
            found = now[key] if isinstance(now, dict) else getattr(now, key)
            assert_holds(found, each, rel, abs, f"{path}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for k, each in enumerate(then):
            assert_holds(now[k], each, rel, abs, f"{path}[{k}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=rel, abs=abs, nan_ok=True), path
    else:
        assert now == then, path


def without_format(content):
    return {key: each for key, each in content.items() if key != "format"}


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


@pytest.mark.parametrize("name", ["ship", "vessel", "worn"])
@SINCE_2
def test_a_scenario(release, cli, name):
    values = read_json(release / "scenarios.json")[name]
    assert_holds(cli("scenario", release / f"{name}.toml"), values)


@SINCE_2
def test_a_route(release):
    path = release / "route.toml"
    route = pccopt.Route.load(path)
    assert_holds(route, without_format(tomllib.loads(path.read_text(encoding="utf-8"))))
    assert route.hours == 240 and [leg.empty_tank for leg in route.legs].index(True) == 5


@SINCE_2
def test_a_column_map(release, cli):
    columns = {key: np.array(each) for key, each in read_csv(release / "data.csv").items()}
    columns["FI-101"] = 3600 * columns.pop("solvent_flow_m3_per_s")
    columns["TI-101"] = columns.pop("reboiler.temperature") - 273.15
    columns["Remarks"] = ["calm"] * len(columns["load"])
    with Path("tagged.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    # The imperfect model leaves residuals, which a wrong column or unit would change.
    options = ("--scenario", plants.INPUTS / "small.toml", "--model", "imperfect")
    options += ("--parameters", "wetted_area_factor")
    mapped = cli("fit", "tagged.csv", "--map", release / "tags.toml", *options)
    assert_holds(mapped, cli("fit", release / "data.csv", *options), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("kind", ["npz", "csv"])
@pytest.mark.parametrize("name", ["data", "sensors"])
@SINCE_2
def test_a_data_set(release, name, kind):
    with np.load(release / f"{name}.npz") as archive:
        arrays = {key: each.tolist() for key, each in without_format(archive).items()}
    assert_holds(pccopt.Dataset.load(release / f"{name}.{kind}"), arrays)


@pytest.mark.parametrize("name", stored.BUNDLES)
@SINCE_2
def test_a_bundle_predicts_as_it_did(release, name):
    expected = read_json(release / "predictions.json")[name]
    assert_holds(stored.prediction(release, name), expected, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("name", stored.BUNDLES)
@SINCE_2
def test_a_bundle_is_saved_again_with_nothing_lost(release, name, tmp_path):
    stored.bundle(release, name).save(tmp_path / name)
    card = without_format(read_json(release / name / "card.json"))
    assert_holds(read_json(tmp_path / name / "card.json"), card)


@pytest.mark.parametrize("folder", RUN_FOLDERS, ids=lambda p: p.relative_to(RELEASED).as_posix())
def test_a_run_opens_whole(folder):
    run, record = pccopt.Run.load(folder), read_json(folder / "run.json")
    assert_holds(run.summary(), record.pop("summary", {}))
    assert_holds(run, without_format(record))
    for table in ("trajectory", "solves", "states"):
        assert_holds(getattr(run, table), read_csv(folder / f"{table}.csv"))


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, marks=marks.get(name, ()), id=f"{release.name}-{name}")
        for major, release, marks in ((2, RELEASE_2, MARKS_OF_RELEASE_2), (3, RELEASE_3, MARKS))
        for name in stored.runs_of(major)
    ],
)
def test_an_unfinished_run_ends_as_its_release_ends_it_uninterrupted(release, name, tmp_path):
    begun = release / "unfinished" / name
    out = shutil.copytree(begun, tmp_path / name)
    run = stored.runs_of(3)[name](release, out=out, resume=True)
    expected = read_json(begun.with_suffix(".json"))
    for each in (run, stored.load_run(out)):
        assert_holds(stored.ending(each), expected, rel=1e-4, abs=1e-6)
    # A run that started again would have other wall times in its first rows.
    for path in begun.glob("*.csv"):
        now = read_csv(out / path.name)
        for column, values in read_csv(path).items():
            assert_holds(now[column][: len(values)], values, path=column)


@pytest.mark.slow
@SINCE_2
def test_an_unfinished_training_ends_as_its_release_ends_it_uninterrupted(release, tmp_path):
    out = shutil.copytree(release / "unfinished" / "training", tmp_path / "training")
    with stored.checkpoints() as rounds:
        stored.learn(release, out=out, resume=True)
    expected = read_json(release / "unfinished" / "training.json")
    drain = pccopt.HybridSystem.load(out, plants.tank()).term("drain", {"level": stored.LEVELS})
    assert drain == pytest.approx(expected["drain"], rel=1e-3)
    assert len(rounds) == expected["rounds_left"]


@SINCE_2
def test_a_plan_is_written_again(release, tmp_path):
    """Only users' tools read a plan, so the same voyage must give the same files."""
    folder = release / "finished" / "vessel"
    route = pccopt.Route.load(plants.INPUTS / "short.toml")
    pccopt.plan_voyage(plants.coarse_vessel(), route, avoid=0.3).save(tmp_path)
    for name, read in (("plan.json", read_json), ("legs.csv", read_csv)):
        then = without_format(read(folder / name))
        then.pop("caveats", None)  # these sentences may be reworded
        assert_holds(read(tmp_path / name), then, rel=1e-3, abs=1e-6)


@SINCE_2
def test_a_history_is_a_log_and_is_written_again(release, tmp_path):
    path = release / "history.csv"
    stored.history().save(tmp_path / path.name)
    columns = without_format(read_csv(path))
    assert_holds(read_csv(tmp_path / path.name), columns, rel=1e-4, abs=1e-6)
    log = pccopt.TableFile(path, columns={"stage_cost": ""})
    fit = pccopt.fit_parameters(plants.tank().with_parameters(drain=0.7), log, ["drain"])
    assert fit.values["drain"] == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("folder", [".", "2.0/bench", "2.0/vessel-bench", "3.0/bench"])
def test_a_benchmarks_records_give_its_table(folder):
    content = read_json(RELEASED / folder / "bench.json")
    assert_holds(pccopt.Records(content["records"]).table(), content["table"])


def test_a_suites_records_give_its_table():
    content = read_json(RELEASE_3 / "suite" / "suite.json")
    assert_holds(pccopt.Records(content["records"]).table(), content["table"])


def test_a_run_of_a_system_opens_whole():
    folder = RELEASE_3 / "finished" / "system"
    history, record = pccopt.History.load(folder), read_json(folder / "run.json")
    assert_holds(history.summary(), record["summary"])
    assert_holds(history.settings, record["settings"])
    assert_holds(history.table, read_csv(folder / "trajectory.csv"))
    assert_holds(history.solves, read_csv(folder / "solves.csv"))
    samples = read_csv(folder / "estimator_samples.csv")
    assert_holds(history.estimates["level"], samples["estimate:level"])
    assert_holds(history.readings["level"], samples["reading:level"])


@pytest.mark.parametrize("name", stored.SHIPS)
def test_a_ships_file(cli, name):
    values = read_json(RELEASE_3 / "ships.json")[name]["ship"]
    assert_holds(cli("ship", RELEASE_3 / "ships" / f"{name}.toml")["ship"], values)


def test_a_file_of_regulations(tmp_path):
    text = (RELEASE_3 / "regulations.toml").read_text(encoding="utf-8")
    (tmp_path / "rules.toml").write_text(text, encoding="utf-8")
    ship = (RELEASE_3 / "ships" / "feeder.toml").read_text(encoding="utf-8")
    path = tmp_path / "ship.toml"
    path.write_text(ship + '[regulations]\ndata_file = "rules.toml"\n', encoding="utf-8")
    loaded = json.loads(pccopt.Ship.load(path).regulations.model_dump_json())["data"]
    assert_holds(loaded, without_format(tomllib.loads(text)))


def test_a_designs_scenario(cli):
    values = read_json(RELEASE_3 / "design.json")
    assert_holds(cli("scenario", RELEASE_3 / "design" / "scenario.toml"), values)


@pytest.mark.slow
def test_a_designs_scenario_gives_the_plan_that_was_stored_with_it(cli):
    scenario, route = RELEASE_3 / "design" / "scenario.toml", plants.INPUTS / "speeds.toml"
    options = ("--load", route, "--avoid", 0.3, "--repeat", "--out", "plan")
    summary = read_json(RELEASE_3 / "design" / "plan.json")["summary"]
    assert_holds(cli("plan", "--scenario", scenario, *options), summary, rel=1e-3, abs=1e-6)
