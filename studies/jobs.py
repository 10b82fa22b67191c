"""Independent jobs on local processes or a Dask cluster, each cached as soon as it ends."""

import contextlib
import functools
import hashlib
import json
import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from tqdm import tqdm

import pccopt

Job: TypeAlias = "functools.partial[Any]"
Key = TypeVar("Key")


def job(function: Callable[..., Any], **settings: Any) -> Job:
    """A job: a function with its keyword arguments. These and its result must be JSON values."""
    return functools.partial(function, **settings)


@functools.cache
def _fingerprint() -> str:
    """A hash of the code and the bundles, so that a stale result is never served."""
    here = Path(__file__).parent
    folders = (Path(pccopt.__file__).parent, here / "experiments", here.parent / "models")
    digest = hashlib.sha256((here / "plants.py").read_bytes())
    for path in sorted(path for folder in folders for path in folder.rglob("*")):
        if path.suffix in (".py", ".toml", ".json"):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _execute(work: Job, alone: bool) -> str:
    if not alone:
        os.environ["PCCOPT_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with warnings.catch_warnings(action="ignore", category=pccopt.RangeWarning):
        return json.dumps(work())


class Runner:
    def __init__(self, cache: Path, *, workers: int | None = None, dask: str | None = None) -> None:
        self.cache, self.workers, self.dask = cache, workers or os.cpu_count(), dask

    def _path(self, work: Job) -> Path:
        identity = json.dumps([_fingerprint(), work.func.__module__, work.keywords], sort_keys=True)
        return (
            self.cache
            / f"{work.func.__name__}-{hashlib.sha256(identity.encode()).hexdigest()[:20]}.json"
        )

    def __call__(
        self, jobs: Mapping[Key, Job], *, timed: bool = False, fresh_processes: bool = False
    ) -> dict[Key, Any]:
        """The result of each job. Timed jobs run here, one at a time, in fresh processes."""
        missing = {
            self._path(work): work for work in jobs.values() if not self._path(work).exists()
        }
        failures = []
        with self._pool(timed, timed or fresh_processes) as (submit, completed):
            futures = {submit(_execute, work, timed): path for path, work in missing.items()}
            for future in tqdm(
                completed(futures), total=len(futures), unit="job", disable=not futures
            ):
                if future.exception() is not None:
                    failures.append((missing[futures[future]], future.exception()))
                    continue
                self.cache.mkdir(parents=True, exist_ok=True)
                partial = futures[future].with_suffix(f".{os.getpid()}.partial")
                partial.write_text(future.result())
                partial.replace(futures[future])
        if failures:
            work, error = failures[0]
            raise RuntimeError(f"{len(failures)} jobs failed, the first being {work}") from error
        return {key: json.loads(self._path(work).read_text()) for key, work in jobs.items()}

    @contextlib.contextmanager
    def _pool(self, timed: bool, fresh: bool) -> Iterator[tuple[Any, Any]]:
        if self.dask and not fresh:
            import distributed

            with distributed.Client(self.dask) as client:
                yield functools.partial(client.submit, pure=False), distributed.as_completed
            return
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(
            1 if timed else self.workers, context, max_tasks_per_child=1 if fresh else None
        )
        try:
            yield pool.submit, as_completed
        finally:
            pool.shutdown(cancel_futures=True)
