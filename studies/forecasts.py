"""Nominal EMPC, robust EMPC and a rule tuned on the forecast, under the same forecast errors."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats
from numpy.typing import NDArray

from studies.experiments import forecasts
from studies.figures import grid
from studies.jobs import Runner, job
from studies.tables import table
from studies.wording import VESSEL_PLANT, bullets

NOMINAL, ROBUST, RULE = "nominal EMPC", "robust EMPC", "rule-based"
# For each standard deviation of the load's error, the controllers and their options.
CASES: dict[float, dict[str, dict[str, Any]]] = {
    0.08: {
        NOMINAL: {"by": "empc"},
        ROBUST: {"by": "empc", "assumed_error": 0.08},
        RULE: {"by": "best-rule"},
    },
    0.16: {
        NOMINAL: {"by": "empc"},
        ROBUST: {"by": "empc", "assumed_error": 0.16},
        RULE: {"by": "best-rule"},
    },
}
HOURS_AND_SEEDS = {"smoke": (20.0, 2), "standard": (None, 20), "full": (None, 100)}
# A target counts as met within this share of the engine's CO2.
TOLERANCE = 0.001


def _column(runs: list[Any], key: str) -> NDArray[np.float64]:
    return np.array([run[key] for run in runs])


def _shortfalls(runs: list[Any]) -> NDArray[np.float64]:
    return np.maximum(forecasts.TARGET - _column(runs, "avoided_share"), 0)


def _adjusted_usd(runs: list[Any]) -> NDArray[np.float64]:
    """A shortfall is bought at the plan's marginal cost, and a surplus earns nothing."""
    short_t = _shortfalls(runs) * _column(runs, "co2_produced_t")
    price: float = runs[0]["plan"]["target_price_usd_per_t"]
    return _column(runs, "running_cost_usd") + price * short_t


def _regret(runs: list[Any]) -> NDArray[np.float64]:
    best_usd = _column([run["hindsight"] for run in runs], "running_cost_usd")
    return 100 * (_adjusted_usd(runs) / best_usd - 1)


def _outcomes(runs: dict[str, list[Any]]) -> str:
    def mean_and_worst(values: NDArray[np.float64], form: str) -> str:
        return f"{values.mean():{form}} / {values.max():{form}}"

    rows = [
        [
            name,
            mean_and_worst(_column(own, "running_cost_usd"), ",.0f"),
            mean_and_worst(_adjusted_usd(own), ",.0f"),
            mean_and_worst(_regret(own), ".1f"),
            f"{(_shortfalls(own) <= TOLERANCE).sum()} of {len(own)}",
            f"{100 * _shortfalls(own).max():.2f}",
            sum(len(run["unmet"]) for run in own),
            _column(own, "failed_solves").sum(),
        ]
        for name, own in runs.items()
    ]
    heads = ["Controller", "Running cost, $", "Adjusted cost, $", "Regret, %", "Targets met"]
    heads += ["Largest shortfall, percentage points", "Constraints violated", "Failed solves"]
    return table(heads, rows)


def _paired(runs: dict[str, list[Any]]) -> str:
    def with_interval(differences: NDArray[np.float64], form: str) -> str:
        mean = differences.mean()
        half = scipy.stats.t.ppf(0.975, len(differences) - 1) * scipy.stats.sem(differences)
        return f"{mean:{form}} ({mean - half:{form}} to {mean + half:{form}})"

    rows = []
    for name in [each for each in runs if each != NOMINAL]:
        more_usd, more_regret = (f(runs[name]) - f(runs[NOMINAL]) for f in (_adjusted_usd, _regret))
        intervals = with_interval(more_usd, "+,.0f"), with_interval(more_regret, "+.2f")
        rows.append([name, *intervals, f"{(more_usd < 0).sum()} of {len(more_usd)}"])
    return table(
        [
            "Controller",
            "Adjusted cost minus nominal EMPC's, $",
            "Regret minus nominal EMPC's, percentage points",
            "Voyages cheaper than nominal EMPC",
        ],
        rows,
    )


def _figure(path: Path, results: dict[float, dict[str, list[Any]]]) -> None:
    figure, (*by_error, boiler) = grid(1, len(results) + 1, height=3)
    for panel, (error, runs) in zip(by_error, results.items(), strict=True):
        for name, style in ((NOMINAL, "C0o"), (ROBUST, "C1x"), (RULE, "C2+")):
            panel.plot(_column(runs[name], "mean_load"), _regret(runs[name]), style, label=name)
        panel.set(xlabel="Actual mean engine load", yscale="symlog")
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set_title(f"Regret, %, at a load error of {error}", loc="left", fontsize=10)
    runs = next(iter(results.values()))
    worst = int(_regret(runs[NOMINAL]).argmax())
    lines = [runs[name][worst] for name in (NOMINAL, ROBUST, RULE)]
    for run, style in zip([*lines, lines[0]["hindsight"]], ("C0", "C1", "C2", "k:"), strict=True):
        burnt_t = run["boiler_fuel_t"]
        boiler.plot(np.arange(1, len(burnt_t) + 1) * forecasts.SAMPLE_S / 3600, burnt_t, style)
    boiler.set_xlabel("Time, h")
    boiler.set_title("Cumulative boiler fuel, t", loc="left", fontsize=10)
    figure.legend(
        *by_error[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(path)


def run(runner: Runner, size: str, out: Path) -> list[str]:
    hours, seeds = HOURS_AND_SEEDS[size]
    cases = CASES
    if size == "smoke":
        cases = {0.08: {name: CASES[0.08][name] for name in (NOMINAL, ROBUST, RULE)}}
    found = runner(
        {
            (error, name, seed): job(
                forecasts.under_error, error=error, seed=seed, hours=hours, **options
            )
            for error, ways in cases.items()
            for seed in range(seeds)
            for name, options in ways.items()
        }
    )
    results = {
        error: {name: [found[error, name, seed] for seed in range(seeds)] for name in ways}
        for error, ways in cases.items()
    }
    _figure(out / "forecasts.png", results)
    rule = found[0.08, RULE, 0]
    plan = rule["plan"]
    page = [
        f"{VESSEL_PLANT} It runs for {plan['hours']:g} h on the eight-leg route of the study "
        f"`routes`, and must avoid {100 * forecasts.TARGET:g} % of the engine's CO₂, with no "
        f"carbon price. The forecast has a mean engine load of {plan['mean_load']:.3f}, for which "
        f"the voyage plan costs {plan['running_cost_usd']:,.0f} $.",
        f"Every controller runs the same {seeds} voyages, whose loads depart from the forecast at "
        "random (`Route.varied`, with seeds from 0). Both sizes of error use the same seeds, and "
        "the study `routes` uses the first few of them.",
        "## Controllers",
        bullets(
            "All control the dynamic plant, simulated with the integrator IDAS. To save time, a "
            f"sample lasts {forecasts.SAMPLE_S / 60:g} minutes and the controllers act once an "
            "hour, where the defaults are 5 and 15 minutes. They know the load of the coming hour.",
            "Nominal EMPC plans for the forecast alone.",
            "Robust EMPC plans for the five scenarios of `plan.load_scenarios(error)`. These have "
            "the standard deviation and correlation time of the forecast errors, but are "
            "independent of the errors that occur.",
            f"The rule-based controller is the best of three baselines (`{rule['controller']}`). "
            "It is optimised on the forecast, and corrected on simulations of the forecast. It "
            "measures the load, but has no feedback on the CO₂ avoided so far.",
        ),
        "## Columns",
        bullets(
            "Two numbers with a slash between them are the mean and the worst over the voyages.",
            "The shortfall is how far the percentage of CO₂ avoided ends below the target. A "
            f"target counts as met within {100 * TOLERANCE:g} percentage points, which is about "
            "the error from stopping the plant at the nearest hour.",
            "The adjusted cost is the running cost, plus any shortfall at the plan's marginal "
            f"cost of {plan['target_price_usd_per_t']:.0f} $/t. A surplus earns nothing.",
            "The regret is the percentage by which the adjusted cost exceeds that of the "
            "steady-state optimum in hindsight.",
            "Differences from nominal EMPC are paired by voyage, with a 95 % confidence interval "
            "(Student's t) in brackets. A few voyages dominate them, so the intervals are rough.",
        ),
    ]
    for error, runs in results.items():
        page += [
            f"## Load errors with a standard deviation of {error}",
            _outcomes(runs),
            _paired(runs),
        ]
    return [
        *page,
        "## Where the regret comes from",
        "![Regret against the mean load, and the boiler's fuel](forecasts.png)",
        "Each point is one voyage. The last panel shows nominal EMPC's worst voyage under the "
        "smaller error, and its dotted line is the optimum in hindsight.",
    ]
