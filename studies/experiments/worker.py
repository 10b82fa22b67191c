"""Answers each JSON request that it reads, with whichever pccopt is first on its path.

It uses only what release 2 offers. That has no examples, so both releases build them from the
checkout's files. With an example's name as its argument, it takes one step and prints its time.
"""

import functools
import importlib
import json
import runpy
import sys
import time
import tracemalloc
import types
from pathlib import Path
from typing import Any

BEGAN_S = time.process_time()

import numpy as np  # noqa: E402

import pccopt  # noqa: E402

HERE = Path(__file__).parent
REPLAY = runpy.run_path(str(HERE / "replay.py"))
# The function that poses an example is `example` in the module of its name, but for these.
PLACES = {
    "klatt-engell": "klatt_engell.tracking",
    "klatt-engell-economic": "klatt_engell.economic",
}


def _stand_in(name: str, **members: Any) -> None:
    sys.modules[name] = types.ModuleType(name)
    vars(sys.modules[name]).update(members)


@functools.cache
def _example(name: str) -> Any:
    _stand_in("pccopt.examples", __path__=[str(HERE.parents[1] / "pccopt" / "examples")])
    _stand_in("pccopt.examples.example", Example=dict, Steps=lambda *_, **__: None)
    module, function = PLACES.get(name, f"{name.replace('-', '_')}.example").split(".")
    return getattr(importlib.import_module(f"pccopt.examples.{module}"), function)()


@functools.lru_cache(maxsize=2)
def _controller(name: str, **options: Any) -> Any:
    if name in ("paper", "vessel"):
        scenario = pccopt.Scenario.load(name)
        return pccopt.EconomicMPC(scenario, pccopt.PhysicalModel.exact(scenario), **options)
    example = _example(name)
    return pccopt.Controller(example["system"], **example["settings"] | options)


def _answer(name: str, options: Any, situations: Any, start: str, traced: bool) -> dict[str, Any]:
    """The outcomes of a replay. If `traced`, also the peak memory of a new controller over it."""
    met = [(np.array(x), np.array(rows), k, np.array(u)) for x, rows, k, u in situations]
    if traced:
        tracemalloc.start()
    controller = (_controller.__wrapped__ if traced else _controller)(name, **options)
    outcomes = REPLAY["replay"](controller, met, start)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return {"outcomes": outcomes, "peak_mb": peak_mb}


if __name__ == "__main__":
    if sys.argv[1:]:
        first = _controller(sys.argv[1])
        first.step(first.model.start, np.array(json.loads(sys.argv[2])))
        print(time.process_time() - BEGAN_S)
    else:
        for line in sys.stdin:
            print(json.dumps(_answer(**json.loads(line)), default=np.ndarray.tolist), flush=True)
