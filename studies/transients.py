"""Sailed voyages against their plans."""

import os
from pathlib import Path
from typing import Any

from studies.experiments.transients import against_plan
from studies.jobs import Job, Runner, job
from studies.planning import OWN_LOG
from studies.tables import machine, table

PLANTS = {"solvent": "`vessel`", "metal": "with metal", "container": "designed"}
# The plant, the first day, the hours, and the share to avoid.
WINDOWS = (
    ("solvent", 0, 240, 0.3),
    ("solvent", 0, 240, None),
    ("metal", 0, 240, 0.3),
    ("metal", 0, 240, None),
    ("metal", 60, 72, 0.25),
    ("solvent", 150, 48, 0.45),
    ("container", 100, 48, 0.3),
)
MADE_UP = (("solvent", 0.3), ("metal", None))
ON_THE_ROUTE = ("solvent", "container")


def _aim(avoid: float | None) -> list[str]:
    return ["--avoid", str(avoid)] if avoid else []


def _jobs(size: str) -> dict[tuple[str, str], Job]:
    if size == "smoke":
        words = [
            *_aim(0.3),
            "--load",
            str(Path(__file__).parent / "experiments" / "port_call.toml"),
        ]
        return {("a port call", "solvent"): job(against_plan, plant="solvent", words=words)}
    jobs = {}
    if own := os.environ.get(OWN_LOG, "").split():
        for plant, day, hours, avoid in WINDOWS:
            words = ["--load", str(Path(own[0]).resolve()), *own[1:], *_aim(avoid)]
            words += ["--start", f"{day}d", "--hours", str(hours)]
            label = f"{Path(own[0]).name}, {hours} h from day {day}"
            jobs[f"{label}, {avoid or 'price'}", plant] = job(
                against_plan, plant=plant, words=words
            )
    for plant, avoid in MADE_UP:
        jobs[f"a made-up ferry, 48 h, {avoid or 'price'}", plant] = job(
            against_plan, plant=plant, words=_aim(avoid), made_up_hours=48
        )
    for plant in ON_THE_ROUTE:
        jobs["the default route, 0.3", plant] = job(against_plan, plant=plant, words=_aim(0.3))
    return jobs


def _cells(run: dict[str, Any]) -> list[Any]:
    plan = run["plan"]
    errors = [100 * (run[key] / plan[key] - 1) for key in ("running_cost_usd", "usd_per_t_avoided")]
    losses = [
        plan[f"{each}_loss_t"] / plan["net_co2_avoided_t"] for each in ("start_up", "load_change")
    ]
    return [
        *(f"{each:+z.2f}" for each in errors),
        f"{100 * plan['avoided_share']:.2f} / {100 * run['avoided_share']:.2f}",
        f"{plan['start_ups']} / {run['start_ups']}",
        " / ".join(f"{100 * each:z.1f}" for each in losses),
        run["failed_solves"],
        f"{run['cpu_s']:.0f}",
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    heads = ["voyage, and share to avoid", "plant", "running cost, %", "cost of a tonne, %"]
    heads += ["avoided, %", "start-ups", "losses, %", "failed solves", "CPU s"]
    rows = [[name, PLANTS[plant], *_cells(e)] for (name, plant), e in runner(_jobs(size)).items()]
    return [
        "Each row is `pccopt run --no-baseline`, at 100 $/t. The costs are what the sailed voyage "
        "has above its plan. The share avoided and the start-ups are as planned / as sailed. The "
        "losses are the plan's, to start-ups / to load changes, as shares of what it avoids. A "
        "designed plant is that of `pccopt design --ship container` for the same voyage.",
        table(heads, rows),
        f"{machine()} The time is that of the whole command, with its plan and its report.",
    ]
