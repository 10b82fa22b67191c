"""The paper's Cases I and II, and what each departure from its training recipe earns."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pccopt
from studies.experiments.prediction import TRACED, reference, trained
from studies.figures import grid
from studies.jobs import Job, Runner, job
from studies.tables import spread, table


class Size(NamedTuple):
    steps: int
    seeds: int
    headline: dict[str, Any]  # the paper's recipe on the paper's data
    headline_samples: int
    headline_cases: tuple[str, ...]
    sweep_recipe: dict[str, Any]
    sweep_samples: tuple[int, ...]
    sweep_seeds: int
    ablation_samples: int
    ablation_epochs: int
    widths: tuple[tuple[int, int], ...]


PAPER, OURS = pccopt.Recipe.paper().model_dump(), pccopt.Recipe().model_dump()
CASES = {"I": "mixed", "II": "slow-steaming"}
SIZES = {
    "smoke": Size(
        20, 1, PAPER | {"epochs": 2}, 400, ("I",), OURS | {"epochs": 2}, (400,), 1,
        400, 2, ((4, 8),),
    ),
    "standard": Size(
        1800, 2, PAPER, 50_000, ("I",), OURS | {"epochs": 80}, (5_000, 10_000, 15_000, 20_000), 2,
        10_000, 300, ((8, 24), (12, 32)),
    ),
    "full": Size(
        1800, 3, PAPER, 50_000, ("I", "II"), PAPER, (50_000, 100_000, 150_000, 200_000), 3,
        10_000, 1000, ((8, 24), (12, 32), (32, 96)),
    ),
}  # fmt: skip
CONDITIONS = ("slow-steaming", "manoeuvring", "low-load")
KINDS = ("hybrid", "NN1", "NN2")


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
    for case, loads in CASES.items():
        for kind in KINDS:
            for samples in size.sweep_samples:
                for seed in range(size.sweep_seeds):
                    jobs[case, kind, samples, seed] = training(
                        kind, samples, "paper", loads, size.sweep_recipe, seed
                    )
    return jobs


def _reduction(results: Any, found: list[Any], test: str = "mixed", part: str = "mse_x") -> str:
    return spread(
        (100 * (1 - each[test][part] / results["imperfect"][test][part]) for each in found), ".2f"
    )


def _tables(size: Size, results: Any) -> list[str]:
    def swept(case: str, kind: str, samples: int, test: str) -> str:
        return spread(
            results[case, kind, samples, seed][test]["mse_x"] for seed in range(size.sweep_seeds)
        )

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
    efficiency = [
        [case, samples, *(swept(case, kind, samples, test) for kind in KINDS)]
        for case, test in CASES.items()
        for samples in size.sweep_samples
    ]
    fewest, most = size.sweep_samples[0], size.sweep_samples[-1]
    compared = [
        ("I", "hybrid", most),
        ("I", "NN2", most),
        ("II", "hybrid", fewest),
        ("II", "NN1", most),
    ]
    by_condition = [[*key, *(swept(*key, test) for test in CONDITIONS)] for key in compared]
    by_condition.append(
        ["", "imperfect", "", *(results["imperfect"][test]["mse_x"] for test in CONDITIONS)]
    )
    ablation = []
    for name in _ablations(size):
        found = [results[name, seed] for seed in range(size.seeds)]
        physical = all(each[test]["physical"] for each in found for test in CONDITIONS)
        reductions = (_reduction(results, found, test) for test in ("mixed", *CONDITIONS))
        ablation.append([name, *reductions, "yes" if physical else "no"])
    epochs = size.sweep_recipe["epochs"]
    return [
        f"Errors are over {size.steps} open-loop steps on fresh IDAS data, "
        "in standard deviations of "
        "the mixed test set. Ranges are over seeds.",
        "## Against the imperfect model (one seed)",
        table(["model", "MSE x", "MSE z", "x lower by, %", "z lower by, %"], errors),
        "![](modelling-losses.png)\n![](modelling-case-I.png)",
        f"## Data efficiency: MSE x ({size.sweep_seeds} seeds)",
        f"All three models get the paper's excitation and {epochs} epochs at a "
        f"{size.sweep_recipe['schedule']} learning rate.",
        table(["case", "samples", *KINDS], efficiency),
        "![](modelling-efficiency.png)",
        "## Robustness and generalisation: MSE x of those models",
        table(["case", "model", "samples", *CONDITIONS], by_condition),
        "![](modelling-case-II.png)\n![](modelling-manoeuvring.png)\n![](modelling-low-load.png)",
        f"## The recipe, step by step: % below the imperfect model's MSE x ({size.seeds} seeds)",
        f"{size.ablation_samples} samples and {size.ablation_epochs} epochs, "
        "with the paper's networks.",
        table(["training", "mixed", *CONDITIONS, "finite, no negative concentration"], ablation),
    ]


def _predictions(path: Path, test: str, models: dict[str, Any]) -> None:
    figure, panels = grid(3, 3, sharex=True)
    for row, (panel, name) in enumerate(zip(panels, TRACED, strict=True)):
        for (label, result), style in zip(
            models.items(), ("k-", "C2-.", "C3--", "C0:"), strict=False
        ):
            trace = result[test]["trace"][row]
            panel.plot(np.arange(len(trace)) * 160 / 3600, trace, style, label=label, linewidth=1.2)
        panel.set_title(name, loc="left", fontsize=9)
    panels[-2].set_xlabel(f"Time, h ({test} test, first episode)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path)


def _figures(size: Size, results: Any, out: Path) -> None:
    headline = results["headline", "I"]
    figure, panels = grid(1, 2, height=2.6)
    for panel, name in zip(panels, ("inference", "residual"), strict=True):
        panel.semilogy(headline["training"][f"{name}_losses"], label=["training", "validation"])
        panel.set(xlabel="Epoch", ylabel=f"Loss of the {name} network")
    panels[0].legend(frameon=False)
    figure.savefig(out / "modelling-losses.png")

    base = {"simulator": results["truth"], "imperfect": results["imperfect"]}
    _predictions(
        out / "modelling-case-I.png", "mixed", base | {"hybrid, the paper's recipe": headline}
    )
    fewest, most = size.sweep_samples[0], size.sweep_samples[-1]
    unseen = base | {
        f"hybrid, {fewest} samples": results["II", "hybrid", fewest, 0],
        f"NN1, {most} samples": results["II", "NN1", most, 0],
    }
    for name, test in zip(("case-II", *CONDITIONS[1:]), CONDITIONS, strict=True):
        _predictions(out / f"modelling-{name}.png", test, unseen)

    figure, panels = grid(1, 2, height=2.8, sharey=True)
    for panel, (case, test) in zip(panels, CASES.items(), strict=True):
        for kind in KINDS:
            seeds = range(size.sweep_seeds)
            mse = np.array(
                [
                    [results[case, kind, n, s][test]["mse_x"] for s in seeds]
                    for n in size.sweep_samples
                ]
            )
            panel.semilogy(size.sweep_samples, mse.mean(axis=1), "o-", label=kind)
            panel.fill_between(size.sweep_samples, mse.min(axis=1), mse.max(axis=1), alpha=0.2)
        panel.axhline(
            results["imperfect"][test]["mse_x"], color="0.3", linestyle="--", label="imperfect"
        )
        panel.set(title=f"Case {case}", xlabel="Samples", xticks=size.sweep_samples)
    panels[0].set_ylabel("Open-loop MSE of x")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(out / "modelling-efficiency.png")


def run(runner: Runner, size: str, out: Path) -> list[str]:
    results = runner(_jobs(SIZES[size]))
    _figures(SIZES[size], results, out)
    return _tables(SIZES[size], results)
