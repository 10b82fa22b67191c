"""The hybrid model against the imperfect one, and what each change to the paper's recipe earns."""

from pathlib import Path
from typing import Any, NamedTuple

import pccopt
from studies.experiments.prediction import CASES, CONDITIONS, reference, trained
from studies.figures import grid, predictions
from studies.jobs import Job, Runner, job
from studies.tables import mean_and_range, table


class Size(NamedTuple):
    steps: int
    seeds: int
    headline: dict[str, Any]  # the paper's recipe on the paper's data
    headline_samples: int
    headline_cases: tuple[str, ...]
    ablation_samples: int
    ablation_epochs: int
    widths: tuple[tuple[int, int], ...]


PAPER = pccopt.Recipe.paper().model_dump()
OURS = pccopt.Recipe().model_dump()
SIZES = {
    "smoke": Size(20, 1, PAPER | {"epochs": 2}, 400, ("I",), 400, 2, ((4, 8),)),
    "standard": Size(1800, 2, PAPER, 50_000, ("I",), 10_000, 300, ((8, 24), (12, 32))),
    "full": Size(1800, 3, PAPER, 50_000, ("I", "II"), 10_000, 1000, ((8, 24), (12, 32), (32, 96))),
}


def _ablations(size: Size) -> dict[str, tuple[str, str, dict[str, Any]]]:
    paper, ours = (recipe | {"epochs": size.ablation_epochs} for recipe in (PAPER, OURS))
    rollouts = {
        "rollout_updates": size.ablation_epochs // 2,
        "rollout_steps": min(32, size.steps // 4),
    }
    return {
        "the paper's recipe": ("paper", "mixed", paper),
        "+ rate schedule and Huber loss": ("paper", "mixed", ours),
        "+ rich excitation (our recipe)": ("rich", "mixed", ours),
        "+ multi-step loss": ("rich", "mixed", ours | rollouts),
        "Case II, our recipe": ("rich", "slow-steaming", ours),
    }


def _jobs(size: Size) -> dict[Any, Job]:
    def training(
        kind: str, samples: int, excitation: str, loads: str, recipe: Any, seed: int
    ) -> Job:
        settings = {"kind": kind, "samples": samples, "excitation": excitation, "loads": loads}
        return job(trained, **settings, recipe=recipe, seed=seed, steps=size.steps)

    jobs: dict[Any, Job] = {}
    for case in size.headline_cases:
        jobs["headline", case] = training(
            "hybrid", size.headline_samples, "paper", CASES[case], size.headline, 0
        )
    for name in ("truth", "imperfect", "paper", "paper-small"):
        jobs[name] = job(reference, name=name, steps=size.steps)
    for name, (excitation, loads, recipe) in _ablations(size).items():
        for seed in range(size.seeds):
            jobs[name, seed] = training(
                "hybrid", size.ablation_samples, excitation, loads, recipe, seed
            )
    for first, second in size.widths:
        recipe = OURS | {"inference_units": first, "residual_units": second}
        recipe["epochs"] = min(OURS["epochs"], size.ablation_epochs)
        jobs[first, second] = training("hybrid", size.headline_samples, "rich", "all", recipe, 0)
    return jobs


def _reduction(results: Any, found: list[Any], test: str = "mixed", part: str = "mse_x") -> str:
    return mean_and_range(
        (100 * (1 - each[test][part] / results["imperfect"][test][part]) for each in found), ".2f"
    )


def _tables(size: Size, results: Any) -> list[str]:
    models: dict[str, tuple[Any, str]] = {"imperfect model": ("imperfect", "I")}
    for case in size.headline_cases:
        models[f"Case {case}, the paper's recipe, {size.headline_samples} samples"] = (
            ("headline", case),
            case,
        )
    models |= {f"shipped `{name}`": (name, "I") for name in ("paper", "paper-small")}
    models |= {f"as shipped, but {a} and {b} units": ((a, b), "I") for a, b in size.widths}
    errors = [
        [
            name,
            *(results[key][CASES[case]][part] for part in ("mse_x", "mse_z")),
            *(
                _reduction(results, [results[key]], CASES[case], part)
                for part in ("mse_x", "mse_z")
            ),
        ]
        for name, (key, case) in models.items()
    ]
    ablation = []
    for name in _ablations(size):
        found = [results[name, seed] for seed in range(size.seeds)]
        physical = all(each[test]["physical"] for each in found for test in CONDITIONS)
        reductions = (_reduction(results, found, test) for test in ("mixed", *CONDITIONS))
        ablation.append([name, *reductions, "yes" if physical else "no"])
    return [
        f"Errors are over {size.steps} open-loop steps on fresh IDAS data, "
        "in standard deviations of "
        "the mixed test set. Ranges are over seeds.",
        "## Against the imperfect model (one seed)",
        table(["model", "MSE x", "MSE z", "x lower by, %", "z lower by, %"], errors),
        "![](modelling-losses.png)\n![](modelling-case-I.png)",
        f"## The recipe, step by step: % below the imperfect model's MSE x ({size.seeds} seeds)",
        f"{size.ablation_samples} samples and {size.ablation_epochs} epochs, "
        "with the paper's networks.",
        table(["training", "mixed", *CONDITIONS, "finite, no negative concentration"], ablation),
    ]


def _figures(size: Size, results: Any, out: Path) -> None:
    headline = results["headline", "I"]
    figure, panels = grid(1, 2, height=2.6)
    for panel, name in zip(panels, ("inference", "residual"), strict=True):
        panel.semilogy(headline["training"][f"{name}_losses"], label=["training", "validation"])
        panel.set(xlabel="Epoch", ylabel=f"Loss of the {name} network")
    panels[0].legend(frameon=False)
    figure.savefig(out / "modelling-losses.png")

    base = {"simulator": results["truth"], "imperfect": results["imperfect"]}
    predictions(
        out / "modelling-case-I.png", "mixed", base | {"hybrid, the paper's recipe": headline}
    )


def run(runner: Runner, size: str, out: Path) -> list[str]:
    results = runner(_jobs(SIZES[size]))
    _figures(SIZES[size], results, out)
    return _tables(SIZES[size], results)
