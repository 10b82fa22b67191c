"""The paper's Cases I and II: how much data the hybrid model and two plain networks need."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pccopt
from studies.experiments.prediction import CASES, CONDITIONS, reference, trained
from studies.figures import grid, predictions
from studies.jobs import Job, Runner, job
from studies.tables import mean_and_range, table
from studies.wording import PAPER_PLANT, RANGES, bullets, open_loop_errors


class Size(NamedTuple):
    steps: int
    recipe: dict[str, Any]
    samples: tuple[int, ...]
    seeds: int


PAPERS_SAMPLES = (50_000, 100_000, 150_000, 200_000)
SIZES = {
    "smoke": Size(20, pccopt.Recipe(epochs=2).model_dump(), (400,), 1),
    "standard": Size(1800, pccopt.Recipe(epochs=80).model_dump(), PAPERS_SAMPLES, 1),
    "full": Size(1800, pccopt.Recipe.paper().model_dump(), PAPERS_SAMPLES, 3),
}
KINDS = ("hybrid", "NN1", "NN2")
# The paper's two tables of MSE under each condition, and whether the model had the most data.
PUBLISHED = {
    ("I", "hybrid", True): ("0.0004", "0.0020", "0.0004"),
    ("I", "NN2", True): ("0.0063", "0.0073", "0.0918"),
    ("II", "hybrid", False): ("0.0040", "0.0101", "0.1852"),
    ("II", "NN1", True): ("0.0068", "0.0313", "0.8784"),
}


def _jobs(size: Size) -> dict[Any, Job]:
    jobs: dict[Any, Job] = {
        name: job(reference, name=name, steps=size.steps) for name in ("truth", "imperfect")
    }
    shared = {"excitation": "paper", "recipe": size.recipe, "steps": size.steps}
    return jobs | {
        (case, kind, samples, seed): job(
            trained, kind=kind, samples=samples, loads=loads, seed=seed, **shared
        )
        for seed in range(size.seeds)
        for samples in size.samples
        for case, loads in CASES.items()
        for kind in KINDS
    }


def _errors(size: Size, results: Any, case: str, kind: str, samples: int, test: str) -> list[float]:
    return [results[case, kind, samples, seed][test]["mse_x"] for seed in range(size.seeds)]


def _tables(size: Size, results: Any) -> list[str]:
    by_size = [
        [
            case,
            samples,
            *(mean_and_range(_errors(size, results, case, k, samples, test)) for k in KINDS),
        ]
        for case, test in CASES.items()
        for samples in size.samples
    ]
    by_condition: list[list[Any]] = []
    for (case, kind, most), published in PUBLISHED.items():
        samples = max(size.samples) if most else min(size.samples)
        ours = (
            mean_and_range(_errors(size, results, case, kind, samples, test)) for test in CONDITIONS
        )
        by_condition += [
            [case, kind, samples, *ours],
            [case, f"{kind}, as published", "", *published],
        ]
    imperfect = (results["imperfect"][test]["mse_x"] for test in CONDITIONS)
    by_condition.append(["", "imperfect", "", *imperfect])
    return [
        f"{PAPER_PLANT} This study repeats the paper's Cases I and II.",
        bullets(
            "The imperfect model is a first-principles model with four wrong constants. The "
            "hybrid model corrects it with two neural networks.",
            "NN1 and NN2 are black-box neural networks that predict the next state, with 500 and "
            "150 hidden units.",
            "Case I trains on mixed engine loads, and Case II on slow steaming alone.",
            "The three trained models have the paper's network sizes and input signals. They "
            f"train for {size.recipe['epochs']} epochs with a {size.recipe['schedule']} learning "
            f"rate schedule. The number of seeds is {size.seeds}."
            + f" {RANGES}"
            * (size.seeds > 1),
        ),
        f"{open_loop_errors(size.steps)} The tables give the MSE of the differential states.",
        "## Error against the amount of training data",
        "Each model is tested on the range of loads that it was trained on.",
        table(["Case", "Training samples", *(f"MSE, {kind}" for kind in KINDS)], by_size),
        "![Prediction error of each model against the number of training samples](efficiency.png)",
        "## Error in each range of engine load",
        "In Case II, manoeuvring and low load lie outside the training data. The published rows "
        "are the paper's own figures. The paper does not say how it scales its errors, so compare "
        "ratios rather than values.",
        table(
            ["Case", "Model", "Training samples", *(f"MSE, {test}" for test in CONDITIONS)],
            by_condition,
        ),
        "The figures show the Case II predictions of nine states, each named as in the model.",
        *(
            f"![Predicted and true states at {test} loads](efficiency-{test}.png)"
            for test in CONDITIONS
        ),
    ]


def _figures(size: Size, results: Any, out: Path) -> None:
    fewest, most = min(size.samples), max(size.samples)
    unseen = {
        "true plant": results["truth"],
        "imperfect": results["imperfect"],
        f"hybrid, {fewest} samples": results["II", "hybrid", fewest, 0],
        f"NN1, {most} samples": results["II", "NN1", most, 0],
    }
    for test in CONDITIONS:
        predictions(out / f"efficiency-{test}.png", test, unseen)

    figure, panels = grid(1, 2, height=2.8, sharey=True)
    for panel, (case, test) in zip(panels, CASES.items(), strict=True):
        for kind in KINDS:
            mse = np.array([_errors(size, results, case, kind, n, test) for n in size.samples])
            panel.semilogy(size.samples, mse.mean(axis=1), "o-", label=kind)
            panel.fill_between(size.samples, mse.min(axis=1), mse.max(axis=1), alpha=0.2)
        panel.axhline(
            results["imperfect"][test]["mse_x"], color="0.3", linestyle="--", label="imperfect"
        )
        panel.set(title=f"Case {case}", xlabel="Training samples", xticks=size.samples)
    panels[0].set_ylabel("Open-loop MSE, differential states")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(out / "efficiency.png")


def run(runner: Runner, size: str, out: Path) -> list[str]:
    results = runner(_jobs(SIZES[size]))
    _figures(SIZES[size], results, out)
    return _tables(SIZES[size], results)
