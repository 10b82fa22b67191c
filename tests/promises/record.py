"""Records what a release offers and stores, with that release's own code.

It writes only the missing parts of tests/released/VERSION. docs/contributing.md has the command.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import pccopt
from tests.promises import RELEASED, commands, manual, outputs, plants, stored

MAJOR = int(pccopt.__version__.split(".")[0])
FOLDER = RELEASED / ".".join(pccopt.__version__.split(".")[:2])
_SOLVES_BEFORE_INTERRUPTION = 2
_ROUNDS_BEFORE_INTERRUPTION = 7
_NOT_KEPT = (".lock", "*.png", "*.html")
# Users write a column map, and pccopt only reads it.
_COLUMN_MAP = """format = 1
"FI-101" = "solvent_flow [m3/h]"
"TI-101" = "reboiler.temperature [degC]"
"Remarks" = ""
"""


def _lines(value, depth):
    """JSON with one line for each entry at this depth, which keeps a record short and readable."""
    if not (depth and value and isinstance(value, dict)):
        return json.dumps(value)
    entries = (f"{json.dumps(key)}: {_lines(each, depth - 1)}" for key, each in value.items())
    return "{\n" + ",\n".join(entries) + "\n}"


def _json(make, depth=2):
    return lambda path: path.write_text(_lines(make(), depth) + "\n", encoding="utf-8")


def _printed(*words):
    def write(path):
        with path.open("w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
            commands.main(words)

    return write


def _command(line, *more):
    scenario = plants.INPUTS / ("coarse.toml" if line.startswith("vessel") else "small.toml")
    words = line.removeprefix("vessel").split()
    return lambda path: commands.run(*words, *more, "--scenario", scenario, "--out", path)


def _interrupted(program, after):
    def write(path):
        with stored.checkpoints(after), contextlib.suppress(KeyboardInterrupt):
            program(FOLDER, out=path)
            raise AssertionError(f"{path.name} ended before it could be interrupted")

    return write


def _ending(name):
    """Of the same run without an interruption."""
    with tempfile.TemporaryDirectory() as scratch:
        return stored.ending(stored.runs_of(MAJOR)[name](FOLDER, out=Path(scratch, name)))


def _training_ending():
    with tempfile.TemporaryDirectory() as scratch, stored.checkpoints() as rounds:
        model = stored.learn(FOLDER, out=Path(scratch, "training"))
    drain = model.term("drain", {"level": stored.LEVELS})
    return {"rounds_left": len(rounds) - _ROUNDS_BEFORE_INTERRUPTION, "drain": drain.tolist()}


def _tank_log(path):
    log = stored.tank_log()
    np.savetxt(path, np.transpose([*log.values()]), "%g", ",", header=",".join(log), comments="")


def _correction(path):
    recipe = pccopt.Recipe(residual_units=2, epochs=20)
    pccopt.train(plants.tank(), [stored.tank_log()] * 5, recipe).save(path)


def _stored_since_3():
    ship, route = (plants.INPUTS / name for name in ("ship.toml", "speeds.toml"))
    design = ("design", "--ship", ship, "--load", route, "--avoid", 0.3, "--out")
    suite = "bench --suite --examples van-der-pol --instances 1 --solvers sqp --out"
    return {
        **{f"ships/{name}.toml": _printed("ship", name) for name in stored.SHIPS},
        "ships.json": _json(
            lambda: {n: commands.run("ship", FOLDER / "ships" / f"{n}.toml") for n in stored.SHIPS}
        ),
        "regulations.toml": _printed("ship", "--regulations"),
        "design": lambda path: commands.run(*design, path),
        "design.json": _json(lambda: commands.run("scenario", FOLDER / "design" / "scenario.toml")),
        "suite": lambda path: commands.run(*suite.split(), path),
        "finished/system": lambda path: stored.RUNS_SINCE_3["system-kalman"](FOLDER, out=path),
    }


def _stored_files():
    """In the order in which they need each other."""
    route = ("--load", plants.INPUTS / "short.toml")
    files = {
        "route.toml": _printed("route"),
        **{f"{name}.toml": _printed("scenario", name) for name in ("ship", "vessel", "worn")},
        "scenarios.json": _json(
            lambda: {
                name: commands.run("scenario", FOLDER / f"{name}.toml")
                for name in ("ship", "vessel", "worn")
            }
        ),
        "tags.toml": lambda path: path.write_text(_COLUMN_MAP, encoding="utf-8"),
        **{f"data.{kind}": _command("data --samples 3") for kind in ("npz", "csv")},
        **{
            f"sensors.{kind}": _command("vessel data --samples 3 --sensors")
            for kind in ("npz", "csv")
        },
        "tank.csv": _tank_log,
        "history.csv": lambda path: stored.history().save(path),
        "bundle": _command("train --samples 30000 --units 2,2 --epochs 20"),
        "plant-terms": _command("train --samples 60 --unknown wetted_area_factor=load --units 1"),
        "terms": lambda path: stored.learn(FOLDER, out=path),
        "correction": _correction,
        "predictions.json": _json(
            lambda: {name: stored.prediction(FOLDER, name) for name in stored.BUNDLES}, 1
        ),
        "bench": _command("bench --model exact --horizons 2 --instances 1 --solvers sqp"),
        "vessel-bench": _command("vessel bench --horizons 2 --instances 1 --solvers sqp"),
        "finished/own-cost": lambda path: stored.RUNS["own-cost"](FOLDER, out=path),
        "finished/log": _command("run --model exact --adapt --load", plants.INPUTS / "log.csv"),
        "finished/vessel": _command("vessel run --avoid 0.3 --against constant", *route),
        "unfinished/training": _interrupted(stored.learn, _ROUNDS_BEFORE_INTERRUPTION),
        "unfinished/training.json": _json(_training_ending, 1),
    }
    files |= _stored_since_3() if MAJOR >= 3 else {}
    for name, program in stored.runs_of(MAJOR).items():
        files[f"unfinished/{name}"] = _interrupted(program, _SOLVES_BEFORE_INTERRUPTION)
        files[f"unfinished/{name}.json"] = _json(lambda name=name: _ending(name), 1)
    return files


def main():
    checkout = Path(pccopt.__file__).parents[1]
    if checkout == RELEASED.parents[1]:
        raise SystemExit("unpack the release elsewhere, and name that folder in PYTHONPATH")
    files = _stored_files() if MAJOR > 1 else {}  # release 1's lie in tests/released itself
    files |= {
        "api.json": _json(lambda: manual.promised(checkout, MAJOR)),
        "commands.json": _json(lambda: commands.describe(commands.parser())),
        "outputs.json": _json(lambda: {n: outputs.describe(n) for n in outputs.offered_by(MAJOR)}),
    }
    for name, write in files.items():
        if not (target := FOLDER / name).exists():
            print(name, flush=True)
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory() as scratch:  # so that a failure leaves no part
                write(path := Path(scratch, target.name))
                if path.is_dir():
                    shutil.copytree(path, target, ignore=shutil.ignore_patterns(*_NOT_KEPT))
                else:
                    shutil.copy(path, target)


if __name__ == "__main__":
    main()
