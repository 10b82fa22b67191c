import re
import subprocess
import sys
from pathlib import Path

import distributed
import pytest

from studies.__main__ import STUDIES
from studies.experiments.varied import solves
from studies.jobs import Runner, job
from tests.studies import checks

ROOT = Path(__file__).parents[2]


@pytest.mark.study
@pytest.mark.parametrize("name", STUDIES)
def test_smoke_size(name, tmp_path):
    command = [sys.executable, "-m", "studies", name, "--size", "smoke", "--out", tmp_path]
    done = subprocess.run(
        [*command, "--cache", tmp_path / "cache"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    page = (tmp_path / f"{name}.md").read_text()
    assert all((tmp_path / figure).exists() for figure in re.findall(r"\]\((.*?)\)", page))
    getattr(checks, name)(checks.Result(page, tmp_path / "cache"))


@pytest.mark.slow
def test_jobs_run_on_dask_and_survive_a_failure(tmp_path):
    good = job(solves, plant="Klatt-Engell", seed=0, count=1)
    bad = job(solves, plant="nowhere", seed=0, count=1)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        pytest.raises(RuntimeError, match="1 jobs failed"),
    ):
        Runner(tmp_path, dask=cluster.scheduler_address)({"good": good, "bad": bad})
    (cached,) = tmp_path.iterdir()
    written = cached.stat().st_mtime_ns
    assert Runner(tmp_path)({"good": good})["good"][0]["sqp"]["solved"]
    assert cached.stat().st_mtime_ns == written
