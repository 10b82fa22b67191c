"""Today's code against release 1, taking turns on the same tasks. It needs the git history."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from studies.jobs import Runner
from studies.tables import machine, table

RELEASE = "280e07d"
CHECKOUT = Path(__file__).parents[1]
FULL = "afresh paper 5 1 same"
TASKS = {
    "`pccopt log` on three rows": "command log log.csv",
    "`pccopt --help`": "command --help",
    "each release's default solve, median over 2 h of random load": "median paper-small 10 20 own",
    "the same on release 1's objective": "median paper-small 10 20 same",
    "the full NLP with the paper's networks, horizon 5, built and solved": FULL,
    "the full NLP with the small ones, two solves": "ipopt-full paper-small 5 1 same",
    "IPOPT, horizon 20, the paper's networks": "ipopt paper 20 1 same",
    "IPOPT, default horizon": "ipopt paper-small 10 20 same",
    "SQP, default horizon": "sqp paper-small 10 20 same",
    "SQP, default horizon, tracking": "sqp paper-small 10 20 tracking",
    "our sampler, horizon 20": "ce paper-small 20 1 same",
    "the paper's sampler, horizon 5": "ce-paper paper 5 1 same",
    "2 h under the filter, horizon 5": "filtered paper-small 5 1 same",
}
TURNS = {"smoke": 1, "standard": 3, "full": 21}


def _worker(package_folder: Any) -> "subprocess.Popen[str]":
    command = [
        sys.executable,
        "-W",
        "ignore",
        str(CHECKOUT / "studies" / "experiments" / "worker.py"),
    ]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
        env=os.environ | {"PYTHONPATH": str(package_folder), "PCCOPT_IPOPT": "casadi"},
    )  # fmt: skip


def _ask(worker: Any, task: str) -> float:
    print(task, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def run(runner: Runner, size: str, out: Path) -> list[str]:
    archive = subprocess.run(
        ["git", "archive", RELEASE, "pccopt", "models"],
        cwd=CHECKOUT,
        check=True,
        capture_output=True,
    )
    rows = []
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(tarfile.open(fileobj=io.BytesIO(archive.stdout))).extractall(
            folder, filter="data"
        )
        workers = [stack.enter_context(_worker(each)) for each in (folder, CHECKOUT)]
        reboilers_K = [f"{_ask(worker, 'reboiler'):.4f}" for worker in workers]
        for name, task in list(TASKS.items())[: 1 if size == "smoke" else None]:
            quick = size != "smoke" and task.startswith(("command", "ce"))
            turns = -(-TURNS[size] // 3) if task == FULL else TURNS[size] * (1 + 2 * quick)
            then, now = np.transpose(
                [[_ask(worker, task) for worker in workers] for _ in range(turns)]
            )
            rows.append(
                [
                    name,
                    float(np.median(then)),
                    float(np.median(now)),
                    f"{np.median(then / now):.2f} ({min(then / now):.2f})",
                ]
            )
    return [
        f"{machine('casadi')} Two processes take turns, {TURNS[size]} times or more, but fewer "
        "for the longest task. Each voyage has another seed. A solver's row is a cold step and a "
        "warm one, on release 1's objective. The last column is the median ratio of a turn, with "
        "the least.",
        table(["", "release 1, s", "today, s", "times as fast"], rows),
        "Both solve the same plant:",
        table(["", "release 1", "today"], [["a steady reboiler temperature, K", *reboilers_K]]),
    ]
