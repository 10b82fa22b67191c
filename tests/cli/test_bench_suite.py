"""`pccopt bench --suite`, and a user's own solver on the command line."""

import json
import sys
from pathlib import Path

import pytest

import pccopt
from pccopt.cli.main import main

SMALL = ("bench", "--suite", "--examples", "van-der-pol", "--instances", 2)
OWN = """
import pccopt

class Mine:
    def solve(self, problem):
        print("thinking")
        return pccopt.Plan(pccopt.Sqp().solve(problem).moves)

class Broken:
    def solve(self, problem):
        return 1 / 0

class Needy:
    def __init__(self, argument): ...

ready = Mine()
number = 3

def make():
    return pccopt.Sqp()
"""


@pytest.fixture(autouse=True)
def own_solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("folder").mkdir()
    for name in ("own_solvers.py", "folder/json.py"):
        Path(name).write_text(OWN)
    Path("bad.py").write_text("def (")
    yield
    sys.modules.pop("own_solvers", None)


def test_own_solvers_run_beside_ours_and_the_stored_records_give_the_table(cli):
    solvers = ["sqp-riccati", "own_solvers:Mine", "own_solvers:ready", "folder/json.py:make"]
    result = cli(*SMALL, "--solvers", ",".join(solvers), "--out", "out")
    assert [(row["solver"], row["solves"], row["failures"]) for row in result["table"]] == [
        (name, solves, 0) for name in solvers for solves in (3, 2)
    ]
    stored = json.loads(Path("out/suite.json").read_text())
    assert stored["format"] == 1
    assert pccopt.Records(stored["records"]).table() == stored["table"] == result["table"]
    for name in ("profile.png", "phases.png"):
        assert Path("out", name).read_bytes().startswith(b"\x89PNG")


def test_the_text_has_progress_and_the_reasons_for_failures(capsys):
    words = [*SMALL[:3], "cart-pendulum", "--instances", "1", "--solvers", "own_solvers:Broken"]
    assert main(words) == 0
    out, err = capsys.readouterr()
    assert "cart-pendulum: 100%" in err
    assert out.splitlines()[1].split()[2:6] == ["cold", "2", "2", "n/a"]
    assert "Broken failed 3 of its solves on cart-pendulum: ZeroDivisionError" in out


def test_a_result_is_replaced_only_on_request_and_then_entirely(cli):
    words = (*SMALL, "--solvers", "sqp", "--out", "out")
    cli(*words)
    before = Path("out/suite.json").read_text()
    Path("out/notes.txt").write_text("mine")
    assert "--overwrite" in cli(*words, fails=True)
    assert Path("out/suite.json").read_text() == before
    ship = ("bench", "--model", "exact", "--horizons", 2, "--instances", 1, "--out", "out")
    result = cli(*ship, "--overwrite", "--solvers", "own_solvers:Mine,own_solvers:Broken")
    assert [row["failures"] for row in result["table"]] == [0, 0, 1, 1]
    assert "ZeroDivisionError" in result["failures"][0]
    left = {each.name for each in Path("out").iterdir()}
    assert left == {"bench.json", "profile.png", "notes.txt"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--scenario", "paper"], "--scenario does not apply"),
        (["--hold=1"], "--hold does not apply"),
        (["--model", "exact"], "--model does not apply"),
        (["--horizons", 3], "--horizons does not apply"),
        (["--seeds", 3], "--seeds is for the cross-entropy solvers"),
        (["--examples", "van-der-pol,klat-engell"], "did you mean 'klatt-engell'"),
        (["--examples", "van-der-pol,van-der-pol"], "named twice"),
        (["--instances", 0], "instances"),
        (["--solvers", "sqp-ricatti"], "did you mean 'sqp-riccati'"),
        (["--solvers", "nowhere:Mine"], "No module named 'nowhere'"),
        (["--solvers", "nowhere.py:Mine"], "no file nowhere.py"),
        (["--solvers", "bad.py:Mine"], "SyntaxError"),
        (["--solvers", "own_solvers:Mien"], "no attribute 'Mien'"),
        (["--solvers", "own_solvers:Needy"], "argument"),
        (["--solvers", "own_solvers:number"], "no method `solve`"),
    ],
)
def test_what_cannot_be_used_is_refused_before_anything_is_written(cli, words, message):
    assert message in cli("bench", "--suite", *words, "--out", "out", fails=True)
    assert not Path("out").exists()


def test_examples_need_the_suite(cli):
    assert "needs --suite" in cli("bench", "--examples", "van-der-pol", fails=True)
