"""What EMPC gains over each baseline, on routes that do not turn out as forecast."""

from pathlib import Path
from typing import Any

from studies.experiments import routes
from studies.jobs import Runner, job
from studies.tables import mean_and_range, table
from studies.wording import RANGES, VESSEL_PLANT

CASES: dict[str, tuple[str, dict[str, float]]] = {
    "Default route: avoid 30 % at 100 $/t": ("default", {"avoid": 0.3}),
    "Eight legs in five days: avoid 25 %, no carbon price": (
        "eight legs, halved",
        {"avoid": 0.25, "co2_price_usd_per_t": 0},
    ),
    "Short-sea route: 380 $/t, 120 t tank": (
        "short sea",
        {"co2_price_usd_per_t": 380, "tank_t": 120},
    ),
}
WAYS = {
    "empc": "EMPC, which replans the voyage as it goes",
    "constant": "the best constant inputs",
    "ratio": "ratio control, with solvent and heat proportional to the treated gas",
    "waste-heat": "all waste heat and a constant boiler duty, with flows in proportion to the heat",
    "pi": "ratio control trimmed by PI loops on the capture rate and the reboiler temperature",
    "tracking": "tracking MPC, which follows the voyage plan's set-points",
    "foresight": "EMPC with perfect knowledge of the whole voyage",
}
WORN = {"active_amine_fraction": 0.8, "wetted_area_factor": 0.7, "boiler_efficiency": 0.75}


def _gains(found: dict[tuple[str, int, str], Any], own: str, cases: list[str], seeds: range) -> str:
    def cell(case: str, way: str) -> str:
        pairs = [(found[case, seed, own], found[case, seed, way]) for seed in seeds]
        more = ((b["at_target_usd"] - a["at_target_usd"]) / a["running_cost_usd"] for a, b in pairs)
        return mean_and_range((100 * each for each in more), ".1f")

    rows = [[f"`{way}`", *(cell(case, way) for case in cases)] for way in WAYS if way != own]
    return table(["Controller", *cases], rows)


def _conduct(name: str, runs: list[dict[str, Any]], tank_t: float) -> list[Any]:
    target = runs[0]["plan"]["target_share"]
    return [
        name,
        mean_and_range((100 * (each["avoided_share"] - target) for each in runs), "+.2f")
        if target
        else "",
        f"{max(each['fullest_tank_t'] for each in runs) / tank_t:.1%}",
        sum(len(each["unmet"]) for each in runs),
        f"{sum(each['failed_solves'] for each in runs)} of {sum(each['solves'] for each in runs)}",
    ]


def run(runner: Runner, size: str, out: Path) -> list[str]:
    cases, seeds = CASES, range(5 if size == "full" else 3)
    if size == "smoke":
        cases, seeds = {"Two hours": ("default", {"avoid": 0.3, "hours": 2})}, range(1)
    jobs = {
        (case, seed, way): job(routes.sailed, route=route, task=task, changes={}, by=way, seed=seed)
        for case, (route, task) in cases.items()
        for seed in seeds
        for way in WAYS
    }
    route, task = next(iter(cases.values()))
    wear = {"changes": [{"at_hours": 1 if size == "smoke" else 30, "plant": WORN}]}
    forecast = {"as planned": {}, "the plant degrades at 30 h": wear}
    jobs |= {
        (name, 0, "empc"): job(
            routes.sailed, route=route, task=task, changes=each, by="empc", seed=None
        )
        for name, each in forecast.items()
    }
    found = runner(jobs)
    heads = [
        "Deviation from target, percentage points",
        "Highest tank level",
        "Constraints violated",
        "Failed solves",
    ]
    conduct = []
    for case, (_, each) in cases.items():
        runs = {way: [found[case, seed, way] for seed in seeds] for way in WAYS}
        rows = [_conduct(f"`{way}`", runs[way], each.get("tank_t", 1000)) for way in WAYS]
        conduct += [f"### {case}", table(["Controller", *heads], rows)]
    against_plan = []
    for name in forecast:
        own = found[name, 0, "empc"]
        costs = [f"{each['running_cost_usd']:,.0f}" for each in (own["plan"], own)]
        against_plan.append([*_conduct(name, [own], 1000), *costs])
    return [
        f"{VESSEL_PLANT} Each route is simulated in closed loop with {len(seeds)} seeds. The "
        f"engine load departs from the forecast with a standard deviation of {routes.LOAD_ERROR}, "
        f"and any sea temperature that the route states departs by 2 K. {RANGES}",
        table(["Controller", "Description"], [[f"`{way}`", text] for way, text in WAYS.items()]),
        "`empc` and `tracking` know the actual load for the next 15 minutes only. The four "
        "rule-based controllers are tuned in hindsight on the whole voyage, which favours them.",
        "## Extra cost compared with EMPC",
        "Each cell is how much more a controller costs than `empc`, as a percentage of the "
        "running cost of `empc`. Costs are net of emission allowances, and are corrected to the "
        "same amount of CO₂ avoided where there is a target. A negative number means that the "
        "controller is cheaper.",
        _gains(found, "empc", list(cases), seeds),
        "The next table makes the same comparison with `foresight`, which knows as much as the "
        "rule-based controllers.",
        _gains(found, "foresight", list(cases), seeds),
        "## Targets and constraints",
        "The deviation is the percentage of CO₂ avoided, minus the target. The tank level is that "
        "of the CO₂ storage tank. Violations and solves are totals over the seeds.",
        *conduct,
        "## EMPC against its voyage plan",
        "These two voyages follow the first route with no forecast error. In the second, the "
        "plant changes to "
        + ", ".join(f"`{key}` = {value}" for key, value in WORN.items())
        + ", and the controller is not told.",
        table(
            ["Plant", *heads, "Planned running cost, $", "Simulated running cost, $"], against_plan
        ),
    ]
