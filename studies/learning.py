"""Terms learnt from sensors: on a worn vessel, on measured tanks, against SiNDAE, and at scale."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from studies.experiments import predator, sensors, tanks
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table
from studies.wording import MODELS, PAPER_PLANT, RANGES, SHIP_PLANT, VESSEL_PLANT, bullets

# The Cascaded Tanks records are not ours to ship. docs/results/index.md has the file's layout.
OWN_TANKS = "PCCOPT_STUDY_TANKS"


class Size(NamedTuple):
    scenario: str
    samples: int
    seeds: int
    steps: dict[str, int]  # of each shipped bundle's evaluation
    routes: dict[str, tuple[str, dict[str, float], int | None]]
    models: tuple[str, ...]
    rival_seeds: int
    lengths: tuple[int, ...]


_FULL = Size(
    scenario="worn",
    samples=4000,
    seeds=10,
    steps={"paper": 1800, "paper-small": 1800, "ship": 1800, "vessel": 240, "worn": 240},
    routes={
        "First 60 h of the default route, as forecast: avoid 30 % at 100 $/t": (
            "default", {"avoid": 0.3, "hours": 60}, None,
        ),
        "48 h of eight legs, with forecast errors: avoid 25 %, no carbon price": (
            "eight legs, halved", {"avoid": 0.25, "co2_price_usd_per_t": 0, "hours": 48}, 0,
        ),
    },
    models=(
        "exact", "imperfect", "hybrid",
        "imperfect, filter", "imperfect, adaptive filter", "hybrid, filter",
    ),
    rival_seeds=10,
    lengths=(4000, 40_000),
)  # fmt: skip
SIZES = {
    "smoke": Size(
        "paper", 400, 1, {"paper-small": 20},
        {"One hour": ("default", {"avoid": 0.3, "hours": 1}, None)},
        ("exact", "imperfect", "hybrid"), 0, (400,),
    ),
    "standard": _FULL._replace(
        seeds=3, routes=dict([*_FULL.routes.items()][:1]), models=_FULL.models[:3], rival_seeds=3,
        lengths=(4000,),
    ),
    "full": _FULL,
}  # fmt: skip
TANK_LABELS = {
    "five constants": "five constants, no network",
    "the lower outlet": "constants, and a network for the lower outlet",
    "both outlets": "constants, and networks for both outlets",
    "both outlets and the pump": "constants, and networks for both outlets and the pump",
}
REGULARISATIONS = (1e-6, 1e-5, 1e-4, 1e-3)


def _per_cent(found: list[Any], key: str) -> str:
    return mean_and_range((100 * each[key] for each in found), ".2f")


def _worn(runner: Runner, size: Size) -> list[str]:
    settings = {"scenario": size.scenario, "samples": size.samples}
    steps = size.steps.get(size.scenario, 20)
    found = runner(
        {s: job(sensors.learnt, **settings, seed=s, steps=steps) for s in range(size.seeds)},
        timed=True,
    )
    rivals, constants = ("physics", "fit", "hybrid"), list(found[0]["constants"])
    rows = [
        [
            seed,
            each["imperfect_mse_sensors"],
            each["mse_sensors"],
            f"{100 * each['reduction_sensors']:.2f}",
            *(each["held_out"][rival] for rival in rivals),
            f"{each['seconds']:.0f}",
            f"{each['megabytes']:.0f}",
        ]
        for seed, each in found.items()
    ]
    heads = ["Seed", "Test MSE, imperfect", "Test MSE, hybrid", "Error removed, %"]
    heads += [
        "Validation MSE, imperfect",
        "Validation MSE, fitted constants",
        "Validation MSE, hybrid",
    ]
    heads += ["Training time, s", "Peak memory, MB"]
    values = [
        [f"`{name}`", mean_and_range((each["constants"][name] for each in found.values()), ".4g")]
        for name in constants
    ]
    return [
        f"## Learning the `{size.scenario}` plant from its sensors",
        f"`pccopt train` learns the unknown terms from {size.samples} samples of noisy "
        "measurements. Each seed has its own inputs, noise, initial weights and test data.",
        bullets(
            f"The test MSE is the mean squared error of the measured outputs over {steps} samples "
            "of open-loop prediction, from `pccopt evaluate`. The error removed compares the "
            "hybrid model's test MSE with the imperfect model's.",
            "The validation MSE is computed on measurements held out of training. It is divided "
            "by each sensor's variance, and includes the noise.",
            "Fitted constants means the imperfect model with each unknown term fitted as a "
            "constant, without networks.",
            "The time and memory cover the whole command, including compilation.",
        ),
        table(heads, rows),
        "These parameters are estimated as constants, together with the networks:",
        table(["Parameter", "Estimate"], values),
    ]


def _shipped(runner: Runner, size: Size) -> list[str]:
    seeds = range(size.seeds)
    found = runner(
        {
            (name, seed): job(sensors.shipped, name=name, steps=steps, seed=seed)
            for name, steps in size.steps.items()
            for seed in seeds
        }
    )
    rows = []
    for name, steps in size.steps.items():
        own = [found[name, seed] for seed in seeds]
        removed = (_per_cent(own, f"reduction_{part}") for part in ("x", "z", "sensors"))
        rows.append(
            [f"`{name}`", steps, *removed, mean_and_range(each["mse_sensors"] for each in own)]
        )
    return [
        "## The hybrid models supplied with pccopt",
        f"`pccopt evaluate` tests each saved hybrid model on {size.seeds} random test sets. The "
        "table gives the percentage of the imperfect model's open-loop MSE that the hybrid model "
        "removes, for three groups of variables. `paper-small` is a model of `paper` with smaller "
        "networks.",
        table(
            [
                "Model",
                "Samples predicted",
                "Differential states, %",
                "Algebraic states, %",
                "Measured outputs, %",
                "Remaining MSE of measured outputs",
            ],
            rows,
        ),
    ]


def _routes(runner: Runner, size: Size) -> list[str]:
    found = runner(
        {
            (case, model): job(sensors.sailed, route=route, task=task, model=model, seed=seed)
            for case, (route, task, seed) in size.routes.items()
            for model in size.models
        }
    )
    lines = [
        "## Closed-loop control of the `worn` plant",
        "In each row, one model serves both the voyage planner and the economic MPC, which must "
        "avoid a target percentage of the engine's CO₂.",
        bullets(
            "EKF means that an extended Kalman filter estimates the state. The other rows are "
            "given the true state. The adaptive EKF also estimates "
            f"{', '.join(f'`{key}`' for key in sensors.ADAPTED)}.",
            "The net cost values any deviation from the target at the true plant's marginal cost.",
            "A gap is the difference between the imperfect and the exact model, both without a "
            "filter. Closing 100 % of it matches the exact model.",
        ),
    ]
    heads = ["Model", "Net cost, $", "Cost gap closed, %", "CO₂ avoided, %", "CO₂ gap closed, %"]
    for case in size.routes:
        rows = []
        for model in size.models:
            own, row = found[case, model], [model.replace("filter", "EKF")]
            for key, factor, form in (("at_target_usd", 1, ",.1f"), ("avoided_share", 100, ".4f")):
                best, worst = (found[case, each][key] for each in ("exact", "imperfect"))
                left = (own[key] - best) / (worst - best)
                closed = 1 - (left if key == "at_target_usd" else abs(left))
                row += [format(factor * own[key], form), f"{100 * closed:.1f}"]
            costs = (f"{own[key]:,.0f}" for key in ("planned_usd", "running_cost_usd"))
            rows.append([*row, *costs, f"{own['failed_solves']} of {own['solves']}"])
        more = ["Planned running cost, $", "Simulated running cost, $", "Failed solves"]
        lines += [f"### {case}", table([*heads, *more], rows)]
    return lines


def _tanks(runner: Runner, size: Size) -> list[str]:
    path, seeds = os.environ.get(OWN_TANKS), range(size.seeds)
    if path is None:
        return []
    held = runner(
        {
            (name, seed): job(tanks.validated, path=path, candidate=name, seed=seed)
            for name in tanks.CANDIDATES
            for seed in seeds
        }
    )
    errors = {name: [held[name, seed] for seed in seeds] for name in tanks.CANDIDATES}
    chosen, plain = min(errors, key=lambda name: np.mean(errors[name])), next(iter(errors))
    tested = runner(
        {
            (name, seed): job(tanks.tested, path=path, candidate=name, seed=seed)
            for name in (plain, chosen)
            for seed in seeds
        }
    )
    scores = {
        name: mean_and_range(tested[name, seed] for seed in seeds) for name in (plain, chosen)
    }
    return [
        "## The Cascaded Tanks benchmark",
        "The data are water levels measured by Schoukens and others (nonlinearbenchmark.org). "
        f"Errors are in the level sensor's volts, over {size.seeds} seeds. Each candidate model "
        "is validated on the last fifth of the training record. The best candidate and the model "
        "without networks are then fitted to the whole training record, and only these two are "
        f"tested. The first {tanks.LEVELS_FOR_THE_START} levels of the test record give the "
        "initial state, and are not scored.",
        table(
            ["What is learnt", "Validation RMS error, V", "Test RMS error, V"],
            [
                [TANK_LABELS[name], mean_and_range(found), scores.get(name)]
                for name, found in errors.items()
            ],
        ),
    ]


def _rival(runner: Runner, size: Size) -> list[str]:
    seeds = range(size.rival_seeds)
    if not seeds or not predator.has_sindae():
        return []
    ways: dict[str, Any] = {"pccopt": (predator.by_pccopt, {})} | {
        f"SiNDAE, regularisation {each}": (predator.by_sindae, {"regularisation": each})
        for each in REGULARISATIONS
    }
    found = runner(
        {(way, s): job(work, seed=s, **own) for way, (work, own) in ways.items() for s in seeds},
        timed=True,
    )
    keys = ("states", "fresh", "rate", "seconds")
    rows = [
        [way, *(mean_and_range(found[way, s][key] for s in seeds) for key in keys)] for way in ways
    ]
    again = mean_and_range(found["pccopt", seed]["again_seconds"] for seed in seeds)
    return [
        "## Comparison with SiNDAE",
        "SiNDAE is another package that trains neural networks inside DAE models. On its "
        "Leslie-Gower predator-prey example, both packages learn the predator's growth rate from "
        f"the same {predator.SAMPLES} measurements of two states, with noise of standard "
        f"deviation {predator.NOISE}.",
        f"The errors compare open-loop simulations with the true system, over {len(seeds)} seeds. "
        "Times include building and compiling the model, but no imports. A second fit takes "
        f"pccopt {again} s.",
        table(
            [
                "Method",
                "RMS state error",
                "RMS state error from a new initial state",
                "RMS error of the growth rate",
                "Time, s",
            ],
            rows,
        ),
    ]


def _scaling(runner: Runner, size: Size) -> list[str]:
    jobs = {}
    for samples in size.lengths:
        jobs["the `paper` plant, by `pccopt train`", samples] = job(
            sensors.learnt, scenario="paper", samples=samples, seed=0, steps=20
        )
        jobs["two simulated tanks, one continuous record", samples] = job(
            sensors.one_long_episode, samples=samples
        )
    found = runner(jobs, timed=True)
    rows = [[*key, *(f"{found[key][k]:.0f}" for k in ("seconds", "megabytes"))] for key in found]
    return [
        "## Training time and memory against the length of the sensor log",
        table(["Problem", "Samples", "Time, s", "Peak memory, MB"], sorted(rows)),
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    parts = (_worn, _routes, _shipped, _tanks, _rival, _scaling)
    plants = f"{PAPER_PLANT} {SHIP_PLANT} {VESSEL_PLANT} The `worn` plant is a degraded `vessel`."
    return [
        plants,
        MODELS,
        f"{RANGES} {machine()}",
        *(line for part in parts for line in part(runner, SIZES[size])),
    ]
