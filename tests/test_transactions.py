"""A result is replaced whole or not at all, wherever its writer fails or is killed."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pccopt
from pccopt import files
from pccopt.cli.main import main
from pccopt.transactions import recover

RELEASED = Path(__file__).parent / "released"
MINE = {"notes.txt": b"mine", "constant/photo.png": b"mine too"}
SIMULATE = ("simulate", "--inputs", "0.03,0.2,0.03", "--hours", "0.3", "--out", "out", "--load")


def contents(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def add_users_files(folder):
    for name, content in MINE.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def before_each_change(patch, action):
    """Call `action` with a count before each call that renames, removes or flushes a file."""
    count = itertools.count()

    def preceded(function):
        def call(*arguments, **options):
            action(next(count))
            return function(*arguments, **options)

        return call

    for name in ("replace", "fsync", "rmdir"):
        patch.setattr(os, name, preceded(getattr(os, name)))


def full_disk():
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture(scope="module")
def results(paper, small):
    """Two different results of each kind."""
    constant = pccopt.OpenLoop([0.03, 0.2, 0.03])
    runs = [pccopt.closed_loop(paper, constant, load=load, hours=0.03) for load in (0.5, 0.6)]
    vessel = pccopt.Scenario.load("vessel")
    return {
        "run": runs,
        "plan": [pccopt.plan_voyage(vessel, 0.0, hours=hours) for hours in (1, 2)],
        "bundle": [small, pccopt.HybridModel.load("worn")],
    }


@pytest.fixture(params=["run", "plan", "bundle"])
def replacement(request, results, tmp_path):
    """A function that overwrites a folder, that folder, and its contents before and after."""
    old, new = results[request.param]
    for name, result in (("old", old), ("new", new)):
        result.save(tmp_path / name)
        add_users_files(tmp_path / name)
    states = [contents(tmp_path / name) for name in ("old", "new")]
    assert states[0] != states[1]
    return lambda folder: new.save(folder, overwrite=True), tmp_path / "old", states


@pytest.mark.parametrize("failure", [full_disk, KeyboardInterrupt])
def test_a_failure_at_any_step_leaves_one_whole_result(replacement, failure, tmp_path):
    overwrite, old, states = replacement
    outcomes = []
    for failing in itertools.count():
        folder, steps = shutil.copytree(old, tmp_path / str(failing)), []

        def fail(step, failing=failing, steps=steps):
            steps.append(step)
            if step == failing:
                raise failure()

        with pytest.MonkeyPatch.context() as patch:
            before_each_change(patch, fail)
            try:
                overwrite(folder)
            except OSError as error:
                assert str(error).startswith(str(folder)) and "No space" in str(error)
            except KeyboardInterrupt:
                pass
        outcomes.append(states.index(contents(folder)))
        if failing not in steps:
            break
    assert outcomes == sorted(outcomes) and outcomes.count(0) > 3 and outcomes[-1] == 1


def test_a_kill_at_any_step_leaves_one_whole_result(replacement, tmp_path):
    overwrite, folder, states = replacement
    copies = []
    with pytest.MonkeyPatch.context() as patch:
        before_each_change(
            patch, lambda step: copies.append(shutil.copytree(folder, tmp_path / str(step)))
        )
        overwrite(folder)
    assert len(copies) > 6

    def visible(copy):
        return {name: data for name, data in contents(copy).items() if name[0] != "."}

    for copy in copies:
        assert any(visible(copy).items() <= state.items() for state in states)
        recover(copy)
        assert visible(copy) in states
        overwrite(copy)
        assert contents(copy) == states[1]


def test_the_three_files_of_an_nlp_are_replaced_together(paper, exact, state, tmp_path):
    old, new = (
        pccopt.EconomicMPC(paper, exact, moves=moves, hold=1).problem(state, 0.5)
        for moves in (1, 2)
    )
    old.write_nl(tmp_path / "p.nl")
    before = contents(tmp_path)

    def fail(step):
        if step == 4:
            raise full_disk()

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"p\.\w+ cannot be"):
        before_each_change(patch, fail)
        new.write_nl(tmp_path / "p.nl", overwrite=True)
    assert contents(tmp_path) == before
    new.write_nl(tmp_path / "p.nl", overwrite=True)
    after = contents(tmp_path)
    assert after.keys() == before.keys() and all(after[name] != before[name] for name in after)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    assert main([*SIMULATE, "0.6", "--out", str(out), "--json"]) == 0
    return contents(out)


@pytest.mark.parametrize("failure, status", [(full_disk, 1), (KeyboardInterrupt, 130)])
def test_an_overwrite_that_stops_keeps_the_old_run_and_resumes(
    uninterrupted, cli, capfd, failure, status
):
    out = shutil.copytree(RELEASED / "run", Path("out"))
    add_users_files(out)
    before, save, calls = contents(out), np.savez, itertools.count()

    def failing(*arguments, **arrays):
        if next(calls) == 1:
            raise failure()
        save(*arguments, **arrays)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "savez", failing)
        assert main([*SIMULATE, "0.6", "--overwrite", "--json"]) == status
    message = capfd.readouterr().err
    assert "--resume" in message and (status == 130 or str(out / "checkpoint.npz") in message)
    assert before.items() <= contents(out).items()
    assert "--resume" in cli(*SIMULATE, 0.6, fails=True)

    cli(*SIMULATE, 0.6, "--resume")
    after = contents(out)
    assert after.keys() == {*uninterrupted, *MINE}
    assert after["trajectory.csv"] == uninterrupted["trajectory.csv"]


def test_a_path_that_cannot_hold_a_result_is_bad_input(cli, capfd):
    Path("out").write_text("mine")
    for folder in ("out", "out/below"):
        assert main([*SIMULATE, "0.6", "--out", folder, "--overwrite"]) == 2
        assert str(Path(folder)) in capfd.readouterr().err
    assert contents(Path()) == {"out": b"mine"}


@pytest.mark.skipif(os.name != "posix", reason="only there can a process be checked")
def test_a_killed_writers_temporary_file_is_removed_by_the_next(tmp_path):
    script = (
        "import os, pathlib, pccopt.files\n"
        "with pccopt.files.replacing(pathlib.Path('a.json')) as partial:\n"
        "    partial.write_text('half')\n"
        "    os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert len(contents(tmp_path)) == 1
    with files.replacing(tmp_path / "b.txt") as in_use:
        in_use.write_text("b")
        files.write_json(tmp_path / "a.json", 1)
    assert contents(tmp_path).keys() == {"a.json", "b.txt"}
