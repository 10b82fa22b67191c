"""Simulated voyages against their plans."""

import os
from pathlib import Path
from typing import Any

from studies.experiments.transients import against_plan
from studies.jobs import Job, Runner, job
from studies.planning import OWN_LOG
from studies.tables import machine, table
from studies.wording import VESSEL_PLANT, bullets

PLANTS = {"solvent": "`vessel`", "metal": "`vessel` with metal", "container": "designed"}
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


def _task(avoid: float | None) -> str:
    return f"avoid {100 * avoid:g} %" if avoid else "no target"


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
            jobs[f"{label}, {_task(avoid)}", plant] = job(against_plan, plant=plant, words=words)
    for plant, avoid in MADE_UP:
        jobs[f"a synthetic ferry log, 48 h, {_task(avoid)}", plant] = job(
            against_plan, plant=plant, words=_aim(avoid), made_up_hours=48
        )
    for plant in ON_THE_ROUTE:
        jobs[f"the default route, {_task(0.3)}", plant] = job(
            against_plan, plant=plant, words=_aim(0.3)
        )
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
    heads = [
        "Voyage and target",
        "Plant",
        "Running cost above plan, %",
        "Cost per tonne above plan, %",
    ]
    heads += ["CO₂ avoided, %", "Start-ups", "Planned losses, %", "Failed solves", "CPU time, s"]
    rows = [[name, PLANTS[plant], *_cells(e)] for (name, plant), e in runner(_jobs(size)).items()]
    return [
        "The voyage plan is the cheapest operation of the capture plant along a route, found from "
        "steady states with corrections for start-ups and load changes. Each row plans one voyage "
        "at a carbon price of 100 $/t, and then simulates it under economic MPC (`pccopt run "
        "--no-baseline`).",
        bullets(
            f"{VESSEL_PLANT} With metal, it includes the heat capacity of the steel. A designed "
            "plant is the result of `pccopt design --ship container` for the same voyage.",
            "The two cost columns give the percentage by which the simulation exceeds the plan, "
            "in total and per tonne of CO₂ avoided.",
            "The CO₂ avoided and the number of start-ups are given as planned / simulated.",
            "The planned losses are the CO₂ that the plan expects to lose in start-ups / in load "
            "changes, as percentages of the CO₂ that it avoids.",
        ),
        table(heads, rows),
        f"{machine()} The CPU time covers the whole command, including the plan and the report.",
    ]
