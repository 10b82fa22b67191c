"""The plan beside a separate prototype's, and the time and memory of the commands."""

import os
from pathlib import Path
from typing import Any

from studies.experiments import routes
from studies.jobs import Runner, job
from studies.tables import machine, table

# Each task, with the $/t avoided and the per cent of extra fuel of a prototype in CasADi.
TASKS: dict[str, tuple[dict[str, float], str]] = {
    "25 %, no price": ({"avoid": 0.25, "co2_price_usd_per_t": 0}, "94; 5"),
    "35 % at 100 $/t": ({"avoid": 0.35}, "137; 14"),
    "380 $/t, a tank of 700 t": ({"co2_price_usd_per_t": 380, "tank_t": 700}, "121"),
}
CO2_PER_FUEL = 3.114
# A log to time beside the made-up one: its file, and the options that read it.
OWN_LOG = "PCCOPT_STUDY_LOG"


def _cell(summary: dict[str, Any]) -> str:
    fuel = 100 * summary["extra_fuel_t"] * CO2_PER_FUEL / summary["co2_produced_t"]
    return f"{summary['usd_per_t_avoided']:.0f}; {fuel:.1f}"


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
        f"`plan`, a made-up log of {days} days": job(
            routes.command, words=logged, made_up_days=days
        )
    }
    if not smoke:
        commands = {
            "`plan`, the default route": job(routes.command, words=["plan", *aim]),
            "`plan`, a made-up log of 10 days": job(routes.command, words=logged, made_up_days=10),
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
    return [
        "## Beside a prototype",
        "$/t avoided; and extra fuel in per cent, on eight legs of 240 h in all. The prototype is "
        "a separate model in CasADi, on the refined chemistry.",
        table(
            ["", "prototype", *found],
            [
                [name, expected, *(_cell(each[i]) for each in found.values())]
                for i, (name, (_, expected)) in enumerate(TASKS.items())
            ],
        ),
        "## Time and memory",
        f"{machine()} Each is a whole command with `--avoid 0.3`, with nothing compiled "
        "beforehand. The made-up logs have a new load in every quarter of an hour at sea.",
        table(
            ["", "seconds", "peak memory, MB"],
            [
                [name, f"{each['seconds']:.0f}", f"{each['megabytes']:.0f}"]
                for name, each in runner(commands, timed=True).items()
            ],
        ),
    ]
