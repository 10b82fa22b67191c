"""Voyage plans against a separate implementation, and the time and memory of the commands."""

import os
from pathlib import Path
from typing import Any

from studies.experiments import routes
from studies.jobs import Runner, job
from studies.tables import machine, table
from studies.wording import REFERENCE, VESSEL_PLANT

# Each task, with the $/t avoided and the per cent of extra fuel of a separate model in CasADi.
TASKS: dict[str, tuple[dict[str, float], tuple[int, int | None]]] = {
    "avoid 25 %, no carbon price": ({"avoid": 0.25, "co2_price_usd_per_t": 0}, (94, 5)),
    "avoid 35 % at 100 $/t": ({"avoid": 0.35}, (137, 14)),
    "no target, 380 $/t, 700 t tank": ({"co2_price_usd_per_t": 380, "tank_t": 700}, (121, None)),
}
CO2_PER_FUEL = 3.114
# A log to time beside the synthetic one: its file, and the options that read it.
OWN_LOG = "PCCOPT_STUDY_LOG"


def _cells(summary: dict[str, Any]) -> list[str]:
    fuel = 100 * summary["extra_fuel_t"] * CO2_PER_FUEL / summary["co2_produced_t"]
    return [f"{summary['usd_per_t_avoided']:.0f}", f"{fuel:.1f}"]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    smoke, tasks = size == "smoke", [task for task, _ in TASKS.values()]
    chemistries = ("calibrated",) if smoke else ("refined", "calibrated")
    found = runner(
        {
            name: job(
                routes.planned,
                route="eight legs",
                tasks=tasks,
                changes={"plant": {"chemistry": name}},
            )
            for name in chemistries
        }
    )
    aim, days = ["--scenario", "vessel", "--avoid", "0.3"], 2 if smoke else 365
    logged = ["plan", *aim, "--load", "log.csv"]
    commands = {
        f"`plan`, a synthetic log of {days} days": job(
            routes.command, words=logged, made_up_days=days
        )
    }
    if not smoke:
        commands = {
            "`plan`, the default route": job(routes.command, words=["plan", *aim]),
            "`plan`, a synthetic log of 10 days": job(
                routes.command, words=logged, made_up_days=10
            ),
            **commands,
            "`run`, the default route, with its baseline and report": job(
                routes.command, words=["run", *aim]
            ),
            "`run --no-baseline`": job(routes.command, words=["run", *aim, "--no-baseline"]),
        }
    if own := os.environ.get(OWN_LOG, "").split():
        words = ["plan", *aim, "--load", str(Path(own[0]).resolve()), *own[1:]]
        commands[f"`plan`, {' '.join([Path(own[0]).name, *own[1:]])}"] = job(
            routes.command, words=words
        )
    rows: list[list[Any]] = []
    for i, (task, (_, expected)) in enumerate(TASKS.items()):
        rows.append([task, "reference", *expected])
        rows += [[task, f"pccopt, `{name}`", *_cells(each[i])] for name, each in found.items()]
    return [
        f"{VESSEL_PLANT} A voyage plan is its cheapest operation along a route, for a target "
        "percentage of CO₂ avoided, a carbon price, or both.",
        "## Comparison with a separate implementation",
        "The route has eight legs and lasts 240 h. The extra fuel is what capture consumes, as a "
        f"percentage of the engine's fuel. {REFERENCE}",
        table(["Task", "Model", "Running cost, $/t avoided", "Extra fuel, %"], rows),
        "## Time and memory",
        "Each row is a whole `pccopt` command with `--avoid 0.3`, including any compilation. In "
        f"the synthetic engine logs, the load changes every 15 minutes at sea. {machine()}",
        table(
            ["Command", "Time, s", "Peak memory, MB"],
            [
                [name, f"{each['seconds']:.0f}", f"{each['megabytes']:.0f}"]
                for name, each in runner(commands, timed=True).items()
            ],
        ),
    ]
