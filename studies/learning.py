"""Terms learnt from sensors: on a worn vessel, on measured tanks, against SiNDAE, and at scale."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from studies.experiments import predator, sensors, tanks
from studies.jobs import Runner, job
from studies.tables import machine, mean_and_range, table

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


_STANDARD = Size(
    scenario="worn",
    samples=4000,
    seeds=5,
    steps={"paper": 1800, "paper-small": 1800, "ship": 1800, "vessel": 240, "worn": 240},
    routes={
        "the default route's first 60 h, as forecast; 30 % at 100 $/t": (
            "default", {"avoid": 0.3, "hours": 60}, None,
        ),
        "48 h of eight legs, not as forecast; 25 %, no price": (
            "eight legs, halved", {"avoid": 0.25, "co2_price_usd_per_t": 0, "hours": 48}, 0,
        ),
    },
    models=(
        "exact", "imperfect", "hybrid",
        "imperfect, filter", "imperfect, adaptive filter", "hybrid, filter",
    ),
    rival_seeds=5,
    lengths=(4000, 40_000),
)  # fmt: skip
SIZES = {
    "smoke": Size(
        "paper", 400, 1, {"paper-small": 20},
        {"an hour": ("default", {"avoid": 0.3, "hours": 1}, None)},
        ("exact", "imperfect", "hybrid"), 0, (400,),
    ),
    "standard": _STANDARD,
    "full": _STANDARD._replace(seeds=10, rival_seeds=10),
}  # fmt: skip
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
    heads = ["seed", "MSE at the sensors: imperfect", "hybrid", "removed, %"]
    heads += ["held out: physics", "plain fit", "hybrid", "s", "MB"]
    values = [
        [f"`{name}`", mean_and_range((each["constants"][name] for each in found.values()), ".4g")]
        for name in constants
    ]
    return [
        f"## The scenario `{size.scenario}`, from {size.samples} noisy samples of its sensors",
        "Each seed draws its own inputs, noise, first weights and test. The first errors are "
        f"those of `pccopt evaluate`, over {steps} open-loop steps. Held-out errors "
        "are MSEs over each sensor's variance, noise included. The time and memory are of the "
        "whole of `pccopt train`, with nothing compiled beforehand.",
        table(heads, rows),
        table(["constant", "learnt"], values),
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
        f"## The shipped bundles, over {size.seeds} evaluation seeds",
        "Per cent of the imperfect model's open-loop MSE that each removes, by `pccopt evaluate`.",
        table(["bundle", "steps", "x", "z", "sensors", "its own MSE at the sensors"], rows),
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
        "## The worn plant on a route with a target",
        "One model both plans and controls. Without a filter it is given the plant's state. The "
        "net cost charges any miss of the target at the true plant's price. A gap runs from the "
        "imperfect model to the exact one, both without a filter. The adaptive filter "
        f"follows {', '.join(f'`{key}`' for key in sensors.ADAPTED)}.",
    ]
    heads = ["model", "net cost, $", "gap closed, %", "avoided, %", "gap closed, %"]
    for case in size.routes:
        rows = []
        for model in size.models:
            own, row = found[case, model], [model]
            for key, factor, form in (("at_target_usd", 1, ",.1f"), ("avoided_share", 100, ".4f")):
                best, worst = (found[case, each][key] for each in ("exact", "imperfect"))
                left = (own[key] - best) / (worst - best)
                closed = 1 - (left if key == "at_target_usd" else abs(left))
                row += [format(factor * own[key], form), f"{100 * closed:.1f}"]
            costs = (f"{own[key]:,.0f}" for key in ("planned_usd", "running_cost_usd"))
            rows.append([*row, *costs, f"{own['failed_solves']} of {own['solves']}"])
        more = ["running cost: planned, $", "as sailed, $", "failed solves"]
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
        f"## Cascaded Tanks: RMS error in V, over {size.seeds} seeds",
        "The data are measured, by Schoukens and others (nonlinearbenchmark.org). The candidate "
        "that does best on the last fifth of the training record is fitted to all of that record, "
        "as is the plain fit. Only those two see the test record, whose first "
        f"{tanks.LEVELS_FOR_THE_START} levels give the start and are not scored.",
        table(
            ["what is learnt", "held out of training", "test"],
            [[name, mean_and_range(found), scores.get(name)] for name, found in errors.items()],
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
        f"## Against SiNDAE, on its Leslie-Gower example ({len(seeds)} seeds)",
        f"Both learn the predator's growth rate from the same {predator.SAMPLES} readings of two "
        f"states, with noise of {predator.NOISE}. Errors are RMS, of free runs against the truth. "
        f"Times include building and compiling, but no imports; a second fit takes us {again} s.",
        table(["", "states", "states from a fresh start", "rate", "s"], rows),
    ]


def _scaling(runner: Runner, size: Size) -> list[str]:
    jobs = {}
    for samples in size.lengths:
        jobs["the paper's plant, by `pccopt train`", samples] = job(
            sensors.learnt, scenario="paper", samples=samples, seed=0, steps=20
        )
        jobs["simulated tanks, one episode", samples] = job(
            sensors.one_long_episode, samples=samples
        )
    found = runner(jobs, timed=True)
    rows = [[*key, *(f"{found[key][k]:.0f}" for k in ("seconds", "megabytes"))] for key in found]
    return ["## Time and memory by length of log", table(["", "samples", "s", "MB"], sorted(rows))]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    parts = (_worn, _routes, _shipped, _tanks, _rival, _scaling)
    return [machine(), *(line for part in parts for line in part(runner, SIZES[size]))]
