"""Dispatch, and turning errors into one line."""

import contextlib
import importlib
import io
import json
import logging
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pccopt
from pccopt.cli.grammar import add_commands
from pccopt.cli.parser import EXAMPLE, Parser
from pccopt.cli.progress import showing_progress
from pccopt.files import is_bad_path, writing

# The commands that show lines of progress. Each first line appears before the slow imports.
_FIRST_STAGES = {
    "design.design": "Loading the models, the ship and its route",
    "routes.plan": "Loading the models, the scenario and the route",
}


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_utf8(document: str) -> None:
    """TOML and JSON are UTF-8 by definition, whatever the encoding of standard output."""
    text = document.removesuffix("\n") + "\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    else:
        print(text, end="", flush=True)


def _say(text: Any) -> None:
    from tqdm import tqdm  # slow to import

    tqdm.write("pccopt: " + " ".join(str(text).splitlines()), file=sys.stderr)


def _warner() -> Callable[..., None]:
    """Shows the first warning from each place in the code, as a voyage may repeat it often."""
    seen = set()

    def show(message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any) -> None:
        origin = str(message) if category is pccopt.DataWarning else (filename, lineno)
        if origin not in seen:
            _say(f"warning: {message}")
        seen.add(origin)

    return show


def main(argv: Sequence[str] | None = None) -> int:
    # Help, and users' names of legs and columns, may have letters that the console lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = Parser(
        prog="pccopt",
        description="Design, cost and control amine CO2 capture on ships, train hybrid models, and "
        "benchmark MPC solvers. `pccopt COMMAND --help` describes each command.",
        epilog=f"{EXAMPLE}pccopt design --ship container --avoid 0.3 --out design",
    )
    parser.add_argument(
        "--version", action="version", version=pccopt.__version__, help="print the version"
    )
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    add_commands(commands)
    arguments = parser.parse_args(argv)
    logging.basicConfig(format="pccopt: %(message)s")
    module, _, function = arguments.command.partition(".")
    stage = None if arguments.json else _FIRST_STAGES.get(arguments.command)
    try:
        with showing_progress(stage) if stage else contextlib.nullcontext():
            command = getattr(importlib.import_module(f"pccopt.cli.{module}"), function)
            with warnings.catch_warnings():
                warnings.showwarning = _warner()
                result, text = command(arguments)
        with writing("standard output"):
            if arguments.json or isinstance(text, str):
                _print_utf8(json.dumps(_plain(result)) if arguments.json else text)
            else:
                print("\n".join(text), flush=True)
    except (pccopt.PccoptError, OSError) as error:
        _say("; ".join([str(error), *getattr(error, "__notes__", ())]))
        disk_failed = isinstance(error, OSError) and not is_bad_path(error)
        return 1 if disk_failed or isinstance(error, pccopt.SolveError) else 2
    except KeyboardInterrupt as interruption:
        _say(f"interrupted{interruption}")
        return 130
    return 0
