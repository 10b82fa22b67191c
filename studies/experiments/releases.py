"""Release 2 and today's code in two processes, which take turns on the same situations."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pccopt
from studies.experiments import situations
from studies.experiments.replay import Outcome, quickest

RELEASE = "71e2676"
CHECKOUT = Path(__file__).parents[2]
_WORKER = [sys.executable, "-W", "ignore", str(Path(__file__).with_name("worker.py"))]


@contextlib.contextmanager
def _environments() -> Iterator[list[dict[str, str]]]:
    """That of release 2, from the git history and with its own kernel cache, and today's."""
    command = ["git", "archive", RELEASE, "pccopt", "models"]
    archive = subprocess.run(command, cwd=CHECKOUT, check=True, capture_output=True).stdout
    shared = os.environ | {"PCCOPT_THREADS": "1", "OMP_NUM_THREADS": "1"}
    kernels = CHECKOUT / "studies" / ".cache" / "release-2-kernels"
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield [
            shared | {"PYTHONPATH": folder, "PCCOPT_CACHE": str(kernels)},
            shared | {"PYTHONPATH": str(CHECKOUT)},
        ]


def _ask(worker: Any, **request: Any) -> tuple[list[Outcome], float]:
    print(json.dumps(request, default=np.ndarray.tolist), file=worker.stdin, flush=True)
    answer = json.loads(worker.stdout.readline())
    return [Outcome(*each) for each in answer["outcomes"]], answer["peak_mb"]


def take_turns(example: str, cases: list[Any], count: int, turns: int) -> list[dict[str, Any]]:
    """For each case of moves, hold and start: both releases' steps, and their peak memory.

    Plans are scored on today's problem. The memory is measured only where horizons are compared.
    """
    results = []
    with contextlib.ExitStack() as stack:
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(subprocess.Popen(_WORKER, env=each, **pipes))
            for each in stack.enter_context(_environments())
        ]
        for options, start, traced in cases:
            loaded = pccopt.examples.load(example, **options)
            met = situations.record(loaded, count)
            problems = situations.problems(loaded, met, "warm")
            request = {"name": example, "options": options, "start": start}
            replays = [
                [_ask(each, **request, situations=met, traced=False)[0] for each in workers]
                for _ in range(turns)
            ]
            result: dict[str, Any] = {}
            for side, worker, *own in zip(("then", "now"), workers, *replays, strict=True):
                result[side] = [
                    situations.scored(p, each)
                    for p, each in zip(problems, quickest(own), strict=True)
                ]
                if traced:
                    result[f"{side}_mb"] = _ask(worker, **request, situations=met[:2], traced=True)[
                        1
                    ]
            results.append(result)
    return results


def start_up(example: str, turns: int) -> list[float]:
    """Each release's least time from `import pccopt` to the end of a first step."""
    command = [*_WORKER, example, json.dumps(pccopt.examples.load(example).forecast(1).tolist())]
    with _environments() as environments:
        times_s = [
            [float(subprocess.check_output(command, env=each)) for each in environments]
            for _ in range(1 + turns)  # the first turn fills the caches
        ]
    return [float(each) for each in np.min(times_s[1:], axis=0)]
