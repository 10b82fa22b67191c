"""The hybrid model against the imperfect one, and what each change to the paper's recipe earns."""

from pathlib import Path
from typing import Any, NamedTuple

import pccopt
from studies.experiments.prediction import CASES, CONDITIONS, reference, trained
from studies.figures import grid, predictions
from studies.jobs import Job, Runner, job
from studies.tables import mean_and_range, table
from studies.wording import PAPER_PLANT, RANGES, bullets, open_loop_errors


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
        "the paper's settings": ("paper", "mixed", paper),
        "+ learning rate schedule and Huber loss": ("paper", "mixed", ours),
        "+ rich excitation (pccopt's defaults)": ("rich", "mixed", ours),
        "+ multi-step loss": ("rich", "mixed", ours | rollouts),
        "pccopt's defaults, Case II": ("rich", "slow-steaming", ours),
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
        models[f"Case {case}, the paper's settings, {size.headline_samples} samples"] = (
            ("headline", case),
            case,
        )
    models |= {f"supplied model `{name}`": (name, "I") for name in ("paper", "paper-small")}
    models |= {
        f"trained as supplied, but {a} and {b} hidden units": ((a, b), "I") for a, b in size.widths
    }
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
        f"{PAPER_PLANT} The imperfect model is a first-principles model of it with four wrong "
        "constants. The hybrid model adds two neural networks: the inference network predicts the "
        "algebraic states, and the residual network corrects the differential states.",
        f"{open_loop_errors(size.steps)} Case I trains and tests on mixed loads, and Case II "
        "trains on slow steaming alone.",
        "## Hybrid models against the imperfect model",
        "Each row has one seed. The supplied models come with pccopt. Two numbers of hidden units "
        "are those of the inference and residual networks. A reduction is relative to the "
        "imperfect model's MSE.",
        table(
            [
                "Model",
                "MSE, differential states",
                "MSE, algebraic states",
                "Reduction, differential states, %",
                "Reduction, algebraic states, %",
            ],
            errors,
        ),
        "![Training and validation loss of the two networks by epoch](modelling-losses.png)",
        "![Nine true states, with the predictions of the imperfect and hybrid "
        "models](modelling-case-I.png)",
        "## Effect of each training setting",
        f"Each model has the paper's network sizes, and trains on {size.ablation_samples} samples "
        f"for {size.ablation_epochs} epochs, with {size.seeds} seeds. {RANGES}",
        bullets(
            "A row that starts with + adds one change to the row above it.",
            "Rich excitation means input steps of varied length that often reach the bounds, as "
            "under economic MPC. The multi-step loss also trains on predictions several samples "
            "ahead.",
            "Each number is the reduction in the MSE of the differential states on one test set.",
            "The predictions are physical if all are finite and no concentration is negative.",
        ),
        table(
            [
                "Training settings",
                *(f"Reduction, {test}, %" for test in ("mixed", *CONDITIONS)),
                "Physical",
            ],
            ablation,
        ),
    ]


def _figures(size: Size, results: Any, out: Path) -> None:
    headline = results["headline", "I"]
    figure, panels = grid(1, 2, height=2.6)
    for panel, name in zip(panels, ("inference", "residual"), strict=True):
        panel.semilogy(headline["training"][f"{name}_losses"], label=["training", "validation"])
        panel.set(xlabel="Epoch", ylabel=f"Loss of the {name} network")
    panels[0].legend(frameon=False)
    figure.savefig(out / "modelling-losses.png")

    base = {"true plant": results["truth"], "imperfect": results["imperfect"]}
    predictions(
        out / "modelling-case-I.png", "mixed", base | {"hybrid, the paper's settings": headline}
    )


def run(runner: Runner, size: str, out: Path) -> list[str]:
    results = runner(_jobs(SIZES[size]))
    _figures(SIZES[size], results, out)
    return _tables(SIZES[size], results)
