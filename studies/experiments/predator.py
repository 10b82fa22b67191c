"""One unknown rate from noisy data, learnt by pccopt and by SiNDAE on the latter's own example."""

import importlib.util
import os
import tempfile
import time
from typing import Any

import numpy as np
import scipy.integrate

import pccopt
from studies.plants import predator_and_prey

STARTS = ((1.0, 0.1),)
FRESH_START = (1.2, 0.15)
# As many readings as its quick start has collocation points.
SAMPLE = 2 / 3
SAMPLES = 120
NOISE = 0.05
_NAMES = ("prey", "predator")
_TIMES = SAMPLE * np.arange(SAMPLES + 1)
_SCORED = _TIMES[::3]  # the ends of its elements


def _true_growth(states: Any) -> Any:
    return 0.2 - 0.01 * states[..., 1] / states[..., 0]


def _truth(start: Any) -> Any:
    def rates(_: float, x: Any) -> Any:
        return x * [0.2 - 0.2 * x[1] - 0.1 * x[0], _true_growth(x)]

    span = (0, _TIMES[-1])
    return scipy.integrate.solve_ivp(rates, span, start, t_eval=_TIMES, rtol=1e-10, atol=1e-12).y.T


def _readings(seed: int) -> list[Any]:
    random = np.random.default_rng(seed)
    return [_truth(start) + NOISE * random.normal(size=(len(_TIMES), 2)) for start in STARTS]


def _scores(paths: list[Any], rates: list[Any]) -> dict[str, float]:
    """Of free runs from the training starts and then the fresh one, with the rate along each."""
    errors = np.array(paths) - [_truth(start)[::3] for start in (*STARTS, FRESH_START)]
    return {
        "states": float(np.sqrt(np.mean(errors[:-1] ** 2))),
        "fresh": float(np.sqrt(np.mean(errors[-1] ** 2))),
        "rate": float(np.sqrt(np.mean((np.array(rates) - _true_growth(np.array(paths))) ** 2))),
    }


def by_pccopt(seed: int) -> dict[str, float]:
    """The first fit compiles its kernel, and the second finds it."""
    import torch  # noqa: F401  (imports are not timed, on either side)

    tables = [dict(zip(_NAMES, each.T, strict=True)) for each in _readings(seed)]
    starts, seconds = [dict(zip(_NAMES, each, strict=True)) for each in STARTS], {}
    with tempfile.TemporaryDirectory() as os.environ["PCCOPT_CACHE"]:
        for attempt in ("seconds", "again_seconds"):
            began, model = time.perf_counter(), predator_and_prey()
            hybrid = pccopt.learn_terms(
                pccopt.System(model, time=model.time, inputs=[], sample=SAMPLE),
                tables, {"growth": _NAMES}, starts=starts, held_out=0, seed=seed,
            )  # fmt: skip
            seconds[attempt] = time.perf_counter() - began
    paths = [
        np.vstack([start, hybrid.simulate(start, np.empty((SAMPLES, 0)))])[::3]
        for start in (*STARTS, FRESH_START)
    ]
    rates = [hybrid.term("growth", dict(zip(_NAMES, path.T, strict=True))) for path in paths]
    return _scores(paths, rates) | seconds


def has_sindae() -> bool:
    """It needs PyNumero's ASL library too, which no wheel holds."""
    from pyomo.contrib.pynumero.asl import AmplInterface

    return importlib.util.find_spec("sindae") is not None and AmplInterface.available()


def by_sindae(seed: int, regularisation: float) -> dict[str, float]:
    """Its simultaneous method, as in its quick start, where the regularisation is 0.001."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import sindae

    readings, began = _readings(seed), time.perf_counter()
    problem = sindae.LeslieGowerProblem(
        STARTS, nfe=40, ncp=3, obs_times=[_TIMES] * len(STARTS), obs_values=readings
    )
    network = sindae.SimpleMLP(
        in_size=2, out_size=1, widths=[16, 16], activations=[jax.nn.softplus] * 2,
        key=jax.random.PRNGKey(seed),
    )  # fmt: skip
    hybrid = sindae.HybridDAE(
        method="simultaneous",
        net=network,
        train=sindae.SimultaneousConfig(reg_coef=regularisation),
        smoother=sindae.SmootherConfig(smooth_coef=10.0),
        pretrain=sindae.PretrainConfig(epochs=200, batch_size=32, reg_coef=regularisation),
        solver_options=sindae.SolverConfig(tol=1e-6, max_iter=1000, hessian_approximation="exact"),
    ).fit(problem)
    seconds = {"seconds": time.perf_counter() - began}
    everywhere = sindae.LeslieGowerProblem((*STARTS, FRESH_START), nfe=40, ncp=3)
    paths, rates = [], []
    for each in hybrid.predict(everywhere, slack_coef=1e-5):
        rows = np.abs(np.subtract.outer(_SCORED, each.sampling_times)).argmin(axis=1)
        paths.append(np.array(each.nn_input)[rows])
        rates.append(np.array(each.nn_output)[rows, 0])
    return _scores(paths, rates) | seconds
